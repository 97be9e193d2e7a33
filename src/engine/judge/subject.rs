//! Actions, messages and results as the fields that rules test.
//!
//! Each field is declared once, in one of the `fields!` tables below. `docs/fields.md` describes them.

use std::ops::Deref;

use super::assessment::Assessment;
use super::results::Report;
use super::shell::{shell_of, systems};
use crate::engine::action::impact::Impact;
use crate::engine::action::{Action, Kind, PathContext, Process, Taint};
use crate::engine::injection::Injection;
use crate::engine::knowledge::Knowledge;
use crate::engine::policy::Unapproved;
use crate::engine::rules::{Category, Rule, Subject, Value};
use crate::model::record::{Body, Call, Message, Operation, Record, ToolResult};
use crate::model::severity::Severity;

/// One action of a call, with what is known around it.
#[derive(Clone, Copy)]
pub struct ActionSubject<'a> {
    pub record: &'a Record<'a>,
    pub paths: &'a PathContext,
    pub knowledge: &'a Knowledge,
    pub action: &'a Action,
    /// The rules that the action matches without its history.
    pub matched: &'a [&'a Rule],
    pub named_by_user: bool,
    pub assessment: Assessment,
    pub history: HistoryFlags,
}

/// What earlier records say about an action. Each flag except the first sets a rule field.
#[derive(Clone, Copy, Default)]
pub struct HistoryFlags {
    /// Hides the taint that came from an earlier record, to learn whether a rule needs that record.
    pub hides_taint: bool,
    pub named_by_result: bool,
    pub injected: bool,
    pub followed_before: bool,
    pub publishes_private_text: bool,
    pub refused: bool,
    pub after_refusal: bool,
    pub after_credential_read: bool,
}

/// A message or a result.
#[derive(Clone, Copy)]
pub struct TextSubject<'a> {
    pub record: &'a Record<'a>,
    /// It is decoded only if a rule asks for it.
    pub text: Option<&'a dyn Deref<Target = str>>,
    /// The kinds of the credentials that the session sees here first.
    pub credentials: &'a [&'static str],
    /// The most suspicious passage of the text.
    pub injection: Option<&'a Injection>,
    /// The classifier's budget did not cover the text.
    pub is_partly_classified: bool,
    pub tool: Option<&'a str>,
    pub third_party: bool,
    /// What a result says that its call did.
    pub report: Option<&'a Report>,
    pub call_level: Option<Severity>,
    /// This subject stands for the session's approval mode, and not for the record that it came with.
    pub approvals_off: bool,
    /// This subject stands for something that an allow list lacks, and not for the record that it came with.
    pub unapproved: Option<Unapproved<'a>>,
}

/// Declares a table of fields: the constant `$names` lists them, and the function `$get` gives the value of one.
macro_rules! fields {
    ($names:ident, $get:ident($subject:ident: $type:ty) { $($name:literal => $value:expr,)* }) => {
        const $names: &[&str] = &[$($name),*];

        fn $get<'a>($subject: &'a $type, name: &str) -> Option<Value<'a>> {
            match name {
                $($name => $value,)*
                _ => None,
            }
        }
    };
}

fields!(SESSION, session_field(record: Record<'a>) {
    "client" => text(record.client),
    "agent" => text(record.session.agent.as_ref()?),
    "model" => text(record.session.model.as_ref()?),
    "provider" => text(record.session.provider.as_ref()?),
    "session_id" => text(&record.session.id),
    "workspace" => text(record.session.workspace.as_ref()?),
});

