//! Adds hooks to a JSON settings file and takes them out again. It changes the text in place, so that comments, order
//! and layout stay, and a removal gives back the same bytes.

use std::collections::BTreeMap;
use std::ops::Range;

use jsonc_parser::ast::{self, Value as Node};
use jsonc_parser::common::Ranged;
use jsonc_parser::{CollectOptions, ParseOptions, parse_to_ast};
use serde::Serialize as _;
use serde_json::ser::PrettyFormatter;
use serde_json::{Value, json};

/// The original text of each empty object or list that a hook went into, by the keys that lead to it.
pub type Emptied = BTreeMap<String, String>;

/// One of the guard's items in a list of a settings file.
pub struct Entry {
    /// The keys that lead to the list.
    pub keys: Vec<&'static str>,
    pub item: Value,
    /// Whether the client wants it inside `{"hooks": [...]}`.
    pub is_grouped: bool,
}

/// Where one of the guard's items stands.
pub struct Position {
    /// Its index in the list, or that of its group, and its index in that group.
    pub indexes: (usize, usize),
    pub item: Value,
    range: Range<usize>,
    /// What to remove: the item, or its group if that holds nothing else.
    removal: Member,
}

/// A member of an object or a list, with the end of the one before it.
struct Member {
    range: Range<usize>,
    previous_end: Option<usize>,
}

/// Clients accept comments and trailing commas at most. Any other fault is the user's to mend.
fn parse(text: &str) -> Result<Node<'_>, String> {
    let options = ParseOptions {
        allow_comments: true,
        allow_trailing_commas: true,
        allow_loose_object_property_names: false,
        allow_missing_commas: false,
        allow_single_quoted_strings: false,
        allow_hexadecimal_numbers: false,
        allow_unary_plus_numbers: false,
        allow_bare_decimal_point_numbers: false,
        allow_non_finite_numbers: false,
        allow_extended_string_escapes: false,
    };
    let parsed =
        parse_to_ast(text, &CollectOptions::default(), &options).map_err(|error| format!("not JSON: {error}"))?;
    parsed.value.filter(|root| matches!(root, Node::Object(_))).ok_or_else(|| "not a JSON object".to_owned())
}

/// The settings as plain data.
pub fn read(text: &str) -> Result<Value, String> {
    parse(text).map(Value::from)
}

fn span(node: &impl Ranged) -> Range<usize> {
    node.start()..node.end()
}

/// Of two keys with one name, clients read the last.
fn property<'n, 't>(node: &'n Node<'t>, key: &str) -> Option<(usize, &'n ast::ObjectProp<'t>)> {
    node.as_object()?.properties.iter().enumerate().rfind(|(_, property)| property.name.as_str() == key)
}

fn descend<'n, 't>(root: &'n Node<'t>, keys: &[&str]) -> Option<&'n Node<'t>> {
    keys.iter().try_fold(root, |node, key| Some(&property(node, key)?.1.value))
}

fn members(node: &Node<'_>) -> Vec<Range<usize>> {
    match node {
        Node::Object(object) => object.properties.iter().map(span).collect(),
        Node::Array(array) => array.elements.iter().map(span).collect(),
        _ => Vec::new(),
    }
}

fn member(container: &Node<'_>, index: usize) -> Member {
    let members = members(container);
    Member { range: members[index].clone(), previous_end: index.checked_sub(1).map(|before| members[before].end) }
}

/// Finds the guard's item in the list that `keys` lead to.
pub fn find(text: &str, keys: &[&str]) -> Result<Option<Position>, String> {
    let root = parse(text)?;
    let Some(list) = descend(&root, keys) else { return Ok(None) };
    let is_ours = |node: &Node<'_>| {
        let command = property(node, "command").map_or(node, |(_, command)| &command.value);
        command.as_string_lit().is_some_and(|text| super::is_ours(&text.value))
    };
    let position =
        |indexes, node: &Node<'_>, removal| Position { indexes, item: node.clone().into(), range: span(node), removal };
    Ok(list.as_array().into_iter().flat_map(|list| &list.elements).enumerate().find_map(|(at, element)| {
        let Some(group) = descend(element, &["hooks"]) else {
            return is_ours(element).then(|| position((at, 0), element, member(list, at)));
        };
        let items = &group.as_array()?.elements;
        let inner = items.iter().position(is_ours)?;
        let removal = if items.len() == 1 { member(list, at) } else { member(group, inner) };
        Some(position((at, inner), &items[inner], removal))
    }))
}

