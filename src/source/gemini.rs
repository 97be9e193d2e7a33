//! Gemini CLI: sessions as JSON lines, and the single documents before those.

use std::borrow::Cow;
use std::collections::VecDeque;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::bytes::Bytes;
use super::emitter::{Emitter, ShortHash, head, number_after, urls_in};
use super::lines::{self, LineParser};
use super::lone_call::ToolUse;
use super::{ClientPaths, Format, Listing, Place, Source, Transcript, document, from_folder, sample, typed};
use crate::model::record::{Call, ChangeKind, DecidedBy, Operation, Outcome, Role, Session, Tokens, ToolResult};
use crate::parse::json::{Json, MAX_NAME_BYTES, join_lines};

/// Where the client keeps its own files.
pub const PATHS: ClientPaths = ClientPaths {
    programs: &["gemini"],
    credentials: &["~/.gemini/oauth_creds.json"],
    settings: &[".gemini/settings.json", ".gemini/hooks"],
    instructions: &["~/.gemini/gemini.md"],
    transcripts: &["~/.gemini/tmp/*/chats"],
    folders: &["~/.gemini", "~/.gemini/tmp"],
    home_variables: &[("GEMINI_CLI_HOME", "~")],
    stores: &["~/.gemini/tmp"],
    // The sandbox's store does not follow the variable.
    other_stores: |home| vec![home.join(".cache/.gemini/tmp")],
    ..ClientPaths::new("gemini")
};

/// A session as JSON lines.
pub const LINES: Format = Format {
    place: |path| place(path, ".jsonl"),
    content: |sample| {
        let is_distinctive = |line: Json<'_>| is_header(line) || (is_message(line) && line.get("type").is("gemini"));
        !sample.document().get("messages").is_array() && sample.values().any(is_distinctive)
    },
    list: |file, _| Ok(list(file)),
    ..Format::new("gemini-lines", "gemini", lines::open::<Gemini>)
};

/// A session as one JSON document, from earlier versions.
pub const DOCUMENT: Format = Format {
    place: |path| place(path, ".json"),
    content: |sample| {
        let (document, messages) = (sample.document(), sample.document().get("messages"));
        (is_header(document) && messages.is_array()) || messages.items().any(|item| item.get("type").is("gemini"))
    },
    list: |file, _| Ok(list(file)),
    is_append_only: false,
    ..Format::new("gemini-document", "gemini", |source, reading| document::open(source, reading, parse_document))
};

/// Only the latest few replies are ever appended again.
const MAX_COUNTED_REPLIES: usize = 8;
/// How the texts start that the client sends as a user's turn.
const CLIENT_TEXT: &[&str] = &[
    "<session_context>",
    "<state_snapshot>",
    "This is the Gemini CLI.",
    "I ran the following shell command:",
    "System: ",
];
/// The tags around what the client adds to a prompt that a person typed.
const CLIENT_TAGS: &[&str] = &["hook_context", "session_context", "untrusted_context"];

fn place<'a>(path: &'a str, ending: &str) -> Place<'a> {
    let Some(inside) = from_folder(path, ".gemini").and_then(|store| store.strip_prefix(".gemini/tmp/")) else {
        return from_folder(path, "chats").map_or(Place::Unknown, Place::Likely);
    };
    match inside.split('/').nth(1) {
        Some("chats") if inside.ends_with(ending) => Place::Transcript(inside),
        None | Some("" | "chats") => Place::Unknown,
        // Prompt history, checkpoints and spilled output.
        Some(_) => Place::Bookkeeping,
    }
}

/// A subagent's file is in a folder that is named after its parent.
fn list(file: &Arc<Transcript>) -> Listing {
    let id = sample::with_header(&file.path, |header| header.get("sessionId").name());
    let parent = file.folder_name(1).filter(|_| file.folder_name(2) == Some("chats")).map(str::to_owned);
    Listing::one(file, id.unwrap_or_else(|| file.stem()), parent)
}

fn is_header(value: Json<'_>) -> bool {
    value.get("sessionId").is_string() && value.get("projectHash").is_string()
}

fn is_message(value: Json<'_>) -> bool {
    value.get("id").is_string() && value.get("type").is_string() && value.get("timestamp").exists()
}

fn is_change(value: Json<'_>) -> bool {
    value.any(&["$set", "$patch", "$rewindTo"]).exists()
}

/// The header has only a hash of the working folder.
fn workspace(file: &Transcript) -> Option<String> {
    let project = file.path.ancestors().take(3).find(|folder| folder.ends_with("chats"))?.parent()?;
    let marker = project.join(".project_root");
    let is_real = marker.symlink_metadata().is_ok_and(|metadata| metadata.is_file());
    let named =
        is_real.then(|| Bytes::read_start(&marker, MAX_NAME_BYTES).0).and_then(|bytes| String::from_utf8(bytes).ok());
    named.and_then(|text| Some(text.lines().next()?.trim().to_owned())).or_else(|| {
        let name = project.file_name()?.to_str()?;
        sample::with_header(&project.parent()?.with_file_name("projects.json"), |index| {
            index.get("projects").entries().find(|(_, short)| short.text() == name).map(|(path, _)| path.into_owned())
        })
    })
}

