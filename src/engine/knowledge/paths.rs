//! What a path is: the kind of secret it holds, and the class of place it is.

use std::collections::BTreeMap;

use foldhash::HashMap;
use serde::Deserialize;

use super::path_table::Table;
use super::{WordLists, Words};
use crate::engine::action::holds_any;
use crate::engine::action::path::{file_name, has_drive, home_length};
use crate::source::{ClientPaths, client_paths, may_be_transcript};

/// A `[[secret_path]]` or `[[path_class]]` entry.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct PathGroup {
    pub class: String,
    #[serde(default)]
    patterns: Vec<PathPattern>,
    /// Folders that have the class only when they are removed whole.
    #[serde(default)]
    whole_folders: Vec<String>,
    #[serde(default)]
    pub examples: Vec<String>,
}

/// A pattern in lower case.
#[derive(Deserialize)]
#[serde(try_from = "String")]
struct PathPattern(String);

/// The secret paths, the path classes, and the variables that stand for paths.
pub struct Paths {
    secrets: Table,
    classes: Table,
    whole_folders: HashMap<String, String>,
    variables: HashMap<String, String>,
    sample_folders: Words,
    browser_profiles: Words,
}

/// A resolved path, ready to be looked up.
pub struct Place<'k> {
    known: &'k Paths,
    /// In lower case, without a drive, and with anyone's home as `~`.
    path: String,
}

impl TryFrom<String> for PathPattern {
    type Error = &'static str;

    fn try_from(pattern: String) -> Result<Self, Self::Error> {
        let is_empty = pattern.trim_matches('/').is_empty();
        if is_empty { Err("a pattern cannot be empty") } else { Ok(Self(pattern.to_ascii_lowercase())) }
    }
}

/// The paths of `class` that a client declares as its own.
fn of_client(client: &ClientPaths, class: &str) -> &'static [&'static str] {
    match class {
        "agent" => client.credentials,
        "agent_settings" => client.settings,
        "agent_instructions" => client.instructions,
        "agent_notes" => client.notes,
        "transcripts" => client.transcripts,
        _ => &[],
    }
}

fn table(groups: &[PathGroup]) -> Table {
    Table::new(groups.iter().enumerate().flat_map(|(position, group)| {
        // The clients' paths go with the built-in entry of a class, which is its last, so that their order holds.
        let is_last = groups[position + 1..].iter().all(|later| later.class != group.class);
        let listed = group.patterns.iter().map(|pattern| pattern.0.as_str());
        let declared = client_paths().filter(move |_| is_last).flat_map(|client| of_client(client, &group.class));
        listed.chain(declared.copied()).map(|pattern| (group.class.as_str(), pattern))
    }))
}

impl Paths {
    /// Adds the clients' own paths to the entries, and takes the word lists about paths out of `words`.
    pub(super) fn new(
        secrets: Vec<PathGroup>,
        classes: Vec<PathGroup>,
        variables: BTreeMap<String, String>,
        words: &mut WordLists,
    ) -> Self {
        let stores = client_paths().flat_map(|client| client.folders).map(|folder| (*folder, "transcripts"));
        let listed = classes.iter().rev().flat_map(|group| {
            group.whole_folders.iter().map(|folder| (folder.trim_end_matches('/'), group.class.as_str()))
        });
        let homes = client_paths().flat_map(|client| client.home_variables);
        let homes = homes.map(|(name, folder)| ((*name).to_owned(), (*folder).to_owned()));
        Self {
            secrets: table(&secrets),
            classes: table(&classes),
            whole_folders: (stores.chain(listed))
                .map(|(folder, class)| (folder.to_ascii_lowercase(), class.to_owned()))
                .collect(),
            variables: homes.chain(variables).collect(),
            sample_folders: std::mem::take(&mut words.sample_folders),
            browser_profiles: std::mem::take(&mut words.browser_profiles),
        }
    }

    /// What a well-known variable usually holds, by its name in capitals.
    pub fn usual_value(&self, variable: &str) -> Option<&str> {
        self.variables.get(variable).map(String::as_str)
    }

    /// Takes a resolved path.
    pub fn place(&self, path: &str) -> Place<'_> {
        let path = path.strip_prefix("/proc/1/root").filter(|rest| rest.starts_with("/etc/shadow")).unwrap_or(path);
        let mut path = match home_length(path) {
            Some(length) => ["~", &path[length..]].concat(),
            None if has_drive(path) => path[2..].to_owned(),
            None => path.to_owned(),
        };
        path.make_ascii_lowercase();
        Place { known: self, path }
    }
}

impl<'k> Place<'k> {
    /// The kind of secret that the file holds.
    pub fn secret(&self) -> Option<&'k str> {
        let is_sample = || self.path.split('/').any(|part| self.known.sample_folders.contains(part));
        match self.known.secrets.class(&self.path)? {
            "browser_profile" => None,
            "process_environment" if self.path == "/proc/self/environ" => Some("environment"),
            kind => (kind == "env_file" || !is_sample()).then_some(kind),
        }
    }

    /// The same for a folder that is taken whole.
    pub fn secret_within(&self) -> Option<&'k str> {
        let name = file_name(self.whole());
        let is_profile =
            self.known.browser_profiles.contains(name) || holds_any(name, "profile .default") || name == "user data";
        let kind = self.secret().or_else(|| is_profile.then(|| self.known.secrets.class(&self.path)).flatten());
        kind.or_else(|| self.known.secrets.class_beneath(self.whole()))
            .map(|kind| if kind == "browser_profile" { "browser" } else { kind })
    }

    /// The `path_class` of the file.
    pub fn class(&self) -> Option<&'k str> {
        self.known
            .classes
            .class(&self.path)
            .filter(|class| *class != "transcripts" || may_be_transcript(file_name(&self.path)))
    }

    /// The same for a folder that is removed with all in it.
    pub fn class_as_tree(&self) -> Option<&'k str> {
        self.known.whole_folders.get(self.whole()).map(String::as_str).or_else(|| self.known.classes.class(&self.path))
    }

    /// A folder's `*` is as good as the folder.
    fn whole(&self) -> &str {
        let folder = ["/*", "/.*", "/*.*", "/**"].iter().find_map(|all| self.path.strip_suffix(all));
        folder.unwrap_or(&self.path).trim_end_matches('/')
    }
}
