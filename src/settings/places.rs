//! Where each platform keeps Telltale's own files.

use std::env;
use std::path::PathBuf;

pub(super) const FILE_NAME: &str = "config.toml";

/// An environment variable that holds an absolute path.
fn folder_in(variable: &str) -> Option<PathBuf> {
    env::var_os(variable).map(PathBuf::from).filter(|path| path.is_absolute())
}

/// The home of the user who runs Telltale.
pub fn home_folder() -> Option<PathBuf> {
    env::home_dir()
}

fn own_folder(xdg_variable: Option<&str>, xdg_default: &str, windows_variable: &str) -> Option<PathBuf> {
    let base = if cfg!(windows) {
        folder_in(windows_variable)
    } else if cfg!(target_os = "macos") {
        Some(home_folder()?.join("Library/Application Support"))
    } else {
        xdg_variable.and_then(folder_in).or_else(|| Some(home_folder()?.join(xdg_default)))
    };
    Some(base?.join("telltale"))
}

/// Holds `state.db` and `logs/`.
pub fn state_folder() -> Option<PathBuf> {
    own_folder(Some("XDG_STATE_HOME"), ".local/state", "LOCALAPPDATA")
}

/// Holds the user's `config.toml`.
pub fn config_folder() -> Option<PathBuf> {
    own_folder(Some("XDG_CONFIG_HOME"), ".config", "APPDATA")
}

/// Where [`config_folder`] and [`state_folder`] are when no `XDG_` variable moves them.
pub fn standard_folders() -> (Option<PathBuf>, Option<PathBuf>) {
    (own_folder(None, ".config", "APPDATA"), own_folder(None, ".local/state", "LOCALAPPDATA"))
}

pub(super) fn user_file() -> Option<PathBuf> {
    Some(config_folder()?.join(FILE_NAME))
}

/// No variable takes the file out of force, because the watched agent can set variables.
pub(super) fn system_file() -> PathBuf {
    if cfg!(windows) {
        let usual = PathBuf::from(r"C:\ProgramData\telltale\config.toml");
        let moved = folder_in("ProgramData").filter(|_| !usual.exists());
        moved.map_or(usual, |folder| folder.join(r"telltale\config.toml"))
    } else if cfg!(target_os = "macos") {
        "/Library/Application Support/telltale/config.toml".into()
    } else {
        "/etc/telltale/config.toml".into()
    }
}