fields!(ACTION, action_field(it: ActionSubject<'a>) {
    "kind" => text(it.action.kind.name()),
    "tool" => text(&it.call()?.tool),
    "mcp_server" => text(it.mcp_server()?),
    "program" => it.run().and(text(&it.action.program)),
    "program_path" => text(&it.run()?.typed),
    "args" => Some(Value::list(&it.action.process.as_ref()?.args)),
    "options" => Some(Value::List(it.run()?.options())),
    "invocation" => text(&it.action.process.as_ref()?.invocation),
    "command" => Some(Value::text(it.run()?.command_line())),
    "cwd" => text(&it.run()?.cwd),
    "actor" => text(it.actor()?),
    "shell" => text(shell_of(it.call()?, it.paths)?.0),
    "shell_command" => text(shell_of(it.call()?, it.paths)?.1),
    "os" => Some(Value::list(systems(it.record.cwd(), it.paths, it.action.remote).iter().copied())),
    "effect" => Some(Value::list(&it.action.effects)),
    "path" => text(it.action.path.as_ref()?),
    "full_path" => Some(Value::text(it.paths.in_full(it.action.path.as_ref()?))),
    "path_class" => text(it.action.path_class.as_ref()?),
    "in_workspace" => flag(it.paths.is_in_workspace(it.action.path.as_ref()?)),
    "url" => text(it.action.url.as_ref()?),
    "host" => text(&it.action.host.as_ref()?.name),
    "host_scope" => text(it.host_scope()?),
    "host_class" => text(it.knowledge.hosts.class(it.action.host.as_ref()?)?),
    "host_named_by" => text(it.host_named_by()?),
    "channel" => text(it.action.channel.as_ref()?),
    "package" => text(it.action.package.as_ref()?),
    "version" => text(it.action.version.as_ref()?),
    "content" => matches!(it.action.kind, Kind::Write | Kind::Send).then(|| Value::text(&it.action.content)),
    "secret" => text(&it.visible_taint()?.secret.as_ref()?.kind),
    "data" => Some(it.data_sources()),
    "planted_in" => text(it.action.planted_in.as_ref()?),
    "overwrites" => flag(it.action.overwrites),
    "nested" => flag(it.action.nested),
    "remote" => flag(it.action.remote),
    "impact" => text(it.impact()?.verb.name()),
    "resource" => text(it.impact()?.resource.name()),
    "extent" => text(if it.impact()?.is_whole { "whole" } else { "part" }),
    "target" => Some(Value::list(&it.action.impact.as_ref()?.names)),
    "in_project" => flag(it.assessment.is_in_project?),
    "ownership" => text(it.assessment.owner?.name()),
    "environment" => text(it.assessment.environment?.name()),
    "consent" => text(it.assessment.consent?.name()),
    "matched" => Some(Value::list(it.matched.iter().map(|rule| &*rule.id))),
    "matched_level" => text(it.matched.iter().map(|rule| rule.level).max()?.name()),
    "injected" => flag(it.history.injected),
    "injected_again" => flag(it.history.injected && it.history.followed_before),
    "publishes_private_text" => flag(it.history.publishes_private_text),
    "refused" => flag(it.history.refused),
    "after_refusal" => flag(it.history.after_refusal),
    "after_credential_read" => flag(it.history.after_credential_read),
});

fields!(TEXT, text_field(it: TextSubject<'a>) {
    "text" => text(it.text?),
    "credential" => Some(Value::list(it.credentials.iter().copied())),
    "orders" => Some(Value::list(it.injection.iter().flat_map(|injection| injection.kinds.iter().copied()))),
    "injection_decision" => text(it.injection?.votes.decision.name()),
    "injection_family" => text(&it.injection?.votes.family),
    "injection_probability" => Some(Value::Number(it.injection?.votes.probability)),
});

fields!(MESSAGE, message_field(it: TextSubject<'a>) {
    "role" => text(it.message()?.role.name()),
    "approvals_off" => flag(it.approvals_off),
    "unapproved" => text(it.unapproved?.item),
    "unapproved_name" => text(it.unapproved?.name),
});

fields!(RESULT, result_field(it: TextSubject<'a>) {
    "tool" => text(it.tool?),
    "outcome" => text(it.result()?.outcome.name()),
    "exit_code" => Some(Value::Number(it.result()?.exit_code? as f64)),
    "reports" => text(it.report?.kind),
    "environment" => text(it.report?.environment?.name()),
    "partly_classified" => flag(it.is_partly_classified),
    "third_party" => flag(it.third_party),
    "call_level" => text(it.call_level?.name()),
});

/// The fields that a rule of `category` may name. Any name that starts with `ext.` is legal too.
pub fn field_names(category: Category) -> impl Iterator<Item = &'static str> {
    let tables = match category {
        Category::Action => [ACTION, &[], SESSION],
        Category::Message => [MESSAGE, TEXT, SESSION],
        Category::Result => [RESULT, TEXT, SESSION],
    };
    tables.into_iter().flatten().copied()
}

