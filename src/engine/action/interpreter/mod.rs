//! Simulates a call without running it, and lists its actions.
//!
//! Each file here adds one job to [`Interpreter`], and holds the state for that job: `shell` and `expand` for scripts,
//! `stdlib` for inline programs, `files`, `network`, and `scripts` and `persistence` for code that is run later.

mod expand;
mod files;
mod network;
mod persistence;
mod scripts;
mod shell;
mod stdlib;

use super::budget::Budget;
use super::command_line::{Args, Syntax};
use super::{Action, Analysis, History, Kind, Name, PathContext, Process, Taint, Value, path, programs};
use crate::engine::knowledge::Knowledge;
use crate::parse::shell::{Language, is_cmdlet};
pub use files::Extent;
use files::FileState;
use network::NetworkState;
pub use network::Request;
use shell::ShellState;
use stdlib::ProgramState;

/// Simulates one call. `'w` is the life of the world around it.
pub struct Interpreter<'w> {
    pub paths: &'w PathContext,
    pub knowledge: &'w Knowledge,
    pub history: &'w dyn History,
    pub found: Analysis,
    /// What the running program's actions have in common.
    pub context: Context<'w>,
    pub shell: ShellState,
    pub network: NetworkState,
    files: FileState,
    program: ProgramState,
    budget: Budget,
    /// The text is a script that will be given its arguments later.
    awaits_arguments: bool,
}

/// Where the running program stands. Each of its actions gets these fields.
#[derive(Clone, Default)]
pub struct Context<'w> {
    pub program: String,
    pub planted_in: Option<&'w str>,
    pub nested: bool,
    pub remote: bool,
    /// The position of the program's `run` action.
    pub run: Option<usize>,
}

impl<'w> Interpreter<'w> {
    pub fn new(paths: &'w PathContext, knowledge: &'w Knowledge, history: &'w dyn History, cwd: String) -> Self {
        Self {
            paths,
            knowledge,
            history,
            found: Analysis::default(),
            context: Context::default(),
            shell: ShellState::new(cwd),
            network: NetworkState::default(),
            files: FileState::default(),
            program: ProgramState::default(),
            budget: Budget::default(),
            awaits_arguments: false,
        }
    }

    /// All that the call did.
    pub fn finish(mut self) -> Analysis {
        self.notice_remote_shell();
        if self.budget.is_exceeded {
            self.emit(Action::new(Kind::NotAnalysed));
        }
        self.found
    }

    /// Adds an action of the running program.
    pub fn emit(&mut self, mut action: Action) {
        action.program.clone_from(&self.context.program);
        action.planted_in = self.context.planted_in.map(|class| class.to_owned().into());
        action.nested = self.context.nested;
        action.remote = self.context.remote;
        self.budget.spend(action.content.len());
        self.found.actions.push(action);
    }

    /// Notes what the running program's arguments amount to.
    pub fn effect(&mut self, name: impl Into<Name>) {
        let name = name.into();
        if self.context.run.is_none() {
            self.context.run = Some(self.found.actions.len());
            self.emit(Action::new(Kind::Run));
        }
        if let Some(action) = self.context.run.and_then(|position| self.found.actions.get_mut(position))
            && !action.effects.contains(&name)
        {
            action.effects.push(name);
        }
    }

    pub fn effect_if(&mut self, holds: bool, name: &'static str) {
        if holds {
            self.effect(name);
        }
    }

    /// Runs `step` one level deeper, unless a limit is reached.
    pub fn limited(&mut self, step: impl FnOnce(&mut Self) -> Value) -> Value {
        if !self.budget.descend() {
            return Value::output();
        }
        let value = step(self);
        self.budget.ascend();
        value
    }

