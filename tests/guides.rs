//! Keeps the manual true: runs the commands on its pages, compares their output, and follows its links.
//!
//! Commands stand in `sh` blocks, or after `$ ` in `console` blocks. There, the lines below a command are its expected
//! output, in which `...` stands for any text and line breaks may move.
#![cfg(unix)]

use std::path::{Path, PathBuf};
use std::process::{Child, Command};
use std::time::Duration;
use std::{env, fs, process, thread};

const ROOT: &str = env!("CARGO_MANIFEST_DIR");
const BINARY: &str = env!("CARGO_BIN_EXE_telltale");
const STATE_FOLDER: &str =
    if cfg!(target_os = "macos") { "Library/Application Support/telltale" } else { ".local/state/telltale" };
/// A command with one of these words would change the machine or contact a server, so only its flags are checked.
const NOT_RUN: &[&str] = &["service install", "service uninstall", "--system", "ship"];

/// A `telltale` command on a page.
struct Example {
    command: String,
    output: String,
}

fn read(page: &Path) -> String {
    fs::read_to_string(page).unwrap_or_else(|error| panic!("{}: {error}", page.display()))
}

fn all_pages() -> Vec<PathBuf> {
    let root = Path::new(ROOT);
    let docs = fs::read_dir(root.join("docs")).unwrap().map(|entry| entry.unwrap().path());
    let docs = docs.filter(|path| path.extension().is_some_and(|extension| extension == "md"));
    docs.chain(["README.md", "SECURITY.md", "training/README.md"].map(|name| root.join(name))).collect()
}

fn examples(page: &Path) -> Vec<Example> {
    let mut examples = Vec::new();
    for block in read(page).split("```").skip(1).step_by(2) {
        let (language, body) = block.split_once('\n').unwrap_or_default();
        let body = format!("\n{}", body.replace("\\\n", " "));
        let entries: Vec<&str> = match language {
            "sh" => body.lines().collect(),
            "console" => body.split("\n$ ").collect(),
            _ => continue,
        };
        for entry in entries {
            let (command, output) = entry.split_once('\n').unwrap_or((entry, ""));
            let command = command.trim().trim_start_matches("sudo ");
            if command.starts_with("telltale ") {
                examples.push(Example { command: command.to_owned(), output: output.to_owned() });
            }
        }
    }
    examples
}

/// A temporary folder that holds a copy of the fixtures, and a home that is a copy of the demo home.
struct Sandbox(PathBuf);

