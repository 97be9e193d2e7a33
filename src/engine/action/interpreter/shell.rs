//! Follows data through a script: pipes, redirects, loops and functions.

use std::sync::Arc;

use foldhash::HashMap;

use super::Interpreter;
use crate::engine::action::{Value, budget, programs};
use crate::parse::shell::{self, Command, Condition, Form, Language, Pipeline, Redirect, RedirectKind, Word};

/// About what the syntax tree takes for each step of the parser.
const BYTES_PER_PARSE_STEP: usize = 16;

/// The state of the simulated shell. Inline programs keep their variables and functions here too.
pub struct ShellState {
    pub cwd: String,
    pub language: Language,
    pub variables: HashMap<String, Value>,
    pub functions: HashMap<String, Function>,
    /// What was opened for reading with `3<`, by its name `&3`.
    pub descriptors: HashMap<String, Value>,
    /// The outputs of substitutions whose text is unknown. `${_0}` in a value stands for the first.
    pub substitutions: Vec<Value>,
    /// The branch that this call checked out.
    pub git_branch: Option<Value>,
    /// The remote hosts, containers and databases in which the present command runs.
    pub places: Vec<String>,
    /// The variables, as `$NAME`, that were used without being set.
    pub unset: Vec<String>,
    /// The script stops at an unset variable, tests for one, or has loaded some from a file.
    pub checks_variables: bool,
    /// The script stops at the first command that fails.
    pub stops_on_error: bool,
    /// The last `cd` may have failed without stopping the script.
    pub has_unchecked_cd: bool,
    /// The last command was a `cd`.
    pub has_just_changed_folder: bool,
    /// The functions and files that are running.
    pub(super) calling: Vec<String>,
}

/// A function or an alias, as text.
#[derive(Clone)]
pub struct Function {
    pub parameters: Arc<str>,
    pub body: Arc<str>,
    pub language: Language,
    pub calls: usize,
}

impl ShellState {
    pub fn new(cwd: String) -> Self {
        Self {
            cwd,
            language: Language::Posix,
            variables: HashMap::default(),
            functions: HashMap::default(),
            descriptors: HashMap::default(),
            substitutions: Vec::new(),
            git_branch: None,
            places: Vec::new(),
            unset: Vec::new(),
            checks_variables: false,
            stops_on_error: false,
            has_unchecked_cd: false,
            has_just_changed_folder: false,
            calling: Vec::new(),
        }
    }
}

