//! Sigma rules: loading, checking and matching. No other module knows the Sigma crates.

mod catalogue;
mod compile;
mod condition;
mod correlation;
mod document;
pub mod fields;
mod files;
mod index;
mod pattern;
mod playbook;
mod process;
mod rule;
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
pub use correlation::{Correlation, Goal};
pub use document::RuleError;
use files::File;
use index::Index;
pub use playbook::Playbook;
pub use rule::{Category, Rule};
use subject::{FieldNames, View};
pub use subject::{Subject, Value};

/// Every rule and playbook in force.
pub struct RuleSet {
    /// Sorted by id.
    rules: Vec<Rule>,
    /// Each correlation, after the position of its rule.
    correlations: Vec<(usize, Correlation)>,
    playbooks: BTreeMap<String, Playbook>,
    /// The built-in data, and that of the rule folders.
    knowledge: Arc<Knowledge>,
    field_names: FieldNames,
    /// In the order of [`Category::ALL`].
    indexes: OnceLock<[Index; 3]>,
    /// How many more subjects are tried against every rule before the indexes are built.
    matches_before_index: AtomicU32,
}

/// Building the indexes takes about as long as they save on this many subjects. One hook seldom meets as many.
const UNINDEXED_MATCHES: u32 = 128;

/// The files of all layers by their kind, each after the number of its layer.
struct Sources {
    rules: Vec<(usize, Arc<File>)>,
    playbooks: Vec<(usize, Arc<File>)>,
    data: Vec<(usize, Arc<File>)>,
}

impl Sources {
    fn new(layers: Vec<Vec<File>>) -> Self {
        let (data, others): (Vec<_>, Vec<_>) = layers
            .into_iter()
            .enumerate()
            .flat_map(|(layer, files)| files.into_iter().map(move |file| (layer, Arc::new(file))))
            .partition(|(_, file)| file.is_data());
        let (playbooks, rules) = others.into_iter().partition(|(_, file)| file.is_playbook());
        Self { rules, playbooks, data }
    }

    fn all(&self) -> impl Iterator<Item = &(usize, Arc<File>)> {
        self.rules.iter().chain(&self.playbooks).chain(&self.data)
    }

    /// The name and text of each data file. Those of the last layer come first, because they win.
    fn data_texts(&self) -> Vec<(&str, &str)> {
        let mut files: Vec<_> = self.data.iter().collect();
        files.sort_by_key(|(layer, _)| std::cmp::Reverse(*layer));
        files.into_iter().map(|(_, file)| (&*file.name, &*file.text)).collect()
    }

    fn playbooks(&self, errors: &mut Vec<RuleError>) -> BTreeMap<String, Playbook> {
        let pages = self.playbooks.iter();
        let parsed = pages.filter_map(|(_, file)| Playbook::parse(file).map_err(|error| errors.push(error)).ok());
        parsed.map(|playbook| (playbook.id.clone(), playbook)).collect()
    }
}

impl RuleSet {
    /// The built-in rules, with those of `detect.rules` added or put in their place.
    pub fn load(settings: &Settings) -> Result<Self, RuleError> {
        Self::load_with(settings, &[])
    }

    /// The same, with further files that are held in memory, each a name and a text.
    pub fn load_with(settings: &Settings, more: &[(String, String)]) -> Result<Self, RuleError> {
        let mut layers = Self::layers(settings)?;
        layers.push(more.iter().map(|(name, text)| File::from_text(name, text)).collect());
        Self::from_layers(layers)
    }

    fn layers(settings: &Settings) -> Result<Vec<Vec<File>>, RuleError> {
        std::iter::once(Ok(files::built_in()))
            .chain(settings.detect.rules.iter().map(|path| files::read(path)))
            .collect()
    }

    /// The built-in rules and those of one file, `test.yml`.
    #[cfg(test)]
    pub fn with_yaml(yaml: &str) -> Result<Self, RuleError> {
        Self::from_layers(vec![files::built_in(), vec![File::from_text("test.yml", yaml)]])
    }

    fn from_layers(layers: Vec<Vec<File>>) -> Result<Self, RuleError> {
        Self::compile(&Sources::new(layers))
    }

    /// A layer replaces the rules and playbooks of the layers before it, by id. Every fault is reported at once.
    fn compile(sources: &Sources) -> Result<Self, RuleError> {
        let knowledge = Knowledge::with_files(&sources.data_texts())?;
        let mut errors = Vec::new();
        let playbooks = sources.playbooks(&mut errors);
        let mut field_names = FieldNames::default();
        let mut by_id: BTreeMap<Arc<str>, (usize, Rule)> = BTreeMap::new();
        for (layer, file) in &sources.rules {
            for document in document::split(file) {
                match Rule::parse(document, &mut field_names) {
                    Err(error) => errors.push(error),
                    Ok(rule) if !playbooks.contains_key(&*rule.playbook) => {
                        let problem = format!("unknown playbook `{}`; `telltale playbook` lists them", rule.playbook);
                        errors.push(rule.error("playbook:", problem));
                    }
                    Ok(mut rule) => {
                        match by_id.get(&rule.id) {
                            Some((same, first)) if same == layer => {
                                let problem = format!("the id `{}` is already used at {}", rule.id, first.place());
                                errors.push(rule.error("id:", problem));
                            }
                            Some((_, replaced)) => rule.always_reports = replaced.always_reports,
                            None => {}
                        }
                        by_id.insert(rule.id.clone(), (*layer, rule));
                    }
                }
            }
        }
        RuleError::join(errors)?;

        let set = Self::link(by_id.into_values().map(|(_, rule)| rule).collect(), playbooks, knowledge, field_names)?;
        set.indexes();
        Ok(set)
    }

    fn link(
        mut rules: Vec<Rule>,
        playbooks: BTreeMap<String, Playbook>,
        knowledge: Arc<Knowledge>,
        field_names: FieldNames,
    ) -> Result<Self, RuleError> {
        let correlations = correlation::link(&mut rules)?;
        let (indexes, matches_before_index) = (OnceLock::new(), AtomicU32::new(UNINDEXED_MATCHES));
        Ok(Self { rules, correlations, playbooks, knowledge, field_names, indexes, matches_before_index })
    }

    fn indexes(&self) -> &[Index; 3] {
        self.indexes.get_or_init(|| {
            Category::ALL.map(|category| {
                let rules = self.rules.iter().enumerate();
                Index::new(
                    rules.filter_map(|(position, rule)| Some((position, rule.condition(category)?))),
                    &self.field_names,
                )
            })
        })
    }

    /// The rules of `category` that `subject` matches, in the order of their ids.
    pub fn matching(&self, category: Category, subject: &dyn Subject) -> Vec<&Rule> {
        let candidates = match self.indexes.get() {
            None if self.matches_before_index.fetch_sub(1, Ordering::Relaxed) > 0 => (0..self.rules.len()).collect(),
            _ => self.indexes()[category as usize].candidates(subject),
        };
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

    /// Changes whenever the text of a rule, or of a user's data file, does.
    pub fn hash(&self) -> String {
        let texts: Vec<&str> = self.rules.iter().map(Rule::text).chain(self.knowledge.user_text()).collect();
        crate::redact::plain_hash(texts.join("\0").as_bytes())
    }
}
