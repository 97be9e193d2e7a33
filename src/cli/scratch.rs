//! Removes unpacked transcripts when the command is interrupted. They hold secrets.

use std::path::Path;

/// From now on, an interrupt removes `folder` before it ends the process.
#[cfg(unix)]
pub fn remove_on_interrupt(folder: &Path) {
    use signal_hook::consts::{SIGINT, SIGTERM};
    let Ok(mut signals) = signal_hook::iterator::Signals::new([SIGINT, SIGTERM]) else { return };
    let folder = folder.to_owned();
    std::thread::spawn(move || {
        if let Some(signal) = signals.forever().next() {
            // Once it has another name, nothing more can be unpacked into it.
            let renamed = folder.with_extension("removed");
            let _ = std::fs::remove_dir_all(if std::fs::rename(&folder, &renamed).is_ok() { renamed } else { folder });
            let _ = signal_hook::low_level::emulate_default_handler(signal);
        }
    });
}

/// Windows cannot remove files that are open, so the folder stays in the user's own temporary folder.
#[cfg(not(unix))]
pub fn remove_on_interrupt(_: &Path) {}
