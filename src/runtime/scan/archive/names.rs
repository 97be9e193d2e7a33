//! What the name of an archive, or of an entry in one, says.

use std::path::{Path, PathBuf};

use percent_encoding::percent_decode_str;

const ENDINGS: [&str; 9] = [".zip", ".tar", ".tar.gz", ".tgz", ".tar.zst", ".tar.zstd", ".tzst", ".tar.xz", ".txz"];
/// Collections also come in these, which are not read.
const UNSUPPORTED: [&str; 10] = [".7z", ".rar", ".tar.bz2", ".tbz2", ".vhd", ".vhdx", ".vmdk", ".e01", ".ad1", ".dmg"];
/// Package managers keep thousands of archives in folders of these names.
const PACKAGE_FOLDERS: [&str; 12] = [
    ".cache",
    ".cargo",
    ".gradle",
    ".m2",
    ".npm",
    ".nuget",
    ".rustup",
    ".yarn",
    "Caches",
    "dist-packages",
    "pkg/mod",
    "site-packages",
];

fn ending(name: &str, endings: &[&'static str]) -> Option<&'static str> {
    let ends_with = |ending: &&str| {
        let start = name.len().saturating_sub(ending.len());
        start > 0 && name.as_bytes()[start..].eq_ignore_ascii_case(ending.as_bytes())
    };
    endings.iter().copied().find(ends_with)
}

fn file_name(path: &Path) -> std::borrow::Cow<'_, str> {
    path.file_name().unwrap_or_default().to_string_lossy()
}

/// A name without its archive's ending, if it has one.
pub fn stem(name: &str) -> &str {
    let ending = ending(name, &ENDINGS).or_else(|| ending(name, &UNSUPPORTED));
    &name[..name.len() - ending.map_or(0, str::len)]
}

/// Whether it is named as a zip or a tar is.
pub fn looks_like_archive(path: &Path) -> bool {
    ending(&file_name(path), &ENDINGS).is_some()
}

/// The ending of an archive or disk image that is not read.
pub fn unsupported_kind(path: &Path) -> Option<&'static str> {
    ending(&file_name(path), &UNSUPPORTED)
}

/// Whether `path` lies in a package manager's cache below `root`.
pub fn is_package(root: &Path, path: &Path) -> bool {
    let is_cache = |folder: &Path| PACKAGE_FOLDERS.iter().any(|cache| folder.ends_with(cache));
    path.strip_prefix(root).is_ok_and(|below| below.ancestors().any(is_cache))
}

/// Where an entry goes, relative to its folder. No name can lead out of that.
pub(super) fn entry_path(name: &str) -> PathBuf {
    let (mut path, mut is_escaped) = (PathBuf::new(), false);
    for part in name.split('/') {
        // Velociraptor escapes the names below `uploads`, so `.codex` arrives as `%2Ecodex`.
        let decoded = if is_escaped { percent_decode_str(part).decode_utf8_lossy() } else { part.into() };
        is_escaped |= part == "uploads";
        let is_forbidden = |c: char| matches!(c, '/' | '\\' | '\0') || (cfg!(windows) && "<>:\"|?*".contains(c));
        // Windows drops dots and spaces at the end of a name, so there `.. ` is the parent too.
        if !decoded.trim_matches(['.', ' ']).is_empty() {
            path.push(decoded.replace(is_forbidden, "_"));
        }
    }
    path
}

#[cfg(all(test, unix))]
mod tests {
    use super::*;

    #[test]
    fn no_name_leads_out_of_the_folder() {
        for (name, path) in [
            ("../../etc/a", "etc/a"),
            ("/etc/./a", "etc/a"),
            ("uploads/%2E%2E/%2Fetc%2Fa", "uploads/_etc_a"),
            ("a/..\\..\\b", "a/.._.._b"),
        ] {
            assert_eq!(entry_path(name), Path::new(path));
        }
    }

    #[test]
    fn only_velociraptors_names_are_unescaped() {
        assert_eq!(entry_path("uploads/auto/C%3A/Users/kim/%2Ecodex"), Path::new("uploads/auto/C:/Users/kim/.codex"));
        assert_eq!(entry_path("home/kim/100%25"), Path::new("home/kim/100%25"));
    }
}
