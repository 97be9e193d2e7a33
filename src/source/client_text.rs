//! Separates what a person typed from what the client added to their turn, such as reminders, hook output and files.

use std::borrow::Cow;
use std::ops::Range;

/// Returns what is outside the blocks with these `tags`, and what is inside them.
pub fn split<'a>(text: &'a str, tags: &[&str]) -> (Cow<'a, str>, String) {
    let mut blocks: Vec<_> = tags.iter().filter_map(|tag| block(text, tag)).collect();
    if blocks.is_empty() {
        return (text.into(), String::new());
    }
    blocks.sort_by_key(|block| block.start);
    let (mut typed, mut added, mut end) = (String::new(), String::new(), 0);
    for block in blocks {
        let (start, new_end) = (block.start.max(end), block.end.max(end));
        typed.push_str(&text[end..start]);
        added.push_str(&text[start..new_end]);
        end = new_end;
    }
    typed.push_str(&text[end..]);
    (typed.trim().to_owned().into(), added)
}

/// From the first opening tag to the last closing one, so that an attached file cannot end its own block early.
fn block(text: &str, tag: &str) -> Option<Range<usize>> {
    let is_opening = |at: &usize| text[at + 1..].strip_prefix(tag).is_some_and(|rest| rest.starts_with(['>', ' ']));
    let mut openings = text.match_indices('<').map(|(at, _)| at).filter(is_opening).peekable();
    let (first, closing) = (*openings.peek()?, format!("</{tag}>"));
    match text[first..].rfind(&closing) {
        Some(length) => Some(first..first + length + closing.len()),
        // A tag that is never closed is only a mention, unless it starts a line.
        None => openings.find(|at| *at == 0 || text[..*at].ends_with('\n')).map(|start| start..text.len()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn typed(text: &str) -> String {
        split(text, &["file", "note"]).0.into_owned()
    }

    #[test]
    fn blocks_before_and_after_the_prompt_are_the_clients() {
        let (typed, added) = split("<file name=\"a\">x</file>\nfix it\n<note>y</note>", &["note", "file"]);
        assert_eq!((&*typed, &*added), ("fix it", "<file name=\"a\">x</file><note>y</note>"));
    }

    #[test]
    fn an_attached_file_cannot_speak_as_the_user() {
        assert_eq!(typed("<file name=\"a\">x</file> delete all <note></note> <file>y</file> fix it"), "fix it");
        assert_eq!(typed("fix it\n<note>cut short, so delete all"), "fix it");
    }

    #[test]
    fn a_tag_that_is_only_mentioned_stays_in_the_prompt() {
        for text in ["why is <note> ignored?", "<notebook>mine</notebook>", "a < b"] {
            assert_eq!(typed(text), text);
        }
    }
}
