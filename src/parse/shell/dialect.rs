//! Tells which shell a command is for, where the client does not say.

use super::Language;

const VERBS: &str = "add clear compress convertfrom convertto copy disable enable expand export foreach format get \
    import install invoke move new out publish register remove rename resolve restart select send set start stop test \
    uninstall unregister where write";
const POSIX_MARKS: &[&str] =
    &["<<", "/dev/", "; do", "; then", "export ", "sudo ", " /c/", "$(cat ", "\\\n", "=$(", "\\;"];

/// Whether `name` reads `Verb-Noun`.
pub fn is_cmdlet(name: &str) -> bool {
    name.split_once('-').is_some_and(|(verb, noun)| {
        noun.len() > 2
            && noun.bytes().all(|byte| byte.is_ascii_alphanumeric())
            && VERBS.split_ascii_whitespace().any(|known| known.eq_ignore_ascii_case(verb))
    })
}

/// The shells to read `command` as. Windows users run Git Bash too, so mixed signs give two.
pub fn likely_languages(command: &str, on_windows: bool) -> &'static [Language] {
    let first = command.trim_start().split([' ', '\n']).next().unwrap_or_default();
    let opens_as_powershell = first.starts_with("$env:") || (first.starts_with(char::is_uppercase) && is_cmdlet(first));
    if !on_windows {
        return if opens_as_powershell { &[Language::PowerShell] } else { &[Language::Posix] };
    }
    let powershell = command.contains("$env:")
        || command.contains("]::")
        || command
            .split([' ', '\n', '(', ';', '|', '{'])
            .any(|word| is_cmdlet(word) || word.eq_ignore_ascii_case("iex"));
    let posix = POSIX_MARKS.iter().any(|mark| command.contains(mark))
        || first.split_once('=').is_some_and(|(name, _)| name.bytes().all(super::cursor::is_name_byte));
    match (powershell, posix) {
        (true, true) if !command.contains("<<") => &[Language::PowerShell, Language::Posix],
        (_, true) => &[Language::Posix],
        (false, false) if command.contains('^') || command.matches('%').count() > 1 => {
            &[Language::Cmd, Language::PowerShell]
        }
        (_, false) => &[Language::PowerShell],
    }
}
