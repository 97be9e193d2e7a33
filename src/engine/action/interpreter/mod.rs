//! Simulates a call without running it, and lists its actions.
//!
//! Each file here adds one job to [`Interpreter`], and holds the state for that job: `shell` and `expand` for scripts,
//! `stdlib` for inline programs, `files`, `network`, and `scripts` and `persistence` for code that is run later.

mod deleting;
mod expand;
mod files;
mod network;
mod persistence;
mod publishing;
mod runners;
mod script_files;
mod scripts;
mod shell;
mod stdlib;
mod summaries;

use super::command_line::{Args, Syntax};
use super::{
    Action, Analysis, History, Kind, Name, PathContext, Process, Taint, Value, budget, is_one_of, path, programs,
};
use crate::engine::knowledge::Knowledge;
use crate::parse::shell::{Language, is_cmdlet};
pub use files::Extent;
use files::FileState;
use network::NetworkState;
pub use network::Request;
pub use persistence::quoted_strings;
pub use publishing::{COMMITS, Seen};
pub use script_files::{Suite, has_tasks, is_shell_script, may_be_run};
use shell::ShellState;
use stdlib::ProgramState;

/// Real commands stay under twenty levels. The limit keeps the stack small.
const MAX_DEPTH: usize = 128;

/// Simulates one call. `'w` is the lifetime of the session data and knowledge that it borrows.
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
    /// How many commands and expansions are running inside each other.
    depth: usize,
    /// The text is a script that will be given its arguments later.
    awaits_arguments: bool,
}

