//! `telltale service run`, which restarts the watcher where the service manager cannot.

use std::process::{Command, Stdio};
use std::time::{Duration, Instant};
use std::{env, io, thread};

use crate::cli::{Failure, note};
use crate::platform::{self, Lock};
use crate::settings::state_folder;

/// The pause before a restart doubles between these, so that a watcher which cannot start costs little.
const MIN_PAUSE: Duration = Duration::from_secs(1);
const MAX_PAUSE: Duration = Duration::from_secs(60);

/// Keeps a watcher with these flags running until this process is ended. It returns at once if the user has a
/// supervisor already.
pub fn run(flags: &[String]) -> Result<(), Failure> {
    let guarded = state_folder().ok_or_else(|| Failure::usage("there is no home folder"))?.join("service");
    let lock = platform::create_private_parent(&guarded).and_then(|()| Lock::try_acquire(&guarded));
    let Some(_lock) = lock.map_err(|error| Failure::usage(format_args!("{}: {error}", guarded.display())))? else {
        note("the service is already running");
        return Ok(());
    };
    platform::exit_with_task();
    let mut pause = MIN_PAUSE;
    loop {
        let started = Instant::now();
        let ending = watch(flags).unwrap_or_else(|error| error.to_string());
        if started.elapsed() >= MAX_PAUSE {
            pause = MIN_PAUSE;
        }
        note(format_args!("the watcher ended ({ending}), and starts again in {} s", pause.as_secs()));
        thread::sleep(pause);
        pause = (2 * pause).min(MAX_PAUSE);
    }
}

/// Runs one watcher, and says how it ended.
fn watch(flags: &[String]) -> io::Result<String> {
    let mut command = Command::new(env::current_exe()?);
    let mut watcher = command.args(["watch", "--supervised"]).args(flags).stdin(Stdio::piped()).spawn()?;
    // The system closes this pipe however the supervisor ends, and the watcher then stops. `wait` would close it now.
    let _pipe = watcher.stdin.take();
    Ok(watcher.wait()?.to_string())
}