/// Appends `entry` to its list, or brings it up to date where it is. Codex trusts hooks by their position.
pub fn add(text: &mut String, entry: &Entry, emptied: &mut Emptied) -> Result<(), String> {
    if let Some(found) = find(text, &entry.keys)? {
        if found.item != entry.item {
            let item = layout(text, &entry.item, indentation_at(text, found.range.start));
            text.replace_range(found.range, &item);
        }
        return Ok(());
    }
    let root = parse(text)?;
    let depth = (0..=entry.keys.len()).rfind(|depth| descend(&root, &entry.keys[..*depth]).is_some()).unwrap_or(0);
    let (present, missing) = entry.keys.split_at(depth);
    let container = descend(&root, present).unwrap_or(&root);
    let item = if entry.is_grouped { json!({"hooks": [entry.item]}) } else { entry.item.clone() };
    let (key, value) = match (missing, container) {
        ([], Node::Array(_)) => (None, item),
        ([key, inner @ ..], Node::Object(_)) => {
            (Some(*key), inner.iter().rfold(json!([item]), |value, key| json!({*key: value})))
        }
        ([], _) => return Err(format!("`{}` is not a list", present.join("."))),
        _ => return Err(format!("`{}` is not an object", present.join("."))),
    };
    if members(container).is_empty() {
        emptied.entry(present.join(".")).or_insert_with(|| text[span(container)].to_owned());
    }
    *text = append(text, container, key, &value);
    Ok(())
}

/// Adds a top-level key unless it is there. Says whether it was added.
pub fn add_key(text: &mut String, key: &str, value: &Value, emptied: &mut Emptied) -> Result<bool, String> {
    let root = parse(text)?;
    if property(&root, key).is_some() {
        return Ok(false);
    }
    if members(&root).is_empty() {
        emptied.entry(String::new()).or_insert_with(|| text[span(&root)].to_owned());
    }
    *text = append(text, &root, Some(key), value);
    Ok(true)
}

/// Removes a top-level key, if it is the only one.
pub fn remove_lone_key(text: &mut String, key: &str, emptied: &Emptied) -> Result<(), String> {
    let root = parse(text)?;
    if let Some((at, _)) = property(&root, key).filter(|_| members(&root).len() == 1) {
        let member = member(&root, at);
        cut(text, member);
        tidy(text, &[], emptied)?;
    }
    Ok(())
}

/// Removes the guard's items from the list that `keys` lead to, and whatever was only there to hold them.
pub fn remove(text: &mut String, keys: &[&str], emptied: &Emptied) -> Result<(), String> {
    while let Some(found) = find(text, keys)? {
        cut(text, found.removal);
        for depth in (0..=keys.len()).rev() {
            tidy(text, &keys[..depth], emptied)?;
        }
    }
    Ok(())
}

/// Gives an empty container its old text back, or removes it if the guard made it.
fn tidy(text: &mut String, keys: &[&str], emptied: &Emptied) -> Result<(), String> {
    let root = parse(text)?;
    let Some(range) = descend(&root, keys).map(span) else { return Ok(()) };
    // One that holds a comment stays as it is.
    if !text[range.start + 1..range.end - 1].trim().is_empty() {
        return Ok(());
    }
    let owner = keys.split_last().and_then(|(key, above)| {
        let owner = descend(&root, above)?;
        Some(member(owner, property(owner, key)?.0))
    });
    match (emptied.get(&keys.join(".")), owner) {
        (Some(original), _) => text.replace_range(range, original),
        (None, Some(owner)) => cut(text, owner),
        (None, None) => {}
    }
    Ok(())
}

/// The text with a new last member. It goes after any comment, so that the comment stays with its own line.
fn append(text: &str, container: &Node<'_>, key: Option<&str>, value: &Value) -> String {
    let (close, last) = (container.end() - 1, members(container).pop());
    let (end, outer) = (text[..close].trim_end().len(), indentation_at(text, container.start()));
    let indentation = match &last {
        Some(last) if text[container.start()..last.start].contains('\n') => indentation_at(text, last.start).to_owned(),
        _ => format!("{outer}{}", indentation_step(text)),
    };
    let (newline, key) = (newline(text), key.map(|key| format!("{}: ", json!(key))).unwrap_or_default());
    let mut added = format!("{newline}{indentation}{key}{}", layout(text, value, &indentation));
    let mut edited = text.to_owned();
    match last {
        Some(last) if comma_after(text, last.end).is_some() => edited.insert_str(end, &(added + ",")),
        Some(last) => {
            edited.insert_str(end, &added);
            edited.insert(last.end, ',');
        }
        None => {
            if end == container.start() + 1 && !text[end..close].contains('\n') {
                added.extend([newline, outer]);
            }
            edited.insert_str(end, &added);
        }
    }
    edited
}

/// Removes a member, the line break before it, and one comma.
fn cut(text: &mut String, Member { range, previous_end }: Member) {
    let own_comma = comma_after(text, range.end);
    let comma = own_comma.or_else(|| comma_after(text, previous_end?));
    let before = text[..range.start].trim_end_matches([' ', '\t']);
    // What follows on the same line must not end up inside a comment on the line before.
    let ends_line = text[own_comma.map_or(range.end, |comma| comma + 1)..]
        .trim_start_matches([' ', '\t'])
        .starts_with(['\r', '\n']);
    let joined = before.strip_suffix('\n').map(|line| line.trim_end_matches('\r'));
    let has_comment = |line: &str| comment_may_end(line, previous_end.unwrap_or(0));
    let start = joined.filter(|line| ends_line || !has_comment(line)).map_or(range.start, str::len);
    match comma {
        Some(comma) if comma >= range.end => {
            text.remove(comma);
            text.replace_range(start..range.end, "");
        }
        _ => {
            text.replace_range(start..range.end, "");
            if let Some(comma) = comma {
                text.remove(comma);
            }
        }
    }
}

