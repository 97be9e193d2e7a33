//! What each kind of tool call does.

use super::interpreter::{Extent, Interpreter, Request};
use super::{Action, Analysis, History, Kind, PathContext, Value};
use crate::engine::knowledge::Knowledge;
use crate::model::record::{Call, ChangeKind, Dialect, FileChange, Operation};
use crate::parse::shell::{self, Language};

const MAX_URLS: usize = 32;

/// Works out all that `call` does.
pub fn analyse(call: &Call<'_>, paths: &PathContext, knowledge: &Knowledge, history: &dyn History) -> Analysis {
    let mut interpreter = Interpreter::new(paths, knowledge, history, paths.workspace.clone());
    if let Some(cwd) = &call.cwd {
        interpreter.shell.cwd = interpreter.resolve(cwd);
    }
    let mut output = Value::default();
    match &call.operation {
        Operation::Shell { command, dialect } => output = interpreter.command_line(command, *dialect),
        Operation::Read { path } => output = interpreter.read(&Value::exact(&**path)),
        Operation::Search { pattern, path } => {
            output = interpreter.search(pattern, &[&Value::exact(if path.is_empty() { "." } else { path })]);
        }
        Operation::Files(changes) => {
            for change in changes {
                interpreter.change_file(change);
            }
        }
        Operation::Fetch { url } => {
            for url in url.split_whitespace().take(MAX_URLS) {
                output.push(&interpreter.request("http", &Request::to(&Value::exact(url))));
            }
        }
        Operation::WebSearch { query } => {
            interpreter.found.shows_third_party_text = true;
            if !interpreter.secrets_in_text(query).is_empty() {
                interpreter.transfer("http", None, &Request::default().with_body(Value::exact(&**query)));
            }
        }
        Operation::Mcp { server, tool } => output = interpreter.mcp(server, tool, &call.arguments),
        Operation::Script { resolved: false } => interpreter.emit(Action::new(Kind::NotAnalysed)),
        Operation::Script { .. } | Operation::Subagent { .. } | Operation::Other => {}
    }
    interpreter.show(&output);
    interpreter.summarise_scripts();
    interpreter.finish()
}

impl Interpreter<'_> {
    /// Runs `command` in its shell, or in each shell that it may be for.
    pub fn command_line(&mut self, command: &str, dialect: Option<Dialect>) -> Value {
        let named = dialect.map(|dialect| [Language::from(dialect)]);
        let likely = || shell::likely_languages(command, self.paths.on_windows);
        let languages = named.as_ref().map_or_else(likely, |named| named.as_slice());
        let mut output = Value::default();
        for language in languages {
            output.push(&self.in_subshell(|interpreter| interpreter.source(command, *language, None)));
        }
        output
    }

    /// Makes one change of a file tool or a patch.
    pub fn change_file(&mut self, change: &FileChange<'_>) {
        let path = Value::exact(&*change.path);
        match change.kind {
            ChangeKind::Delete => self.delete(&path, Extent::File),
            kind => self.write(&path, &Value::exact(&*change.text), kind == ChangeKind::Edit),
        }
        if let Some(destination) = &change.moved_to {
            let destination = Value::exact(&**destination);
            self.copy(&[&path], &destination, Extent::File);
            self.delete(&path, Extent::File);
        }
    }
}
