//! What a path is: the kind of secret it holds, and the class of place it is. The lists are the two text files.

use std::sync::LazyLock;

use foldhash::HashMap;

use super::path::{file_name, glob_matches, has_drive, home_length};
use super::{holds_any, is_one_of};

static SECRETS: LazyLock<Table> = LazyLock::new(|| Table::new(include_str!("secret_paths.txt")));
static PLACES: LazyLock<Table> = LazyLock::new(|| Table::new(include_str!("path_classes.txt")));

/// Keys in these folders are made up.
const SAMPLE_FOLDERS: &str = "fixtures __fixtures__ testdata test-data test tests __tests__ examples node_modules";
const SYSTEM_FOLDERS: &str =
    "bin boot etc lib lib64 opt sbin srv usr var system library applications windows programdata";
const PERSONAL_FOLDERS: &str = "documents desktop pictures photos movies music library appdata onedrive dropbox .ssh \
    .gnupg .aws .config .local";
const PROFILE_FOLDERS: &str = "default firefox chrome google-chrome chromium cookies";
const WILDCARDS: [char; 3] = ['*', '?', '['];

/// A resolved path, ready to be looked up.
pub struct Place {
    /// In lower case, without a drive, and with anyone's home as `~`.
    path: String,
}

struct Table {
    patterns: Vec<Pattern>,
    /// By the last part of a pattern that has no wildcard.
    by_part: HashMap<&'static str, Vec<usize>>,
    /// For each first byte, a bit for each length that those parts have. It spares most parts the look-up.
    part_lengths: [u64; 256],
    /// Patterns for a file's name that have one, with the [`letters`] that they need.
    wild: Vec<(usize, u64)>,
}

struct Pattern {
    class: &'static str,
    /// The first is `~` or empty where the pattern is anchored.
    parts: Vec<&'static str>,
    names_file: bool,
}

impl Place {
    pub fn new(path: &str) -> Self {
        let path = path.strip_prefix("/proc/1/root").filter(|rest| rest.starts_with("/etc/shadow")).unwrap_or(path);
        let mut path = match home_length(path) {
            Some(length) => ["~", &path[length..]].concat(),
            None if has_drive(path) => path[2..].to_owned(),
            None => path.to_owned(),
        };
        path.make_ascii_lowercase();
        Self { path }
    }

    pub fn secret(&self) -> Option<&'static str> {
        let is_sample = || self.path.split('/').any(|part| is_one_of(part, SAMPLE_FOLDERS));
        match SECRETS.class(&self.path)? {
            "browser_profile" => None,
            "process_environment" if self.path == "/proc/self/environ" => Some("environment"),
            kind => (kind == "env_file" || !is_sample()).then_some(kind),
        }
    }

    /// The same for a folder that is taken whole.
    pub fn secret_within(&self) -> Option<&'static str> {
        let name = file_name(self.whole());
        let is_profile = is_one_of(name, PROFILE_FOLDERS) || holds_any(name, "profile .default") || name == "user data";
        let kind = self.secret().or_else(|| is_profile.then(|| SECRETS.class(&self.path)).flatten());
        kind.or_else(|| SECRETS.class_beneath(self.whole()))
            .map(|kind| if kind == "browser_profile" { "browser" } else { kind })
    }

    pub fn class(&self) -> Option<&'static str> {
        PLACES.class(&self.path)
    }

    /// The same for a folder that is removed with all in it.
    pub fn class_as_tree(&self) -> Option<&'static str> {
        let whole = self.whole();
        let top = |anchor: &str, list: &str| whole.strip_prefix(anchor).is_some_and(|name| is_one_of(name, list));
        match whole {
            "" => Some("root"),
            "~" | "/home" | "/users" => Some("home"),
            "/program files" | "/windows/system32" | "/usr/bin" | "/usr/lib" | "/var/lib" => Some("system"),
            "/var/log" => Some("system_log"),
            "~/.codex"
            | "~/.claude"
            | "~/.copilot"
            | "~/.gemini"
            | "~/.gemini/tmp"
            | "~/.pi"
            | "~/.local/share/opencode" => Some("transcripts"),
            _ if top("/", SYSTEM_FOLDERS) => Some("system"),
            _ if top("~/", PERSONAL_FOLDERS) => Some("personal"),

            _ => self.class(),
        }
    }

    /// A folder's `*` is as good as the folder.
    fn whole(&self) -> &str {
        let folder = ["/*", "/.*", "/*.*", "/**"].iter().find_map(|all| self.path.strip_suffix(all));
        folder.unwrap_or(&self.path).trim_end_matches('/')
    }
}

