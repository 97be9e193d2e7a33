//! Decides which symbolic links a walk follows.
//!
//! People link a store to another disk, and responders link homes into a case folder. But whoever can write in a home
//! can also link to someone else's transcripts, which would then count as theirs. And on a mounted disk an absolute
//! link leads into the responder's own files.

use std::path::Path;

use super::homes::{self, Home};
use super::{Cause, Problem};
use crate::platform;

/// Checks a link that lies under `root`, the PATH that was given.
pub(super) fn check(root: &Path, link: &Path) -> Result<(), Problem> {
    // A dangling link leads nowhere.
    let Ok(target) = link.canonicalize() else { return Ok(()) };
    let holds_target = |folder: &Path| folder.canonicalize().is_ok_and(|folder| target.starts_with(folder));
    let (home, target_home) = (Home::of(link), Home::of(&target.join("_")));
    let home = home.as_ref().map(Home::path);
    let is_in_store = homes::leads_to_store(link);
    // What is linked into a case folder goes by the name of its link, wherever that folder is.
    let is_given = link.parent() == Some(root) && !is_in_store && home != Some(root);
    // The folders between the home and the link include a store that is itself a link.
    let mut folders_in_home =
        link.ancestors().skip(1).take_while(|folder| home.is_some_and(|home| folder.starts_with(home)));
    let why = if is_given || folders_in_home.any(holds_target) {
        return Ok(());
    } else if home.is_some() && (target_home.is_some() || owner(link.symlink_metadata()) != owner(target.metadata())) {
        "it links to another user's files"
    } else if holds_target(root) || link.parent() == Some(root) || (is_in_store && target.is_dir()) {
        return Ok(());
    } else {
        "it links to a file outside the path that is read"
    };
    Err(Problem::new(Cause::LinkNotFollowed, format_args!("{why}; to read its target, name that as a PATH")))
}

fn owner(metadata: std::io::Result<std::fs::Metadata>) -> Option<u32> {
    platform::file_owner(&metadata.ok()?)
}

/// Checks every link on the way from `root` down to `path`.
pub(super) fn check_way(root: &Path, path: &Path) -> Result<(), Problem> {
    let way = path.ancestors().take_while(|step| *step != root && step.starts_with(root));
    way.filter(|step| step.is_symlink()).try_for_each(|link| check(root, link))
}

/// Whether `path` can be reached from `root` without a link that a walk refuses.
pub fn links_allow(root: &Path, path: &Path) -> bool {
    check_way(root, path).is_ok()
}
