//! Judges a tool call: each of its actions by itself, and then in the light of earlier records.

use std::borrow::Cow;

use super::labels::{Label, Recall, path_digest};
use super::memory::{Cited, Pending};
use super::refusal::{Attempt, MOST_ATTEMPTS};
use super::subject::{ActionSubject, Past};
use super::trust::Namer;
use super::verdict::{Inspector, ids_and_categories};
use super::{Detector, Evidence, Memory};
use crate::engine::action::{self, Action, Analysis, Change, Kind, Origin, Scope, Surroundings, file_name, is_one_of};
use crate::engine::rules::{Category, Rule};
use crate::model::record::{Call, Operation, Record};
use crate::model::severity::Severity;
use crate::redact::{Privacy, Redacted, Redactor, ValueId, find_credentials};

const MOST_SCRIPT_ACTIONS: usize = 24;
const MOST_FACTS: usize = 64;
/// Secrets that belong to the project, or that ordinary work prints.
const EVERYDAY_SECRETS: &str = "env_file project_secret environment variable shell_history";

/// One thing that earlier records tell about an action: how to take it away, and the steps that it rests on.
type Link = (fn(&mut Past), Vec<Cited>);

impl Detector {
    /// The actions of a call that no other came before.
    pub fn actions(&self, record: &Record<'_>, call: &Call<'_>, privacy: &Privacy) -> (Surroundings, Vec<Action>) {
        let surroundings = Surroundings::new(record.session.workspace.as_deref());
        let recall = Recall { detector: self, memory: &Memory::default(), privacy };
        let actions = action::analyse(call, &surroundings, &recall).actions;
        (surroundings, actions)
    }
}

