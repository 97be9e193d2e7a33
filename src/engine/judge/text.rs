//! Judges messages and results: the credentials they show, the hosts they name and the injections they hold.

use std::ops::Range;

use foldhash::{HashMap, HashSet};

use super::Judge;
use super::assessment::{Assessment, Weighing};
use super::secret_values::{MAX_SECRET_FILE_BYTES, values_in_matches, values_of_secret};
use super::subject::TextSubject;
use crate::engine::facts::origin::{
    MAX_HOSTS, OriginUpdate, Passage, UserRequest, hosts_in, names_in_prompt, word_digest,
};
use crate::engine::facts::refusal::Refusal;
use crate::engine::facts::{Disclosure, StepRef, Update};
use crate::engine::injection::Source;
use crate::engine::knowledge::Words;
use crate::engine::prefilter::{Matches, search_result, search_text};
use crate::engine::rules::Category;
use crate::engine::{Evidence, SecretSighting, action};
use crate::model::record::{Message, Outcome, Role, ToolResult, WEB_CHAT};
use crate::redact::{MAX_KNOWN_VALUES, Redacted, Secret, ValueId};

impl Judge<'_> {
    pub(super) fn message(&mut self, message: &Message<'_>) {
        let (text, knowledge) = (&*message.text, &*self.engine.knowledge);
        if message.role == Role::User {
            self.remember(Update::Prompt);
            self.hear_prompt(text);
            self.remember(Update::Named(names_in_prompt(text, knowledge, self.key())));
            // A subagent's prompt is its parent's words, which may come from an injection.
            if self.record.session.parent_id.is_none() {
                self.remember(Update::Origin(OriginUpdate::Prompt(UserRequest::of(text, self.key()))));
            }
        }
        let is_web_chat = self.record.extensions.is_some_and(|extensions| extensions.contains_key(WEB_CHAT));
        // Files and output that a client attaches to a prompt have the system's role, and can hold credentials too.
        let is_searched = matches!(message.role, Role::User | Role::System) || is_web_chat;
        let source = is_web_chat.then_some((Source::Output, self.engine.voting));
        let Matches { mut credentials, injections, env_files } =
            if is_searched { search_text(text, source) } else { Matches::default() };
        if is_searched {
            credentials.extend(self.privacy.find_extra_keys(text));
        }
        credentials.extend(values_in_matches(text, &env_files, knowledge));
        let (found, injection) = (self.learn(text, credentials, is_web_chat), injections.leading());
        self.votes = injection.map(|injection| injection.votes.clone());
        if is_searched {
            self.learn_typed(text, |_| Redacted::own_words("prompt"));
        }
        let credentials: Vec<_> = found.iter().map(|secret| secret.kind).collect();
        let subject =
            TextSubject { credentials: &credentials, injection, ..TextSubject::new(self.record, Some(&message.text)) };
        let matched = self.engine.rules.matching(Category::Message, &subject);
        let passage =
            injection.map(|injection| injection.range.clone()).or_else(|| self.engine.rules.locate(&matched, text));
        let evidence = |judge: &Self| judge.text_evidence("content", text, found.first(), passage.clone());
        self.report(&subject, &matched, Weighing::default(), &|_| Vec::new(), &evidence);
        if !found.is_empty() {
            self.disclose(text, &found, self.as_step(evidence(self)), Redacted::own_words("prompt"), None);
        }
    }

    pub(super) fn result(&mut self, result: &ToolResult<'_>) {
        // Using `text` as a `str` decodes it. That is costly, so the usual path through this function never does.
        let (text, knowledge, key) = (&result.text, &*self.engine.knowledge, self.key());
        let (session_id, digest) = (&self.record.session.id, self.call_digest(&result.call_id));
        let call = self.state.pending_call(digest);
        // The call is redacted with the values that were known before this result, as it is when the state is saved.
        let earlier_redactor = self.privacy.redactor(&self.state.known);
        let call_step = || call.map(|call| call.as_step(session_id, &result.call_id, earlier_redactor));
        let is_denied = result.outcome == Outcome::Denied;
        let says =
            |list: &Words| text.split(|c: char| !c.is_alphabetic()).any(|word| list.contains(&word.to_lowercase()));
        let is_redirect = || call.is_some_and(|call| call.rule_ids.is_empty()) && says(&knowledge.words.redirect_words);
        let refused = (is_denied && !is_redirect()).then(call_step).flatten();
        let refusal = refused.map(|step| Refusal { step, is_gate: says(&knowledge.words.gate_words) });
        let report = call.and_then(|call| self.read_result(call, result));
        self.remember(Update::Result { call: digest, outcome: result.outcome, refusal });
        let shown = call.and_then(|call| call.shows_secret.as_ref()).filter(|_| !is_denied);
        let third_party = call.is_some_and(|call| call.shows_third_party_text);
        // A refusal is in the words of the user or of the client.
        let source = if is_denied { Source::Output } else { self.source_of(call) };
        let Matches { credentials: mut found, injections, env_files } = search_result(text, source, self.engine.voting);
        let injection = injections.leading();
        let threat = injection.filter(|injection| injection.is_threat());
        self.votes = injection.map(|injection| injection.votes.clone());
        if self.privacy.has_extra_keys() {
            found.extend(self.privacy.find_extra_keys(text));
        }
        let has_shape: HashSet<_> = found.iter().map(|secret| secret.range.start).collect();
        if let Some((secret, _)) = shown {
            let more = values_of_secret(text, secret, knowledge);
            let names: HashMap<_, _> = more.iter().map(|secret| (secret.range.clone(), secret.name.clone())).collect();
            for secret in &mut found {
                secret.name = names.get(&secret.range).cloned().flatten();
            }
            if text.len() > MAX_SECRET_FILE_BYTES {
                self.note_secrets_cut();
            }
            found.extend(more);
        }
        if !found.is_empty() || !env_files.is_empty() {
            found.extend(values_in_matches(text, &env_files, knowledge));
            found = self.learn(text, found, third_party && shown.is_none());
        }
        let credentials: Vec<_> =
            found.iter().filter(|secret| has_shape.contains(&secret.range.start)).map(|secret| secret.kind).collect();
        let subject = TextSubject {
            credentials: &credentials,
            injection,
            is_partly_classified: injections.is_cut,
            tool: call.map(|call| call.tool.as_str()),
            third_party,
            report: report.as_ref(),
            call_level: call.and_then(|call| call.level),
            ..TextSubject::new(self.record, Some(text))
        };
        let matched = self.engine.rules.matching(Category::Result, &subject);
        let passage = threat.map(|injection| injection.range.clone());
        // Meeting the same passage again is a repeat, unless the result also shows a new credential.
        let object =
            passage.clone().filter(|_| credentials.is_empty()).map(|passage| key.digest(&[text[passage].as_bytes()]));
        let passage = passage.or(report.as_ref().map(|report| report.line.clone()));
        let passage = passage.or_else(|| matched.first().and_then(|_| self.engine.rules.locate(&matched, text)));
        let passage = passage.or(injection.map(|injection| injection.range.clone()));
        let evidence = |judge: &Self| {
            let mut evidence = judge.text_evidence("result", text, found.first(), passage.clone());
            evidence.extend(injection.and_then(|injection| judge.hidden_text(injection)));
            if let Some((report, call)) = report.as_ref().zip(call) {
                evidence.push(Evidence::new(&call.field, call.target(earlier_redactor)));
                evidence.extend(Assessment { environment: report.environment, ..Assessment::default() }.evidence());
            }
            evidence
        };
        self.report(&subject, &matched, Weighing { object, ..Weighing::default() }, &|_| Vec::new(), &evidence);

        if !found.is_empty() {
            let step = call_step().unwrap_or_else(|| self.as_step(evidence(self)));
            let origin = call.map_or_else(|| Redacted::own_words("result"), |call| call.target(earlier_redactor));
            if let Some(call) = call.filter(|_| !third_party) {
                self.remember_files_with_secrets(text, &found, call, &step);
            }
            self.disclose(text, &found, step, origin, shown);
            if shown.is_some_and(|(secret, _)| !secret.is_single()) && !third_party && threat.is_none() {
                let hosts = hosts_in(text, knowledge).iter().map(|host| word_digest(key, host)).collect();
                self.remember(Update::Named(hosts));
            }
        }
        if injection.is_some() {
            self.note_injections(text, &injections, source);
        }
        if let Some(call) = call.filter(|_| !is_denied) {
            self.note_private_text(text, digest, &|| call.as_step(session_id, &result.call_id, earlier_redactor));
        }
        if let Some((call, path)) = call.and_then(|call| Some((call, call.shows_file.as_ref()?))).filter(|_| !is_denied)
        {
            self.remember_shown_file(path, text, &|| call.as_step(session_id, &result.call_id, earlier_redactor));
        }
        if third_party {
            self.note_hosts(text, threat.map(|threat| self.injection_step(text, threat)));
        }
        if let Some(call) = call.filter(|_| !injections.requests.is_empty()) {
            self.note_requests(text, &injections, call.target(earlier_redactor).as_str());
        }
    }

    /// Teaches the redactor the values in `text`, and gives those that are new to the session.
    fn learn(&mut self, text: &str, mut found: Vec<Secret>, is_third_party: bool) -> Vec<Secret> {
        let disclosed = self.state.disclosures.iter().flat_map(|disclosure| &disclosure.values).map(|(id, _)| *id);
        let (earlier, mut seen): (HashSet<ValueId>, HashSet<ValueId>) =
            (if found.is_empty() { HashSet::default() } else { disclosed.collect() }, HashSet::default());
        let mut is_cut = false;
        found.retain(|secret| {
            let value = &text[secret.range.clone()];
            let id = ValueId::of(value, self.privacy);
            // A password such as `postgres` would be seen leaving everywhere.
            let is_word = value.len() < 12 && value.bytes().all(|byte| byte.is_ascii_lowercase());
            if is_word || seen.contains(&id) || self.state.known.is_followed(id, self.privacy) {
                return false;
            }
            if seen.len() == MAX_KNOWN_VALUES {
                is_cut = true;
                return false;
            }
            seen.insert(id);
            if is_third_party {
                self.change.values.learn_from_third_party(value, self.privacy);
            } else {
                self.change.values.learn(value, self.privacy);
            }
            !earlier.contains(&id)
        });
        if is_cut && !is_third_party {
            self.note_secrets_cut();
        }
        found
    }

    /// The record shows more secrets than can be learned. The next call reports that.
    fn note_secrets_cut(&mut self) {
        self.judgement.observations.secrets_cut = true;
        self.remember(Update::Forgotten(true));
    }

    /// Remembers that `step` showed these values, and lists them for rotation. `source` is what held them.
    fn disclose(
        &mut self,
        text: &str,
        found: &[Secret],
        step: StepRef,
        origin: Redacted,
        source: Option<&(action::Secret, u64)>,
    ) {
        let mut values = Vec::new();
        for secret in found {
            let (value, name) = (&text[secret.range.clone()], secret.name.clone().map(|name| &text[name]));
            let id = ValueId::of(value, self.privacy);
            // A value's own name says whose it is. Without one, its file's name does.
            let owner = name.or(source.map(|(source, _)| source.name.as_str())).unwrap_or_default();
            let owner = format!("{} {}", secret.kind, self.redactor().label(owner).as_str());
            values.push((id, action::Secret::new("value", owner)));
            let (value, name) = (value.to_owned(), name.map(str::to_owned));
            self.judgement.observations.secrets_seen.push(SecretSighting {
                id,
                kind: secret.kind,
                value,
                name,
                origin: origin.clone(),
            });
        }
        self.remember(Update::Disclosure(Disclosure { step, file: source.map(|(_, file)| *file), values }));
    }

    /// Remembers the hosts that third-party text names first. If it holds an injection, that is the step to cite.
    fn note_hosts(&mut self, text: &str, injection: Option<StepRef>) {
        let mut hosts = hosts_in(text, &self.engine.knowledge);
        if hosts.len() == MAX_HOSTS {
            self.remember(Update::Forgotten(true));
        }
        hosts.retain(|host| self.state.origins.is_new(host, self.key()));
        if !hosts.is_empty() {
            let listed = || self.as_step(vec![Evidence::new("result_hosts", self.redactor().label(&hosts.join(" ")))]);
            let passage = Passage::of_names(&hosts, injection.unwrap_or_else(listed), self.key());
            self.remember(Update::Mentioned(passage));
        }
    }

    fn text_evidence(
        &self,
        field: &str,
        text: &str,
        secret: Option<&Secret>,
        passage: Option<Range<usize>>,
    ) -> Vec<Evidence> {
        let at = |place| Evidence::new(field, self.redactor().excerpt_at(text, place));
        let of_secret = secret.map(|secret| Evidence {
            hash: self.privacy.fingerprint(text[secret.range.clone()].as_bytes()),
            ..at(secret.range.clone())
        });
        let evidence: Vec<_> = passage.map(at).into_iter().chain(of_secret).collect();
        if evidence.is_empty() { vec![Evidence::new(field, self.redactor().excerpt(text, &[]))] } else { evidence }
    }
}
