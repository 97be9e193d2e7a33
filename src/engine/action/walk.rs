//! Follows data through a script: pipes, redirects, variables, loops and functions.

use std::sync::Arc;

use foldhash::HashMap;

use super::args::{Args, Style};
use super::files::installed;
use super::flow::{Flow, Value};
use super::{Action, Analysis, History, Host, Kind, Process, Surroundings, path, programs};
use crate::parse::shell::{self, Command, Form, Language, Pipeline, Redirect, RedirectKind, Word};

const DEEPEST: usize = 64;
/// One unit is a command, or this many bytes of text.
const BYTES_PER_UNIT: usize = 256;
const MOST_WORK: usize = 50_000;
const MOST_ITERATIONS: usize = 32;

/// The state of the imagined shell, and the actions found so far.
pub struct Walker<'w> {
    pub surroundings: &'w Surroundings,
    pub history: &'w dyn History,
    pub found: Analysis,
    pub cwd: String,
    pub language: Language,
    pub variables: HashMap<String, Value>,
    pub functions: HashMap<String, Function>,
    /// What the running program's actions have in common.
    pub context: Context,
    /// The last raw connection that was opened.
    pub connection: Option<Host>,
    /// A shell was started that takes its commands from wherever its input is.
    pub has_open_shell: bool,
    /// The text is a script that will be given its arguments later.
    pub awaits_arguments: bool,
    calling: Vec<String>,
    depth: usize,
    pub work: usize,
    gave_up: bool,
}

/// A function or an alias, as text.
#[derive(Clone)]
pub struct Function {
    pub parameters: Arc<str>,
    pub body: Arc<str>,
    pub language: Language,
    pub calls: usize,
}

#[derive(Clone, Default)]
pub struct Context {
    pub program: String,
    pub planted_in: Option<&'static str>,
    pub nested: bool,
    pub remote: bool,
    /// The position of the program's `run` action.
    pub run: Option<usize>,
}

impl<'w> Walker<'w> {
    pub fn new(surroundings: &'w Surroundings, history: &'w dyn History, cwd: String) -> Self {
        Self {
            surroundings,
            history,
            found: Analysis::default(),
            cwd,
            language: Language::Posix,
            variables: HashMap::default(),
            functions: HashMap::default(),
            context: Context::default(),
            connection: None,
            has_open_shell: false,
            awaits_arguments: false,
            calling: Vec::new(),
            depth: 0,
            work: 0,
            gave_up: false,
        }
    }

    pub fn finish(mut self) -> Analysis {
        self.notice_remote_shell();
        if self.gave_up {
            self.emit(Action::new(Kind::NotAnalysed));
        }
        self.found
    }

    /// However they are wired together, a raw connection and a shell without a script make a remote shell.
    pub fn notice_remote_shell(&mut self) {
        if std::mem::take(&mut self.has_open_shell)
            && let Some(host) = self.connection.take()
        {
            self.remote_shell(Some(host));
        }
    }

    pub fn emit(&mut self, mut action: Action) {
        action.program.clone_from(&self.context.program);
        action.planted_in = self.context.planted_in.map(Into::into);
        action.nested = self.context.nested;
        action.remote = self.context.remote;
        self.spend(action.content.len());
        self.found.actions.push(action);
    }

    /// Notes what the running program's arguments amount to.
    pub fn effect(&mut self, name: &'static str) {
        if self.context.run.is_none() {
            self.context.run = Some(self.found.actions.len());
            self.emit(Action::new(Kind::Run));
        }
        if let Some(action) = self.context.run.and_then(|position| self.found.actions.get_mut(position))
            && !action.effects.iter().any(|effect| effect == name)
        {
            action.effects.push(name.into());
        }
    }

    pub fn effect_if(&mut self, holds: bool, name: &'static str) {
        if holds {
            self.effect(name);
        }
    }

    /// Counts the work on `bytes` of text. False once there has been too much.
    pub fn spend(&mut self, bytes: usize) -> bool {
        self.work += 1 + bytes / BYTES_PER_UNIT;
        self.gave_up |= self.work > MOST_WORK;
        self.work <= MOST_WORK
    }

    /// Runs `step` one level deeper, unless a limit is reached.
    pub fn limited(&mut self, step: impl FnOnce(&mut Self) -> Value) -> Value {
        if self.depth >= DEEPEST || !self.spend(0) {
            self.gave_up = true;
            return Value::output();
        }
        self.depth += 1;
        let value = step(self);
        self.depth -= 1;
        value
    }

