//! VS Code and the editors that are built from it, whose user folders hold chats and the data of extensions.

use std::path::PathBuf;

use super::{ClientPaths, Home, file_name};

/// The builds of VS Code itself, by the name of their data folder.
const BUILDS: [&str; 4] = ["Code", "Code - Insiders", "VSCodium", "Code - OSS"];
/// Data folders that are elsewhere in the home: those of remote servers, Flatpak and code-server.
const OTHER_BUILDS: [&str; 8] = [
    ".vscode-server/data",
    ".vscode-server-insiders/data",
    ".vscodium-server/data",
    ".openvscode-server/data",
    ".local/share/code-server",
    ".var/app/com.visualstudio.code/config/Code",
    ".var/app/com.visualstudio.code-oss/config/Code - OSS",
    ".var/app/com.vscodium.codium/config/VSCodium",
];
/// Editors that run the same extensions, but have a chat of their own.
const FORKS: [&str; 5] = ["Cursor", "Windsurf", "Kiro", "Antigravity", "Trae"];
const OTHER_FORKS: [&str; 2] = [".cursor-server/data", ".windsurf-server/data"];

/// The variables that move the settings folders of desktop programs.
pub const VARIABLES: &[(&str, &str)] = &[("XDG_CONFIG_HOME", "~/.config"), ("APPDATA", "~/AppData/Roaming")];

/// A path in the folder where desktop programs keep their settings, on each of the three systems.
pub fn in_settings_folders(home: &Home, path: &str) -> [PathBuf; 3] {
    const DESKTOP: ClientPaths = ClientPaths { home_variables: VARIABLES, ..ClientPaths::new("") };
    ["~/.config", "~/Library/Application Support", "~/AppData/Roaming"]
        .map(|folder| DESKTOP.locate(home, &format!("{folder}/{path}")))
}

fn user_folders(home: &Home, desktops: &[&str], others: &[&str]) -> Vec<PathBuf> {
    let desktops = desktops.iter().flat_map(|product| in_settings_folders(home, product));
    desktops.chain(others.iter().map(|folder| home.join(folder))).map(|folder| folder.join("User")).collect()
}

/// The user folder of each build of VS Code.
pub fn vscode_folders(home: &Home) -> Vec<PathBuf> {
    let mut folders = user_folders(home, &BUILDS, &OTHER_BUILDS);
    folders.extend(home.variable("VSCODE_PORTABLE").map(|folder| folder.join("user-data/User")));
    folders
}

/// Whether a folder is the data folder of a build of VS Code.
pub fn is_vscode_data(folder: &str) -> bool {
    BUILDS.contains(&file_name(folder)) || OTHER_BUILDS.iter().any(|build| folder.ends_with(build))
}

/// The `tasks` folders of these extensions, in every editor.
pub fn task_folders(home: &Home, extensions: &[&str]) -> Vec<PathBuf> {
    let editors = vscode_folders(home).into_iter().chain(user_folders(home, &FORKS, &OTHER_FORKS));
    let in_editor = |user: PathBuf| extensions.iter().map(move |id| user.join("globalStorage").join(id).join("tasks"));
    editors.flat_map(in_editor).collect()
}
