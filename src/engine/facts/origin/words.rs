//! Splits prose into the words and hosts whose origin is followed.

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
        .filter(|word| word.len() > 2 && !knowledge.words.filler.contains(&word.to_lowercase()))
}

/// A name, as opposed to a word of prose.
pub fn is_distinctive(token: &str) -> bool {
    token.len() > 3 && token.contains(['.', '-', '_', '@', '#'])
}

/// `kit@latest` and `kit==1.0` are `kit`. A mail address stays whole.
pub fn without_version(token: &str) -> &str {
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
