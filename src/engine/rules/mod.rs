//! Sigma rules: loading, checking and matching.

mod catalogue;
mod correlation;
mod document;
mod evaluate;
mod fields;
mod files;
mod filter;
mod index;
mod load;
mod playbook;
mod rule;
mod sensor;
mod sigma;
mod snapshot;
mod subject;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::atomic::{AtomicU32, Ordering};
use std::sync::{Arc, OnceLock};

use super::knowledge::Knowledge;
use crate::settings::Settings;
pub use catalogue::catalogue;
pub use correlation::Correlation;
pub use document::RuleError;
use files::File;
pub use filter::AppliedFilter;
use index::Index;
use load::Sources;
pub use playbook::Playbook;
pub use rule::Rule;
pub use sensor::ShellProcess;
use sigma::SensorEvent;
pub use sigma::{Category, Counted, Goal};
use subject::{FieldNames, View};
pub use subject::{Subject, Value};

/// Every rule and playbook in force.
pub struct RuleSet {
    /// Sorted by id.
    rules: Vec<Rule>,
    /// Each correlation, after the position of its rule.
    correlations: Vec<(usize, Correlation)>,
    filters: Vec<AppliedFilter>,
    /// Why each file or rule was left out, under `detect.skip_unusable_rules`.
    skipped: Vec<RuleError>,
    has_process_rules: bool,
    playbooks: BTreeMap<String, Playbook>,
    /// The built-in data, and that of the rule folders.
    knowledge: Arc<Knowledge>,
    field_names: FieldNames,
    indexes: OnceLock<Indexes>,
    /// How many more subjects are tried against every rule before the indexes are built.
    matches_before_index: AtomicU32,
}

struct Indexes {
    /// In the order of [`Category::ALL`], and without the rules of `processes`.
    by_category: [Index; 3],
    /// The `process_creation` rules, which alone are tried on the agent's shell.
    processes: Index,
}

/// Building the indexes takes about as long as they save on this many subjects. One hook seldom meets as many.
const UNINDEXED_MATCHES: u32 = 128;

impl RuleSet {
    /// The built-in rules, with those of `detect.rules` added or put in their place.
    pub fn load(settings: &Settings) -> Result<Self, RuleError> {
        Self::load_with(settings, &[])
    }

    /// The same, with further files that are held in memory, each a name and a text.
    pub fn load_with(settings: &Settings, more: &[(String, String)]) -> Result<Self, RuleError> {
        let mut sources = Sources::read(settings)?;
        sources.add_layer(more.iter().map(|(name, text)| File::from_text(name, text)));
        let (compiled, knowledge) = (sources.compile(), Knowledge::with_files(&sources.data_texts())?);
        sources.assemble(compiled, knowledge)
    }

    /// The built-in rules and those of one file, `test.yml`.
    #[cfg(test)]
    pub fn with_yaml(yaml: &str) -> Result<Self, RuleError> {
        Self::load_with(&Settings::default(), &[("test.yml".to_owned(), yaml.to_owned())])
    }

    fn indexes(&self) -> &Indexes {
        self.indexes.get_or_init(|| {
            let index = |category, of_processes| {
                let rules = self.rules.iter().enumerate().filter(|(_, rule)| is_about_processes(rule) == of_processes);
                let conditions = rules.filter_map(|(position, rule)| Some((position, rule.condition(category)?)));
                Index::new(conditions, &self.field_names)
            };
            let by_category = Category::ALL.map(|category| index(category, false));
            Indexes { by_category, processes: index(Category::Action, true) }
        })
    }

    /// The indexes, once enough subjects have been matched to make building them worthwhile.
    fn indexes_if_due(&self) -> Option<&Indexes> {
        match self.indexes.get() {
            None if self.matches_before_index.fetch_sub(1, Ordering::Relaxed) > 0 => None,
            _ => Some(self.indexes()),
        }
    }

