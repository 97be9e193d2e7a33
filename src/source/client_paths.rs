//! Where each client keeps its own files. Discovery and the engine both read these declarations.

use std::path::PathBuf;

use super::{
    Home, antigravity, claude_code, cline, codex, copilot, cursor, droid, gemini, hermes, kimi, kiro, openclaw,
    opencode, pi, qwen, vscode,
};

/// A client's own commands and files.
///
/// The fields from `credentials` to `folders` hold lower-case path patterns. `~/a` and `/a` cover everything beneath
/// them, `a/b` matches in any folder, and a bare name matches a file's name.
pub struct ClientPaths {
    /// The client's id in records and events.
    pub client: &'static str,
    /// The names of its commands.
    pub programs: &'static [&'static str],
    /// The files that hold its login tokens.
    pub credentials: &'static [&'static str],
    /// Its settings, hooks and MCP configuration.
    pub settings: &'static [&'static str],
    /// The user-wide instructions that it loads into every session.
    pub instructions: &'static [&'static str],
    /// Notes that the agent keeps for itself. They may lie inside `transcripts`, and then take precedence.
    pub notes: &'static [&'static str],
    /// Its records of sessions, including those that Telltale does not read.
    pub transcripts: &'static [&'static str],
    /// The folders whose removal as a tree also removes transcripts.
    pub folders: &'static [&'static str],
    /// Each environment variable that moves its files, with the folder that the variable replaces.
    pub home_variables: &'static [(&'static str, &'static str)],
    /// The folders and files that discovery searches, spelled as on disk. `home_variables` apply to them.
    pub(super) stores: &'static [&'static str],
    /// The stores that a plain path cannot describe.
    pub(super) other_stores: fn(&Home) -> Vec<PathBuf>,
}

impl ClientPaths {
    /// A declaration with every list empty, to be filled in with struct update syntax.
    pub(super) const fn new(client: &'static str) -> Self {
        Self {
            client,
            programs: &[],
            credentials: &[],
            settings: &[],
            instructions: &[],
            notes: &[],
            transcripts: &[],
            folders: &[],
            home_variables: &[],
            stores: &[],
            other_stores: |_| Vec::new(),
        }
    }

    /// Where a path that starts with `~/` lies in `home`, once the client's variables are applied.
    pub(super) fn locate(&self, home: &Home, path: &str) -> PathBuf {
        let moved = self.home_variables.iter().find_map(|(variable, default)| match path.strip_prefix(default)? {
            "" => home.variable(variable),
            rest => rest.strip_prefix('/').and_then(|inside| Some(home.variable(variable)?.join(inside))),
        });
        moved.unwrap_or_else(|| home.join(path.trim_start_matches("~/")))
    }

    /// The client's stores in `home`, whether or not they exist.
    pub(super) fn stores_in(&self, home: &Home) -> impl Iterator<Item = PathBuf> {
        self.stores.iter().map(move |store| self.locate(home, store)).chain((self.other_stores)(home))
    }
}

/// The declaration of every client that keeps files in a home folder. Copilot has two: VS Code's and the CLI's.
pub fn client_paths() -> impl Iterator<Item = &'static ClientPaths> {
    const ALL: &[ClientPaths] = &[
        codex::PATHS,
        vscode::PATHS,
        copilot::PATHS,
        claude_code::PATHS,
        opencode::PATHS,
        gemini::PATHS,
        pi::PATHS,
        cursor::PATHS,
        cline::PATHS,
        cline::ROO_PATHS,
        opencode::kilo::PATHS,
        qwen::PATHS,
        kimi::PATHS,
        openclaw::PATHS,
        droid::PATHS,
        hermes::PATHS,
        kiro::PATHS,
        antigravity::PATHS,
    ];
    ALL.iter()
}

/// Whether a file in a folder of transcripts, by its name in lower case, can be a part of one. A `.gitignore` is not.
pub fn may_be_transcript(name: &str) -> bool {
    const ENDINGS: [&str; 8] = ["json", "db", "sqlite", "vscdb", "txt", "pb", "ndjson", "log"];
    let mut endings = name.split('.').skip(1);
    !name.contains('.')
        || name.contains(['*', '?', '[', '$'])
        || endings.any(|ending| ENDINGS.iter().any(|known| ending.starts_with(known)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn patterns_are_in_lower_case_and_clients_are_known() {
        for paths in client_paths() {
            let lists =
                [paths.credentials, paths.settings, paths.instructions, paths.notes, paths.transcripts, paths.folders];
            for pattern in lists.concat() {
                assert_eq!(pattern, pattern.to_lowercase());
            }
            assert!(crate::source::clients().contains(&paths.client), "{}", paths.client);
            assert!(!paths.transcripts.is_empty(), "{}", paths.client);
        }
    }
}
