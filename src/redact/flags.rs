//! Finds passwords that only a program's own conventions mark: short flags, positions and standard input.

use std::sync::LazyLock;

use regex::bytes::{Regex, RegexBuilder};

use super::{Secret, nearby, shapes};
use crate::util::multi_literal::{MIN_LITERAL_BYTES, MultiLiteral};

/// A quoted or bare word. Quotes may be escaped.
const VALUE: &str = r#"(?:'([^'\n]+)'|\\*"([^"\\\n]+)|([^\s'"\\]+))"#;
/// Further arguments of the same command, also on continued lines.
const ARGUMENTS: &str = r"(?:[ \t](?:[^\n|;&]|\\\r?\n)*?)?(?:[ \t]|\\\r?\n)";

/// Each form has the words that must be present for it to be tried, and a pattern in which `…` stands for further
/// arguments and `§` for the password.
const FORMS: &[(&[&str], &str)] = &[
    (
        &["-u", "-U", "-a", "curl"],
        r#"(?:^|\s)(?:-[a-zA-Z]*u|-U|--user|--proxy-user|-a|--auth)[ =]?(?:'[^\s':]*:([^'\n]+)'|\\*"[^\s":]*:([^"\\\n]+)|["']?[\w.@+-]+["']?:\\*["']([^'"\\\s]+)|'?[\w.@+\\-]*[:%]([^\s'"\\/][^\s'"\\]*))"#,
    ),
    (&["mysql", "maria", "7z ", "7z\t", "7za", "7zr", "rar"], r"\b(?:mysql\w*|mariadb[\w-]*|7z[ar]?|unrar|rar)…-h?p§"),
    (&["sshpass"], r"\bsshpass(?:[ \t]+-v|[ \t]+-P[ \t]*\S+)*[ \t]+-p[ \t]*§"),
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
    (
        &["SecureString", "securestring"],
        r#"(?i:ConvertTo-SecureString)[ \t]+(?:-\w+[ \t]+)*(?:'([^'\n]+)'|\\*"([^"\\\n]+)|([^\s'"\\|;)-][^\s'"\\]*))"#,
    ),
    (&["SecureString", "securestring"], r"(?i:echo|write-output)[ \t]+§[ \t]*\|[ \t]*(?i:ConvertTo-SecureString)"),
    (
        &["SecureString", "securestring"],
        r#"(?:'([^'\n]+)'|\\*"([^"\\\n]+)\\*")[ \t]*\|[ \t]*(?i:ConvertTo-SecureString)"#,
    ),
    (&["IDENTIFIED", "identified"], r"(?i:identified (?:with \w+ )?by)[ \t]+§"),
    (
        &["sudo -", "passwd", "-stdin", "--with-token", "secret ", "passphrase-fd", "kinit", "cryptsetup", "su "],
        concat!(
            r#"\b(?:echo|printf)[ \t]+(?:-[ne]+[ \t]+|["']?%s(?:\\+n)?["']?[ \t]+)?§[\x22 \t]*\|[^\n|;&]*?"#,
            r"(?:sudo -\w*S|\s(?:ch|smb)?passwd\b|chpasswd|-stdin|--with-token|secret (?:set|put|create)|passphrase-fd|kinit|cryptsetup|\ssu\s)"
        ),
    ),
    (
        &["cqlsh", "cypher-shell", "twine", "useradd", "usermod", "sexec", "sExec", "winrs", "influx"],
        r"\b(?:cqlsh|cypher-shell|twine|useradd|usermod|(?i:psexec)\w*|winrs|influx)…-p[ \t:]+§",
    ),
    (&["ssh-keygen"], r"\bssh-keygen…-P[ \t]+§"),
    (&["ssh-keygen"], r"\bssh-keygen…-N[ \t]+§"),
    (&["freerdp", "schtasks"], r"\b(?:\w*freerdp\d?…/p:|schtasks…/[rR]?[pP][ \t]+)§"),
    (&["lftp"], r"\blftp…-u[ \t]+[\w.@-]+,§"),
    (&["snmp"], r"\bsnmp\w+…-[cAX][ \t]+§"),
    (&["rabbitmqctl"], r"\brabbitmqctl…(?:add_user|change_password|authenticate_user)[ \t]+\S+[ \t]+§"),
    (&["alias set"], r"\bmc alias set(?:[ \t]+\S+){3}[ \t]+§"),
    (&["put-parameter"], r"\bput-parameter…--value[ \t=]+§"),
    (&["create secret"], r#"--from-literal[ =]["']?[\w.-]+=§"#),
    (
        &["sqlplus", "expdp", "impdp", "sqlldr", "thin:"],
        r#"\b(?:(?:sqlplus|expdp|impdp|sqlldr)…["']?|thin:)\w+/([^\s@'"]+)"#,
    ),
    (&["@tcp(", "@unix("], r#"\w:([^\s:'"]+)@(?:tcp|unix)\("#),
    (&["mnemonic", "MNEMONIC", "seed", "SEED"], r"(?i:mnemonic|seed.?phrase)\W{1,8}((?:[a-z]{3,8} ){11,23}[a-z]{3,8})"),
    (
        &["auth", "Auth", "login(", "Credential("],
        r#"(?:[aA]uth ?= ?|[aA]uth|login|Credential)\(\\*["'][^"'\s]+["'], ?(?:'([^'\n]+)'|\\*"([^"\\\n]+))"#,
    ),
    (&["<<<"], r"(?:\bsudo -\w*S|\b(?:ch)?passwd|-stdin|--with-token)…<<<[ \t]*§"),
    (&["curl"], r#"\bcurl…-b[ \t]+(?:'([^'\n=]+=[^'\n]+)'|\\*"([^"\\\n=]+=[^"\\\n]+)|([^\s'"\\=]+=[^\s'"\\]+))"#),
    (&["Basic "], r"\bBasic ([A-Za-z0-9+/]{8,}={1,2})"),
];

/// Forms in which many programs take a password and others take something else, so the value must look like one.
const LOOSE_FORMS: &[(&[&str], &str)] = &[
    (&["-u ", "-U ", "--user"], r"(?:^|\s)(?:-[uU]|--user(?:name)?)…-[pPw][ \t]*§"),
    (&["net use"], r"\bnet use…\\\\\S+[ \t]+§"),
    (&["send "], r"\bsend[ \t]+(?:--[ \t]+)?§\\+[rn]"),
    (&["--cert", "-E "], r"\bcurl…(?:-E|--cert)[ \t]+[^\s:]+:§"),
    (&["base64"], r#"\b(?:echo|printf)[ \t]+(?:-n[ \t]+)?["']?[\w.@-]+:([^\s'"\\]+)\\*["']?[ \t]*\|[ \t]*base64"#),
    (
        &["echo", "printf"],
        r"\b(?:echo|printf)[ \t]+(?:-[ne]+[ \t]+)?§[\x22 \t]*[|>][^\n;&]{0,80}?(?i:pass|secret|token|key|cred|login)",
    ),
    (&[":5432:", ":*:"], r"[\w*]:(?:5432|\*):[\w*-]+:[\w*-]+:§"),
    (&["code=", "otp=", "ticket="], r#"[?&](?:code|otp|ticket)=([^\s&#'"\\]+)"#),
];

/// Compiled on first use, so that start-up pays only for the forms that the text calls for.
static PATTERNS: LazyLock<Vec<std::sync::OnceLock<Regex>>> =
    LazyLock::new(|| all_forms().map(|_| Default::default()).collect());

/// Finds the words of all forms in one pass. Each comes with the number of its form.
static WORDS: LazyLock<MultiLiteral<(&str, usize)>> = LazyLock::new(|| {
    let words = numbered_words().filter(|(word, _)| word.len() >= MIN_LITERAL_BYTES);
    MultiLiteral::new(words.map(|word| (word.0.to_owned(), word)))
});
/// The words that are too short for that. They are all flags.
static SHORT_FLAGS: LazyLock<Vec<(&str, usize)>> =
    LazyLock::new(|| numbered_words().filter(|(word, _)| word.len() < MIN_LITERAL_BYTES).collect());

fn numbered_words() -> impl Iterator<Item = (&'static str, usize)> {
    all_forms().enumerate().flat_map(|(number, ((words, _), _))| words.iter().map(move |word| (*word, number)))
}

/// A bit for each form that has one of its words in `text`.
fn forms_to_try(text: &str) -> u64 {
    let mut forms = 0;
    let mut note =
        |at: usize, (word, number): (&str, usize)| forms |= u64::from(text[at..].starts_with(word)) << number;
    WORDS.find(text, &mut note);
    for at in memchr::memchr_iter(b'-', text.as_bytes()) {
        for flag in SHORT_FLAGS.iter() {
            note(at, *flag);
        }
    }
    forms
}

/// Every form, and whether it is loose.
fn all_forms() -> impl Iterator<Item = (&'static (&'static [&'static str], &'static str), bool)> {
    FORMS.iter().map(|form| (form, false)).chain(LOOSE_FORMS.iter().map(|form| (form, true)))
}

fn compile(form: &str) -> Regex {
    let pattern = form.replace('…', ARGUMENTS).replace('§', VALUE);
    RegexBuilder::new(&pattern).unicode(false).build().expect("a test compiles every form")
}

/// Adds each password that `text` passes in one of the known forms.
pub(super) fn find(text: &str, found: &mut Vec<Secret>) {
    let wanted = forms_to_try(text);
    if wanted == 0 {
        return;
    }
    for (number, (((_, form), is_loose), pattern)) in all_forms().zip(PATTERNS.iter()).enumerate() {
        if wanted >> number & 1 == 0 {
            continue;
        }
        for captures in pattern.get_or_init(|| compile(form)).captures_iter(text.as_bytes()) {
            let Some(range) = captures.iter().skip(1).flatten().next().map(|value| value.range()) else { continue };
            // `docker run -u 1000:1000` names a group.
            let is_group = |value: &str| value.len() <= 5 && value.bytes().all(|byte| byte.is_ascii_digit());
            let fits = |value: &str| !is_loose || nearby::looks_like_password(value, true);
            if text
                .get(range.clone())
                .is_some_and(|value| fits(value) && !shapes::is_reference(value) && !is_group(value))
            {
                found.push(Secret::new(range, "password"));
            }
        }
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn every_form_compiles_and_captures_a_value() {
        assert!(super::all_forms().all(|((_, form), _)| super::compile(form).captures_len() > 1));
    }

    #[test]
    fn each_word_leads_to_its_form() {
        for (word, number) in super::numbered_words() {
            assert_eq!(super::forms_to_try(&format!("a {word} b")) >> number & 1, 1, "{word}");
        }
    }
}
