//! Makes a rule set from the built-in rules, which `build.rs` has compiled, and the users' files.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::thread;

use super::document::Document;
use super::files::{self, File};
use super::filter::{self, AppliedFilter};
use super::sigma::{self, Definition, Diagnostic, Filter, Span};
use super::subject::FieldNames;
use super::{Playbook, Rule, RuleError, RuleSet, correlation};
use crate::engine::knowledge::Knowledge;
use crate::settings::Settings;

/// The documents of the built-in files, as a list of [`Compiled`].
const BUILT_IN: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/built_in_rules.bin"));

/// Fewer documents than this are not worth another thread.
const DOCUMENTS_PER_THREAD: usize = 64;
/// The Sigma parser recurses once for each bracket of a condition.
const STACK_BYTES: usize = 16 << 20;

/// One document: the position of its file, its place in that file, and what it defines.
pub type Compiled = (usize, Span, Result<Definition, Diagnostic>);

/// The users' rule files, playbooks and data files.
#[derive(Default)]
pub struct Sources {
    /// Each after the number of its layer. A layer replaces the rules and playbooks of those before it, by id.
    pub files: Vec<(usize, Arc<File>)>,
    unreadable: Vec<RuleError>,
    skips_unusable: bool,
}

impl Sources {
    /// Reads the folders of `detect.rules`, each as one layer.
    pub fn read(settings: &Settings) -> Result<Self, RuleError> {
        let mut sources = Self { skips_unusable: settings.detect.skip_unusable_rules, ..Self::default() };
        for path in &settings.detect.rules {
            let files = files::read(path, &mut sources.unreadable)?;
            sources.add_layer(files);
        }
        Ok(sources)
    }

    /// Adds files that come after all others. The built-in files are layer 0.
    pub fn add_layer(&mut self, files: impl IntoIterator<Item = File>) {
        let layer = self.files.last().map_or(1, |(last, _)| last + 1);
        self.files.extend(files.into_iter().map(|file| (layer, Arc::new(file))));
    }

    /// The name and text of each data file. Those of the last layer come first, because they win.
    pub fn data_texts(&self) -> Vec<(&str, &str)> {
        let mut files: Vec<_> = self.files.iter().filter(|(_, file)| file.is_data()).collect();
        files.sort_by_key(|(layer, _)| std::cmp::Reverse(*layer));
        files.into_iter().map(|(_, file)| (&*file.name, &*file.text)).collect()
    }

    /// Compiles every document, on several threads if there are many.
    pub fn compile(&self) -> Vec<Compiled> {
        let mut documents = Vec::new();
        for (position, (_, file)) in self.files.iter().enumerate() {
            if !file.is_data() && !file.is_playbook() {
                documents.extend(sigma::split(&file.text).into_iter().map(|span| (position, span)));
            }
        }
        let texts: Vec<&str> = documents.iter().map(|(at, span)| &self.files[*at].1.text[span.range.clone()]).collect();
        let definitions = compile_in_parallel(&texts);
        documents.into_iter().zip(definitions).map(|((file, span), definition)| (file, span, definition)).collect()
    }

    /// The built-in rules with the `compiled` documents of these files. Every fault is reported at once.
    pub fn assemble(self, compiled: Vec<Compiled>, knowledge: Arc<Knowledge>) -> Result<RuleSet, RuleError> {
        let built_in: Vec<_> = files::built_in().map(|file| (0, Arc::new(file))).collect();
        let mut loader = Loader { faults: self.unreadable, ..Loader::default() };
        for (_, file) in built_in.iter().chain(&self.files).filter(|(_, file)| file.is_playbook()) {
            match Playbook::parse(file) {
                Ok(playbook) => drop(loader.playbooks.insert(playbook.id.clone(), playbook)),
                Err(fault) => loader.faults.push(fault),
            }
        }
        loader.add_all(&built_in, postcard::from_bytes(BUILT_IN).expect("`build.rs` wrote them with the same types"));
        loader.add_all(&self.files, compiled);
        let mut set = loader.finish(knowledge);
        if !self.skips_unusable {
            RuleError::join(std::mem::take(&mut set.skipped))?;
        }
        Ok(set)
    }
}

