//! The work on one hook input: bring the session's facts up to date, decide, and leave a record.

use std::collections::VecDeque;
use std::io;
use std::time::{Duration, Instant};

use super::folder::{Area, Folder};
use super::ledger::Installer;
use super::memory::{Condition, Memory, MemoryFile};
use super::policy::{self, Circumstances, Risk, Stop};
use super::protocol::{Answer, Asking, Caller, HookCall, HookResult, Occasion, is_plain};
use super::reason::{self, INJECTION_WARNING, Reason};
use super::supervisor::{BAD_SETTINGS, Fault, reading_time};
use super::tracker::{Tracker, with_id};
use super::{home, ledger, masking, overrides, rule_cache, spool, transcripts};
use crate::engine::{ActionFields, Observations};
use crate::model::event::{Event, EventId, EventType, GuardCause, GuardDecision, GuardFields};
use crate::model::record::{Body, Call, DecidedBy, Message, Outcome, Role};
use crate::redact::{Key, Redacted, public_digest, redact_name};
use crate::runtime::pipeline::{Options, Owner, Pipeline, SetupError, Subject, bounded_id};
use crate::settings::{FailMode, PolicySettings, Preset, Settings};

/// One hook's work on a session whose file it holds.
struct Hook<'a> {
    pipeline: &'a Pipeline,
    /// `None` when nothing can be kept. The call is then judged by its transcript alone.
    folder: Option<&'a Folder>,
    caller: &'a Caller,
    tracker: Tracker<'a>,
    started: Instant,
    is_dry_run: bool,
    faults: Vec<Fault>,
}

/// Gives the answer, and the faults that did not keep the guard from giving one.
pub fn run(
    mut settings: Settings,
    folder: Option<Folder>,
    caller: &Caller,
    occasion: &Occasion,
    started: Instant,
) -> Result<(Answer, Vec<Fault>), Fault> {
    let cut = || Fault::new("guard_unknown_input", "a part of the hook's input is beyond the limits, and was not read");
    if caller.is_cut && settings.guard.fail == FailMode::Closed {
        return Err(cut());
    }
    let mut faults = Vec::from_iter(caller.is_cut.then(cut));
    let key = folder.as_ref().and_then(|folder| folder.key().map_err(|error| faults.push(unsaved(error))).ok());
    let (folder, key) = (folder.as_ref().filter(|_| key.is_some()), key.unwrap_or_else(Key::passing));
    let options = Options { key: Some(key.clone()), ..Options::default() };
    // Allow lists that are not enforced are the watcher's to report, and must not make the guard ask at every call.
    if !settings.policy.enforce {
        settings.policy = PolicySettings::default();
    }
    let rules = rule_cache::load(&settings, folder).map_err(SetupError::from);
    let pipeline = rules.and_then(|rules| Pipeline::with_rules(rules, settings, options));
    let pipeline = pipeline.map_err(|error| Fault::new(BAD_SETTINGS, error))?;
    let (settings, client) = (&pipeline.settings, caller.client.id());
    let span = Duration::from_secs(settings.watch.memory_days.max(1).saturating_mul(24 * 3600));

    let root = transcripts::root_of(caller, folder);
    let tree = public_digest(&[client, &root]);
    let opened = folder.and_then(|folder| open_memory(folder, client, &root, &key, span, &mut faults));
    let (file, mut memory) = opened.map_or_else(Default::default, |(file, memory)| (Some(file), memory));
    let imports = folder.map_or_else(VecDeque::new, |folder| home::read(folder, tree, &mut memory.home, span));
    let mut transcripts = std::mem::take(&mut memory.transcripts);
    let mut tracker = Tracker::new(&pipeline, caller, &root, memory, imports);
    let is_current = transcripts.catch_up(caller, &mut tracker, started + reading_time(settings.guard.timeout()));
    tracker.memory.transcripts = transcripts;
    faults.extend(tracker.problem.take().map(|problem| Fault::new("guard_transcript_unreadable", problem)));

    let is_dry_run = settings.detect.preset == Preset::Monitor && !caller.is_self_test;
    let mut hook = Hook { pipeline: &pipeline, folder, caller, tracker, started, is_dry_run, faults };
    let behind = || Fault::new("guard_timeout", "the session's transcript was too long to read in time");
    let answer = match occasion {
        _ if !is_current && settings.guard.fail == FailMode::Closed && !is_dry_run => Err(behind()),
        Occasion::BeforeCall(call) => Ok(hook.before_call(call)),
        Occasion::AfterCall(call, result) => Ok(hook.after_call(call, result)),
        Occasion::Prompt(prompt) => Ok(hook.prompt(prompt)),
    };
    hook.restrict_if_due();

    let Hook { tracker, mut faults, .. } = hook;
    faults.extend((!is_current).then(behind));
    let (memory, exports) = tracker.finish();
    match folder.map(|folder| home::write(folder, tree, exports, span)) {
        Some(Ok(true)) => {
            faults.push(Fault::new("guard_home_memory_full", "the oldest facts of other sessions were dropped"))
        }
        Some(Err(error)) => faults.push(unsaved(error)),
        Some(Ok(false)) | None => {}
    }
    faults.extend(file.and_then(|file| file.save(&memory, &key).err()).map(unsaved));
    // The process is about to exit, which frees these sooner than dropping them would.
    std::mem::forget((memory, pipeline));
    answer.map(|answer| (answer, faults))
}

