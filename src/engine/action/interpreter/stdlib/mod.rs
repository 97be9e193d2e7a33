//! What the library calls of Python, JavaScript, Ruby, Perl, PHP and .NET do.
//!
//! A name that the code never set has the text `$name`, so a receiver's text tells which module it is.

mod files;
mod modules;
mod network;
mod process;
mod text;

use super::Interpreter;
use crate::engine::action::impact::words::place;
use crate::engine::action::{Kind, Taint, Value, budget, holds_any, is_one_of};
use crate::parse::shell::{Language, Word};

/// The state of a running inline program, apart from its variables.
#[derive(Default)]
pub struct ProgramState {
    input: Value,
    /// The taint of all that it has printed.
    printed: Option<Value>,
    /// It has evaluated code of unknown origin.
    has_evaluated: bool,
    /// The module that `from … import *` named.
    wildcard_import: Option<Value>,
    /// The words of a command that is being built, as Rust's `Command` does it.
    command: Vec<Value>,
    /// What the last `return` gave.
    pub returned: Option<Value>,
    /// What the call that is being made passes to its callbacks.
    pub callback_argument: Option<Value>,
}

/// One call of a function or method.
struct Call<'c> {
    /// In lower case, like `module`.
    name: &'c str,
    /// The receiver's text, where that is a name.
    module: &'c str,
    receiver: &'c Value,
    arguments: &'c [Value],
}

impl Call<'_> {
    fn argument(&self, position: usize) -> Value {
        self.arguments.get(position).cloned().unwrap_or_default()
    }

    fn rest(&self) -> Value {
        Value::joined(self.arguments.iter().skip(1), " ")
    }

    /// The path of `Path(…).read_text()` or of `read(…)`.
    fn path(&self) -> Value {
        if self.module.is_empty() && !self.receiver.text.is_empty() { self.receiver.clone() } else { self.argument(0) }
    }

    fn everything(&self) -> Taint {
        let mut taint = self.receiver.taint.clone();
        self.arguments.iter().for_each(|argument| taint.join(&argument.taint));
        taint
    }

    /// The value of `name=…` among the arguments.
    fn field(&self, names: &str) -> Option<Value> {
        self.arguments.iter().flat_map(Value::items).find_map(|item| {
            item.text.split_once('=').filter(|(name, _)| is_one_of(name, names)).map(|(_, value)| Value::exact(value))
        })
    }
}

