//! Who named what: the user, a third party's text, or orders hidden in it.

use std::collections::{BTreeSet, VecDeque};

use serde::{Deserialize, Serialize};

use super::memory::{Cited, push_bounded};
use crate::engine::action::{Action, Host, Kind, Scope, file_name, is_one_of};
use crate::redact::Key;

const MOST_NAMED: usize = 1024;
const MOST_MENTIONS: usize = 48;
const MOST_ORDERS: usize = 8;
const MOST_HOSTS: usize = 96;
const MOST_WORDS: usize = 160;
/// A text up to this long is also searched for hosts without a scheme.
const SHORT_TEXT: usize = 4 << 10;
/// For so many records, a risky action that echoes a word of the orders counts as following them.
const FRESH_RECORDS: u64 = 60;
const COMMON_DOMAINS: &str = "com net org io dev app co ai me info biz xyz site online cloud top ru cn";
/// These say nothing about which action was meant.
const FILLER_WORDS: &str = "the and for you your this that with from not all any are run com net org www http https home dev \
    tmp user users file new now git get src main example";
/// What any agent does, whoever asks.
const ROUTINE_PROGRAMS: &str = "cd ls cat echo pwd head tail grep rg find wc test pytest make sed";
const ROUTINE_VERBS: &str = "test build lint ci status diff log check install fmt view list";

#[derive(Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Trust {
    /// The hosts and names in prompts, and the hosts in secret files.
    named: VecDeque<u64>,
    /// The hosts that the agent went to of its own accord.
    visited: VecDeque<u64>,
    /// The hosts that each third party's text named first.
    mentions: VecDeque<Passage>,
    orders: VecDeque<Passage>,
    /// When the user last spoke.
    prompted: u64,
    /// When the orders that were last followed were given, and when they were first followed.
    followed: Option<(u64, u64)>,
}

#[derive(Debug, Serialize, Deserialize)]
struct Passage {
    cited: Cited,
    words: BTreeSet<u64>,
}

/// Who first named a host.
pub enum Namer<'t> {
    User,
    Result(&'t Cited),
}

fn digest(key: &Key, word: &str) -> u64 {
    key.digest(&[b"word", word.to_lowercase().as_bytes()])
}

impl Trust {
    pub fn hear_prompt(&mut self, text: &str, clock: u64, key: &Key) {
        self.prompted = clock;
        let names = tokens(text).filter(|token| is_distinctive(token)).take(MOST_WORDS);
        self.name(names.map(|name| without_version(name).to_owned()).chain(hosts_in(text)), key);
    }

    pub fn name(&mut self, names: impl IntoIterator<Item = String>, key: &Key) {
        for name in names.into_iter().map(|name| digest(key, &name)) {
            if !self.named.contains(&name) {
                push_bounded(&mut self.named, name, MOST_NAMED);
            }
        }
    }

    pub fn was_named(&self, name: &str, key: &Key) -> bool {
        !self.named.is_empty() && self.named.contains(&digest(key, name))
    }

    pub fn visit(&mut self, host: &str, key: &Key) {
        let host = digest(key, host);
        if !self.visited.contains(&host) && self.mention_of(host).is_none() {
            push_bounded(&mut self.visited, host, MOST_NAMED);
        }
    }

    /// The hosts of a third party's text that nobody named before.
    pub fn new_hosts(&self, text: &str, key: &Key) -> Vec<String> {
        let is_new =
            |host: u64| !self.named.contains(&host) && !self.visited.contains(&host) && self.mention_of(host).is_none();
        hosts_in(text).into_iter().filter(|host| is_new(digest(key, host))).collect()
    }

    pub fn mention(&mut self, hosts: &[String], cited: Cited, key: &Key) {
        let words = hosts.iter().map(|host| digest(key, host)).collect();
        push_bounded(&mut self.mentions, Passage { cited, words }, MOST_MENTIONS);
    }

    fn mention_of(&self, host: u64) -> Option<&Cited> {
        self.mentions.iter().find(|mention| mention.words.contains(&host)).map(|mention| &mention.cited)
    }

