//! `telltale playbook`

use std::io::{self, Write};

use serde_json::json;

use super::{Exit, Failure, SettingsArgs};
use crate::engine::rules::RuleSet;
use crate::output::report::write_wrapped;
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
            write_fitted(&mut out, &page.text)?;
        } else {
            writeln!(out, "{:width$}  {}", printable(&page.id), printable(&page.title))?;
        }
    }
    Ok(Exit::Done)
}

/// Prints a page at the terminal's width. A line that only goes on with its paragraph or item is joined to it first.
fn write_fitted(out: &mut dyn Write, page: &str) -> io::Result<()> {
    let (mut blocks, mut is_code, mut is_open) = (Vec::<(String, bool)>::new(), false, false);
    for line in page.trim_end().lines().map(|line| line.replace('\t', "    ")) {
        is_code ^= line.starts_with("```");
        let starts_block = line.trim_start().starts_with(|c: char| "-*#|`".contains(c) || c.is_ascii_digit());
        let is_prose = !is_code && !line.trim().is_empty() && !line.starts_with(['#', '|', '`']);
        match blocks.last_mut() {
            Some((block, _)) if is_open && is_prose && !starts_block => block.extend([" ", line.trim()]),
            _ => blocks.push((line, is_code)),
        }
        is_open = is_prose;
    }
    blocks.iter().try_for_each(|(block, is_code)| match is_code {
        true => writeln!(out, "{}", printable(block)),
        false => write_wrapped(out, "", if block.starts_with("- ") { "  " } else { "" }, &printable(block)),
    })
}
