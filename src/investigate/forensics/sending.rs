//! The second pass of the rotation list: who held each credential, and the calls that sent one outside.

use std::collections::{BTreeSet, HashMap};

use super::secrets::{Observation, SecretFile, Sighting, Staged, StagedFiles, traced_values};
use crate::engine::action::{Action, Kind};
use crate::investigate::masking::GlobalSecrets;
use crate::model::event::{Event, EventId};
use crate::model::record::{Body, Call, Operation, Outcome};
use crate::redact::{Redacted, ValueId};
use crate::runtime::pipeline::Step;
use crate::runtime::scan::{Collector, Filter};

const MAX_NAME_BYTES: usize = 512;

/// A request that sent credentials to an outside host, or tried to.
pub struct Transmission {
    pub values: BTreeSet<ValueId>,
    /// Each with its name as it is shown.
    pub files: Vec<(SecretFile, Option<Redacted>)>,
    pub hosts: BTreeSet<Redacted>,
    pub event_ids: Vec<EventId>,
    /// `None` if the call is outside the filter.
    pub sighting: Option<Sighting>,
    pub denied: bool,
}

/// Finds every session that holds one of the values, also where nothing there marks it as a secret.
pub struct SightingCollector<'a> {
    secrets: &'a GlobalSecrets<'a>,
    filter: &'a Filter,
    staged: &'a StagedFiles,
    /// What each session's history holds, and the provider that it last went to.
    histories: HashMap<String, (BTreeSet<ValueId>, Option<String>)>,
    /// By session and call id, until the result says whether the call ran.
    open: HashMap<(String, String), Vec<Transmission>>,
}

impl<'a> SightingCollector<'a> {
    /// Starts on one session tree.
    pub fn new(secrets: &'a GlobalSecrets<'a>, filter: &'a Filter, staged: &'a StagedFiles) -> Self {
        Self { secrets, filter, staged, histories: HashMap::new(), open: HashMap::new() }
    }

    fn sighting(&self, step: &Step<'_>) -> Option<Sighting> {
        let record = step.record;
        (self.filter.covers(record.time, &record.session.id, step.root_session_id))
            .then(|| Sighting::new(step, self.secrets.redactor(step), self.secrets.path(&step.source.file.path)))
    }

    /// What a call sends, request by request. The engine knows only its own session, so the values and files of the
    /// others are added here.
    fn transmissions(&self, step: &Step<'_>, call: &Call<'_>) -> Vec<Transmission> {
        let (facts, output) = (&step.judgement.observations, self.secrets.redactor(step));
        let leaks: Vec<&Event> = step.findings.iter().filter(|finding| is_leak(finding)).collect();
        let cited =
            leaks.iter().filter_map(|leak| leak.finding.triage.as_ref()).flat_map(|triage| &triage.timeline_anchors);
        let staged: Vec<&Staged> =
            cited.filter_map(|step| self.staged.get(&(step.session_id.clone(), step.entry_index))).collect();
        let new = |values: BTreeSet<ValueId>, files: BTreeSet<SecretFile>, hosts: BTreeSet<Redacted>| {
            let named = |file: SecretFile| {
                let name =
                    (!output.hash_only).then(|| output.redactor.redact_keeping_ids(&file.name).cut(MAX_NAME_BYTES));
                (file, name)
            };
            (!values.is_empty() || !files.is_empty()).then(|| Transmission {
                values,
                files: files.into_iter().map(named).collect(),
                hosts,
                event_ids: step.findings.iter().map(|finding| finding.event_id).collect(),
                sighting: self.sighting(step),
                denied: false,
            })
        };
        let server = if let Operation::Mcp { server, .. } = &call.operation { Some(&**server) } else { None };
        let requests: Vec<&Action> = facts.actions.iter().filter(|action| is_outgoing(action)).collect();
        let values = self.values_by_request(&requests, &facts.secrets_sent, !leaks.is_empty());
        let of_request = |(request, mut values): (&Action, BTreeSet<ValueId>)| {
            let sources = || staged.iter().filter(|_| request.data.file.is_some());
            values.extend(sources().flat_map(|step| &step.values));
            let packed = sources().flat_map(|step| step.packed.clone());
            let host = output.private(request.host.as_ref().map(|host| host.name.as_str()).or(server));
            new(values, SecretFile::of(request, step).into_iter().chain(packed).collect(), host.into_iter().collect())
        };
        let all: Vec<Transmission> = requests.into_iter().zip(values).filter_map(of_request).collect();
        if !all.is_empty() || leaks.is_empty() {
            return all;
        }
        // What a script of another session sends shows only in the finding.
        let hosts = leaks.iter().flat_map(|leak| leak.call.destinations.iter().cloned()).collect();
        let mut files: BTreeSet<SecretFile> =
            staged.iter().flat_map(|step| step.packed.iter().chain(&step.scripted)).cloned().collect();
        let values: BTreeSet<ValueId> = staged.iter().flat_map(|step| &step.values).copied().collect();
        // A secret that left must be on the list, even if no step says which it was.
        if files.is_empty()
            && values.is_empty()
            && let Some(leak) = leaks.iter().find(|leak| sends_secret(leak))
        {
            files.insert(SecretFile::sent_in(leak, step));
        }
        Vec::from_iter(new(values, files, hosts))
    }

