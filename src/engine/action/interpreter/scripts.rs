//! Data that is run as code: inline programs, downloads, and scripts that the agent wrote.

use std::sync::{Arc, LazyLock};

use super::{Extent, Interpreter, program_name};
use crate::engine::action::{Action, Kind, Location, Taint, TaintChange, Value, file_name, programs};
use crate::parse::shell::Language;
use crate::util::multi_literal::MultiLiteral;

impl Interpreter<'_> {
    /// Runs `code` in a shell or interpreter of its own.
    pub fn execute(&mut self, code: &Value, language: Language, arguments: &[Value], input: Option<&Value>) -> Value {
        self.in_subshell(|interpreter| interpreter.evaluate(code, language, arguments, input))
    }

    /// Runs `code` in the present shell.
    pub fn evaluate(&mut self, code: &Value, language: Language, arguments: &[Value], input: Option<&Value>) -> Value {
        let taint = &code.taint;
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
        let path = self.resolve(&file.text);
        let code = self.files.piped_output(&file.text).or_else(|| self.content_of(&path, Extent::File));
        let Some(code) = code.filter(is_runnable) else {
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
            self.found.changes.push(TaintChange::new(location, Taint::default()));
        }
        self.execute(&code, language, arguments, input)
    }

    /// Repeats what a remembered script does, with what is known by now of its arguments and of the files it sends.
    fn replay(&mut self, actions: &[Action], script: &Taint, arguments: &[Value], input: Option<&Value>) {
        for mut action in actions.iter().cloned() {
            if action.data.argument {
                for argument in arguments {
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
            if self.budget.spend(0) {
                self.found.actions.push(action);
            }
        }
    }

    /// Works out what each script that the call wrote would do, because its text is not kept.
    pub fn summarise_scripts(&mut self) {
        for position in 0..self.found.changes.len() {
            let change = &mut self.found.changes[position];
            let Some(text) = change.text.take() else { continue };
            let path = change.location.key().to_owned();
            if self.found.changes[position + 1..].iter().any(|later| later.location.key() == path) {
                continue;
            }
            for (name, commands) in named_scripts(&path, &text) {
                let taint = Taint { script: self.summarise(&commands, Language::Posix, &[]), ..Taint::default() };
                self.found.changes.push(TaintChange::new(Location::named_script(&path, &name), taint));
            }
            let language = language_of(&path, &text).filter(|language| language.is_shell() || reaches_out(&text));
            if let Some(language) = language {
                let earlier = self.found.changes[position].taint.script.clone().unwrap_or_default();
                self.found.changes[position].taint.script = self.summarise(&text, language, &earlier);
            }
        }
    }

    /// The actions of a script, followed by those that it had `earlier`.
    fn summarise(&mut self, text: &str, language: Language, earlier: &[Action]) -> Option<Arc<[Action]>> {
        const MAX_SCRIPT_BYTES: usize = 256 << 10;
        if text.len() > MAX_SCRIPT_BYTES || !self.budget.spend(text.len()) {
            return Some([Action::new(Kind::NotAnalysed)].into());
        }
        let mut interpreter = Interpreter::new(self.paths, self.knowledge, self.history, self.shell.cwd.clone());
        (interpreter.awaits_arguments, interpreter.budget.units) = (true, self.budget.units);
        let input = interpreter.argument();
        let output = interpreter.execute(&Value::exact(text), language, &[], Some(&input));
        interpreter.show(&output);
        self.budget.units = interpreter.budget.units;
        let actions: Arc<[Action]> = interpreter.finish().actions.into_iter().chain(earlier.iter().cloned()).collect();
        (!actions.is_empty()).then_some(actions)
    }

    /// Runs a script of `package.json`, or a target of a makefile.
    pub fn run_named_script(&mut self, file: &str, name: &str) {
        let path = self.resolve(file);
        let text = self.content_of(&path, Extent::File).filter(|content| !content.partial).unwrap_or_default().text;
        let written_now = named_scripts(&path, &text).into_iter().find(|(known, _)| known == name);
        let remembered = || self.history.taint_at(&Location::named_script(&path, name)).map(Value::unknown);
        if let Some(code) = written_now.map(|(_, commands)| Value::exact(commands)).or_else(remembered) {
            self.execute(&code, Language::Posix, &[], None);
        }
    }
}

/// Whether enough is known of a file's content to say what running it does.
fn is_runnable(code: &Value) -> bool {
    !code.partial || code.taint.is_tainted()
}

/// A program without any of these marks cannot reach the network, a shell or the home folder, and is not read.
fn reaches_out(program: &str) -> bool {
    static MARKS: LazyLock<MultiLiteral<&str>> = LazyLock::new(|| {
        let marks = "requests. urllib httpx http.client fetch( axios https. socket( net.connect net.Socket Socket. \
            smtplib subprocess child_process system( popen rmtree homedir expanduser home() Net::HTTP LWP curl_";
        MultiLiteral::new(marks.split(' ').map(|mark| (mark.to_owned(), mark)))
    });
    let mut has_mark = program.contains("~/");
    MARKS.find(program, |at, mark| has_mark |= program[at..].starts_with(mark));
    has_mark
}

fn language_of(path: &str, text: &str) -> Option<Language> {
    if let Some(line) = text.strip_prefix("#!").and_then(|rest| rest.lines().next()) {
        return line.split_whitespace().find_map(|word| programs::language(&program_name(word)));
    }
    match file_name(path).rsplit_once('.').map_or("", |(_, extension)| extension) {
        "" | "sh" | "bash" | "zsh" | "command" | "txt" | "tmp" => Some(Language::Posix),
        "ps1" | "psm1" => Some(Language::PowerShell),
        "bat" | "cmd" => Some(Language::Cmd),
        "py" => Some(Language::Python),
        "js" | "mjs" | "cjs" | "ts" => Some(Language::JavaScript),
        "rb" | "pl" | "php" => Some(Language::Scripting),
        _ => None,
    }
}

/// The commands in a file of named scripts. A makefile's first target also has the empty name.
fn named_scripts(path: &str, text: &str) -> Vec<(String, String)> {
    const MAX_SCRIPTS: usize = 64;
    let mut scripts: Vec<(String, String)> = Vec::new();
    match file_name(path) {
        "package.json" => {
            let strings = super::persistence::quoted_strings(text);
            let entries = strings.windows(2).filter(|pair| pair[0].1 == ':' && pair[1].0.contains(' '));
            scripts.extend(entries.map(|pair| (pair[0].0.clone(), pair[1].0.clone())));
        }
        "Makefile" => {
            for line in text.lines() {
                match (line.strip_prefix('\t'), line.split_once(':'), scripts.last_mut()) {
                    (Some(recipe), _, Some((_, commands))) => {
                        commands.extend([&recipe.trim_start_matches(['@', '-']).replace("$$", "$"), "\n"]);
                    }
                    (None, Some((target, _)), _) if !target.starts_with(['.', '#']) && !line.contains('=') => {
                        scripts.push((target.trim().to_owned(), String::new()));
                    }
                    _ => {}
                }
            }
            scripts.splice(0..0, scripts.first().map(|(_, commands)| (String::new(), commands.clone())));
        }
        _ => {}
    }
    scripts.truncate(MAX_SCRIPTS);
    scripts
}
