//! Codex CLI rollouts, from the bare items of 0.20 to the paginated history of 0.177.

mod code_mode;
mod tools;

use std::borrow::Cow;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::emitter::{Emitter, ShortHash};
use super::lines::{self, LineParser};
use super::lone_call::ToolUse;
use super::typed;
use super::{ClientPaths, Format, Listing, Place, Source, Transcript, file_name, from_folder, is_uuid, sample};
use crate::model::record::{Call, Operation, Outcome, Role, Session, Tokens, ToolResult};
use crate::parse::json::{Json, Tape, join_lines};
use crate::parse::script;
use code_mode::Scripts;

/// Where the client keeps its own files.
pub const PATHS: ClientPaths = ClientPaths {
    programs: &["codex"],
    credentials: &["~/.codex/auth.json"],
    settings: &[".codex/config.toml", ".codex/hooks.json", ".codex/rules"],
    instructions: &["~/.codex/agents.md"],
    transcripts: &[
        "~/.codex/sessions",
        "~/.codex/archived_sessions",
        "~/.codex/history.jsonl",
        "~/library/developer/xcode/codingassistant/codex/sessions",
    ],
    folders: &["~/.codex"],
    home_variables: &[("CODEX_HOME", "~/.codex")],
    stores: &[
        "~/.codex/sessions",
        "~/.codex/archived_sessions",
        "~/Library/Developer/Xcode/CodingAssistant/codex/sessions",
        "~/Library/Developer/Xcode/CodingAssistant/codex/archived_sessions",
    ],
    ..ClientPaths::new("codex")
};

/// A rollout: the JSON lines of one session.
pub const ROLLOUT: Format = Format {
    place,
    content: |sample| {
        sample.values().any(|line| is_wrapped(line) || is_bare_call(line) || line.get("record_type").is("state"))
    },
    list: |file, _| Ok(list(file)),
    ..Format::new("codex-rollout", "codex", lines::open::<Codex>)
};

const WRAPPERS: &[&str] = &[
    "session_meta",
    "turn_context",
    "response_item",
    "event_msg",
    "compacted",
    "world_state",
    "token_usage_record",
    "inter_agent_communication_metadata",
];
/// Items and events that repeat another record, or hold nothing that a rule reads.
const BOOKKEEPING: &[&str] = &[
    "reasoning",
    "additional_tools",
    "ghost_snapshot",
    "compaction",
    "agent_message",
    "agent_reasoning",
    "agent_reasoning_raw_content",
    "context_compacted",
    "entered_review_mode",
    "exited_review_mode",
    "error",
    "warning",
    "item_started",
    "sub_agent_activity",
    "task_complete",
    "turn_complete",
    "thread_name_updated",
    "thread_rolled_back",
    "thread_goal_updated",
    "thread_settings_applied",
    "turn_aborted",
    "undo_completed",
    "view_image_tool_call",
    "web_search_end",
    "image_generation_call",
    "image_generation_end",
    "guardian_assessment",
    "collab_agent_spawn_end",
    "collab_agent_interaction_end",
    "collab_waiting_end",
    "collab_close_end",
];

/// How the untagged texts start that the client sends as a user's turn.
const CLIENT_TEXT: &[&str] = &[
    "# AGENTS.md instructions",
    "Another language model started to solve this problem",
    "Warning: apply_patch was requested",
    "Warning: The maximum number of unified exec",
];
/// The tags around what the client adds to a prompt that a person typed.
const CLIENT_TAGS: &[&str] = &[
    "environment_context",
    "user_instructions",
    "hook_prompt",
    "subagent_notification",
    "user_shell_command",
    "skill",
];
/// The editor extension puts open files, selections and review findings above this line.
const IDE_REQUEST_HEADING: &str = "## My request for Codex:\n";

fn is_wrapped(line: Json<'_>) -> bool {
    line.get("payload").is_object() && WRAPPERS.contains(&&*line.get("type").text())
}

fn is_bare_call(line: Json<'_>) -> bool {
    line.get("type").text().starts_with("function_call") && line.get("call_id").exists()
}