impl Interpreter<'_> {
    /// The output of a program in a language that is not a shell.
    pub fn program_text(&mut self, text: &str, language: Language, input: Option<&Value>) -> Value {
        let (first_action, outer_places) = (self.found.actions.len(), self.shell.places.len());
        self.program.input = input.cloned().unwrap_or_default();
        self.source(text, language, None);
        self.call_entry_points();
        self.run_built_command();
        self.shell.places.truncate(outer_places);
        let forks_forever =
            text.len() < 80 && holds_any(&text.replace([' ', '\n'], ""), "forkwhile :os.fork() loop{fork");
        self.effect_if(forks_forever && holds_any(text, "while loop"), "fork_bomb");
        // Callbacks hide how a response reaches `eval`, so it is enough that the program has both.
        if std::mem::take(&mut self.program.has_evaluated) {
            let mut fetches = self.found.actions[first_action..].iter().filter(|action| action.kind == Kind::Fetch);
            if let Some(host) = fetches.find(|fetch| fetch.leaves_machine()).and_then(|fetch| fetch.host.clone()) {
                let code = Value::unknown(Taint { download: Some(host.into()), ..Taint::default() });
                self.execute(&code, language, &[], None);
            }
        }
        Value::unknown(self.program.printed.take().unwrap_or_else(Value::output).taint)
    }

    /// Calls the functions that a test runner or a framework would, which the program itself never names.
    fn call_entry_points(&mut self) {
        let is_entry_point =
            |name: &str| name == "main" || ["test", "setup", "teardown"].iter().any(|start| name.starts_with(start));
        let functions =
            self.shell.functions.iter().filter(|(name, function)| function.calls == 0 && is_entry_point(name));
        let mut names: Vec<String> = budget::metered(functions).map(|(name, _)| name.clone()).collect();
        names.sort_unstable();
        for name in names {
            self.call_own(&name, &[]);
        }
    }

    /// A name that the program never set.
    pub fn global(&self, name: &str) -> Value {
        match name {
            "ENV" | "environ" | "_ENV" => Value { text: "$environ".into(), ..Value::environment() },
            "stdin" | "STDIN" => self.program.input.clone(),
            "argv" | "ARGV" => {
                let own_names = match self.shell.language {
                    Language::Python => "python\0",
                    Language::JavaScript => "node\0script\0",
                    _ => "",
                };
                let arguments = self.shell.variables.get("@").cloned().unwrap_or_else(|| self.argument());
                arguments.with_text([own_names, &arguments.text].concat())
            }
            _ => Value::placeholder(format!("${name}"), Taint::default()),
        }
    }

    /// The value of `receiver.name(arguments)`.
    pub fn call(&mut self, receiver: &Word<'_>, name: &str, arguments: &[Word<'_>]) -> Value {
        let alias = receiver.is_empty().then(|| self.resolve_alias(name)).flatten();
        let (receiver, name) = match &alias {
            Some((module, member)) => (module.clone(), member.as_str()),
            None => (self.word(receiver), name),
        };
        let mut given = receiver.clone();
        let mut values = Vec::with_capacity(arguments.len());
        for argument in arguments {
            if self.shell.language == Language::JavaScript {
                self.program.callback_argument = Some(given.clone());
            }
            values.push(self.word(argument));
            if let ("readFile", [file]) = (name, &values[..]) {
                given = self.read(file);
            }
        }
        let arguments = values;
        let is_name = receiver.is_opaque() && !receiver.text.contains('/');
        let module = if is_name {
            receiver.text[1..receiver.text.floor_char_boundary(96)].to_ascii_lowercase()
        } else {
            String::new()
        };
        let call =
            Call { name: &name.to_ascii_lowercase(), module: &module, receiver: &receiver, arguments: &arguments };
        if let Some(returned) = self.call_own(call.name, &arguments) {
            return returned;
        }
        if module == "environ"
            && (is_one_of(call.name, "get fetch")
                || name.contains(char::is_uppercase) && arguments.is_empty() && !name.starts_with("to"))
        {
            let variable = if arguments.is_empty() { name } else { &arguments[0].text };
            return self.shell.variables.get(variable).cloned().unwrap_or_else(|| self.environment_variable(variable));
        }
        if !receiver.is_open_file {
            self.judge_call(&module, name, &arguments);
        }
        let known = (self.text_call(&call))
            .or_else(|| self.process_call(&call))
            .or_else(|| self.network_call(&call))
            .or_else(|| self.file_call(&call))
            .or_else(|| self.command_call(&call));
        known.unwrap_or_else(|| {
            self.note_connection(&call);
            let text = if receiver.partial || receiver.text.is_empty() {
                format!("${module}.{name}")
            } else {
                receiver.text.clone()
            };
            let mut taint = call.everything();
            // A client that is given one credential uses it, and does not hand it back.
            let makes_client =
                name.starts_with(char::is_uppercase) || holds_any(call.name, "client connect login auth");
            taint.secret.take_if(|secret| {
                secret.authenticates
                    || (secret.is_single() && makes_client && !holds_any(call.name, "param form blob content"))
            });
            Value { is_open_file: receiver.is_open_file, ..Value::placeholder(text, taint) }
        })
    }

    /// A connection string that a program passes on says where its statements go.
    fn note_connection(&mut self, call: &Call<'_>) {
        let items = call.arguments.iter().flat_map(Value::items);
        let is_connection =
            |item: &Value| item.text.contains("://") || holds_any(&item.text, "host= _URL _URI :memory:");
        let mut places: Vec<String> =
            items.filter(is_connection).filter_map(|item| place(&item.text.replace("host=", "db://"))).collect();
        if call.module.contains("sqlite") || places.iter().any(|place| place.contains(":memory:")) {
            places.push("//localhost".into());
        }
        self.shell.places.extend(budget::metered(places));
    }

    /// Calls a function that the program defines.
    pub fn call_own(&mut self, name: &str, arguments: &[Value]) -> Option<Value> {
        let is_common = is_one_of(name, "get post read write open run send connect close");
        let function = self.shell.functions.get_mut(name).filter(|function| !function.language.is_shell())?;
        function.calls += 1;
        // While it runs, a function is not called again: `def get` may well call `requests.get`.
        let function = self.shell.functions.remove(name)?;
        let names =
            function.parameters.trim_matches(['(', ')']).split(',').filter_map(|name| name.split([':', '=']).next());
        for (name, value) in
            names.map(|name| name.trim_matches([' ', '$'])).filter(|name| *name != "self").zip(arguments)
        {
            let given = value.text.strip_prefix(name).and_then(|rest| rest.strip_prefix('='));
            self.set_variable(name, value.with_text(given.unwrap_or(&value.text)));
        }
        self.limited(|interpreter| interpreter.source(&function.body, function.language, None));
        self.shell.functions.insert(name.to_owned(), function);
        let returned = self.program.returned.take().unwrap_or_default();
        // The call may also be a library's, on a receiver of unknown type.
        (!is_common).then_some(returned)
    }
}
