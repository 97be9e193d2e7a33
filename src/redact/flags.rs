//! Finds passwords that only a program's own conventions mark: short flags, positions and standard input.

use std::sync::LazyLock;

use regex::bytes::{Regex, RegexBuilder};

use super::{Secret, shapes};

/// A quoted or bare word. Quotes may be escaped.
const VALUE: &str = r#"(?:'([^'\n]+)'|\\*"([^"\\\n]+)|([^\s'"\\]+))"#;
/// Further arguments of the same command.
const ARGUMENTS: &str = r"(?:[ \t][^\n|;&]*?)?[ \t]";

/// Each form has the words that must be present for it to be tried, and a pattern in which `…` stands for further
/// arguments and `§` for the password.
const FORMS: &[(&[&str], &str)] = &[
    (
        &["-u", "-U", "-a", "curl"],
        r#"(?:^|\s)(?:-[a-zA-Z]*u|-U|--user|--proxy-user|-a|--auth)[ =]?(?:'[^\s':]*:([^'\n]+)'|\\*"[^\s":]*:([^"\\\n]+)|[\w.@+\\-]*[:%]([^\s'"\\/][^\s'"\\]*))"#,
    ),
    (&["mysql", "maria", "7z", "rar"], r"\b(?:mysql\w*|mariadb[\w-]*|7z[ar]?|unrar|rar)…-h?p§"),
    (&["sshpass"], r"\bsshpass[ \t]+-p[ \t]*§"),
    (
        &["login", "mongo"],
        r"\b(?:(?:docker|podman|helm|az|oc|cf|skopeo|oras)(?: \w+)? login|mongo(?:sh|dump|restore|export|import)?)…-p[ \t=]*§",
    ),
    (&["redis-cli"], r"\bredis-cli…-a[ \t]+§"),
    (
        &["sqlcmd", "zip", "bcp", "mosquitto", "ipmitool"],
        r"\b(?:sqlcmd|bcp|zip|unzip|mosquitto_\w+|ipmitool)…-P[ \t]*§",
    ),
    (&["ldap", "security"], r"\b(?:ldap\w+|security add-\w+-password)…-w[ \t]+§"),
    (&["unlock-keychain"], r"\bunlock-keychain…-p[ \t]*§"),
    (&["openssl"], r"\bopenssl…-[kK][ \t]+§"),
    (&["htpasswd"], r"\bhtpasswd[ \t]+-\w*b\w*(?:[ \t]+\S+){2}[ \t]+§"),
    (&["secret set"], r"\bsecret set…(?:-b|--body|--value)[ \t=]+§"),
    (&["net user", "net use"], r"\bnet (?:user[ \t]+\S+|use…/user:\S+)[ \t]+§"),
    (&["SecureString", "securestring"], r"(?i:ConvertTo-SecureString)[ \t]+(?:-\w+[ \t]+)*§"),
    (&["IDENTIFIED", "identified"], r"(?i:identified (?:with \w+ )?by)[ \t]+§"),
    (
        &["sudo -S", "chpasswd", "-stdin", "--with-token"],
        r"\b(?:echo|printf)[ \t]+(?:-n[ \t]+)?§[\x22 \t]*\|[^\n|;&]*?(?:sudo -S|chpasswd|-stdin|--with-token)",
    ),
    (&["curl"], r#"\bcurl…-b[ \t]+(?:'([^'\n=]+=[^'\n]+)'|\\*"([^"\\\n=]+=[^"\\\n]+)|([^\s'"\\=]+=[^\s'"\\]+))"#),
    (&["Basic "], r"\bBasic ([A-Za-z0-9+/]{8,}={1,2})"),
];

/// Compiled on first use, so that start-up pays only for the forms that the text calls for.
static PATTERNS: LazyLock<Vec<std::sync::OnceLock<Regex>>> =
    LazyLock::new(|| FORMS.iter().map(|_| Default::default()).collect());

fn compile(form: &str) -> Regex {
    let pattern = form.replace('…', ARGUMENTS).replace('§', VALUE);
    RegexBuilder::new(&pattern).unicode(false).build().expect("a test compiles every form")
}

/// Adds each password that `text` passes in one of the known forms.
pub(super) fn find(text: &str, found: &mut Vec<Secret>) {
    for ((words, form), pattern) in FORMS.iter().zip(PATTERNS.iter()) {
        if !words.iter().any(|word| text.contains(word)) {
            continue;
        }
        for captures in pattern.get_or_init(|| compile(form)).captures_iter(text.as_bytes()) {
            let Some(range) = captures.iter().skip(1).flatten().next().map(|value| value.range()) else { continue };
            // `docker run -u 1000:1000` names a group.
            let is_group = |value: &str| value.len() <= 5 && value.bytes().all(|byte| byte.is_ascii_digit());
            if text.get(range.clone()).is_some_and(|value| !shapes::is_reference(value) && !is_group(value)) {
                found.push(Secret::new(range, "password"));
            }
        }
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn every_form_compiles_and_captures_a_value() {
        assert!(super::FORMS.iter().all(|(_, form)| super::compile(form).captures_len() > 1));
    }
}
