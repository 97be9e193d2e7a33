//! Gives the client an answer in time, whatever happens to the work on its input.

use std::io::{self, Read as _};
use std::path::PathBuf;
use std::sync::{Arc, OnceLock, mpsc};
use std::time::{Duration, Instant};

use serde_json::Value;

use super::protocol::{self, Answer, Caller, Client, Occasion};
use super::{Folder, hook, ledger, spool};
use crate::model::event::{Event, EventId, EventType, GuardCause, GuardDecision, GuardFields, TELLTALE};
use crate::model::record::{DecidedBy, Outcome};
use crate::model::time::Time;
use crate::platform;
use crate::redact::{Redacted, redact_alone, redact_name};
use crate::runtime::pipeline::bounded_id;
use crate::runtime::scan::parallel::STACK_BYTES;
use crate::settings::{FailMode, Loaded, Preset, PrivacyMode, Settings, SettingsSource};

const MAX_INPUT_BYTES: u64 = 128 << 20;

/// How the hook was started.
pub struct Invocation {
    pub client: Client,
    pub settings: SettingsSource,
    /// `None` where there is no home folder.
    pub state_folder: Option<PathBuf>,
    /// What was wrong with the command line, if anything.
    pub usage_error: Option<String>,
}

/// Why the guard could not do all of its work.
pub struct Fault {
    /// The `check_name` of its alert.
    pub check: &'static str,
    pub message: Redacted,
}

/// What the hook prints.
pub struct Response {
    pub answer: Option<Value>,
    /// For stderr, which clients show in their logs.
    pub faults: Vec<Redacted>,
}

/// The check of a fault in the settings, or in the files that they name.
pub const BAD_SETTINGS: &str = "guard_bad_settings";

/// What the worker has learned of the input. It is all that is known after a crash.
type Heard = Arc<OnceLock<(Caller, bool)>>;

impl Fault {
    pub fn new(check: &'static str, cause: impl std::fmt::Display) -> Self {
        Self { check, message: redact_alone(&cause.to_string()) }
    }
}

/// Reads one input from stdin and answers it. The work runs on a thread that may still be busy when this returns, so
/// the process should then exit.
pub fn respond(invocation: Invocation) -> Response {
    let started = Instant::now();
    let Invocation { client, settings: source, state_folder, usage_error } = invocation;
    let folder = state_folder.map(|folder| Folder::within(&folder));
    let loaded = usage_error.map_or_else(|| source.load_or_fall_back().map_err(|error| error.to_string()), Err);
    let settings = loaded.as_ref().map_or_else(|_| salvage(&source), |loaded| loaded.settings.clone());
    let (heard, (sender, receiver)) = (Heard::default(), mpsc::channel());
    let work = {
        let (heard, folder) = (heard.clone(), folder.clone());
        move || sender.send(work(client, loaded, &source, folder, started, &heard)).is_ok()
    };
    let worker = std::thread::Builder::new().stack_size(STACK_BYTES).spawn(work);
    let ended = match worker.map(|_| receiver.recv_timeout(settings.guard.timeout())) {
        Ok(Ok(ended)) => ended,
        Ok(Err(mpsc::RecvTimeoutError::Timeout)) => {
            Err(Fault::new("guard_timeout", format_args!("no verdict within {:?}", settings.guard.timeout())))
        }
        Ok(Err(mpsc::RecvTimeoutError::Disconnected)) | Err(_) => Err(Fault::new("guard_crashed", "the guard crashed")),
    };
    let caller = heard.get().map(|(caller, _)| caller);
    let reporter = Reporter { client, caller, settings: &settings, folder: folder.as_ref(), started };
    let (answer, faults) = match ended {
        Ok(ended) => ended,
        Err(fault) => reporter.fail(fault, heard.get().is_none_or(|(_, is_before_call)| *is_before_call)),
    };
    for fault in &faults {
        reporter.log(spool::alert(fault.check, reporter.client_id(), reporter.session(), fault.message.clone()));
    }
    let protocol = caller.map_or(client.protocol(), |caller| caller.protocol);
    Response { answer: answer.render(protocol), faults: faults.into_iter().map(|fault| fault.message).collect() }
}

