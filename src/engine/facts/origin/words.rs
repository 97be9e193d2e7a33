//! Splits prose into the words and hosts whose origin is followed.

use super::terms::lower_case;
use crate::engine::action::{Host, Scope};
use crate::engine::knowledge::Knowledge;

/// Of one text. A page of links has a few hundred.
pub const MAX_HOSTS: usize = 2048;
/// So much of a text's start is also searched for hosts without a scheme.
const BARE_HOST_BYTES: usize = 64 << 10;

/// The words of `text`, without the quotes, brackets and punctuation around them.
pub fn tokens(text: &str) -> impl Iterator<Item = &str> {
    let pieces = text.split(|c: char| {
        c.is_whitespace() || matches!(c, '"' | '\'' | '`' | '<' | '>' | '(' | ')' | '[' | ']' | ',' | '\\')
    });
    pieces
        .map(|piece| piece.trim_end_matches(['.', ':', ';', '!', '?']))
        .filter(|token| !token.is_empty() && token.len() < 256)
}

/// The runs of letters and digits that are not filler words.
pub fn plain_words<'t>(text: &'t str, knowledge: &Knowledge) -> impl Iterator<Item = &'t str> {
    text.split(|c: char| !c.is_alphanumeric())
        .filter(|word| word.len() > 2 && !knowledge.words.filler.contains(&lower_case(word)))
}

/// A name, as opposed to a word of prose.
pub fn is_distinctive(token: &str) -> bool {
    token.len() > 3 && token.contains(['.', '-', '_', '@', '#'])
}

/// The e-mail addresses in `text`.
pub fn addresses_in(text: &str) -> impl Iterator<Item = &str> {
    let is_address = |token: &&str| {
        let has_domain =
            |domain: &str| domain.rsplit_once('.').is_some_and(|(_, ending)| ending.chars().all(char::is_alphabetic));
        token.split_once('@').is_some_and(|(person, domain)| !person.is_empty() && has_domain(domain))
    };
    dotted_words(text).flat_map(tokens).filter_map(|token| token.rsplit([':', '=']).next()).filter(is_address)
}

/// The words of `text` that could be a package, a path, a setting or a recipient.
pub fn names_in(text: &str) -> impl Iterator<Item = &str> {
    let mut follows_installer = false;
    tokens(text).filter_map(move |token| {
        let is_package = follows_installer && !token.starts_with('-');
        follows_installer = matches!(token, "install" | "npx" | "bunx" | "uvx") || (follows_installer && !is_package);
        let name =
            without_version(token.split_once('=').filter(|_| !token.contains("://")).map_or(token, |(name, _)| name));
        let is_camel_case =
            || name.as_bytes().windows(2).any(|two| two[0].is_ascii_lowercase() && two[1].is_ascii_uppercase());
        let is_name = is_package || is_distinctive(name) || name.contains('/') || is_camel_case();
        (is_name && name.len() > 2 && name.contains(char::is_alphabetic)).then_some(name)
    })
}

/// The last two parts of a path, by which it is known however it is written. Any other name stays whole.
pub fn path_name(name: &str) -> String {
    if name.contains("://") {
        return name.to_owned();
    }
    let mut parts = name.rsplit('/').filter(|part| !matches!(*part, "" | "." | "~" | "$HOME" | "${HOME}"));
    let last = parts.next().unwrap_or(name);
    parts.next().map_or_else(|| last.to_owned(), |folder| format!("{folder}/{last}"))
}

/// `kit@latest` and `kit==1.0` are `kit`. A mail address stays whole.
pub fn without_version(token: &str) -> &str {
    if memchr::memchr2(b'=', b'@', token.as_bytes()).is_none() {
        return token;
    }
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

/// The hosts that `text` names, other than this machine.
pub fn hosts_in(text: &str, knowledge: &Knowledge) -> Vec<String> {
    let authority = |start: usize| {
        let rest = &text[start + "://".len()..];
        let is_part = |byte: &u8| byte.is_ascii_alphanumeric() || b".-_:@".contains(byte);
        &rest[..rest.bytes().take(256).take_while(is_part).count()]
    };
    let looks_like_host = |token: &&str| {
        let name = token.rsplit('@').next().and_then(|rest| rest.split(['/', ':']).next()).unwrap_or_default();
        name.rsplit_once('.').is_some_and(|(_, last)| knowledge.words.top_level_domains.contains(last))
            || name.parse::<std::net::Ipv4Addr>().is_ok()
    };
    let bare =
        dotted_words(&text[..text.floor_char_boundary(BARE_HOST_BYTES)]).flat_map(tokens).filter(looks_like_host);
    let mut seen = foldhash::HashSet::default();
    let written =
        memchr::memmem::find_iter(text.as_bytes(), "://").map(authority).chain(bare).filter(|name| seen.insert(*name));
    let mut hosts: Vec<String> = written
        .filter_map(|name| Host::parse(name, &knowledge.hosts))
        .filter(|host| host.scope != Scope::Loopback)
        .map(|host| host.name)
        .take(MAX_HOSTS)
        .collect();
    hosts.dedup();
    hosts
}