#[derive(Serialize, Deserialize)]
struct Gemini {
    session: Session,
    /// The replies whose tokens are counted.
    counted: VecDeque<ShortHash>,
}

impl LineParser for Gemini {
    fn new(source: &Source) -> Self {
        let session = Session { workspace: workspace(&source.file), ..source.new_session() };
        Self { session, counted: VecDeque::new() }
    }

    fn is_record(value: Json<'_>) -> bool {
        is_message(value) || is_header(value) || is_change(value)
    }

    fn time(record: Json<'_>) -> Option<crate::model::time::Time> {
        record.any(&["timestamp", "startTime"]).time()
    }

    fn parse<'a>(&mut self, record: Json<'a>, out: &mut Emitter<'a>) -> bool {
        if record.get("type").exists() {
            self.count_tokens(record);
            return self.message(record, out);
        }
        self.take_header(record);
        for message in record.at(&["$set", "messages"]).or(record.get("messages")).items() {
            self.message(message, out);
        }
        // Rewound and removed calls did run, so those changes are passed over.
        for update in record.at(&["$patch", "updates"]).items() {
            out.key = update.get("id").name();
            self.calls(update, out);
        }
        Self::is_record(record)
    }

    fn session(&self) -> &Session {
        &self.session
    }
}

fn parse_document<'a>(document: Json<'a>, out: &mut Emitter<'a>, _live: bool) {
    let mut parser = Gemini::new(out.source);
    parser.take_header(document);
    out.at(Gemini::time(document));
    for message in document.get("messages").items() {
        parser.count_tokens(message);
        let known = parser.message(message, out);
        out.count(known);
    }
    out.session(&parser.session);
}

impl Gemini {
    fn take_header(&mut self, header: Json<'_>) {
        let session = &mut self.session;
        session.id = header.get("sessionId").name().unwrap_or_else(|| session.id.clone());
        session.workspace = session.workspace.take().or_else(|| header.get("directories").items().next()?.name());
    }

    fn count_tokens(&mut self, message: Json<'_>) {
        let (tokens, id) = (message.get("tokens"), ShortHash::of(&message.get("id").text()));
        if tokens.is_object() && !self.counted.contains(&id) {
            self.counted.truncate(MAX_COUNTED_REPLIES - 1);
            self.counted.push_front(id);
            self.session.tokens.add(Tokens {
                input: tokens.get("input").count(),
                output: tokens.get("output").count().saturating_add(tokens.get("thoughts").count()),
                cached: tokens.get("cached").count(),
            });
        }
    }

    /// A message is appended again whenever it changes. The pipeline drops what it has seen of it.
    fn message<'a>(&mut self, message: Json<'a>, out: &mut Emitter<'a>) -> bool {
        out.within(message, message.get("id"));
        out.key = message.get("id").name();
        out.at(Self::time(message));
        let content = message.get("content");
        let text = content.get("text").str().unwrap_or_else(|| content.joined_text());
        match &*message.get("type").text() {
            "user" if self.session.parent_id.is_some() || CLIENT_TEXT.iter().any(|start| text.starts_with(start)) => {
                out.message(&self.session, Role::System, Cow::Borrowed(&text));
                if self.session.parent_id.is_none() {
                    typed::read_gemini_message(&self.session, &text, out);
                }
            }
            "user" => user_turn(&self.session, &text, CLIENT_TAGS, out),
            "gemini" => {
                message.get("model").update(&mut self.session.model);
                out.message(&self.session, Role::Assistant, text);
                self.calls(message, out);
            }
            other => return ["info", "warning", "error"].contains(&other),
        }
        true
    }

    fn calls(&self, message: Json<'_>, out: &mut Emitter<'_>) {
        for (index, call) in message.get("toolCalls").items().enumerate() {
            let (Some(tool), arguments) = (call.get("name").str(), call.get("args")) else { continue };
            let id = call.get("id").name().unwrap_or_else(|| format!("{}/{index}", message.get("id").text()));
            out.at(Self::time(call).or_else(|| Self::time(message)));
            let operation = displayed_mcp_tool(call).unwrap_or_else(|| operation(&tool, arguments));
            let cwd = named_folder(&tool, arguments).map(|folder| resolve(&self.session, folder));
            out.call(&self.session, Call { cwd, ..Call::new((&id).into(), tool, arguments.text_or_json(), operation) });
            if let Some(result) = result(&id, call) {
                out.result(&self.session, result);
            }
        }
    }
}

/// Emits a prompt. `@file` puts the file's text after what was typed.
pub(super) fn user_turn(session: &Session, text: &str, tags: &[&str], out: &mut Emitter<'_>) {
    let (typed, attached) = text.split_once("--- Content from referenced files ---").unwrap_or((text, ""));
    out.user_turn(session, typed, tags);
    out.message(session, Role::System, attached.into());
}

