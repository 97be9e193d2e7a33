//! PowerShell statements, pipelines and commands.

use super::cursor::Cursor;
use super::{Command, Condition, Form, Part, Redirect, RedirectKind, Script, when};

/// Words whose conditions and blocks follow as statements of their own.
const KEYWORDS: &str = "if elseif else while do until for try catch finally switch begin process end return param";

pub fn read<'a>(cursor: &mut Cursor<'a>) -> Script<'a> {
    Reader { cursor }.statements(None)
}

pub(super) struct Reader<'c, 'a> {
    pub cursor: &'c mut Cursor<'a>,
}

impl<'a> Reader<'_, 'a> {
    pub fn statements(&mut self, close: Option<u8>) -> Script<'a> {
        let mut script = Vec::new();
        if !self.cursor.descend() {
            return script;
        }
        let mut condition = Condition::Always;
        loop {
            self.skip_lines();
            let start = self.cursor.at;
            match self.cursor.peek() {
                None => break,
                next if next == close => {
                    self.cursor.at += 1;
                    break;
                }
                _ if self.cursor.eat("&&") => condition = Condition::IfLastSucceeded,
                _ if self.cursor.eat("||") => condition = Condition::Maybe,
                // A block by itself is the body of the keyword before it.
                Some(b'{') => script.push(when(Condition::Maybe, self.statement())),
                Some(b';' | b'|' | b')' | b'}') => self.cursor.at += 1,
                Some(_) => script.push(when(std::mem::replace(&mut condition, Condition::Always), self.statement())),
            }
            if self.cursor.at == start {
                self.cursor.take_char();
            }
        }
        self.cursor.ascend(1);
        script
    }

    pub fn statement(&mut self) -> Vec<Command<'a>> {
        if let Some(form) = self.control().or_else(|| self.assignment()) {
            return vec![form.into()];
        }
        let mut pipeline = vec![self.command()];
        while !self.cursor.rest().starts_with("||") && self.cursor.eat("|") {
            self.skip_lines();
            pipeline.push(self.command());
        }
        pipeline
    }

    fn control(&mut self) -> Option<Form<'a>> {
        let start = self.cursor.at;
        let keyword = self.cursor.take_while(|byte| byte.is_ascii_alphabetic() || byte == b'-').to_ascii_lowercase();
        let separate = matches!(self.cursor.peek(), Some(b' ' | b'(' | b'{' | b'\n' | b'\r'));
        self.skip_blanks();
        match keyword.as_str() {
            "" if self.cursor.eat("{") => return Some(Form::Group(self.statements(Some(b'}')))),
            "foreach" if self.cursor.eat("($") => {
                let name = self.cursor.take_name();
                self.cursor.skip_spaces();
                self.cursor.take_name();
                let items = vec![vec![Part::Output { script: self.statements(Some(b')')), splits: false }]];
                self.cursor.take_until("{");
                return Some(Form::Loop { name, items, body: self.statements(Some(b'}')) });
            }
            "function" if separate => {
                let name = self.cursor.take_while(|byte| !b" ({\r\n".contains(&byte));
                self.cursor.take_until("{");
                return Some(Form::Function { name, body: self.block() });
            }
            _ if separate && KEYWORDS.split_ascii_whitespace().any(|known| known == keyword) => {
                let condition = if self.cursor.eat("(") { self.statements(Some(b')')) } else { Vec::new() };
                // A condition's value is not printed.
                let value = vec![Part::Output { script: condition, splits: false }];
                return Some(Form::Value(vec![Part::Assignment { name: "null", value }]));
            }
            _ => {}
        }
        self.cursor.at = start;
        None
    }

    /// The text up to the closing brace.
    pub fn block(&mut self) -> &'a str {
        let start = self.cursor.at;
        self.statements(Some(b'}'));
        let text = self.cursor.since(start);
        text.strip_suffix('}').unwrap_or(text)
    }

    fn assignment(&mut self) -> Option<Form<'a>> {
        let start = self.cursor.at;
        if self.cursor.eat("[") {
            self.type_name();
        }
        let name = if self.cursor.eat("$") { self.variable_name() } else { "" };
        self.cursor.skip_spaces();
        let appends = self.cursor.eat("+=");
        if name.is_empty() || !(appends || self.cursor.eat("=")) {
            self.cursor.at = start;
            return None;
        }
        let mut value: Vec<_> = appends.then(|| Part::variable(name)).into_iter().collect();
        value.push(self.right_side());
        Some(Form::Value(vec![Part::Assignment { name, value }]))
    }

    /// What follows `=`: a whole pipeline.
    pub fn right_side(&mut self) -> Part<'a> {
        self.skip_lines();
        let mut script = Vec::new();
        if self.cursor.descend() {
            script.push(self.statement());
            self.cursor.ascend(1);
        }
        Part::Output { script, splits: false }
    }

    fn command(&mut self) -> Command<'a> {
        let invoked = self.cursor.eat("&") || self.cursor.eat(". ");
        let is_value = !invoked && self.cursor.peek().is_some_and(|byte| b"$'\"([@-!".contains(&byte));
        let value = is_value.then(|| self.expression(true));
        let (mut words, mut redirects) = (Vec::new(), Vec::new());
        loop {
            self.skip_blanks();
            if self.redirect(&mut redirects) {
                continue;
            }
            if is_value || self.cursor.peek().is_none_or(ends_statement) {
                let form = value.map_or(Form::Simple { assignments: Vec::new(), words }, Form::Value);
                return Command { redirects, ..form.into() };
            }
            words.push(self.argument());
        }
    }

    fn redirect(&mut self, redirects: &mut Vec<Redirect<'a>>) -> bool {
        let stream = self.cursor.peek().filter(|byte| b"123456*".contains(byte) && self.cursor.ahead(1) == Some(b'>'));
        self.cursor.at += usize::from(stream.is_some());
        let kind = match self.cursor.peek() {
            _ if self.cursor.eat(">&") => return !self.cursor.take_char().is_empty(),
            _ if self.cursor.eat(">>") => RedirectKind::Append,
            _ if self.cursor.eat(">") => RedirectKind::Write,
            _ if self.cursor.eat("<") => RedirectKind::Read,
            _ => return false,
        };
        self.skip_blanks();
        let descriptor = stream.filter(u8::is_ascii_digit).map(|digit| digit - b'0');
        redirects.push(Redirect { kind, descriptor, target: self.argument() });
        true
    }

    pub fn skip_blanks(&mut self) {
        loop {
            self.cursor.skip_spaces();
            if self.cursor.eat("<#") {
                self.cursor.take_until("#>");
            } else if self.cursor.peek() == Some(b'#') {
                self.cursor.skip_to_line_end();
            } else if !self.cursor.eat("`\n") && !self.cursor.eat("`\r\n") {
                return;
            }
        }
    }

    pub fn skip_lines(&mut self) {
        self.skip_blanks();
        while self.cursor.eat("\n") {
            self.skip_blanks();
        }
    }
}

pub(super) fn ends_statement(byte: u8) -> bool {
    matches!(byte, b'\n' | b';' | b'|' | b'&' | b')' | b'}')
}
