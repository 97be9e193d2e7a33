//! The grammar of POSIX shells, with the common extensions of bash and zsh.

use super::cursor::{Cursor, is_name_byte};
use super::{Command, Condition, Form, Part, Pipeline, Redirect, RedirectKind, Script, Word, when};

pub fn read<'a>(cursor: &mut Cursor<'a>) -> Script<'a> {
    Reader::new(cursor).list(End::Text)
}

pub(super) struct Reader<'c, 'a> {
    pub cursor: &'c mut Cursor<'a>,
    /// The end of the line whose here-documents were already read, and where the text resumes after them.
    documents: Option<(usize, usize)>,
    /// In arithmetic, `<<` shifts.
    in_arithmetic: bool,
}

/// What closes a list of commands.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum End {
    Text,
    Parenthesis,
    Keyword(&'static str),
    CaseArm,
}

impl<'c, 'a> Reader<'c, 'a> {
    pub fn new(cursor: &'c mut Cursor<'a>) -> Self {
        Self { cursor, documents: None, in_arithmetic: false }
    }

    pub fn list(&mut self, end: End) -> Script<'a> {
        let mut script = Vec::new();
        if !self.cursor.descend() {
            return script;
        }
        let mut condition = Condition::Always;
        loop {
            self.skip_lines();
            let closed = match end {
                End::Text => false,
                End::Parenthesis => self.cursor.eat(")"),
                End::Keyword(keyword) => self.keyword(keyword),
                End::CaseArm => self.cursor.eat(";;") || self.cursor.eat(";&") || self.next_word() == "esac",
            };
            match self.cursor.peek() {
                _ if closed => break,
                None => break,
                Some(b'&') if self.cursor.ahead(1) == Some(b'>') => script.push(self.pipeline()),
                _ if self.cursor.eat("&&") => condition = Condition::IfLastSucceeded,
                _ if self.cursor.eat("||") => condition = Condition::Maybe,
                Some(b';' | b'&' | b'|' | b')') => self.cursor.at += 1,
                Some(_) if matches!(self.next_word(), "then" | "else" | "elif" | "do" | "!") => {
                    self.cursor.at += self.next_word().len();
                }
                Some(_) => script.push(when(std::mem::replace(&mut condition, Condition::Always), self.pipeline())),
            }
        }
        self.cursor.ascend(1);
        script
    }

    fn pipeline(&mut self) -> Pipeline<'a> {
        let mut commands = vec![self.command()];
        while !self.cursor.rest().starts_with("||") && (self.cursor.eat("|&") || self.cursor.eat("|")) {
            self.skip_lines();
            commands.push(self.command());
        }
        commands
    }

    fn command(&mut self) -> Command<'a> {
        let is_branch = matches!(self.next_word(), "if" | "case" | "while" | "until" | "for" | "select");
        let Some(form) = self.compound() else { return self.simple() };
        let mut command = Command::from(form);
        if is_branch {
            command.condition = Condition::Maybe;
        }
        self.skip_blanks();
        while self.redirect(&mut command.redirects) {
            self.skip_blanks();
        }
        command
    }

    fn compound(&mut self) -> Option<Form<'a>> {
        if self.cursor.eat("((") {
            // `((a); b)` is two subshells, and arithmetic read as commands is harmless.
            self.cursor.at -= 1;
            return Some(Form::Group(self.without_documents(|reader| reader.list(End::Parenthesis))));
        }
        if self.cursor.eat("(") {
            return Some(Form::Subshell(self.list(End::Parenthesis)));
        }
        let word = self.next_word();
        let start = self.cursor.at;
        self.cursor.at += word.len();
        Some(match word {
            "{" => Form::Group(self.list(End::Keyword("}"))),
            "if" => Form::Group(self.list(End::Keyword("fi"))),
            "while" | "until" => Form::Group(self.list(End::Keyword("done"))),
            "for" | "select" => self.for_loop(),
            "case" => self.case(),
            "[[" => self.condition(),
            "function" => {
                self.skip_blanks();
                let name = self.next_word();
                self.cursor.at += name.len();
                self.empty_parentheses();
                self.function(name)
            }
            _ if !word.is_empty() && !word.contains(['=', '$', '"', '\'']) && self.empty_parentheses() => {
                self.function(word)
            }
            _ => {
                self.cursor.at = start;
                return None;
            }
        })
    }

    pub fn without_documents<T>(&mut self, read: impl FnOnce(&mut Self) -> T) -> T {
        let outer = std::mem::replace(&mut self.in_arithmetic, true);
        let result = read(self);
        self.in_arithmetic = outer;
        result
    }

    fn empty_parentheses(&mut self) -> bool {
        self.cursor.skip_spaces();
        self.cursor.eat("()") || self.cursor.eat("( )")
    }

    fn function(&mut self, name: &'a str) -> Form<'a> {
        self.skip_lines();
        let start = self.cursor.at;
        if self.cursor.eat("{") {
            self.list(End::Keyword("}"));
        } else if self.cursor.eat("(") {
            self.list(End::Parenthesis);
        }
        let body = self.cursor.since(start);
        Form::Function { name, body: body.strip_prefix('{').map_or(body, |body| body.trim_end_matches('}')) }
    }

    fn for_loop(&mut self) -> Form<'a> {
        self.skip_blanks();
        let name = self.cursor.take_name();
        self.skip_blanks();
        let items = if self.keyword("in") { self.words() } else { vec![vec![Part::variable("@")]] };
        Form::Loop { name, items, body: self.list(End::Keyword("done")) }
    }

    fn case(&mut self) -> Form<'a> {
        self.skip_blanks();
        self.word();
        self.skip_lines();
        self.keyword("in");
        let mut arms = Vec::new();
        loop {
            self.skip_lines();
            if self.cursor.peek().is_none() || self.keyword("esac") {
                return Form::Group(arms);
            }
            self.cursor.take_until(")");
            arms.extend(self.list(End::CaseArm));
        }
    }

    /// Inside `[[ … ]]` the operators only compare, but substitutions still run.
    fn condition(&mut self) -> Form<'a> {
        let mut words = vec![vec![Part::text("test")]];
        loop {
            self.skip_blanks();
            match self.cursor.peek() {
                None | Some(b'\n' | b';') => break,
                _ if self.keyword("]]") => break,
                Some(b'<' | b'>' | b'(' | b')' | b'|' | b'&') => self.cursor.at += 1,
                Some(_) => words.push(self.word()),
            }
        }
        Form::Simple { assignments: Vec::new(), words }
    }

    fn simple(&mut self) -> Command<'a> {
        let (mut assignments, mut words, mut redirects) = (Vec::new(), Vec::new(), Vec::new());
        loop {
            self.skip_blanks();
            if self.redirect(&mut redirects) {
                continue;
            }
            if !self.at_word() {
                return Command { redirects, ..Form::Simple { assignments, words }.into() };
            }
            match words.is_empty().then(|| self.assignment()).flatten() {
                Some(assignment) => assignments.push(assignment),
                None => words.push(self.word()),
            }
        }
    }

    fn assignment(&mut self) -> Option<(&'a str, Word<'a>)> {
        let start = self.cursor.at;
        let name = self.cursor.take_name();
        let appends = self.cursor.eat("+=");
        if name.is_empty() || !(appends || self.cursor.eat("=")) {
            self.cursor.at = start;
            return None;
        }
        let mut value: Word<'a> = appends.then(|| Part::variable(name)).into_iter().collect();
        if self.cursor.eat("(") {
            let mut items: Vec<_> = appends.then_some(value).into_iter().collect();
            self.skip_lines();
            while self.at_word() {
                items.push(self.word());
                self.skip_lines();
            }
            self.cursor.eat(")");
            return Some((name, vec![Part::List(items)]));
        }
        value.extend(self.word());
        Some((name, value))
    }

    fn words(&mut self) -> Vec<Word<'a>> {
        let mut words = Vec::new();
        self.skip_blanks();
        while self.at_word() {
            words.push(self.word());
            self.skip_blanks();
        }
        words
    }

    fn at_word(&self) -> bool {
        match self.cursor.peek() {
            Some(b'<' | b'>') => self.cursor.ahead(1) == Some(b'('),
            next => next.is_some_and(|byte| !ends_word(byte)),
        }
    }

    fn redirect(&mut self, redirects: &mut Vec<Redirect<'a>>) -> bool {
        const OPERATORS: &[(&str, RedirectKind)] = &[
            ("<<<", RedirectKind::Text),
            ("<<-", RedirectKind::Text),
            ("<<", RedirectKind::Text),
            ("&>>", RedirectKind::Append),
            (">>", RedirectKind::Append),
            ("&>", RedirectKind::Write),
            (">&", RedirectKind::Write),
            (">|", RedirectKind::Write),
            ("<&", RedirectKind::Read),
            ("<>", RedirectKind::Read),
            (">", RedirectKind::Write),
            ("<", RedirectKind::Read),
        ];
        let start = self.cursor.at;
        if !matches!(self.cursor.peek(), Some(b'0'..=b'9' | b'<' | b'>' | b'&')) {
            return false;
        }
        let descriptor = self.cursor.take_while(|byte| byte.is_ascii_digit()).parse().ok();
        let possible = matches!(self.cursor.peek(), Some(b'<' | b'>' | b'&')) && self.cursor.ahead(1) != Some(b'(');
        let Some(&(operator, kind)) = OPERATORS.iter().find(|(operator, _)| possible && self.cursor.eat(operator))
        else {
            self.cursor.at = start;
            return false;
        };
        self.skip_blanks();
        let target = match operator {
            "<<" | "<<-" => self.document(),
            ">&" | "<&" if self.cursor.peek().is_some_and(|byte| byte.is_ascii_digit() || byte == b'-') => {
                vec![Part::text("&"), Part::text(self.cursor.take_while(|byte| is_name_byte(byte) || byte == b'-'))]
            }
            _ => self.word(),
        };
        redirects.push(Redirect { kind, descriptor, target });
        true
    }

    /// Reads the body ahead, from the next line, and notes that the line's end must jump over it.
    fn document(&mut self) -> Word<'a> {
        let written = self.cursor.take_while(|byte| !ends_word(byte));
        if self.in_arithmetic {
            return Vec::new();
        }
        let delimiter = written.replace(['\'', '"', '\\'], "");
        let resume = self.cursor.at;
        let line_end = match self.documents {
            Some((line_end, after)) if line_end >= resume => {
                self.cursor.at = after;
                line_end
            }
            _ => {
                while self.cursor.take_until("\n").ends_with('\\') {}
                self.cursor.at - 1
            }
        };
        let start = self.cursor.at;
        let body = loop {
            let body = self.cursor.since(start);
            if self.cursor.peek().is_none() || self.cursor.take_until("\n").trim() == delimiter {
                break body;
            }
        };
        self.documents = Some((line_end, self.cursor.at));
        self.cursor.at = resume;
        if delimiter.len() != written.len() {
            return vec![Part::text(body)];
        }
        self.cursor.within(body, |cursor| {
            let mut word = Vec::new();
            Reader::new(cursor).interpolated(None, &mut word);
            word
        })
    }

    /// The next word as it is written, for telling keywords.
    fn next_word(&self) -> &'a str {
        let rest = self.cursor.rest();
        &rest[..rest.bytes().position(ends_word).unwrap_or(rest.len())]
    }

    fn keyword(&mut self, keyword: &str) -> bool {
        self.next_word() == keyword && self.cursor.eat(keyword)
    }

    fn skip_blanks(&mut self) {
        self.cursor.skip_spaces();
        while self.cursor.eat("\\\n") {
            self.cursor.skip_spaces();
        }
        if self.cursor.peek() == Some(b'#') {
            self.cursor.skip_to_line_end();
        }
    }

    fn skip_lines(&mut self) {
        self.skip_blanks();
        while self.cursor.eat("\n") {
            if let Some((_, after)) = self.documents.take() {
                self.cursor.at = self.cursor.at.max(after);
            }
            self.skip_blanks();
        }
    }
}

pub(super) fn ends_word(byte: u8) -> bool {
    matches!(byte, b' ' | b'\t' | b'\r' | b'\n' | b';' | b'&' | b'|' | b'<' | b'>' | b'(' | b')')
}
