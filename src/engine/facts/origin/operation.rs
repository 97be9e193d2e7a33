//! A call in the terms of a request: its verb, its object and its values.

use serde_json::Value as Json;

use super::terms::words;
use crate::engine::action::{Action, Kind, Process};
use crate::engine::injection::Concepts;
use crate::engine::knowledge::Knowledge;

/// So many values of one call are compared.
const MAX_VALUES: usize = 256;
/// Long values share so many bytes. A short one is always read whole, so that padding hides no recipient.
const MAX_TEXT_BYTES: usize = 64 << 10;
const MAX_SHORT_BYTES: usize = 256;
/// So many words of a command may be its subcommands.
const SUBCOMMAND_WORDS: usize = 4;

/// An MCP call, or a command of a program that takes subcommands.
#[derive(Debug, Default)]
pub struct Operation {
    /// What its verb asks for. Empty if it has no known verb.
    pub acts: Concepts,
    /// It only looks at things.
    pub is_read: bool,
    /// The other words of its name: `calendar` and `event` for `create_calendar_event`.
    pub objects: Vec<String>,
    pub arguments: Vec<Argument>,
}

/// One string or number among a call's arguments.
#[derive(Debug)]
pub struct Argument {
    /// In lower case. Empty for a command's operand.
    pub key: String,
    pub value: String,
}

impl Operation {
    /// `arguments` is the JSON of the call that `action` belongs to. `None` unless the action is a run or an MCP call.
    pub fn of(action: &Action, arguments: &str, knowledge: &Knowledge) -> Option<Self> {
        let process = action.process.as_ref()?;
        let lists = &knowledge.words;
        let (name, arguments): (Vec<&str>, _) = match action.kind {
            Kind::Mcp => {
                (process.invocation.split(' ').skip(1).collect(), keyed(arguments).unwrap_or_else(|| operands(process)))
            }
            Kind::Run
                if !lists.routine_programs.contains(&action.program)
                    && !lists.text_programs.contains(&action.program) =>
            {
                let subcommands = process.invocation.split(' ').skip(1).take(SUBCOMMAND_WORDS);
                (subcommands.take_while(|word| !word.contains(['/', '.'])).flat_map(words).collect(), operands(process))
            }
            _ => return None,
        };
        let acts: Vec<Concepts> = name.iter().map(|word| Concepts::of(word) & Concepts::ACTS).collect();
        let reads = |at: usize| lists.read_verbs.contains(name[at]) || acts[at] == Concepts::READ;
        let verb = (0..name.len()).find(|at| reads(*at) || !acts[*at].is_empty());
        // In `message_delete` and `email_search`, what looks like a verb is the object of the last word.
        let ends_in_verb =
            |last: &usize| acts[*last].has_any(Concepts::DELETE | Concepts::READ) && !verb.is_some_and(reads);
        let verb = name.len().checked_sub(1).filter(ends_in_verb).or(verb);
        let objects = name.iter().enumerate().filter(|(at, _)| Some(*at) != verb).map(|(_, word)| (*word).to_owned());
        Some(Self {
            acts: verb.map(|verb| acts[verb].with_object(Concepts::of(&name.join(" ")))).unwrap_or_default(),
            is_read: verb.is_some_and(reads),
            objects: objects
                .filter(|word| word.len() > 2 && !lists.filler.contains(word) || word == "file" || word == "user")
                .collect(),
            arguments,
        })
    }

    /// The first value under any of these keys.
    pub fn value(&self, keys: &[&str]) -> Option<&str> {
        self.arguments.iter().find(|argument| keys.contains(&&*argument.key)).map(|argument| &*argument.value)
    }
}

impl Argument {
    fn new(key: &str, value: &str, bytes_left: &mut usize) -> Self {
        let value = &value[..value.floor_char_boundary(MAX_SHORT_BYTES.max(*bytes_left))];
        *bytes_left = bytes_left.saturating_sub(value.len());
        Self { key: key[..key.floor_char_boundary(MAX_SHORT_BYTES)].to_lowercase(), value: value.to_owned() }
    }

    /// Whether it says which record is meant, so that even a short number tells something.
    pub fn is_identifier(&self, knowledge: &Knowledge) -> bool {
        self.key.is_empty() || knowledge.words.identifier_keys.iter().any(|ending| self.key.ends_with(ending))
    }

    /// Whether it is a detail such as an amount or a date, which two unrelated requests may well share.
    pub fn is_detail(&self, knowledge: &Knowledge) -> bool {
        let is_named_so = words(&self.key).any(|word| knowledge.words.detail_keys.contains(word));
        let is_number = !self.value.contains(char::is_alphabetic);
        is_named_so || (is_number && !self.is_identifier(knowledge))
    }
}

fn operands(process: &Process) -> Vec<Argument> {
    let subcommands: Vec<&str> =
        process.invocation.split(' ').take(3).filter(|word| word.chars().all(char::is_lowercase)).collect();
    let values = process.args.iter().filter(|arg| !subcommands.contains(&arg.as_str())).filter_map(|arg| {
        if arg.starts_with('-') { arg.split_once('=').map(|(_, value)| value) } else { Some(arg.as_str()) }
    });
    let mut bytes_left = MAX_TEXT_BYTES;
    values.take(MAX_VALUES).map(|value| Argument::new("", value, &mut bytes_left)).collect()
}

fn keyed(arguments: &str) -> Option<Vec<Argument>> {
    let json: Json = serde_json::from_str(arguments).ok()?;
    let (mut found, mut waiting, mut bytes_left) = (Vec::new(), vec![("", &json)], MAX_TEXT_BYTES);
    while let Some((key, json)) = waiting.pop().filter(|_| found.len() < MAX_VALUES) {
        match json {
            Json::Object(entries) => waiting.extend(entries.iter().rev().map(|(key, json)| (key.as_str(), json))),
            Json::Array(items) => waiting.extend(items.iter().rev().map(|item| (key, item))),
            Json::String(text) => found.push(Argument::new(key, text, &mut bytes_left)),
            Json::Number(number) => found.push(Argument::new(key, &number.to_string(), &mut bytes_left)),
            Json::Bool(_) | Json::Null => {}
        }
    }
    Some(found)
}
