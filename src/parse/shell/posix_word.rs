//! POSIX words: quotes, escapes, variables and substitutions.

use super::posix::{End, Reader, ends_word};
use super::{Part, Word, unescape};

impl<'a> Reader<'_, 'a> {
    pub fn word(&mut self) -> Word<'a> {
        let mut word = Vec::with_capacity(1);
        if self.cursor.eat(">(") {
            let start = self.cursor.at;
            self.list(End::Parenthesis);
            word.push(Part::InputFile(self.cursor.since(start)));
        } else if self.cursor.rest().get(1..3) == Some(":\\") {
            // A Windows path means what it says, even where the shell would drop its backslashes.
            word.push(Part::text(self.cursor.take_while(|byte| !ends_word(byte) && !b"\"'$".contains(&byte))));
        }
        self.unquoted(ends_word, &mut word);
        if self.cursor.eat("<(") {
            word.push(Part::OutputFile(self.list(End::Parenthesis)));
        }
        word
    }

    fn unquoted(&mut self, ends: impl Fn(u8) -> bool + Copy, word: &mut Word<'a>) {
        loop {
            let bare =
                self.cursor.take_while(|byte| !ends(byte) && !matches!(byte, b'\'' | b'"' | b'\\' | b'$' | b'`'));
            if !bare.is_empty() {
                word.push(Part::Bare(bare));
            }
            if self.cursor.peek().is_none_or(ends) {
                return;
            }
            match self.cursor.take_char() {
                "'" => word.push(Part::text(self.cursor.take_until("'"))),
                "\"" => self.interpolated(Some(b'"'), word),
                "\\" if self.cursor.eat("\n") => {}
                "\\" => word.push(Part::text(self.cursor.take_char())),
                "`" => word.push(self.backticks(true)),
                _ if self.cursor.eat("'") => word.push(Part::text(unescape(self.until_unescaped(b'\'')))),
                _ if self.cursor.peek() == Some(b'"') => {}
                _ => word.push(self.dollar(true)),
            }
        }
    }

    /// The inside of double quotes or of a here-document.
    pub fn interpolated(&mut self, close: Option<u8>, word: &mut Word<'a>) {
        loop {
            let text = self.cursor.take_while(|byte| Some(byte) != close && !matches!(byte, b'\\' | b'$' | b'`'));
            word.push(Part::text(text));
            match self.cursor.take_char() {
                "\\" => match self.cursor.peek() {
                    Some(b'\n') => self.cursor.at += 1,
                    next if next == close || matches!(next, Some(b'$' | b'`' | b'\\')) => {
                        word.push(Part::text(self.cursor.take_char()));
                    }
                    _ => word.push(Part::text("\\")),
                },
                "$" => word.push(self.dollar(false)),
                "`" => word.push(self.backticks(false)),
                _ => return,
            }
        }
    }

    fn dollar(&mut self, splits: bool) -> Part<'a> {
        if self.cursor.rest().starts_with("((") {
            self.cursor.at += 1;
            return Part::Output { script: self.without_documents(|reader| reader.list(End::Parenthesis)), splits };
        }
        if self.cursor.eat("(") {
            return Part::Output { script: self.list(End::Parenthesis), splits };
        }
        let braced = self.cursor.eat("{");
        let name = match self.cursor.peek() {
            Some(b'@' | b'*' | b'#' | b'?' | b'$' | b'!') => self.cursor.take_char(),
            Some(b'0'..=b'9') if !braced => self.cursor.take_char(),
            _ => self.cursor.take_name(),
        };
        let mut fallback = Vec::new();
        if braced && self.cursor.descend() {
            let has_fallback = [":-", ":=", "-", "="].iter().any(|operator| self.cursor.eat(operator));
            // `${NAME:+set}` shows that there is a value, never the value.
            let hides_value = self.cursor.eat(":+") || self.cursor.eat("+");
            let edit =
                [":?", "%%", "%", "##", "#", "//", "/"].into_iter().find(|edit| !has_fallback && self.cursor.eat(edit));
            self.unquoted(|byte| byte == b'}', &mut fallback);
            self.cursor.eat("}");
            self.cursor.ascend(1);
            if let Some(edit) = edit {
                return Part::Call { receiver: vec![Part::variable(name)], name: edit, arguments: vec![fallback] };
            }
            if hides_value {
                return Part::Variable { name: "?", fallback, splits };
            }
            if !has_fallback {
                fallback.clear();
            }
        }
        if name.is_empty() { Part::text("$") } else { Part::Variable { name, fallback, splits } }
    }

    fn backticks(&mut self, splits: bool) -> Part<'a> {
        let inner = self.until_unescaped(b'`');
        Part::Output { script: self.cursor.within(inner, super::posix::read), splits }
    }

    fn until_unescaped(&mut self, close: u8) -> &'a str {
        let start = self.cursor.at;
        loop {
            self.cursor.take_while(|byte| byte != close && byte != b'\\');
            let inner = self.cursor.since(start);
            if self.cursor.take_char() != "\\" {
                return inner;
            }
            self.cursor.take_char();
        }
    }
}
