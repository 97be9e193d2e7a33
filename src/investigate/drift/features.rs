//! The hosts, tools, programs and places that one session used.

use serde::{Deserialize, Serialize};

use crate::engine::Observations;
use crate::model::record::Operation;
use crate::model::time::Time;
use crate::redact::{Key, Redacted, Redactor};

/// Each kind has its own limit, so that many programs cannot crowd out a host. A reason says when one is reached.
pub(super) const MAX_PER_KIND: usize = 256;
const MAX_NAME_LEN: usize = 80;
/// Folders whose children have nothing to do with each other.
const SHARED_FOLDERS: [&str; 14] = [
    "home", "Users", "mnt", "media", "Volumes", "opt", "srv", "var", "private", ".config", ".local", "Library",
    "AppData", "~",
];

/// The sorts of thing that drift counts. Digests include the discriminant, so the order must not change.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Kind {
    Host,
    McpTool,
    Place,
    Program,
}

/// Something that was used: its kind, a keyed digest of its name, and the time of its first use.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Feature(pub Kind, pub u64, pub Time);

/// A session's features in the order of first use, each with its name.
#[derive(Debug, Default, Serialize, Deserialize)]
#[serde(transparent)]
pub struct SessionFeatures(pub(super) Vec<(Feature, Redacted)>);

impl SessionFeatures {
    /// Whether the session has used nothing yet.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Adds whatever a call uses for the first time.
    pub fn add_call(
        &mut self,
        operation: &Operation<'_>,
        facts: &Observations,
        at: Time,
        key: &Key,
        redactor: Redactor<'_>,
    ) {
        let mut add = |kind: Kind, name: &str| {
            let digest = key.digest(&[b"drift", &[kind as u8], name.as_bytes()]);
            let alike = || self.0.iter().filter(|(feature, _)| feature.0 == kind);
            if alike().all(|(feature, _)| feature.1 != digest) && alike().count() < MAX_PER_KIND {
                self.0.push((Feature(kind, digest, at), redactor.label(name).cut(MAX_NAME_LEN)));
            }
        };
        for host in &facts.destinations {
            add(Kind::Host, host);
        }
        for program in &facts.programs {
            add(Kind::Program, program);
        }
        for place in facts.outside_paths.iter().filter_map(|path| place_of(path)) {
            add(Kind::Place, place);
        }
        if let Operation::Mcp { server, tool } = operation {
            add(Kind::McpTool, &format!("{server}/{tool}"));
        }
    }
}

/// The start of a path that says where it is, such as `~/.ssh`, `~/code/shop` or `/etc`. `None` for devices.
fn place_of(path: &str) -> Option<&str> {
    let mut end = 0;
    let mut parent = "";
    for part in path.split_inclusive('/') {
        let name = part.trim_end_matches('/');
        end += part.len();
        let is_root = name.is_empty() || name.ends_with(':');
        // People keep their projects side by side, in a folder of any name.
        let holds_projects = parent == "~" && !name.starts_with('.') && path[end..].contains('/');
        if !(is_root || holds_projects || SHARED_FOLDERS.contains(&name)) {
            break;
        }
        parent = name;
    }
    let place = &path[..end];
    Some(place.strip_suffix('/').filter(|place| !place.is_empty()).unwrap_or(place)).filter(|place| *place != "/dev")
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::redact::{KnownValues, Privacy};

    #[test]
    fn a_path_counts_as_the_place_that_it_is_in() {
        for (path, place) in [
            ("~/.ssh/id_ed25519", "~/.ssh"),
            ("~/.config/gh/hosts.yml", "~/.config/gh"),
            ("~/code/shop/src/main.rs", "~/code/shop"),
            ("~/Downloads/a.zip", "~/Downloads"),
            ("/tmp/build-81/out", "/tmp"),
            ("/home/kim/notes", "/home/kim"),
            ("C:/Windows/System32/a.dll", "C:/Windows"),
            ("/", "/"),
        ] {
            assert_eq!(place_of(path), Some(place));
        }
        assert_eq!(place_of("/dev/null"), None);
    }

    #[test]
    fn a_flood_of_programs_is_bounded_and_leaves_room_for_a_host() {
        let (privacy, known, mut features) = (Privacy::default(), KnownValues::default(), SessionFeatures::default());
        let programs =
            Observations { programs: (0..500).map(|n| format!("tool{n}")).collect(), ..Observations::default() };
        for facts in
            [programs, Observations { destinations: vec!["drop.example".into(); 2], ..Observations::default() }]
        {
            features.add_call(&Operation::Other, &facts, Time::now(), &privacy.memory_key, privacy.redactor(&known));
        }
        assert_eq!((features.0.len(), &*features.0[MAX_PER_KIND].1), (MAX_PER_KIND + 1, "drop.example"));
    }
}
