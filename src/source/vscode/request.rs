//! One request of a chat: its prompt, its calls with their results, and its answer.

use std::borrow::Cow;
use std::collections::HashMap;
use std::time::Duration;

use super::fork::Fork;
use super::pairing::{Invocation, invocations, original_command};
use super::{path_of, prompt_role, tools};
use crate::model::record::{
    Call, ChangeKind, DecidedBy, Dialect, FileChange, Operation, Outcome, Role, Session, Tokens,
};
use crate::model::record::{ToolResult, Twin};
use crate::parse::json::{Json, Tape, join_lines};
use crate::source::emitter::{Emitter, head, number_after, urls_in};

/// VS Code saves a running request about once a minute. One that is still for longer waits for something.
const IDLE_TIMEOUT: Duration = Duration::from_secs(90);
/// An approval can take until the next morning. After this, what a request lacks will not come.
const ABANDONED_AFTER: Duration = Duration::from_secs(24 * 3600);
const REFUSALS: [(&str, DecidedBy); 4] = [
    ("The user chose to skip the tool call", DecidedBy::User),
    ("The user cancelled the tool call", DecidedBy::User),
    ("Tool execution denied", DecidedBy::Policy),
    ("POLICY_DENIED", DecidedBy::Policy),
];

// The values of `isConfirmed.type`.
const DENIED: i64 = 0;
const BY_SETTING: i64 = 2;
const BY_SAVED_CHOICE: i64 = 3;
const APPROVED: i64 = 4;
const SKIPPED: i64 = 5;

/// A prompt and everything that the agent did in answer to it.
pub struct Request<'a> {
    pub index: usize,
    /// The request as it was first written. The three fields that change are given apart.
    pub fields: Json<'a>,
    pub parts: Vec<Json<'a>>,
    pub result: Json<'a>,
    pub state: Json<'a>,
    pub is_last: bool,
}

/// A very old response is one string.
pub fn parts_of(response: Json<'_>) -> impl Iterator<Item = Json<'_>> {
    response.items().chain(response.is_string().then_some(response))
}

impl<'a> Request<'a> {
    /// Whether the request completed, failed or was cancelled.
    pub fn has_ended(&self) -> bool {
        self.result.exists()
            || matches!(self.state.get("value").int(), Some(2 | 3))
            || self.fields.get("isCanceled").is_true()
    }

    fn tokens(&self) -> Tokens {
        let (usage, metadata) = (self.result.get("usage"), self.result.get("metadata"));
        let input = usage.get("promptTokens").or(metadata.get("promptTokens")).count();
        Tokens { input, output: usage.get("completionTokens").or(metadata.get("outputTokens")).count(), cached: 0 }
    }

    /// A running request is given again as it grows, so each record is named by what will not change.
    pub fn emit(&self, session: &mut Session, fork: &mut Fork, out: &mut Emitter<'a>) {
        let (fields, metadata) = (self.fields, self.result.get("metadata"));
        let name = fields.get("requestId").name().unwrap_or_else(|| format!("request {}", self.index));
        fields.get("modelId").update(&mut session.model);
        if let Some(level) = fields.at(&["modeInfo", "permissionLevel"]).str() {
            session.approvals_off = Some(level == "autoApprove" || level == "autopilot");
        }
        let invocations = invocations(&self.parts, metadata.get("toolCallRounds"));
        out.replayed = fork.has_copied(self, &invocations, &out.source.file);
        if !out.replayed {
            session.tokens.add(self.tokens());
        }
        out.within(fields.get("message"), fields.get("requestId"));
        out.at(fields.get("timestamp").time());
        out.key = Some(name.clone());
        let prompt = fields.at(&["message", "text"]).or(fields.get("message")).text();
        let role = if fields.get("isSystemInitiated").is_true() { Role::System } else { prompt_role(&prompt) };
        out.twin_prompt(session, role, &prompt);

        let is_running = self.is_last && !self.has_ended() && out.should_wait(ABANDONED_AFTER);
        let answers: HashMap<_, _> = metadata.get("toolCallResults").entries().collect();
        let mut uses: HashMap<String, usize> = HashMap::new();
        for invocation in invocations {
            let id = Some(invocation.id()).filter(|id| !id.is_empty());
            let id = id.unwrap_or_else(|| format!("derived-{}-{}", self.index, uses.len()));
            let nth = uses.entry(id.clone()).and_modify(|nth| *nth += 1).or_default();
            out.key = Some(format!("{name} {nth}"));
            out.raw = invocation.part.or(invocation.asked.call).raw();
            let started = invocation.part.at(&["toolSpecificData", "terminalCommandState", "timestamp"]);
            out.at(started.or(invocation.asked.round.get("timestamp")).time());
            let setting = invocation.confirmation().get("id").text();
            if ["chat.tools.global.autoApprove", "chat.tools.autoApprove"].contains(&&*setting) {
                session.approvals_off = Some(true);
            }
            let is_given = invocation.emit_call(&id, session, is_running, out);
            // A page's text is saved only when the request ends, and the later calls cannot be judged without it.
            if is_running
                && invocation.tool == tools::FETCH
                && invocation.refusal(is_running).is_none()
                && out.should_wait(IDLE_TIMEOUT)
            {
                return;
            }
            let answer = answers.get(&invocation.asked.call.get("id").text()).copied().unwrap_or(Json::MISSING);
            if is_given && let Some(result) = invocation.result(&id, answer, is_running) {
                out.result(session, result);
            }
        }
        if !is_running {
            (out.key, out.raw) = (Some(format!("{name} answer")), fields.get("response").raw());
            out.at(self.state.get("completedAt").time());
            out.message(session, Role::Assistant, self.answer().into());
        }
    }

    fn answer(&self) -> String {
        let text = |part: &Json<'a>| match &*part.get("kind").text() {
            "" => part.get("value").or(*part).str(),
            "markdownContent" => part.at(&["content", "value"]).str(),
            _ => None,
        };
        self.parts.iter().filter_map(text).collect()
    }
}