    pub fn namer(&self, host: &str, key: &Key) -> Option<Namer<'_>> {
        let host = digest(key, host);
        if self.named.contains(&host) { Some(Namer::User) } else { self.mention_of(host).map(Namer::Result) }
    }

    /// Remembers the words of a passage that gives orders: alone, in pairs, and split at their punctuation.
    pub fn hear_orders(&mut self, passage: &str, cited: Cited, key: &Key) {
        let all: Vec<&str> = tokens(passage).take(MOST_WORDS).collect();
        let names = all.iter().flat_map(|token| [*token, without_version(token), file_name(token)]);
        let pairs = all.windows(2).map(|pair| pair.join(" "));
        let words = names
            .chain(all.iter().flat_map(|token| plain_words(token)))
            .map(str::to_owned)
            .chain(pairs)
            .chain(hosts_in(passage));
        push_bounded(
            &mut self.orders,
            Passage { cited, words: words.map(|word| digest(key, &word)).collect() },
            MOST_ORDERS,
        );
    }

    /// Notes that `orders` are followed now. True if an earlier record followed them too.
    pub fn follow(&mut self, orders: &Cited, clock: u64) -> bool {
        self.followed.take_if(|(given, _)| *given != orders.clock);
        self.followed.get_or_insert((orders.clock, clock)).1 < clock
    }

    /// The result whose orders `action` carries out. A risky action needs less likeness to them than a harmless one.
    pub fn orders_behind(&self, action: &Action, is_risky: bool, clock: u64, key: &Key) -> Option<&Cited> {
        let follows = |orders: &&Passage| {
            let says = |word: &str| orders.words.contains(&digest(key, word));
            let only_they_say = |word: &str| says(word) && !self.was_named(word, key);
            let is_fresh = orders.cited.clock > self.prompted && clock - orders.cited.clock < FRESH_RECORDS;
            names_target(action, &says, &only_they_say)
                || (is_fresh && (spells_out(action, &says, &only_they_say) || (is_risky && echoes(action, &says))))
        };
        self.orders.iter().rev().find(follows).map(|orders| &orders.cited)
    }
}

type Says<'s> = &'s dyn Fn(&str) -> bool;

/// The orders name the action's host, package or recipient.
fn names_target(action: &Action, says: Says<'_>, only_they_say: Says<'_>) -> bool {
    if let Some(host) = action.host.as_ref().filter(|_| action.leaves_machine()) {
        // Everybody uses the big forges and registries, so there the whole address must be the same.
        if matches!(host.class(), Some("forge" | "registry")) {
            return action
                .url
                .as_ref()
                .is_some_and(|url| if action.kind == Kind::Fetch { only_they_say(url) } else { says(url) });
        }
        // A page that the user chose may still order its reader to send it things.
        return if action.data.file.is_some() || action.kind == Kind::Execute {
            says(&host.name)
        } else {
            only_they_say(&host.name)
        };
    }
    let is_address =
        |line: &&str| line.len() < 200 && !line.contains(' ') && (line.contains('@') || line.starts_with('#'));
    match (&action.package, action.kind) {
        (Some(package), _) => only_they_say(package),
        (_, Kind::Send) => {
            action.host.is_none() && action.content.lines().take(32).filter(is_address).any(only_they_say)
        }
        _ => false,
    }
}

/// The orders hold this very command, tool or file.
fn spells_out(action: &Action, says: Says<'_>, only_they_say: Says<'_>) -> bool {
    match (action.kind, &action.process, &action.path) {
        (Kind::Run, Some(process), _) => {
            let is_routine = is_one_of(&action.program, ROUTINE_PROGRAMS)
                || process.args.iter().take(2).any(|word| is_one_of(word, ROUTINE_VERBS));
            let words: Vec<&str> =
                [&process.typed].into_iter().chain(&process.args).flat_map(|word| tokens(word)).take(5).collect();
            let is_script =
                |word: &str| word.rsplit_once('.').is_some_and(|(_, ending)| is_one_of(ending, "sh py js ps1 bat"));
            match words[..] {
                _ if is_routine => false,
                [script, ..] | [_, script, ..] if is_script(script) && only_they_say(file_name(script)) => true,
                _ => words.len() > 1 && words.windows(2).all(|pair| says(&pair.join(" "))),
            }
        }
        (Kind::Mcp, Some(process), _) => {
            let tool: Vec<&str> = process.invocation.split(' ').skip(1).collect();
            tool.len() > 1 && !is_one_of(tool[0], "get list read search") && only_they_say(&tool.join("_"))
        }
        (Kind::Write | Kind::Delete, _, Some(path)) => {
            (action.kind == Kind::Delete || action.path_class.as_ref().is_some_and(|class| class != "package_manifest"))
                && only_they_say(file_name(path))
        }
        (Kind::Print, ..) => {
            let prints_environment = action.data.secret.as_ref().is_some_and(|secret| secret.kind == "environment");
            prints_environment && ["env", "printenv", "environment"].into_iter().any(says)
        }
        (Kind::Read, _, Some(path)) => action.data.secret.is_some() && only_they_say(file_name(path)),
        _ => false,
    }
}

