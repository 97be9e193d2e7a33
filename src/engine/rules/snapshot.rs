//! The users' rules in a form that loads without parsing. The guard starts once for each call, and keeps one in a file.

use super::load::{Compiled, Sources};
use super::{RuleError, RuleSet};
use crate::engine::knowledge::Knowledge;
use crate::settings::Settings;

impl RuleSet {
    /// Like [`Self::load`], but it takes the users' rules from `saved` if this `build` of the program made that from
    /// the same files. Otherwise it also gives a new snapshot to save, if there are any such files.
    pub fn load_or_restore(
        settings: &Settings,
        saved: &[u8],
        build: &[u8],
    ) -> Result<(Self, Option<Vec<u8>>), RuleError> {
        let sources = Sources::read(settings)?;
        let mut hasher = blake3::Hasher::new();
        hasher.update(build);
        for (_, file) in &sources.files {
            hasher.update(file.name.as_bytes()).update(b"\0").update(file.text.as_bytes()).update(b"\0");
        }
        // One hash shows both a snapshot of other files and a damaged one.
        let seal = |body: &[u8]| hasher.clone().update(body).finalize();
        let body = saved.split_first_chunk().filter(|(hash, body)| seal(body) == **hash).map(|(_, body)| body);
        if let Some(compiled) = body.and_then(|body| postcard::from_bytes::<Vec<Compiled>>(body).ok())
            && let Ok(knowledge) = Knowledge::with_checked_files(&sources.data_texts())
        {
            return Ok((sources.assemble(compiled, knowledge)?, None));
        }
        let (compiled, knowledge) = (sources.compile(), Knowledge::with_files(&sources.data_texts())?);
        let body = postcard::to_extend(&compiled, Vec::new()).ok().filter(|_| !sources.files.is_empty());
        let snapshot = body.map(|body| [seal(&body).as_bytes(), &body[..]].concat());
        Ok((sources.assemble(compiled, knowledge)?, snapshot))
    }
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
