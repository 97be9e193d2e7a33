//! Finds the whole records on a line that also holds damaged bytes.

use memchr::memmem;

use crate::parse::json::{Json, Syntax, Tape};

/// Failed parses may cover this many times the line's length, which keeps the search linear.
const MAX_REPARSE_FACTOR: usize = 4;

/// Looks for the next record after damage, within a budget for the whole line.
pub struct Recovery {
    budget: usize,
}

impl Recovery {
    /// A budget in proportion to the length of the line.
    pub fn new(line: &[u8]) -> Self {
        Self { budget: line.len() * MAX_REPARSE_FACTOR + (1 << 20) }
    }

    /// Where the next whole record starts, at or after `from`. Objects inside a broken record are none.
    pub fn next_record(
        &mut self,
        line: &[u8],
        from: usize,
        tape: &mut Tape,
        is_record: fn(Json<'_>) -> bool,
    ) -> Option<usize> {
        let mut at = from;
        while self.budget > 0 {
            at += memchr::memchr(b'{', line.get(at..)?)?;
            let (parsed, rest) = (tape.parse(&line[at..]), &line[at..]);
            match parsed {
                Ok(_) if is_record(tape.root(rest)) => return Some(at),
                Ok(length) => at += length,
                Err(syntax) => {
                    let cost = if syntax == Syntax::Truncated { rest.len() } else { tape.root(rest).raw().len() };
                    self.budget = self.budget.saturating_sub(cost);
                    at += 1;
                }
            }
        }
        // However bad the start of the line is, a record that was appended to it ends it.
        last_object(line).filter(|start| {
            *start >= at && tape.parse(&line[*start..]).is_ok() && is_record(tape.root(&line[*start..]))
        })
    }
}

/// The start of the object that ends the line, found by reading backwards.
fn last_object(line: &[u8]) -> Option<usize> {
    let mut at = line.trim_ascii_end().len();
    let mut depth = 0usize;
    loop {
        at = memchr::memrchr3(b'"', b'{', b'}', &line[..at])?;
        match line[at] {
            b'}' => depth += 1,
            b'{' if depth <= 1 => return Some(at),
            b'{' => depth -= 1,
            _ => at = memmem::rfind_iter(&line[..at], b"\"").find(|quote| !line[..*quote].ends_with(b"\\"))?,
        }
    }
}
