//! `cargo bench [-- CASE...]` scans generated transcripts with the release binary, or the one that `TELLTALE` names.
//! The corpus case needs `jq`.

mod corpus;
mod footprint;
mod measure;

use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs, io};

use corpus::{Client, Generator};

/// Gives results of 4 kB on average.
const RESULT_LINES: u64 = 80;

type Generate = fn(&Path) -> io::Result<()>;

const CORPUS: Generate = |home| Generator::new(RESULT_LINES).sessions(home, 240, 100);
const CASES: [(&str, Generate); 9] = [
    ("corpus", CORPUS),
    ("ten-times", |home| Generator::new(RESULT_LINES).sessions(home, 2400, 100)),
    ("added-rules", CORPUS),
    ("start-up", |home| Generator::new(RESULT_LINES).session(home, Client::Codex, 10)),
    ("large-rollout", |home| Generator::new(4 * RESULT_LINES).session(home, Client::Codex, 105_000)),
    ("long-session", |home| Generator::new(4).session(home, Client::Codex, 100_000)),
    ("many-sessions", |home| Generator::new(4).sessions(home, 100_000, 3)),
    ("database", |home| Generator::new(RESULT_LINES).database(home, 1100, 100).map_err(io::Error::other)),
    ("watcher", |home| Generator::new(4).sessions(home, 10_000, 3)),
];

fn main() -> io::Result<()> {
    let wanted: Vec<String> = env::args().skip(1).filter(|word| !word.starts_with('-')).collect();
    for (name, generate) in
        CASES.into_iter().filter(|(name, _)| wanted.is_empty() || wanted.iter().any(|wanted| wanted == name))
    {
        let scratch = tempfile::tempdir()?;
        let home = scratch.path().join("dev");
        fs::create_dir(&home)?;
        generate(&home)?;
        run(name, &home, scratch.path())?;
    }
    Ok(())
}

fn run(name: &str, home: &Path, scratch: &Path) -> io::Result<()> {
    let telltale = || {
        let mut command = Command::new(env::var_os("TELLTALE").unwrap_or(env!("CARGO_BIN_EXE_telltale").into()));
        command.env_clear().env("HOME", scratch);
        command
    };
    if name == "watcher" {
        return footprint::report(home, scratch, telltale);
    }
    let mut scan = telltale();
    scan.args(["scan", "--json"]).arg(home);
    if name == "added-rules" {
        Generator::new(0).rules(&scratch.join("rules"), 1000)?;
        scan.arg("--rules").arg(scratch.join("rules"));
    }
    let files: Vec<PathBuf> = walkdir::WalkDir::new(home)
        .into_iter()
        .flatten()
        .map(walkdir::DirEntry::into_path)
        .filter(|path| path.is_file())
        .collect();
    let megabytes = files.iter().flat_map(|file| file.metadata()).map(|file| file.len()).sum::<u64>() as f64 / 1e6;
    let cost = measure::cost(&mut scan)?;
    println!(
        "{name}: {megabytes:.1} MB in {:.3} s, {:.0} MB/s, peak {:.0} MB",
        cost.seconds,
        megabytes / cost.seconds,
        cost.peak_megabytes
    );
    if name == "corpus" {
        let jq = measure::cost(Command::new("jq").arg("empty").args(&files))?;
        println!("jq empty: {:.3} s, {:.1} times as long", jq.seconds, jq.seconds / cost.seconds);
    }
    Ok(())
}
