//! Tells from the name of a variable, key, header or flag whether its value is a secret.

use std::ops::Range;
use std::sync::LazyLock;

use crate::util::multi_literal::MultiLiteral;
use crate::util::word_list::is_one_of;

/// Every secret-sounding name, and every word that announces a password, holds `pw` or one of these.
const STEMS: &str = "pass secret token key auth cred cookie sig _pat sid session bearer jwt psk login logon connect \
                     crypt salt hmac pdo contrase kennwort senha";

static STEM_SEARCH: LazyLock<MultiLiteral<()>> =
    LazyLock::new(|| MultiLiteral::new(STEMS.split(' ').map(|stem| (stem.to_owned(), ()))));

/// The positions of the stems in `text`, in order. Only the names around them can be those of secrets.
pub(super) fn stems_in(text: &str) -> Vec<usize> {
    let (bytes, mut positions) = (text.as_bytes(), Vec::new());
    STEM_SEARCH.find(text, |at, ()| positions.push(at));
    let is_after_p = |at: &usize| matches!(bytes[..*at].last(), Some(b'p' | b'P'));
    positions.extend(memchr::memchr2_iter(b'w', b'W', bytes).filter(is_after_p).map(|at| at - 1));
    positions.sort_unstable();
    positions
}

/// The name that `position` lies in. It starts no earlier than `from`.
pub(super) fn name_around(bytes: &[u8], position: usize, from: usize) -> Range<usize> {
    let before = bytes[from..position].iter().rev().take_while(|byte| is_name_byte(**byte)).count();
    position - before..position + bytes[position..].iter().take_while(|byte| is_name_byte(**byte)).count()
}

/// Whether a variable, key, header or flag of this name holds a secret.
pub fn is_secret_name(name: &str) -> bool {
    const ENDINGS: &[&str] = &[
        "password",
        "passwd",
        "passphrase",
        "passcode",
        "secret",
        "token",
        "apikey",
        "secretkey",
        "accesskey",
        "privatekey",
        "storepass",
        "keypass",
        "sshpass",
        "authorization",
        "cookie",
        "credential",
        "credentials",
        "passwort",
        "dbpass",
        "userpass",
        "adminpass",
        "rootpass",
        "requirepass",
        "adminpw",
        "rootpw",
        "bindpw",
        "masterauth",
        "authkey",
        "masterkey",
        "encryptionkey",
        "signingkey",
    ];
    const LAST_WORDS: &[&str] =
        &["pass", "pwd", "pw", "auth", "pat", "sig", "signature", "sid", "jwt", "bearer", "creds", "sessid", "psk"];
    const PLAIN_KEYS: &[&str] = &[
        "public",
        "pub",
        "primary",
        "foreign",
        "sort",
        "partition",
        "cache",
        "idempotency",
        "hot",
        "ctrl",
        "meta",
        "shift",
        "alt",
        "object",
        "row",
        "query",
        "unique",
        "host",
        "post",
        "by",
        "map",
        "config",
        "group",
    ];
    const QUALIFIERS: &[&str] = &[
        "value",
        "string",
        "hash",
        "base",
        "b64",
        "base64",
        "data",
        "prod",
        "production",
        "dev",
        "staging",
        "old",
        "new",
        "confirmation",
        "plain",
        "hex",
        "live",
    ];
    let words = Words::of(name);
    let mut words = words.iter().rev().peekable();
    while words.next_if(|word| QUALIFIERS.contains(word) || word.bytes().all(|byte| byte.is_ascii_digit())).is_some() {}
    match words.next().map(|word| word.trim_end_matches(|c: char| c.is_ascii_digit())) {
        Some("key") => words.next().is_some_and(|before| !PLAIN_KEYS.contains(&before)),
        Some(last) => LAST_WORDS.contains(&last) || ENDINGS.iter().any(|ending| last.ends_with(ending)),
        None => false,
    }
}

/// The lower-case words of a snake, kebab, dotted or camel-case name.
pub(super) struct Words(String);

impl Words {
    pub fn of(name: &str) -> Self {
        let (mut spaced, mut previous) = (String::with_capacity(name.len() + 8), b'_');
        for byte in name.bytes() {
            if byte.is_ascii_alphanumeric() {
                if !previous.is_ascii_alphanumeric() || (previous.is_ascii_lowercase() && byte.is_ascii_uppercase()) {
                    spaced.push(' ');
                }
                spaced.push(byte.to_ascii_lowercase().into());
            }
            previous = byte;
        }
        Self(spaced)
    }

    pub fn iter(&self) -> impl DoubleEndedIterator<Item = &str> {
        self.0.split_ascii_whitespace()
    }
}

/// Whether a name can hold this byte.
pub(super) fn is_name_byte(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || matches!(byte, b'_' | b'-' | b'.')
}

/// Whether the name has a secret's word before a qualifier, as in `PASSWORD_ADMIN` or `API_KEY_OPENAI`. Many such
/// names hold a setting, so the value must look like a password too.
pub(super) fn is_qualified_secret_name(name: &str) -> bool {
    let words = Words::of(name);
    let is_secret = |word: &str| ["password", "passwd", "secret", "token", "apikey"].contains(&word);
    let has_api_key = || words.iter().zip(words.iter().skip(1)).any(|pair| pair == ("api", "key"));
    (words.iter().any(is_secret) || has_api_key()) && !is_setting_name(name)
}

/// Whether the name's last word says that its value is an ordinary setting, as in `DB_HOST` or `SECRET_NAME`.
pub(super) fn is_setting_name(name: &str) -> bool {
    const SETTINGS: &str = "host hostname name user username region model version bucket env url uri path file dir id \
                            arn ref type project image namespace profile context branch tag algorithm count policy length required";
    Words::of(name).iter().next_back().is_some_and(|last| is_one_of(last, SETTINGS))
}
