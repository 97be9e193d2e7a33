//! Builds the rules and playbooks under `rules/`, and the data under `data/`, into the binary.
//!
//! The rules are compiled and the data is parsed here, so that no command spends its start on that.

#[allow(dead_code, unused_imports, reason = "the program uses the rest")]
#[path = "src/engine/rules/sigma/mod.rs"]
mod sigma;
#[path = "src/util"]
mod util {
    #[allow(dead_code, reason = "the program uses the rest")]
    pub mod literals;
}

use std::error::Error;
use std::path::{Path, PathBuf};
use std::{env, fs, io};

fn main() -> Result<(), Box<dyn Error>> {
    let out = PathBuf::from(env::var_os("OUT_DIR").ok_or("OUT_DIR is not set")?);
    let (rules, data) = (list("rules")?, list("data")?);
    fs::write(out.join("built_in.rs"), embed(&rules))?;
    fs::write(out.join("built_in_rules.bin"), compile_rules(&rules)?)?;
    fs::write(out.join("built_in_data.rs"), embed(&data))?;
    fs::write(out.join("built_in_data.json"), convert_data(&data)?)?;
    Ok(())
}

/// The paths of the files under `folder`, in order.
fn list(folder: &str) -> io::Result<Vec<String>> {
    println!("cargo::rerun-if-changed={folder}");
    let mut files = Vec::new();
    collect(Path::new(folder), &mut files)?;
    files.sort();
    Ok(files.iter().map(|path| path.to_string_lossy().replace('\\', "/")).collect())
}

/// The source code of a slice with the path and text of each file.
fn embed(files: &[String]) -> String {
    let entry = |path| format!("({path:?}, include_str!(concat!(env!(\"CARGO_MANIFEST_DIR\"), \"/\", {path:?}))),\n");
    format!("&[\n{}]\n", files.iter().map(entry).collect::<String>())
}

/// Every document of the rule files, in the form that `engine/rules/load.rs` reads.
fn compile_rules(files: &[String]) -> Result<Vec<u8>, Box<dyn Error>> {
    let mut compiled = Vec::new();
    for (position, path) in files.iter().enumerate().filter(|(_, path)| path.ends_with(".yml")) {
        let text = fs::read_to_string(path)?.replace("\r\n", "\n");
        for span in sigma::split(&text) {
            let document = &text[span.range.clone()];
            let definition = sigma::compile(document);
            if let Err(fault) = &definition {
                println!("cargo::error={path}:{}: {}", span.first_line + fault.line_in(document), fault.problem);
            }
            compiled.push((position, span, definition));
        }
    }
    Ok(postcard::to_extend(&compiled, Vec::new()).map_err(|error| error.to_string())?)
}

/// The data files as one JSON list without their examples, which loads several times as fast as the TOML.
fn convert_data(files: &[String]) -> Result<String, Box<dyn Error>> {
    let mut tables = Vec::new();
    // The redactor loads the built-in keys itself.
    for path in files.iter().filter(|path| *path != "data/keys.toml") {
        let mut table: toml::Table = fs::read_to_string(path)?.parse().map_err(|error| format!("{path}: {error}"))?;
        let entries = table.iter_mut().filter_map(|(_, list)| list.as_array_mut()).flatten();
        for entry in entries.filter_map(toml::Value::as_table_mut) {
            entry.remove("examples");
        }
        tables.push(table);
    }
    Ok(serde_json::to_string(&tables)?)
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
