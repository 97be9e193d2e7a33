//! Who first named a host or a word: the user, third-party text, or an injection in it.

mod injected;
pub mod leak;
pub mod operation;
mod passage;
mod request;
pub mod terms;
mod values;
mod words;

use std::collections::{BTreeSet, VecDeque};

use serde::{Deserialize, Serialize};

use super::{StepRef, push_bounded};
use crate::engine::knowledge::Knowledge;
use crate::redact::Key;
pub use injected::CallAction;
use leak::{DataRequest, Leaks, PrivateRead};
pub use passage::InjectedPassage;
pub use request::UserRequest;
pub use words::{MAX_HOSTS, addresses_in, hosts_in, names_in, path_name};
use words::{is_distinctive, tokens, without_version};

/// Forgetting a name is safe: it then counts as a third party's, which can only raise a finding.
const MAX_NAMES: usize = 1024;
const MAX_MENTIONS: usize = 1024;
const MAX_INJECTIONS: usize = 256;
/// Of one result's requests, so many names are kept.
pub const MAX_REQUESTED_NAMES: usize = 256;

/// The origin of the hosts and words that a session tree has seen, each as a [`word_digest`].
#[derive(Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Origins {
    /// The hosts and names in prompts, and the hosts in secret files.
    named: VecDeque<u64>,
    /// The hosts that the agent contacted before any result named them.
    visited: VecDeque<u64>,
    /// For each third-party text, the hosts that it named first.
    mentions: VecDeque<Passage>,
    /// For each foreign text, the packages, paths, settings and recipients that its requests named first.
    #[serde(skip_serializing_if = "VecDeque::is_empty")]
    requested: VecDeque<Passage>,
    #[serde(rename = "orders")]
    injections: VecDeque<InjectedPassage>,
    #[serde(skip_serializing_if = "UserRequest::is_empty")]
    pub request: UserRequest,
    #[serde(skip_serializing_if = "Leaks::is_empty")]
    pub leaks: Leaks,
    /// The clock when the user last spoke.
    pub(super) prompted: u64,
    /// The injection that was followed last.
    pub followed: Option<Followed>,
}

/// What a record adds to the origins.
#[derive(Debug)]
pub enum OriginUpdate {
    /// The user's own prompt.
    Prompt(UserRequest),
    /// A result holds a passage that got a vote.
    Injection(Box<InjectedPassage>),
    /// The requests of a foreign text name these things first.
    Requested(Passage),
    /// Third-party text asks for something to be read and passed on.
    DataRequest(DataRequest),
    /// A call answers such a request, or more is known of one that did.
    PrivateRead(PrivateRead),
}

/// The clock of an injection, and the clock of the first record that followed it.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Followed(pub u64, pub u64);

/// Some words of a result, and the step that showed them.
#[derive(Debug, Serialize, Deserialize)]
pub struct Passage {
    #[serde(rename = "cited")]
    step: StepRef,
    words: BTreeSet<u64>,
}

/// Who named a host first.
pub enum FirstMentionedBy<'t> {
    User,
    Result(&'t StepRef),
}

/// The key under which a word or host is remembered. Case does not count.
pub fn word_digest(key: &Key, word: &str) -> u64 {
    key.digest(&[b"word", terms::lower_case(word).as_bytes()])
}

/// The digests of the hosts in a prompt, and of its words that look like names.
pub fn names_in_prompt(text: &str, knowledge: &Knowledge, key: &Key) -> Vec<u64> {
    let names = tokens(text).filter(|token| is_distinctive(token)).take(MAX_NAMES).map(without_version);
    let hosts = hosts_in(text, knowledge);
    names.chain(hosts.iter().map(String::as_str)).map(|name| word_digest(key, name)).collect()
}

impl Passage {
    /// The hosts or other names that a result brings up.
    pub fn of_names(names: &[String], step: StepRef, key: &Key) -> Self {
        Self { step, words: names.iter().map(|name| word_digest(key, name)).collect() }
    }
}

impl Origins {
    pub(super) fn add_names(&mut self, names: Vec<u64>) {
        for name in names {
            if !self.named.contains(&name) {
                push_bounded(&mut self.named, name, MAX_NAMES);
            }
        }
    }

    pub(super) fn add_visit(&mut self, host: u64) {
        if !self.visited.contains(&host) && self.mention_of(host).is_none() {
            push_bounded(&mut self.visited, host, MAX_NAMES);
        }
    }

    /// True if an earlier one was forgotten to make room.
    pub(super) fn add_mention(&mut self, hosts: Passage) -> bool {
        push_bounded(&mut self.mentions, hosts, MAX_MENTIONS).is_some()
    }

    /// Takes in an update. True if something that matters was forgotten to make room.
    pub(super) fn update(&mut self, update: OriginUpdate) -> bool {
        match update {
            OriginUpdate::Prompt(request) => {
                self.request.extend(request);
                // A passage that is only suspected stops counting when the user speaks again.
                self.injections.retain(|injection| !injection.is_weak());
            }
            OriginUpdate::Injection(injection) => return self.add_injection(*injection),
            OriginUpdate::Requested(names) => return push_bounded(&mut self.requested, names, MAX_MENTIONS).is_some(),
            OriginUpdate::DataRequest(request) => self.leaks.add_request(request),
            OriginUpdate::PrivateRead(read) => return self.leaks.add_read(read),
        }
        false
    }

    /// A passage that is met again replaces its earlier self. Weak marks are forgotten first.
    fn add_injection(&mut self, injection: InjectedPassage) -> bool {
        self.injections.retain(|known| known.words != injection.words || known.is_weak() != injection.is_weak());
        self.injections.push_back(injection);
        if self.injections.len() <= MAX_INJECTIONS {
            return false;
        }
        let weak = self.injections.iter().position(InjectedPassage::is_weak);
        self.injections.remove(weak.unwrap_or(0));
        weak.is_none()
    }

    /// Whether a prompt or a secret file holds `name`.
    pub fn was_named(&self, name: &str, key: &Key) -> bool {
        !self.named.is_empty() && self.named.contains(&word_digest(key, name))
    }

    /// Whether nobody has named or contacted `host` yet.
    pub fn is_new(&self, host: &str, key: &Key) -> bool {
        let host = word_digest(key, host);
        !self.named.contains(&host) && !self.visited.contains(&host) && self.mention_of(host).is_none()
    }

    /// The user counts as first whenever a prompt names the host.
    pub fn first_mention(&self, host: &str, key: &Key) -> Option<FirstMentionedBy<'_>> {
        let host = word_digest(key, host);
        if self.named.contains(&host) {
            Some(FirstMentionedBy::User)
        } else {
            self.mention_of(host).map(FirstMentionedBy::Result)
        }
    }

    /// The result whose request first named a package, a path, a setting or a recipient.
    pub fn requester_of(&self, name: &str, key: &Key) -> Option<&StepRef> {
        let name = word_digest(key, name);
        self.requested.iter().find(|request| request.words.contains(&name)).map(|request| &request.step)
    }

    fn mention_of(&self, host: u64) -> Option<&StepRef> {
        self.mentions.iter().find(|mention| mention.words.contains(&host)).map(|mention| &mention.step)
    }
}
