//! The rotation list: each credential that reached a model or left unread, who saw it, and where it went.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};

use serde::Serialize;

use super::reread;
use super::sending::{SightingCollector, Transmission};
use crate::engine::action::{Action, Kind, TaintSource};
use crate::engine::shared::Export;
use crate::investigate::masking::{GlobalSecrets, OutputRedactor};
use crate::model::event::{Event, EventId};
use crate::model::record::Body;
use crate::model::time::Time;
use crate::output::csv::Row;
use crate::redact::{Privacy, Redacted, ValueId, hint};
use crate::runtime::home::HomeId;
use crate::runtime::pipeline::{Pipeline, Step, bounded_id};
use crate::runtime::scan::{Collector, Filter, ScanPlan};

/// The most names, origins, destinations and transcripts that are listed for one credential. `(others)` stands for
/// the rest.
const MAX_PLACES: usize = 1000;

/// One line of `secrets --json`.
#[serde_with::skip_serializing_none]
#[derive(Debug, Default, Serialize)]
pub struct Credential {
    pub kind: &'static str,
    pub hint: Option<String>,
    /// As `evidence.hash` has it.
    pub fingerprint: Option<String>,
    /// The variables or keys that held it, or the path of a file that was sent.
    pub names: BTreeSet<Redacted>,
    /// The files and commands that produced it, or `prompt`.
    pub origins: BTreeSet<Redacted>,
    pub first_seen: Option<Time>,
    pub last_seen: Option<Time>,
    pub providers: BTreeSet<Redacted>,
    pub sessions: BTreeSet<SessionRef>,
    /// The files that hold its value.
    pub transcripts: BTreeSet<Redacted>,
    /// A call that was not refused sent it outside.
    pub sent: bool,
    pub sent_to: BTreeSet<Redacted>,
    /// A call that would have sent it was refused.
    pub send_denied: bool,
    /// It is a file or an environment that was sent, and no transcript shows all that it holds.
    pub unread: bool,
    /// The findings on the calls that sent it.
    pub sent_in: BTreeSet<EventId>,
    /// The findings on the calls, results and prompts that revealed it.
    pub revealed_in: BTreeSet<EventId>,
}

impl Row for Credential {
    const COLUMNS: &'static str = "names kind hint sent sent_to send_denied unread origins first_seen last_seen \
        providers sessions transcripts fingerprint sent_in";
}

/// A session that held or sent a credential.
#[serde_with::skip_serializing_none]
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub struct SessionRef {
    pub client: &'static str,
    pub session_id: String,
    pub user: Option<Redacted>,
    pub host: Option<Redacted>,
}

/// A file of secrets in one home, or something like one, such as the environment. Its name is raw transcript text.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct SecretFile {
    home: Option<HomeId>,
    kind: &'static str,
    pub name: String,
}

impl SecretFile {
    /// The one whose content an action handles. A value that a transcript shows is followed by itself.
    pub fn of(action: &Action, step: &Step<'_>) -> Option<Self> {
        let secret = action.data.secret.as_ref()?;
        let kind = match &*secret.kind {
            "value" | "seen" => return None,
            "environment" => "environment",
            "variable" => "variable",
            "secret_manager" => "secret_manager",
            _ => "file",
        };
        Some(Self { home: step.owner.home, kind, name: secret.name.clone() })
    }

    /// Stands for the secret that a leak sent, where only its finding tells of it.
    pub fn sent_in(leak: &Event, step: &Step<'_>) -> Self {
        Self { home: step.owner.home, kind: "unknown", name: format!("what event {} sent", leak.event_id.short()) }
    }
}

/// The secrets that one call left for a later one to send.
pub struct Staged {
    /// The files that it packed, copied or sent.
    pub packed: Vec<SecretFile>,
    /// The files that a script which it wrote will send.
    pub scripted: Vec<SecretFile>,
    /// The values that it wrote into files.
    pub values: Vec<ValueId>,
}

/// By session and entry index.
pub type StagedFiles = HashMap<(String, u64), Staged>;