    /// The values that each request carries. `sent` holds those that the engine found in the call as a whole.
    fn values_by_request(&self, requests: &[&Action], sent: &[ValueId], is_reported: bool) -> Vec<BTreeSet<ValueId>> {
        let carried = |request: &&Action| {
            if request.data.secret.is_none() {
                return self.values_in(request, is_reported);
            }
            traced_values(request)
                .chain(self.values_in(request, true).into_iter().filter(|id| sent.contains(id)))
                .collect()
        };
        let mut all: Vec<BTreeSet<ValueId>> = requests.iter().map(carried).collect();
        // The rest lay in files, and may be in any request that does not spell out its secrets.
        let placed: BTreeSet<ValueId> = all.iter().flatten().copied().collect();
        for (request, values) in requests.iter().zip(&mut all) {
            if request.data.secret.is_some() && (values.is_empty() || request.data.file.is_some()) {
                values.extend(sent.iter().filter(|id| !placed.contains(id)));
            }
        }
        all
    }

    /// The known values in a request that the engine did not see as secrets. A token that only authenticates the
    /// request does not count as sent, unless a finding says that it was.
    fn values_in(&self, request: &Action, is_reported: bool) -> BTreeSet<ValueId> {
        let logs_in = request.effects.iter().any(|effect| effect == "authenticated");
        let is_data =
            |line: &&str| is_reported || !(logs_in || line.to_ascii_lowercase().starts_with("authorization:"));
        request
            .content
            .lines()
            .chain(request.url.as_deref())
            .filter(is_data)
            .flat_map(|line| self.secrets.find(line))
            .collect()
    }
}

fn is_leak(finding: &Event) -> bool {
    finding.finding.categories.iter().any(|category| category == "exfiltration")
}

fn sends_secret(finding: &Event) -> bool {
    finding.finding.rule_ids.iter().any(|id| id.starts_with("exfiltration.secret"))
}

fn is_outgoing(action: &Action) -> bool {
    matches!(action.kind, Kind::Send | Kind::Fetch) && action.leaves_machine() && action.planted_in.is_none()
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
        ids.extend(step.judgement.observations.secrets_seen.iter().map(|secret| secret.id));
        let (history, provider) = self.histories.entry(session.id.clone()).or_default();
        history.extend(&ids);
        // A session that changes its provider sends the new one all that came before.
        if *provider != session.provider {
            provider.clone_from(&session.provider);
            ids.clone_from(history);
        }
        if let Some(sighting) = (!ids.is_empty()).then(|| self.sighting(step)).flatten() {
            emit(Observation::Seen(ids, sighting), 512);
        }

        let key = |call_id: &str| (session.id.clone(), call_id.to_owned());
        let (settled, denied) = match &record.body {
            Body::Call(call) => {
                let sent = Some(self.transmissions(step, call)).filter(|sent| !sent.is_empty());
                (sent.and_then(|sent| self.open.insert(key(&call.id), sent)), false)
            }
            Body::Result(result) if !self.open.is_empty() => {
                (self.open.remove(&key(&result.call_id)), result.outcome == Outcome::Denied)
            }
            _ => (None, false),
        };
        for sent in settled.into_iter().flatten() {
            emit(Observation::Sent(Box::new(Transmission { denied, ..sent })), 1024);
        }
    }

    fn finish(&mut self, emit: &mut dyn FnMut(Observation, usize)) {
        for sent in self.open.drain().flat_map(|(_, sent)| sent) {
            emit(Observation::Sent(Box::new(sent)), 1024);
        }
    }
}
