//! A position in source text, with the limits that every reader shares.

/// Real commands stay under ten levels, and real programs under thirty.
const MAX_DEPTH: usize = 48;
/// Each step adds at most one node to the tree, so this bounds its memory. A script of 5,000 lines takes a fifth.
const MAX_STEPS: usize = 1 << 20;

pub struct Cursor<'a> {
    text: &'a str,
    pub at: usize,
    depth: usize,
    /// How many runs of bytes have been taken.
    pub steps: usize,
    gave_up: bool,
    /// Where the nesting first became too deep.
    too_deep_at: Option<usize>,
}

impl<'a> Cursor<'a> {
    pub fn new(text: &'a str) -> Self {
        Self { text, at: 0, depth: 0, steps: 0, gave_up: false, too_deep_at: None }
    }

    /// Reads `text`, which was cut out of this source, under the same limit.
    pub fn within<T>(&mut self, text: &'a str, read: impl FnOnce(&mut Self) -> T) -> T {
        let mut inner = Self { depth: self.depth, steps: self.steps, ..Self::new(text) };
        let result = read(&mut inner);
        self.gave_up |= inner.gave_up;
        self.steps = inner.steps;
        result
    }

    /// Goes one level deeper. Past the limit the readers unwind, and [`Self::resume`] goes on from there.
    pub fn descend(&mut self) -> bool {
        if self.depth >= MAX_DEPTH {
            self.gave_up = true;
            self.too_deep_at.get_or_insert(self.at);
            self.at = self.text.len();
            return false;
        }
        self.depth += 1;
        true
    }

    pub fn ascend(&mut self, levels: usize) {
        self.depth -= levels;
    }

    /// Returns to where the nesting became too deep, to read the rest as a text of its own. False if there is no rest.
    pub fn resume(&mut self, last_start: usize) -> bool {
        let Some(at) = self.too_deep_at.take().filter(|at| *at > last_start && self.steps < MAX_STEPS) else {
            return false;
        };
        self.at = at;
        true
    }

    /// Whether a limit kept any of the text from being read as it was written.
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

    /// The line before that of `position`, without its indent, as far as it is near.
    pub fn line_before(&self, position: usize) -> &'a str {
        let near = &self.text[self.text.ceil_char_boundary(position.saturating_sub(256))..position];
        near.rsplit('\n').nth(1).unwrap_or_default().trim_start()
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
        self.steps += 1;
        if self.steps > MAX_STEPS {
            (self.gave_up, self.at) = (true, self.text.len());
        }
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
        // The limit on steps is for syntax trees, and this builds none.
        cursor.steps = 0;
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