fn place(path: &str) -> Place<'_> {
    let name = file_name(path);
    if !name.starts_with("rollout-") || !name.ends_with(".jsonl") {
        return Place::Unknown;
    }
    let inside = from_folder(path, "archived_sessions").or_else(|| from_folder(path, "sessions"));
    inside.map_or(Place::Likely(name), Place::Transcript)
}

fn list(file: &Arc<Transcript>) -> Listing {
    let stem = file.stem();
    // `rollout-<time>-<id>`, with `_<second id>` added after a revert.
    let named =
        stem.split('_').next().and_then(|name| name.get(name.len().saturating_sub(36)..)).filter(|id| is_uuid(id));
    let (id, parent) = sample::with_header(&file.path, |line| {
        let meta = if line.get("type").is("session_meta") { line.get("payload") } else { Json::MISSING };
        (meta.get("id").name(), parent_of(meta))
    });
    Listing::one(file, id.or(named.map(str::to_owned)).unwrap_or(stem), parent)
}

/// Maps a call that stands alone. See [`super::lone_call()`].
pub(super) fn lone_call(tool_use: ToolUse<'_>) -> Call<'_> {
    match tool_use.tool {
        "exec" => tool_use.call(code_mode::operation(&script::analyse(tool_use.text))),
        tool => tools::call("".into(), "", tool, tool_use.arguments, tool_use.text),
    }
}

fn parent_of(meta: Json<'_>) -> Option<String> {
    let subagent = meta.at(&["source", "subagent"]);
    let named = subagent.at(&["thread_spawn", "parent_thread_id"]).or(meta.get("parent_thread_id")).name();
    // A reviewer names no parent. It shares the parent's `session_id`, or was forked from it.
    let shared = ["session_id", "forked_from_id"].into_iter().filter_map(|key| meta.get(key).name());
    named.or_else(|| shared.filter(|_| subagent.exists()).find(|id| !meta.get("id").is(id)))
}

/// Where the history that a fork or subagent copied from its parent ends.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
enum Replay {
    Over,
    BeforeOrdinal(u64),
    /// The copy has new timestamps, but its turns have ids older than the session's. Both are UUIDv7.
    BeforeOwnTurn,
}

#[derive(Serialize, Deserialize)]
struct Codex {
    session: Session,
    has_header: bool,
    /// Another agent or the client started the session. Not every such session names a parent.
    #[serde(default)]
    is_subagent: bool,
    /// The session reviews its parent's calls for approval. Its prompts are copies of the parent's history.
    #[serde(default)]
    is_reviewer: bool,
    replay: Replay,
    /// A prompt is written as an item and as an event. This is the one whose twin is still to come.
    unpaired_prompt: Option<ShortHash>,
    /// The running total in the last token count, which repeats.
    counted_tokens: u64,
    scripts: Scripts,
}

impl LineParser for Codex {
    fn new(source: &Source) -> Self {
        let session = source.new_session();
        Self {
            session,
            has_header: false,
            is_subagent: false,
            is_reviewer: false,
            replay: Replay::Over,
            unpaired_prompt: None,
            counted_tokens: 0,
            scripts: Scripts::default(),
        }
    }

    fn is_record(value: Json<'_>) -> bool {
        is_wrapped(value) || is_bare_call(value) || (value.get("type").is("message") && value.get("role").exists())
    }

    fn parse<'a>(&mut self, record: Json<'a>, out: &mut Emitter<'a>) -> bool {
        let (kind, payload) = (record.get("type").text(), record.get("payload"));
        out.replayed = self.is_replayed(record, payload);
        match &*kind {
            "session_meta" => self.header(payload),
            "turn_context" => self.turn_context(payload),
            "response_item" => return self.item(payload, out),
            "event_msg" => return self.event(payload, out),
            "" if record.get("id").exists() => self.header(record),
            "" => return record.get("record_type").exists(),
            _ if payload.exists() => return WRAPPERS.contains(&&*kind),
            _ => return self.item(record, out),
        }
        true
    }

    fn session(&self) -> &Session {
        &self.session
    }
}

