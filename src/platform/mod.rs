//! Everything that differs between operating systems, apart from where files are kept.

mod desktop;
mod files;
pub mod service;
#[cfg(unix)]
mod unix;
#[cfg(windows)]
mod windows;

pub use desktop::show_notification;
pub use files::*;
#[cfg(unix)]
pub use unix::*;
#[cfg(windows)]
pub use windows::*;

/// Whether a shell reads the word as it is, without quotes.
fn is_plain_word(word: &str) -> bool {
    word.chars().all(|c| c.is_ascii_alphanumeric() || "-_./=:".contains(c))
}

/// Returns freed memory to the system.
pub fn release_memory() {
    // SAFETY: it only releases pages that hold no allocation.
    unsafe { libmimalloc_sys::mi_collect(true) };
    trim_system_memory();
}
