//! From words to values: variables, substitutions, `~`, braces and splitting.

use super::Interpreter;
use super::files::Pipe;
use crate::engine::action::value::{ITEM, UNKNOWN};
use crate::engine::action::{
    Location, Taint, TaintChange, Value, budget, credential_scope, holds_any, is_one_of, path, programs,
};
use crate::parse::shell::{Language, Part, Word};
use crate::redact::is_secret_name;

impl Interpreter<'_> {
    /// The arguments that `words` become.
    pub fn words(&mut self, words: &[Word<'_>]) -> Vec<Value> {
        let mut fields = Vec::with_capacity(words.len());
        for word in words {
            let value = self.word(word);
            if matches!(word[..], [Part::Bare(text)] if !text.bytes().any(|byte| matches!(byte, b'{' | b'~' | 0))) {
                fields.push(value);
                continue;
            }
            let splits = |part: &Part<'_>| {
                matches!(part, Part::Variable { splits: true, .. } | Part::Output { splits: true, .. })
            };
            let is_quoted = |part: &Part<'_>| matches!(part, Part::Quoted(text) if text.contains(' '));
            if word.iter().any(splits) && !word.iter().any(is_quoted) {
                let pieces = value.text.split([' ', '\n', '\t', ITEM]).filter(|piece| !piece.is_empty());
                fields.extend(budget::metered(pieces).map(|piece| value.with_text(piece)));
            } else if word.iter().any(|part| matches!(part, Part::Bare(text) if text.contains('{'))) {
                fields.extend(expand_braces(&value.text).into_iter().map(|text| value.with_text(text)));
            } else if self.shell.language == Language::Posix && value.text.contains(ITEM) {
                fields.extend(value.items());
            } else if self.shell.language == Language::PowerShell && value.text.contains("=") && self.is_splat(word) {
                fields.extend(value.items().flat_map(|entry| splatted(&entry)));
            } else {
                fields.push(value);
            }
        }
        fields
    }

    fn is_splat(&self, word: &Word<'_>) -> bool {
        matches!(word.first(), Some(Part::Quoted(text)) if text.starts_with('@'))
    }

    /// The value of one word, before it is split.
    pub fn word(&mut self, word: &[Part<'_>]) -> Value {
        let mut value = Value::default();
        for (position, part) in word.iter().enumerate() {
            match part {
                Part::Bare(text)
                    if position == 0 && text.starts_with('~') && self.shell.variables.contains_key("HOME") =>
                {
                    value = self.variable("HOME", &[]);
                    value.push_text(&text[1..]);
                }
                Part::Quoted(text) if word.len() == 1 && text == "~" && self.shell.language == Language::Posix => {
                    value.push_text("./~");
                }
                Part::Quoted(text)
                    if self.shell.language == Language::PowerShell && position == 0 && is_splat_name(text) =>
                {
                    value = self.variable(&text[1..], &[]);
                }
                Part::Bare(text) | Part::Block(text) => value.push_text(text),
                Part::Quoted(text) if !self.context.nested => value.push_text(text),
                Part::Quoted(text) => {
                    // An outer shell may have put a substitution between these quotes.
                    let numbers = text.split("${_").skip(1).filter_map(|rest| rest.split('}').next());
                    for outer in numbers.filter_map(|number| self.substitution(number)) {
                        value.taint.join(&outer.taint);
                    }
                    value.push_text(text);
                }
                _ => {
                    let expanded = self.limited(|interpreter| interpreter.expansion(part));
                    value.push(&expanded);
                }
            }
        }
        // A value that the session saw is as secret when it is typed out.
        if value.taint.secret.is_none()
            && let Some(taint) = self.known_secrets_in(&value.text).next()
        {
            value.taint.join(&taint);
        }
        value
    }

    fn expansion(&mut self, part: &Part<'_>) -> Value {
        match part {
            Part::Variable { name, fallback, .. } => self.variable(name, fallback),
            Part::Output { script, .. } => {
                let mut output = self.in_subshell(|interpreter| interpreter.script(script, None));
                output.text.truncate(output.text.trim_end_matches('\n').len());
                // A shell that is handed this text looks the placeholder up, and so finds the taint again.
                if output.text == UNKNOWN && (output.taint.is_tainted() || output.taint.file.is_some()) {
                    output.text = format!("${{_{}}}", self.shell.substitutions.len());
                    self.shell.substitutions.push(output.clone());
                }
                output
            }
            Part::OutputFile(script) => {
                let output = self.in_subshell(|interpreter| interpreter.script(script, None));
                self.files.open(Pipe::From(output))
            }
            Part::InputFile(commands) => self.files.open(Pipe::To((*commands).to_owned())),
            Part::List(items) => {
                let items: Vec<_> = items.iter().map(|item| self.word(item)).collect();
                Value::joined(&items, "\0")
            }
            Part::Field { name, value } => {
                let mut field = Value::exact(format!("{name}="));
                field.push(&self.word(value));
                if credential_scope::is_credential_field(name)
                    && !name.eq_ignore_ascii_case("key")
                    && !name.eq_ignore_ascii_case("token")
                {
                    field.taint.change_secret(|secret| secret.authenticates = true);
                }
                field
            }
            Part::Assignment { name, value } => {
                let value = self.word(value);
                self.assign(name, value);
                Value::default()
            }
            // `${NAME:?}` stops the script if the variable is empty.
            Part::Call { receiver, name: ":?", .. } => {
                self.shell.checks_variables = true;
                self.word(receiver)
            }
            Part::Call { receiver, name, arguments } if self.shell.language == Language::Posix => {
                let (value, pattern) = (self.word(receiver), arguments.first().map(|pattern| self.word(pattern)));
                edited(&value, name, &pattern.unwrap_or_default().text)
            }
            Part::Return(value) => {
                self.program.returned = Some(self.word(value));
                Value::default()
            }
            Part::Import { name, module, member } => {
                self.import(name, module, *member);
                Value::default()
            }
            Part::CallbackArgument => self.program.callback_argument.clone().unwrap_or_else(Value::output),
            Part::Function { name, parameters, body } => {
                self.define(name, parameters, body);
                Value::default()
            }
            Part::Call { receiver, name, arguments } => self.call(receiver, name, arguments),
            Part::Quoted(_) | Part::Bare(_) | Part::Block(_) => self.word(std::slice::from_ref(part)),
        }
    }

    /// The substitution that `${_NUMBER}` stands for.
    fn substitution(&self, number: &str) -> Option<&Value> {
        self.shell.substitutions.get(number.parse::<usize>().ok()?)
    }

    /// The value of a variable, or of `fallback` if it is not known to be set.
    pub fn variable(&mut self, name: &str, fallback: &[Part<'_>]) -> Value {
        let key = self.variable_key(name);
        if let Some(value) = self.shell.variables.get(&key).or_else(|| self.substitution(name.strip_prefix('_')?)) {
            return value.clone();
        }
        if !self.shell.language.is_shell() {
            // A function that is named, as a callback is, will be called.
            return self.call_own(name, &[]).unwrap_or_else(|| self.global(name));
        }
        if matches!(name, "@" | "*" | "args") || name.bytes().all(|byte| byte.is_ascii_digit()) {
            return self.argument();
        }
        let mut value = self.environment_variable(&key);
        if value.partial
            && fallback.is_empty()
            && budget::charge(self.shell.unset.len() * budget::ITEM)
            && !self.shell.unset.contains(&value.text)
        {
            // Longer names come first, so that `$AB` is not taken for `$A`.
            let position = self.shell.unset.partition_point(|known| known.len() >= value.text.len());
            self.shell.unset.insert(position, value.text.clone());
        }
        if value.partial && !fallback.is_empty() {
            value = Value { taint: value.taint, ..Value::default() };
            value.push(&self.word(fallback));
        }
        value
    }

    /// A variable that this call did not set.
    pub fn environment_variable(&self, name: &str) -> Value {
        let capitals = name.to_ascii_uppercase();
        let usual = self
            .knowledge
            .paths
            .usual_value(&capitals)
            .filter(|_| name == capitals || self.shell.language != Language::Posix);
        match (usual, capitals.as_str()) {
            (Some(usual), _) => return Value::exact(usual),
            (_, "PWD") => return Value::exact(&self.shell.cwd),
            (_, "USER" | "USERNAME" | "LOGNAME") => return Value::exact(self.paths.user()),
            _ => {}
        }
        let holds_secret = (name == capitals || name.contains('_')) && holds_secret(&capitals);
        let taint = self
            .history
            .taint_at(&Location::variable(name))
            .or_else(|| holds_secret.then(|| Taint::of_secret("variable", capitals)));
        Value::placeholder(format!("${name}"), taint.unwrap_or_default())
    }

    fn variable_key(&self, name: &str) -> String {
        match self.shell.language {
            Language::PowerShell | Language::Cmd => name.rsplit(':').next().unwrap_or(name).to_ascii_uppercase(),
            _ => name.to_owned(),
        }
    }

    pub fn set_variable(&mut self, name: &str, value: Value) {
        self.shell.variables.insert(self.variable_key(name), value);
    }

    /// Some clients keep one shell for a whole session, so a tainted variable outlives its call.
    pub fn assign(&mut self, name: &str, mut value: Value) {
        // PowerShell refuses to set `$HOME`, and goes on with the real one.
        if name.eq_ignore_ascii_case("null")
            || (self.shell.language == Language::PowerShell && name.eq_ignore_ascii_case("home"))
        {
            return;
        }
        let key = self.variable_key(name);
        if self.context.is_conditional {
            // The earlier value may still be there.
            let earlier = self.shell.variables.get(&key).map(|earlier| earlier.taint.clone());
            let earlier = earlier.or_else(|| self.history.taint_at(&Location::variable(&key))).unwrap_or_default();
            value.taint.join(&Taint { secret: earlier.secret, sources: earlier.sources, ..Taint::default() });
        }
        if self.shell.language.is_shell() {
            programs::note_setting(self, &key, &value);
            let location = Location::variable(&key);
            if !self.context.nested && (value.taint.secret.is_some() || self.history.taint_at(&location).is_some()) {
                self.push_change(TaintChange::new(location, value.taint.clone()));
            }
        }
        // `TOKEN=$(… .env)` takes one credential out of the file.
        if value.taint.secret.as_ref().is_some_and(|secret| secret.kind == "env_file") && is_secret_name(name) {
            value.taint.change_secret(|secret| secret.kind = "variable".into());
        }
        self.shell.variables.insert(key, value);
    }

    /// Sets `$1`, `$2` and so on, and `$@`.
    pub fn set_arguments(&mut self, arguments: &[Value]) {
        if arguments.is_empty() {
            return;
        }
        for (position, argument) in arguments.iter().enumerate() {
            self.shell.variables.insert((position + 1).to_string(), argument.clone());
        }
        for all in ["@", "*", "ARGS"] {
            self.shell.variables.insert(all.into(), Value::joined(arguments, "\0"));
        }
    }
}

fn is_splat_name(text: &str) -> bool {
    text.strip_prefix('@').is_some_and(|name| !name.is_empty() && name.bytes().all(|byte| byte.is_ascii_alphabetic()))
}

/// `Uri=…` of a splatted table, as `-Uri …`.
fn splatted(entry: &Value) -> Vec<Value> {
    let Some((name, value)) = entry.text.split_once('=') else { return Vec::new() };
    let is_payload = ["body", "form", "infile"].iter().any(|payload| payload.eq_ignore_ascii_case(name));
    vec![Value::exact(format!("-{name}")), if is_payload { entry.with_text(value) } else { Value::exact(value) }]
}

/// `a{b,c}` is `ab` and `ac`.
fn expand_braces(text: &str) -> Vec<String> {
    let (mut done, mut waiting) = (Vec::new(), vec![text.to_owned()]);
    while let Some(text) = waiting.pop() {
        let innermost = text.find('}').and_then(|close| Some((text[..close].rfind('{')?, close)));
        match innermost.filter(|&(open, close)| text[open..close].contains(',')) {
            Some((open, close)) => {
                let around = text.len() - (close - open);
                let choices = text[open + 1..close]
                    .rsplit(',')
                    .take_while(|choice| budget::charge(2 * budget::ITEM + around + choice.len()));
                waiting.extend(choices.map(|choice| [&text[..open], choice, &text[close + 1..]].concat()));
            }
            None => done.push(text),
        }
    }
    done
}

/// `${value%pattern}`, `${value#pattern}` and `${value/old/new}`.
fn edited(value: &Value, operator: &str, pattern: &str) -> Value {
    let text = value.text.as_str();
    if value.partial {
        return value.clone();
    }
    if operator.starts_with('/') {
        let (old, new) = pattern.split_once('/').unwrap_or((pattern, ""));
        return value.with_text(if operator == "/" {
            text.replacen(old, new, 1)
        } else {
            budget::replace(text, old, new)
        });
    }
    // The pattern is tried at every split of the text.
    if !budget::charge(text.len().saturating_mul(text.len()).saturating_mul(pattern.len()) / 16) {
        return value.clone();
    }
    let mut splits = (0..=text.len()).filter_map(|at| text.split_at_checked(at)).filter_map(|(head, tail)| {
        let (removed, kept) = if operator.starts_with('#') { (head, tail) } else { (tail, head) };
        path::glob_matches(pattern, removed).then_some(kept)
    });
    value.with_text(if matches!(operator, "#" | "%%") { splits.next() } else { splits.next_back() }.unwrap_or(text))
}

/// Whether a variable holds a secret, judged by its name in capitals. Pagination tokens and the like do not.
fn holds_secret(name: &str) -> bool {
    is_one_of(name, "DATABASE_URL AWS_ACCESS_KEY_ID")
        || (is_secret_name(name) && !holds_any(name, "PAGE NEXT CSRF CURSOR PUBLIC"))
}
