//! Finds the files that a runner would run: tasks by name, tests and sources by folder, and modules.

use super::script_files::{Suite, tasks};
use super::{Extent, Interpreter};
use crate::engine::action::impact::Note;
use crate::engine::action::path::is_within;
use crate::engine::action::{Action, Kind, Location, Value, budget, file_name};
use crate::parse::shell::Language;

impl Interpreter<'_> {
    /// Runs the task `name` of each of `files` that is known. Files are separated by spaces.
    pub fn run_task(&mut self, files: &str, name: &str) -> Option<Value> {
        let mut output = None;
        for file in files.split(' ') {
            let paths = self.readings(file);
            let found = paths.iter().find_map(|path| self.task(path, name).map(|code| (path, code)));
            if let Some((path, code)) = found {
                output = Some(self.once(Location::named_script(path, name), |interpreter| {
                    interpreter.execute(&code, Language::Posix, &[], None)
                }));
            } else if self.awaits_arguments && output.is_none() && files.starts_with(file) {
                // By the time that this script is run, the task may be known.
                let task = Location::named_script(&paths[0], name);
                self.emit(Action { path: Some(task.key().to_owned()), ..Action::new(Kind::Run) });
            }
        }
        output
    }

    fn task(&self, path: &str, name: &str) -> Option<Value> {
        let written_now = self.content_at(&Location::file(path)).filter(|content| !content.partial);
        let in_text =
            written_now.and_then(|content| tasks(path, &content.text).into_iter().find(|task| task.name == name));
        in_text.map(|task| Value::exact(task.commands)).or_else(|| self.content_at(&Location::named_script(path, name)))
    }

    /// Runs the files of a suite that `filters` select.
    pub fn run_suite(&mut self, suite: Suite, filters: &[&Value], arguments: &[Value]) -> Value {
        let (mut output, outer) = (Value::output(), self.shell.places.len());
        self.note(Note::RunsCode);
        if suite == Suite::Tests {
            self.shell.places.push("test".into());
        }
        for path in self.suite_files(suite, filters) {
            output.push(&self.run_known_file(&Value::exact(path), None, arguments, None).unwrap_or_default());
        }
        self.shell.places.truncate(outer);
        output
    }

    /// The known files of a suite that `filters` name, as a file, a folder or a part of a file's name. Without filters,
    /// they are those under the present folder.
    pub fn suite_files(&self, suite: Suite, filters: &[&Value]) -> Vec<String> {
        let remembered =
            self.history.taint_at(&Location::suite(suite)).and_then(|taint| taint.script).unwrap_or_default();
        let written_now = self.found.changes.iter().map(|change| change.location.key());
        let known = remembered.iter().filter_map(|action| action.path.as_deref());
        let mut files: Vec<&str> = known.chain(written_now.filter(|path| Suite::of(path) == Some(suite))).collect();
        files.sort_unstable();
        files.dedup();
        // pytest selects with `file::test`, and Go with `./...`.
        let names: Vec<&str> =
            filters.iter().map(|filter| filter.text.split("::").next().unwrap_or_default()).collect();
        let folders: Vec<String> = match &names[..] {
            [] => self.readings("."),
            names => names.iter().flat_map(|name| self.readings(name.trim_end_matches("..."))).collect(),
        };
        let is_selected = |path: &&str| {
            budget::charge(folders.len() * budget::ITEM)
                && (folders.iter().any(|folder| is_within(path, folder))
                    || names.iter().any(|name| !name.is_empty() && file_name(path).contains(name) && *name != "."))
        };
        let named = folders.iter().filter(|path| Suite::of(path).is_none() && self.is_script(path));
        files.into_iter().filter(is_selected).map(str::to_owned).chain(named.cloned()).collect()
    }

    /// Runs the file behind a Python module's name, if it is known.
    pub fn run_module(&mut self, module: &str, arguments: &[Value], input: Option<&Value>) -> Option<Value> {
        let path = module.replace('.', "/");
        let files =
            ["", "src/"].into_iter().flat_map(|root| [".py", "/__main__.py"].map(|end| [root, &path, end].concat()));
        files.into_iter().find_map(|file| self.run_if_script(&Value::exact(file), arguments, input))
    }

    /// Runs `file` if it is a script that the session wrote or was shown. Any other file may only be data.
    pub fn run_if_script(&mut self, file: &Value, arguments: &[Value], input: Option<&Value>) -> Option<Value> {
        let may_be_path = !file.text.starts_with('-') && file.text.contains(['.', '/']);
        let path = may_be_path.then(|| self.readings(&file.text))?.into_iter().find(|path| self.is_script(path))?;
        self.run_known_file(&Value::exact(path), None, arguments, input)
    }

    fn is_script(&self, path: &str) -> bool {
        let is_code = |content: &Value| !content.partial && super::may_be_run(path) && !super::has_tasks(path);
        self.content_of(path, Extent::File).is_some_and(|content| content.taint.script.is_some() || is_code(&content))
    }
}
