//! Reloads the settings and rules when their files change.

use std::fmt::Display;
use std::hash::BuildHasher as _;
use std::path::PathBuf;

use walkdir::WalkDir;

use super::context::Context;
use super::stamp::Stamp;
use crate::redact::Key;
use crate::runtime::pipeline::{Pipeline, Quarantine};

/// Notices changes to the settings files, the rule files and the organisation's key file.
pub struct Reloader {
    /// These two go into every new pipeline.
    key: Key,
    quarantine: Quarantine,
    /// The hash of the files' stamps at the last check.
    files_hash: u64,
    /// The rule folders of the latest settings, even if those are broken: the repair may come there.
    latest_rule_folders: Vec<PathBuf>,
}

impl Reloader {
    pub fn new(key: Key, quarantine: Quarantine, context: &Context) -> Self {
        let rejected = context.options.rejected_settings.as_ref().and_then(|_| context.options.settings.load().ok());
        let latest_rule_folders = rejected.map(|loaded| loaded.settings.detect.rules).unwrap_or_default();
        let mut reloader = Self { key, quarantine, files_hash: 0, latest_rule_folders };
        reloader.files_hash = reloader.hash_files(context);
        reloader
    }

    /// Gives a new pipeline if the settings or rules have changed. A broken edit is an alert, and leaves the old ones
    /// in force. If only the user's file is at fault, the system's takes over, as it would after a restart.
    pub fn reload_if_changed(&mut self, context: &mut Context) -> Option<Pipeline> {
        let files_hash = self.hash_files(context);
        if std::mem::replace(&mut self.files_hash, files_hash) == files_hash {
            return None;
        }
        let loaded = self.load(context);
        let was_broken = std::mem::replace(&mut context.health.settings_are_broken, loaded.is_err());
        match loaded {
            Ok(pipeline) => (was_broken || !is_equivalent(&pipeline, &context.pipeline)).then_some(pipeline),
            Err(error) => {
                let Some((pipeline, why)) = self.fall_back(context, &error) else {
                    let message = format_args!("the old settings and rules stay in force: {error}");
                    context.alert("settings", "reload_failed", message);
                    return None;
                };
                context.alert_rejected_settings(&why);
                (!is_equivalent(&pipeline, &context.pipeline)).then_some(pipeline)
            }
        }
    }

    fn load(&mut self, context: &Context) -> Result<Pipeline, Box<dyn std::error::Error>> {
        let settings = context.options.settings.load()?.settings;
        self.latest_rule_folders.clone_from(&settings.detect.rules);
        Ok(context.options.pipeline(settings, &self.key, &self.quarantine)?)
    }

    /// The pipeline of the system's file alone, and what to say about it.
    fn fall_back(&self, context: &Context, error: &dyn Display) -> Option<(Pipeline, String)> {
        let system = context.options.settings.fall_back(error)?;
        context.options.pipeline(system.settings, &self.key, &self.quarantine).ok().zip(system.rejected)
    }

    fn hash_files(&self, context: &Context) -> u64 {
        let settings = &context.pipeline.settings;
        let rule_files = settings.detect.rules.iter().chain(&self.latest_rule_folders).flat_map(|folder| {
            WalkDir::new(folder).follow_links(true).into_iter().flatten().map(walkdir::DirEntry::into_path)
        });
        let settings_files = context.options.settings.files().map(PathBuf::from);
        (settings_files.chain(settings.privacy.key_file.clone()).chain(rule_files))
            .filter(|path| !context.files.is_own(path) && !path.is_dir())
            .map(|path| foldhash::fast::FixedState::default().hash_one((Stamp::of(&path, None).ok(), &path)))
            .fold(0, u64::wrapping_add)
    }
}

fn is_equivalent(a: &Pipeline, b: &Pipeline) -> bool {
    a.settings.hash == b.settings.hash
        && a.engine.rules().hash() == b.engine.rules().hash()
        && a.privacy.fingerprint_key == b.privacy.fingerprint_key
}
