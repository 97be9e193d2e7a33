//! Works out what to remember of a call, and what to tell the pipeline about it.

use super::Judge;
use super::call::CallText;
use super::findings::ids_and_categories;
use crate::engine::action::{Action, Analysis, Kind, PathContext, Scope, Secret, TaintSource, is_one_of};
use crate::engine::facts::origin::word_digest;
use crate::engine::facts::refusal::Attempt;
use crate::engine::facts::taint::path_digest;
use crate::engine::facts::{PendingCall, Update};
use crate::model::record::Call;
use crate::redact::{Redacted, Redactor, ValueId};

/// An event has room for only a few hosts and paths.
const MAX_OBSERVATIONS: usize = 64;
/// Kinds of secret that belong to the project, or that ordinary work prints.
const EVERYDAY_SECRETS: &str = "env_file project_secret environment variable shell_history";

impl Judge<'_> {
    /// Notes the hosts, paths and secrets of one action. `typed` are the values that the call itself spells out.
    pub(super) fn note_observations(&mut self, action: &Action, paths: &PathContext, typed: &[ValueId]) {
        if action.planted_in.is_some() {
            return;
        }
        let host = action.host.as_ref().filter(|host| !matches!(host.scope, Scope::Loopback | Scope::Unknown));
        if let Some(host) = host {
            self.remember(Update::Visited(word_digest(self.key(), &host.name)));
            push_new(&mut self.judgement.observations.destinations, &host.name);
        }
        let is_outside = |path: &&String| !paths.is_in_workspace(path) && !path.contains('$') && !action.remote;
        if let Some(path) = action.path.as_ref().filter(is_outside) {
            push_new(&mut self.judgement.observations.outside_paths, path);
        }
        if let Some(secret) =
            action.data.secret.as_ref().filter(|_| action.kind == Kind::Send && action.leaves_machine())
        {
            let file = Some(path_digest(self.key(), &secret.name));
            let of_file = self.state.disclosures.iter().filter(|disclosure| disclosure.file == file);
            let by_value = action.data.sources.iter().filter_map(|source| match source {
                TaintSource::Value(id) => Some(*id),
                TaintSource::File(_) => None,
            });
            // A value that no earlier record showed stands in the call itself.
            let spelled = typed.iter().copied().filter(|_| secret.kind == "value" && action.data.sources.is_empty());
            let sent: Vec<ValueId> = of_file
                .flat_map(|disclosure| &disclosure.values)
                .map(|(id, _)| *id)
                .chain(by_value)
                .chain(spelled)
                .collect();
            let all = &mut self.judgement.observations.secrets_sent;
            let mut seen: foldhash::HashSet<ValueId> = all.iter().copied().collect();
            all.extend(sent.into_iter().filter(|id| seen.insert(*id)));
        }
    }

    /// Remembers the taints that a call leaves, and what its result will need.
    pub(super) fn remember_call(
        &mut self,
        call: &Call<'_>,
        shown: &CallText<'_>,
        analysis: &Analysis,
        paths: &PathContext,
        attempts: Vec<Attempt>,
    ) {
        let expects = self.expectation(analysis, paths);
        let (rule_ids, categories) = ids_and_categories(self.hits());
        let secret_of = |kind: Kind| {
            let actions =
                analysis.actions.iter().filter(move |action| action.kind == kind && action.planted_in.is_none());
            actions.filter_map(|action| action.data.secret.as_deref())
        };
        let shows_secret = secret_of(Kind::Print).next().map(|secret| {
            let name = self.redactor().label(&secret.name).as_str().to_owned();
            (Secret { name, authenticates: false, ..secret.clone() }, path_digest(self.key(), &secret.name))
        });
        let mut pending = PendingCall {
            digest: self.call_digest(&call.id),
            clock: self.clock,
            entry_index: self.entry_index,
            tool: self.redactor().label(&call.tool),
            field: shown.field.to_owned(),
            target: Redacted::default(),
            unredacted: Some(Redactor::label_source(&shown.text).to_owned()),
            rule_ids,
            categories,
            level: self.hits().map(|hit| hit.level).max(),
            shows_secret,
            shows_third_party_text: analysis.shows_third_party_text,
            is_remote_mcp: self.is_remote_mcp(call),
            attempts,
            shows_file: analysis.shows_file.as_deref().map(|path| self.redactor().label(path).as_str().to_owned()),
            earlier_credential_read: None,
            expects,
            replaced: Vec::new(),
        };
        let reads_credential = secret_of(Kind::Read)
            .chain(secret_of(Kind::Print))
            .any(|secret| !is_one_of(&secret.kind, EVERYDAY_SECRETS));
        if reads_credential || analysis.changes.iter().any(|change| change.taint.is_tainted()) {
            pending.redact(self.redactor());
        }
        let step = || pending.as_step(&self.record.session.id, &call.id, self.redactor());
        let (taints, credential_read) =
            (self.stored_taints(&analysis.changes, paths, &step), reads_credential.then(step));
        self.remember(Update::Call { taints, pending: call.awaits_result.then(|| Box::new(pending)), credential_read });
        if let Some(folder) =
            analysis.folder.as_ref().filter(|folder| **folder != paths.workspace && !folder.contains('$'))
            && self.state.folders.last() != Some(folder)
        {
            self.remember(Update::Folder(self.redactor().label(folder).as_str().to_owned()));
        }
    }

    /// The key under which a call of this session awaits its result.
    pub(super) fn call_digest(&self, call_id: &str) -> u64 {
        self.key().digest(&[self.record.session.id.as_bytes(), call_id.as_bytes()])
    }
}

fn push_new<T: Clone + PartialEq>(items: &mut Vec<T>, item: &T) {
    if items.len() < MAX_OBSERVATIONS && !items.contains(item) {
        items.push(item.clone());
    }
}
