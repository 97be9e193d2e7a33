//! Paths in one form on every system: absolute, with `/`, and with the home folder as `~`.

use std::borrow::Cow;

/// What is needed to resolve the paths of one session.
#[derive(Clone, Debug)]
pub struct PathContext {
    /// The home folder in full, inferred from the workspace.
    home: String,
    home_is_known: bool,
    pub workspace: String,
    pub on_windows: bool,
}

impl PathContext {
    pub fn new(workspace: Option<&str>) -> Self {
        let typed = workspace.unwrap_or("/workspace");
        let full = tidy(typed.replace('\\', "/"));
        let on_windows = has_drive(&full) || typed.starts_with("\\\\");
        let home = home_length(&full).map(|length| full[..length].to_owned());
        let mut paths = Self {
            home_is_known: home.is_some(),
            home: home.unwrap_or_else(|| if on_windows { "C:/Users/user" } else { "/home/user" }.into()),
            workspace: String::new(),
            on_windows,
        };
        paths.workspace = paths.abbreviate(full);
        paths
    }

    /// Whether paths that differ only in case are one file, as on Windows and macOS.
    pub fn ignores_case(&self) -> bool {
        self.on_windows || self.home.starts_with("/Users/")
    }

    pub fn user(&self) -> &str {
        file_name(&self.home)
    }

    /// The usual form of `path`. `cwd` must have that form already.
    pub fn resolve(&self, path: &str, cwd: &str) -> String {
        // No system opens a longer path than this, once its `.` and `..` are gone.
        const MAX_PATH_BYTES: usize = 4096;
        let typed: Cow<'_, str> = if path.contains('\\') { path.replace('\\', "/").into() } else { path.into() };
        let is_absolute = typed.starts_with(['/', '~', '$']) || has_drive(&typed);
        // Most paths are relative ones in a project that lies in the home folder, and need no more than this.
        if !is_absolute && cwd.starts_with("~/") && is_plain(&typed) && cwd.len() + typed.len() < MAX_PATH_BYTES {
            return [cwd, "/", &typed].concat();
        }
        let mut path = if is_absolute { typed.into_owned() } else { [cwd, "/", &typed].concat() };
        if let Some(rest) = path.strip_prefix('~') {
            let sibling = if rest.is_empty() || rest.starts_with('/') { "" } else { "/../" };
            path = [&self.home, sibling, rest].concat();
        }
        let mut path = self.abbreviate(tidy(path));
        path.truncate(path.floor_char_boundary(MAX_PATH_BYTES));
        path
    }

    /// `path` with its `~` spelled out.
    pub fn in_full(&self, path: &str) -> String {
        path.strip_prefix('~').map_or_else(|| path.to_owned(), |rest| [&self.home, rest].concat())
    }

    pub fn is_in_workspace(&self, path: &str) -> bool {
        is_within(path, &self.workspace)
    }

    fn abbreviate(&self, path: String) -> String {
        let is_home = |length: &usize| !self.home_is_known || path[..*length].eq_ignore_ascii_case(&self.home);
        home_length(&path).filter(is_home).map(|length| ["~", &path[length..]].concat()).unwrap_or(path)
    }
}

pub fn is_within(path: &str, folder: &str) -> bool {
    path.strip_prefix(folder).is_some_and(|rest| rest.is_empty() || rest.starts_with('/'))
}

/// The parts of a path. It is faster than `str::split`, which sets up a search for each short part.
pub fn parts(path: &str) -> impl Iterator<Item = &str> {
    let mut rest = Some(path);
    std::iter::from_fn(move || {
        let text = rest?;
        let end = text.bytes().position(|byte| byte == b'/');
        rest = end.map(|end| &text[end + 1..]);
        Some(&text[..end.unwrap_or(text.len())])
    })
}

pub fn file_name(path: &str) -> &str {
    &path[path.bytes().rposition(|byte| matches!(byte, b'/' | b'\\')).map_or(0, |at| at + 1)..]
}

