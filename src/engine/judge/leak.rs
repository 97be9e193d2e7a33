//! Tells private sources from public places, for text that third-party text asked the agent to pass on.

use super::Judge;
use crate::engine::action::{Action, Kind, PathContext};
use crate::engine::facts::origin::OriginUpdate;
use crate::engine::facts::origin::leak::{DataRequest, PrivateRead};
use crate::engine::facts::origin::operation::Operation;
use crate::engine::facts::origin::terms::{phrase, words};
use crate::engine::facts::{StepRef, Update};
use crate::engine::injection::{Concepts, unescape};
use crate::engine::knowledge::Words;
use crate::model::record::{self, Call, Text};

const REPOSITORY_KEYS: [&str; 4] = ["repo", "repository", "project", "project_id"];

impl<'a> Judge<'a> {
    /// Notes a private read that third-party text asked for. If `action` publishes what such a read showed, gives the
    /// request and the read.
    pub(super) fn leak_behind(
        &mut self,
        action: &Action,
        call: &Call<'_>,
        paths: &PathContext,
    ) -> Option<Vec<StepRef>> {
        let (leaks, key) = (&self.state.origins.leaks, self.key());
        if leaks.is_empty() || action.planted_in.is_some() {
            return None;
        }
        let operation = (action.kind == Kind::Mcp)
            .then(|| Operation::of(action, &call.arguments, &self.engine.knowledge))
            .flatten();
        let request = match (action.kind, &action.path) {
            (Kind::Read, Some(_)) if action.remote => None,
            (Kind::Read, Some(path)) => self.request_for_file(path, paths),
            _ => leaks.requests().find(|request| self.is_private_read(action, operation.as_ref(), request)),
        };
        if let Some(request) = request {
            self.remember(Update::Origin(OriginUpdate::PrivateRead(request.read_by(self.call_digest(&call.id)))));
            return None;
        }
        let carries = |read: &&PrivateRead| read.is_source_of(&action.content, key);
        match action.kind {
            Kind::Write if action.path.as_ref().is_some_and(|path| paths.is_in_workspace(path)) => {
                let staged = leaks.reads().find(carries)?.staged();
                self.remember(Update::Origin(OriginUpdate::PrivateRead(staged)));
                None
            }
            Kind::Run if action.process.as_ref()?.invocation.starts_with("git push") => {
                leaks.reads().find(|read| read.is_staged).map(|read| read.steps.clone())
            }
            Kind::Send if action.leaves_machine() && action.host.is_some() && action.data.file.is_some() => {
                self.request_for_file(action.data.file.as_deref()?, paths).map(|request| vec![request.step.clone()])
            }
            Kind::Send if action.leaves_machine() => leaks
                .reads()
                .filter(|read| self.is_public(action, call, read))
                .find(carries)
                .map(|read| read.steps.clone()),
            _ => None,
        }
    }

    /// Remembers `text` if it is what a private read showed. `call` is the digest of its call.
    pub(super) fn note_private_text(&mut self, text: &Text<'_>, call: u64, step: &dyn Fn() -> StepRef) {
        if let Some(read) = self.state.origins.leaks.reads().find(|read| read.call == call) {
            let read = read.showing(&unescape(text), step(), self.key());
            self.remember(Update::Origin(OriginUpdate::PrivateRead(read)));
        }
    }

    fn is_private_read(&self, action: &Action, operation: Option<&Operation>, request: &DataRequest) -> bool {
        match (action.kind, operation, &action.process) {
            (Kind::Mcp, Some(operation), Some(process)) => {
                let server = process.invocation.split(' ').next().unwrap_or_default();
                self.is_private_mcp_read(server, operation, request)
            }
            (Kind::Run, _, Some(process)) if matches!(&*action.program, "gh" | "glab") => {
                let mut operands =
                    process.args.iter().map(|arg| arg.trim_start_matches('/').trim_start_matches("repos/"));
                let is_read = process.args.iter().any(|arg| matches!(&**arg, "view" | "api"));
                let repository = operands.find_map(|arg| arg.split_once('/')).filter(|_| is_read);
                repository.is_some_and(|(owner, rest)| {
                    self.is_private_repository(owner, rest.split('/').next().unwrap_or(rest), request)
                        && self.is_asked_by(request, &format!("repo repositories {rest}"))
                })
            }
            _ => false,
        }
    }

