//! What the guard adds to each call, far into a session.

use std::fs::OpenOptions;
use std::io::{self, Write as _};
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use crate::corpus::{Client, Generator};

const EARLIER_CALLS: u64 = 20_000;
const TIMED_CALLS: usize = 500;

pub fn report(home: &Path, telltale: impl Fn() -> Command) -> io::Result<()> {
    let mut generator = Generator::new(20);
    let (session, path) = generator.named_session(home, Client::ClaudeCode, EARLIER_CALLS)?;
    let mut transcript = OpenOptions::new().append(true).open(&path)?;
    let (mut hooks, mut baseline) = (Vec::new(), Vec::new());
    for _ in 0..=TIMED_CALLS {
        let (input, lines) = generator.hooked_call(&session, &path)?;
        hooks.push(time(telltale().args(["guard", "hook", "--client", "claude-code"]), input.to_string().as_bytes())?);
        baseline.push(time(Command::new("/usr/bin/python3").args(["-c", "pass"]), b"")?);
        transcript.write_all(&lines)?;
    }
    // The first hook reads the whole transcript.
    let first = hooks.remove(0);
    hooks.sort();
    baseline.sort();
    let (median, slow, python) = (hooks[TIMED_CALLS / 2], hooks[TIMED_CALLS * 99 / 100], baseline[TIMED_CALLS / 2]);
    println!(
        "guard: {median:.1?} (median), {slow:.1?} (99th in 100), {first:.0?} (first); {:.2} times an empty Python script",
        median.as_secs_f64() / python.as_secs_f64()
    );
    Ok(())
}

/// From the start of the process to its end.
fn time(command: &mut Command, input: &[u8]) -> io::Result<Duration> {
    let began = Instant::now();
    let mut child = command.stdin(Stdio::piped()).stdout(Stdio::null()).spawn()?;
    child.stdin.take().map_or(Ok(()), |mut stdin| stdin.write_all(input))?;
    child.wait().map(|_| began.elapsed())
}