/// Whether the last line of `text` may end in a comment that starts at or after `from`.
fn comment_may_end(text: &str, from: usize) -> bool {
    text.get(from..).and_then(|rest| rest.lines().next_back()).is_some_and(|line| line.contains("//"))
}

/// Where the comma after a member is, past any blanks and comments.
fn comma_after(text: &str, end: usize) -> Option<usize> {
    let mut rest = text[end..].trim_start();
    loop {
        rest = match rest.as_bytes() {
            [b',', ..] => return Some(text.len() - rest.len()),
            [b'/', b'/', ..] => rest.split_once('\n')?.1.trim_start(),
            [b'/', b'*', ..] => rest[2..].split_once("*/")?.1.trim_start(),
            _ => return None,
        };
    }
}

/// The line ending that a file uses.
pub fn newline(text: &str) -> &'static str {
    if text.contains("\r\n") { "\r\n" } else { "\n" }
}

fn indentation_at(text: &str, at: usize) -> &str {
    let line = &text[text[..at].rfind('\n').map_or(0, |newline| newline + 1)..at];
    &line[..line.len() - line.trim_start_matches([' ', '\t']).len()]
}

fn indentation_step(text: &str) -> &str {
    let mut steps = text.lines().filter_map(|line| Some(line.split_once('"')?.0));
    steps.find(|step| !step.is_empty() && step.trim().is_empty()).unwrap_or("  ")
}

/// A value in the file's own style, for a line that starts with `indentation`.
fn layout(text: &str, value: &Value, indentation: &str) -> String {
    let mut bytes = Vec::new();
    let formatter = PrettyFormatter::with_indent(indentation_step(text).as_bytes());
    value
        .serialize(&mut serde_json::Serializer::with_formatter(&mut bytes, formatter))
        .expect("memory takes any value");
    String::from_utf8_lossy(&bytes).replace('\n', &format!("{}{indentation}", newline(text)))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn entries() -> [Entry; 2] {
        let item = json!({"command": "/bin/telltale guard hook --client codex"});
        ["Before", "After"].map(|event| Entry { keys: vec!["hooks", event], item: item.clone(), is_grouped: true })
    }

    #[test]
    fn adding_twice_is_adding_once_and_removing_gives_back_the_same_bytes() {
        for original in [
            "{}",
            "{ }\n",
            "{\n}\n",
            r#"{"model":"a","url":"https://example.org"}"#,
            "{\r\n\t\"model\": \"a\" // the best\r\n}\r\n",
            "// Mine.\n{\n  /* first */ \"hooks\": {},\n  \"z\": 1,\n}",
            "{\n    \"hooks\": {\n        \"Before\": []\n    }\n}\n",
            "{\"hooks\": {\"Before\": [ // none yet\n]}}",
            "{\"hooks\": {\"After\": [{\"hooks\": [{\"command\": \"lint\"}]} /* a, b */], \"Stop\": []}}",
        ] {
            let (mut text, mut emptied) = (original.to_owned(), Emptied::new());
            entries().iter().for_each(|entry| add(&mut text, entry, &mut emptied).unwrap());
            let once = text.clone();
            for entry in entries() {
                assert_eq!(find(&text, &entry.keys).unwrap().unwrap().item, entry.item, "{text}");
                add(&mut text, &entry, &mut emptied).unwrap();
            }
            assert_eq!(text, once);
            entries().iter().rev().for_each(|entry| remove(&mut text, &entry.keys, &emptied).unwrap());
            assert_eq!(text, original, "{once}");
        }
    }

    #[test]
    fn a_hook_that_shares_the_guards_group_stays() {
        let mut text = r#"{"hooks": {"Before": [{"hooks": [{"command": "telltale guard hook --client codex"}, {"command": "lint"}]}]}}"#.to_owned();
        remove(&mut text, &["hooks", "Before"], &Emptied::new()).unwrap();
        assert_eq!(read(&text).unwrap(), json!({"hooks": {"Before": [{"hooks": [{"command": "lint"}]}]}}));
    }

    #[test]
    fn settings_of_another_shape_are_refused() {
        for (text, problem) in [
            ("{\"a\": 1 \"b\": 2}", "not JSON"),
            ("[]", "not a JSON object"),
            ("{\"hooks\": []}", "`hooks` is not an object"),
            ("{\"hooks\": {\"Before\": 1}}", "`hooks.Before` is not a list"),
        ] {
            let error = add(&mut text.to_owned(), &entries()[0], &mut Emptied::new()).unwrap_err();
            assert!(error.contains(problem), "{error}");
        }
    }
}
