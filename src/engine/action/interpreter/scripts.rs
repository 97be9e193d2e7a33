//! Data that is run as code: inline programs, downloads, and scripts that the agent wrote.

use super::script_files::language_of;
use super::{Extent, Interpreter};
use crate::engine::action::{Action, Kind, Location, Taint, TaintChange, Value, budget};
use crate::parse::shell::Language;

impl Interpreter<'_> {
    /// Runs `code` in a shell or interpreter of its own.
    pub fn execute(&mut self, code: &Value, language: Language, arguments: &[Value], input: Option<&Value>) -> Value {
        self.in_subshell(|interpreter| interpreter.evaluate(code, language, arguments, input))
    }

    /// Runs `code` in the present shell.
    pub fn evaluate(&mut self, code: &Value, language: Language, arguments: &[Value], input: Option<&Value>) -> Value {
        let taint = &code.taint;
        self.found.runs_file_text |= taint.file.is_some();
        let host = taint.download.as_deref().filter(|_| code.is_opaque()).cloned();
        if taint.socket && host.is_some() {
            self.remote_shell(host);
        } else if host.is_some() || taint.decoded {
            let data = Taint { script: None, secret: None, ..taint.clone() };
            let path = taint.file.as_deref().map(str::to_owned);
            let effects = host.iter().filter(|host| host.unencrypted).map(|_| "unencrypted".into()).collect();
            self.emit(Action { host, path, data, effects, ..Action::new(Kind::Execute) });
        }
        self.network.has_open_shell |=
            language != Language::Posix && code.is_opaque() && self.network.connection.is_some();
        let was_nested = std::mem::replace(&mut self.context.nested, true);
        if let Some(actions) = &taint.script {
            self.replay(actions, taint, arguments, input);
        }
        self.set_arguments(arguments);
        let output = match language.is_shell() {
            _ if code.is_opaque() && !code.text.trim().contains(' ') => Value::output(),
            false if language == Language::Sql => {
                self.judge_statements(&code.text, &[]);
                Value::output()
            }
            true => self.source(&code.text, language, input),
            false => self.program_text(&code.text, language, input),
        };
        self.context.nested = was_nested;
        output
    }

    /// Runs a file, if anything is known of it. Without a `language`, its name or first line gives one.
    pub fn run_known_file(
        &mut self,
        file: &Value,
        language: Option<Language>,
        arguments: &[Value],
        input: Option<&Value>,
    ) -> Option<Value> {
        let mut paths = self.readings(&file.text);
        let known = paths.iter().enumerate().find_map(|(position, path)| {
            let code = self.files.piped_output(&file.text).or_else(|| self.content_of(path, Extent::File));
            Some((position, code.filter(is_runnable)?))
        });
        let path = paths.swap_remove(known.as_ref().map_or(0, |(position, _)| *position));
        let Some((_, code)) = known else {
            // By the time that this script is run, the file may have been written.
            if self.awaits_arguments && !file.partial {
                self.emit(Action { path: Some(path), ..Action::new(Kind::Run) });
            }
            return None;
        };
        Some(self.run_content(Location::file(path), code, language, arguments, input))
    }

    /// Runs a program that the session put into a `bin` folder, if it did.
    pub(super) fn run_installed(&mut self, program: &str, arguments: &[Value], input: Option<&Value>) -> Option<Value> {
        let location = Location::installed(program);
        let code = self.content_at(&location).filter(is_runnable)?;
        Some(self.run_content(location, code, None, arguments, input))
    }

    fn run_content(
        &mut self,
        location: Location<'static>,
        mut code: Value,
        language: Option<Language>,
        arguments: &[Value],
        input: Option<&Value>,
    ) -> Value {
        let language = language.or_else(|| language_of(location.key(), &code.text)).unwrap_or(Language::Posix);
        code.taint.file = Some(location.key().into());
        if code.taint.download.is_some() && !location.key().starts_with("/dev/") {
            // A download is reported only the first time that it runs.
            self.push_change(TaintChange::new(location.clone(), Taint::default()));
        }
        // Include the content in the key, so that a script which rewrites itself and runs again is analysed again.
        let version = Location::file(format!("{}#{}", location.key(), blake3::hash(code.text.as_bytes())));
        self.once(version, |interpreter| interpreter.execute(&code, language, arguments, input))
    }

    /// Runs `step` for a file or task, unless that is running already. One that calls itself does nothing new.
    pub(super) fn once(&mut self, location: Location<'_>, step: impl FnOnce(&mut Self) -> Value) -> Value {
        if self.shell.calling.iter().any(|running| running == location.key()) {
            return Value::output();
        }
        self.shell.calling.push(location.key().to_owned());
        let output = self.limited(step);
        self.shell.calling.pop();
        output
    }

    /// Repeats what a remembered script does, with what is known by now of its arguments and of the files it sends.
    fn replay(&mut self, actions: &[Action], script: &Taint, arguments: &[Value], input: Option<&Value>) {
        for mut action in actions.iter().take_while(|_| budget::charge(budget::STEP)).cloned() {
            let is_set = |name: &str| self.shell.variables.contains_key(name);
            if action.effects.iter().any(|effect| effect == "empty_variable") && action.content.split(' ').any(is_set) {
                continue;
            }
            if action.data.argument {
                for argument in budget::metered(arguments) {
                    action.data.join(&argument.taint);
                    match argument.text.contains("://") {
                        true => action.host = self.host(&argument.text),
                        false => action.data.join(&self.read(argument).taint),
                    }
                }
                action.data.join(&input.map(|input| input.taint.clone()).unwrap_or_default());
            }
            if let Some(staged) = action.data.file.as_ref().and_then(|file| self.content_of(file, Extent::Tree)) {
                action.data.join(&Taint { script: None, download: None, ..staged.taint });
            }
            if let (Kind::Write, Some(path)) = (action.kind, &action.path) {
                self.set_taint(path.clone(), action.data.clone(), None, false);
            }
            if let (Kind::Run, Some(path)) = (action.kind, &action.path) {
                self.limited(|interpreter| {
                    interpreter.run_known_file(&Value::exact(path), None, arguments, input).unwrap_or_default()
                });
            }
            action.script = script.sources.first().copied();
            action.planted_in = action.planted_in.or(self.context.planted_in.map(|class| class.to_owned().into()));
            if let Some(impact) = &mut action.impact {
                self.add_places(impact);
            }
            action.remote |= self.context.remote;
            self.push_action(action);
        }
    }
}

/// Whether enough is known of a file's content to say what running it does.
fn is_runnable(code: &Value) -> bool {
    !code.partial || code.taint.is_tainted()
}