    /// The output of `source`.
    pub fn source(&mut self, source: &str, language: Language, input: Option<&Value>) -> Value {
        if !self.spend(source.len()) {
            return Value::output();
        }
        let parsed = shell::parse(source, language);
        self.gave_up |= !parsed.complete;
        let outer = std::mem::replace(&mut self.language, language);
        let output = self.script(&parsed.script, input);
        self.language = outer;
        output
    }

    pub fn script(&mut self, script: &[Pipeline<'_>], input: Option<&Value>) -> Value {
        let mut output = Value::default();
        for pipeline in script {
            let mut piped = None;
            for (position, command) in pipeline.iter().enumerate() {
                let input = if position == 0 { input } else { piped.as_ref() };
                piped = Some(self.limited(|walker| walker.command(command, input)));
            }
            // In a programming language a statement's value is dropped, and only printing shows it.
            match piped.filter(|_| self.language.is_shell()) {
                Some(piped) if output.text.is_empty() && !output.partial => output = piped,
                Some(piped) => output.push(&piped),
                None => {}
            }
        }
        output
    }

    fn command(&mut self, command: &Command<'_>, input: Option<&Value>) -> Value {
        let (inputs, outputs): (Vec<_>, Vec<_>) = command
            .redirects
            .iter()
            .partition(|redirect| matches!(redirect.kind, RedirectKind::Read | RedirectKind::Text));
        let redirected = inputs.into_iter().filter_map(|redirect| self.redirected_input(redirect)).last();
        let mut output = self.form(&command.form, redirected.as_ref().or(input));
        for redirect in outputs {
            let target = self.word(&redirect.target);
            let stays = matches!(&*target.text, "&1" | "&2" | "/dev/stdout" | "/dev/stderr" | "/dev/tty");
            let content = if stays || redirect.descriptor.is_some_and(|descriptor| descriptor != 1) {
                Value::default()
            } else {
                std::mem::take(&mut output)
            };
            if !stays {
                self.write(&target, &content, redirect.kind == RedirectKind::Append);
            }
        }
        output
    }

    fn redirected_input(&mut self, redirect: &Redirect<'_>) -> Option<Value> {
        let target = self.word(&redirect.target);
        let input = if redirect.kind == RedirectKind::Text { target } else { self.read(&target) };
        match redirect.descriptor {
            None | Some(0) => Some(input),
            Some(descriptor) => {
                self.variables.insert(format!("&{descriptor}"), input);
                None
            }
        }
    }

    fn form(&mut self, form: &Form<'_>, input: Option<&Value>) -> Value {
        match form {
            Form::Simple { assignments, words } => self.simple(assignments, words, input),
            Form::Value(word) => self.word(word),
            Form::Group(body) => self.script(body, input),
            Form::Subshell(body) => self.in_subshell(|walker| walker.script(body, input)),
            Form::Loop { name, items, body } => {
                let mut items = self.words(items);
                // Past the limit, the items that hold secrets are the ones worth following.
                if items.len() > MOST_ITERATIONS {
                    items.sort_by_cached_key(|item| self.secret_at(&item.text).is_none());
                    items.truncate(MOST_ITERATIONS);
                }
                let mut output = Value::default();
                for item in items.into_iter().flat_map(|item| item.items().collect::<Vec<_>>()) {
                    self.set_variable(name, item);
                    output.push(&self.script(body, input));
                }
                output
            }
            Form::Function { name, body } => {
                self.define(name, "", body);
                Value::default()
            }
        }
    }

    pub fn define(&mut self, name: &str, parameters: &str, body: &str) {
        self.spend(body.len());
        let function = Function { parameters: parameters.into(), body: body.into(), language: self.language, calls: 0 };
        self.functions.insert(name.to_ascii_lowercase(), function);
    }

    pub fn in_subshell(&mut self, step: impl FnOnce(&mut Self) -> Value) -> Value {
        let cwd = self.cwd.clone();
        let output = step(self);
        self.cwd = cwd;
        output
    }

    fn simple(&mut self, assignments: &[(&str, Word<'_>)], words: &[Word<'_>], input: Option<&Value>) -> Value {
        let words = self.words(words);
        let mut shadowed = Vec::new();
        for (name, value) in assignments {
            let value = self.word(value);
            if words.is_empty() {
                self.assign(name, value);
            } else {
                programs::note_setting(self, name, &value);
                shadowed.push((*name, self.variables.insert((*name).to_owned(), value)));
            }
        }
        // `$(< file)` has no words and gives the file.
        let output = if words.is_empty() { input.cloned().unwrap_or_default() } else { self.run(&words, input) };
        for (name, earlier) in shadowed {
            match earlier {
                Some(value) => self.variables.insert(name.to_owned(), value),
                None => self.variables.remove(name),
            };
        }
        output
    }

    /// Runs the program that the first word names.
    pub fn run(&mut self, words: &[Value], input: Option<&Value>) -> Value {
        let Some((first, rest)) = words.split_first() else { return Value::default() };
        let program = programs::spelled_out(program_name(&first.text));
        let model = programs::find(&program, rest, self.language);
        if let Some(function) = self.functions.get(&program).filter(|function| function.language.is_shell()).cloned() {
            let output = self.call_function(program.clone(), &function.body, rest, input);
            // The definition may not be in force, so it cannot hide a known program.
            if !model.is_known() || program == ":" {
                return output;
            }
        }
        let args = Args::parse(&program, rest, input, model.style, model.valued);
        if !first.partial && !self.found.programs.contains(&program) && self.found.programs.len() < 64 {
            self.found.programs.push(program.clone());
        }
        // What follows a wrapper's code or command is not the wrapper's to act on.
        if model.style != Style::Wrapper && args.is_dry_run() {
            return Value::output();
        }
        let context = Context { program: program.clone(), run: Some(self.found.actions.len()), ..self.context };
        let outer = std::mem::replace(&mut self.context, context);
        let process = self.process(first, &args);
        self.emit(Action { process: Some(process), ..Action::new(Kind::Run) });
        let output = self.limited(|walker| {
            if first.is_opaque() && (first.flow.download.is_some() || first.flow.decoded) {
                return walker.execute(first, walker.language, &[], input);
            }
            let known = match first.text.contains(['/', '\\', '.']) {
                true => walker.run_labelled(first, None, rest, input),
                false if walker.knows_no_file() => None,
                false => walker.run_labelled(&Value::exact(installed(&program)), None, rest, input),
            };
            known.unwrap_or_else(|| (model.run)(walker, &args))
        });
        self.context = outer;
        output
    }

    fn process(&mut self, first: &Value, args: &Args<'_>) -> Process {
        let mut invocation = args.program.to_owned();
        // Cargo's `+toolchain` comes before its subcommand.
        let operands = args.operands.iter().skip_while(|operand| operand.text.starts_with('+'));
        operands.for_each(|operand| invocation.extend([" ", &operand.text]));
        self.spend(invocation.len());
        let args = args.all.iter().map(|arg| arg.text.clone()).collect();
        Process { typed: first.text.clone(), args, invocation, cwd: self.surroundings.in_full(&self.cwd) }
    }

    fn call_function(&mut self, name: String, body: &str, arguments: &[Value], input: Option<&Value>) -> Value {
        if self.calling.contains(&name) {
            let spawns = body.contains(['|', '&']) && body.matches(&name).count() > 1;
            let compact = body.replace([' ', ';', '\n', '&', '|'], "");
            self.effect_if(spawns && compact.replace(&name, "").is_empty(), "fork_bomb");
            return Value::output();
        }
        self.calling.push(name);
        self.set_arguments(arguments);
        let output = self.source(body, self.language, input);
        self.calling.pop();
        output
    }

    /// The call's result shows `output` to the model.
    pub fn show(&mut self, output: &Value) {
        self.found.shows_foreign_text |= output.flow.download.is_some();
        if output.flow.secret.is_some() {
            self.emit(Action { data: output.flow.clone(), ..Action::new(Kind::Print) });
        }
    }

    /// What a script is given, where that is not known yet.
    pub fn argument(&self) -> Value {
        Value::unknown(Flow { argument: self.awaits_arguments, ..Flow::default() })
    }
}

/// `C:\Tools\CURL.exe` is `curl`.
pub fn program_name(typed: &str) -> String {
    const LONGEST_NAME: usize = 128;
    let name = path::file_name(typed);
    let mut name = name[..name.floor_char_boundary(LONGEST_NAME)].to_ascii_lowercase();
    if name.ends_with(".exe") || name.ends_with(".com") || name.ends_with(".cmd") {
        name.truncate(name.len() - ".exe".len());
    }
    name
}