fn compile_in_parallel(texts: &[&str]) -> Vec<Result<Definition, Diagnostic>> {
    let compile = |texts: &[&str]| Vec::from_iter(texts.iter().map(|text| sigma::compile(text)));
    if texts.len() <= DOCUMENTS_PER_THREAD {
        return compile(texts);
    }
    let cores = thread::available_parallelism().map_or(1, usize::from);
    thread::scope(|scope| {
        let chunks = texts.chunks(texts.len().div_ceil(cores).max(DOCUMENTS_PER_THREAD));
        let start = |chunk| thread::Builder::new().stack_size(STACK_BYTES).spawn_scoped(scope, move || compile(chunk));
        let workers: Vec<_> = chunks.map(|chunk| (chunk, start(chunk))).collect();
        let mut definitions = Vec::new();
        for (chunk, worker) in workers {
            // If the system gives no more threads, this one does the work.
            definitions.extend(worker.ok().and_then(|worker| worker.join().ok()).unwrap_or_else(|| compile(chunk)));
        }
        definitions
    })
}

/// A rule set in the making.
#[derive(Default)]
struct Loader {
    /// By id, each with the number of its layer.
    rules: BTreeMap<Arc<str>, (usize, Rule)>,
    /// The id and category of each built-in rule, by its UUID.
    built_in_ids: BTreeMap<String, (Arc<str>, Arc<str>)>,
    filters: Vec<(Filter, Document)>,
    playbooks: BTreeMap<String, Playbook>,
    field_names: FieldNames,
    /// One for each file or document that was left out.
    faults: Vec<RuleError>,
}

impl Loader {
    fn add_all(&mut self, files: &[(usize, Arc<File>)], compiled: Vec<Compiled>) {
        for (position, span, definition) in compiled {
            let (layer, file) = &files[position];
            let document = Document { file: file.clone(), span };
            match definition {
                Err(diagnostic) => self.faults.push(document.error(diagnostic)),
                Ok(Definition::Filter(filter)) => self.filters.push((filter, document)),
                Ok(Definition::Rule(metadata, logic)) => {
                    let rule = Rule::new(*metadata, logic, document, &mut self.field_names);
                    if let Err(fault) = rule.and_then(|rule| self.add(*layer, rule)) {
                        self.faults.push(fault);
                    }
                }
            }
        }
    }

    fn add(&mut self, layer: usize, mut rule: Rule) -> Result<(), RuleError> {
        if !self.playbooks.contains_key(&*rule.playbook) {
            let problem = format!("unknown playbook `{}`; `telltale playbook` lists them", rule.playbook);
            return Err(rule.error("playbook:", problem));
        }
        if let Some(uuid) = &rule.uuid {
            self.built_in_ids.insert(uuid.clone(), (rule.id.clone(), rule.category.clone()));
        } else if let Some(built_in) = self.built_in_ids.get(&*rule.id) {
            // An edited copy of a built-in rule has that rule's UUID, and takes its place.
            (rule.id, rule.category) = built_in.clone();
        }
        match self.rules.get(&rule.id) {
            Some((same, first)) if *same == layer => {
                return Err(
                    rule.error("id:", format_args!("the id `{}` is already used at {}", rule.id, first.place()))
                );
            }
            Some((_, replaced)) => rule.uuid.clone_from(&replaced.uuid),
            None => {}
        }
        self.rules.insert(rule.id.clone(), (layer, rule));
        Ok(())
    }

    fn finish(self, knowledge: Arc<Knowledge>) -> RuleSet {
        let Self { rules, filters, playbooks, mut field_names, mut faults, .. } = self;
        let mut rules: Vec<Rule> = rules.into_values().map(|(_, rule)| rule).collect();
        let mut applied = Vec::new();
        for (filter, document) in filters {
            match filter::apply(&filter, &mut rules, &mut field_names) {
                Ok(keeps_only_its_selection) => applied.push(AppliedFilter { document, keeps_only_its_selection }),
                Err(diagnostic) => faults.push(document.error(diagnostic)),
            }
        }
        let correlations = correlation::link(&mut rules, &mut faults);
        RuleSet {
            has_process_rules: rules.iter().any(super::is_about_processes),
            rules,
            correlations,
            filters: applied,
            skipped: faults,
            playbooks,
            knowledge,
            field_names,
            indexes: Default::default(),
            matches_before_index: super::UNINDEXED_MATCHES.into(),
        }
    }
}