pub fn parent(path: &str) -> Option<&str> {
    path.bytes().rposition(|byte| byte == b'/').map(|at| &path[..at]).filter(|parent| !parent.is_empty())
}

pub fn has_drive(path: &str) -> bool {
    matches!(path.as_bytes(), [letter, b':'] | [letter, b':', b'/' | b'\\', ..] if letter.is_ascii_alphabetic())
}

/// The length of the home folder, anyone's, that `path` starts with.
pub fn home_length(path: &str) -> Option<usize> {
    let drive = if has_drive(path) { 2 } else { 0 };
    let mut parts = parts(path[drive..].strip_prefix('/')?);
    match parts.next()? {
        "root" => Some(drive + "/root".len()),
        top @ ("home" | "Users" | "users") => Some(drive + top.len() + parts.next()?.len() + 2),
        _ => None,
    }
}

fn tidy(path: String) -> String {
    let is_in_home = path.starts_with("/home/") || path.starts_with("/Users/") || path.starts_with("C:/");
    if is_in_home && is_plain(&path) { path } else { tidied(&path) }
}

/// Whether no part of `path` is empty or starts with a dot, but for an empty first one.
fn is_plain(path: &str) -> bool {
    // This test is vectorised.
    let is_odd = |pair: &[u8; 2]| (pair[0] == b'/') & ((pair[1] == b'/') | (pair[1] == b'.'));
    !path.is_empty()
        && !path.starts_with('.')
        && !path.ends_with('/')
        && path.as_bytes().array_windows().fold(true, |plain, pair| plain & !is_odd(pair))
}

/// Drops `.` and `..`, and spells the drives of Git Bash and WSL as Windows does.
fn tidied(path: &str) -> String {
    let is_drive = |rest: &&str| matches!(rest.as_bytes(), [b'c' | b'd'] | [b'c' | b'd', b'/', ..]);
    let path = path.strip_prefix("/private").filter(|rest| rest.starts_with('/')).unwrap_or(path);
    let mounted = ["/mnt/", "/cygdrive/", "/"].iter().find_map(|mount| path.strip_prefix(mount).filter(is_drive));
    let mut tidy = String::with_capacity(path.len() + 1);
    let rest = match mounted {
        Some(rest) => {
            tidy.extend([char::from(rest.as_bytes()[0].to_ascii_uppercase()), ':']);
            &rest[1..]
        }
        None if has_drive(path) => {
            tidy.push_str(&path[..2].to_ascii_uppercase());
            &path[2..]
        }
        None => path,
    };
    for part in parts(rest) {
        match part {
            "" | "." => {}
            ".." => tidy.truncate(tidy.rfind('/').unwrap_or(tidy.len())),
            _ if tidy.is_empty() && path.starts_with('$') => tidy.push_str(part),
            _ => tidy.extend(["/", part]),
        }
    }
    if tidy.is_empty() { "/".into() } else { tidy }
}

/// Shell wildcards, in time linear in each argument. A bracket stands for any one character.
pub fn glob_matches(pattern: &str, text: &str) -> bool {
    let (pattern, text) = (pattern.as_bytes(), text.as_bytes());
    let (mut at, mut in_text, mut retry) = (0, 0, None);
    while in_text < text.len() {
        match pattern.get(at) {
            Some(b'*') => {
                at += 1;
                retry = Some((at, in_text));
            }
            Some(b'[') => {
                at += pattern[at..].iter().position(|&byte| byte == b']').unwrap_or(0) + 1;
                in_text += 1;
            }
            Some(&byte) if byte == b'?' || byte == text[in_text] => (at, in_text) = (at + 1, in_text + 1),
            _ => {
                let Some((after_star, from)) = retry else { return false };
                (at, in_text, retry) = (after_star, from + 1, Some((after_star, from + 1)));
            }
        }
    }
    pattern[at..].iter().all(|&byte| byte == b'*')
}
