//! The rotation list: each credential that reached a model, who saw it, and where it went.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use serde::Serialize;

use super::reread;
use crate::investigate::masking::{GlobalSecrets, OutputRedactor};
use crate::model::record::{Body, Outcome};
use crate::model::time::Time;
use crate::redact::{Privacy, Redacted, ValueId, hint};
use crate::runtime::pipeline::{Pipeline, Step, bounded_id};
use crate::runtime::scan::{Collector, Filter, ScanPlan};

/// The most names, origins and destinations that are listed for one credential. `(others)` stands for the rest.
const MAX_PLACES: usize = 1000;

/// One line of `secrets --json`.
#[serde_with::skip_serializing_none]
#[derive(Debug, Default, Serialize)]
pub struct Credential {
    pub kind: &'static str,
    pub hint: Option<String>,
    /// As `evidence.hash` has it.
    pub fingerprint: Option<String>,
    /// The variables or keys that held it.
    pub names: BTreeSet<Redacted>,
    /// The files and commands that produced it, or `prompt`.
    pub origins: BTreeSet<Redacted>,
    pub first_seen: Option<Time>,
    pub last_seen: Option<Time>,
    pub providers: BTreeSet<Redacted>,
    pub sessions: BTreeSet<SessionRef>,
    /// A call that was not refused sent it outside.
    pub sent: bool,
    pub sent_to: BTreeSet<Redacted>,
    /// A call that would have sent it was refused.
    pub send_denied: bool,
}

/// A session in which a model saw a credential.
#[serde_with::skip_serializing_none]
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub struct SessionRef {
    pub client: &'static str,
    pub session_id: String,
    pub user: Option<Redacted>,
}

/// What reading a session showed about a credential.
pub enum Observation {
    Revealed {
        id: ValueId,
        value: String,
        kind: &'static str,
        name: Option<Redacted>,
        origin: Option<Redacted>,
    },
    Seen {
        id: ValueId,
        time: Time,
        session_ref: SessionRef,
        provider: Option<Redacted>,
    },
    Sent(Transmission),
    /// A record of this session held more than the engine could list.
    Cut {
        session_id: String,
    },
}

/// A call that sent credentials to outside hosts, or tried to.
pub struct Transmission {
    ids: Vec<ValueId>,
    hosts: Vec<Redacted>,
    denied: bool,
}

/// Gathers observations into one entry for each credential.
pub struct RotationList<'a> {
    privacy: &'a Privacy,
    credentials: BTreeMap<ValueId, Credential>,
    incomplete_sessions: BTreeSet<String>,
}

impl<'a> RotationList<'a> {
    /// Starts an empty list.
    pub fn new(privacy: &'a Privacy) -> Self {
        Self { privacy, credentials: BTreeMap::new(), incomplete_sessions: BTreeSet::new() }
    }

    /// Adds what a collector observed.
    pub fn add(&mut self, observation: Observation) {
        match observation {
            Observation::Revealed { id, value, kind, name, origin } => {
                let credential = self.credentials.entry(id).or_insert_with(|| Credential {
                    kind,
                    hint: (!self.privacy.hash_only).then(|| hint(&value)),
                    fingerprint: self.privacy.fingerprint(value.as_bytes()),
                    ..Credential::default()
                });
                add_places(&mut credential.names, name);
                add_places(&mut credential.origins, origin);
            }
            Observation::Seen { id, time, session_ref, provider } => {
                let Some(credential) = self.credentials.get_mut(&id) else { return };
                credential.first_seen = Some(credential.first_seen.map_or(time, |first| first.min(time)));
                credential.last_seen = credential.last_seen.max(Some(time));
                credential.sessions.insert(session_ref);
                credential.providers.extend(provider);
            }
            Observation::Cut { session_id } => {
                self.incomplete_sessions.insert(session_id);
            }
            Observation::Sent(Transmission { ids, hosts, denied }) => {
                for id in ids {
                    let Some(credential) = self.credentials.get_mut(&id) else { continue };
                    credential.send_denied |= denied;
                    credential.sent |= !denied;
                    add_places(&mut credential.sent_to, hosts.iter().filter(|_| !denied).cloned());
                }
            }
        }
    }

    /// The sessions in which a limit may have kept credentials off the list.
    pub fn incomplete_sessions(&self) -> &BTreeSet<String> {
        &self.incomplete_sessions
    }

