//! PowerShell arguments and expressions: strings, variables, tables and .NET calls.

use super::cursor::is_name_byte;
use super::powershell::{Reader, ends_statement};
use super::{Part, Word};

impl<'a> Reader<'_, 'a> {
    /// One argument of a command, or several joined by commas.
    pub fn argument(&mut self) -> Word<'a> {
        let mut items = vec![self.argument_item()];
        while self.cursor.eat(",") {
            self.skip_lines();
            items.push(self.argument_item());
        }
        list(items)
    }

    fn argument_item(&mut self) -> Word<'a> {
        let mut word = match (self.cursor.peek(), self.cursor.ahead(1)) {
            (Some(b'(' | b'{'), _) | (Some(b'@'), Some(b'(' | b'{' | b'\'' | b'"')) => return self.operand(),
            (Some(b'$'), _) => self.operand(),
            // An argument that starts with a quote ends with it. A backslash does not escape it.
            (Some(b'"'), _) => {
                let mut word = Vec::new();
                self.string(&mut word);
                return word;
            }
            _ => Vec::new(),
        };
        loop {
            let special = |byte| ends_statement(byte) || b" \t\r,(><'\"`$".contains(&byte);
            word.push(Part::text(self.cursor.take_while(|byte| !special(byte))));
            match self.cursor.peek() {
                Some(b'\'' | b'"') => self.string(&mut word),
                Some(b'`') if matches!(self.cursor.ahead(1), Some(b'\r' | b'\n')) => {
                    self.cursor.at += 1;
                    self.skip_lines();
                    return word;
                }
                _ if self.cursor.eat("`") => word.push(Part::text(self.cursor.take_char())),
                _ if self.cursor.eat("$") => word.push(self.dollar()),
                _ => return word,
            }
        }
    }

    /// Operands joined by operators. All but `-f` and `-replace` are read as concatenation, which keeps the data's flow.
    pub fn expression(&mut self, takes_commas: bool) -> Word<'a> {
        let (mut items, mut word) = (Vec::new(), Vec::new());
        let mut operator = None;
        loop {
            self.skip_blanks();
            match self.cursor.peek() {
                None | Some(b'>' | b']') => break,
                Some(byte) if ends_statement(byte) || (byte == b',' && !takes_commas) => break,
                Some(b'0'..=b'9' | b'*') if self.cursor.ahead(1) == Some(b'>') => break,
                Some(b',') => {
                    self.cursor.at += 1;
                    items.push(std::mem::take(&mut word));
                    self.skip_lines();
                }
                Some(b'$' | b'\'' | b'"' | b'(' | b'[' | b'@' | b'{') => word.extend(self.operand()),
                Some(byte) if is_name_byte(byte) => word.push(Part::text(self.cursor.take_name())),
                _ if self.cursor.eat("=") => word.push(self.right_side()),
                _ if self.cursor.eat("-") => {
                    let name = self.cursor.take_name();
                    if operator.is_none()
                        && ["f", "replace", "join"].iter().any(|known| known.eq_ignore_ascii_case(name))
                    {
                        items.push(std::mem::take(&mut word));
                        operator = Some((name, list(std::mem::take(&mut items))));
                    }
                }
                Some(_) => {
                    if self.cursor.take_char() == "+" {
                        self.skip_lines();
                    }
                }
            }
        }
        items.push(word);
        match operator {
            Some((name, receiver)) => vec![Part::Call { receiver, name, arguments: items }],
            None => list(items),
        }
    }

    fn operand(&mut self) -> Word<'a> {
        if !self.cursor.descend() {
            return Vec::new();
        }
        let mut levels = 1;
        let mut word = self.primary();
        while self.at_member() && self.cursor.descend() {
            levels += 1;
            if self.cursor.eat("[") {
                self.expression(true);
                self.cursor.eat("]");
                continue;
            }
            self.cursor.take_while(|byte| matches!(byte, b'.' | b':'));
            let name = self.cursor.take_name();
            let arguments = if self.cursor.eat("(") { self.call_arguments() } else { Vec::new() };
            word = vec![Part::Call { receiver: word, name, arguments }];
        }
        self.cursor.ascend(levels);
        word
    }

    fn at_member(&self) -> bool {
        match (self.cursor.peek(), self.cursor.ahead(1)) {
            (Some(b'.'), Some(next)) => next.is_ascii_alphabetic(),
            (Some(b':'), Some(b':')) => true,
            (Some(b'['), Some(next)) => !next.is_ascii_alphabetic(),
            _ => false,
        }
    }

    fn primary(&mut self) -> Word<'a> {
        let mut word = Vec::new();
        if self.cursor.eat("(") || self.cursor.eat("@(") {
            word.push(Part::Output { script: self.statements(Some(b')')), splits: false });
        } else if self.cursor.eat("@{") {
            word.push(self.table());
        } else if self.cursor.eat("{") {
            word.push(Part::Block(self.block()));
        } else if self.cursor.eat("@'") {
            word.push(Part::text(self.cursor.take_until("\n'@").trim_start()));
        } else if self.cursor.eat("@\"") {
            let body = self.cursor.take_until("\n\"@").trim_start();
            self.cursor.within(body, |cursor| Reader { cursor }.interpolated(None, &mut word));
        } else if self.cursor.eat("$") || self.cursor.eat("@") {
            word.push(self.dollar());
        } else if self.cursor.eat("[") {
            let name = self.type_name();
            // Without `::` this is a cast, which changes nothing that matters.
            if self.cursor.peek() == Some(b':') {
                word.push(Part::variable(name));
            } else if name.eq_ignore_ascii_case("char") {
                let code = self.cursor.take_while(|byte| byte.is_ascii_digit()).parse().ok();
                word.extend(code.and_then(char::from_u32).map(|c| Part::text(c.to_string())));
            }
        } else {
            self.string(&mut word);
        }
        word
    }

    pub fn type_name(&mut self) -> &'a str {
        let name = self.cursor.take_while(|byte| is_name_byte(byte) || byte == b'.');
        self.cursor.eat("[]");
        self.cursor.eat("]");
        name
    }

    fn call_arguments(&mut self) -> Vec<Word<'a>> {
        let mut arguments = Vec::new();
        loop {
            self.skip_lines();
            if self.cursor.eat(")") {
                return arguments;
            }
            arguments.push(self.expression(false));
            if !self.cursor.eat(",") {
                self.skip_lines();
                self.cursor.eat(")");
                return arguments;
            }
        }
    }

    fn table(&mut self) -> Part<'a> {
        let mut entries = Vec::new();
        loop {
            self.skip_lines();
            let name = self.cursor.take_while(|byte| !b"=};\n".contains(&byte)).trim().trim_matches(['"', '\'']);
            match self.cursor.take_char() {
                "=" => entries.push(vec![Part::Field { name: name.into(), value: vec![self.right_side()] }]),
                "" | "}" => return Part::List(entries),
                _ => {}
            }
        }
    }

    fn string(&mut self, word: &mut Word<'a>) {
        if self.cursor.take_char() == "\"" {
            return self.interpolated(Some(b'"'), word);
        }
        word.push(Part::text(self.cursor.take_until("'")));
        while self.cursor.eat("'") {
            word.extend([Part::text("'"), Part::text(self.cursor.take_until("'"))]);
        }
    }

    fn interpolated(&mut self, close: Option<u8>, word: &mut Word<'a>) {
        loop {
            word.push(Part::text(self.cursor.take_while(|byte| Some(byte) != close && !matches!(byte, b'`' | b'$'))));
            match self.cursor.take_char() {
                "`" => word.push(Part::text(match self.cursor.take_char() {
                    "n" => "\n",
                    "r" => "\r",
                    "t" => "\t",
                    other => other,
                })),
                "$" => word.push(self.dollar()),
                "\"" if self.cursor.eat("\"") => word.push(Part::text("\"")),
                _ => return,
            }
        }
    }

    fn dollar(&mut self) -> Part<'a> {
        if self.cursor.eat("(") {
            return Part::Output { script: self.statements(Some(b')')), splits: false };
        }
        match self.variable_name() {
            "" => Part::text("$"),
            name => Part::variable(name),
        }
    }

    /// The name, with its `env:` but without another scope.
    pub fn variable_name(&mut self) -> &'a str {
        if self.cursor.eat("{") {
            return self.cursor.take_until("}");
        }
        let start = self.cursor.at;
        let name = self.cursor.take_name();
        if name.is_empty() || self.cursor.peek() != Some(b':') || !self.cursor.ahead(1).is_some_and(is_name_byte) {
            return name;
        }
        self.cursor.at += 1;
        let scoped = self.cursor.take_name();
        if name.eq_ignore_ascii_case("env") { self.cursor.since(start) } else { scoped }
    }
}

fn list(mut items: Vec<Word<'_>>) -> Word<'_> {
    if items.len() == 1 { items.swap_remove(0) } else { vec![Part::List(items)] }
}
