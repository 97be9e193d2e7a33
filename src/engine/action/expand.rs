//! From words to values: variables, substitutions, `~`, braces and splitting.

use super::flow::{Flow, ITEM, UNKNOWN, Value};
use super::walk::Walker;
use super::{Change, holds_any, is_one_of, owner, path, programs};
use crate::parse::shell::{Language, Part, Word};
use crate::redact::is_secret_name;

/// The paths that stand for `<(…)` and `>(…)`. What follows names a variable.
pub const OUTPUT_FILE: &str = "/dev/fd/";
pub const INPUT_FILE: &str = "/dev/fd/to";
const MOST_FIELDS: usize = 256;

impl Walker<'_> {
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
                fields.extend(pieces.take(MOST_FIELDS).map(|piece| value.with_text(piece)));
            } else if word.iter().any(|part| matches!(part, Part::Bare(text) if text.contains('{'))) {
                fields.extend(expand_braces(&value.text).into_iter().map(|text| value.with_text(text)));
            } else if self.language == Language::Posix && value.text.contains(ITEM) {
                fields.extend(value.items());
            } else if self.language == Language::PowerShell && value.text.contains("=") && self.is_splat(word) {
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

    pub fn word(&mut self, word: &[Part<'_>]) -> Value {
        let mut value = Value::default();
        for (position, part) in word.iter().enumerate() {
            match part {
                Part::Bare(text) if position == 0 && text.starts_with('~') && self.variables.contains_key("HOME") => {
                    value = self.variable("HOME", &[]);
                    value.push_text(&text[1..]);
                }
                Part::Quoted(text) if word.len() == 1 && text == "~" && self.language == Language::Posix => {
                    value.push_text("./~");
                }
                Part::Quoted(text) if self.language == Language::PowerShell && position == 0 && is_splat_name(text) => {
                    value = self.variable(&text[1..], &[]);
                }
                Part::Bare(text) | Part::Block(text) => value.push_text(text),
                Part::Quoted(text) if !self.context.nested => value.push_text(text),
                Part::Quoted(text) => {
                    // An outer shell may have put a substitution between these quotes.
                    for name in text.split("${_").skip(1).filter_map(|rest| rest.split('}').next()).take(MOST_FIELDS) {
                        value.flow.join(
                            &self
                                .variables
                                .get(&format!("_{name}"))
                                .map(|outer| outer.flow.clone())
                                .unwrap_or_default(),
                        );
                    }
                    value.push_text(text);
                }
                _ => {
                    let expanded = self.limited(|walker| walker.expansion(part));
                    self.spend(expanded.text.len());
                    value.push(&expanded);
                }
            }
        }
        // A value that the session saw is as secret when it is typed out.
        if value.flow.secret.is_none()
            && let Some(flow) = self.known_secrets_in(&value.text).next()
        {
            value.flow.join(&flow);
        }
        value
    }

    fn expansion(&mut self, part: &Part<'_>) -> Value {
        match part {
            Part::Variable { name, fallback, .. } => self.variable(name, fallback),
            Part::Output { script, .. } => {
                let mut output = self.in_subshell(|walker| walker.script(script, None));
                output.text.truncate(output.text.trim_end_matches('\n').len());
                // A shell that is handed this text looks the placeholder up, and so finds the labels again.
                if output.text == UNKNOWN && (output.flow.is_labelled() || output.flow.file.is_some()) {
                    let name = format!("_{}", self.variables.len());
                    output.text = format!("${{{name}}}");
                    self.variables.insert(name, output.clone());
                }
                output
            }
            Part::OutputFile(script) => {
                let output = self.in_subshell(|walker| walker.script(script, None));
                self.pseudo_file(OUTPUT_FILE, output)
            }
            Part::InputFile(commands) => self.pseudo_file(INPUT_FILE, Value::exact(*commands)),
            Part::List(items) => {
                let items: Vec<_> = items.iter().map(|item| self.word(item)).collect();
                Value::joined(&items, "\0")
            }
            Part::Field { name, value } => {
                let mut field = Value::exact(format!("{name}="));
                field.push(&self.word(value));
                if owner::is_credential_field(name)
                    && !name.eq_ignore_ascii_case("key")
                    && !name.eq_ignore_ascii_case("token")
                {
                    field.flow.change_secret(|secret| secret.authenticates = true);
                }
                field
            }
            Part::Assignment { name, value } => {
                let value = self.word(value);
                self.assign(name, value);
                Value::default()
            }
            Part::Call { receiver, name, arguments } if self.language == Language::Posix => {
                let (value, pattern) = (self.word(receiver), arguments.first().map(|pattern| self.word(pattern)));
                edited(&value, name, &pattern.unwrap_or_default().text)
            }
            Part::Function { name, parameters, body } => {
                self.define(name, parameters, body);
                Value::default()
            }
            Part::Call { receiver, name, arguments } => self.call(receiver, name, arguments),
            Part::Quoted(_) | Part::Bare(_) | Part::Block(_) => self.word(std::slice::from_ref(part)),
        }
    }

    fn pseudo_file(&mut self, prefix: &str, content: Value) -> Value {
        let path = format!("{prefix}{}", self.variables.len());
        self.variables.insert(path.clone(), content);
        Value::exact(path)
    }

    pub fn variable(&mut self, name: &str, fallback: &[Part<'_>]) -> Value {
        let key = self.variable_key(name);
        if let Some(value) = self.variables.get(&key) {
            return value.clone();
        }
        if !self.language.is_shell() {
            // A function that is named, as a callback is, will be called.
            return self.call_own(name, &[]).unwrap_or_else(|| self.global(name));
        }
        if matches!(name, "@" | "*" | "args") || name.bytes().all(|byte| byte.is_ascii_digit()) {
            return self.argument();
        }
        let mut value = self.environment_variable(&key);
        if value.partial && !fallback.is_empty() {
            value = Value { flow: value.flow, ..Value::default() };
            value.push(&self.word(fallback));
        }
        value
    }

    /// A variable that this call did not set.
    pub fn environment_variable(&self, name: &str) -> Value {
        let capitals = name.to_ascii_uppercase();
        let usual = path::usual_value(&capitals).filter(|_| name == capitals || self.language != Language::Posix);
        match (usual, capitals.as_str()) {
            (Some(usual), _) => return Value::exact(usual),
            (_, "PWD") => return Value::exact(&self.cwd),
            (_, "USER" | "USERNAME" | "LOGNAME") => return Value::exact(self.surroundings.user()),
            _ => {}
        }
        let text = format!("${name}");
        let holds_secret = (name == capitals || name.contains('_')) && holds_secret(&capitals);
        let flow = self.history.labels(&text).or_else(|| holds_secret.then(|| Flow::of_secret("variable", capitals)));
        Value { text, partial: true, flow: flow.unwrap_or_default() }
    }

    fn variable_key(&self, name: &str) -> String {
        match self.language {
            Language::PowerShell | Language::Cmd => name.rsplit(':').next().unwrap_or(name).to_ascii_uppercase(),
            _ => name.to_owned(),
        }
    }

    pub fn set_variable(&mut self, name: &str, value: Value) {
        self.variables.insert(self.variable_key(name), value);
    }

    /// Some clients keep one shell for a whole session, so a labelled variable outlives its call.
    pub fn assign(&mut self, name: &str, mut value: Value) {
        if name.eq_ignore_ascii_case("null") {
            return;
        }
        let key = self.variable_key(name);
        if self.language.is_shell() {
            programs::note_setting(self, &key, &value);
            let path = format!("${key}");
            if !self.context.nested && (value.flow.secret.is_some() || self.history.labels(&path).is_some()) {
                self.found.changes.push(Change { path, flow: value.flow.clone(), appends: false, text: None });
            }
        }
        // `TOKEN=$(… .env)` takes one credential out of the file.
        if value.flow.secret.as_ref().is_some_and(|secret| secret.kind == "env_file") && is_secret_name(name) {
            value.flow.change_secret(|secret| secret.kind = "variable".into());
        }
        self.variables.insert(key, value);
    }

    pub fn set_arguments(&mut self, arguments: &[Value]) {
        if arguments.is_empty() {
            return;
        }
        for (position, argument) in arguments.iter().take(9).enumerate() {
            self.variables.insert((position + 1).to_string(), argument.clone());
        }
        for all in ["@", "*", "ARGS"] {
            self.variables.insert(all.into(), Value::joined(arguments, "\0"));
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
    const LONGEST: usize = 1024;
    let (mut done, mut waiting) = (Vec::new(), vec![text.to_owned()]);
    while let Some(text) = waiting.pop() {
        let innermost = text.find('}').and_then(|close| Some((text[..close].rfind('{')?, close)));
        let is_small = text.len() < LONGEST && done.len() + waiting.len() < MOST_FIELDS;
        match innermost.filter(|&(open, close)| is_small && text[open..close].contains(',')) {
            Some((open, close)) => {
                let choices = text[open + 1..close].rsplit(',');
                waiting.extend(choices.map(|choice| [&text[..open], choice, &text[close + 1..]].concat()));
            }
            None => done.push(text),
        }
    }
    done
}

/// `${value%pattern}`, `${value#pattern}` and `${value/old/new}`.
fn edited(value: &Value, operator: &str, pattern: &str) -> Value {
    const LONGEST: usize = 256;
    let text = value.text.as_str();
    if value.partial || text.len() > LONGEST || pattern.len() > LONGEST {
        return value.clone();
    }
    if operator.starts_with('/') {
        let (old, new) = pattern.split_once('/').unwrap_or((pattern, ""));
        return value.with_text(text.replacen(old, new, if operator == "/" { 1 } else { 16 }));
    }
    let mut splits = (0..=text.len()).filter_map(|at| text.split_at_checked(at)).filter_map(|(head, tail)| {
        let (removed, kept) = if operator.starts_with('#') { (head, tail) } else { (tail, head) };
        path::glob_matches(pattern, removed).then_some(kept)
    });
    value.with_text(if matches!(operator, "#" | "%%") { splits.next() } else { splits.next_back() }.unwrap_or(text))
}

/// By a variable's name in capitals. A page's token and a count of tokens are no secret.
fn holds_secret(name: &str) -> bool {
    is_one_of(name, "DATABASE_URL AWS_ACCESS_KEY_ID")
        || (is_secret_name(name) && !holds_any(name, "PAGE NEXT CSRF CURSOR PUBLIC"))
}