impl Sandbox {
    fn new(name: &str) -> Self {
        let sandbox =
            Self(env::temp_dir().join(format!("telltale-guide-{}-{}", process::id(), name.replace('/', "-"))));
        fs::create_dir(&sandbox.0).unwrap();
        sandbox.run(r#"cp -R "$ROOT/fixtures" fixtures && cp -R fixtures/home "$HOME""#);
        sandbox
    }

    fn shell(&self, line: &str) -> Command {
        let path = format!("{}:/usr/bin:/bin", Path::new(BINARY).parent().unwrap().display());
        let mut shell = Command::new("/bin/sh");
        shell.args(["-c", line]).current_dir(&self.0).env_clear();
        shell.env("PATH", path).env("ROOT", ROOT).env("HOME", self.0.join("dev"));
        shell
    }

    /// Runs a line of shell that must succeed, and returns its standard output.
    fn run(&self, line: &str) -> String {
        let output = self.shell(line).output().unwrap();
        let (stdout, stderr) = (String::from_utf8_lossy(&output.stdout), String::from_utf8_lossy(&output.stderr));
        assert!(output.status.success(), "`{line}` failed with {}:\n{stdout}{stderr}", output.status);
        stdout.into_owned()
    }

    /// Checks that the command and its flags exist. The parser reports a wrong one before it reaches `--help`.
    fn check_flags(&self, command: &str) {
        let end = [" | ", " > ", " && ", "; ", " #"].iter().filter_map(|mark| unquoted_position(command, mark)).min();
        self.run(&format!("{} --help", &command[..end.unwrap_or(command.len())]));
    }
}

impl Drop for Sandbox {
    fn drop(&mut self) {
        let _ = fs::remove_dir_all(&self.0);
    }
}

/// Stands in for the service that a package would start. It ends with the test.
struct Watcher(Child);

impl Watcher {
    fn start(sandbox: &Sandbox) -> Self {
        let mut watcher = Self(sandbox.shell("exec telltale watch").spawn().unwrap());
        let log = sandbox.0.join("dev").join(STATE_FOLDER).join("logs/adr-events.jsonl");
        while !fs::read_to_string(&log).is_ok_and(|events| events.contains(r#""check_name":"started""#)) {
            assert!(watcher.0.try_wait().unwrap().is_none(), "the watcher exited");
            thread::sleep(Duration::from_millis(50));
        }
        watcher
    }
}

impl Drop for Watcher {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

fn unquoted_position(command: &str, mark: &str) -> Option<usize> {
    let mut positions = command.match_indices(mark).map(|(position, _)| position);
    positions.find(|&position| command[..position].matches('\'').count().is_multiple_of(2))
}

/// Runs a page's commands in order, as a reader would.
fn follow(page: &str) {
    follow_in(&Sandbox::new(page), page);
}

fn follow_in(sandbox: &Sandbox, page: &str) {
    let examples = examples(&Path::new(ROOT).join(page));
    assert!(!examples.is_empty(), "{page} has no commands");
    let one_line = |text: &str| text.split_whitespace().collect::<Vec<_>>().join(" ");
    for Example { command, output: expected } in examples {
        let never_ends = command.starts_with("telltale watch") && !command.contains("--once");
        if never_ends || NOT_RUN.iter().any(|words| command.contains(&format!(" {words}"))) {
            sandbox.check_flags(&command);
            continue;
        }
        let output = sandbox.run(&command);
        let mut rest = one_line(&output);
        for part in expected.split("...").map(one_line) {
            let found = rest.split_once(&part).map(|(_, after)| after.to_owned());
            rest = found.unwrap_or_else(|| panic!("{page} says that `{command}` prints\n{part}\nbut got\n{output}"));
        }
    }
}

#[test]
fn the_readme_shows_a_real_finding() {
    follow("README.md");
}

#[test]
fn the_laptop_guide_works_as_written() {
    follow("docs/laptop.md");
}

#[test]
fn the_investigation_guide_works_as_written() {
    follow("docs/forensics.md");
}

#[test]
fn the_rollout_guide_works_as_written() {
    let first_block = |page: &str, language: &str| {
        let text = read(&Path::new(ROOT).join(page));
        text.split("```").find_map(|block| block.strip_prefix(language)).unwrap().to_owned()
    };
    let sandbox = Sandbox::new("rollout");
    fs::create_dir(sandbox.0.join("rules")).unwrap();
    fs::write(sandbox.0.join("rules/own.yml"), first_block("docs/rules.md", "yaml\n")).unwrap();
    // The settings name a server, so they are only loaded, and the watcher runs without them.
    fs::write(sandbox.0.join("config.toml"), first_block("docs/rollout.md", "toml\n")).unwrap();
    assert!(sandbox.run("telltale rules list --system-config config.toml").contains("shop.production-migration"));

    let _watcher = Watcher::start(&sandbox);
    follow_in(&sandbox, "docs/rollout.md");
}

#[test]
fn the_examples_of_detection_and_of_the_forensic_commands_work_as_written() {
    follow("docs/detection.md");
    follow("docs/forensic-commands.md");
}

#[test]
fn every_command_in_the_manual_has_flags_that_exist() {
    let sandbox = Sandbox::new("flags");
    for example in all_pages().iter().flat_map(|page| examples(page)) {
        sandbox.check_flags(&example.command);
    }
}

/// The text of a page outside its code blocks.
fn prose(page: &Path) -> String {
    read(page).split("```").step_by(2).collect()
}

/// The anchors that GitHub gives to a page's headings.
fn anchors(page: &Path) -> Vec<String> {
    let anchor = |heading: &str| {
        let words = heading.trim_start_matches('#').trim().to_lowercase().replace(' ', "-");
        words.replace(|c: char| !c.is_alphanumeric() && c != '-' && c != '_', "")
    };
    prose(page).lines().filter(|line| line.starts_with('#')).map(anchor).collect()
}

#[test]
fn every_link_leads_to_a_file_and_a_heading_that_exist() {
    let mut broken = Vec::new();
    for page in all_pages() {
        let text = prose(&page);
        let links = text.split("](").skip(1).filter_map(|rest| rest.split(')').next());
        for link in links.filter(|link| !link.contains("://")) {
            let (file, anchor) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() { page.clone() } else { page.with_file_name(file) };
            if !target.exists() || !(anchor.is_empty() || anchors(&target).iter().any(|known| known == anchor)) {
                broken.push(format!("{}: {link}", page.display()));
            }
        }
    }
    assert!(broken.is_empty(), "broken links:\n{}", broken.join("\n"));
}

#[test]
fn the_index_lists_every_page() {
    let index = Path::new(ROOT).join("docs/README.md");
    let text = read(&index);
    for page in all_pages().iter().filter(|page| page.parent() == index.parent() && **page != index) {
        let name = page.file_name().unwrap().to_string_lossy();
        assert!(text.contains(&format!("]({name})")), "docs/README.md does not list {name}");
    }
}
