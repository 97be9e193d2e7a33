//! A position in source text, with the nesting limit that every reader shares.

/// Real commands stay under ten levels, and real programs under thirty.
const MAX_DEPTH: usize = 48;

pub struct Cursor<'a> {
    text: &'a str,
    pub at: usize,
    depth: usize,
    gave_up: bool,
}

impl<'a> Cursor<'a> {
    pub fn new(text: &'a str) -> Self {
        Self { text, at: 0, depth: 0, gave_up: false }
    }

    /// Reads `text`, which was cut out of this source, under the same limit.
    pub fn within<T>(&mut self, text: &'a str, read: impl FnOnce(&mut Self) -> T) -> T {
        let mut inner = Self { text, at: 0, depth: self.depth, gave_up: false };
        let result = read(&mut inner);
        self.gave_up |= inner.gave_up;
        result
    }

    /// Goes one level deeper. Past the limit, the rest of the text is dropped.
    pub fn descend(&mut self) -> bool {
        if self.depth >= MAX_DEPTH {
            self.gave_up = true;
            self.at = self.text.len();
            return false;
        }
        self.depth += 1;
        true
    }

    pub fn ascend(&mut self, levels: usize) {
        self.depth -= levels;
    }

    pub fn gave_up(&self) -> bool {
        self.gave_up
    }

    pub fn peek(&self) -> Option<u8> {
        self.ahead(0)
    }

    pub fn ahead(&self, bytes: usize) -> Option<u8> {
        self.text.as_bytes().get(self.at + bytes).copied()
    }

    pub fn rest(&self) -> &'a str {
        &self.text[self.at..]
    }

    pub fn since(&self, start: usize) -> &'a str {
        &self.text[start.min(self.at)..self.at]
    }

    /// The width of the white space that starts the line of `position`, as far as it is near.
    pub fn indent_at(&self, position: usize) -> usize {
        let line = self.text.as_bytes()[position.saturating_sub(256)..position].rsplit(|&byte| byte == b'\n').next();
        line.unwrap_or_default().iter().take_while(|byte| byte.is_ascii_whitespace()).count()
    }

    #[inline(always)]
    pub fn eat(&mut self, token: &str) -> bool {
        let found = self.rest().starts_with(token);
        self.at += if found { token.len() } else { 0 };
        found
    }

    /// The next character, or nothing at the end.
    pub fn take_char(&mut self) -> &'a str {
        let start = self.at;
        self.at = self.text.ceil_char_boundary((start + 1).min(self.text.len()));
        self.since(start)
    }

    /// `keep` must treat all bytes above 127 alike.
    pub fn take_while(&mut self, keep: impl Fn(u8) -> bool) -> &'a str {
        let start = self.at;
        self.at += self.rest().bytes().take_while(|&byte| keep(byte)).count();
        self.since(start)
    }

    /// The text before `end`, which is passed too.
    pub fn take_until(&mut self, end: &str) -> &'a str {
        let rest = self.rest();
        let at = match end.as_bytes() {
            [byte] => memchr::memchr(*byte, rest.as_bytes()),
            end => memchr::memmem::find(rest.as_bytes(), end),
        };
        let (taken, after) = at.map_or((rest, ""), |at| (&rest[..at], &rest[at + end.len()..]));
        self.at = self.text.len() - after.len();
        taken
    }

    pub fn take_name(&mut self) -> &'a str {
        self.take_while(is_name_byte)
    }

    pub fn skip_spaces(&mut self) {
        self.take_while(|byte| matches!(byte, b' ' | b'\t' | b'\r'));
    }

    pub fn skip_to_line_end(&mut self) {
        self.take_while(|byte| byte != b'\n');
    }
}

pub fn is_name_byte(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || byte == b'_'
}

/// Resolves the backslash escapes of C, which `printf`, `$'…'` and most languages share. Others stay as they are.
pub fn unescape(text: &str) -> String {
    let mut plain = String::with_capacity(text.len());
    let mut cursor = Cursor::new(text);
    loop {
        plain.push_str(cursor.take_while(|byte| byte != b'\\'));
        if !cursor.eat("\\") {
            return plain;
        }
        let (skipped, radix, longest) = match cursor.peek() {
            Some(b'x') => (1, 16, 2),
            Some(b'u') => (1, 16, 4),
            Some(b'0') => (0, 8, 4),
            _ => (0, 8, 3),
        };
        let digits = &cursor.rest()[skipped..];
        let length = digits.chars().take(longest).take_while(|c| c.is_digit(radix)).count();
        if let Some(c) = u32::from_str_radix(&digits[..length], radix).ok().and_then(char::from_u32) {
            plain.push(c);
            cursor.at += skipped + length;
            continue;
        }
        match cursor.take_char() {
            "n" => plain.push('\n'),
            "t" => plain.push('\t'),
            "r" => plain.push('\r'),
            same @ ("\\" | "'" | "\"" | "`" | "/") => plain.push_str(same),
            other => plain.extend(["\\", other]),
        }
    }
}
