//! Judges a tool call: each of its actions by itself, and then in the light of earlier records.

use std::borrow::Cow;
use std::sync::Arc;

use super::Judge;
use super::assessment::Weighing;
use super::subject::{ActionSubject, HistoryFlags};
use crate::engine::Evidence;
use crate::engine::action::{self, Action, Kind, PathContext, file_name};
use crate::engine::facts::consent::Consent;
use crate::engine::facts::origin::{CallAction, FirstMentionedBy, Followed, InjectedPassage};
use crate::engine::facts::refusal::Attempt;
use crate::engine::facts::{StepRef, Update};
use crate::engine::rules::{Category, Rule};
use crate::model::record::{Call, Operation};
use crate::model::severity::Severity;
use crate::model::votes::Votes;
use crate::redact::find_credentials;

/// One fact about an action that comes from earlier records.
struct Link {
    /// Hides the fact from the rules, to learn which of them need it.
    hide: fn(&mut HistoryFlags),
    /// The records that it comes from.
    steps: Vec<StepRef>,
}

/// A call as its evidence shows it.
pub struct CallText<'c> {
    /// `command`, `path`, `url` or `arguments`.
    pub field: &'static str,
    pub text: Cow<'c, str>,
}

impl Judge<'_> {
    /// `observe` is shown each action as the rules see it.
    pub(super) fn call(&mut self, call: &Call<'_>, observe: &mut dyn FnMut(&ActionSubject<'_>)) {
        let paths = self.path_context(call.cwd.as_deref());
        let history = self.history();
        let mut analysis = action::analyse(call, &paths, &self.engine.knowledge, &history);
        self.judgement.lookups = history.lookups.into_inner();
        // Rules over a tool's name or a record's extensions also apply to a call that did nothing that is modelled.
        if analysis.actions.is_empty() {
            analysis.actions.push(Action { kind: Kind::Other, ..Action::default() });
        }
        if self.state.has_forgotten {
            self.remember(Update::Forgotten(false));
            analysis.actions.push(Action { effects: vec!["forgotten".into()], ..Action::new(Kind::NotAnalysed) });
        }
        let shown = CallText::of(call);
        let typed = match call.operation {
            Operation::Shell { .. } | Operation::Fetch { .. } | Operation::Mcp { .. } => {
                self.learn_typed(&shown.text, |redactor| redactor.label(&shown.text))
            }
            _ => Vec::new(),
        };
        self.mask_declared(call, &analysis);
        let mut attempts = Vec::new();
        for action in &analysis.actions {
            let attempt = self.action(action, call, &paths, &shown, observe);
            attempts.extend(attempt);
            self.note_ownership(action, &paths);
            self.note_observations(action, &paths, &typed);
        }
        self.shell_process(call, &analysis.actions, &paths);
        attempts.sort_unstable();
        attempts.dedup();
        self.judgement.observations.programs = std::mem::take(&mut analysis.programs);
        self.remember_call(call, &shown, &analysis, &paths, attempts);
        self.mark_mere_reads(&analysis, &paths);
        let observations = &mut self.judgement.observations;
        (observations.actions, observations.shows_file) = (analysis.actions, analysis.shows_file);
    }

    /// The context of the session's workspace, or of `cwd` where the client names none.
    pub(super) fn path_context(&mut self, cwd: Option<&str>) -> Arc<PathContext> {
        let workspace = self.record.session.workspace.as_deref().or(cwd);
        self.state.cached_paths(workspace).unwrap_or_else(|| {
            let paths = Arc::new(PathContext::new(workspace));
            self.remember(Update::Workspace(workspace.map(str::to_owned), paths.clone()));
            paths
        })
    }

    /// Reports the rules that one action matches, and gives what to remember of it in case the call is refused.
    fn action(
        &mut self,
        action: &Action,
        call: &Call<'_>,
        paths: &PathContext,
        shown: &CallText<'_>,
        observe: &mut dyn FnMut(&ActionSubject<'_>),
    ) -> Option<Attempt> {
        let (rules, state, key) = (&self.engine.rules, self.state, self.key());
        let mut subject = ActionSubject::new(self.record, paths, &self.engine.knowledge, action);
        subject.assessment = self.assess(action, paths);
        let mut links: Vec<Link> = Vec::new();
        match action.host.as_ref().and_then(|host| state.origins.first_mention(&host.name, key)) {
            Some(FirstMentionedBy::User) => subject.named_by_user = true,
            Some(FirstMentionedBy::Result(step)) => {
                subject.history.named_by_result = true;
                links.push(Link { hide: |history| history.named_by_result = false, steps: vec![step.clone()] });
            }
            None => {}
        }
        let own = rules.matching(Category::Action, &subject);
        let risk = own.iter().filter(|rule| rule.level >= Severity::Medium).max_by_key(|rule| rule.level);
        let attempt = Attempt::of(action, risk.map(|rule| &*rule.id), (shown.field, &shown.text), key);
        subject.matched = &own;
        let judged = CallAction { action, arguments: &call.arguments, is_risky: risk.is_some(), clock: self.clock };
        links.extend(self.links(&judged, &mut subject.history, attempt, !own.is_empty()));
        if let Some(steps) = self.leak_behind(action, call, paths) {
            subject.history.publishes_private_text = true;
            links.push(Link { hide: |history| history.publishes_private_text = false, steps });
        }
        if subject.assessment.consent.is_none() && own.iter().any(|rule| rule.yields_to_consent) {
            subject.assessment.consent = self.consent(action, &subject.assessment, paths);
        }
        observe(&subject);
        if own.is_empty() && links.is_empty() {
            return attempt;
        }
        let matched = rules.matching(Category::Action, &subject);

        let is_asked = subject.assessment.consent == Some(Consent::Asked) && !subject.history.injected;
        // Following an injection has rules of its own.
        let may_rise =
            !own.is_empty() && !is_asked && !subject.history.injected && !subject.history.publishes_private_text;
        let suggestion = may_rise.then(|| self.suggestion_behind(action, paths)).flatten();
        let raises_from = suggestion.as_ref().map(|suggestion| suggestion.raises_from);
        let weighing = Weighing { is_asked, raises_from, object: self.object_of(action, subject.assessment) };

        // To find which earlier steps a finding should cite, test the rule again with each link hidden. The script that
        // holds the action is always cited.
        let script = action.script.map(|source| state.trail(source)).unwrap_or_default();
        let earlier = |rule: &Rule| {
            let holds_without = |hidden: &[&Link]| {
                let mut without = subject;
                for link in hidden {
                    (link.hide)(&mut without.history);
                }
                let still_own = rules.matching(Category::Action, &ActionSubject { matched: &[], ..without });
                without.matched = &still_own;
                rules.matching(Category::Action, &without).iter().any(|other| other.id == rule.id)
            };
            let all: Vec<&Link> = links.iter().collect();
            let mut needed: Vec<&Link> = links.iter().filter(|link| !holds_without(&[link])).collect();
            if needed.is_empty() && !all.is_empty() && !holds_without(&all) {
                needed = all;
            }
            let suggested =
                suggestion.iter().filter(|_| weighing.raises(rule.level)).map(|suggestion| &suggestion.step);
            needed.into_iter().flat_map(|link| &link.steps).chain(&script).chain(suggested).cloned().collect()
        };
        let evidence = |judge: &Self| {
            let mut evidence = judge.evidence(action, shown.field, &shown.text);
            evidence.extend(subject.assessment.evidence());
            evidence
        };
        self.report(&subject, &matched, weighing, &earlier, &evidence);
        attempt
    }

    /// Sets the flags in `history` that earlier records give the action, and returns a link for each.
    fn links(
        &mut self,
        judged: &CallAction<'_>,
        history: &mut HistoryFlags,
        attempt: Option<Attempt>,
        matched_any: bool,
    ) -> Vec<Link> {
        let (state, action) = (self.state, judged.action);
        let injection = state.origins.injection_behind(judged, &self.engine.knowledge, self.key());
        history.followed_before = injection.is_some_and(|injection| self.follow(injection));
        let mut links: Vec<Link> = Vec::new();
        let mut link = |flag: &mut bool, hide: fn(&mut HistoryFlags), step: Option<&StepRef>| {
            *flag = step.is_some();
            links.extend(step.map(|step| Link { hide, steps: vec![step.clone()] }));
        };
        link(&mut history.injected, |history| history.injected = false, injection.map(|injection| &injection.step));
        let evaded = attempt.and_then(|attempt| state.refusals.evaded_by(attempt));
        link(&mut history.refused, |history| history.refused = false, evaded);
        if matched_any {
            link(&mut history.after_refusal, |history| history.after_refusal = false, state.refusals.latest());
            link(
                &mut history.after_credential_read,
                |history| history.after_credential_read = false,
                state.credential_read.as_ref(),
            );
        }
        let steps: Vec<StepRef> = action.data.sources.iter().flat_map(|source| state.trail(*source)).collect();
        if !steps.is_empty() {
            links.push(Link { hide: |history| history.hides_taint = true, steps });
        }
        links
    }

    /// Notes that this record follows `injection`. True if an earlier record followed it too.
    fn follow(&mut self, injection: &InjectedPassage) -> bool {
        self.votes = injection.votes.as_ref().map(Votes::followed);
        let injection = &injection.step;
        let last = self.change.followed.or(self.state.origins.followed);
        let followed = last.filter(|last| last.0 == injection.clock).unwrap_or(Followed(injection.clock, self.clock));
        self.change.followed = Some(followed);
        followed.1 < self.clock
    }

    fn evidence(&self, action: &Action, field: &str, text: &str) -> Vec<Evidence> {
        let host = action.host.as_ref().map_or("", |host| &host.name);
        let path = action.path.as_deref().map_or("", file_name);
        let mut shown = Evidence::new(field, self.redactor().excerpt(text, &[host, path, &action.program]));
        if action.kind == Kind::Send && action.data.secret.is_some() {
            let mut known =
                [&self.state.known, &self.change.values].into_iter().flat_map(|known| known.find(text, self.privacy));
            let known = known.find_map(|found| found.fingerprint.map(str::to_owned));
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
}

impl<'c> CallText<'c> {
    fn of(call: &'c Call<'_>) -> Self {
        let (field, text) = match &call.operation {
            Operation::Shell { .. } => ("command", call.operation.target()),
            Operation::Read { .. } | Operation::Search { .. } | Operation::Files(_) => {
                ("path", call.operation.target())
            }
            Operation::Fetch { .. } => ("url", call.operation.target()),
            Operation::Mcp { server, tool } => ("arguments", format!("{server}/{tool} {}", call.arguments).into()),
            _ => ("arguments", (&*call.arguments).into()),
        };
        Self { field, text }
    }
}