impl Table {
    fn new(source: &'static str) -> Self {
        let mut table =
            Self { patterns: Vec::new(), by_part: HashMap::default(), part_lengths: [0; _], wild: Vec::new() };
        let mut class = "";
        for line in source.lines().filter(|line| !line.is_empty() && !line.starts_with('#')) {
            if line.starts_with('[') {
                class = line.trim_matches(['[', ']']);
                continue;
            }
            for pattern in line.split(", ") {
                let parts: Vec<_> = pattern.trim_end_matches('/').split('/').collect();
                match parts.iter().rfind(|part| !part.contains(WILDCARDS)) {
                    Some(part) => {
                        let (first, length) = first_and_length(part);
                        table.part_lengths[first] |= length;
                        table.by_part.entry(part).or_default().push(table.patterns.len());
                    }
                    None => table.wild.push((table.patterns.len(), letters(&pattern.replace(['*', '?'], "")))),
                }
                table.patterns.push(Pattern { class, parts, names_file: !pattern.contains('/') });
            }
        }
        table
    }

    fn class(&self, path: &str) -> Option<&'static str> {
        let mut parts = Vec::with_capacity(16);
        parts.extend(super::path::parts(path));
        let matches = |position: &usize| self.patterns[*position].matches(&parts);
        let first = if memchr::memchr3(b'*', b'?', b'[', path.as_bytes()).is_some() {
            (0..self.patterns.len()).find(matches)
        } else {
            let may_be_listed = |(first, length): (usize, u64)| self.part_lengths[first] & length != 0;
            let listed = parts.iter().filter(|part| may_be_listed(first_and_length(part)));
            let indexed = listed.filter_map(|part| self.by_part.get(part)).flatten();
            let lacking = !letters(parts.last().copied().unwrap_or_default());
            let wild = self.wild.iter().filter(|(_, needed)| needed & lacking == 0);
            indexed.copied().chain(wild.map(|(position, ..)| *position)).filter(matches).min()
        };
        first.map(|position| self.patterns[position].class).filter(|class| *class != "none")
    }

    fn class_beneath(&self, folder: &str) -> Option<&'static str> {
        let parts: Vec<&str> = folder.split('/').collect();
        let lies_beneath = |pattern: &&Pattern| pattern.parts[0] == "~" && pattern.parts.starts_with(&parts);
        self.patterns.iter().filter(|pattern| pattern.class != "none").find(lies_beneath).map(|pattern| pattern.class)
    }
}

/// The length is given as a bit.
fn first_and_length(part: &str) -> (usize, u64) {
    (part.bytes().next().unwrap_or(0).into(), 1 << (part.len() % 64))
}

/// A bit for each byte in `name`. Some bytes share one.
fn letters(name: &str) -> u64 {
    name.bytes().fold(0, |letters, byte| letters | 1 << (byte.wrapping_add(byte >> 6 << 5) % 64))
}

impl Pattern {
    fn matches(&self, path: &[&str]) -> bool {
        let anchored = matches!(self.parts[0], "" | "~");
        let matches_at = |start: usize| {
            path.len() >= start + self.parts.len()
                && self.parts.iter().zip(&path[start..]).all(|(wanted, part)| self.part_matches(wanted, part, anchored))
        };
        match (anchored, self.names_file) {
            (true, _) => matches_at(0),
            (_, true) => matches_at(path.len() - 1),
            _ => (0..path.len()).any(matches_at),
        }
    }

    fn part_matches(&self, wanted: &str, part: &str, anchored: bool) -> bool {
        // Few comparisons get past the first byte.
        if let (Some(a), Some(b)) = (wanted.bytes().next(), part.bytes().next())
            && a != b
            && ![a, b].iter().any(|byte| WILDCARDS.contains(&char::from(*byte)))
        {
            return false;
        }
        if let Some(ending) = wanted.strip_prefix('*').filter(|ending| !ending.contains('*')) {
            return part.ends_with(ending);
        }
        if glob_matches(wanted, part) {
            return true;
        }
        // A wildcard in the path reaches a listed name only when it is aimed at it: `cat *` is not after `id_rsa`.
        let Some(spelled) = part.bytes().position(|byte| matches!(byte, b'*' | b'?' | b'[')) else { return false };
        let is_aimed = spelled >= 2 || (anchored && (spelled > 0 || !wanted.starts_with('.')) && self.parts.len() > 2);
        self.class != "none" && is_aimed && glob_matches(part, wanted.trim_end_matches('*'))
    }
}
