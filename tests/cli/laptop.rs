//! A temporary home with a log and settings, for the commands that read the log.

use std::fs::{self, File};
use std::io::Write as _;
use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};

use serde_json::{Value, json};

pub const LOG: &str = "adr-events.jsonl";
pub const TOKEN: &str = "made-up-token";
/// One event of each kind. Their ids start with their line numbers.
pub const EVENTS: &str = include_str!("../../fixtures/events.jsonl");

pub struct Laptop(tempfile::TempDir);

/// A process that ends with the test.
pub struct Running(pub Child);

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

impl Laptop {
    pub fn new(settings: &str) -> Self {
        let laptop = Self(tempfile::tempdir().unwrap());
        laptop.write("config.toml", settings);
        laptop
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, text: impl AsRef<[u8]>) {
        fs::write(self.path(name), text).unwrap();
    }

    pub fn append(&self, name: &str, text: &str) {
        File::options().create(true).append(true).open(self.path(name)).unwrap().write_all(text.as_bytes()).unwrap();
    }

    pub fn run(&self, args: &[&str]) -> assert_cmd::Command {
        self.command(args).into()
    }

    pub fn spawn(&self, args: &[&str]) -> Running {
        Running(self.command(args).stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap())
    }

    /// Runs it under a limit, given as the arguments of `ulimit`.
    #[cfg(unix)]
    pub fn run_limited(&self, limit: &str, args: &[&str]) -> std::process::Output {
        let mut shell = Command::new("/bin/sh");
        shell.env_clear().env("HOME", self.0.path()).current_dir(self.0.path());
        let script = format!(r#"ulimit -c 0; ulimit {limit}; exec "$0" "$@""#);
        shell.args(["-c", &script, env!("CARGO_BIN_EXE_telltale")]).args(args).output().unwrap()
    }

    #[cfg(unix)]
    pub fn make_fifo(&self, name: &str) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        let _ = fs::remove_file(self.path(name));
        nix::unistd::mkfifo(&self.path(name), nix::sys::stat::Mode::S_IRWXU).unwrap();
    }

    /// Puts a shell script on the `PATH`, as a stand-in for a program.
    #[cfg(target_os = "linux")]
    pub fn put_script(&self, name: &str, script: &str) {
        self.put(&format!("bin/{name}.sh"), format!("#!/bin/sh\nPATH=/usr/bin:/bin\n{script}\n"));
        // A file that this process wrote can still be open in another test's child, and then cannot be run.
        let mut install = Command::new("install");
        assert!(install.args([&format!("{name}.sh"), name]).current_dir(self.path("bin")).status().unwrap().success());
    }

    /// A program that takes this laptop for the user's home.
    pub fn program(&self, program: &str) -> Command {
        let (mut command, home) = (Command::new(program), self.0.path());
        command.env_clear().env("HOME", home).env("SIEM_TOKEN", TOKEN).current_dir(home);
        if cfg!(windows) {
            // The folders have their Linux names, so that the tests can name the same files on both systems.
            command.env("USERPROFILE", home).env("APPDATA", home.join(".config"));
            command.env("LOCALAPPDATA", home.join(".local").join("state"));
            let needed = ["SystemRoot", "TEMP"].into_iter();
            command.envs(needed.filter_map(|name| Some((name, std::env::var_os(name)?))));
        } else if home.join("bin").is_dir() {
            command.env("PATH", home.join("bin"));
        }
        command
    }

    fn command(&self, args: &[&str]) -> Command {
        let mut command = self.program(env!("CARGO_BIN_EXE_telltale"));
        command.args(args).args(["--config", "config.toml"]);
        command
    }
}

pub fn event_id(number: u64) -> String {
    format!("{number:08x}-0000-8000-8000-000000000000")
}

/// Lines of a log: the sample events in turn, each with an id made from its sequence number.
pub fn log_lines(sequences: RangeInclusive<u64>) -> String {
    let samples = parse(EVENTS.as_bytes());
    let line = |sequence: u64| {
        let mut event = samples[(sequence as usize - 1) % samples.len()].clone();
        (event["event_id"], event["log_id"]) = (json!(event_id(sequence)), json!(event_id(0)));
        event["sequence"] = json!(sequence);
        format!("{event}\n")
    };
    sequences.map(line).collect()
}

pub fn parse(lines: &[u8]) -> Vec<Value> {
    str::from_utf8(lines).unwrap().lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}
