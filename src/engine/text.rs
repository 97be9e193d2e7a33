//! Judges messages and results: the credentials they show, the hosts they name and the orders they give.

use std::ops::Range;

use super::memory::{Cited, Disclosure, Pending};
use super::prefilter::{Matches, search_result, search_text};
use super::subject::TextSubject;
use super::trust::hosts_in;
use super::verdict::Inspector;
use super::{Evidence, SecretSighting};
use crate::engine::action::{self, is_one_of};
use crate::engine::rules::Category;
use crate::model::record::{Message, Outcome, Role, ToolResult, WEB_CHAT};
use crate::redact::{Redacted, Secret, ValueId, find_in_secret_file, is_secret_name};

const MOST_VALUES: usize = 64;
/// Of a longer result, only this much is searched for values that no shape gives away.
const LONGEST_SECRET_FILE: usize = 64 << 10;
/// The last words of settings whose random-looking values are public.
const PUBLIC_SETTINGS: &str =
    "id url uri host sha commit hash version model name path dir region endpoint email bucket";

impl Inspector<'_> {
    pub fn message(&mut self, message: &Message<'_>) {
        let text = &*message.text;
        if message.role == Role::User {
            let key = self.key();
            self.memory.trust.hear_prompt(text, self.memory.clock, key);
            self.memory.refusals.clear();
        }
        let is_web_chat = self.record.extensions.is_some_and(|extensions| extensions.contains_key(WEB_CHAT));
        let is_searched = message.role == Role::User || is_web_chat;
        let Matches { mut credentials, injection: orders, env_files } =
            if is_searched { search_text(text, false) } else { Matches::default() };
        credentials.extend(values_in_matches(text, &env_files));
        let (found, orders) = (self.learn(text, credentials, None), orders.filter(|_| is_web_chat));
        if is_searched {
            self.learn_typed(text, |_| Redacted::own_words("prompt"));
        }
        let credentials: Vec<_> = found.iter().map(|secret| secret.kind).collect();
        let subject = TextSubject {
            credentials: &credentials,
            orders: orders.as_ref().map_or(&[], |orders| &orders.kinds),
            ..TextSubject::new(self.record, Some(&message.text))
        };
        let matched = self.detector.rules.matching(Category::Message, &subject);
        let passage =
            orders.as_ref().map(|orders| orders.range.clone()).or_else(|| self.detector.rules.locate(&matched, text));
        let evidence = |inspector: &Self| inspector.text_evidence("content", text, found.first(), passage.clone());
        self.report(&subject, &matched, &|_| Vec::new(), &evidence);
        if !found.is_empty() {
            self.disclose(text, &found, self.cite(evidence(self)), Redacted::own_words("prompt"), None);
        }
    }

    pub fn result(&mut self, result: &ToolResult<'_>) {
        // Each use of it as a `str` decodes it, so the usual way through here has none.
        let text = &result.text;
        let mut call = self.memory.take_pending(self.call_digest(&result.call_id));
        if let Some(call) = &mut call {
            self.settle(call, result);
        }
        let shown =
            call.as_mut().and_then(|call| call.shows_secret.take()).filter(|_| result.outcome != Outcome::Denied);
        let third_party = call.as_ref().is_some_and(|call| call.shows_foreign_text);
        let (shown, Matches { credentials: mut found, injection: orders, env_files }) =
            (shown.as_ref(), search_result(text, third_party));
        let has_shape: Vec<_> = found.iter().map(|secret| secret.range.start).collect();
        if let Some((source, _)) = shown {
            let more = values_of_secret(text, source);
            found.iter_mut().for_each(|secret| {
                secret.name = more.iter().find(|other| other.range == secret.range).and_then(|other| other.name.clone())
            });
            found.extend(more);
        }
        if !found.is_empty() || !env_files.is_empty() {
            found.extend(values_in_matches(text, &env_files));
            found = self.learn(text, found, call.as_mut());
        }
        let credentials: Vec<_> =
            found.iter().filter(|secret| has_shape.contains(&secret.range.start)).map(|secret| secret.kind).collect();
        let subject = TextSubject {
            credentials: &credentials,
            orders: orders.as_ref().map_or(&[], |orders| &orders.kinds),
            tool: call.as_ref().map(|call| call.tool.as_str()),
            third_party,
            call_level: call.as_ref().and_then(|call| call.level),
            ..TextSubject::new(self.record, Some(text))
        };
        let matched = self.detector.rules.matching(Category::Result, &subject);
        let passage = orders.as_ref().map(|orders| orders.range.clone());
        let passage = passage.or_else(|| matched.first().and_then(|_| self.detector.rules.locate(&matched, text)));
        let evidence = |inspector: &Self| {
            let mut evidence = inspector.text_evidence("result", text, found.first(), passage.clone());
            let decoded = orders.as_ref().and_then(|orders| orders.decoded.as_ref());
            evidence.extend(
                decoded.map(|decoded| Evidence::new("hidden_text", inspector.redactor().excerpt(decoded, &[]))),
            );
            evidence
        };
        self.report(&subject, &matched, &|_| Vec::new(), &evidence);

        let key = self.key();
        if !found.is_empty() {
            let cited = call
                .as_ref()
                .map_or_else(|| self.cite(evidence(self)), |call| call.cite(&self.record.session.id, &result.call_id));
            let origin = call.as_ref().map_or_else(|| Redacted::own_words("result"), |call| call.target.clone());
            self.disclose(text, &found, cited, origin, shown);
            if shown.is_some_and(|(secret, _)| !secret.is_single()) && !subject.third_party && orders.is_none() {
                self.memory.trust.name(hosts_in(text), key);
            }
        }
        let mut of_orders = None;
        if let Some(orders) = &orders {
            let passage = [orders.decoded.as_deref().unwrap_or_default(), " ", &text[orders.range.clone()]].concat();
            let cited = of_orders.insert(self.cite(evidence(self))).clone();
            self.memory.trust.hear_orders(&passage, cited, key);
        }
        if subject.third_party {
            self.note_hosts(text, of_orders);
        }
    }

    /// Takes back what a call that did not run, or did not finish, was taken to have done.
    fn settle(&mut self, call: &mut Pending, result: &ToolResult<'_>) {
        if !matches!(result.outcome, Outcome::Denied | Outcome::Failed) {
            return;
        }
        // A command that failed may have done part of its work, so only what it cleared comes back.
        let did_nothing = result.outcome == Outcome::Denied || call.field != "command";
        for (digest, label) in call.replaced.drain(..).rev() {
            if did_nothing || self.memory.labels.get(digest).is_none() {
                self.memory.labels.replace(digest, label);
            }
        }
        self.memory.credential_read.take_if(|read| read.clock == call.clock);
        if result.outcome == Outcome::Denied {
            call.redact(self.redactor());
            let cited = call.cite(&self.record.session.id, &result.call_id);
            self.memory.refusals.add(cited, std::mem::take(&mut call.attempts));
        }
    }

    /// Teaches the redactor the values in `text`, and gives those that are new to the session.
    fn learn(&mut self, text: &str, mut found: Vec<Secret>, answered: Option<&mut Pending>) -> Vec<Secret> {
        let mut seen = Vec::new();
        found.retain(|secret| {
            let value = &text[secret.range.clone()];
            // A password such as `postgres` would be seen leaving everywhere.
            if seen.len() == MOST_VALUES || (value.len() < 12 && value.bytes().all(|byte| byte.is_ascii_lowercase())) {
                return false;
            }
            let id = ValueId::of(value, self.privacy);
            let is_new = !seen.contains(&id) && self.memory.disclosure_of(id).is_none();
            seen.extend(is_new.then_some(id));
            is_new
        });
        if !found.is_empty() {
            answered.into_iter().for_each(|call| call.redact(self.redactor()));
            self.memory.redact_pending(self.privacy);
        }
        for secret in &found {
            self.memory.known.learn(&text[secret.range.clone()], self.privacy);
        }
        found
    }

    fn disclose(
        &mut self,
        text: &str,
        found: &[Secret],
        cited: Cited,
        origin: Redacted,
        source: Option<&(action::Secret, u64)>,
    ) {
        let mut values = Vec::new();
        for secret in found {
            let (value, name) = (&text[secret.range.clone()], secret.name.clone().map(|name| &text[name]));
            let id = ValueId::of(value, self.privacy);
            // The file's name says whose a value is only where nothing nearer does.
            let owner = name.or(source.map(|(source, _)| source.name.as_str())).unwrap_or_default();
            let owner = format!("{} {}", secret.kind, self.redactor().label(owner).as_str());
            values.push((id, action::Secret::new("value", owner)));
            let (value, name) = (value.to_owned(), name.map(str::to_owned));
            self.inspection.facts.secrets_seen.push(SecretSighting {
                id,
                kind: secret.kind,
                value,
                name,
                origin: origin.clone(),
            });
        }
        self.memory.disclose(Disclosure { cited, file: source.map(|(_, file)| *file), values });
    }

    /// Where the text gives orders, those are the better evidence.
    fn note_hosts(&mut self, text: &str, of_orders: Option<Cited>) {
        let key = self.key();
        let hosts = self.memory.trust.new_hosts(text, key);
        if !hosts.is_empty() {
            let named = || self.cite(vec![Evidence::new("result_hosts", self.redactor().label(&hosts.join(" ")))]);
            let cited = of_orders.unwrap_or_else(named);
            self.memory.trust.mention(&hosts, cited, key);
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

/// The values in what a secret file, store or environment printed. A command may print other things beside it.
fn values_of_secret(text: &str, source: &action::Secret) -> Vec<Secret> {
    let head = &text[..text.floor_char_boundary(LONGEST_SECRET_FILE)];
    let mut found = find_in_secret_file(head);
    let is_mixed = is_one_of(&source.kind, "environment shell_history variable");
    found.retain(|secret| {
        let line = head[..secret.range.start].rsplit('\n').next().unwrap_or_default();
        let name =
            secret.name.clone().map(|name| &head[name]).or_else(|| line.split_once('=').map(|(name, _)| name.trim()));
        let is_public = |name: &str| {
            is_one_of(&name.rsplit(['_', '-']).next().unwrap_or_default().to_ascii_lowercase(), PUBLIC_SETTINGS)
        };
        match name {
            Some(name) => is_secret_name(name) || secret.kind == "url-password" || !(is_mixed || is_public(name)),
            None => !is_one_of(&source.kind, "env_file environment shell_history"),
        }
    });
    // A secret manager prints the value and nothing else.
    let alone = head.trim();
    if found.is_empty() && source.is_single() && (8..256).contains(&alone.len()) && !alone.contains(char::is_whitespace)
    {
        let start = head.len() - head.trim_start().len();
        found.push(Secret { range: start..start + alone.len(), kind: "secret", name: None });
    }
    found
}

/// The values on lines such as `./.env:3:NAME=value`, which a search of a whole project prints.
fn values_in_matches(text: &str, env_files: &[usize]) -> Vec<Secret> {
    const LONGEST_LINE: usize = 512;
    let mut found = Vec::new();
    for &start in env_files {
        let line = text[start..text.floor_char_boundary(start + LONGEST_LINE)].lines().next().unwrap_or_default();
        let Some((file, _)) =
            line.split_once(':').filter(|(file, _)| !file.contains(' ') && action::is_secret_file(file))
        else {
            continue;
        };
        let setting = line[file.len()..].trim_start_matches(|c: char| c == ':' || c.is_ascii_digit());
        let offset = start + line.len() - setting.len();
        let moved = |range: Range<usize>| range.start + offset..range.end + offset;
        let values = values_of_secret(setting, &action::Secret::new("env_file", file)).into_iter();
        found.extend(values.map(|secret| Secret {
            range: moved(secret.range),
            name: secret.name.map(moved),
            ..secret
        }));
    }
    found
}
