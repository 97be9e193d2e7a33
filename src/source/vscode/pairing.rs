//! VS Code records each call twice: as a response "part" that the user saw, and in a "round" of calls that the model
//! asked for. This module pairs the two.

use std::borrow::Cow;
use std::collections::{HashMap, VecDeque};

use super::tools::{FETCH, TERMINAL, model_id, model_name};
use crate::parse::json::{Json, Tape};

/// How many rounds' calls are compared with a terminal part, which keeps pairing linear.
const LOOKAHEAD: usize = 16;

/// One call. Either account may be missing.
pub struct Invocation<'a> {
    pub tool: Cow<'a, str>,
    pub part: Json<'a>,
    /// The part of the inner tool that a fetch hands its work to.
    pub inner: Json<'a>,
    /// The edits that followed the part.
    pub edits: Vec<Json<'a>>,
    pub asked: Asked<'a>,
}

/// A call as the model asked for it, and the round that it belongs to.
#[derive(Clone, Copy)]
pub struct Asked<'a> {
    pub round: Json<'a>,
    pub call: Json<'a>,
}

impl<'a> Invocation<'a> {
    fn new(tool: Cow<'a, str>, part: Json<'a>) -> Self {
        let asked = Asked { round: Json::MISSING, call: Json::MISSING };
        Self { tool, part, inner: Json::MISSING, edits: Vec::new(), asked }
    }

    /// The part's id comes first, because a part is written long before its round.
    pub fn id(&self) -> String {
        model_id(&self.part.get("toolCallId").or(self.asked.call.get("id")).text()).to_owned()
    }
}

/// Whether a part of a response shows a tool call.
pub fn is_call(part: Json<'_>) -> bool {
    part.get("toolId").is_string() && part.get("kind").text().starts_with("toolInvocation")
}

/// The command as the model wrote it.
pub fn original_command(part: Json<'_>) -> Json<'_> {
    let terminal = part.get("toolSpecificData");
    terminal.at(&["commandLine", "original"]).or(terminal.get("command"))
}

/// Every call once, in the order in which they were made.
pub fn invocations<'a>(parts: &[Json<'a>], rounds: Json<'a>) -> Vec<Invocation<'a>> {
    let shown = shown(parts);
    let of_round = |round: Json<'a>| round.get("toolCalls").items().map(move |call| Asked { round, call });
    let asked: Vec<_> = rounds.items().flat_map(of_round).collect();
    let partners = partners(&shown, &asked);

    let mut is_shown = vec![false; asked.len()];
    for index in partners.iter().flatten() {
        is_shown[*index] = true;
    }
    let mut unshown = asked.iter().enumerate().filter(|(index, _)| !is_shown[*index]).peekable();
    let alone = |(_, asked): (usize, &Asked<'a>)| Invocation {
        asked: *asked,
        ..Invocation::new(asked.call.get("name").text(), Json::MISSING)
    };
    let mut all = Vec::new();
    for (mut invocation, partner) in shown.into_iter().zip(partners) {
        if let Some(partner) = partner {
            all.extend(std::iter::from_fn(|| unshown.next_if(|(index, _)| *index < partner)).map(alone));
            invocation.asked = asked[partner];
        }
        all.push(invocation);
    }
    all.extend(unshown.map(alone));
    all
}

fn shown<'a>(parts: &[Json<'a>]) -> Vec<Invocation<'a>> {
    let mut shown: Vec<Invocation<'a>> = Vec::new();
    let (mut fetches, mut last_editor) = (VecDeque::<usize>::new(), None::<usize>);
    for &part in parts {
        if ["textEditGroup", "notebookEditGroup"].contains(&&*part.get("kind").text())
            && let Some(index) = last_editor
        {
            shown[index].edits.push(part);
        }
        let tool_id = part.get("toolId").text();
        if !is_call(part) || tool_id == "vscode_editFile_internal" {
            continue;
        }
        let (is_inner, tool) = (tool_id.ends_with("_internal"), model_name(tool_id));
        if let Some(outer) = (is_inner && tool == FETCH).then(|| fetches.pop_front()).flatten() {
            shown[outer].inner = part;
            continue;
        }
        if tool == FETCH && !is_inner {
            fetches.push_back(shown.len());
        }
        if tool.ends_with("_file") && tool != "read_file" || tool == "apply_patch" {
            last_editor = Some(shown.len());
        }
        shown.push(Invocation::new(tool, part));
    }
    shown
}

/// For each part, the index of its round's call: by id where they share one, as they do from 0.48, else by order.
fn partners(shown: &[Invocation<'_>], asked: &[Asked<'_>]) -> Vec<Option<usize>> {
    let name = |index: usize| asked[index].call.get("name").text();
    let mut by_id: HashMap<String, VecDeque<usize>> = HashMap::new();
    for (index, asked) in asked.iter().enumerate() {
        by_id.entry(model_id(&asked.call.get("id").text()).to_owned()).or_default().push_back(index);
    }
    let same_id = |invocation: &Invocation<'_>| {
        let candidates = by_id.get_mut(&invocation.id())?;
        let at = candidates.iter().take(LOOKAHEAD).position(|index| name(*index) == invocation.tool)?;
        candidates.remove(at)
    };
    let mut partners: Vec<_> = shown.iter().map(same_id).collect();

    let mut left: Vec<usize> = by_id.into_values().flatten().collect();
    left.sort_unstable();
    let mut by_name: HashMap<Cow<'_, str>, VecDeque<usize>> = HashMap::new();
    for index in left {
        by_name.entry(name(index)).or_default().push_back(index);
    }
    // The oldest builds store a command only as the user edited it, so pair the leftovers by order alone.
    for compares_commands in [true, false] {
        for (invocation, partner) in shown.iter().zip(&mut partners).filter(|(_, partner)| partner.is_none()) {
            let part = invocation.part;
            let is_subagents = part.get("subAgentInvocationId").exists() || part.get("fromSubAgent").is_true();
            let Some(candidates) = by_name.get_mut(&invocation.tool).filter(|_| !is_subagents) else { continue };
            let command = original_command(part).str().filter(|_| compares_commands && invocation.tool == TERMINAL);
            let fits = |index: &usize| command.as_ref().is_none_or(|command| asks_for(asked[*index].call, command));
            *partner = candidates.iter().take(LOOKAHEAD).position(fits).and_then(|at| candidates.remove(at));
        }
    }
    partners
}

/// Old builds show a command without the `cd` before it.
fn asks_for(call: Json<'_>, command: &str) -> bool {
    let (arguments, mut tape) = (call.get("arguments").text_or_json(), Tape::default());
    tape.read(arguments.as_bytes()).get("command").text().contains(command.trim())
}
