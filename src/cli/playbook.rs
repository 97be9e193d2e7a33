//! `telltale playbook`

use std::io::{self, Write as _};

use serde_json::json;

use super::rules::write_page;
use super::{Exit, Failure, SettingsArgs};
use crate::engine::rules::RuleSet;
use crate::redact::printable;

/// Print what to check, rotate and remove after a finding
#[derive(clap::Args)]
#[command(after_help = "Example:\n  telltale playbook adr-exfiltration")]
pub struct Args {
    /// A finding's `response_playbook`, or a rule's id. Without one, the playbooks are listed
    id: Option<String>,
    /// Print one JSON object per playbook
    #[arg(long)]
    json: bool,
}

/// Runs `telltale playbook`.
pub fn run(args: &Args, settings: &SettingsArgs) -> Result<Exit, Failure> {
    let rules = RuleSet::load(&settings.load()?)?;
    let chosen: Vec<_> = match &args.id {
        None => rules.playbooks().collect(),
        Some(id) => {
            let playbook = rules.playbook(id).or_else(|| rules.playbook(&rules.get(id)?.playbook));
            let unknown = || Failure::usage(format!("no playbook has the id `{id}`; `telltale playbook` lists them"));
            vec![playbook.ok_or_else(unknown)?]
        }
    };
    let width = chosen.iter().map(|playbook| playbook.id.len()).max().unwrap_or(0);
    let mut out = io::stdout().lock();
    for page in chosen {
        if args.json {
            let line = json!({"id": page.id, "title": page.title, "first_step": page.first_step, "text": page.text});
            writeln!(out, "{line}")?;
        } else if args.id.is_some() {
            write_page(&mut out, &page.text)?;
        } else {
            writeln!(out, "{:width$}  {}", printable(&page.id), printable(&page.title))?;
        }
    }
    Ok(Exit::Done)
}