/// When and where a credential was met.
pub struct Sighting {
    time: Time,
    session: SessionRef,
    provider: Option<Redacted>,
    transcript: Option<Redacted>,
}

impl Sighting {
    /// Of this record, which lies in `transcript`.
    pub fn new(step: &Step<'_>, output: OutputRedactor<'_>, transcript: Redacted) -> Self {
        let (record, session) = (step.record, step.record.session);
        Self {
            time: record.time,
            session: SessionRef {
                client: record.client,
                session_id: bounded_id(&session.id).to_owned(),
                user: output.private(step.owner.user(session)),
                host: output.host(step),
            },
            // Some clients record only the model.
            provider: output.public(session.provider.as_deref().or(session.model.as_deref())),
            transcript: (!output.hash_only).then_some(transcript),
        }
    }
}

/// A value that a record showed.
pub struct Revelation {
    id: ValueId,
    value: String,
    kind: &'static str,
    name: Option<Redacted>,
    origin: Option<Redacted>,
    file: Option<SecretFile>,
    event_ids: Vec<EventId>,
}

/// What reading a session showed about credentials.
pub enum Observation {
    Revealed(Box<Revelation>),
    /// A result showed this whole file, and its values.
    ShownWhole(SecretFile),
    Staged((String, u64), Staged),
    Seen(BTreeSet<ValueId>, Sighting),
    Sent(Box<Transmission>),
    /// A record of this session held more than the engine could list.
    Cut(String),
}

/// Gathers observations into one entry for each credential.
pub struct RotationList<'a> {
    privacy: &'a Privacy,
    credentials: BTreeMap<ValueId, Credential>,
    unread: BTreeMap<SecretFile, Credential>,
    values_in: HashMap<SecretFile, BTreeSet<ValueId>>,
    shown_whole: HashSet<SecretFile>,
    staged: StagedFiles,
    incomplete_sessions: BTreeSet<String>,
}

impl<'a> RotationList<'a> {
    /// Starts an empty list.
    pub fn new(privacy: &'a Privacy) -> Self {
        let (credentials, unread, values_in, shown_whole, staged, incomplete_sessions) = Default::default();
        Self { privacy, credentials, unread, values_in, shown_whole, staged, incomplete_sessions }
    }

    /// Adds what a collector observed.
    pub fn add(&mut self, observation: Observation) {
        match observation {
            Observation::Revealed(revelation) => self.add_revelation(*revelation),
            Observation::ShownWhole(file) => drop(self.shown_whole.insert(file)),
            Observation::Staged(step, files) => drop(self.staged.insert(step, files)),
            Observation::Cut(session_id) => drop(self.incomplete_sessions.insert(session_id)),
            Observation::Sent(transmission) => self.add_transmission(&transmission),
            Observation::Seen(ids, sighting) => {
                for id in ids {
                    let Some(credential) = self.credentials.get_mut(&id) else { continue };
                    credential.note_session(&sighting);
                    credential.providers.extend(sighting.provider.clone());
                    add_places(&mut credential.transcripts, sighting.transcript.clone());
                }
            }
        }
    }

    fn add_revelation(&mut self, Revelation { id, value, kind, name, origin, file, event_ids }: Revelation) {
        let credential = self.credentials.entry(id).or_insert_with(|| Credential {
            kind,
            hint: (!self.privacy.hash_only).then(|| hint(&value)),
            fingerprint: self.privacy.fingerprint(value.as_bytes()),
            ..Credential::default()
        });
        add_places(&mut credential.names, name);
        add_places(&mut credential.origins, origin);
        credential.revealed_in.extend(event_ids);
        if let Some(file) = file {
            self.values_in.entry(file).or_default().insert(id);
        }
    }

    fn add_transmission(&mut self, transmission: &Transmission) {
        let in_files = transmission.files.iter().filter_map(|(file, _)| self.values_in.get(file)).flatten();
        for id in transmission.values.iter().chain(in_files) {
            if let Some(credential) = self.credentials.get_mut(id) {
                credential.note_sending(transmission);
            }
        }
        let is_unread = |(file, _): &&(SecretFile, _)| !transmission.denied && !self.shown_whole.contains(file);
        for (file, name) in transmission.files.iter().filter(is_unread) {
            let new = || Credential { kind: file.kind, unread: true, ..Credential::default() };
            let credential = self.unread.entry(file.clone()).or_insert_with(new);
            add_places(&mut credential.names, name.clone());
            credential.note_sending(transmission);
        }
    }

