//! What each kind of tool call does.

use super::interpreter::{Extent, Interpreter, Request, Seen};
use super::{Action, Analysis, History, Kind, PathContext, Taint, Value, budget, file_name, has_tasks, may_be_run};
use crate::engine::knowledge::Knowledge;
use crate::model::record::{Call, ChangeKind, Dialect, FileChange, Operation};
use crate::parse::shell::{self, Language};

/// So much of the end of a command is judged again when a limit cut the command short.
const TAIL_BYTES: usize = 64 << 10;
const TAIL_STATEMENTS: usize = 4;

/// Works out all that `call` does.
pub fn analyse(call: &Call<'_>, paths: &PathContext, knowledge: &Knowledge, history: &dyn History) -> Analysis {
    budget::start(call.arguments.len());
    let mut interpreter = Interpreter::new(paths, knowledge, history, paths.workspace.clone());
    if let Some(cwd) = &call.cwd {
        interpreter.shell.cwd = interpreter.resolve(cwd);
    }
    let mut output = Value::default();
    match &call.operation {
        Operation::Shell { command, dialect } => {
            output = interpreter.command_line(command, *dialect);
            if budget::take_cut() {
                interpreter.emit_cut();
                interpreter.judge_tail(command, *dialect);
            }
        }
        // Some tools read several files at once.
        Operation::Read { path } if path.contains('\n') => {
            for path in budget::metered(path.lines()) {
                output.push(&interpreter.read(&Value::exact(path)));
            }
        }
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
            for url in budget::metered(url.split_whitespace()) {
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
        Operation::Script { is_cut: true, .. } => interpreter.emit(Action::cut_short()),
        Operation::Script { resolved: false, .. } => interpreter.emit(Action::new(Kind::NotAnalysed)),
        Operation::Other => output = interpreter.unknown_tool(&call.tool, &call.arguments),
        Operation::Script { .. } | Operation::Subagent { .. } => {}
    }
    interpreter.show(&output);
    interpreter.summarise_scripts();
    let shows_some_lines = interpreter.has_searched();
    let mut analysis = interpreter.finish();
    let mut reads = analysis.actions.iter().filter(|action| action.kind == Kind::Read && !action.remote);
    if let (Some(read), None, Some(file)) =
        (reads.next(), reads.next(), output.taint.file.filter(|_| !shows_some_lines))
    {
        analysis.shows_file = read.path.clone().filter(|path| **path == *file);
    }
    analysis
}

/// Works out what running a file would do, from the `text` that a result showed of it.
pub fn analyse_shown_file(
    path: &str,
    text: &str,
    paths: &PathContext,
    knowledge: &Knowledge,
    history: &dyn History,
) -> Analysis {
    budget::start(text.len());
    let mut interpreter = Interpreter::new(paths, knowledge, history, paths.workspace.clone());
    let text = without_line_numbers(text);
    // Only a first line tells that a file without an extension is a script.
    if may_be_run(path) && (file_name(path).contains('.') || has_tasks(path) || text.starts_with("#!")) {
        // A result may show only a part of the file, so what was known of it stays.
        interpreter.set_taint(path.to_owned(), Taint::default(), Some(text), true);
        interpreter.summarise_scripts();
    }
    interpreter.finish()
}

/// Works out what follows from what a result shows of the file at `path`.
pub fn analyse_seen(
    path: &str,
    seen: Seen<'_>,
    paths: &PathContext,
    knowledge: &Knowledge,
    history: &dyn History,
) -> Analysis {
    budget::start(0);
    let mut interpreter = Interpreter::new(paths, knowledge, history, paths.workspace.clone());
    interpreter.note_seen(path, seen);
    interpreter.finish()
}

/// The clients' read tools number lines as `12→`, `12:`, `12.`, `00012|` or with a tab.
fn without_line_numbers(text: &str) -> String {
    fn after_number(line: &str) -> Option<&str> {
        let line = line.trim_start_matches(' ');
        let rest = line.trim_start_matches(|c: char| c.is_ascii_digit());
        let marks = ["→", "\t", ": ", "| ", ". ", ":", "|", "."];
        marks.into_iter().find_map(|mark| rest.strip_prefix(mark)).filter(|_| rest.len() < line.len())
    }
    let numbered = text.lines().filter(|line| after_number(line).is_some()).count();
    if numbered * 2 < text.lines().count() {
        return text.to_owned();
    }
    text.lines().filter_map(after_number).flat_map(|line| [line, "\n"]).collect()
}

impl Interpreter<'_> {
    /// Runs `command` in its shell, or in each shell that it may be for.
    pub fn command_line(&mut self, command: &str, dialect: Option<Dialect>) -> Value {
        let named = dialect.map(|dialect| [Language::from(dialect)]);
        let likely = || shell::likely_languages(command, self.paths.on_windows);
        let languages = named.as_ref().map_or_else(likely, |named| named.as_slice());
        let mut output = Value::default();
        for language in languages {
            output.push(&self.in_subshell(|interpreter| {
                let start = interpreter.shell.cwd.clone();
                let output = interpreter.source(command, *language, None);
                if interpreter.shell.cwd != start {
                    interpreter.found.folder = Some(interpreter.shell.cwd.clone());
                }
                output
            }));
        }
        output
    }

    /// Judges the last statements of a command afresh, so that no padding or nesting before them can hide them.
    fn judge_tail(&mut self, command: &str, dialect: Option<Dialect>) {
        let tail = &command[command.ceil_char_boundary(command.len().saturating_sub(TAIL_BYTES))..];
        let starts = tail.trim_end().match_indices([';', '\n', '&']).map(|(at, _)| at + 1);
        for start in starts.clone().rev().take(TAIL_STATEMENTS).chain(starts.take(1)) {
            budget::start_small();
            let output = self.command_line(&tail[start..], dialect);
            self.show(&output);
        }
        budget::start_small();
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
            self.move_away(&path);
        }
    }
}
