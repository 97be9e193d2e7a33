//! Fits text to the terminal, breaking lines between words.

use std::io::{self, Write};
use std::sync::LazyLock;

use textwrap::core::{Word, display_width};
use textwrap::{Options, WordSeparator, WordSplitter};

/// The width of output that goes to a file or a pipe.
const DEFAULT_WIDTH: usize = 80;
const MIN_WIDTH: usize = 60;
/// A word that is longer, such as a URL or a path, may be broken after its punctuation.
const MAX_WORD_WIDTH: usize = 50;

/// How many columns a line may take.
pub fn width() -> usize {
    static WIDTH: LazyLock<usize> = LazyLock::new(|| {
        let measured = terminal_size::terminal_size_of(io::stdout()).map(|(columns, _)| usize::from(columns.0));
        let asked = || std::env::var("COLUMNS").ok()?.parse().ok();
        measured.or_else(asked).unwrap_or(DEFAULT_WIDTH).max(MIN_WIDTH)
    });
    *WIDTH
}

/// Writes `text` after `start`. Further lines begin with `indent`.
pub fn write_wrapped(out: &mut dyn Write, start: &str, indent: &str, text: &str) -> io::Result<()> {
    let options = Options::new(width())
        .initial_indent(start)
        .subsequent_indent(indent)
        .word_separator(WordSeparator::Custom(words))
        .word_splitter(WordSplitter::NoHyphenation);
    textwrap::wrap(text, options).iter().try_for_each(|line| writeln!(out, "{}", line.trim_end()))
}

/// Writes `text` after `start`, with further lines aligned under its first.
pub fn write_hanging(out: &mut dyn Write, start: &str, text: &str) -> io::Result<()> {
    write_wrapped(out, start, &" ".repeat(display_width(start)), text)
}

fn words(line: &str) -> Box<dyn Iterator<Item = Word<'_>> + '_> {
    Box::new(line.split_inclusive(' ').flat_map(|word| {
        let is_long = display_width(word) > MAX_WORD_WIDTH;
        word.split_inclusive(move |c| is_long && matches!(c, '/' | '?' | '&' | ',')).map(Word::from)
    }))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_very_long_word_is_broken_and_only_at_its_punctuation() {
        let long = format!("https://example.org/{}/end", "a".repeat(40));
        let line = format!("a/b-c {long}");
        let found: Vec<&str> = words(&line).map(|word| word.word).collect();
        assert_eq!((found[0], found[1..].concat(), found.len()), ("a/b-c", long, 6));
    }
}
