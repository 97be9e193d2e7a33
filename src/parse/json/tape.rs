//! Finds where each value of a JSON text starts and ends, in one pass and without recursion.

use super::Json;
use super::string::Quotes;

/// How deep objects and arrays may nest.
pub const MAX_DEPTH: usize = 512;
/// Keeps the index no larger than the largest record.
pub const MAX_VALUES: usize = 16 << 20;

/// Why a text could not be parsed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Syntax {
    /// The text ends inside the value.
    Truncated,
    Invalid,
    TooDeep,
    TooManyValues,
}

/// The type of a value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    Null,
    True,
    False,
    Number,
    String,
    /// A string with an escape.
    Escaped,
    Array,
    Object,
}

/// Where one value lies in the text. The nodes of its children follow it.
#[derive(Clone, Copy, Debug)]
pub(super) struct Node {
    pub start: u32,
    pub end: u32,
    /// This node and all inside it.
    pub size: u32,
    pub kind: Kind,
}

/// The index of one value. It can be used again for the next.
#[derive(Default)]
pub struct Tape {
    nodes: Vec<Node>,
    open: Vec<usize>,
    cut: Option<Syntax>,
}

impl Tape {
    /// Indexes the value at the start of `text`, and gives its length. After an error, the tape holds what came
    /// before it.
    ///
    /// An array or object that goes past a limit is indexed as a string of its own text, and [`Self::cut`] says so.
    pub fn parse(&mut self, text: &[u8]) -> Result<usize, Syntax> {
        self.parse_within(text, MAX_VALUES)
    }

    /// Like [`Self::parse`], with another limit on the number of values.
    pub(super) fn parse_within(&mut self, text: &[u8], max_values: usize) -> Result<usize, Syntax> {
        self.nodes.clear();
        self.cut = None;
        if u32::try_from(text.len()).is_err() {
            return Err(Syntax::TooManyValues);
        }
        let mut at = 0;
        let result = self.run(text, &mut at, Quotes::new(text), max_values);
        while !self.open.is_empty() {
            self.close(at.min(text.len()));
        }
        result.map(|()| at)
    }

    /// The limit that some part of the last value went past.
    pub fn cut(&self) -> Option<Syntax> {
        self.cut
    }

    /// Parses `text`, and returns the error or the limit that is to be reported, if any.
    pub fn first_fault(&mut self, text: &[u8]) -> Option<Syntax> {
        self.parse(text).err().or(self.cut)
    }

    /// The value that was parsed last. `text` must be the same.
    pub fn root<'a>(&'a self, text: &'a [u8]) -> Json<'a> {
        Json { text, nodes: &self.nodes }
    }

    /// As much of `text` as is JSON.
    pub fn read<'a>(&'a mut self, text: &'a [u8]) -> Json<'a> {
        let _ = self.parse(text);
        self.root(text)
    }

    #[inline(always)]
    fn run(&mut self, text: &[u8], at: &mut usize, mut quotes: Quotes<'_>, max_values: usize) -> Result<(), Syntax> {
        let mut in_object = false;
        loop {
            if self.nodes.len() >= max_values {
                // The innermost container that holds half of all values. Flattening the root would leave nothing.
                let level = self.open.iter().rposition(|index| *index <= max_values / 2).filter(|level| *level > 0);
                self.flatten(level.ok_or(Syntax::TooManyValues)?, Syntax::TooManyValues, text, at, &mut quotes)?;
                in_object = self.is_in_object();
            } else {
                if in_object {
                    self.key(text, at, &mut quotes)?;
                }
                let first = peek(text, at)?;
                if let b'{' | b'[' = first {
                    in_object = first == b'{';
                    self.open.push(self.nodes.len());
                    self.push(*at, *at, if in_object { Kind::Object } else { Kind::Array });
                    *at += 1;
                    if self.open.len() > MAX_DEPTH {
                        self.flatten(MAX_DEPTH, Syntax::TooDeep, text, at, &mut quotes)?;
                        in_object = self.is_in_object();
                    } else if !matches!(peek(text, at)?, b'}' | b']') {
                        if !(in_object && text[*at..].starts_with(b"\"0\"") && is_byte_map(&text[*at..])) {
                            continue;
                        }
                        // Flattening this value loses nothing that rules read, so it is not reported as reaching a
                        // limit.
                        let cut = self.cut;
                        self.flatten(self.open.len() - 1, Syntax::Invalid, text, at, &mut quotes)?;
                        (self.cut, in_object) = (cut, self.is_in_object());
                    }
                } else {
                    let (end, kind) = if first == b'"' { quoted(&mut quotes)? } else { scalar(text, *at, first)? };
                    self.push(*at, end, kind);
                    *at = end;
                }
            }
            loop {
                if self.open.is_empty() {
                    return Ok(());
                }
                let next = peek(text, at)?;
                *at += 1;
                match (next, in_object) {
                    (b',', _) => break,
                    (b'}', true) | (b']', false) => self.close(*at),
                    _ => return Err(Syntax::Invalid),
                }
                in_object = self.is_in_object();
            }
        }
    }

