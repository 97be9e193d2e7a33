//! Finds where each value of a JSON text starts and ends, in one pass and without recursion.

use memchr::memchr;

use super::Json;

/// How deep objects and arrays may nest.
pub const MAX_DEPTH: usize = 512;
/// Keeps the index no larger than the largest record.
const MAX_VALUES: usize = 16 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Syntax {
    /// The text ends inside the value.
    Truncated,
    Invalid,
    TooDeep,
    TooManyValues,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    Null,
    True,
    False,
    Number,
    String,
    /// A key that must be decoded before it is compared.
    EscapedKey,
    Array,
    Object,
}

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
}

impl Tape {
    /// Indexes the value at the start of `text`, and gives its length. After an error, the tape holds what came
    /// before it.
    pub fn parse(&mut self, text: &[u8]) -> Result<usize, Syntax> {
        self.nodes.clear();
        self.open.clear();
        let mut at = 0;
        let result =
            if u32::try_from(text.len()).is_ok() { self.run(text, &mut at) } else { Err(Syntax::TooManyValues) };
        while !self.open.is_empty() {
            self.close(at.min(text.len()));
        }
        result.map(|()| at)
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

    fn run(&mut self, text: &[u8], at: &mut usize) -> Result<(), Syntax> {
        let mut in_object = false;
        loop {
            if self.nodes.len() >= MAX_VALUES {
                return Err(Syntax::TooManyValues);
            }
            if in_object {
                self.key(text, at)?;
            }
            let first = peek(text, at)?;
            if let b'{' | b'[' = first {
                if self.open.len() == MAX_DEPTH {
                    return Err(Syntax::TooDeep);
                }
                in_object = first == b'{';
                self.open.push(self.nodes.len());
                self.push(*at, *at, if in_object { Kind::Object } else { Kind::Array });
                *at += 1;
                if !matches!(peek(text, at)?, b'}' | b']') {
                    continue;
                }
            } else {
                let (end, kind) = scalar(text, *at, first)?;
                self.push(*at, end, kind);
                *at = end;
            }
            loop {
                let Some(&parent) = self.open.last() else { return Ok(()) };
                in_object = self.nodes[parent].kind == Kind::Object;
                let next = peek(text, at)?;
                *at += 1;
                match (next, in_object) {
                    (b',', _) => break,
                    (b'}', true) | (b']', false) => self.close(*at),
                    _ => return Err(Syntax::Invalid),
                }
            }
        }
    }

    /// Keys are short, so a plain loop beats a vectorised search.
    #[inline]
    fn key(&mut self, text: &[u8], at: &mut usize) -> Result<(), Syntax> {
        if peek(text, at)? != b'"' {
            return Err(Syntax::Invalid);
        }
        let length = text[*at + 1..].iter().position(|byte| matches!(byte, b'"' | b'\\')).ok_or(Syntax::Truncated)?;
        let stop = *at + 1 + length;
        let (end, kind) =
            if text[stop] == b'"' { (stop + 1, Kind::String) } else { (string_end(text, *at)?, Kind::EscapedKey) };
        self.push(*at, end, kind);
        *at = end;
        if peek(text, at)? != b':' {
            return Err(Syntax::Invalid);
        }
        *at += 1;
        Ok(())
    }

    #[inline]
    fn push(&mut self, start: usize, end: usize, kind: Kind) {
        self.nodes.push(Node { start: start as u32, end: end as u32, size: 1, kind });
    }

    #[inline]
    fn close(&mut self, end: usize) {
        if let Some(index) = self.open.pop() {
            let size = (self.nodes.len() - index) as u32;
            self.nodes[index] = Node { end: end as u32, size, ..self.nodes[index] };
        }
    }
}

/// The next byte that is not white space.
#[inline]
fn peek(text: &[u8], at: &mut usize) -> Result<u8, Syntax> {
    loop {
        match *text.get(*at).ok_or(Syntax::Truncated)? {
            b' ' | b'\t' | b'\r' | b'\n' => *at += 1,
            byte => return Ok(byte),
        }
    }
}

#[inline]
fn scalar(text: &[u8], start: usize, first: u8) -> Result<(usize, Kind), Syntax> {
    let rest = &text[start..];
    let word = |word: &[u8], kind: Kind| match rest.starts_with(word) {
        true => Ok((start + word.len(), kind)),
        false if word.starts_with(rest) => Err(Syntax::Truncated),
        false => Err(Syntax::Invalid),
    };
    match first {
        b'"' => Ok((string_end(text, start)?, Kind::String)),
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

/// Just past the first quote that has an even number of backslashes before it.
#[inline]
fn string_end(text: &[u8], opening: usize) -> Result<usize, Syntax> {
    let mut at = opening + 1;
    loop {
        let quote = at + memchr(b'"', &text[at..]).ok_or(Syntax::Truncated)?;
        if text[at..quote].iter().rev().take_while(|byte| **byte == b'\\').count() % 2 == 0 {
            return Ok(quote + 1);
        }
        at = quote + 1;
    }
}