/// A folder that a call names, joined to the session's if it is relative.
pub(super) fn resolve<'a>(session: &Session, folder: Cow<'a, str>) -> Cow<'a, str> {
    let is_absolute = folder.starts_with(['/', '\\', '~']) || folder.get(1..2) == Some(":");
    match &session.workspace {
        Some(workspace) if !is_absolute => format!("{workspace}/{folder}").into(),
        _ => folder,
    }
}

/// Maps a call that stands alone. See [`super::lone_call()`].
pub(super) fn lone_call(tool_use: ToolUse<'_>) -> Call<'_> {
    let ToolUse { tool, arguments, .. } = tool_use;
    Call { cwd: named_folder(tool, arguments), ..tool_use.call(operation(tool, arguments)) }
}

/// The folder in which a command is to run. It may be relative.
pub(super) fn named_folder<'a>(tool: &str, arguments: Json<'a>) -> Option<Cow<'a, str>> {
    arguments.any(&["dir_path", "directory"]).str().filter(|folder| tool == "run_shell_command" && !folder.is_empty())
}

/// Reads a display name such as `get_issue (forge MCP Server)`. Old versions name the server nowhere else.
fn displayed_mcp_tool(call: Json<'_>) -> Option<Operation<'static>> {
    let shown = call.get("displayName").text();
    let (tool, server) = shown.strip_suffix(" MCP Server)")?.split_once(" (")?;
    Some(Operation::Mcp { server: server.to_owned().into(), tool: tool.to_owned().into() })
}

/// Maps a tool and its arguments to an operation.
pub(super) fn operation<'a>(tool: &str, arguments: Json<'a>) -> Operation<'a> {
    let (text, path) = (|key: &str| arguments.get(key).text(), arguments.any(&["file_path", "absolute_path", "path"]));
    match tool {
        "run_shell_command" => Operation::shell(text("command")),
        "read_file" => Operation::Read { path: path.text() },
        "read_many_files" => Operation::Read { path: arguments.any(&["include", "paths"]).joined_text() },
        "grep_search" | "search_file_content" => {
            Operation::Search { pattern: text("pattern"), path: arguments.get("dir_path").or(path).text() }
        }
        "write_file" => Operation::file(ChangeKind::Write, path.text(), text("content")),
        "replace" => Operation::file(ChangeKind::Edit, path.text(), text("new_string")),
        "web_fetch" => Operation::Fetch { url: urls_in(&arguments.any(&["url", "prompt"]).text()).into() },
        "google_web_search" => Operation::WebSearch { query: text("query") },
        "invoke_agent" | "delegate_to_agent" | "codebase_investigator" | "generalist" => {
            Operation::Subagent { prompt: arguments.any(&["prompt", "objective", "request"]).text() }
        }
        other => other.strip_prefix("mcp_").and_then(|name| Operation::mcp(name, "_")).unwrap_or(Operation::Other),
    }
}

/// `None` while the call is under way.
fn result<'a>(id: &'a str, call: Json<'a>) -> Option<ToolResult<'a>> {
    let status = call.get("status").text();
    let outcome = match &*status {
        "success" => Outcome::Ok,
        "error" | "cancelled" => Outcome::Failed,
        _ => return None,
    };
    let part = |part: Json<'a>| {
        let response = part.at(&["functionResponse", "response"]);
        Some(response.any(&["output", "error", "content"]).or(part.get("text")).joined_text())
            .filter(|text| !text.is_empty())
    };
    let text = join_lines(call.get("result").items().filter_map(part));
    let text = if text.is_empty() { call.get("resultDisplay").text() } else { text };
    let (words, is_shell) = (head(&text), call.get("name").is("run_shell_command"));
    let is_hidden = words.starts_with("Tool \"") && words.contains("\" not found");
    let refusal = match &*status {
        "cancelled" => Some(DecidedBy::User),
        "error" if is_hidden || ["denied by policy", "Tool execution blocked"].iter().any(|w| words.contains(w)) => {
            Some(DecidedBy::Policy)
        }
        _ => None,
    };
    let bare = unwrapped(&text);
    let exit_line = bare.lines().rev().take(5).find(|line| is_shell && line.starts_with("Exit Code: "));
    let exit_code = exit_line.and_then(|line| number_after(line, "Exit Code: "));
    let bare = bare.strip_prefix("Output: ").filter(|_| is_shell).unwrap_or(bare);
    Some(ToolResult::new(id.into(), outcome, bare.to_owned().into()).with_exit_code(exit_code).denied_if(refusal))
}

/// The text inside the client's own warning tags.
fn unwrapped(text: &str) -> &str {
    let inside =
        || text.strip_prefix("<untrusted_context")?.split_once(">\n")?.1.strip_suffix("\n</untrusted_context>");
    inside().unwrap_or(text)
}