/// The context of the program that is being simulated. Each of its actions inherits these fields.
#[derive(Clone, Default)]
pub struct Context<'w> {
    pub program: String,
    pub planted_in: Option<&'w str>,
    pub nested: bool,
    pub remote: bool,
    /// It is in a branch that may not be taken, so it clears no taint.
    pub is_conditional: bool,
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
            depth: 0,
            awaits_arguments: false,
        }
    }

    /// All that the call did.
    pub fn finish(mut self) -> Analysis {
        self.notice_remote_shell();
        if budget::take_cut() {
            self.emit_cut();
        }
        self.found
    }

    /// Reports that a limit left some of the call out.
    pub fn emit_cut(&mut self) {
        self.found.actions.push(Action::cut_short());
    }

    /// Adds an action of the running program.
    pub fn emit(&mut self, mut action: Action) {
        action.program.clone_from(&self.context.program);
        action.planted_in = self.context.planted_in.map(|class| class.to_owned().into());
        action.nested = self.context.nested;
        action.remote = self.context.remote;
        self.push_action(action);
    }

    fn push_action(&mut self, action: Action) {
        let process = action.process.iter().map(|process| process.cwd.len() + 2 * process.invocation.len());
        let texts = [&action.path, &action.url, &action.package].into_iter().flatten().chain([&action.content]);
        if budget::charge(budget::STEP + process.chain(texts.map(String::len)).sum::<usize>()) {
            self.found.actions.push(action);
        }
    }

    /// Notes what the running program's arguments amount to.
    pub fn effect(&mut self, name: impl Into<Name>) {
        let name = name.into();
        if let Some(action) = self.run_action().filter(|action| !action.effects.contains(&name)) {
            action.effects.push(name);
        }
    }

    /// The running program's own action. Code that is in no program gets one.
    pub(super) fn run_action(&mut self) -> Option<&mut Action> {
        if self.context.run.is_none() {
            self.context.run = Some(self.found.actions.len());
            self.emit(Action::new(Kind::Run));
        }
        self.found.actions.get_mut(self.context.run?)
    }

    pub fn effect_if(&mut self, holds: bool, name: &'static str) {
        if holds {
            self.effect(name);
        }
    }

    /// Runs `step` one level deeper, unless a limit is reached.
    pub fn limited(&mut self, step: impl FnOnce(&mut Self) -> Value) -> Value {
        if self.depth >= MAX_DEPTH || !budget::charge(budget::ITEM + self.shell.cwd.len()) {
            budget::cut();
            return Value::output();
        }
        self.depth += 1;
        let value = step(self);
        self.depth -= 1;
        value
    }

    /// Runs the program that the first word names.
    pub fn run(&mut self, words: &[Value], input: Option<&Value>) -> Value {
        let Some((first, rest)) = words.split_first() else { return Value::default() };
        if !budget::charge(words.iter().map(|word| budget::ITEM + word.text.len()).sum()) {
            return Value::output();
        }
        let (known, mut program) = (&self.knowledge.programs, program_name(&first.text));
        if program.len() > 2 && program.contains(['?', '*']) && !program.contains('$') && budget::charge(64 << 10) {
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
        // A `--help` or `--dry-run` after a wrapper's command belongs to that command, not to the wrapper.
        if syntax != Syntax::Wrapper && self.does_nothing(first, &args, entry.is_some()) {
            return Value::output();
        }
        let context = Context { program: program.clone(), run: Some(self.found.actions.len()), ..self.context };
        let outer = std::mem::replace(&mut self.context, context);
        let process = self.process(first, &args, outer.program.clone());
        self.emit(Action { process: Some(process), ..Action::new(Kind::Run) });
        let output = self.limited(|interpreter| {
            if first.is_opaque() && (first.taint.download.is_some() || first.taint.decoded) {
                return interpreter.execute(first, interpreter.shell.language, &[], input);
            }
            let known = match first.text.contains(['/', '\\', '.']) {
                true => interpreter.run_known_file(first, None, rest, input),
                false => interpreter.run_installed(&program, rest, input),
            };
            // A script that is known in full needs no guessing from its arguments.
            known.unwrap_or_else(|| programs::run(interpreter, entry, &args))
        });
        self.context = outer;
        output
    }

    /// Whether the program only shows its help, or what it would do. Only programs known to honour that are excused.
    fn does_nothing(&self, first: &Value, args: &Args<'_>, has_entry: bool) -> bool {
        let (is_dry_run, is_help) = (args.asks_for_dry_run(), args.asks_for_help());
        if !(is_dry_run || is_help) || first.text.starts_with('.') || self.run_path_is_known(first) {
            return false;
        }
        let words = &self.knowledge.words;
        let is_cmdlet = args.options.iter().any(|(name, _)| name == "-whatif");
        // These run a script with the options that they are given, and the script decides.
        let passes_options_on = is_one_of(args.operand(0), "run exec x dlx");
        let honours_help = || {
            args.all.len() == 1
                || words.honours_help.contains(args.program)
                || (!has_entry && words.notable_programs.contains(args.program))
        };
        // These change nothing anyway, and their output is read.
        let only_lists = is_one_of(args.operand(0), "pack package clean");
        !passes_options_on
            && !only_lists
            && (is_cmdlet || words.honours_dry_run.contains(args.program) || (is_help && honours_help()))
    }

    fn run_path_is_known(&self, file: &Value) -> bool {
        file.text.contains(['/', '\\']) && self.content_of(&self.resolve(&file.text), Extent::File).is_some()
    }

    /// Runs one word as a command line if it holds a space, and otherwise the words as they are.
    pub fn run_line_or_words(&mut self, words: &[Value], input: Option<&Value>) -> Value {
        match words {
            [line] if line.text.contains(' ') => self.execute(line, Language::Posix, &[], input),
            words => self.run(words, input),
        }
    }

    fn process(&mut self, first: &Value, args: &Args<'_>, parent: String) -> Process {
        let mut invocation = args.program.to_owned();
        // Cargo's `+toolchain` comes before its subcommand.
        let operands = args.operands.iter().skip_while(|operand| operand.text.starts_with('+'));
        for operand in operands {
            invocation.extend([" ", &operand.text]);
        }
        let args = args.all.iter().map(|arg| arg.text.clone()).collect();
        Process { typed: first.text.clone(), args, invocation, cwd: self.paths.in_full(&self.shell.cwd), parent }
    }

    /// The call's result shows `output` to the model.
    pub fn show(&mut self, output: &Value) {
        self.found.shows_third_party_text |= output.taint.download.is_some();
        if output.taint.secret.is_some() {
            self.emit(Action { data: output.taint.clone(), ..Action::new(Kind::Print) });
        }
    }

    /// A placeholder for a script's argument, which is unknown until the script is run.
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
