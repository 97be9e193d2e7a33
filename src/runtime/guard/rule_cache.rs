//! Keeps the compiled rules in a file. Parsing them would take longer than all the rest of a hook.

use super::folder::{self, Area, Folder};
use crate::engine::rules::{RuleError, RuleSet};
use crate::platform;
use crate::settings::Settings;

/// The rules that the settings name. The cache is made again whenever the program or a rule file has changed.
pub fn load(settings: &Settings, folder: Option<&Folder>) -> Result<RuleSet, RuleError> {
    let Some((folder, build)) = folder.zip(build_stamp()) else { return RuleSet::load(settings) };
    let path = folder.area(Area::Shared).join("rules");
    let saved = platform::read_small_file(&path).unwrap_or_default();
    let (rules, snapshot) = RuleSet::load_or_restore(settings, &saved, build.as_bytes())?;
    if let Some(snapshot) = snapshot {
        // Without the file the next hook is only slower.
        let _ = folder::write(&path, &snapshot);
    }
    Ok(rules)
}

/// Tells this build of the program from any other.
fn build_stamp() -> Option<String> {
    let path = std::env::current_exe().ok()?;
    let program = path.metadata().ok()?;
    let (identity, size, time) = (platform::path_identity(&path, &program), program.len(), program.modified().ok()?);
    Some(format!("{} {identity} {size} {time:?}", env!("CARGO_PKG_VERSION")))
}
