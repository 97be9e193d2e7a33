//! Builds the rules and playbooks under `rules/`, and the data under `data/`, into the binary.

use std::path::{Path, PathBuf};
use std::{env, fs, io};

fn main() -> io::Result<()> {
    embed("rules", "built_in.rs")?;
    embed("data", "built_in_data.rs")
}

/// Writes `list`, a slice of the path and text of each file under `folder`.
fn embed(folder: &str, list: &str) -> io::Result<()> {
    println!("cargo::rerun-if-changed={folder}");
    let mut files = Vec::new();
    collect(Path::new(folder), &mut files)?;
    files.sort();
    let entries: String = files
        .iter()
        .map(|path| path.to_string_lossy().replace('\\', "/"))
        .map(|path| format!("({path:?}, include_str!(concat!(env!(\"CARGO_MANIFEST_DIR\"), \"/\", {path:?}))),\n"))
        .collect();
    let out = env::var_os("OUT_DIR").ok_or_else(|| io::Error::other("OUT_DIR is not set"))?;
    fs::write(Path::new(&out).join(list), format!("&[\n{entries}]\n"))
}

fn collect(folder: &Path, files: &mut Vec<PathBuf>) -> io::Result<()> {
    for entry in fs::read_dir(folder)? {
        let path = entry?.path();
        let wanted = match folder {
            _ if folder.starts_with("data") => "toml",
            _ if folder.ends_with("playbooks") => "md",
            _ => "yml",
        };
        if path.is_dir() {
            collect(&path, files)?;
        } else if path.extension().is_some_and(|extension| extension == wanted) {
            files.push(path);
        }
    }
    Ok(())
}