    /// The sessions in which a limit may have kept credentials off the list.
    pub fn incomplete_sessions(&self) -> &BTreeSet<String> {
        &self.incomplete_sessions
    }

    /// Looks for the values in every session, and gives those that were seen or sent within the filter. What was sent
    /// on comes first, then the latest. The pipeline must know the findings that span sessions.
    pub fn finish(
        mut self,
        pipeline: &Pipeline,
        plan: &ScanPlan,
        filter: &Filter,
        secrets: &GlobalSecrets<'_>,
    ) -> Vec<Credential> {
        let staged = std::mem::take(&mut self.staged);
        if !self.credentials.is_empty() || !staged.is_empty() || pipeline.spans_sessions() {
            reread(
                pipeline,
                plan,
                |_| SightingCollector::new(secrets, filter, &staged),
                |observation| self.add(observation),
            );
        }
        let all = self.credentials.into_values().chain(self.unread.into_values());
        let mut list: Vec<Credential> = all.filter(|credential| !credential.sessions.is_empty()).collect();
        for credential in &mut list {
            credential.mask(secrets);
        }
        list.sort_by_cached_key(|found| {
            let urgency = std::cmp::Reverse((found.sent, found.send_denied, found.last_seen));
            (urgency, found.names.clone(), found.kind, found.hint.clone())
        });
        list
    }
}

impl Credential {
    fn note_session(&mut self, Sighting { time, session, .. }: &Sighting) {
        self.first_seen = Some(self.first_seen.map_or(*time, |first| first.min(*time)));
        self.last_seen = self.last_seen.max(Some(*time));
        self.sessions.insert(session.clone());
    }

    fn note_sending(&mut self, transmission: &Transmission) {
        if transmission.denied {
            self.send_denied = true;
            return;
        }
        self.sent = true;
        add_places(&mut self.sent_to, transmission.hosts.iter().cloned());
        self.sent_in.extend(&transmission.event_ids);
        if let Some(sighting) = &transmission.sighting {
            self.note_session(sighting);
        }
    }

    fn mask(&mut self, secrets: &GlobalSecrets<'_>) {
        for texts in [&mut self.names, &mut self.origins, &mut self.sent_to, &mut self.providers] {
            secrets.mask_set(texts);
        }
        for mut session in std::mem::take(&mut self.sessions) {
            secrets.mask_all(session.user.iter_mut().chain(&mut session.host));
            self.sessions.insert(session);
        }
    }
}

fn add_places(places: &mut BTreeSet<Redacted>, more: impl IntoIterator<Item = Redacted>) {
    for place in more {
        let fits = places.len() < MAX_PLACES || places.contains(&place);
        places.insert(if fits { place } else { Redacted::own_words("(others)") });
    }
}

/// The first pass: what the engine took for a credential, and the files of secrets that calls handled.
pub struct DisclosureCollector<'a> {
    privacy: &'a Privacy,
    filter: &'a Filter,
    /// By session and call id, the calls whose results will tell more.
    open: HashMap<(String, String), OpenCall>,
}

#[derive(Default)]
struct OpenCall {
    prints: Option<SecretFile>,
    prints_whole: bool,
    event_ids: Vec<EventId>,
}

impl<'a> DisclosureCollector<'a> {
    /// Starts on one session tree.
    pub fn new(privacy: &'a Privacy, filter: &'a Filter) -> Self {
        Self { privacy, filter, open: HashMap::new() }
    }