    /// Looks for the values in every session, and gives those that were seen within the filter. What was sent on comes
    /// first, then the latest.
    pub fn finish(
        mut self,
        pipeline: &Pipeline,
        plan: &ScanPlan,
        filter: &Filter,
        secrets: &GlobalSecrets<'_>,
    ) -> Vec<Credential> {
        if !self.credentials.is_empty() {
            let sightings = |_: &_| SightingCollector { secrets, filter, histories: HashMap::new() };
            reread(pipeline, plan, sightings, |observation| self.add(observation));
        }
        let mut list: Vec<Credential> =
            self.credentials.into_values().filter(|credential| !credential.sessions.is_empty()).collect();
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
    fn mask(&mut self, secrets: &GlobalSecrets<'_>) {
        for texts in [&mut self.names, &mut self.origins, &mut self.sent_to, &mut self.providers] {
            secrets.mask_set(texts);
        }
        for mut session in std::mem::take(&mut self.sessions) {
            secrets.mask_all(&mut session.user);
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

fn seen(id: ValueId, step: &Step<'_>, output: OutputRedactor<'_>) -> Observation {
    let session = step.record.session;
    let session_ref = SessionRef {
        client: step.record.client,
        session_id: bounded_id(&session.id).to_owned(),
        user: output.private(step.owner.user(session)),
    };
    // Some clients record only the model.
    let provider = output.public(session.provider.as_deref().or(session.model.as_deref()));
    Observation::Seen { id, time: step.record.time, session_ref, provider }
}

/// The first pass: what the engine took for a credential, and the calls that sent one.
pub struct DisclosureCollector<'a> {
    privacy: &'a Privacy,
    filter: &'a Filter,
    /// By session and call id, until the result says whether the call ran.
    transmissions: HashMap<(String, String), Transmission>,
}

impl<'a> DisclosureCollector<'a> {
    /// Starts on one session tree.
    pub fn new(privacy: &'a Privacy, filter: &'a Filter) -> Self {
        Self { privacy, filter, transmissions: HashMap::new() }
    }
}

impl Collector for DisclosureCollector<'_> {
    type Item = Observation;

    fn step(&mut self, step: &Step<'_>, emit: &mut dyn FnMut(Observation, usize)) {
        let (record, facts, output) =
            (step.record, &step.judgement.observations, OutputRedactor::new(step, self.privacy));
        for secret in &facts.secrets_seen {
            let (name, origin) =
                (output.private(secret.name.as_deref()), (!output.hash_only).then(|| secret.origin.clone()));
            emit(
                Observation::Revealed { id: secret.id, value: secret.value.clone(), kind: secret.kind, name, origin },
                512,
            );
            if self.filter.covers(record.time, &record.session.id, step.root_session_id) {
                emit(seen(secret.id, step, output), 256);
            }
        }
        if step.judgement.observations.secrets_cut
            && self.filter.covers(record.time, &record.session.id, step.root_session_id)
        {
            emit(Observation::Cut { session_id: bounded_id(&record.session.id).to_owned() }, 256);
        }
        let key = |call_id: &str| (record.session.id.clone(), call_id.to_owned());
        let settled = match &record.body {
            Body::Call(call) if !facts.secrets_sent.is_empty() => {
                let hosts = facts.destinations.iter().filter_map(|host| output.private(Some(host)));
                let transmission =
                    Transmission { ids: facts.secrets_sent.clone(), hosts: hosts.collect(), denied: false };
                self.transmissions.insert(key(&call.id), transmission)
            }
            Body::Result(result) if !self.transmissions.is_empty() => {
                let denied = result.outcome == Outcome::Denied;
                self.transmissions
                    .remove(&key(&result.call_id))
                    .map(|transmission| Transmission { denied, ..transmission })
            }
            _ => None,
        };
        if let Some(transmission) = settled {
            emit(Observation::Sent(transmission), 256);
        }
    }

    fn finish(&mut self, emit: &mut dyn FnMut(Observation, usize)) {
        for (_, transmission) in self.transmissions.drain() {
            emit(Observation::Sent(transmission), 256);
        }
    }
}

/// The second pass: every session that holds one of the values, also where nothing there marks it as a secret.
struct SightingCollector<'a> {
    secrets: &'a GlobalSecrets<'a>,
    filter: &'a Filter,
    /// What each session's history holds, and the provider that it last went to.
    histories: HashMap<String, (BTreeSet<ValueId>, Option<String>)>,
}

impl Collector for SightingCollector<'_> {
    type Item = Observation;

    fn step(&mut self, step: &Step<'_>, emit: &mut dyn FnMut(Observation, usize)) {
        let (record, session) = (step.record, step.record.session);
        let text: &str = match &record.body {
            Body::Message(message) => &message.text,
            Body::Call(call) => &call.arguments,
            Body::Result(result) => &result.text,
        };
        let mut ids: BTreeSet<ValueId> = self.secrets.find(text).collect();
        let (history, provider) = self.histories.entry(session.id.clone()).or_default();
        history.extend(&ids);
        // A session that changes its provider sends the new one all that came before.
        if *provider != session.provider {
            provider.clone_from(&session.provider);
            ids.clone_from(history);
        }
        if self.filter.covers(record.time, &session.id, step.root_session_id) {
            for id in ids {
                emit(seen(id, step, self.secrets.redactor(step)), 256);
            }
        }
    }
}
