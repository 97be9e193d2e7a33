//! Python, JavaScript, Go, Rust and their like, read only as far as data flows: strings, names, calls and assignments.
//!
//! Operators join their operands, and the body of an anonymous function counts as run.

use std::borrow::Cow;

use super::cursor::{Cursor, is_name_byte};
use super::{Form, Language, Part, Script, Word, unescape};
use crate::util::word_list::is_one_of;

/// Words that carry no value.
const KEYWORDS: &str = "and async await const do elif else end except finally if in is let my new not of or \
    then try var while with yield mut pub val final static defer export";

pub fn read<'a>(cursor: &mut Cursor<'a>, language: Language) -> Script<'a> {
    let statements = Reader::new(cursor, language).items(None);
    statements.into_iter().map(|statement| vec![Form::Value(statement).into()]).collect()
}

struct Reader<'c, 'a> {
    cursor: &'c mut Cursor<'a>,
    language: Language,
    /// The name before the last comma, if it stood alone: `data` in `data, err := …`.
    first_name: Option<&'a str>,
}

impl<'c, 'a> Reader<'c, 'a> {
    fn new(cursor: &'c mut Cursor<'a>, language: Language) -> Self {
        Self { cursor, language, first_name: None }
    }

    fn has_slash_comments(&self) -> bool {
        matches!(self.language, Language::JavaScript | Language::Compiled)
    }

