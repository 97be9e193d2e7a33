//! Calls that are written as tags in a reply. They are not XML: nothing is escaped, so only known names count.

use std::collections::HashSet;

use serde_json::{Map, Value};

const TOOLS: &str = "access_mcp_resource apply_diff apply_patch ask_followup_question attempt_completion browser_action \
    codebase_search delete_file edit_file execute_command fetch_instructions generate_image insert_content \
    list_code_definition_names list_files new_rule new_task plan_mode_respond read_file replace_in_file \
    run_slash_command search_and_replace search_files switch_mode update_todo_list use_mcp_tool use_skill use_subagents \
    web_fetch web_search write_to_file";
const ARGUMENTS: &str = "action args arguments code_edit command content context cwd diff file_pattern input \
    instructions line line_count message mode operations patch path prompt prompt_1 prompt_2 prompt_3 prompt_4 prompt_5 \
    query question regex replace requires_approval response result search server_name target_file task_progress text \
    todos tool_name uri url";
/// The arguments that hold a file's text, in which their own closing tag can occur.
const FREE_TEXT: [&str; 3] = ["content", "diff", "code_edit"];
/// How the note starts that the client adds when it stops a reply.
const CLIENT_NOTE: &str = "[Response interrupted";
const MAX_NAME_BYTES: usize = 32;

/// A call in a reply.
pub struct TaggedCall<'a> {
    pub tool: &'a str,
    /// A JSON object of strings.
    pub arguments: String,
    /// It is complete, and only the client's own note follows it.
    pub ends_reply: bool,
}

fn is_among(name: &str, names: &str) -> bool {
    names.split(' ').any(|known| known == name)
}

/// Whether a task has a tool of this name.
pub fn is_tool(name: &str) -> bool {
    is_among(name, TOOLS)
}

/// The name of the tag that `text` starts with, and what follows the tag.
fn tag(text: &str) -> Option<(&str, &str)> {
    let rest = text.strip_prefix('<')?;
    let length = rest.bytes().take(MAX_NAME_BYTES).position(|byte| byte == b'>')?;
    Some((&rest[..length], &rest[length + 1..]))
}

/// The calls in a reply, in order. The client also runs one that the end of the reply cuts short.
pub fn calls(mut text: &str) -> Vec<TaggedCall<'_>> {
    let (mut calls, mut open, mut closings) = (Vec::new(), None::<(&str, Map<String, Value>)>, Closings::default());
    // The first argument of the open call that is never closed, with the rest of the reply.
    let mut unclosed = None;
    while let Some(at) = text.find('<') {
        let Some((name, rest)) = tag(&text[at..]).filter(|(name, _)| !name.contains('<')) else {
            text = &text[at + 1..];
            continue;
        };
        text = rest;
        if is_tool(name) {
            (open, unclosed) = (Some((name, Map::new())), None);
        } else if let Some((tool, arguments)) = open.take_if(|(tool, _)| name.strip_prefix('/') == Some(tool)) {
            let after = rest.trim_start();
            let ends_reply = after.is_empty() || after.starts_with(CLIENT_NOTE);
            calls.push(TaggedCall { tool, arguments: Value::from(arguments).to_string(), ends_reply });
        } else if let Some((tool, arguments)) = open.as_mut().filter(|_| is_among(name, ARGUMENTS)) {
            match closings.split(rest, name, tool) {
                Some((value, after)) => {
                    arguments.insert(name.to_owned(), value.trim().into());
                    text = after;
                }
                None => unclosed = unclosed.or(Some((name, rest))),
            }
        }
    }
    if let Some((tool, mut arguments)) = open {
        if let Some((name, rest)) = unclosed {
            let value = rest.rsplit_once(CLIENT_NOTE).map_or(rest, |(value, _)| value);
            arguments.insert(name.to_owned(), value.trim().into());
        }
        calls.push(TaggedCall { tool, arguments: Value::from(arguments).to_string(), ends_reply: false });
    }
    calls
}

/// Finds closing tags. It remembers the searches that failed, so that a reply is read in linear time.
#[derive(Default)]
struct Closings<'a> {
    missing: HashSet<&'a str>,
    never_before_a_tag: HashSet<&'a str>,
}

impl<'a> Closings<'a> {
    /// The value of the argument `name`, which `text` starts with, and what follows its closing tag.
    fn split(&mut self, text: &'a str, name: &'a str, tool: &str) -> Option<(&'a str, &'a str)> {
        if self.missing.contains(name) {
            return None;
        }
        let closing = format!("</{name}>");
        let mut ends =
            text.match_indices(&closing).map(|(at, _)| (&text[..at], &text[at + closing.len()..])).peekable();
        let Some(first) = ends.peek().copied() else {
            self.missing.insert(name);
            return None;
        };
        if !FREE_TEXT.contains(&name) || self.never_before_a_tag.contains(name) {
            return Some(first);
        }
        let continues_call =
            |(next, _): (&str, &str)| next.strip_prefix('/') == Some(tool) || is_among(next, ARGUMENTS);
        ends.find(|(_, after)| tag(after.trim_start()).is_some_and(continues_call)).or_else(|| {
            self.never_before_a_tag.insert(name);
            Some(first)
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn described(text: &str) -> Vec<String> {
        calls(text).iter().map(|call| format!("{} {}", call.tool, call.arguments)).collect()
    }

    #[test]
    fn a_files_content_may_hold_any_tags() {
        let text = "<write_to_file><content>\n<read_file></content> a < b</content>\n<path>a</path></write_to_file>";
        let [call] = &calls(text)[..] else { panic!("there is one call") };
        let arguments: Value = serde_json::from_str(&call.arguments).unwrap();
        assert_eq!(arguments, serde_json::json!({"content": "<read_file></content> a < b", "path": "a"}));
    }

    #[test]
    fn a_tag_that_is_never_closed_hides_no_later_call() {
        let text = "Use <read_file> with a <path>. <execute_command><command>ls</command></execute_command>";
        assert_eq!(described(text), [r#"execute_command {"command":"ls"}"#]);
        assert_eq!(calls(&"<read_file><path><content>".repeat(50_000)).len(), 1);
        assert_eq!(described("<execute_command><command>ls"), [r#"execute_command {"command":"ls"}"#]);
    }
}
