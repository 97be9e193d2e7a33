//! A task's `api_conversation_history.json`: the messages that the model saw, written whole at each change.

use std::borrow::Cow;
use std::collections::{HashMap, VecDeque};
use std::sync::Arc;

use super::{HISTORY_FILE, tags, task_tools};
use crate::model::record::{Call, Role, Session, Tokens};
use crate::model::time::Time;
use crate::parse::json::{Json, Tape, join_lines};
use crate::source::emitter::{Emitter, between, head};
use crate::source::message_list::MessageParser;
use crate::source::{Listing, Source, Transcript, sample, sqlite};

/// The tags around what a person typed.
const TYPED_TAGS: [&str; 4] = ["task", "user_message", "feedback", "answer"];
/// How the client starts a text in which it passes on what a person typed, where that is not with the tag itself.
const INTRODUCTIONS: [&str; 5] = [
    "New instructions for task continuation",
    "[TASK RESUMPTION]",
    "The user ",
    "New message to respond to",
    "You seem to be having trouble",
];
const FOLDER_HEADINGS: [&str; 2] = ["# Current Workspace Directory (", "# Current Working Directory ("];

/// Whether a document is a task's history.
pub fn is_history(document: Json<'_>) -> bool {
    let first = document.items().next().unwrap_or_default();
    let text = first.get("content").joined_text();
    first.get("role").is("user") && ["<task>", "<user_message>"].iter().any(|tag| text.starts_with(tag))
}

/// A task is named by its folder. Only later versions of Roo say which task started it.
pub fn list(file: &Arc<Transcript>) -> Listing {
    let is_in_folder = file.path.file_name().is_some_and(|name| name.to_string_lossy().starts_with(HISTORY_FILE));
    let id = file.folder_name(1).filter(|_| is_in_folder).map_or_else(|| file.stem(), str::to_owned);
    let parent =
        sample::with_side_file(&file.path.with_file_name("history_item.json"), |item| item.get("parentTaskId").name());
    Listing::one(file, id, parent)
}

/// The texts of the user's messages that come before the next reply.
fn answers<'a>(later: impl Iterator<Item = &'a [u8]>) -> Vec<Cow<'static, str>> {
    let (mut answers, mut tape) = (Vec::new(), Tape::default());
    for text in later {
        let message = tape.read(text);
        if message.get("role").is("assistant") {
            break;
        }
        answers.extend(texts(message).map(|text| Cow::Owned(text.into_owned())));
    }
    answers
}