    /// Statements, arguments or elements, up to `close`.
    fn items(&mut self, close: Option<u8>) -> Vec<Word<'a>> {
        let mut items = Vec::new();
        if !self.cursor.descend() {
            return items;
        }
        loop {
            let item = self.item(close);
            let separator = self.cursor.take_char().bytes().next();
            self.first_name = match (&item[..], separator) {
                ([Part::Variable { name, .. }], Some(b',')) => Some(name),
                _ => None,
            };
            if !item.is_empty() {
                items.push(item);
            }
            if separator.is_none() || (close.is_some() && matches!(separator, Some(b')' | b']' | b'}'))) {
                self.cursor.ascend(1);
                return items;
            }
        }
    }

    fn item(&mut self, close: Option<u8>) -> Word<'a> {
        let mut word = Vec::new();
        // What the value so far is for: a variable, or a field.
        let mut target: Option<(Part<'a>, bool)> = None;
        let (mut done, mut after) = (Vec::new(), Vec::new());
        let mut is_condition = false;
        loop {
            self.cursor.skip_spaces();
            let start = self.cursor.at;
            match self.cursor.peek() {
                None | Some(b',' | b';' | b')' | b']' | b'}') => break,
                Some(b'\n') if matches!(close, Some(b')' | b']')) => self.cursor.at += 1,
                Some(b'\n') => break,
                Some(b'#') if !self.has_slash_comments() => self.cursor.skip_to_line_end(),
                Some(b'/') if self.has_slash_comments() => {
                    self.slash(word.is_empty() && self.language == Language::JavaScript)
                }
                Some(b'/') => word.push(Part::text(self.cursor.take_char())),
                Some(b':') if word.len() == 1 && !is_condition && close != Some(b')') && self.skip_type() => {}
                Some(b'=' | b':') => {
                    let operator = self.cursor.take_while(|byte| matches!(byte, b'=' | b':' | b'>'));
                    let operator = if operator == ":=" { "=" } else { operator };
                    // A type may stand before the name, and Go assigns to several names at once.
                    if operator == "=" && self.language == Language::Compiled && target.is_none() {
                        let first_name = self.first_name.take().filter(|_| word.len() == 1);
                        word = first_name.map(Part::variable).or(word.pop()).into_iter().collect();
                    }
                    if operator == "=>" && self.language == Language::JavaScript {
                        done.extend(callback_parameters(std::mem::take(&mut word)));
                    }
                    let is_field = operator != "=" || (close == Some(b')') && self.language == Language::Python);
                    if matches!(operator, "=" | ":") || (operator == "=>" && self.language == Language::Scripting) {
                        if target.is_none() && word.len() == 1 && (close.is_some() || !is_field) {
                            target = word.pop().map(|name| (name, is_field));
                        } else if close.is_none() {
                            done.extend(bind(target.take(), std::mem::take(&mut word)));
                        }
                    }
                }
                Some(byte) if is_name_byte(byte) || b"$'\"`([{".contains(&byte) => match self.cursor.take_name() {
                    "import" | "from" | "use"
                        if word.is_empty()
                            && self.cursor.peek() == Some(b' ')
                            && self.language != Language::Compiled =>
                    {
                        done.extend(self.import(start));
                    }
                    "def" | "function" => done.extend(self.function(start)),
                    "return" => target = Some((Part::Return(Vec::new()), false)),
                    "as" => {
                        self.cursor.skip_spaces();
                        done.push(Part::Assignment { name: self.cursor.take_name(), value: std::mem::take(&mut word) });
                    }
                    "for" => {
                        // A comprehension's value is worked out after its variable is set.
                        after.extend(bind(target.take(), std::mem::take(&mut word)));
                        target = self.loop_variable();
                    }
                    "if" | "elif" | "while" => is_condition = true,
                    name if is_one_of(name, KEYWORDS) => {}
                    _ => {
                        self.cursor.at = start;
                        word.extend(self.operand());
                    }
                },
                Some(b'%') if !word.is_empty() && self.cursor.descend() => {
                    self.cursor.at += 1;
                    let arguments = vec![self.item(close)];
                    self.cursor.ascend(1);
                    word = vec![Part::Call { receiver: word, name: "format", arguments }];
                }
                Some(_) => drop(self.cursor.take_char()),
            }
        }
        done.extend(bind(target, word).into_iter().chain(after));
        done
    }

    /// Passes over the `: type` of `name: type = value`. False, and passing nothing, if that is not what follows.
    fn skip_type(&mut self) -> bool {
        let rest = &self.cursor.rest().as_bytes()[1..];
        let length =
            rest.iter().take(96).take_while(|byte| is_name_byte(**byte) || b" .<>[]|&?".contains(byte)).count();
        let is_type = length > 0 && matches!(rest[length..], [b'=', next, ..] if !b"=>".contains(&next));
        self.cursor.at += if is_type { length + 1 } else { 0 };
        is_type
    }

    /// The names that a Python or JavaScript `import` binds.
    fn import(&mut self, start: usize) -> Vec<Part<'a>> {
        let line = self.cursor.take_while(|byte| !matches!(byte, b'\n' | b';'));
        if let Some((_, close)) =
            [('(', ")"), ('{', "}")].into_iter().find(|(open, close)| line.contains(*open) && !line.contains(close))
        {
            self.cursor.take_until(close);
            self.cursor.take_while(|byte| !matches!(byte, b'\n' | b';'));
        }
        let (before, mut names) = self.cursor.since(start).split_once("import ").unwrap_or_default();
        let mut module = before.strip_prefix("from ").map(str::trim);
        // JavaScript names the module last, and has its members in braces.
        let mut are_members = module.is_some();
        if self.language == Language::JavaScript {
            let (bound, from) =
                names.rsplit_once("from").filter(|_| !names.starts_with(['"', '\''])).unwrap_or(("_", names));
            (names, module) = (bound, Some(from.trim().trim_matches(['"', '\''])));
        }
        let mut imports = Vec::new();
        for entry in names.split(',') {
            are_members |= entry.contains('{');
            let entry = entry.trim_matches(|c: char| c.is_whitespace() || "(){}".contains(c));
            let (original, name) = entry.split_once(" as ").unwrap_or((entry, entry));
            self.cursor.steps += 1;
            if !name.is_empty() && !name.contains('.') || module.is_none() {
                imports.push(Part::Import {
                    name,
                    module: module.unwrap_or(original),
                    member: are_members.then_some(original),
                });
            }
        }
        imports
    }

    /// Only the parameters of an anonymous function are passed over, so that its body is read in place.
    fn function(&mut self, start: usize) -> Option<Part<'a>> {
        self.cursor.skip_spaces();
        let name = self.cursor.take_name();
        self.cursor.skip_spaces();
        let opened = self.cursor.at;
        self.cursor.eat("(").then(|| self.items(Some(b')')))?;
        let parameters = self.cursor.since(opened);
        let before = self.cursor.at;
        if self.language == Language::Python {
            let indent = self.cursor.indent_at(start);
            let is_inside = |line: &str| line.trim().is_empty() || line.len() - line.trim_start().len() > indent;
            self.cursor.skip_to_line_end();
            while let Some(line) = self.cursor.rest().strip_prefix('\n').and_then(|rest| rest.split('\n').next())
                && is_inside(line)
            {
                self.cursor.at += 1 + line.len();
            }
        } else if !name.is_empty() {
            self.cursor.take_until("{");
            self.items(Some(b'}'));
        }
        let body = self.cursor.since(before).trim_start_matches([' ', ':']);
        // A framework calls a function that is marked as one of its commands.
        let decorator = self.cursor.line_before(start);
        let is_called = decorator.starts_with('@')
            && ["command", "task", "fixture", "session"].iter().any(|mark| decorator.contains(mark));
        let function = (!name.is_empty()).then_some(Part::Function { name, parameters, body })?;
        Some(if is_called { Part::List(vec![vec![function], vec![Part::variable(name)]]) } else { function })
    }

    fn loop_variable(&mut self) -> Option<(Part<'a>, bool)> {
        self.cursor.skip_spaces();
        let name = self.cursor.take_name();
        (!name.is_empty()).then(|| (Part::variable(name), false))
    }

    /// A comment, a regular expression or a division.
    fn slash(&mut self, starts_value: bool) {
        if self.cursor.eat("//") {
            self.cursor.skip_to_line_end();
        } else if self.cursor.eat("/*") {
            self.cursor.take_until("*/");
        } else if self.cursor.eat("/") && starts_value {
            self.raw_string("/");
            self.cursor.take_name();
            // What is called on a pattern only looks at text.
            self.cursor.eat(".exec");
        }
    }

    fn operand(&mut self) -> Word<'a> {
        if !self.cursor.descend() {
            return Vec::new();
        }
        let mut word = self.primary();
        let mut levels = 1;
        loop {
            if self.has_slash_comments() && self.cursor.rest().trim_start().starts_with('.') {
                self.cursor.take_while(|byte| byte.is_ascii_whitespace());
            }
            let link = match self.cursor.rest().as_bytes() {
                [b'.' | b'[' | b'(', ..] => self.cursor.rest().get(..1),
                [b'?', b'.', ..] | [b':', b':', ..] | [b'-', b'>', ..] => self.cursor.rest().get(..2),
                _ => None,
            };
            let Some(link) = link.filter(|_| self.cursor.descend()) else { break };
            levels += 1;
            self.cursor.eat(link);
            let (name, arguments) = match link {
                "[" => ("get", self.items(Some(b']'))),
                "(" => ("call", self.items(Some(b')'))),
                _ => (self.cursor.take_name(), self.arguments().unwrap_or_default()),
            };
            if name.is_empty() {
                break;
            }
            word = vec![Part::Call { receiver: word, name, arguments }];
        }
        self.cursor.ascend(levels);
        word
    }

    fn arguments(&mut self) -> Option<Vec<Word<'a>>> {
        if self.cursor.eat("(") {
            return Some(self.items(Some(b')')));
        }
        let rest = self.cursor.rest().trim_start_matches(' ');
        if self.language != Language::Scripting || !rest.starts_with(['"', '\'']) {
            return None;
        }
        self.cursor.skip_spaces();
        Some(vec![self.string("")])
    }

    fn primary(&mut self) -> Word<'a> {
        for (open, close) in [("(", b')'), ("[", b']'), ("{", b'}')] {
            if self.cursor.eat(open) {
                return vec![Part::List(self.items(Some(close)))];
            }
        }
        let has_dollar = self.cursor.eat("$");
        let name = self.cursor.take_name();
        if self.language == Language::JavaScript
            && self.cursor.peek() == Some(b'`')
            && (has_dollar || matches!(name, "sh" | "execa"))
        {
            // zx, Bun and execa run a template that is tagged so.
            return vec![Part::Call { receiver: Vec::new(), name: "system", arguments: vec![self.string("")] }];
        }
        if self.language == Language::Compiled && name == "r" && self.cursor.eat("#\"") {
            return vec![Part::text(self.cursor.take_until("\"#"))];
        }
        // A macro of Rust is called as a function is.
        if self.language == Language::Compiled && self.cursor.rest().starts_with("!(") {
            self.cursor.at += 1;
        }
        if name.len() <= 2 && matches!(self.cursor.peek(), Some(b'"' | b'\'' | b'`')) {
            return self.string(name);
        }
        if name.starts_with(|c: char| c.is_ascii_digit()) {
            return vec![Part::text(name)];
        }
        if name == "ENV" && self.cursor.eat("{") {
            return vec![Part::Call {
                receiver: vec![Part::variable(name)],
                name: "get",
                arguments: self.items(Some(b'}')),
            }];
        }
        let is_command =
            self.language == Language::Scripting && matches!(name, "exec" | "system") && self.cursor.eat(" ");
        let arguments = self.arguments().or_else(|| is_command.then(|| vec![self.operand()]));
        vec![match arguments {
            Some(arguments) => Part::Call { receiver: Vec::new(), name, arguments },
            None => Part::variable(name),
        }]
    }

    fn string(&mut self, prefix: &str) -> Word<'a> {
        let triple = ["\"\"\"", "'''"].into_iter().find(|quote| self.cursor.eat(quote));
        let quote = triple.unwrap_or_else(|| self.cursor.take_char());
        let mut text = self.raw_string(quote);
        let opener = match (self.language, quote) {
            (Language::Python, _) if prefix.contains(['f', 'F']) => "{",
            (Language::JavaScript, "`") => "${",
            (Language::Scripting, "\"" | "`") => "#{",
            _ => "",
        };
        let is_raw = prefix.contains(['r', 'R']) || (quote == "`" && self.language == Language::Compiled);
        let literal = |text: &'a str| {
            if text.contains('\\') && !is_raw { Part::text(unescape(text)) } else { Part::text(text) }
        };
        let mut word = Vec::new();
        while let Some((before, after)) = text.split_once(opener).filter(|_| !opener.is_empty()) {
            let (inner, rest) = after.split_once('}').unwrap_or((after, ""));
            let language = self.language;
            word.push(literal(before));
            word.push(Part::List(self.cursor.within(inner, |cursor| Reader::new(cursor, language).items(None))));
            text = rest;
        }
        word.push(literal(text));
        if self.language == Language::Scripting && quote == "`" {
            return vec![Part::Call { receiver: Vec::new(), name: "system", arguments: vec![word] }];
        }
        word
    }

    /// The text up to `quote`. A stray single quote reaches no further than its line.
    fn raw_string(&mut self, quote: &str) -> &'a str {
        let start = self.cursor.at;
        let one_line = quote.len() == 1 && quote != "`";
        loop {
            self.cursor.take_while(|byte| !matches!(byte, b'\\' | b'\n' | b'"' | b'\'' | b'`' | b'/'));
            let text = self.cursor.since(start);
            if self.cursor.eat(quote) || self.cursor.peek().is_none_or(|byte| one_line && byte == b'\n') {
                return text;
            }
            if self.cursor.take_char() == "\\" {
                self.cursor.take_char();
            }
        }
    }
}