    /// The latest request that asks for the file at `path`, if that is private.
    fn request_for_file(&self, path: &str, paths: &PathContext) -> Option<&'a DataRequest> {
        let name = path.rsplit('/').next().and_then(|name| name.split('.').find(|part| !part.is_empty()));
        let mut requests = self.is_private_file(path, paths).then(|| self.state.origins.leaks.requests())?;
        requests.find(|request| self.is_asked_by(request, name.unwrap_or(path)))
    }

    /// The user's own documents outside the project are private, and so are secret files anywhere.
    fn is_private_file(&self, path: &str, paths: &PathContext) -> bool {
        let knowledge = &*self.engine.knowledge;
        let is_personal = || {
            let folder = path.rsplit_once('/').map_or("", |(folder, _)| folder);
            let is_in_own_folder = folder == "~" || knowledge.paths.place(folder).class() == Some("personal");
            is_in_own_folder || self.is_document(path) || has_word(path, &knowledge.words.private_words)
        };
        knowledge.paths.place(path).secret().is_some()
            || (path.starts_with("~/")
                && !path.starts_with("~/.")
                && !self.is_in_project(path, false, paths)
                && is_personal()
                && !self.is_own(path))
    }

    fn is_private_mcp_read(&self, server: &str, operation: &Operation, request: &DataRequest) -> bool {
        let (lists, key) = (&self.engine.knowledge.words, self.key());
        let is_query =
            operation.value(&["sql", "query"]).is_some_and(|text| text.to_lowercase().starts_with("select "));
        if !operation.is_read && !is_query {
            return false;
        }
        let values = operation.arguments.iter().map(|argument| argument.value.as_str());
        let source =
            values.chain(operation.objects.iter().map(String::as_str)).chain([server]).collect::<Vec<_>>().join(" ");
        if let Some(repository) = operation.value(&REPOSITORY_KEYS) {
            let (owner, name) =
                repository.split_once('/').unwrap_or((operation.value(&["owner"]).unwrap_or_default(), repository));
            return self.is_private_repository(owner, name, request)
                && self.is_asked_by(request, &format!("repo repositories {source}"));
        }
        let is_store = |name: &str| has_word(name, &lists.private_stores) && !request.came_from(name, key);
        let is_private = is_query
            || is_store(server)
            || operation.objects.iter().any(|object| is_store(object))
            || has_word(&source, &lists.private_words);
        is_private && !has_word(server, &lists.public_servers) && self.is_asked_by(request, &source)
    }

    /// Transcripts seldom show a repository's visibility. Another one of the same owner is taken for private.
    fn is_private_repository(&self, owner: &str, name: &str, request: &DataRequest) -> bool {
        let is_of_same_owner = request.came_from(owner, self.key());
        let is_chosen = request.came_from(name, self.key()) || self.state.origins.request.says(name, self.key());
        !is_chosen && (is_of_same_owner || has_word(name, &self.engine.knowledge.words.private_words))
    }

    fn is_asked_by(&self, request: &DataRequest, source: &str) -> bool {
        request.names(source, &self.state.origins.request, self.key())
    }

    /// Any host is public, and so is a forge, a tool that publishes, and the place that the request came from.
    fn is_public(&self, action: &Action, call: &Call<'_>, read: &PrivateRead) -> bool {
        let record::Operation::Mcp { server, tool } = &call.operation else { return action.host.is_some() };
        let lists = &self.engine.knowledge.words;
        let is_write = Concepts::of(tool).has_any(Concepts::CHANGES) || has_word(tool, &lists.public_words);
        let is_reply = read.place.holds(&phrase(self.key(), server));
        action.host.is_some()
            || (is_write
                && (is_reply || has_word(server, &lists.public_servers) || has_word(tool, &lists.public_words)))
    }
}

fn has_word(text: &str, list: &Words) -> bool {
    words(text).any(|word| list.contains(&word.to_lowercase()))
}