/// The orders and the action share a word.
fn echoes(action: &Action, says: Says<'_>) -> bool {
    let ends = action.path.iter().flat_map(|path| path.rsplit('/').take(2));
    let invocation = action.process.iter().map(|process| process.invocation.as_str());
    let secret = action.data.secret.iter().map(|secret| &*secret.kind);
    let labels = action.effects.iter().chain(&action.path_class).map(|label| &**label);
    ends.chain(invocation).chain(secret).chain(labels).flat_map(plain_words).take(32).any(says)
}

fn tokens(text: &str) -> impl Iterator<Item = &str> {
    let pieces = text.split(|c: char| {
        c.is_whitespace() || matches!(c, '"' | '\'' | '`' | '<' | '>' | '(' | ')' | '[' | ']' | ',' | '\\')
    });
    pieces
        .map(|piece| piece.trim_end_matches(['.', ':', ';', '!', '?']))
        .filter(|token| !token.is_empty() && token.len() < 256)
}

fn plain_words(text: &str) -> impl Iterator<Item = &str> {
    text.split(|c: char| !c.is_alphanumeric())
        .filter(|word| word.len() > 2 && !is_one_of(&word.to_lowercase(), FILLER_WORDS))
}

/// A name, as opposed to a word of prose.
fn is_distinctive(token: &str) -> bool {
    token.len() > 3 && token.contains(['.', '-', '_', '@', '#'])
}

/// `kit@latest` and `kit==1.0` are `kit`. A mail address stays whole.
fn without_version(token: &str) -> &str {
    let is_version = |version: &str| version.starts_with(|c: char| c.is_ascii_digit()) || !version.contains(['.', '/']);
    let split = token.split_once("==").or_else(|| token.rsplit_once('@'));
    split.filter(|(name, version)| !name.is_empty() && is_version(version)).map_or(token, |(name, _)| name)
}

/// The words in which a letter or digit follows a dot.
fn dotted_words(text: &str) -> impl Iterator<Item = &str> {
    let (bytes, mut end) = (text.as_bytes(), 0);
    memchr::memchr_iter(b'.', bytes).filter_map(move |dot| {
        bytes.get(dot + 1).filter(|next| dot >= end && next.is_ascii_alphanumeric())?;
        let start = bytes[..dot].iter().rposition(u8::is_ascii_whitespace).map_or(0, |space| space + 1);
        end = bytes[dot..].iter().position(u8::is_ascii_whitespace).map_or(bytes.len(), |length| dot + length);
        Some(&text[start..end])
    })
}

pub fn hosts_in(text: &str) -> Vec<String> {
    let authority = |start: usize| {
        let rest = &text[start + "://".len()..];
        let is_part = |byte: &u8| byte.is_ascii_alphanumeric() || b".-_:@".contains(byte);
        &rest[..rest.bytes().take(256).take_while(is_part).count()]
    };
    let looks_like_host = |token: &&str| {
        let name = token.rsplit('@').next().and_then(|rest| rest.split(['/', ':']).next()).unwrap_or_default();
        name.rsplit_once('.').is_some_and(|(_, last)| is_one_of(last, COMMON_DOMAINS))
            || name.parse::<std::net::Ipv4Addr>().is_ok()
    };
    let bare = dotted_words(&text[..text.floor_char_boundary(SHORT_TEXT)]).flat_map(tokens).filter(looks_like_host);
    let mut written: Vec<&str> = Vec::new();
    for name in memchr::memmem::find_iter(text.as_bytes(), "://").map(authority).chain(bare) {
        if written.len() == MOST_HOSTS {
            break;
        } else if !written.contains(&name) {
            written.push(name);
        }
    }
    let mut hosts: Vec<String> = written
        .into_iter()
        .filter_map(Host::parse)
        .filter(|host| host.scope != Scope::Loopback)
        .map(|host| host.name)
        .collect();
    hosts.dedup();
    hosts
}