impl Codex {
    fn is_replayed(&mut self, record: Json<'_>, payload: Json<'_>) -> bool {
        let is_own = match self.replay {
            Replay::Over => return false,
            Replay::BeforeOrdinal(first) => record.get("ordinal").int().is_none_or(|ordinal| ordinal as u64 >= first),
            Replay::BeforeOwnTurn => {
                payload.get("turn_id").str().is_some_and(|turn| !is_uuid(&turn) || *turn >= *self.session.id)
            }
        };
        if is_own {
            self.replay = Replay::Over;
        }
        !is_own
    }

    fn header(&mut self, meta: Json<'_>) {
        let id = meta.get("id").name();
        let is_parents = self.replay != Replay::Over || (self.has_header && id.as_ref() == Some(&self.session.id));
        if is_parents {
            return;
        }
        // Otherwise a second header starts another rollout that was joined to this one.
        self.has_header = true;
        self.is_subagent = meta.at(&["source", "subagent"]).exists();
        self.is_reviewer = meta.at(&["source", "subagent", "other"]).is("guardian");
        self.session = Session {
            id: id.unwrap_or_else(|| self.session.id.clone()),
            parent_id: parent_of(meta),
            workspace: meta.get("cwd").name(),
            provider: meta.get("model_provider").name(),
            ..Session::default()
        };
        self.scripts.has_command_items = meta.get("history_mode").is("paginated");
        let is_time_ordered = self.session.id.as_bytes().get(14) == Some(&b'7');
        self.replay = match meta.get("subagent_history_start_ordinal") {
            first if first.exists() => Replay::BeforeOrdinal(first.count()),
            _ if meta.get("forked_from_id").exists() && !meta.get("history_base").exists() && is_time_ordered => {
                Replay::BeforeOwnTurn
            }
            _ => Replay::Over,
        };
    }

    fn turn_context(&mut self, context: Json<'_>) {
        context.get("model").update(&mut self.session.model);
        context.get("cwd").update(&mut self.session.workspace);
        if let Some(policy) = context.get("approval_policy").str() {
            let sandbox = context.get("sandbox_policy").any(&["type", "mode"]).text();
            self.session.approvals_off = Some(policy == "never" && sandbox == "danger-full-access");
        }
    }

