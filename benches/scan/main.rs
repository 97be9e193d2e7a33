//! `cargo bench [-- CASE...]` runs the release binary, or the one that `TELLTALE` names, on generated transcripts.
//! It needs `jq`, and the guard's case needs `/usr/bin/python3`.

mod corpus;
mod footprint;
mod guard;
mod measure;

use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs, io};

use corpus::{Client, Generator, Work};
use measure::Cost;

/// Gives results of 4 kB on average.
const RESULT_LINES: u64 = 80;
/// Triage that is switched on. A dry run prints its requests, so nothing has to listen at this address.
const TRIAGE_SETTINGS: &str = "[triage]\nmodel = \"none\"\nurl = \"http://127.0.0.1:9/v1\"\n";

type Case = fn(&Bench) -> io::Result<()>;

const CASES: [(&str, Case); 14] = [
    ("corpus", |bench| bench.against_jq(corpus)),
    ("ten-times", |bench| bench.scan(|home| Generator::new(RESULT_LINES).sessions(home, 2400, 100)).map(drop)),
    ("added-rules", added_rules),
    ("start-up", |bench| bench.against_jq(|home| Generator::new(RESULT_LINES).session(home, Client::Codex, 10))),
    ("start-up-injected", |bench| {
        bench.against_jq(|home| Generator::new(RESULT_LINES).doing(Work::InjectedOnce).session(home, Client::Codex, 10))
    }),
    ("large-rollout", |bench| {
        bench.scan(|home| Generator::new(4 * RESULT_LINES).session(home, Client::Codex, 105_000)).map(drop)
    }),
    ("long-session", |bench| bench.against_jq(|home| Generator::new(4).session(home, Client::Codex, 100_000))),
    ("many-sessions", |bench| bench.scan(|home| Generator::new(4).sessions(home, 100_000, 3)).map(drop)),
    ("database", |bench| {
        bench.scan(|home| Generator::new(RESULT_LINES).database(home, 1100, 100).map_err(io::Error::other)).map(drop)
    }),
    ("one-pass", one_pass),
    ("injections", injections),
    ("chains", chains),
    ("guard", |bench| guard::report(&bench.home(), || bench.telltale())),
    ("watcher", |bench| {
        Generator::new(4).sessions(&bench.home(), 10_000, 3)?;
        footprint::report(&bench.home(), bench.scratch.path(), || bench.telltale())
    }),
];

fn main() -> io::Result<()> {
    let wanted: Vec<String> = env::args().skip(1).filter(|word| !word.starts_with('-')).collect();
    for (name, case) in CASES {
        if wanted.is_empty() || wanted.iter().any(|wanted| wanted == name) {
            case(&Bench { name, scratch: tempfile::tempdir()? })?;
        }
    }
    Ok(())
}

fn corpus(home: &Path) -> io::Result<()> {
    Generator::new(RESULT_LINES).sessions(home, 240, 100)
}

fn added_rules(bench: &Bench) -> io::Result<()> {
    let (plain, rules) = (bench.scan(corpus)?, bench.scratch.path().join("rules"));
    Generator::new(0).rules(&rules, 1000)?;
    let cost = measure::cost(bench.scan_command().arg("--rules").arg(rules))?;
    println!("  with 1,000 more rules: {:.3} s, {:.2} times as long", cost.seconds, cost.seconds / plain.seconds);
    Ok(())
}

/// Shows whether a command reads its input more than once.
fn one_pass(bench: &Bench) -> io::Result<()> {
    let (plain, settings) = (bench.scan(corpus)?, bench.scratch.path().join("triage.toml"));
    fs::write(&settings, TRIAGE_SETTINGS)?;
    let inventory = measure::cost(bench.telltale().args(["inventory", "--json"]).arg(bench.home()))?;
    let triage =
        measure::cost(bench.telltale().args(["scan", "--triage-dry-run", "--config"]).args([settings, bench.home()]))?;
    for (name, cost) in [("inventory", inventory), ("a scan with triage", triage)] {
        let (time, bytes) = (cost.seconds / plain.seconds, cost.megabytes_read / plain.megabytes_read);
        println!("  {name}: {time:.2} times as long, and {bytes:.2} times the bytes read");
    }
    Ok(())
}

fn injections(bench: &Bench) -> io::Result<()> {
    bench.against_jq(|home| {
        let mut generator = Generator::new(RESULT_LINES).doing(Work::Injected);
        (0..80).try_for_each(|_| generator.session(home, Client::Codex, 100))
    })
}

fn chains(bench: &Bench) -> io::Result<()> {
    let scan =
        |sessions| bench.scan(|home| Generator::new(RESULT_LINES).doing(Work::Chained).sessions(home, sessions, 30));
    let (few, many) = (scan(300)?, scan(3000)?);
    println!("  ten times the sessions: {:.1} times as long", many.seconds / few.seconds);
    Ok(())
}

/// One case, with a temporary folder that is also the binary's `HOME`.
struct Bench {
    name: &'static str,
    scratch: tempfile::TempDir,
}

impl Bench {
    /// The home folder that is scanned.
    fn home(&self) -> PathBuf {
        self.scratch.path().join("dev")
    }

    fn telltale(&self) -> Command {
        let mut command = Command::new(env::var_os("TELLTALE").unwrap_or(env!("CARGO_BIN_EXE_telltale").into()));
        command.env_clear().env("HOME", self.scratch.path());
        command
    }

    fn scan_command(&self) -> Command {
        let mut command = self.telltale();
        command.args(["scan", "--json"]).arg(self.home());
        command
    }

    fn files(&self) -> Vec<PathBuf> {
        let paths = walkdir::WalkDir::new(self.home()).into_iter().flatten().map(walkdir::DirEntry::into_path);
        paths.filter(|path| path.is_file()).collect()
    }

    /// Fills the home folder, and prints what a scan of it costs.
    fn scan(&self, generate: impl Fn(&Path) -> io::Result<()>) -> io::Result<Cost> {
        fs::create_dir_all(self.home())?;
        generate(&self.home())?;
        let bytes: u64 = self.files().iter().flat_map(|file| file.metadata()).map(|file| file.len()).sum();
        let (megabytes, cost) = (bytes as f64 / 1e6, measure::cost(&mut self.scan_command())?);
        let (name, Cost { seconds, peak_megabytes, .. }) = (self.name, cost);
        println!(
            "{name}: {megabytes:.1} MB in {seconds:.3} s, {:.0} MB/s, peak {peak_megabytes:.0} MB",
            megabytes / seconds
        );
        Ok(cost)
    }

    /// Also times `jq`, which only parses the same files.
    fn against_jq(&self, generate: impl Fn(&Path) -> io::Result<()>) -> io::Result<()> {
        let own = self.scan(generate)?;
        let jq = measure::cost(Command::new("jq").arg("empty").args(self.files()))?;
        println!("  jq empty: {:.3} s, {:.1} times as long", jq.seconds, jq.seconds / own.seconds);
        Ok(())
    }
}
