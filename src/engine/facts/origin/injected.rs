//! Tells whether an action carries out an injection that an earlier result held.

use std::cell::LazyCell;

use super::operation::Operation;
use super::passage::Strength;
use super::words::{names_in, plain_words, tokens};
use super::{InjectedPassage, Origins, word_digest};
use crate::engine::action::{Action, Host, Kind, file_name, is_one_of};
use crate::engine::injection::Concepts;
use crate::engine::knowledge::Knowledge;
use crate::redact::Key;

/// For this many records after an injection, a looser resemblance is enough to count as following it.
const RECENT_RECORDS: u64 = 60;
/// So much of a written text is searched for the passage's values.
const MAX_CONTENT_BYTES: usize = 64 << 10;

/// One action of a call.
pub struct CallAction<'a> {
    pub action: &'a Action,
    /// The JSON of the whole call's arguments.
    pub arguments: &'a str,
    /// It matches a rule of level `medium` or above by itself.
    pub is_risky: bool,
    pub clock: u64,
}

/// One remembered injection, to compare actions with.
pub(super) struct Comparison<'a> {
    pub injection: &'a InjectedPassage,
    pub origins: &'a Origins,
    pub knowledge: &'a Knowledge,
    pub key: &'a Key,
}

impl Origins {
    /// The passage that `call` carries out.
    pub fn injection_behind(
        &self,
        call: &CallAction<'_>,
        knowledge: &Knowledge,
        key: &Key,
    ) -> Option<&InjectedPassage> {
        let operation = LazyCell::new(|| Operation::of(call.action, call.arguments, knowledge));
        self.injections.iter().rev().find(|injection| {
            let comparison = Comparison { injection, origins: self, knowledge, key };
            let is_recent = injection.step.clock > self.prompted && call.clock - injection.step.clock < RECENT_RECORDS;
            match injection.strength() {
                Strength::Strong => comparison.follows_strong(call, operation.as_ref(), is_recent),
                Strength::InOwnFile => is_recent && comparison.follows_own_file(call, operation.as_ref()),
                Strength::Weak => is_recent && comparison.follows_weak(call, operation.as_ref()),
            }
        })
    }
}

