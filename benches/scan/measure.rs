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
    let mut times = Vec::new();
    for _ in 0..RUNS {
        let (began, status) = (Instant::now(), command.status()?);
        times.push(began.elapsed());
        if !status.success() {
            return Err(io::Error::other(format!("{} ended with {status}", command.get_program().display())));
        }
    }
    times.sort();
    Ok(Cost { seconds: times[RUNS / 2].as_secs_f64(), peak_megabytes })
}
