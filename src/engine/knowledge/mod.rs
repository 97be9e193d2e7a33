//! What is known of programs, hosts, services and paths.
//!
//! The built-in entries are the TOML files under `data/`. Users add files of the same form to a `data` folder among
//! their rules, and their entries come first. `docs/data.md` describes the format.

mod acts;
mod examples;
mod hosts;
mod path_table;
mod paths;
mod programs;
mod services;
mod words;

use std::collections::BTreeMap;
use std::sync::{Arc, LazyLock};

use serde::Deserialize;

use super::rules::RuleError;
use crate::redact::KeyShape;
pub use acts::Acts;
pub use hosts::{Hosts, is_under};
pub use paths::{Paths, Place};
pub use programs::{Behaviour, Output, Program, Programs, Role};
pub use services::Services;
pub use words::{Marks, WordLists, Words};

/// The path and text of each file under `data/`, written by `build.rs`.
#[cfg(test)]
const BUILT_IN_FILES: &[(&str, &str)] = include!(concat!(env!("OUT_DIR"), "/built_in_data.rs"));
/// The tables of those files without their examples. `build.rs` converts them, because JSON loads faster than TOML.
const BUILT_IN_JSON: &str = include_str!(concat!(env!("OUT_DIR"), "/built_in_data.json"));

static BUILT_IN: LazyLock<Arc<Knowledge>> = LazyLock::new(|| Arc::new(Knowledge::new(built_in_tables())));

/// All entries in force, indexed for look-up.
pub struct Knowledge {
    pub programs: Programs,
    pub hosts: Hosts,
    pub services: Services,
    pub paths: Paths,
    pub words: WordLists,
    /// The key shapes that users added. The redactor loads the built-in ones itself.
    pub keys: Arc<[KeyShape]>,
    pub acts: Acts,
    /// The word lists of the same names, ready to be searched for in long texts.
    pub script_marks: Marks,
    pub connection_marks: Marks,
    pub report_marks: Marks,
    pub unsaved_work_marks: Marks,
    /// The text of the users' files.
    user_text: Vec<String>,
}

/// The tables of one data file.
#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Tables {
    program: Vec<Program>,
    hosts: Vec<hosts::HostGroup>,
    service: Vec<services::Service>,
    secret_path: Vec<paths::PathGroup>,
    path_class: Vec<paths::PathGroup>,
    /// What well-known environment variables hold.
    variables: BTreeMap<String, String>,
    words: WordLists,
    acts: BTreeMap<String, Words>,
    key: Vec<KeyShape>,
}

impl Knowledge {
    /// The built-in entries alone.
    pub fn built_in() -> Arc<Self> {
        BUILT_IN.clone()
    }

    /// The built-in entries and those of `files`, each a name and a text. An entry whose examples fail is refused.
    pub fn with_files(files: &[(&str, &str)]) -> Result<Arc<Self>, RuleError> {
        let knowledge = Self::with_checked_files(files)?;
        knowledge.check_examples(files)?;
        Ok(knowledge)
    }

    /// The same for files that have loaded before, whose examples need not be played again.
    pub fn with_checked_files(files: &[(&str, &str)]) -> Result<Arc<Self>, RuleError> {
        if files.is_empty() {
            return Ok(Self::built_in());
        }
        let mut tables = parse_all(files)?;
        tables.extend(built_in_tables());
        Ok(Arc::new(Self { user_text: texts(files), ..Self::new(tables) }))
    }

    /// The text of each file that a user added.
    pub fn user_text(&self) -> impl Iterator<Item = &str> {
        self.user_text.iter().map(String::as_str)
    }

    /// Where two tables disagree, the earlier one wins.
    fn new(tables: Vec<Tables>) -> Self {
        let (mut all, mut acts) = (Tables::default(), Vec::new());
        for tables in tables {
            all.program.extend(tables.program);
            all.hosts.extend(tables.hosts);
            all.service.extend(tables.service);
            all.secret_path.extend(tables.secret_path);
            all.path_class.extend(tables.path_class);
            for (name, value) in tables.variables {
                all.variables.entry(name).or_insert(value);
            }
            acts.push(tables.acts);
            all.key.extend(tables.key);
            all.words.extend(tables.words);
        }
        Self {
            programs: Programs::new(all.program),
            hosts: Hosts::new(all.hosts, std::mem::take(&mut all.words.rentable_hosts)),
            services: Services::new(all.service),
            paths: Paths::new(all.secret_path, all.path_class, all.variables, &mut all.words),
            script_marks: Marks::new(&all.words.script_marks),
            connection_marks: Marks::new(&all.words.connection_marks),
            report_marks: Marks::new(&all.words.report_marks),
            unsaved_work_marks: Marks::new(&all.words.unsaved_work_marks),
            acts: Acts::new(acts),
            words: all.words,
            keys: all.key.into(),
            user_text: Vec::new(),
        }
    }
}

fn texts(files: &[(&str, &str)]) -> Vec<String> {
    files.iter().map(|(_, text)| (*text).to_owned()).collect()
}

fn built_in_tables() -> Vec<Tables> {
    serde_json::from_str(BUILT_IN_JSON).unwrap_or_else(|error| panic!("the built-in data does not load: {error}"))
}

/// Every file's fault is reported at once.
fn parse_all(files: &[(&str, &str)]) -> Result<Vec<Tables>, RuleError> {
    let mut errors = Vec::new();
    let tables = files.iter().filter_map(|file| parse(*file).map_err(|error| errors.push(error)).ok()).collect();
    RuleError::join(errors).map(|()| tables)
}

fn parse(file: (&str, &str)) -> Result<Tables, RuleError> {
    toml::from_str(file.1).map_err(|error| error_at(file, error.span().unwrap_or_default().start, error.message()))
}

/// An error that names the line of `offset` in a file.
fn error_at((name, text): (&str, &str), offset: usize, problem: &str) -> RuleError {
    let line = 1 + text.bytes().take(offset).filter(|byte| *byte == b'\n').count();
    RuleError::in_file(format_args!("{name}:{line}"), problem)
}
