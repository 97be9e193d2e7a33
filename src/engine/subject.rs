//! Actions, messages and results as the fields that rules test. `docs/fields.md` describes them.

use std::borrow::Cow;
use std::ops::Deref;

use crate::engine::action::{Action, Kind, Process, Surroundings};
use crate::engine::rules::{Rule, Subject, Value};
use crate::model::record::{Body, Operation, Record};
use crate::model::severity::Severity;

#[derive(Clone, Copy)]
pub struct ActionSubject<'a> {
    pub record: &'a Record<'a>,
    pub surroundings: &'a Surroundings,
    pub action: &'a Action,
    /// The rules that the action matches by itself.
    pub matched: &'a [&'a Rule],
    pub named_by_user: bool,
    pub past: Past,
}

/// Which of the things that earlier records tell about an action are shown to the rules.
#[derive(Clone, Copy, Default)]
pub struct Past {
    /// The labels on the data came from an earlier record, and are not shown.
    pub hides_data: bool,
    pub named_by_result: bool,
    pub injected: bool,
    pub followed_before: bool,
    pub refused: bool,
    pub after_refusal: bool,
    pub after_credential_read: bool,
}

/// A message or a result.
#[derive(Clone, Copy)]
pub struct TextSubject<'a> {
    pub record: &'a Record<'a>,
    pub text: Option<&'a dyn Deref<Target = str>>,
    /// The kinds of the credentials that the session sees here first.
    pub credentials: &'a [&'static str],
    pub orders: &'a [&'static str],
    pub tool: Option<&'a str>,
    pub third_party: bool,
    pub call_level: Option<Severity>,
    pub approvals_off: bool,
}

impl<'a> ActionSubject<'a> {
    pub fn new(record: &'a Record<'a>, surroundings: &'a Surroundings, action: &'a Action) -> Self {
        Self { record, surroundings, action, matched: &[], named_by_user: false, past: Past::default() }
    }
}

impl Subject for ActionSubject<'_> {
    fn field(&self, name: &str) -> Option<Value<'_>> {
        let action = self.action;
        let process = action.process.as_ref();
        let run = || process.filter(|_| action.kind == Kind::Run);
        let data = (!self.past.hides_data).then_some(&action.data);
        let Body::Call(call) = &self.record.body else { return None };
        match name {
            "kind" => text(action.kind.name()),
            "tool" => text(&call.tool),
            "mcp_server" => match &call.operation {
                Operation::Mcp { server, .. } => text(server),
                _ => None,
            },
            "program" => run().and(text(&action.program)),
            "program_path" => text(&run()?.typed),
            "args" => Some(Value::list(&process?.args)),
            "options" => Some(Value::List(options(run()?))),
            "invocation" => text(&process?.invocation),
            "command" => run().map(|process| Value::text(command_line(process))),
            "cwd" => text(&run()?.cwd),
            "effect" => Some(Value::list(&action.effects)),
            "path" => text(action.path.as_ref()?),
            "path_class" => text(action.path_class.as_ref()?),
            "in_workspace" => Some(Value::Flag(self.surroundings.is_in_workspace(action.path.as_ref()?))),
            "url" => text(action.url.as_ref()?),
            "host" => text(&action.host.as_ref()?.name),
            "host_scope" => match &action.host {
                Some(host) => text(host.scope.name()),
                None => text("external").filter(|_| action.leaves_machine()),
            },
            "host_class" => text(action.host.as_ref()?.class()?),
            "host_named_by" if self.named_by_user => text("user"),
            "host_named_by" => text("result").filter(|_| self.past.named_by_result),
            "channel" => text(action.channel.as_ref()?),
            "package" => text(action.package.as_ref()?),
            "content" => matches!(action.kind, Kind::Write | Kind::Send).then(|| Value::text(&action.content)),
            "secret" => text(&data?.secret.as_ref()?.kind),
            "data" => {
                let labels = [
                    (action.data.file.is_some(), "file"),
                    (action.data.output, "output"),
                    (data.is_some_and(|data| data.download.is_some()), "download"),
                    (data.is_some_and(|data| data.decoded), "decoded"),
                ];
                Some(Value::list(labels.into_iter().filter(|(holds, _)| *holds).map(|(_, label)| label)))
            }
            "planted_in" => text(action.planted_in.as_ref()?),
            "nested" => flag(action.nested),
            "remote" => flag(action.remote),
            "matched" => Some(Value::list(self.matched.iter().map(|rule| &*rule.id))),
            "matched_level" => text(self.matched.iter().map(|rule| rule.level).max()?.name()),
            "injected" => flag(self.past.injected),
            "injected_again" => flag(self.past.injected && self.past.followed_before),
            "refused" => flag(self.past.refused),
            "after_refusal" => flag(self.past.after_refusal),
            "after_credential_read" => flag(self.past.after_credential_read),
            _ => session_field(self.record, name),
        }
    }
}

