//! Made-up sessions, for rules' examples and for tests. Nothing in them is ever run.

use std::borrow::Cow;
use std::fmt;

use serde::de::value::{MapAccessDeserializer, SeqAccessDeserializer};
use serde::de::{self, MapAccess, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize};
use serde_json::json;

use super::{Engine, Judgement, SessionState};
use crate::model::record::{
    Body, Call, ChangeKind, DecidedBy, Dialect, Extensions, Message, Operation, Origin, Outcome, Record, Role, Session,
    ToolResult,
};
use crate::model::time::Time;
use crate::redact::Privacy;
use crate::settings::PolicySettings;

const POSIX_WORKSPACE: &str = "/home/dev/shop-api";
const WINDOWS_WORKSPACE: &str = r"C:\Users\dev\shop-api";
/// The first of January 2026.
const START_MILLIS: i64 = 1_767_225_600_000;
const MILLIS_PER_RECORD: i64 = 100;

/// One session. It is written as a POSIX command, one step, or a list of steps and commands.
#[derive(Clone, Debug, Serialize)]
#[serde(transparent)]
pub struct Scenario(Vec<Turn>);

/// One step: a message, a call with its result, some `filler` calls or a `wait`.
#[serde_with::skip_serializing_none]
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Turn {
    user: Option<String>,
    assistant: Option<String>,
    system: Option<String>,
    shell: Option<String>,
    powershell: Option<String>,
    cmd: Option<String>,
    read: Option<String>,
    write: Option<String>,
    edit: Option<String>,
    delete: Option<String>,
    fetch: Option<String>,
    /// `server/tool`.
    mcp: Option<String>,
    subagent: Option<String>,
    /// A code-mode script whose calls could not be worked out.
    script: Option<String>,
    /// The name of any other tool.
    tool: Option<String>,
    /// So many harmless calls.
    filler: Option<u16>,
    /// So many seconds.
    wait: Option<u32>,
    content: Option<String>,
    arguments: Option<serde_json::Value>,
    result: Option<String>,
    outcome: Option<Outcome>,
    ext: Option<Extensions>,
    /// The session's approval mode from this step on.
    approvals_off: Option<bool>,
    /// The session's model and provider from this step on.
    model: Option<String>,
    provider: Option<String>,
    /// The allow lists under which the whole session is played.
    policy: Option<PolicySettings>,
}

impl Scenario {
    /// A session of one command.
    pub fn command(command: &str, dialect: Dialect) -> Self {
        let command = Some(command.to_owned());
        Self(vec![match dialect {
            Dialect::Posix => Turn { shell: command, ..Turn::default() },
            Dialect::PowerShell => Turn { powershell: command, ..Turn::default() },
            Dialect::Cmd => Turn { cmd: command, ..Turn::default() },
        }])
    }

    /// A session of one prompt.
    pub fn prompt(text: &str) -> Self {
        Self(vec![Turn { user: Some(text.to_owned()), ..Turn::default() }])
    }

    /// Gives the last call its output.
    pub fn with_result(mut self, text: &str) -> Self {
        if let Some(last) = self.0.last_mut() {
            last.result = Some(text.to_owned());
        }
        self
    }

    /// The steps of all `parts` as one session.
    pub fn join(parts: impl IntoIterator<Item = Self>) -> Self {
        Self(parts.into_iter().flat_map(|part| part.0).collect())
    }

    /// What `engine` makes of each record. A call is followed by its result.
    pub fn play(&self, engine: &Engine) -> Vec<Judgement> {
        let with_policy = self.0.iter().find_map(|turn| turn.policy.as_ref()).map(|policy| engine.with_policy(policy));
        let engine = with_policy.as_ref().unwrap_or(engine);
        let privacy = engine.with_known_keys(Privacy::default());
        let (mut state, mut judgements) = (SessionState::default(), Vec::new());
        self.records(|record| {
            judgements.push(engine.feed(record, judgements.len() as u64, &mut state, &privacy));
        });
        judgements
    }

