//! The files that rules and playbooks come from.

use std::borrow::Cow;
use std::ffi::OsStr;
use std::path::Path;

use walkdir::WalkDir;

use super::RuleError;

/// The path and text of each file under `rules/`, written by `build.rs`.
const BUILT_IN: &[(&str, &str)] = include!(concat!(env!("OUT_DIR"), "/built_in.rs"));

/// A rule file, a playbook or a data file.
pub struct File {
    pub name: String,
    /// With plain newlines.
    pub text: Cow<'static, str>,
    pub built_in: bool,
}

impl File {
    pub fn from_text(name: impl ToString, text: &str) -> Self {
        Self { name: name.to_string(), text: text.replace("\r\n", "\n").into(), built_in: false }
    }

    pub fn is_playbook(&self) -> bool {
        self.name.ends_with(".md")
    }

    /// Whether it adds to what is known of programs, hosts and paths.
    pub fn is_data(&self) -> bool {
        self.name.ends_with(".toml")
    }
}

/// The files that ship with Telltale, in the order in which `build.rs` numbers them.
pub fn built_in() -> impl Iterator<Item = File> {
    let file = |&(name, text): &(&str, &'static str)| {
        // A checkout on Windows may have changed the line ends.
        let text = if text.contains('\r') { text.replace("\r\n", "\n").into() } else { text.into() };
        File { name: name.to_owned(), text, built_in: true }
    };
    BUILT_IN.iter().map(file)
}

/// The rule files, playbooks and data files at or below `root`. Hidden files and folders, such as `.github`, hold none.
/// A file that cannot be read is added to `faults`.
pub fn read(root: &Path, faults: &mut Vec<RuleError>) -> Result<Vec<File>, RuleError> {
    let walk = WalkDir::new(root).follow_links(true).sort_by_file_name().into_iter();
    let mut files = Vec::new();
    for entry in walk.filter_entry(|entry| entry.depth() == 0 || !entry.file_name().to_string_lossy().starts_with('.'))
    {
        let entry = entry.map_err(|error| {
            let problem = error.io_error().map_or_else(|| error.to_string(), ToString::to_string);
            RuleError::in_file(error.path().unwrap_or(root).display(), problem)
        })?;
        let path = entry.path();
        if entry.file_type().is_file() && is_wanted(path) {
            match read_text(path) {
                Ok(text) => files.push(File::from_text(path.display(), &text)),
                Err(problem) => faults.push(RuleError::in_file(path.display(), problem)),
            }
        }
    }
    if !(root.is_dir() || (root.is_file() && is_wanted(root))) {
        return Err(RuleError::in_file(root.display(), "expected a folder of rules, or a .yml or .yaml file"));
    }
    Ok(files)
}

fn is_wanted(path: &Path) -> bool {
    match path.extension().and_then(OsStr::to_str) {
        Some("md") => {
            let in_playbooks = path.parent().is_some_and(|folder| folder.ends_with("playbooks"));
            let stem = path.file_stem().unwrap_or_default().to_string_lossy();
            stem.starts_with("adr-") || (in_playbooks && !stem.eq_ignore_ascii_case("readme"))
        }
        // A folder of rules may also hold TOML files that are not ours.
        Some("toml") => path.parent().is_some_and(|folder| folder.ends_with("data")),
        Some(extension) => ["yml", "yaml"].iter().any(|known| extension.eq_ignore_ascii_case(known)),
        None => false,
    }
}

fn read_text(path: &Path) -> Result<String, String> {
    let bytes = crate::platform::read_small_file(path).map_err(|error| error.to_string())?;
    // A byte-order mark overrules this guess.
    let encoding = match bytes[..] {
        [1..=127, 0, ..] => encoding_rs::UTF_16LE,
        [0, 1..=127, ..] => encoding_rs::UTF_16BE,
        _ => encoding_rs::UTF_8,
    };
    match encoding.decode(&bytes) {
        (text, _, false) => Ok(text.into_owned()),
        (_, _, true) => Err("not UTF-8 or UTF-16 text".to_owned()),
    }
}