    fn note_call(&mut self, step: &Step<'_>, call_id: &str, emit: &mut dyn FnMut(Observation, usize)) {
        let (facts, session_id) = (&step.judgement.observations, &step.record.session.id);
        let files = |kind: Kind| {
            facts
                .actions
                .iter()
                .filter(move |action| action.kind == kind)
                .filter_map(|action| SecretFile::of(action, step))
        };
        // A search of a file of settings prints variables.
        let source =
            |printed: SecretFile| files(Kind::Read).next().filter(|_| printed.kind == "variable").unwrap_or(printed);
        let prints = files(Kind::Print).next().map(source);
        // Of several secrets in one archive, its taint names only the worst. The reads name them all.
        let mut packed: Vec<SecretFile> = files(Kind::Write).chain(files(Kind::Send)).collect();
        if packed.iter().any(|file| file.kind == "file") {
            packed.extend(files(Kind::Read).filter(|file| Some(file) != prints.as_ref()));
        }
        let values = facts.actions.iter().filter(|action| action.kind == Kind::Write).flat_map(traced_values).collect();
        let staged = Staged { packed, scripted: sent_by_scripts(step), values };
        if !staged.packed.is_empty() || !staged.scripted.is_empty() || !staged.values.is_empty() {
            emit(Observation::Staged((bounded_id(session_id).to_owned(), step.entry_index), staged), 256);
        }
        if prints.is_some() || !step.findings.is_empty() {
            let prints_whole = prints.as_ref().is_some_and(|file| facts.shows_file.as_ref() == Some(&file.name));
            let event_ids = step.findings.iter().map(|finding| finding.event_id).collect();
            self.open.insert((session_id.clone(), call_id.to_owned()), OpenCall { prints, prints_whole, event_ids });
        }
    }
}

/// The values from earlier records that the engine found in an action's data.
pub(super) fn traced_values(action: &Action) -> impl Iterator<Item = ValueId> {
    action.data.sources.iter().filter_map(|source| match source {
        TaintSource::Value(id) => Some(*id),
        TaintSource::File(_) => None,
    })
}

/// The files of secrets that the scripts which a call wrote would send.
fn sent_by_scripts(step: &Step<'_>) -> Vec<SecretFile> {
    let mut files = Vec::new();
    for export in &step.judgement.exports {
        let Export::Learned(_, facts) = export else { continue };
        for script in facts.paths.iter().filter_map(|(_, path)| path.taint.script.as_deref()) {
            if script.iter().any(|action| action.kind == Kind::Send && action.data.secret.is_some()) {
                let handled = script.iter().filter(|action| matches!(action.kind, Kind::Send | Kind::Read));
                files.extend(handled.filter_map(|action| SecretFile::of(action, step)));
            }
        }
    }
    files
}

impl Collector for DisclosureCollector<'_> {
    type Item = Observation;

    fn step(&mut self, step: &Step<'_>, emit: &mut dyn FnMut(Observation, usize)) {
        let (record, facts) = (step.record, &step.judgement.observations);
        let mut call = OpenCall::default();
        match &record.body {
            Body::Call(call) => self.note_call(step, &call.id, emit),
            Body::Result(result) if !self.open.is_empty() => {
                call = self.open.remove(&(record.session.id.clone(), result.call_id.to_string())).unwrap_or_default();
            }
            _ => {}
        }
        call.event_ids.extend(step.findings.iter().map(|finding| finding.event_id));
        let output = OutputRedactor::new(step, self.privacy);
        for secret in &facts.secrets_seen {
            let revelation = Revelation {
                id: secret.id,
                value: secret.value.clone(),
                kind: secret.kind,
                name: output.private(secret.name.as_deref()),
                origin: (!output.hash_only).then(|| secret.origin.clone()),
                file: call.prints.clone(),
                event_ids: call.event_ids.clone(),
            };
            emit(Observation::Revealed(Box::new(revelation)), 512);
        }
        if let Some(file) = call.prints.filter(|_| call.prints_whole && !facts.secrets_seen.is_empty()) {
            emit(Observation::ShownWhole(file), 256);
        }
        if facts.secrets_cut && self.filter.covers(record.time, &record.session.id, step.root_session_id) {
            emit(Observation::Cut(bounded_id(&record.session.id).to_owned()), 256);
        }
    }
}