    /// Runs the program that the first word names.
    pub fn run(&mut self, words: &[Value], input: Option<&Value>) -> Value {
        let Some((first, rest)) = words.split_first() else { return Value::default() };
        let (known, mut program) = (&self.knowledge.programs, program_name(&first.text));
        if program.len() > 2 && program.contains(['?', '*']) && !program.contains('$') {
            program = known.name_matching(&program).map_or(program, str::to_owned);
        }
        let entry = programs::find(known, &program, rest, self.shell.language);
        if let Some(function) =
            self.shell.functions.get(&program).filter(|function| function.language.is_shell()).cloned()
        {
            let output = self.call_function(program.clone(), &function.body, rest, input);
            // The definition may not be in force, so it cannot hide a known program.
            if entry.is_none() || program == ":" {
                return output;
            }
        }
        let usual_syntax = || if is_cmdlet(&program) { Syntax::Cmdlet } else { Syntax::Unix };
        let syntax = entry.map_or_else(usual_syntax, |entry| entry.syntax);
        let args = Args::parse(&program, rest, input, syntax, entry.map_or("", |entry| &entry.value_options));
        if !first.partial && !self.found.programs.contains(&program) && self.found.programs.len() < 64 {
            self.found.programs.push(program.clone());
        }
        // What follows a wrapper's code or command is not the wrapper's to act on.
        if syntax != Syntax::Wrapper && args.is_dry_run() {
            return Value::output();
        }
        let context = Context { program: program.clone(), run: Some(self.found.actions.len()), ..self.context };
        let outer = std::mem::replace(&mut self.context, context);
        let process = self.process(first, &args);
        self.emit(Action { process: Some(process), ..Action::new(Kind::Run) });
        let output = self.limited(|interpreter| {
            if first.is_opaque() && (first.taint.download.is_some() || first.taint.decoded) {
                return interpreter.execute(first, interpreter.shell.language, &[], input);
            }
            let known = match first.text.contains(['/', '\\', '.']) {
                true => interpreter.run_known_file(first, None, rest, input),
                false if interpreter.knows_no_file() => None,
                false => interpreter.run_installed(&program, rest, input),
            };
            known.unwrap_or_else(|| programs::run(interpreter, entry, &args))
        });
        self.context = outer;
        output
    }

    /// Runs one word as a command line if it holds a space, and otherwise the words as they are.
    pub fn run_line_or_words(&mut self, words: &[Value], input: Option<&Value>) -> Value {
        match words {
            [line] if line.text.contains(' ') => self.execute(line, Language::Posix, &[], input),
            words => self.run(words, input),
        }
    }

    fn process(&mut self, first: &Value, args: &Args<'_>) -> Process {
        let mut invocation = args.program.to_owned();
        // Cargo's `+toolchain` comes before its subcommand.
        let operands = args.operands.iter().skip_while(|operand| operand.text.starts_with('+'));
        for operand in operands {
            invocation.extend([" ", &operand.text]);
        }
        self.budget.spend(invocation.len());
        let args = args.all.iter().map(|arg| arg.text.clone()).collect();
        Process { typed: first.text.clone(), args, invocation, cwd: self.paths.in_full(&self.shell.cwd) }
    }

    /// The call's result shows `output` to the model.
    pub fn show(&mut self, output: &Value) {
        self.found.shows_third_party_text |= output.taint.download.is_some();
        if output.taint.secret.is_some() {
            self.emit(Action { data: output.taint.clone(), ..Action::new(Kind::Print) });
        }
    }

    /// What a script is given, where that is not known yet.
    pub fn argument(&self) -> Value {
        Value::unknown(Taint { argument: self.awaits_arguments, ..Taint::default() })
    }
}

/// `C:\Tools\CURL.exe` is `curl`.
pub fn program_name(typed: &str) -> String {
    const MAX_NAME_BYTES: usize = 128;
    let name = path::file_name(typed);
    let mut name = name[..name.floor_char_boundary(MAX_NAME_BYTES)].to_ascii_lowercase();
    if name.ends_with(".exe") || name.ends_with(".com") || name.ends_with(".cmd") {
        name.truncate(name.len() - ".exe".len());
    }
    name
}
