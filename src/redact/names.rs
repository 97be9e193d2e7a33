//! Tells from the name of a variable, key, header or flag whether its value is a secret.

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
    let words = words(name);
    let mut words = words.iter().map(String::as_str).rev().peekable();
    while words.next_if(|word| QUALIFIERS.contains(word) || word.bytes().all(|byte| byte.is_ascii_digit())).is_some() {}
    match words.next().map(|word| word.trim_end_matches(|c: char| c.is_ascii_digit())) {
        Some("key") => words.next().is_some_and(|before| !PLAIN_KEYS.contains(&before)),
        Some(last) => LAST_WORDS.contains(&last) || ENDINGS.iter().any(|ending| last.ends_with(ending)),
        None => false,
    }
}

/// The lower-case words of a snake, kebab, dotted or camel-case name.
pub(super) fn words(name: &str) -> Vec<String> {
    let mut words: Vec<String> = Vec::new();
    let mut previous = '_';
    for c in name.chars() {
        if c.is_ascii_alphanumeric() {
            let starts_word =
                !previous.is_ascii_alphanumeric() || (previous.is_ascii_lowercase() && c.is_ascii_uppercase());
            match words.last_mut() {
                Some(word) if !starts_word => word.push(c.to_ascii_lowercase()),
                _ => words.push(c.to_ascii_lowercase().into()),
            }
        }
        previous = c;
    }
    words
}

/// Whether a name can hold this byte.
pub(super) fn is_name_byte(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || matches!(byte, b'_' | b'-' | b'.')
}

/// Whether the name has a secret's word before a qualifier, as in `PASSWORD_ADMIN` or `API_KEY_OPENAI`. Many such
/// names hold a setting, so the value must look like a password too.
pub(super) fn is_qualified_secret_name(name: &str) -> bool {
    let words = words(name);
    let is_secret = |word: &String| ["password", "passwd", "secret", "token", "apikey"].contains(&word.as_str());
    (words.iter().any(is_secret) || words.windows(2).any(|pair| pair == ["api", "key"])) && !is_setting_name(name)
}

/// Whether the name's last word says that its value is an ordinary setting, as in `DB_HOST` or `SECRET_NAME`.
pub(super) fn is_setting_name(name: &str) -> bool {
    const SETTINGS: &str = "host hostname name user username region model version bucket env url uri path file dir id \
                            arn ref type project image namespace profile context branch tag algorithm count policy length required";
    words(name).last().is_some_and(|last| SETTINGS.split(' ').any(|setting| setting == last))
}