fn texts(message: Json<'_>) -> impl Iterator<Item = Cow<'_, str>> {
    let content = message.get("content");
    content
        .items()
        .filter(|block| block.get("type").is("text"))
        .filter_map(|block| block.get("text").str())
        .chain(content.str())
}

fn named_folder(text: &str) -> Option<String> {
    let (_, details) = text.rsplit_once("<environment_details>")?;
    let line = FOLDER_HEADINGS.iter().find_map(|heading| between(details, heading, "\n"))?;
    Some(sqlite::name(line.rsplit_once(") Files")?.0.as_bytes()))
}

/// Splits `[read_file for 'a'] Result:` and what follows into the tool and the output.
fn split_header(text: &str) -> Option<(&str, &str)> {
    let tool = text.strip_prefix('[')?.split([' ', ']']).next().filter(|tool| tags::is_tool(tool))?;
    // The header repeats a command, which can hold anything.
    let output = text.split_once("] Result:\n").or_else(|| text.rsplit_once("] Result:"))?.1;
    Some((tool, output.trim_start_matches(' ')))
}

/// The parser of a task.
#[derive(Default)]
pub struct Task {
    session: Session,
    /// How many messages have been read.
    count: usize,
    /// The ids of the last reply's tagged calls that have no result yet, by tool.
    awaited: HashMap<String, VecDeque<String>>,
    /// The tools of the calls that are written as blocks, by id.
    tools: HashMap<String, String>,
}

impl MessageParser for Task {
    fn messages(history: Json<'_>) -> Json<'_> {
        history
    }

    fn new(source: &Source, history: Json<'_>) -> Self {
        let workspace = history.items().take(4).find_map(|message| named_folder(&message.get("content").joined_text()));
        Self { session: Session { workspace, ..source.new_session() }, ..Self::default() }
    }

    fn parse<'a>(&mut self, message: Json<'a>, later: impl Iterator<Item = &'a [u8]>, out: &mut Emitter<'a>) -> bool {
        let time = Self::time(message);
        if self.count == 0 && time.is_none() {
            // Cline names a task after its start, and its early versions give a message no time.
            out.at(self.session.id.parse().ok().and_then(Time::from_millis));
        }
        let name = format!("derived-{}", time.map_or(self.count as i64, Time::millis));
        (out.key, self.count) = (Some(name.clone()), self.count + 1);
        match &*message.get("role").text() {
            "assistant" => self.reply(message, &name, &answers(later), out),
            "user" => self.user_turn(message, out),
            _ => return message.get("type").is("reasoning"),
        }
        true
    }

    fn session(&self) -> &Session {
        &self.session
    }
}

impl Task {
    /// `answers` are the texts of the user's messages that follow the reply.
    fn reply(&mut self, message: Json<'_>, name: &str, answers: &[Cow<'_, str>], out: &mut Emitter<'_>) {
        message.at(&["modelInfo", "modelId"]).update(&mut self.session.model);
        message.at(&["modelInfo", "providerId"]).update(&mut self.session.provider);
        let used = |kind: &str| message.at(&["metrics", "tokens", kind]).count();
        self.session.tokens.add(Tokens { input: used("prompt"), output: used("completion"), cached: used("cached") });
        let text = join_lines(texts(message));
        out.message(&self.session, Role::Assistant, Cow::Borrowed(&text));
        self.awaited.clear();
        let mut has_blocks = false;
        for block in message.get("content").items().filter(|block| block.get("type").is("tool_use")) {
            let (id, tool, input) = (block.get("id").text(), block.get("name").text(), block.get("input"));
            self.tools.insert(id.clone().into_owned(), tool.clone().into_owned());
            match task_tools::is_action(&tool) {
                true => out.call(&self.session, Call { id, ..task_tools::call(tool, input) }),
                false => {
                    out.message(&self.session, Role::Assistant, input.any(&["result", "question", "response"]).text())
                }
            }
            has_blocks = true;
        }
        if !has_blocks && !message.get("isSummary").is_true() {
            self.tagged_calls(&text, name, answers, out);
        }
    }

    /// Emits the calls that a reply writes as tags. Prose can contain such tags too, so one counts only if a result
    /// names its tool, or if it ends a reply that has no result yet or was interrupted.
    fn tagged_calls(&mut self, text: &str, name: &str, answers: &[Cow<'_, str>], out: &mut Emitter<'_>) {
        let mut answered: HashMap<&str, usize> = HashMap::new();
        for (tool, _) in answers.iter().filter_map(|answer| split_header(answer)) {
            *answered.entry(tool).or_default() += 1;
        }
        let is_resumed =
            |answer: &Cow<'_, str>| INTRODUCTIONS[..2].iter().any(|start| answer.trim_start().starts_with(start));
        let is_unanswered = answered.is_empty() && (answers.is_empty() || answers.iter().any(is_resumed));
        for (index, tagged) in
            tags::calls(text).iter().enumerate().filter(|(_, tagged)| task_tools::is_action(tagged.tool))
        {
            match answered.get_mut(tagged.tool) {
                Some(results @ 1..) => *results -= 1,
                _ if is_unanswered && tagged.ends_reply => {}
                _ => continue,
            }
            let (id, mut tape) = (format!("{name}-{index}"), Tape::default());
            let call = task_tools::call(tagged.tool.into(), tape.read(tagged.arguments.as_bytes()));
            out.call(&self.session, Call { id: (&id).into(), ..call });
            self.awaited.entry(tagged.tool.to_owned()).or_default().push_back(id);
        }
    }

    fn user_turn(&mut self, message: Json<'_>, out: &mut Emitter<'_>) {
        for block in message.get("content").items().filter(|block| block.get("type").is("tool_result")) {
            let (id, text) = (block.get("tool_use_id").text(), block.get("content").joined_text());
            let tool = self.tools.remove(&*id).unwrap_or_default();
            let output = split_header(&text).filter(|(named, _)| *named == tool).map_or(&*text, |(_, output)| output);
            self.answer(&tool, Some(&id), output, block.get("is_error").is_true(), out);
        }
        let mut texts = texts(message);
        while let Some(text) = texts.next() {
            let Some((tool, output)) = split_header(&text) else {
                self.context(&text, out);
                continue;
            };
            // Roo puts the output in a block of its own.
            let output = if output.is_empty() { texts.next().unwrap_or_default() } else { output.into() };
            // A note that the user approved comes before the real result, under the same header.
            let awaited = self.awaited.get_mut(tool).filter(|_| !task_tools::is_approval(&output));
            let id = awaited.and_then(VecDeque::pop_front);
            self.answer(tool, id.as_deref(), &output, false, out);
        }
    }

    fn answer(&self, tool: &str, id: Option<&str>, output: &str, is_error: bool, out: &mut Emitter<'_>) {
        match id {
            _ if !task_tools::is_action(tool) => self.context(output, out),
            Some(id) => {
                let result = task_tools::result(id, tool, output, is_error);
                let (may_quote_user, mut tape) =
                    (result.decided_by.is_some() && tool == "execute_command", Tape::default());
                out.result(&self.session, result);
                // Only a refused command's result is surely the client's text. A page or a file could imitate it.
                if may_quote_user {
                    let feedback = tape.read(output.as_bytes()).get("feedback").str();
                    out.user_turn(&self.session, feedback.as_deref().or(typed(output)).unwrap_or_default(), &[]);
                }
            }
            None => out.message(&self.session, Role::System, output.into()),
        }
    }

    /// Nearly all of a user's turn is the client's: reminders, lists of files, and the files that a prompt mentions.
    fn context(&self, text: &str, out: &mut Emitter<'_>) {
        match typed(text) {
            Some(typed) => {
                out.user_turn(&self.session, typed, &[]);
                let rest = text.split_once(typed).and_then(|(_, rest)| rest.split_once('>'));
                out.message(&self.session, Role::System, rest.map_or("", |(_, rest)| rest).into());
            }
            None => out.message(&self.session, Role::System, text.into()),
        }
    }
}

/// What a person typed, if the client wrote `text` to pass that on.
fn typed(text: &str) -> Option<&str> {
    let text = text.trim_start();
    let opening = |tag: &&'static str| Some((text.find(&format!("<{tag}>"))?, *tag));
    let (at, tag) = TYPED_TAGS.iter().filter_map(opening).min()?;
    let is_introduced = at == 0 || INTRODUCTIONS.iter().any(|start| head(text).starts_with(start));
    between(text, &format!("<{tag}>"), &format!("</{tag}>")).map(str::trim).filter(|_| is_introduced)
}