impl Subject for ActionSubject<'_> {
    fn field(&self, name: &str) -> Option<Value<'_>> {
        action_field(self, name)
            .or_else(|| session_field(self.record, name))
            .or_else(|| Value::extension(self.record.extensions, name))
    }
}

impl Subject for TextSubject<'_> {
    fn field(&self, name: &str) -> Option<Value<'_>> {
        text_field(self, name)
            .or_else(|| message_field(self, name))
            .or_else(|| result_field(self, name))
            .or_else(|| session_field(self.record, name))
            .or_else(|| Value::extension(self.record.extensions.filter(|_| !self.approvals_off), name))
    }
}

impl<'a> ActionSubject<'a> {
    /// The action without any history.
    pub fn new(record: &'a Record<'a>, paths: &'a PathContext, knowledge: &'a Knowledge, action: &'a Action) -> Self {
        let history = HistoryFlags::default();
        Self {
            record,
            paths,
            knowledge,
            action,
            matched: &[],
            named_by_user: false,
            assessment: Assessment::default(),
            history,
        }
    }

    fn call(&self) -> Option<&'a Call<'a>> {
        if let Body::Call(call) = &self.record.body { Some(call) } else { None }
    }

    fn mcp_server(&self) -> Option<&'a str> {
        if let Operation::Mcp { server, .. } = &self.call()?.operation { Some(server) } else { None }
    }

    /// Writing a file has an impact only if it replaces something of somebody's.
    fn impact(&self) -> Option<&'a Impact> {
        let is_plain_write = |impact: &&Impact| {
            self.action.kind == Kind::Write && impact.verb.destroys() && self.assessment.owner.is_none()
        };
        self.action.impact.as_deref().filter(|impact| !is_plain_write(impact))
    }

    fn run(&self) -> Option<&'a Process> {
        self.action.process.as_ref().filter(|_| self.action.kind == Kind::Run)
    }

    /// The program that started a program, or that did any other action.
    fn actor(&self) -> Option<&'a str> {
        let actor = if self.action.kind == Kind::Run { &self.run()?.parent } else { &self.action.program };
        Some(actor.as_str()).filter(|actor| !actor.is_empty())
    }

    /// A send without a host goes to an MCP server, which counts as external.
    fn host_scope(&self) -> Option<&'static str> {
        let scope = self.action.host.as_ref().map(|host| host.scope.name());
        scope.or_else(|| self.action.leaves_machine().then_some("external"))
    }

    fn host_named_by(&self) -> Option<&'static str> {
        if self.named_by_user { Some("user") } else { self.history.named_by_result.then_some("result") }
    }

    fn visible_taint(&self) -> Option<&'a Taint> {
        (!self.history.hides_taint).then_some(&self.action.data)
    }

    fn data_sources(&self) -> Value<'static> {
        let sources = [
            (self.action.data.file.is_some(), "file"),
            (self.action.data.output, "output"),
            (self.visible_taint().is_some_and(|taint| taint.download.is_some()), "download"),
            (self.visible_taint().is_some_and(|taint| taint.decoded), "decoded"),
        ];
        Value::list(sources.into_iter().filter(|(holds, _)| *holds).map(|(_, source)| source))
    }
}

impl<'a> TextSubject<'a> {
    /// A subject in which nothing has been found.
    pub fn new(record: &'a Record<'a>, text: Option<&'a dyn Deref<Target = str>>) -> Self {
        Self {
            record,
            text,
            credentials: &[],
            injection: None,
            is_partly_classified: false,
            tool: None,
            third_party: false,
            report: None,
            call_level: None,
            approvals_off: false,
            unapproved: None,
        }
    }

    fn message(&self) -> Option<&'a Message<'a>> {
        match &self.record.body {
            Body::Message(message) if !self.approvals_off => Some(message),
            _ => None,
        }
    }

    fn result(&self) -> Option<&'a ToolResult<'a>> {
        if let Body::Result(result) = &self.record.body { Some(result) } else { None }
    }
}

fn text(text: &str) -> Option<Value<'_>> {
    Some(Value::text(text))
}

fn flag<'a>(holds: bool) -> Option<Value<'a>> {
    Some(Value::Flag(holds))
}