fn unsaved(error: impl std::fmt::Display) -> Fault {
    Fault::new("guard_state_unwritable", format_args!("the guard cannot keep its files: {error}"))
}

fn open_memory(
    folder: &Folder,
    client: &str,
    root: &str,
    key: &Key,
    span: Duration,
    faults: &mut Vec<Fault>,
) -> Option<(MemoryFile, Memory)> {
    let opened = MemoryFile::open(&folder.file_for(Area::Sessions, &[client, root]), key);
    let (file, memory, condition) = opened.map_err(|error| faults.push(unsaved(error))).ok()?;
    match condition {
        Condition::Sound => {}
        Condition::New => {
            folder.prune(span);
            // Hooks can also be set up by hand, and this is then the first sign of them.
            if ledger::enrolment(folder, client).is_none() {
                faults.extend(ledger::enrol(folder, client, Installer::Unknown).err().map(unsaved));
            }
        }
        Condition::Abandoned => faults.push(Fault::new("guard_crashed", "an earlier run of the guard did not finish")),
        Condition::Damaged => {
            faults.push(Fault::new("guard_state_damaged", "the session's facts were damaged, and are read again"));
        }
    }
    Some((file, memory))
}

impl Hook<'_> {
    fn before_call(&mut self, call: &HookCall) -> Answer {
        let (Pipeline { settings, privacy, .. }, client, root) =
            (self.pipeline, self.caller.client.id(), self.tracker.root);
        let call = call.to_call(self.caller, self.tracker.caller_session().workspace.as_deref());
        self.keep(|folder| ledger::add(folder, client, root, ledger::mark(&call, &privacy.memory_key)));
        let pending = self.tracker.announce(&call);
        let risk = pending.risk.as_ref();
        let is_restricted = settings.guard.restrict
            && (self.tracker.criticals.iter().any(|(call, _)| *call != Some(pending.digest))
                || self.folder.is_some_and(|folder| overrides::is_restricted(folder, client, root)));
        let circumstances = Circumstances {
            is_over_budget: settings.guard.max_calls > 0 && pending.number > settings.guard.max_calls,
            is_restricted,
            sends: is_restricted && self.sends(&call),
            endangers_hooks: risk.is_some_and(|risk| risk.changes_hook_settings) && !policy::is_unrelated_edit(&call),
        };
        let Some((stop, cause)) = policy::decide(settings.detect.preset, risk, circumstances) else {
            return Answer::Pass;
        };

        let cwd = call.cwd.as_deref().or(self.caller.cwd.as_deref()).unwrap_or_default();
        let parts = [client.as_bytes(), root.as_bytes(), cwd.as_bytes(), &pending.digest.to_le_bytes()];
        let id = format!("{:012x}", privacy.memory_key.digest(&parts) >> 16);
        let mut event = self.event_about(Body::Call(with_id(&call, &call.id)), risk);
        if let Some(overruled) = self.folder.and_then(|folder| overrides::take_allowance(folder, &id)) {
            self.tracker.criticals.retain(|(call, _)| *call != Some(pending.digest));
            (event.call.decided_by, event.context.related_event_ids) = (Some(DecidedBy::User), vec![overruled]);
            self.log(
                event,
                Some((GuardDecision::AllowOnce, cause)),
                Redacted::own_words("a person allowed this call once"),
            );
            return Answer::Pass;
        }

        let (memory, max_calls) = (&self.tracker.memory, settings.guard.max_calls);
        let redactor = privacy.redactor(&memory.facts.known);
        let reason = Reason { cause, risk, memory, redactor, root, call_id: &id, max_calls }.to_text();
        // A dry run shows the question that the preset calls for, whatever the client could do with it.
        let asks = stop == Stop::Ask && (self.is_dry_run || self.can_ask(&call));
        if !asks && !self.is_dry_run {
            (event.call.outcome, event.call.decided_by) = (Some(Outcome::Denied), Some(DecidedBy::Policy));
            self.tracker.refuse(pending.digest);
        }
        let decision = if asks { GuardDecision::Ask } else { GuardDecision::Deny };
        let event = self.log(event, Some((decision, cause)), reason.clone());
        if self.is_dry_run {
            return Answer::Pass;
        }
        self.keep(|folder| overrides::note_refusal(folder, &id, &event));
        if asks { Answer::Ask(reason) } else { Answer::Deny(reason) }
    }

    fn after_call(&mut self, call: &HookCall, result: &HookResult) -> Answer {
        let Pipeline { settings, privacy, .. } = self.pipeline;
        let call = call.to_call(self.caller, self.tracker.caller_session().workspace.as_deref());
        let risk = self.tracker.conclude(&call, &result.to_result(&call));
        let about_call = |hook: &Self, risk| hook.event_about(Body::Call(with_id(&call, &call.id)), risk);

        let mut kinds = Vec::new();
        let mut masked = result.replaceable.clone().filter(|_| settings.guard.mask_results);
        if let Some(masked) = &mut masked {
            masking::mask(masked, &self.tracker.memory.facts.known, privacy, &mut kinds);
        }
        if !kinds.is_empty() {
            let message = Redacted::format("masked in a result: {}", &[&list(&mut kinds)]);
            self.log(about_call(self, None), Some((GuardDecision::Mask, GuardCause::Credential)), message);
        }
        let injection = risk.filter(|risk| settings.guard.warn_injection && risk.involves_injection());
        if self.is_dry_run || (kinds.is_empty() && injection.is_none()) {
            return Answer::Pass;
        }
        if let Some(risk) = &injection {
            let mut event = about_call(self, Some(risk));
            event.operations.check_name = Some("model_warned".to_owned());
            self.log(event, None, Redacted::own_words("the model was warned of injected orders in this call's result"));
        }
        let (event, result) = (result.event.clone(), masked.filter(|_| !kinds.is_empty()));
        Answer::Amend { event, result, warning: injection.map(|_| INJECTION_WARNING) }
    }

    fn prompt(&mut self, prompt: &str) -> Answer {
        let Pipeline { settings, privacy, .. } = self.pipeline;
        let mut kinds = match settings.guard.block_prompts {
            true => masking::kinds_in_prompt(prompt, &self.tracker.memory.facts.known, privacy),
            false => Vec::new(),
        };
        if !kinds.is_empty() {
            let reason = Redacted::format(
                "Telltale: this prompt holds a credential ({}), so it was kept from the model. Send it again with the \
                 name of a variable or a file in its place.",
                &[&list(&mut kinds)],
            );
            let mut event = self.event_about(Body::Message(Message { role: Role::User, text: "".into() }), None);
            if !self.is_dry_run {
                (event.call.outcome, event.call.decided_by) = (Some(Outcome::Denied), Some(DecidedBy::Policy));
            }
            self.log(event, Some((GuardDecision::Deny, GuardCause::Credential)), reason.clone());
            if !self.is_dry_run {
                return Answer::BlockPrompt(reason);
            }
        }
        if !self.tracker.memory.transcripts.exist() {
            self.tracker.hear(prompt);
        }
        Answer::Pass
    }

    /// Restricts the session if this hook has met a critical finding.
    fn restrict_if_due(&mut self) {
        let (client, root) = (self.caller.client.id(), self.tracker.root);
        let Some((_, risk)) = self.tracker.criticals.first().filter(|_| self.pipeline.settings.guard.restrict) else {
            return;
        };
        if self.folder.is_none_or(|folder| overrides::is_restricted(folder, client, root)) {
            return;
        }
        let message = Redacted::format("the session is restricted after a finding: {}", &[&reason::headline(risk)]);
        let mut event = self.event_about(Body::Message(Message { role: Role::System, text: "".into() }), Some(risk));
        event.session_id = bounded_id(root).to_owned();
        let event = self.log(event, Some((GuardDecision::Restrict, GuardCause::Finding)), message);
        self.keep(|folder| overrides::restrict(folder, client, root, &event));
    }

    /// What a call does, as the rules see it.
    fn actions(&self, call: &Call<'_>) -> Vec<ActionFields> {
        let (Pipeline { engine, privacy, .. }, session) = (self.pipeline, self.tracker.caller_session());
        let record = self.tracker.record_of(&session, Body::Call(with_id(call, &call.id)));
        engine.explain(&record, 0, &self.tracker.memory.facts, privacy).1
    }

    /// Whether a call sends data to another machine.
    fn sends(&self, call: &Call<'_>) -> bool {
        let is_local = |action: &ActionFields| action.get("host_scope").is_some_and(|scope| scope == "loopback");
        self.actions(call).iter().any(|action| action["kind"] == "send" && !is_local(action))
    }

    fn can_ask(&self, call: &Call<'_>) -> bool {
        match self.caller.asking {
            Asking::Never => false,
            Asking::ForPlainCalls => is_plain(call, &self.actions(call)),
            Asking::Always => true,
        }
    }

    /// An `activity` event of the caller's session. The finding itself is the watcher's to report.
    fn event_about(&self, body: Body<'_>, risk: Option<&Risk>) -> Event {
        let (session, owner) = (self.tracker.caller_session(), Owner::default());
        let record = self.tracker.record_of(&session, body);
        let observations = match record.body {
            Body::Call(_) => self.tracker.judge(&record).observations,
            _ => Observations::default(),
        };
        let redactor = self.pipeline.privacy.redactor(&self.tracker.memory.facts.known);
        let subject = Subject::new(&record, "", self.tracker.root, &owner, None, &observations, redactor);
        let mut event = subject.event(EventType::Activity);
        event.event_id = EventId::random();
        (event.context.provenance, event.context.source_path_hash, event.context.user) = (None, None, None);
        event.call.call_id.take_if(|id| id.is_empty());
        if let Some(risk) = risk {
            (event.finding.rule_ids, event.finding.categories) = (risk.rule_ids.clone(), risk.categories.clone());
        }
        event
    }

    /// Completes an event, and leaves it for the watcher.
    fn log(&mut self, mut event: Event, decision: Option<(GuardDecision, GuardCause)>, message: Redacted) -> Event {
        let fields = |(decision, cause)| GuardFields::new(decision, cause, self.is_dry_run, self.started.elapsed());
        event.guard = decision.map(fields);
        (event.operations.component, event.operations.message) = (Some(spool::COMPONENT.to_owned()), Some(message));
        let event = self.pipeline.of_this_machine(event);
        self.keep(|folder| spool::add(folder, &event));
        event
    }

    /// Writes one of the guard's files. A failure is reported, and changes no decision.
    fn keep(&mut self, write: impl FnOnce(&Folder) -> io::Result<()>) {
        self.faults.extend(self.folder.and_then(|folder| write(folder).err()).map(unsaved));
    }
}

/// The kinds of some credentials, each once.
fn list(kinds: &mut Vec<&'static str>) -> Redacted {
    kinds.sort_unstable();
    kinds.dedup();
    redact_name(&kinds.join(", "))
}
