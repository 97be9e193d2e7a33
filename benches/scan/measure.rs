//! Times a program and watches its memory.

use std::io;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};
use std::{fs, thread};

const RUNS: usize = 5;

#[derive(Clone, Copy)]
pub struct Cost {
    pub seconds: f64,
    /// Zero where the system has no `/proc`.
    pub peak_megabytes: f64,
    /// What one run read from files. Zero where the system has no `/proc`.
    pub megabytes_read: f64,
}

/// The bytes that this process has read, with those of the children that it has waited for.
fn bytes_read() -> f64 {
    let counts = fs::read_to_string("/proc/self/io").unwrap_or_default();
    counts.split_whitespace().nth(1).and_then(|count| count.parse().ok()).unwrap_or_default()
}

/// A line of `/proc/PID/status` that is given in kB.
pub fn megabytes(child: &Child, field: &str) -> Option<f64> {
    let status = fs::read_to_string(format!("/proc/{}/status", child.id())).ok()?;
    Some(status.split_once(field)?.1.split_whitespace().next()?.parse::<f64>().ok()? / 1000.0)
}

/// The median time of several runs. One more run before them warms the page cache and gives the peak memory.
pub fn cost(command: &mut Command) -> io::Result<Cost> {
    let (mut child, mut peak_megabytes) = (command.stdout(Stdio::null()).spawn()?, 0.0);
    while child.try_wait()?.is_none() {
        peak_megabytes = megabytes(&child, "VmHWM:").unwrap_or(peak_megabytes);
        thread::sleep(Duration::from_millis(1));
    }
    let (mut times, read_before) = (Vec::new(), bytes_read());
    for _ in 0..RUNS {
        let (began, status) = (Instant::now(), command.status()?);
        times.push(began.elapsed());
        if !status.success() {
            return Err(io::Error::other(format!("{} ended with {status}", command.get_program().display())));
        }
    }
    times.sort();
    let megabytes_read = (bytes_read() - read_before) / RUNS as f64 / 1e6;
    Ok(Cost { seconds: times[RUNS / 2].as_secs_f64(), peak_megabytes, megabytes_read })
}