fn bind<'a>(target: Option<(Part<'a>, bool)>, mut value: Word<'a>) -> Word<'a> {
    match target {
        Some((Part::Return(_), _)) => vec![Part::Return(value)],
        Some((Part::Variable { name, .. }, false)) => vec![Part::Assignment { name, value }],
        Some((Part::Variable { name, .. }, true)) => vec![Part::Field { name: name.into(), value }],
        // `const { a, b: c } = require('m')`
        Some((Part::List(names), false)) if let Some(module) = required_module(&value) => {
            let import = |entry: &Word<'a>| match &entry[..] {
                [Part::Variable { name, .. }] => Some(Part::Import { name, module, member: Some(name) }),
                [Part::Field { name: Cow::Borrowed(member), value }]
                    if let [Part::Variable { name, .. }] = value[..] =>
                {
                    Some(Part::Import { name, module, member: Some(member) })
                }
                _ => None,
            };
            names.iter().filter_map(import).collect()
        }
        Some((Part::Quoted(name), _)) => vec![Part::Field { name, value }],
        Some((other, _)) => {
            value.insert(0, other);
            value
        }
        None => value,
    }
}

fn required_module<'a>(value: &Word<'a>) -> Option<&'a str> {
    let [Part::Call { name: "require" | "import", arguments, .. }] = &value[..] else { return None };
    if let [Part::Quoted(Cow::Borrowed(module))] = arguments.first()?[..] { Some(module) } else { None }
}

/// Sets each parameter of an arrow function to what the call that takes it passes on.
fn callback_parameters(parameters: Word<'_>) -> Vec<Part<'_>> {
    let parts = parameters.into_iter().flat_map(|part| match part {
        Part::List(items) => items.into_iter().flatten().collect(),
        single => vec![single],
    });
    let assigned = |part| match part {
        Part::Variable { name, .. } => Some(Part::Assignment { name, value: vec![Part::CallbackArgument] }),
        _ => None,
    };
    parts.filter_map(assigned).collect()
}
