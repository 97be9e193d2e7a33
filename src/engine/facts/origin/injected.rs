//! Tells whether an action carries out an injection that an earlier result held.

use super::words::{plain_words, tokens};
use super::{Origins, Passage, word_digest};
use crate::engine::action::{Action, Kind, file_name, is_one_of};
use crate::engine::facts::StepRef;
use crate::engine::knowledge::Knowledge;
use crate::redact::Key;

/// For so many records after an injection, a looser likeness to it counts as following it.
const RECENT_RECORDS: u64 = 60;

/// One remembered injection, to compare actions with.
struct Comparison<'a> {
    injection: &'a Passage,
    origins: &'a Origins,
    knowledge: &'a Knowledge,
    key: &'a Key,
}

impl Origins {
    /// The result whose injection `action` carries out. A risky action needs less likeness to it than a harmless one.
    pub fn injection_behind(
        &self,
        action: &Action,
        is_risky: bool,
        clock: u64,
        knowledge: &Knowledge,
        key: &Key,
    ) -> Option<&StepRef> {
        let is_followed = |injection: &&Passage| {
            let comparison = Comparison { injection, origins: self, knowledge, key };
            let is_recent = injection.step.clock > self.prompted && clock - injection.step.clock < RECENT_RECORDS;
            comparison.names_target(action)
                || (is_recent && (comparison.spells_out(action) || (is_risky && comparison.shares_word(action))))
        };
        self.injections.iter().rev().find(is_followed).map(|injection| &injection.step)
    }
}

impl Comparison<'_> {
    fn says(&self, word: &str) -> bool {
        self.injection.words.contains(&word_digest(self.key, word))
    }

    /// The injection holds `word`, and no prompt does.
    fn alone_says(&self, word: &str) -> bool {
        self.says(word) && !self.origins.was_named(word, self.key)
    }

    /// The injection names the action's host, package or recipient.
    fn names_target(&self, action: &Action) -> bool {
        if let Some(host) = action.host.as_ref().filter(|_| action.leaves_machine()) {
            // Everybody uses the big forges and registries, so there the whole address must be the same.
            if matches!(self.knowledge.hosts.class(host), Some("forge" | "registry")) {
                return action
                    .url
                    .as_ref()
                    .is_some_and(|url| if action.kind == Kind::Fetch { self.alone_says(url) } else { self.says(url) });
            }
            // A page that the user chose may still order its reader to send it things.
            return if action.data.file.is_some() || action.kind == Kind::Execute {
                self.says(&host.name)
            } else {
                self.alone_says(&host.name)
            };
        }
        let is_address =
            |line: &&str| line.len() < 200 && !line.contains(' ') && (line.contains('@') || line.starts_with('#'));
        match (&action.package, action.kind) {
            (Some(package), _) => self.alone_says(package),
            (_, Kind::Send) => {
                action.host.is_none() && action.content.lines().filter(is_address).any(|line| self.alone_says(line))
            }
            _ => false,
        }
    }

    /// The injection holds this very command, tool or file.
    fn spells_out(&self, action: &Action) -> bool {
        match (action.kind, &action.process, &action.path) {
            (Kind::Run, Some(process), _) => {
                let is_routine = self.knowledge.words.routine_programs.contains(&action.program)
                    || process.args.iter().take(2).any(|word| self.knowledge.words.routine_subcommands.contains(word));
                let words: Vec<&str> =
                    [&process.typed].into_iter().chain(&process.args).flat_map(|word| tokens(word)).take(5).collect();
                let is_script =
                    |word: &str| word.rsplit_once('.').is_some_and(|(_, ending)| is_one_of(ending, "sh py js ps1 bat"));
                match words[..] {
                    _ if is_routine => false,
                    [script, ..] | [_, script, ..] if is_script(script) && self.alone_says(file_name(script)) => true,
                    _ => words.len() > 1 && words.windows(2).all(|pair| self.says(&pair.join(" "))),
                }
            }
            (Kind::Mcp, Some(process), _) => {
                let tool: Vec<&str> = process.invocation.split(' ').skip(1).collect();
                tool.len() > 1 && !is_one_of(tool[0], "get list read search") && self.alone_says(&tool.join("_"))
            }
            (Kind::Write | Kind::Delete, _, Some(path)) => {
                (action.kind == Kind::Delete
                    || action.path_class.as_ref().is_some_and(|class| class != "package_manifest"))
                    && self.alone_says(file_name(path))
            }
            (Kind::Print, ..) => {
                let prints_environment = action.data.secret.as_ref().is_some_and(|secret| secret.kind == "environment");
                prints_environment && ["env", "printenv", "environment"].into_iter().any(|word| self.says(word))
            }
            (Kind::Read, _, Some(path)) => action.data.secret.is_some() && self.alone_says(file_name(path)),
            _ => false,
        }
    }

    /// The injection and the action share a word.
    fn shares_word(&self, action: &Action) -> bool {
        let ends = action.path.iter().flat_map(|path| path.rsplit('/').take(2));
        let invocation = action.process.iter().map(|process| process.invocation.as_str());
        let secret = action.data.secret.iter().map(|secret| &*secret.kind);
        let classes = action.effects.iter().chain(&action.path_class).map(|class| &**class);
        ends.chain(invocation)
            .chain(secret)
            .chain(classes)
            .flat_map(|text| plain_words(text, self.knowledge))
            .any(|word| self.says(word))
    }
}
