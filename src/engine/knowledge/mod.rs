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
const BUILT_IN_FILES: &[(&str, &str)] = include!(concat!(env!("OUT_DIR"), "/built_in_data.rs"));

static BUILT_IN: LazyLock<Arc<Knowledge>> = LazyLock::new(|| {
    let tables = built_in_tables().unwrap_or_else(|error| panic!("the built-in data does not load: {error}"));
    Arc::new(Knowledge::new(tables))
});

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
        if files.is_empty() {
            return Ok(Self::built_in());
        }
        let mut tables = parse_all(files)?;
        tables.extend(built_in_tables()?);
        let knowledge = Self { user_text: texts(files), ..Self::new(tables) };
        knowledge.check_examples(files)?;
        Ok(Arc::new(knowledge))
    }

    /// The built-in files as one JSON text, without their examples. It loads several times as fast as the TOML.
    pub fn built_in_as_json() -> Option<String> {
        let mut files: Vec<toml::Table> =
            built_in_files().iter().map(|(_, text)| text.parse().ok()).collect::<Option<_>>()?;
        let lists = files.iter_mut().flat_map(|file| file.iter_mut()).filter_map(|(_, list)| list.as_array_mut());
        for entry in lists.flatten().filter_map(toml::Value::as_table_mut) {
            entry.remove("examples");
        }
        serde_json::to_string(&files).ok()
    }

    /// Like [`Self::with_files`], from the text of [`Self::built_in_as_json`] and files that have loaded before.
    pub fn restore(built_in: &str, files: &[(&str, &str)]) -> Option<Arc<Self>> {
        let mut tables = parse_all(files).ok()?;
        tables.extend(serde_json::from_str::<Vec<Tables>>(built_in).ok()?);
        Some(Arc::new(Self { user_text: texts(files), ..Self::new(tables) }))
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

fn built_in_files() -> Vec<(&'static str, &'static str)> {
    BUILT_IN_FILES.iter().copied().filter(|(name, _)| *name != "data/keys.toml").collect()
}

fn built_in_tables() -> Result<Vec<Tables>, RuleError> {
    parse_all(&built_in_files())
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