    fn item<'a>(&mut self, item: Json<'a>, out: &mut Emitter<'a>) -> bool {
        let (kind, call_id) = (item.get("type").text(), item.get("call_id").text());
        out.event_id = item.get("id").str();
        match &*kind {
            "message" => self.message(item, out),
            "agent_message" => out.message(&self.session, Role::System, item.get("content").joined_text()),
            "custom_tool_call" if item.get("name").is("exec") => {
                self.scripts.start(&self.session, call_id, item.get("input").text(), out);
            }
            "function_call" | "custom_tool_call" | "local_shell_call" | "tool_search_call" => {
                let tool = item.get("name").str().unwrap_or_else(|| kind.trim_end_matches("_call").into());
                let (arguments, mut tape) =
                    (item.any(&["arguments", "input", "action"]).text_or_json(), Tape::default());
                let fields = tape.read(arguments.as_bytes());
                out.call(&self.session, tools::call(call_id, &item.get("namespace").text(), &tool, fields, &arguments));
            }
            "function_call_output" | "custom_tool_call_output" | "local_shell_call_output" | "tool_search_output" => {
                if !self.scripts.finish(&self.session, &call_id, item.get("output"), out) {
                    out.result(&self.session, tools::result(call_id, item.get("output")));
                }
            }
            "web_search_call" => self.hosted_web_call(item, out),
            other => return BOOKKEEPING.contains(&other),
        }
        true
    }

    /// The provider runs it, and the page is not stored.
    fn hosted_web_call(&self, item: Json<'_>, out: &mut Emitter<'_>) {
        let (id, action) = (item.get("id").name().unwrap_or_else(|| out.derived_id()), item.get("action"));
        let operation = match action.get("url").str() {
            Some(url) => Operation::Fetch { url },
            None => Operation::WebSearch { query: action.any(&["query", "queries"]).joined_text() },
        };
        out.call(&self.session, Call::new(Cow::Borrowed(&id), "web_search".into(), action.text_or_json(), operation));
        let outcome = match &*item.get("status").text() {
            "completed" => Outcome::Ok,
            "failed" => Outcome::Failed,
            _ => Outcome::Unknown,
        };
        out.result(&self.session, ToolResult::new(id.into(), outcome, "".into()));
    }

    fn message(&mut self, item: Json<'_>, out: &mut Emitter<'_>) {
        let content = item.get("content");
        let role = match &*item.get("role").text() {
            "user" => Role::User,
            "assistant" => Role::Assistant,
            "developer" => Role::Developer,
            _ => Role::System,
        };
        if role != Role::User {
            return out.message(&self.session, role, content.joined_text());
        }
        let parts = content.items().filter_map(|part| part.get("text").str()).chain(content.str());
        let (clients, typed): (Vec<_>, Vec<_>) = parts.partition(|text| is_client_text(text));
        if self.session.workspace.is_none() {
            self.session.workspace = clients.iter().find_map(|text| folder_in_context(text));
        }
        out.message(&self.session, Role::System, join_lines(clients.iter().cloned()));
        for text in clients.iter().filter(|_| !self.is_subagent) {
            typed::read_codex_message(&self.session, text, out);
        }
        self.prompt(join_lines(typed.into_iter()), out);
    }

    fn prompt(&mut self, text: Cow<'_, str>, out: &mut Emitter<'_>) {
        let mark = ShortHash::of(&text);
        // The bare format, which has no times, writes a prompt once.
        if !text.is_empty() && self.unpaired_prompt.take() != Some(mark) {
            self.unpaired_prompt = out.has_time().then_some(mark);
            out.replayed |= self.is_reviewer;
            if self.is_subagent || self.session.parent_id.is_some() || is_client_text(&text) {
                return out.message(&self.session, Role::System, text);
            }
            let (context, typed) = text.rsplit_once(IDE_REQUEST_HEADING).unwrap_or(("", &text));
            out.user_turn(&self.session, typed, CLIENT_TAGS);
            out.message(&self.session, Role::System, context.into());
        }
    }

    fn event<'a>(&mut self, event: Json<'a>, out: &mut Emitter<'a>) -> bool {
        match &*event.get("type").text() {
            "user_message" => self.prompt(event.get("message").text(), out),
            "task_started" | "turn_started" => self.unpaired_prompt = None,
            "token_count" => {
                let (info, last) = (event.get("info"), event.at(&["info", "last_token_usage"]));
                let total = info.at(&["total_token_usage", "total_tokens"]).count();
                if info.exists() && std::mem::replace(&mut self.counted_tokens, total) != total && !out.replayed {
                    let [input, output, cached] =
                        ["input_tokens", "output_tokens", "cached_input_tokens"].map(|key| last.get(key).count());
                    self.session.tokens.add(Tokens { input, output, cached });
                }
            }
            "item_completed" => {
                let item = event.get("item");
                match &*item.get("type").text() {
                    "UserMessage" => self.prompt(item.get("content").joined_text(), out),
                    kind => self.scripts.completed(&self.session, kind, item, out),
                }
            }
            "exec_command_end" => self.scripts.completed(&self.session, "CommandExecution", event, out),
            "patch_apply_end" => self.scripts.completed(&self.session, "FileChange", event, out),
            "mcp_tool_call_end" => self.scripts.completed(&self.session, "McpToolCall", event, out),
            other => return BOOKKEEPING.contains(&other),
        }
        true
    }
}

/// The client wraps what it adds to a user's turn in a tag such as `<environment_context>`.
fn is_client_text(text: &str) -> bool {
    let text = text.trim();
    let tag = text.strip_prefix('<').and_then(|rest| rest.split(['>', ' ']).next());
    let is_tagged =
        tag.is_some_and(|tag| tag.contains('_') || ["image", "/image", "skill", "permissions"].contains(&tag));
    (is_tagged && text.ends_with('>')) || CLIENT_TEXT.iter().any(|start| text.starts_with(start))
}

fn folder_in_context(text: &str) -> Option<String> {
    let context = text.trim_start().strip_prefix("<environment_context>")?;
    let rest = ["<cwd>", "Current working directory: "].iter().find_map(|marker| context.split_once(marker))?.1;
    Some(super::emitter::head(rest).split(['<', '\n']).next()?.to_owned())
}
