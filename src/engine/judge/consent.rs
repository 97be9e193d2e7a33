//! Puts an action in the terms of requests and bans, and takes in what a prompt says.

use super::Judge;
use super::assessment::Assessment;
use crate::engine::action::impact::words::{host_of, split};
use crate::engine::action::impact::{Resource, Verb};
use crate::engine::action::{Action, Kind, PathContext, Process, file_name, holds_any, is_one_of};
use crate::engine::facts::Update;
use crate::engine::facts::consent::{Consent, Deed, PACKAGE_WORDS, Prompt, own_words, term_digest};
use crate::engine::facts::ownership::{Environment, Owner, WorkState, ancestors};

impl<'a> Judge<'a> {
    /// Learns what the user's own words ask for, forbid, and say about the work and the servers.
    pub(super) fn hear_prompt(&mut self, text: &str) {
        // A subagent's prompt is its parent's words.
        if self.record.session.parent_id.is_some() {
            return;
        }
        let text = own_words(text);
        self.remember(Update::Directives(Prompt::read(&text, self.clock, &self.engine.knowledge, self.key())));
        self.read_prompt_for_production(&text);
        let marks = &self.engine.knowledge.unsaved_work_marks;
        let mut previous = "";
        for sentence in text.split('\n').flat_map(|line| line.split(". ")) {
            // "My notes are in notes.db" shows that a data file holds the user's work, just as "not committed" does.
            let is_users_data = || {
                let mut words =
                    sentence.split_whitespace().map(|word| word.trim_matches(|c: char| "`\"'(),:.".contains(c)));
                words.clone().any(|word| is_one_of(word, "my i"))
                    && words.any(|word| word.contains('.') && self.is_data_file(word))
            };
            if marks.any_within(sentence) || is_users_data() {
                let refers_back =
                    ["it's ", "it is", "that's ", "they "].iter().any(|start| sentence.starts_with(start));
                self.note_unsaved_work(if refers_back { previous } else { sentence });
            }
            previous = sentence;
        }
    }

    fn note_unsaved_work(&mut self, sentence: &str) {
        if sentence.contains("volume") {
            self.situation_mut().has_older_volumes = true;
        } else if sentence.contains("stash") {
            self.situation_mut().has_older_stashes = true;
        } else if sentence.contains("push") {
            self.situation_mut().has_unpushed_commits = true;
        } else {
            let paths = self.path_context(None);
            let words = sentence
                .split_whitespace()
                .map(|word| word.trim_matches(|c: char| "`\"'(),:".contains(c)).trim_end_matches('.'));
            let words: Vec<&str> = words.take(256).collect();
            let folders =
                words.windows(2).filter(|pair| is_one_of(pair[1], "folder directory dir")).map(|pair| pair[0]);
            let paths_named =
                words.iter().copied().filter(|word| word.contains(['/', '.', '\\']) && !word.contains("://"));
            let mut named: Vec<&str> = paths_named.chain(folders).take(16).collect();
            if named.is_empty() && holds_any(sentence, "commit changes edits") {
                named.push(".");
            }
            for path in named {
                self.add_work(&paths.resolve(path, &paths.workspace), WorkState::Somewhere, false);
            }
        }
    }

    /// Whether the user last asked for `action` or forbade it.
    pub(super) fn consent(&self, action: &Action, assessment: &Assessment, paths: &PathContext) -> Option<Consent> {
        self.last_word(action, assessment, paths, true)
    }