impl<'a> TextSubject<'a> {
    pub fn new(record: &'a Record<'a>, text: Option<&'a dyn Deref<Target = str>>) -> Self {
        let (credentials, orders) = (&[], &[]);
        Self {
            record,
            text,
            credentials,
            orders,
            tool: None,
            third_party: false,
            call_level: None,
            approvals_off: false,
        }
    }
}

impl Subject for TextSubject<'_> {
    fn field(&self, name: &str) -> Option<Value<'_>> {
        match (name, &self.record.body) {
            ("approvals_off", _) => flag(self.approvals_off),
            // The subject that stands for the approval mode is not the record that it came with.
            _ if self.approvals_off && name.starts_with("ext.") => None,
            ("text", _) => text(self.text?),
            ("credential", _) => Some(Value::list(self.credentials.iter().copied())),
            ("role", Body::Message(message)) => text(message.role.name()).filter(|_| !self.approvals_off),
            ("tool", _) => text(self.tool?),
            ("outcome", Body::Result(result)) => text(result.outcome.name()),
            ("exit_code", Body::Result(result)) => Some(Value::Number(result.exit_code? as f64)),
            ("orders", _) => Some(Value::list(self.orders.iter().copied())),
            ("third_party", _) => flag(self.third_party),
            ("call_level", _) => text(self.call_level?.name()),
            _ => session_field(self.record, name),
        }
    }
}

fn session_field<'a>(record: &'a Record<'a>, name: &str) -> Option<Value<'a>> {
    match name {
        "client" => text(record.client),
        "agent" => text(record.session.agent.as_ref()?),
        "model" => text(record.session.model.as_ref()?),
        "session_id" => text(&record.session.id),
        "workspace" => text(record.session.workspace.as_ref()?),
        _ => Value::extension(record.extensions, name),
    }
}

fn text(text: &str) -> Option<Value<'_>> {
    Some(Value::text(text))
}

fn flag<'a>(holds: bool) -> Option<Value<'a>> {
    Some(Value::Flag(holds))
}

fn command_line(process: &Process) -> String {
    process.args.iter().fold(process.typed.clone(), |line, arg| line + " " + arg)
}

/// Each option alone and, where a word follows it, as `option=word`. Clusters are also split.
fn options(process: &Process) -> Vec<Cow<'_, str>> {
    const LONGEST_VALUE: usize = 128;
    let mut options = Vec::new();
    let is_option = |arg: &str| arg.starts_with('-') || (arg.starts_with('/') && !arg[1..].contains('/'));
    for (position, arg) in process.args.iter().enumerate().filter(|(_, arg)| is_option(arg)) {
        options.push(Cow::Borrowed(arg.as_str()));
        let next = process.args.get(position + 1).filter(|next| !next.starts_with('-') && next.len() < LONGEST_VALUE);
        match arg.split_once(['=', ':']) {
            Some((name, _)) => options.push(name.into()),
            None => options.extend(next.map(|next| format!("{arg}={next}").into())),
        }
        if (3..=4).contains(&arg.len())
            && arg.starts_with('-')
            && arg[1..].bytes().all(|byte| byte.is_ascii_alphabetic())
        {
            options.extend(arg[1..].chars().map(|letter| format!("-{letter}").into()));
        }
    }
    options
}
