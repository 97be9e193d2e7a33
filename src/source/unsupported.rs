//! Finds agents that are installed but whose sessions Telltale cannot read, so that a team knows its blind spots.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};

use super::{Home, editors};

/// Each agent, with the paths that show it in a home. `@/` stands for the settings folder of each of the three systems.
const AGENTS: &[(&str, &[&str])] = &[
    ("aider", &[".aider", ".aider.conf.yml", ".aider.chat.history.md", ".local/bin/aider"]),
    ("amazon-q", &[".aws/amazonq", ".local/share/amazon-q", "@/amazon-q"]),
    ("amp", &[".local/share/amp", "@/amp"]),
    ("augment", &[".augment"]),
    ("continue", &[".continue"]),
    ("crush", &[".local/share/crush", "AppData/Local/crush", "@/crush", ".crush"]),
    ("goose", &[".local/share/goose", "@/goose", "@/Block/goose"]),
    ("junie", &[".junie"]),
    ("kimi-cli", &[".kimi/sessions"]),
    ("kiro-editor", &["@/Kiro/User/globalStorage/kiro.kiroagent"]),
    ("mistral-vibe", &[".vibe"]),
    ("openhands", &[".openhands"]),
    ("trae", &[".trae", "@/Trae"]),
    ("warp", &[".warp", ".local/state/warp-terminal", "AppData/Local/warp"]),
    ("windsurf", &[".codeium/windsurf", ".windsurf", "@/Windsurf"]),
    ("zed", &[".local/share/zed", ".config/zed", "Library/Application Support/Zed", "AppData/Local/Zed"]),
];

/// An agent that Telltale cannot read, with the paths that show it to be installed.
pub struct UnsupportedAgent {
    pub name: &'static str,
    pub paths: Vec<PathBuf>,
}

/// The unsupported agents in the homes at or just below `paths`, or without any in the user's own home.
pub fn unsupported_agents(paths: &[PathBuf]) -> Vec<UnsupportedAgent> {
    let folders: BTreeSet<PathBuf> = paths.iter().flat_map(|path| possible_homes(path)).collect();
    let own = Home::own().filter(|_| paths.is_empty());
    let homes: Vec<Home> = folders.iter().map(|folder| Home::other(folder)).chain(own).collect();
    let locate = |home: &Home, sign: &str| match sign.strip_prefix("@/") {
        Some(inside) => editors::in_settings_folders(home, inside).to_vec(),
        None => vec![home.join(sign)],
    };
    let found = AGENTS.iter().map(|(name, signs)| {
        let paths = homes.iter().flat_map(|home| signs.iter().flat_map(move |sign| locate(home, sign)));
        UnsupportedAgent { name, paths: paths.filter(|path| path.symlink_metadata().is_ok()).collect() }
    });
    found.filter(|agent| !agent.paths.is_empty()).collect()
}

/// A path may be a home, a folder of homes, a disk, or a folder of disks.
fn possible_homes(path: &Path) -> Vec<PathBuf> {
    let below = |folder: &Path| -> Vec<PathBuf> {
        let entries = fs::read_dir(folder).into_iter().flatten().flatten();
        let visible = entries.filter(|entry| !entry.file_name().as_encoded_bytes().starts_with(b"."));
        visible.map(|entry| entry.path()).filter(|path| path.is_dir()).collect()
    };
    let mut homes = below(path);
    homes.push(path.to_owned());
    let on_disks: Vec<PathBuf> =
        homes.iter().flat_map(|disk| ["home", "Users"].map(|name| below(&disk.join(name)))).flatten().collect();
    [homes, on_disks].concat()
}