    #[inline(always)]
    fn is_in_object(&self) -> bool {
        self.open.last().is_some_and(|parent| self.nodes[*parent].kind == Kind::Object)
    }

    /// Moves to the end of the container that is open at `level`, and indexes it as one string. Its brackets take the
    /// place of the quotes. Fails with `limit` if it never ends.
    #[cold]
    fn flatten(
        &mut self,
        level: usize,
        limit: Syntax,
        text: &[u8],
        at: &mut usize,
        quotes: &mut Quotes<'_>,
    ) -> Result<(), Syntax> {
        let mut depth = self.open.len() - level;
        while depth > 0 {
            let byte = *text.get(*at).ok_or(limit)?;
            *at += 1;
            match byte {
                b'"' => *at = quotes.string().map_or(text.len(), |(end, _)| end),
                b'{' | b'[' => depth += 1,
                b'}' | b']' => depth -= 1,
                // The search for quotes would take the next one for escaped.
                b'\\' => return Err(Syntax::Invalid),
                _ => {}
            }
        }
        let index = self.open[level];
        let start = self.nodes[index].start as usize;
        self.open.truncate(level);
        self.nodes.truncate(index);
        self.push(start, *at, Kind::Escaped);
        self.cut = Some(limit);
        Ok(())
    }

    #[inline(always)]
    fn key(&mut self, text: &[u8], at: &mut usize, quotes: &mut Quotes<'_>) -> Result<(), Syntax> {
        if peek(text, at)? != b'"' {
            return Err(Syntax::Invalid);
        }
        let (end, kind) = quoted(quotes)?;
        self.push(*at, end, kind);
        *at = end;
        if peek(text, at)? != b':' {
            return Err(Syntax::Invalid);
        }
        *at += 1;
        Ok(())
    }

    #[inline(always)]
    fn push(&mut self, start: usize, end: usize, kind: Kind) {
        self.nodes.push(Node { start: start as u32, end: end as u32, size: 1, kind });
    }

    #[inline(always)]
    fn close(&mut self, end: usize) {
        if let Some(index) = self.open.pop() {
            let size = (self.nodes.len() - index) as u32;
            self.nodes[index] = Node { end: end as u32, size, ..self.nodes[index] };
        }
    }
}

/// Whether `text` is the inside of a large object of numbered bytes, which is how JavaScript saves an image's array.
#[cold]
fn is_byte_map(text: &[u8]) -> bool {
    const MIN_BYTES: usize = 64 << 10;
    let is_part = |byte: &&u8| matches!(byte, b'0'..=b'9' | b'"' | b':' | b',') || byte.is_ascii_whitespace();
    let inside = &text[..text.iter().take_while(is_part).count()];
    inside.len() >= MIN_BYTES
        && text.get(inside.len()) == Some(&b'}')
        && memchr::memchr_iter(b'"', inside).count().is_multiple_of(2)
}

/// The next byte that is not white space.
#[inline(always)]
fn peek(text: &[u8], at: &mut usize) -> Result<u8, Syntax> {
    loop {
        match *text.get(*at).ok_or(Syntax::Truncated)? {
            byte if byte > b' ' => return Ok(byte),
            b' ' | b'\t' | b'\r' | b'\n' => *at += 1,
            byte => return Ok(byte),
        }
    }
}

#[inline(always)]
fn scalar(text: &[u8], start: usize, first: u8) -> Result<(usize, Kind), Syntax> {
    let rest = &text[start..];
    let word = |word: &[u8], kind: Kind| match rest.starts_with(word) {
        true => Ok((start + word.len(), kind)),
        false if word.starts_with(rest) => Err(Syntax::Truncated),
        false => Err(Syntax::Invalid),
    };
    match first {
        // Python writes these when it rewrites a transcript.
        b'N' => word(b"NaN", Kind::Null),
        b'I' => word(b"Infinity", Kind::Null),
        b'-' if rest.starts_with(b"-I") => word(b"-Infinity", Kind::Null),
        b'0'..=b'9' | b'-' => {
            let length =
                rest.iter().take_while(|byte| matches!(byte, b'0'..=b'9' | b'-' | b'+' | b'.' | b'e' | b'E')).count();
            Ok((start + length, Kind::Number))
        }
        b't' => word(b"true", Kind::True),
        b'f' => word(b"false", Kind::False),
        b'n' => word(b"null", Kind::Null),
        _ => Err(Syntax::Invalid),
    }
}

#[inline(always)]
fn quoted(quotes: &mut Quotes<'_>) -> Result<(usize, Kind), Syntax> {
    let (end, has_escape) = quotes.string().ok_or(Syntax::Truncated)?;
    Ok((end, if has_escape { Kind::Escaped } else { Kind::String }))
}
