//! A rule set in a form that loads without parsing. The guard starts once for each call, and keeps one in a file.

use std::ops::Range;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::document::Document;
use super::files::File;
use super::subject::FieldNames;
use super::{Rule, RuleError, RuleSet, Sources};
use crate::engine::knowledge::Knowledge;
use crate::settings::Settings;

/// The rules and the built-in data, as they were after loading.
#[derive(Serialize, Deserialize)]
struct Snapshot<'a> {
    field_names: FieldNames,
    #[serde(borrow)]
    rules: Vec<SavedRule<'a>>,
    /// See [`Knowledge::built_in_as_json`].
    data: &'a str,
}

#[derive(Serialize, Deserialize)]
struct SavedRule<'a> {
    /// The position of its file among the sources, and its place in that file.
    file: usize,
    range: Range<usize>,
    first_line: usize,
    always_reports: bool,
    /// `None` for a rule that holds types of the Sigma crates, which cannot be saved. It is parsed again.
    compiled: Option<&'a [u8]>,
}

impl RuleSet {
    /// Like [`Self::load`], but it takes the rules from `saved` if this `build` of the program made that from the same
    /// files. Otherwise it also gives a new snapshot to save.
    pub fn load_or_restore(
        settings: &Settings,
        saved: &[u8],
        build: &[u8],
    ) -> Result<(Self, Option<Vec<u8>>), RuleError> {
        let sources = Sources::new(Self::layers(settings)?);
        let mut hasher = blake3::Hasher::new();
        hasher.update(build);
        for (_, file) in sources.all().filter(|(_, file)| !file.built_in) {
            hasher.update(file.name.as_bytes()).update(b"\0").update(file.text.as_bytes()).update(b"\0");
        }
        // One hash shows both a snapshot of other files and a damaged one.
        let seal = |body: &[u8]| hasher.clone().update(body).finalize();
        let body = saved.split_first_chunk().filter(|(hash, body)| seal(body) == **hash).map(|(_, body)| body);
        if let Some(rules) = body.and_then(|body| restore(body, &sources)) {
            return Ok((rules, None));
        }
        let rules = Self::compile(&sources)?;
        let snapshot = save(&rules, &sources).map(|body| [seal(&body).as_bytes(), &body[..]].concat());
        Ok((rules, snapshot))
    }
}

fn to_bytes(value: &impl Serialize) -> Option<Vec<u8>> {
    postcard::to_extend(value, Vec::new()).ok()
}

fn save(set: &RuleSet, sources: &Sources) -> Option<Vec<u8>> {
    let compiled: Vec<Option<Vec<u8>>> = set.rules.iter().map(to_bytes).collect();
    let rules = set.rules.iter().zip(&compiled).map(|(rule, compiled)| {
        let Document { file, range, first_line } = &rule.document;
        Some(SavedRule {
            file: sources.rules.iter().position(|(_, source)| Arc::ptr_eq(source, file))?,
            range: range.clone(),
            first_line: *first_line,
            always_reports: rule.always_reports,
            compiled: compiled.as_deref(),
        })
    });
    let (field_names, data) = (set.field_names.clone(), Knowledge::built_in_as_json()?);
    to_bytes(&Snapshot { field_names, rules: rules.collect::<Option<_>>()?, data: &data })
}

fn restore(body: &[u8], sources: &Sources) -> Option<RuleSet> {
    let Snapshot { mut field_names, rules, data } = postcard::from_bytes(body).ok()?;
    let rules = rules.into_iter().map(|SavedRule { file, range, first_line, always_reports, compiled }| {
        let file: Arc<File> = sources.rules.get(file)?.1.clone();
        let document = Document { file, range, first_line };
        let rule = match compiled {
            Some(bytes) => Rule { document, ..postcard::from_bytes(bytes).ok()? },
            None => Rule::parse(document, &mut field_names).ok()?,
        };
        Some(Rule { always_reports, ..rule })
    });
    let rules = rules.collect::<Option<_>>()?;
    let knowledge = Knowledge::restore(data, &sources.data_texts())?;
    RuleSet::link(rules, sources.playbooks(&mut Vec::new()), knowledge, field_names).ok()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::engine::Engine;
    use crate::engine::examples::Examples;

    const OWN_RULES: &str = "
title: A private address
id: test.private
logsource: { product: telltale, category: action }
detection: { selection: { host|cidr: 10.0.0.0/8 }, condition: selection }
examples: { match: ['curl http://10.1.2.3'], no_match: ['curl http://11.1.2.3'] }
---
title: Two private addresses
id: test.twice
correlation: { type: event_count, rules: [test.private], timespan: 1h, condition: { gte: 2 }, generate: true }
examples: { match: [['curl http://10.1.2.3', 'curl http://10.1.2.4']], no_match: ['curl http://10.1.2.3'] }
";

    fn settings_with_own_rules() -> (tempfile::TempDir, Settings) {
        let (folder, mut settings) = (tempfile::tempdir().unwrap(), Settings::default());
        std::fs::write(folder.path().join("own.yml"), OWN_RULES).unwrap();
        settings.detect.rules.push(folder.path().to_owned());
        (folder, settings)
    }

    #[test]
    fn restored_rules_pass_their_examples_without_an_index() {
        let (_folder, settings) = settings_with_own_rules();
        let (parsed, snapshot) = RuleSet::load_or_restore(&settings, b"", b"1").unwrap();
        let (restored, again) = RuleSet::load_or_restore(&settings, &snapshot.unwrap(), b"1").unwrap();
        assert!(again.is_none() && restored.indexes.get().is_none());
        assert_eq!(restored.hash(), parsed.hash());
        restored.matches_before_index.store(u32::MAX, std::sync::atomic::Ordering::Relaxed);
        let engine = Engine::new(restored, &settings).unwrap();
        let failures = engine.rules().iter().flat_map(|rule| Examples::of(rule).unwrap().failures(rule, &engine));
        RuleError::join(failures.collect()).unwrap_or_else(|error| panic!("\n{error}"));
    }

    #[test]
    fn a_snapshot_of_another_build_or_other_files_or_with_damage_is_not_used() {
        let (folder, settings) = settings_with_own_rules();
        let snapshot = RuleSet::load_or_restore(&settings, b"", b"1").unwrap().1.unwrap();
        let is_used = |saved: &[u8], build| RuleSet::load_or_restore(&settings, saved, build).unwrap().1.is_none();
        assert!(
            is_used(&snapshot, b"1") && !is_used(&snapshot, b"2") && !is_used(&snapshot[..snapshot.len() - 1], b"1")
        );
        std::fs::write(folder.path().join("own.yml"), OWN_RULES.replace("gte: 2", "gte: 3")).unwrap();
        assert!(!is_used(&snapshot, b"1"));
    }
}