    /// The rules of `category` that `subject` matches, in the order of their ids.
    pub fn matching(&self, category: Category, subject: &dyn Subject) -> Vec<&Rule> {
        let Some(indexes) = self.indexes_if_due() else {
            return self.evaluate((0..self.rules.len()).collect(), category, subject);
        };
        let mut candidates = indexes.by_category[category as usize].candidates(subject);
        if self.has_process_rules && category == Category::Action {
            candidates.extend(indexes.processes.candidates(subject));
            candidates.sort_unstable();
        }
        self.evaluate(candidates, category, subject)
    }

    /// Those of the rules at the `candidates` positions that `subject` matches.
    fn evaluate(&self, candidates: Vec<usize>, category: Category, subject: &dyn Subject) -> Vec<&Rule> {
        if candidates.is_empty() {
            return Vec::new();
        }
        let view = View::new(subject, &self.field_names);
        candidates
            .into_iter()
            .map(|position| &self.rules[position])
            .filter(|rule| rule.condition(category).is_some_and(|condition| condition.holds(&view)))
            .collect()
    }

    /// Whether any rule is of Sigma's `process_creation` category.
    pub fn has_process_rules(&self) -> bool {
        self.has_process_rules
    }

    /// The `process_creation` rules that a process matches.
    pub fn matching_process(&self, process: &dyn Subject) -> Vec<&Rule> {
        let candidates = match self.indexes_if_due() {
            Some(indexes) => indexes.processes.candidates(process),
            None => (0..self.rules.len()).filter(|position| is_about_processes(&self.rules[*position])).collect(),
        };
        self.evaluate(candidates, Category::Action, process)
    }

    /// Where one of `matched` matched in the `text` of a message or result, so that an excerpt can keep that place.
    pub fn locate(&self, matched: &[&Rule], text: &str) -> Option<Range<usize>> {
        matched
            .iter()
            .find_map(|rule| rule.condition(rule.source()?)?.locate(self.field_names.find(fields::TEXT)?, text))
    }

    /// Makes the rules that are only steps of correlations report too, so that their examples can be tested.
    pub fn report_steps(&mut self) {
        self.rules.iter_mut().for_each(|rule| rule.reports = true);
    }

    /// What is known of programs, hosts and paths.
    pub fn knowledge(&self) -> &Arc<Knowledge> {
        &self.knowledge
    }

    pub fn get(&self, id: &str) -> Option<&Rule> {
        self.rules.binary_search_by(|rule| (*rule.id).cmp(id)).ok().map(|position| &self.rules[position])
    }

    /// Every rule, in the order of their ids.
    pub fn iter(&self) -> impl Iterator<Item = &Rule> {
        self.rules.iter()
    }

    /// The rules that are Sigma correlations.
    pub fn correlations(&self) -> impl Iterator<Item = (&Rule, &Correlation)> {
        self.correlations.iter().map(|(position, correlation)| (&self.rules[*position], correlation))
    }

    /// The Sigma filters, which are already a part of their rules' conditions.
    pub fn filters(&self) -> &[AppliedFilter] {
        &self.filters
    }

    /// Why each file or rule was left out. It is empty unless `detect.skip_unusable_rules` is set.
    pub fn skipped(&self) -> &[RuleError] {
        &self.skipped
    }

    pub fn playbook(&self, id: &str) -> Option<&Playbook> {
        self.playbooks.get(id)
    }

    /// Every playbook, in the order of their ids.
    pub fn playbooks(&self) -> impl Iterator<Item = &Playbook> {
        self.playbooks.values()
    }

    pub fn len(&self) -> usize {
        self.rules.len()
    }

    /// Changes whenever the text of a rule, a filter or a user's data file, does.
    pub fn hash(&self) -> String {
        let filters = self.filters.iter().map(|filter| filter.document.text());
        let texts: Vec<&str> =
            self.rules.iter().map(Rule::text).chain(filters).chain(self.knowledge.user_text()).collect();
        crate::redact::plain_hash(texts.join("\0").as_bytes())
    }
}

fn is_about_processes(rule: &Rule) -> bool {
    rule.log_source().is_some_and(|source| source.event == Some(SensorEvent::ProcessCreation))
}