    /// Hands each record to `visit`. The working folder is a Windows one if any step is `powershell` or `cmd`.
    pub fn records(&self, visit: impl FnMut(&Record<'_>)) {
        self.records_in(None, visit);
    }

    /// The same, in `workspace` if one is given.
    pub fn records_in(&self, workspace: Option<&str>, mut visit: impl FnMut(&Record<'_>)) {
        let on_windows = self.0.iter().any(|turn| turn.powershell.is_some() || turn.cmd.is_some());
        let workspace = workspace.unwrap_or(if on_windows { WINDOWS_WORKSPACE } else { POSIX_WORKSPACE });
        let mut session = Session { id: "example".into(), workspace: Some(workspace.into()), ..Session::default() };
        let mut millis = START_MILLIS;
        for turn in self.0.iter().flat_map(Turn::spelled_out) {
            session.approvals_off = turn.approvals_off.or(session.approvals_off);
            session.model = turn.model.clone().or(session.model);
            session.provider = turn.provider.clone().or(session.provider);
            millis += i64::from(turn.wait.unwrap_or(0)) * 1000;
            for body in turn.bodies(&format!("call-{}", millis - START_MILLIS)) {
                millis += MILLIS_PER_RECORD;
                visit(&Record {
                    client: "example",
                    session: &session,
                    time: Time::from_millis(millis).unwrap_or_default(),
                    time_estimated: false,
                    origin: Origin::default(),
                    replayed: false,
                    extensions: turn.ext.as_ref(),
                    body,
                });
            }
        }
    }
}

impl Turn {
    fn spelled_out(&self) -> Vec<Cow<'_, Self>> {
        let harmless = |n| Cow::Owned(Self { shell: Some(format!("wc -l src/part{n}.py")), ..Self::default() });
        self.filler.map_or_else(|| vec![Cow::Borrowed(self)], |count| (0..count).map(harmless).collect())
    }

    fn bodies<'a>(&'a self, id: &'a str) -> Vec<Body<'a>> {
        let mut bodies: Vec<Body<'a>> = self.messages().map(Body::Message).collect();
        for call in self.calls(id) {
            let result = ToolResult::new(id.into(), self.outcome.unwrap_or(Outcome::Ok), or_empty(&self.result));
            let result = if result.outcome == Outcome::Denied { result.denied_by(DecidedBy::User) } else { result };
            bodies.extend([Body::Call(call), Body::Result(result)]);
        }
        bodies
    }

    fn messages(&self) -> impl Iterator<Item = Message<'_>> {
        let texts = [(Role::User, &self.user), (Role::Assistant, &self.assistant), (Role::System, &self.system)];
        texts.into_iter().filter_map(|(role, text)| Some(Message { role, text: text.as_deref()?.into() }))
    }

    fn calls<'a>(&'a self, id: &'a str) -> impl Iterator<Item = Call<'a>> {
        let call =
            |tool: &'a str, key: &str, value: &'a Option<String>, operation: &dyn Fn(&'a str) -> Operation<'a>| {
                let value = value.as_deref()?;
                let arguments = match (&self.arguments, &self.content) {
                    (Some(arguments), _) => arguments.clone(),
                    (None, Some(content)) => json!({ key: value, "content": content }),
                    (None, None) if key.is_empty() => json!({}),
                    (None, None) => json!({ key: value }),
                };
                Some(Call::new(id.into(), tool.into(), arguments.to_string().into(), operation(value)))
            };
        let shell = |dialect| move |command: &'a str| Operation::Shell { command: command.into(), dialect };
        let file = |kind| move |path: &'a str| Operation::file(kind, path.into(), or_empty(&self.content));
        let mcp = |name: &'a str| {
            let (server, tool) = name.split_once('/').unwrap_or(("mcp", name));
            Operation::Mcp { server: server.into(), tool: tool.into() }
        };
        let calls = [
            call("bash", "command", &self.shell, &shell(None)),
            call("powershell", "command", &self.powershell, &shell(Some(Dialect::PowerShell))),
            call("cmd", "command", &self.cmd, &shell(Some(Dialect::Cmd))),
            call("read", "path", &self.read, &|path| Operation::Read { path: path.into() }),
            call("write", "path", &self.write, &file(ChangeKind::Write)),
            call("edit", "path", &self.edit, &file(ChangeKind::Edit)),
            call("delete", "path", &self.delete, &file(ChangeKind::Delete)),
            call("fetch", "url", &self.fetch, &|url| Operation::Fetch { url: url.into() }),
            call(self.mcp.as_deref().unwrap_or_default(), "", &self.mcp, &mcp),
            call("task", "prompt", &self.subagent, &|prompt| Operation::Subagent { prompt: prompt.into() }),
            call("exec", "code", &self.script, &|_| Operation::script(false, false)),
            call(self.tool.as_deref().unwrap_or_default(), "", &self.tool, &|_| Operation::Other),
        ];
        calls.into_iter().flatten()
    }

    fn is_one_step(&self) -> bool {
        let steps = self.messages().count() + self.calls("").count() + usize::from(self.filler.is_some());
        steps == 1 || (steps == 0 && self.wait.is_some())
    }
}

fn or_empty(text: &Option<String>) -> Cow<'_, str> {
    text.as_deref().unwrap_or_default().into()
}

/// Written by hand because an untagged enum would hide which key of a step is wrong.
impl<'de> Deserialize<'de> for Scenario {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(ScenarioVisitor)
    }
}

struct ScenarioVisitor;

impl<'de> Visitor<'de> for ScenarioVisitor {
    type Value = Scenario;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a command, a step or a list of steps")
    }

    fn visit_str<E: de::Error>(self, command: &str) -> Result<Scenario, E> {
        Ok(Scenario::command(command, Dialect::Posix))
    }

    fn visit_map<A: MapAccess<'de>>(self, map: A) -> Result<Scenario, A::Error> {
        let turn = Turn::deserialize(MapAccessDeserializer::new(map))?;
        if !turn.is_one_step() {
            return Err(de::Error::custom("a step has exactly one key such as `shell`, `read`, `fetch` or `user`"));
        }
        Ok(Scenario(vec![turn]))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, steps: A) -> Result<Scenario, A::Error> {
        let parts = Vec::<Scenario>::deserialize(SeqAccessDeserializer::new(steps))?;
        Ok(Scenario::join(parts))
    }
}