impl Interpreter<'_> {
    /// The output of `source`.
    pub fn source(&mut self, source: &str, language: Language, input: Option<&Value>) -> Value {
        if !budget::charge(source.len()) {
            return Value::output();
        }
        let parsed = shell::parse(source, language);
        if !parsed.complete {
            budget::cut();
        }
        if !budget::charge(parsed.steps * BYTES_PER_PARSE_STEP) {
            return Value::output();
        }
        let outer = std::mem::replace(&mut self.shell.language, language);
        let output = self.script(&parsed.script, input);
        self.shell.language = outer;
        output
    }

    /// The output of a list of pipelines.
    pub fn script(&mut self, script: &[Pipeline<'_>], input: Option<&Value>) -> Value {
        let mut output = Value::default();
        // Only the last chain of `&&` shows in the exit status, and so is sure to have run if the call succeeds.
        let condition = |pipeline: &Pipeline<'_>| pipeline.first().map_or(Condition::Always, |first| first.condition);
        let last_chain = script.iter().rposition(|pipeline| condition(pipeline) != Condition::IfLastSucceeded);
        for (position, pipeline) in budget::metered(script.iter().enumerate()) {
            let is_sure = condition(pipeline) == Condition::Always || Some(position) > last_chain;
            if std::mem::take(&mut self.shell.has_just_changed_folder) {
                self.shell.has_unchecked_cd = condition(pipeline) == Condition::Always && !self.shell.stops_on_error;
            }
            let was_conditional = self.context.is_conditional;
            self.context.is_conditional |= !is_sure;
            let piped = if position + 1 == script.len() {
                self.pipeline(pipeline, input)
            } else {
                budget::leaving_some(|| self.pipeline(pipeline, input))
            };
            self.context.is_conditional = was_conditional;
            // In a programming language a statement's value is dropped, and only printing shows it.
            match piped.filter(|_| self.shell.language.is_shell()) {
                Some(piped) if output.text.is_empty() && !output.partial => output = piped,
                Some(piped) => output.push(&piped),
                None => {}
            }
        }
        output
    }

    fn pipeline(&mut self, pipeline: &Pipeline<'_>, input: Option<&Value>) -> Option<Value> {
        let mut piped = None;
        for (position, command) in pipeline.iter().enumerate() {
            let input = if position == 0 { input } else { piped.as_ref() };
            piped = Some(self.limited(|interpreter| interpreter.command(command, input)));
        }
        piped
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
            let mut content = if stays || redirect.descriptor.is_some_and(|descriptor| descriptor != 1) {
                Value::default()
            } else {
                std::mem::take(&mut output)
            };
            if !stays {
                // The shell empties the file before the command can read it.
                let is_own_input = || content.taint.file.as_deref() == Some(&self.resolve(&target.text));
                content.is_old_version |= matches!(self.shell.language, Language::Posix) && is_own_input();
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
                self.shell.descriptors.insert(format!("&{descriptor}"), input);
                None
            }
        }
    }

    fn form(&mut self, form: &Form<'_>, input: Option<&Value>) -> Value {
        match form {
            Form::Simple { assignments, words } => self.simple(assignments, words, input),
            Form::Value(word) => self.word(word),
            Form::Group(body) => self.script(body, input),
            Form::Subshell(body) => self.in_subshell(|interpreter| interpreter.script(body, input)),
            Form::Loop { name, items, body } => {
                let items = self.words(items);
                let mut output = Value::default();
                for item in items.iter().flat_map(Value::items) {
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

    /// Defines a function in the present language.
    pub fn define(&mut self, name: &str, parameters: &str, body: &str) {
        if !budget::charge(parameters.len() + body.len()) {
            return;
        }
        let function =
            Function { parameters: parameters.into(), body: body.into(), language: self.shell.language, calls: 0 };
        self.shell.functions.insert(name.to_ascii_lowercase(), function);
    }

    /// Runs `step`, and then returns to the present folder.
    pub fn in_subshell(&mut self, step: impl FnOnce(&mut Self) -> Value) -> Value {
        let cwd = self.shell.cwd.clone();
        let had_unchecked_cd = self.shell.has_unchecked_cd;
        let output = step(self);
        (self.shell.cwd, self.shell.has_unchecked_cd) = (cwd, had_unchecked_cd);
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
                shadowed.push((*name, self.shell.variables.insert((*name).to_owned(), value)));
            }
        }
        // `$(< file)` has no words and gives the file.
        let output = if words.is_empty() { input.cloned().unwrap_or_default() } else { self.run(&words, input) };
        for (name, earlier) in shadowed {
            match earlier {
                Some(value) => self.shell.variables.insert(name.to_owned(), value),
                None => self.shell.variables.remove(name),
            };
        }
        output
    }

    pub(super) fn call_function(
        &mut self,
        name: String,
        body: &str,
        arguments: &[Value],
        input: Option<&Value>,
    ) -> Value {
        // A function that calls itself does something new only with other arguments that are known.
        let known_arguments = arguments.iter().filter(|argument| !argument.partial);
        let call = format!("{name}\0{}", Value::joined(known_arguments, "\0").text);
        if self.shell.calling.contains(&call) {
            let spawns = body.contains(['|', '&']) && body.matches(&name).count() > 1;
            let compact = body.replace([' ', ';', '\n', '&', '|'], "");
            self.effect_if(spawns && compact.replace(&name, "").is_empty(), "fork_bomb");
            return Value::output();
        }
        self.shell.calling.push(call);
        self.set_arguments(arguments);
        let output = self.source(body, self.shell.language, input);
        self.shell.calling.pop();
        output
    }
}