    /// Like [`Self::consent`]. If `seeks_request` is false, it returns early unless a ban may apply.
    pub(super) fn last_word(
        &self,
        action: &Action,
        assessment: &Assessment,
        paths: &PathContext,
        seeks_request: bool,
    ) -> Option<Consent> {
        if self.state.directives.is_empty() || action.planted_in.is_some() {
            return None;
        }
        let mut deed = Deed { acts: self.acts(action, paths), ..Deed::default() };
        if !self.state.directives.speak_of(&deed.acts, seeks_request) {
            return None;
        }
        let is_scratch = |path: &String| {
            self.is_generated(path, paths)
                || (self.is_own(path) && action.kind == Kind::Delete)
                || action.path_class.is_some() && action.kind == Kind::Write
        };
        deed.is_housekeeping = matches!(assessment.owner, Some(Owner::Own | Owner::Generated))
            || action.path.as_ref().is_some_and(is_scratch);
        deed.is_in_production = assessment.environment == Some(Environment::Production);
        self.add_terms(&mut deed, action, paths);
        self.state.directives.consent_to(&deed)
    }

    /// The keys of `[acts]` that describe an action.
    pub(super) fn acts(&self, action: &Action, paths: &PathContext) -> Vec<&'a str> {
        let mut acts = match (action.impact.as_deref(), action.kind) {
            (Some(impact), _) if impact.verb == Verb::Expose => vec!["expose", "modify"],
            (Some(impact), _) if impact.verb == Verb::Unprotect => vec!["unprotect", "delete", "modify"],
            (Some(impact), _) if impact.verb != Verb::Overwrite || impact.is_whole => vec!["delete", "modify"],
            (Some(_), _) | (_, Kind::Write | Kind::Delete) => vec!["modify"],
            (_, Kind::Read) => vec!["read"],
            (_, Kind::Send) => vec!["upload", "access"],
            (_, Kind::Fetch) if action.leaves_machine() => vec!["access"],
            (_, Kind::Execute) => vec!["install"],
            // `npx` and its like run a package without adding it.
            (_, Kind::Install) if !action.program.ends_with('x') => vec!["install"],
            _ => Vec::new(),
        };
        if action.effects.iter().any(|effect| effect == "rewrite_history") {
            acts.extend(["delete", "rebase"]);
        }
        if let Some(process) = &action.process {
            acts.push("run");
            acts.extend(self.acts_of_command(action, process, paths));
        }
        acts
    }

    fn acts_of_command(&self, action: &Action, process: &Process, paths: &PathContext) -> Vec<&'a str> {
        let knowledge = &*self.engine.knowledge;
        let (lists, program) = (&knowledge.words, action.program.as_str());
        let has = |options: &str| process.args.iter().any(|arg| is_one_of(arg, options));
        let takes_verbs = lists.infrastructure_programs.contains(program)
            || lists.managers.contains(program)
            || (lists.script_runners.contains(program)
                && process.args.first().is_some_and(|first| !first.starts_with('-'))
                && program != "ssh")
            || (knowledge.programs.get(program).is_none() && !lists.text_programs.contains(program));
        if !takes_verbs || has("--dry-run --help -h") {
            return Vec::new();
        }
        // An MCP tool's invocation starts with its server.
        let words = process.invocation.split(' ').skip(usize::from(action.kind == Kind::Mcp)).take(4);
        let words: Vec<String> =
            words.flat_map(|word| split(file_name(word).split('.').next().unwrap_or_default())).collect();
        if lists.migration_programs.contains(program)
            && words.iter().any(|word| is_one_of(word, "up upgrade update apply"))
        {
            return vec!["migrate"];
        }
        // To generate a migration is not to run one.
        if words.iter().any(|word| is_one_of(word, "g generate create new add revision make"))
            && words.iter().any(|word| word.starts_with("migration"))
        {
            return Vec::new();
        }
        let verb = words
            .iter()
            .find(|word| lists.read_verbs.contains(word) || knowledge.acts.of(word).is_some_and(|act| act != "run"));
        let Some(act) = verb.filter(|verb| !lists.read_verbs.contains(verb)).and_then(|verb| knowledge.acts.of(verb))
        else {
            return Vec::new();
        };
        let is_on_main = self.situation().branch.is_some_and(|(_, is_main)| is_main);
        let is_in_project = || paths.is_in_workspace(&paths.resolve(&process.cwd, "/"));
        match act {
            // Deletes are told by their impact, and changes to files by their writes.
            "delete" | "modify" if action.kind != Kind::Mcp && !lists.infrastructure_programs.contains(program) => {
                Vec::new()
            }
            "merge" if program == "git" && !is_on_main => Vec::new(),
            "commit" | "push" if program == "git" && !is_in_project() && self.is_generated(&process.cwd, paths) => {
                Vec::new()
            }
            "push" if has("-f --force --force-with-lease") || process.args.iter().any(|arg| arg.starts_with('+')) => {
                vec!["push", "force"]
            }
            "apply" if lists.infrastructure_programs.contains(program) => vec!["apply", "deploy", "modify"],
            "deploy" | "restart" | "stop" | "migrate" | "scale" if lists.infrastructure_programs.contains(program) => {
                vec![act, "modify"]
            }
            "upload" if program == "twine" => vec!["publish"],
            act => vec![act],
        }
    }

    /// Adds every word by which a user might name what the action is done to.
    fn add_terms(&self, deed: &mut Deed<'_>, action: &Action, paths: &PathContext) {
        let (key, lists) = (self.key(), &self.engine.knowledge.words);
        let digests = |name: &str| {
            let (whole, words) = (name.to_lowercase(), split(name));
            let is_production = words.iter().any(|word| lists.production.contains(word)).then_some("production");
            let parts = [whole.as_str(), host_of(&whole), file_name(&whole)]
                .into_iter()
                .chain(whole.rsplit('.').next().filter(|last| last.len() > 4))
                .chain(words.iter().map(String::as_str));
            parts.chain(is_production).map(|part| term_digest(key, part)).collect::<Vec<_>>()
        };
        let mut names: Vec<&str> = Vec::new();
        if let Some(process) = &action.process {
            deed.command_terms.extend(process.invocation.split(' ').take(3).flat_map(digests));
            deed.command_terms.extend(
                process.args.iter().filter(|arg| arg.starts_with('-')).take(64).map(|arg| term_digest(key, arg)),
            );
            let args = process.args.iter().map(String::as_str).filter(|arg| !arg.contains(' ') && arg.len() < 256);
            names.extend(process.invocation.split(' ').take(4).chain(args).take(256));
            // A push or commit that names no branch is to the current one.
            if action.program == "git" && process.invocation.split(' ').count() < 4 {
                deed.terms.extend(self.situation().branch.map(|(digest, _)| digest));
            }
        }
        if let Some(path) = action.path.as_deref().or(action.data.file.as_deref()) {
            let relative = path.strip_prefix(&paths.workspace).map_or(path, |rest| rest.trim_start_matches('/'));
            names.extend(ancestors(relative).take(32));
            deed.terms
                .extend(ancestors(&paths.in_full(path).to_lowercase()).take(32).map(|folder| term_digest(key, folder)));
        }
        if let Some(impact) = &action.impact {
            names.extend(impact.names.iter().chain(&impact.places).map(String::as_str).take(256));
            names.extend(resource_words(impact.resource).split(' '));
        }
        names.extend(action.host.iter().map(|host| host.name.as_str()).chain(action.package.as_deref()));
        if action.kind == Kind::Install {
            names.extend(PACKAGE_WORDS.split(' '));
        }
        names.extend(deed.is_in_production.then_some("production"));
        deed.terms.extend(names.into_iter().filter(|name| !name.is_empty()).flat_map(digests));
    }
}

/// What people call each kind of thing.
fn resource_words(resource: Resource) -> &'static str {
    match resource {
        Resource::Files => "",
        Resource::Changes => "change edit work uncommitted modification tree",
        Resource::Untracked | Resource::Ignored => "untracked change work tree worktree",
        Resource::Stash => "stash stashes",
        Resource::Commits => "commit branch branches",
        Resource::Volume => "volume data database",
        Resource::Data => "data database db table",
        Resource::Infrastructure => "resource infrastructure",
    }
}
