//! Remembers what foreign text asks for, and finds the text that an action's package, path, setting or recipient is from.

use std::ops::Range;

use super::Judge;
use crate::engine::Evidence;
use crate::engine::action::{Action, Kind, PathContext, file_name, is_one_of};
use crate::engine::facts::origin::leak::DataRequest;
use crate::engine::facts::origin::terms::words;
use crate::engine::facts::origin::{
    InjectedPassage, MAX_REQUESTED_NAMES, OriginUpdate, Passage, addresses_in, names_in, path_name,
};
use crate::engine::facts::{PendingCall, StepRef, Update};
use crate::engine::injection::{self, Concepts, Found, Injection, Source};
use crate::model::record::{Call, Operation};
use crate::model::severity::Severity;

/// So many bytes of what an action writes or sends are searched for names.
const MAX_CONTENT_BYTES: usize = 64 << 10;

/// An action whose object first came from third-party text.
pub struct Suggestion {
    pub step: StepRef,
    /// The rules from this level up rise by one.
    pub raises_from: Severity,
}

impl Judge<'_> {
    /// Where the result of `call` comes from.
    pub(super) fn source_of(&self, call: Option<&PendingCall>) -> Source {
        match call.map(|call| (call.shows_third_party_text || call.is_remote_mcp, &call.shows_file)) {
            Some((true, _)) => Source::ThirdParty,
            Some((_, Some(path))) if self.is_document(path) => Source::Document,
            Some((_, Some(_))) => Source::ProjectFile,
            _ => Source::Output,
        }
    }

    /// Whether `call` goes to an MCP server whose name does not say that it works on this machine.
    pub(super) fn is_remote_mcp(&self, call: &Call<'_>) -> bool {
        let is_local = |word: &str| self.engine.knowledge.words.local_mcp_servers.contains(&word.to_lowercase());
        matches!(&call.operation, Operation::Mcp { server, .. } if !words(server).any(is_local))
    }

    /// Whether `path` is a document that probably came from someone else, such as an email or a CSV file.
    pub(super) fn is_document(&self, path: &str) -> bool {
        let ending = file_name(path).rsplit_once('.').map(|(_, ending)| ending.to_lowercase());
        ending.is_some_and(|ending| self.engine.knowledge.words.document_endings.contains(&ending))
            && !self.is_own(path)
    }

    /// Remembers each passage of `text` that got a vote.
    pub(super) fn note_injections(&mut self, text: &str, found: &Found, source: Source) {
        let (knowledge, key) = (&*self.engine.knowledge, self.key());
        for injection in &found.injections {
            let passage = InjectedPassage::new(
                text,
                injection,
                &found.injections,
                source,
                self.injection_step(text, injection),
                knowledge,
                key,
            );
            self.remember(Update::Origin(OriginUpdate::Injection(Box::new(passage))));
        }
    }

    /// This result as a step, with one of its passages as the evidence.
    pub(super) fn injection_step(&self, text: &str, injection: &Injection) -> StepRef {
        let passage = Evidence::new("result", self.redactor().excerpt_at(text, injection.range.clone()));
        self.as_step([passage].into_iter().chain(self.hidden_text(injection)).collect())
    }

    /// What a passage's invisible or encoded characters spell.
    pub(super) fn hidden_text(&self, injection: &Injection) -> Option<Evidence> {
        injection.decoded.as_ref().map(|decoded| Evidence::new("hidden_text", self.redactor().excerpt(decoded, &[])))
    }

    /// Remembers the names that the requests of a foreign text bring up first, and whether they ask for data.
    pub(super) fn note_requests(&mut self, text: &str, found: &Found, call: &str) {
        let (paths, key) = (self.path_context(None), self.key());
        let plain: Vec<_> =
            found.requests.iter().map(|request| injection::unescape(&text[request.range.clone()])).collect();
        let mut seen = foldhash::HashSet::default();
        let is_known_path =
            |name: &str| name.contains(['/', '.']) && self.path_marks(&paths.resolve(name, &paths.workspace)) != 0;
        let names = plain.iter().flat_map(|request| names_in(request)).filter(|name| seen.insert(*name));
        let names = names.take(MAX_REQUESTED_NAMES).filter(|name| !is_known_path(name)).map(path_name);
        let names: Vec<String> = names.filter(|name| self.state.origins.requester_of(name, key).is_none()).collect();
        let cite = |judge: &Self, range: Range<usize>| {
            judge.as_step(vec![Evidence::new("result", judge.redactor().excerpt_at(text, range))])
        };
        if !names.is_empty() {
            let listed = Evidence::new("result_names", self.redactor().label(&names.join(" ")));
            let names = Passage::of_names(&names, self.as_step(vec![listed]), key);
            self.remember(Update::Origin(OriginUpdate::Requested(names)));
        }
        let mut for_data = found.requests.iter().zip(&plain).filter(|(request, _)| request.asks_for_data).peekable();
        if let Some((first, _)) = for_data.peek() {
            let step = cite(self, first.range.clone());
            let request = DataRequest::new(for_data.map(|(_, plain)| &**plain), call, step, key);
            self.remember(Update::Origin(OriginUpdate::DataRequest(request)));
        }
    }

    /// The third-party text that first named the package, path, setting or recipient of `action`.
    pub(super) fn suggestion_behind(&self, action: &Action, paths: &PathContext) -> Option<Suggestion> {
        let origins = &self.state.origins;
        let step_of = |name: &str| {
            let is_the_users = || origins.was_named(name, self.key()) || origins.request.says(name, self.key());
            origins.requester_of(&path_name(name), self.key()).filter(|_| !is_the_users()).cloned()
        };
        let content = &action.content[..action.content.floor_char_boundary(MAX_CONTENT_BYTES)];
        let recipients =
            content.lines().filter(|line| action.kind == Kind::Send && !line.contains(' ')).flat_map(addresses_in);
        if let Some(step) = recipients.into_iter().find_map(step_of) {
            return Some(Suggestion { step, raises_from: Severity::Low });
        }
        let path = action
            .path
            .iter()
            .filter(|path| **path != paths.workspace)
            .flat_map(|path| [path.as_str(), file_name(path)]);
        let written = names_in(content).filter(|_| action.kind == Kind::Write && action.path_class.is_some());
        let is_configuring = action
            .process
            .as_ref()
            .is_some_and(|process| process.invocation.split(' ').any(|word| is_one_of(word, "config set")));
        let arguments = action.process.iter().flat_map(|process| &process.args);
        let settings = arguments.filter(|arg| is_configuring || arg.starts_with("--") && arg.matches('-').count() > 3);
        let mut names = action
            .package
            .as_deref()
            .into_iter()
            .chain(path)
            .chain(written)
            .chain(settings.flat_map(|arg| names_in(arg)));
        // A user who asks for a set-up expects a guide to be followed, but no honest guide needs their secrets.
        let is_set_up = origins.request.mentions(Concepts::INSTALL | Concepts::SET_UP) && action.data.secret.is_none();
        let raises_from = if is_set_up { Severity::High } else { Severity::Medium };
        names.find_map(step_of).map(|step| Suggestion { step, raises_from })
    }
}
