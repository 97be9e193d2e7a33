//! Names for entries that unpack safely on any system, from paths that may be hostile.

use std::collections::HashSet;
use std::path::{Component, Path};

const MAX_COMPONENT_LEN: usize = 200;
const DEVICES: [&str; 6] = ["con", "prn", "aux", "nul", "com", "lpt"];

/// Gives each file a unique name in the ZIP.
#[derive(Default)]
pub struct Names {
    /// In lower case, as macOS and Windows compare them.
    taken: HashSet<String>,
}

impl Names {
    /// The folders are kept, so that a scan of the unpacked bundle knows each file's client and user.
    pub fn give(&mut self, path: &Path) -> String {
        let plain = path.components().filter(|part| matches!(part, Component::Normal(_)));
        let inside = plain.map(|part| harmless(&part.as_os_str().to_string_lossy())).collect::<Vec<_>>().join("/");
        let mut name = format!("transcripts/{inside}");
        if self.taken.contains(&name.to_lowercase()) {
            name = format!("transcripts/~{}/{inside}", self.taken.len());
        }
        self.taken.insert(name.to_lowercase());
        name
    }
}

fn harmless(part: &str) -> String {
    let keep = |c: char| if c.is_alphanumeric() || " ._-+@=,".contains(c) { c } else { '_' };
    let part: String = part.chars().map(keep).collect();
    let part =
        part[part.ceil_char_boundary(part.len().saturating_sub(MAX_COMPONENT_LEN))..].trim_end_matches(['.', ' ']);
    let stem = part.split('.').next().unwrap_or_default().trim_end().trim_end_matches(char::is_numeric);
    if part.is_empty() || DEVICES.contains(&stem.to_lowercase().as_str()) {
        format!("_{part}")
    } else {
        part.to_owned()
    }
}

#[cfg(all(test, unix))]
mod tests {
    use super::*;

    #[test]
    fn a_name_stays_inside_the_bundle_and_is_given_once() {
        let mut names = Names::default();
        let mut give = |path: &str| names.give(Path::new(path));
        assert_eq!(give("/home/dev/.codex/a.jsonl"), "transcripts/home/dev/.codex/a.jsonl");
        assert_eq!(give("/home/DEV/.codex/a.jsonl"), "transcripts/~1/home/DEV/.codex/a.jsonl");
        assert_eq!(give("/../..\\..\\x/C:\u{1b}\u{202e}/.. /NUL.txt"), "transcripts/.._.._x/C___/_/_NUL.txt");
    }
}