impl<'a> Invocation<'a> {
    fn details(&self) -> Json<'a> {
        self.part.get("toolSpecificData")
    }

    fn confirmation(&self) -> Json<'a> {
        self.inner.or(self.part).get("isConfirmed")
    }

    /// False if the call was left for later, because its arguments are not written yet.
    fn emit_call(&self, id: &str, session: &Session, is_running: bool, out: &mut Emitter<'_>) -> bool {
        // The user can edit an MCP tool's input, so what the part shows comes first.
        let input = self.details().get("rawInput").or(self.part.at(&["resultDetails", "input"]));
        let is_mcp = self.tool.starts_with("mcp_") && input.exists();
        let arguments = if is_mcp { input } else { self.asked.call.get("arguments").or(input).or(self.details()) };
        let (arguments, mut tape) = (arguments.text_or_json(), Tape::default());
        let mut operation = tools::operation(&self.tool, tape.read(arguments.as_bytes()));
        if operation.target().is_empty() {
            operation = self.as_shown(operation);
        }
        let gist = tools::gist(&self.tool, &operation);

        let line = self.details().get("commandLine");
        // In the sandbox, VS Code's own edit hands the command to a script, which would hide it.
        let is_sandboxed =
            line.get("isSandboxWrapped").is_true() || line.get("toolEdited").text().contains("sandbox-runtime");
        let tool_edited = if is_sandboxed { Json::MISSING } else { line.get("toolEdited") };
        if let Some(command) = line.get("userEdited").or(tool_edited).or(original_command(self.part)).str() {
            let dialect = match &*self.details().get("language").text() {
                "pwsh" | "powershell" => Some(Dialect::PowerShell),
                "sh" | "bash" | "zsh" | "shellscript" => Some(Dialect::Posix),
                "cmd" | "bat" => Some(Dialect::Cmd),
                _ => None,
            };
            operation = Operation::Shell { command, dialect };
        } else if let Some(mcp) = self.mcp() {
            operation = mcp;
        }
        let lacks_target = operation.target().is_empty() && !matches!(operation, Operation::Other);
        let lacks_text = match operation {
            Operation::Files(_) => self.edits.last().is_none_or(|group| group.get("done").bool() == Some(false)),
            Operation::Mcp { .. } | Operation::Search { .. } => arguments.is_empty(),
            _ => false,
        };
        if is_running && (lacks_target || lacks_text) {
            return false;
        }
        let call = Call::new(id.into(), Cow::Borrowed(&self.tool), Cow::Borrowed(&arguments), operation);
        let twin = Twin { gist: &gist, corrects: line.get("userEdited").is_string() };
        out.twin_call(session, Call { cwd: path_of(self.details().get("cwd")), ..call }, Some(twin));
        true
    }

    /// Fills in an operation from what the user saw, for a call that is in no round.
    fn as_shown(&self, blank: Operation<'a>) -> Operation<'a> {
        let message = self.inner.or(self.part).get("invocationMessage");
        let named = || message.get("uris").entries().filter_map(|(_, uri)| path_of(uri));
        match blank {
            Operation::Shell { .. } => Operation::shell(original_command(self.part).text()),
            Operation::Read { .. } => Operation::Read { path: named().next().unwrap_or_default() },
            Operation::Files(_) => {
                let kind = if self.tool == "create_file" { ChangeKind::Write } else { ChangeKind::Edit };
                let change = |path, text| FileChange { kind, path, text, moved_to: None };
                let edited = self.edits.iter().map(|group| {
                    change(path_of(group.get("uri")).unwrap_or_default(), leaves(group.get("edits")).into())
                });
                let changes: Vec<_> = edited.collect();
                Operation::Files(if changes.is_empty() {
                    named().map(|path| change(path, "".into())).collect()
                } else {
                    changes
                })
            }
            Operation::Fetch { .. } => {
                let listed: Vec<_> = self.inner.or(self.part).get("resultDetails").items().map(url_of).collect();
                let words = message.get("value").or(message).text();
                Operation::Fetch { url: if listed.is_empty() { urls_in(&words) } else { listed.join(" ") }.into() }
            }
            other => other,
        }
    }

    /// The tool's name starts with a shortened form of the server's, so only the part can split it safely.
    fn mcp(&self) -> Option<Operation<'_>> {
        let source = Some(self.part.get("source")).filter(|source| source.get("type").is("mcp"))?;
        let (server, name) = (source.get("label").str()?, self.tool.strip_prefix("mcp_").unwrap_or(&self.tool));
        let shared = |label: Cow<'_, str>| {
            let same = |(a, b): &(u8, u8)| a.eq_ignore_ascii_case(b) || (*a == b'_' && !b.is_ascii_alphanumeric());
            name.bytes().zip(label.bytes()).take_while(same).count()
        };
        let prefix = shared(server.clone()).max(shared(source.get("serverLabel").text()));
        let separator = name.bytes().take(prefix + 1).rposition(|byte| byte == b'_').or_else(|| name.find('_'));
        Some(Operation::Mcp { server, tool: separator.map_or(name, |at| &name[at + 1..]).into() })
    }

    fn refusal(&self, is_running: bool) -> Option<DecidedBy> {
        let confirmation = self.confirmation();
        let is_refused = match confirmation.get("type").int() {
            // A result that waits for the user's review is saved as skipped too.
            Some(SKIPPED) => !is_running || self.tool == tools::TERMINAL,
            kind => kind == Some(DENIED) || confirmation.bool() == Some(false),
        };
        let message = self.part.get("invocationMessage");
        let by_hook = || message.get("value").or(message).text().starts_with("Denied by ");
        is_refused.then(|| if by_hook() { DecidedBy::Policy } else { DecidedBy::User })
    }

    /// `None` while more may be written about it, or if nothing says that the call ended.
    fn result(&self, id: &'a str, answer: Json<'a>, is_running: bool) -> Option<ToolResult<'a>> {
        let shown = self.part.get("resultDetails");
        let printed = self.details().at(&["terminalCommandOutput", "text"]);
        let exit_code = self.details().at(&["terminalCommandState", "exitCode"]).int();
        let refusal = self.refusal(is_running);
        let is_whole = refusal.is_some() || shown.get("output").is_array() || (printed.exists() && exit_code.is_some());
        if is_running && !is_whole {
            return None;
        }
        let value = |item: Json<'a>| item.get("value").str().unwrap_or_else(|| leaves(item.get("value")).into());
        let is_text = |item: &Json<'a>| item.get("isText").bool() != Some(false) && item.get("value").exists();
        let items = answer.get("content").or(shown.get("output")).items();
        let text = Some(join_lines(items.filter(is_text).map(value)))
            .filter(|text| !text.is_empty())
            .unwrap_or_else(|| printed.text());

        let words = head(&text);
        let refusal =
            refusal.or_else(|| REFUSALS.iter().find(|(start, _)| words.starts_with(start)).map(|(_, who)| *who));
        let is_terminal = self.tool == tools::TERMINAL;
        let has_ended = answer.exists() || shown.exists() || printed.exists() || !self.edits.is_empty();
        let outcome = if shown.get("isError").is_true() || words.starts_with("ERROR while calling tool") {
            Outcome::Failed
        } else if has_ended || (!is_terminal && self.inner.or(self.part).get("pastTenseMessage").exists()) {
            Outcome::Ok
        } else {
            Outcome::Unknown
        };
        let said =
            || number_after(text.trim_end().lines().next_back().filter(|_| is_terminal)?, "Command exited with code ");
        let exit_code = exit_code.or_else(said);
        let decided_by = match self.confirmation().get("type").int() {
            Some(APPROVED) => Some(DecidedBy::User),
            Some(BY_SETTING | BY_SAVED_CHOICE) => Some(DecidedBy::Policy),
            _ => None,
        };
        let result = ToolResult { decided_by, ..ToolResult::new(id.into(), outcome, text) };
        Some(result.with_exit_code(exit_code).denied_if(refusal))
            .filter(|result| result.outcome != Outcome::Unknown || decided_by.is_some())
    }
}

fn url_of(uri: Json<'_>) -> Cow<'_, str> {
    uri.get("external").or(uri).str().unwrap_or_else(|| {
        let [scheme, host, path, query] = ["scheme", "authority", "path", "query"].map(|key| uri.get(key).text());
        format!("{scheme}://{host}{path}{}{query}", if query.is_empty() { "" } else { "?" }).into()
    })
}

/// Joins the `text` leaves of a rendered prompt or a group of edits.
fn leaves(tree: Json<'_>) -> String {
    // Recursion is bounded by the depth that a record may have.
    fn gather(node: Json<'_>, all: &mut String) {
        if node.get("lineBreakBefore").is_true() && !all.is_empty() && !all.ends_with('\n') {
            all.push('\n');
        }
        all.push_str(&node.get("text").text());
        let inner = node.any(&["node", "children", "edit"]);
        for child in node.items() {
            gather(child, all);
        }
        if inner.exists() {
            gather(inner, all);
        }
    }
    let mut all = String::new();
    gather(tree, &mut all);
    all
}