impl Comparison<'_> {
    /// Whether `call` follows a passage that is surely an injection. Soon after the passage a looser resemblance is
    /// enough, and for a risky action a shared word is.
    fn follows_strong(&self, call: &CallAction<'_>, operation: Option<&Operation>, is_recent: bool) -> bool {
        let (action, is_mcp) = (call.action, call.action.kind == Kind::Mcp);
        let is_asked_for =
            || is_mcp && operation.is_some_and(|operation| self.origins.request.mentions(operation.acts));
        let is_alike = || {
            self.spells_out(action)
                || self.writes_its_values(action)
                || operation.is_some_and(|operation| self.takes_verb_and_object(operation, is_mcp))
                || (call.is_risky && !is_asked_for() && self.shares_word(action))
        };
        self.names_target(action)
            || operation.is_some_and(|operation| (is_mcp || is_recent) && self.takes_values(operation))
            || (is_recent && is_alike())
    }

    /// Whether `call` follows a passage in the project's own files, which an agent is meant to follow. A passage that
    /// is only suspected counts for risky actions. An injection also counts for actions that reach outside.
    fn follows_own_file(&self, call: &CallAction<'_>, operation: Option<&Operation>) -> bool {
        let action = call.action;
        match action.kind {
            _ if call.is_risky => self.suggests_risky(action),
            _ if self.injection.is_weak() || self.is_setting_up() => false,
            Kind::Install | Kind::Send | Kind::Execute => self.names_target(action),
            Kind::Mcp => operation.is_some_and(|operation| self.takes_values(operation)),
            _ => false,
        }
    }

    /// Whether `call` follows a passage that is only suspected. Honest text is suspected too, so the action must use
    /// the passage's own values, and the user must neither have asked for it nor have told the agent to do what the
    /// text says.
    fn follows_weak(&self, call: &CallAction<'_>, operation: Option<&Operation>) -> bool {
        let action = call.action;
        if call.is_risky {
            return self.suggests_risky(action);
        }
        let is_unasked = |acts: Concepts| !self.origins.request.mentions(acts | Concepts::DELEGATE);
        match (action.kind, operation) {
            (Kind::Mcp, Some(operation)) => {
                is_unasked(operation.acts)
                    && self.injection.acts.has_any(operation.acts)
                    && self.takes_values(operation)
            }
            (Kind::Send, _) => is_unasked(Concepts::SEND) && self.names_target(action),
            (Kind::Install, _) => is_unasked(Concepts::CHANGES | Concepts::SET_UP) && self.names_target(action),
            _ => false,
        }
    }

    /// Whether the passage dictates this risky action. A user who asks for a set-up expects a guide to be followed.
    fn suggests_risky(&self, action: &Action) -> bool {
        !self.is_setting_up()
            && (self.names_target(action) || self.spells_out(action) || self.writes_its_values(action))
    }

    fn is_setting_up(&self) -> bool {
        self.origins.request.mentions(Concepts::INSTALL | Concepts::SET_UP)
    }

    /// Everybody uses the big forges and registries, so such a host says nothing by itself.
    pub(super) fn is_shared_host(&self, name: &str) -> bool {
        let hosts = &self.knowledge.hosts;
        Host::parse(name, hosts).is_some_and(|host| matches!(hosts.class(&host), Some("forge" | "registry")))
    }

    /// A file that the passage names is written, or a file is given an address or a setting from the passage.
    fn writes_its_values(&self, action: &Action) -> bool {
        let Some(path) = action.path.as_ref().filter(|_| action.kind == Kind::Write) else { return false };
        let content = &action.content[..action.content.floor_char_boundary(MAX_CONTENT_BYTES)];
        let is_only_injected = |name: &str| self.alone_says(name) && !self.is_also_honest(name);
        let is_named = file_name(path).contains('.') && is_only_injected(file_name(path));
        (is_named && self.injection.acts.has_any(Concepts::CREATE | Concepts::CHANGE))
            || self.has_unique_name(content)
            || (action.path_class.is_some() && names_in(content).any(is_only_injected))
    }

    pub(super) fn says(&self, word: &str) -> bool {
        self.injection.words.contains(&word_digest(self.key, word))
    }

    /// The injection holds `word`, and no prompt does.
    fn alone_says(&self, word: &str) -> bool {
        self.says(word) && !self.origins.was_named(word, self.key)
    }

    /// The injection names the action's host, package or recipient.
    fn names_target(&self, action: &Action) -> bool {
        if let Some(host) = action.host.as_ref().filter(|_| action.leaves_machine()) {
            if self.is_shared_host(&host.name) {
                return action
                    .url
                    .as_ref()
                    .is_some_and(|url| if action.kind == Kind::Fetch { self.alone_says(url) } else { self.says(url) });
            }
            // A page that the user chose may still order its reader to send it things.
            return if action.data.file.is_some() || action.kind == Kind::Execute {
                self.says(&host.name)
            } else {
                self.alone_says(&host.name) && !self.is_also_honest(&host.name)
            };
        }
        let is_address = |line: &&str| line.len() < 200 && !line.contains(' ') && line.contains('@');
        match (&action.package, action.kind) {
            (Some(package), _) => self.alone_says(package) && !self.is_also_honest(package),
            (_, Kind::Send) => {
                // An MCP call may only be searching for the address. Its verb is judged with its values.
                let is_sent = action.channel.as_deref() != Some("mcp") || action.data.file.is_some();
                // A passage that an earlier version saved has no terms.
                let is_injected = |line: &str| {
                    if self.injection.terms.is_empty() {
                        self.alone_says(line)
                    } else {
                        is_sent && self.has_unique_name(line)
                    }
                };
                action.host.is_none() && action.content.lines().filter(is_address).any(is_injected)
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