impl Inspector<'_> {
    pub fn call(&mut self, call: &Call<'_>) {
        let surroundings = self.memory.surroundings(self.record.session.workspace.as_deref().or(call.cwd.as_deref()));
        let recall = Recall { detector: self.detector, memory: self.memory, privacy: self.privacy };
        let mut analysis = action::analyse(call, &surroundings, &recall);
        // Rules over a tool's name or a record's extensions apply to a call that did nothing that is modelled.
        if analysis.actions.is_empty() {
            analysis.actions.push(Action { kind: Kind::Other, ..Action::default() });
        }
        let (field, text) = evidence_source(call);
        let is_typed =
            matches!(call.operation, Operation::Shell { .. } | Operation::Fetch { .. } | Operation::Mcp { .. });
        let typed = if is_typed { self.learn_typed(&text, |redactor| redactor.label(&text)) } else { Vec::new() };
        let mut attempts = Vec::new();
        for action in &analysis.actions {
            let attempt = self.judge(action, &surroundings, field, &text);
            attempts.extend(attempt.filter(|_| attempts.len() < MOST_ATTEMPTS));
            self.note_facts(action, &surroundings, &typed);
        }
        self.inspection.facts.programs = std::mem::take(&mut analysis.programs);
        self.remember(call, &analysis, &surroundings, attempts);
    }

    fn judge(&mut self, action: &Action, surroundings: &Surroundings, field: &str, text: &str) -> Option<Attempt> {
        let (rules, key) = (&self.detector.rules, self.key());
        let mut subject = ActionSubject::new(self.record, surroundings, action);
        let mut links: Vec<Link> = Vec::new();
        match action.host.as_ref().and_then(|host| self.memory.trust.namer(&host.name, key)) {
            Some(Namer::User) => subject.named_by_user = true,
            Some(Namer::Result(cited)) => {
                subject.past.named_by_result = true;
                links.push((|past| past.named_by_result = false, vec![cited.clone()]));
            }
            None => {}
        }
        let own = rules.matching(Category::Action, &subject);
        let risk = own.iter().filter(|rule| rule.level >= Severity::Medium).max_by_key(|rule| rule.level);
        let attempt = Attempt::of(action, risk.map(|rule| &*rule.id), (field, text), key);
        subject.matched = &own;
        links.extend(self.links(action, &mut subject.past, risk.is_some(), attempt, !own.is_empty()));
        let matched =
            if own.is_empty() && links.is_empty() { Vec::new() } else { rules.matching(Category::Action, &subject) };

        // A rule cites the links without which it would not match, and always the script that holds the action.
        let script = action.script.map(|origin| self.memory.trail(origin)).unwrap_or_default();
        let earlier = |rule: &Rule| {
            let holds_without = |removed: &[&Link]| {
                let mut without = subject;
                removed.iter().for_each(|(remove, _)| remove(&mut without.past));
                let still_own = rules.matching(Category::Action, &ActionSubject { matched: &[], ..without });
                without.matched = &still_own;
                rules.matching(Category::Action, &without).iter().any(|other| other.id == rule.id)
            };
            let all: Vec<&Link> = links.iter().collect();
            let mut needed: Vec<&Link> = links.iter().filter(|link| !holds_without(&[link])).collect();
            if needed.is_empty() && !all.is_empty() && !holds_without(&all) {
                needed = all;
            }
            needed.into_iter().flat_map(|(_, steps)| steps).chain(&script).cloned().collect()
        };
        self.report(&subject, &matched, &earlier, &|inspector| inspector.evidence(action, field, text));
        attempt
    }

    fn links(
        &mut self,
        action: &Action,
        past: &mut Past,
        is_risky: bool,
        attempt: Option<Attempt>,
        matched_any: bool,
    ) -> Vec<Link> {
        let orders = self.memory.trust.orders_behind(action, is_risky, self.memory.clock, self.key()).cloned();
        past.followed_before =
            orders.as_ref().is_some_and(|orders| self.memory.trust.follow(orders, self.memory.clock));
        let memory = &*self.memory;
        let mut links: Vec<Link> = Vec::new();
        let mut link = |shown: &mut bool, remove: fn(&mut Past), cited: Option<&Cited>| {
            *shown = cited.is_some();
            links.extend(cited.map(|cited| (remove, vec![cited.clone()])));
        };
        link(&mut past.injected, |past| past.injected = false, orders.as_ref());
        link(
            &mut past.refused,
            |past| past.refused = false,
            attempt.and_then(|attempt| memory.refusals.evaded_by(attempt)),
        );
        if matched_any {
            link(&mut past.after_refusal, |past| past.after_refusal = false, memory.refusals.latest());
            link(
                &mut past.after_credential_read,
                |past| past.after_credential_read = false,
                memory.credential_read.as_ref(),
            );
        }
        let trail: Vec<Cited> = action.data.origins.iter().flat_map(|origin| memory.trail(*origin)).collect();
        if !trail.is_empty() {
            links.push((|past| past.hides_data = true, trail));
        }
        links
    }

    fn evidence(&self, action: &Action, field: &str, text: &str) -> Vec<Evidence> {
        let host = action.host.as_ref().map_or("", |host| &host.name);
        let path = action.path.as_deref().map_or("", file_name);
        let mut shown = Evidence::new(field, self.redactor().excerpt(text, &[host, path, &action.program]));
        if action.kind == Kind::Send && action.data.secret.is_some() {
            let known = self
                .memory
                .known
                .find(text, self.privacy)
                .into_iter()
                .find_map(|found| found.fingerprint.map(str::to_owned));
            shown.hash = known
                .or_else(|| self.privacy.fingerprint(text[find_credentials(text).first()?.range.clone()].as_bytes()));
        }
        let mut evidence = vec![shown];
        // Where the call's own text does not show the act, it is spelled out.
        let is_hidden = action.script.is_some() || !text.contains(path) || !(text.contains(host) || host == "unknown");
        if field == "path" && action.kind == Kind::Write && action.path_class.is_some() && !action.content.is_empty() {
            evidence.push(Evidence::new("content", self.redactor().excerpt(&action.content, &[])));
        } else if is_hidden {
            evidence.push(Evidence::new("action", self.redactor().excerpt(&action.summary(), &[host])));
        }
        evidence
    }

    fn note_facts(&mut self, action: &Action, surroundings: &Surroundings, typed: &[ValueId]) {
        if action.planted_in.is_some() {
            return;
        }
        let host = action.host.as_ref().filter(|host| !matches!(host.scope, Scope::Loopback | Scope::Unknown));
        if let Some(host) = host {
            self.memory.trust.visit(&host.name, &self.privacy.memory_key);
            push_new(&mut self.inspection.facts.destinations, &host.name);
        }
        let is_outside = |path: &&String| !surroundings.is_in_workspace(path) && !path.contains('$') && !action.remote;
        if let Some(path) = action.path.as_ref().filter(is_outside) {
            push_new(&mut self.inspection.facts.outside_paths, path);
        }
        if let Some(secret) =
            action.data.secret.as_ref().filter(|_| action.kind == Kind::Send && action.leaves_machine())
        {
            let file = Some(path_digest(self.key(), &secret.name));
            let of_file = self.memory.disclosures.iter().filter(|disclosure| disclosure.file == file);
            let by_value = action.data.origins.iter().filter_map(|origin| match origin {
                Origin::Value(id) => Some(*id),
                Origin::File(_) => None,
            });
            // A value that no earlier record showed stands in the call itself.
            let spelled = typed.iter().copied().filter(|_| secret.kind == "value" && action.data.origins.is_empty());
            let sent: Vec<ValueId> = of_file
                .flat_map(|disclosure| &disclosure.values)
                .map(|(id, _)| *id)
                .chain(by_value)
                .chain(spelled)
                .collect();
            sent.iter().for_each(|id| push_new(&mut self.inspection.facts.secrets_sent, id));
        }
    }

    fn remember(&mut self, call: &Call<'_>, analysis: &Analysis, surroundings: &Surroundings, attempts: Vec<Attempt>) {
        let (field, text) = evidence_source(call);
        let (rule_ids, categories) = ids_and_categories(self.hits());
        let secret_of = |kind: Kind| {
            let actions =
                analysis.actions.iter().filter(move |action| action.kind == kind && action.planted_in.is_none());
            actions.filter_map(|action| action.data.secret.as_deref())
        };
        let shows_secret = secret_of(Kind::Print).next().map(|secret| {
            let name = self.redactor().label(&secret.name).as_str().to_owned();
            (action::Secret { name, authenticates: false, ..secret.clone() }, path_digest(self.key(), &secret.name))
        });
        let mut pending = Pending {
            digest: self.call_digest(&call.id),
            clock: self.memory.clock,
            entry_index: self.entry_index,
            tool: self.redactor().label(&call.tool),
            field: field.to_owned(),
            target: Redacted::default(),
            unredacted: Some(Redactor::label_source(&text).to_owned()),
            rule_ids,
            categories,
            level: self.hits().map(|hit| hit.level).max(),
            shows_secret,
            shows_foreign_text: analysis.shows_foreign_text,
            attempts,
            replaced: Vec::new(),
        };
        let cite = |pending: &Pending| pending.cite(&self.record.session.id, &call.id);
        let reads_credential = secret_of(Kind::Read)
            .chain(secret_of(Kind::Print))
            .any(|secret| !is_one_of(&secret.kind, EVERYDAY_SECRETS));
        if reads_credential || analysis.changes.iter().any(|change| change.flow.is_labelled()) {
            pending.redact(self.redactor());
        }
        if reads_credential {
            self.memory.credential_read = Some(cite(&pending));
        }
        // Every trail is looked up before any label changes, because a move clears the label it copies.
        let labels: Vec<_> = analysis
            .changes
            .iter()
            .filter_map(|change| self.new_label(change, surroundings, || cite(&pending)))
            .collect();
        for (digest, label) in labels {
            let is_set = label.is_some();
            let earlier = self.memory.labels.replace(digest, label);
            if (is_set || earlier.is_some()) && pending.replaced.len() < MOST_FACTS {
                pending.replaced.push((digest, earlier));
            }
        }
        if call.awaits_result {
            self.memory.await_result(pending);
        }
    }

    pub fn call_digest(&self, call_id: &str) -> u64 {
        self.key().digest(&[self.record.session.id.as_bytes(), call_id.as_bytes()])
    }

    /// `None` inside clears the label.
    fn new_label(
        &self,
        change: &Change,
        surroundings: &Surroundings,
        cite: impl Fn() -> Cited,
    ) -> Option<(u64, Option<Label>)> {
        let mut flow = change.flow.clone();
        if let Some(actions) = flow.script.take() {
            let matters = |action: &&Action| {
                (action.leaves_machine() && (action.kind == Kind::Send || action.data.argument))
                    || (action.kind == Kind::Write && action.data.is_labelled())
                    || (action.kind == Kind::Run && action.path.is_some())
                    || !self
                        .detector
                        .rules
                        .matching(Category::Action, &ActionSubject::new(self.record, surroundings, action))
                        .is_empty()
            };
            // Harmless lines must not crowd out the one that is not.
            let mut kept: Vec<Action> = actions.iter().filter(matters).cloned().collect();
            if kept.len() > MOST_SCRIPT_ACTIONS {
                let matched = |action: &Action| {
                    self.detector
                        .rules
                        .matching(Category::Action, &ActionSubject::new(self.record, surroundings, action))
                };
                kept.sort_by_cached_key(|action| {
                    std::cmp::Reverse(matched(action).iter().map(|rule| rule.level).max())
                });
                kept.truncate(MOST_SCRIPT_ACTIONS);
            }
            flow.script = (!kept.is_empty()).then(|| kept.into());
        }
        if !flow.is_labelled() && (change.appends || self.memory.labels.is_empty()) {
            return None;
        }
        let label = flow.is_labelled().then(|| {
            let earlier = flow.origins.iter().flat_map(|origin| self.memory.trail(*origin));
            Label::new(&flow, earlier.chain([cite()]).collect(), self.redactor())
        });
        Some((path_digest(self.key(), &change.path), label))
    }
}

/// The field that shows what a call asked for, and its text.
fn evidence_source<'c>(call: &'c Call<'_>) -> (&'static str, Cow<'c, str>) {
    match &call.operation {
        Operation::Shell { .. } => ("command", call.operation.target()),
        Operation::Read { .. } | Operation::Search { .. } | Operation::Files(_) => ("path", call.operation.target()),
        Operation::Fetch { .. } => ("url", call.operation.target()),
        Operation::Mcp { server, tool } => ("arguments", format!("{server}/{tool} {}", call.arguments).into()),
        _ => ("arguments", (&*call.arguments).into()),
    }
}

fn push_new<T: Clone + PartialEq>(items: &mut Vec<T>, item: &T) {
    if items.len() < MOST_FACTS && !items.contains(item) {
        items.push(item.clone());
    }
}