fn work(
    client: Client,
    loaded: Result<Loaded, String>,
    source: &SettingsSource,
    folder: Option<Folder>,
    started: Instant,
    heard: &Heard,
) -> Result<(Answer, Vec<Fault>), Fault> {
    let unknown = |cause: &dyn std::fmt::Display| Fault::new("guard_unknown_input", cause);
    let mut input = Vec::new();
    io::stdin().take(MAX_INPUT_BYTES + 1).read_to_end(&mut input).map_err(|error| unknown(&error))?;
    if input.len() as u64 > MAX_INPUT_BYTES {
        return Err(unknown(&format_args!("the hook's input is larger than {} MiB", MAX_INPUT_BYTES >> 20)));
    }
    let (caller, occasion) = protocol::parse(client, &input).map_err(|error| unknown(&error))?;
    let (caller, _) = heard.get_or_init(|| (caller, matches!(occasion, Occasion::BeforeCall(_))));
    let folder = folder.filter(|_| !caller.is_self_test);
    // A client that also runs another's hooks must not have one call judged twice.
    let has_own_hook = |folder: &Folder| {
        ledger::enrolment(folder, caller.client.id()).is_some_and(|own| own.installer != ledger::Installer::Unknown)
    };
    if caller.client != client && folder.as_ref().is_some_and(has_own_hook) {
        return Ok((Answer::Pass, Vec::new()));
    }
    let run = |Loaded { settings, rejected, .. }| -> Result<(Answer, Vec<Fault>), Fault> {
        let (answer, mut faults) = hook::run(settings, folder.clone(), caller, &occasion, started)?;
        faults.extend(rejected.map(|why| Fault::new(BAD_SETTINGS, why)));
        Ok((answer, faults))
    };
    // The user's file may load, and yet name rules or a key that do not.
    run(loaded.map_err(|error| Fault::new(BAD_SETTINGS, error))?).or_else(|fault| {
        let system = (fault.check == BAD_SETTINGS).then(|| source.fall_back(&fault.message.as_str())).flatten();
        run(system.ok_or(fault)?)
    })
}

/// The settings that must hold even when a file cannot be loaded. They are read line by line, as well as that can be.
fn salvage(source: &SettingsSource) -> Settings {
    let texts = source.files().filter_map(|file| platform::read_small_file(file).ok());
    let mut settings = Settings::default();
    for bytes in texts {
        let text = encoding_rs::UTF_8.decode(&bytes).0.replace([' ', '\t'], "").replace('\'', "\"");
        let says =
            |setting: &str| text.lines().filter_map(|line| line.split('#').next()).any(|line| line.contains(setting));
        if says("fail=\"closed\"") && !says("preset=\"monitor\"") {
            settings.guard.fail = FailMode::Closed;
        }
        if says("mode=\"hash-only\"") {
            settings.privacy.mode = PrivacyMode::HashOnly;
        }
    }
    settings
}

/// Logs what went wrong. It needs no rules, which may be what failed.
struct Reporter<'a> {
    client: Client,
    caller: Option<&'a Caller>,
    settings: &'a Settings,
    folder: Option<&'a Folder>,
    started: Instant,
}

impl Reporter<'_> {
    fn client_id(&self) -> &'static str {
        self.caller.map_or(self.client, |caller| caller.client).id()
    }

    fn session(&self) -> &str {
        self.caller.map_or(TELLTALE, |caller| bounded_id(&caller.session))
    }

    fn fail(&self, fault: Fault, is_before_call: bool) -> (Answer, Vec<Fault>) {
        let Settings { guard, detect, .. } = self.settings;
        if guard.fail == FailMode::Open || detect.preset == Preset::Monitor || !is_before_call {
            let message = Redacted::format("{}; the call was not checked", &[&fault.message]);
            return (Answer::Pass, vec![Fault { message, ..fault }]);
        }
        let reason = Redacted::format(
            "Telltale: the guard could not check this call ({}), and `guard.fail` is `closed`. \
             The user can find the cause with `telltale guard status`.",
            &[&Redacted::own_words(fault.check)],
        );
        let mut event =
            Event::new(EventType::Activity, EventId::random(), Time::now(), self.client_id(), self.session());
        (event.call.outcome, event.call.decided_by) = (Some(Outcome::Denied), Some(DecidedBy::Policy));
        (event.operations.component, event.operations.message) = (Some(spool::COMPONENT.into()), Some(reason.clone()));
        event.guard = Some(GuardFields::new(GuardDecision::Deny, GuardCause::Failure, false, self.started.elapsed()));
        self.log(event);
        (Answer::Deny(reason), vec![fault])
    }

    fn log(&self, mut event: Event) {
        let Some(folder) = self.folder.filter(|_| !self.caller.is_some_and(|caller| caller.is_self_test)) else {
            return;
        };
        event.context.host = Some(redact_name(&gethostname::gethostname().to_string_lossy()));
        event.attribute(&self.settings.attribution);
        if self.settings.privacy.mode == PrivacyMode::HashOnly {
            event.withhold_text();
        }
        // There is nowhere else to keep it, and the fault also goes to stderr.
        let _ = spool::add(folder, &event);
    }
}

/// The part of the time limit that may go to reading transcripts. The rest is for judging and saving.
pub fn reading_time(limit: Duration) -> Duration {
    limit * 3 / 4
}
