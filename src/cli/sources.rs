//! `telltale sources`

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use serde::Serialize;

use super::input::{Input, InputArgs, exit_for};
use super::{Exit, Failure, SettingsArgs};
use crate::model::event::json_line;
use crate::output::report::{Styles, write_hanging};
use crate::redact::{Redacted, Redactor};
use crate::runtime::pipeline::Counts;
use crate::source::{self, Home, UnsupportedAgent};
use crate::util::humanize::{counted, size};

/// Show where each client's transcripts were looked for, and what was found
#[derive(clap::Args)]
#[command(after_help = "Example:\n  telltale sources /mnt/laptop --client copilot")]
pub struct Args {
    #[command(flatten)]
    input: InputArgs,
    /// Print one JSON object per client
    #[arg(long)]
    json: bool,
}

#[derive(Serialize)]
struct Client {
    client: &'static str,
    /// False for an agent that is installed, but whose sessions cannot be read.
    supported: bool,
    locations: Vec<Location>,
    files: u64,
    bytes: u64,
    #[serde(flatten)]
    counts: Counts,
}

#[derive(Serialize)]
struct Location {
    path: Redacted,
    exists: bool,
    files: u64,
}

impl Location {
    fn new(path: &Path, files: u64, redactor: Redactor<'_>) -> Self {
        Self { path: redactor.redact_keeping_ids(&path.to_string_lossy()), exists: path.exists(), files }
    }
}

/// An extension can be in dozens of editors. Past this many, the places that are absent are only counted.
const MAX_ABSENT_SHOWN: usize = 4;

/// Runs `telltale sources`.
pub fn run(args: &Args, settings: &SettingsArgs) -> Result<Exit, Failure> {
    let input = args.input.open(settings.load()?, false)?;
    let mut secrets = input.no_secrets();
    let mut totals = input.read(&mut secrets, |_| (), |_| Ok(()))?;
    let (plan, out) = (&input.plan, &mut io::stdout().lock());
    let is_wanted = |client: &&str| args.input.clients.is_empty() || args.input.clients.iter().any(|one| one == client);
    for client in source::clients().into_iter().filter(is_wanted) {
        let files = || plan.files.iter().filter(|file| file.format.client == client);
        let found = Client {
            client,
            supported: true,
            locations: locations(client, &input, !args.input.paths.is_empty(), secrets.plain_redactor()),
            files: files().count() as u64,
            bytes: files().map(|file| file.size).sum(),
            counts: *totals.stats.of(client),
        };
        if args.json { writeln!(out, "{}", json_line(&found))? } else { describe(&found, out)? }
    }
    for agent in source::unsupported_agents(&args.input.paths).iter().filter(|agent| is_wanted(&agent.name)) {
        let found = unsupported(agent, secrets.plain_redactor());
        if args.json { writeln!(out, "{}", json_line(&found))? } else { describe(&found, out)? }
    }
    Ok(exit_for(&totals, &secrets))
}

fn unsupported(agent: &UnsupportedAgent, redactor: Redactor<'_>) -> Client {
    let locations = agent.paths.iter().map(|path| Location::new(path, 0, redactor)).collect();
    Client { client: agent.name, supported: false, locations, files: 0, bytes: 0, counts: Counts::default() }
}

/// The client's stores, and the given paths for what lies outside them or if nothing does.
fn locations(client: &str, input: &Input, has_paths: bool, redactor: Redactor<'_>) -> Vec<Location> {
    let (plan, unpacked) = (&input.plan, &input.pipeline.locations);
    let stores_of =
        |home: Home| home.stores().into_iter().filter(|(owner, _)| *owner == client).map(|(_, store)| store);
    let own: Vec<PathBuf> = Home::own().filter(|_| !has_paths).into_iter().flat_map(stores_of).collect();
    let mut places: Vec<(PathBuf, u64)> = own.into_iter().map(|store| (store, 0)).collect();
    for file in plan.files.iter().filter(|file| file.format.client == client) {
        let holds = |place: &PathBuf| file.path.starts_with(place);
        let usual = || stores_of(Home::of(&file.path).filter(|_| has_paths)?).find(holds);
        let place = usual()
            .or_else(|| plan.roots.iter().find(|root| unpacked.shown(&file.path).starts_with(root)).cloned())
            .unwrap_or_default();
        match places.iter_mut().rfind(|(known, _)| *known == place) {
            Some((_, files)) => *files += 1,
            None => places.push((place, 1)),
        }
    }
    if places.is_empty() && has_paths {
        places.extend(plan.roots.iter().map(|root| (root.clone(), 0)));
    }
    let location = |(path, files): &(PathBuf, u64)| Location {
        exists: path.exists(),
        ..Location::new(&unpacked.shown(path), *files, redactor)
    };
    places.iter().map(location).collect()
}

fn describe(found: &Client, out: &mut impl Write) -> io::Result<()> {
    let (styles, Counts { sessions, calls, unknown_records, .. }) = (Styles::for_stdout(), found.counts);
    let counts = [counted(sessions, "session"), counted(calls, "call"), counted(unknown_records, "unknown record")];
    let summary = match found.files {
        _ if !found.supported => "installed, but Telltale cannot read its sessions".to_owned(),
        0 => "nothing found".to_owned(),
        files => format!("{} in {} ({})", counts.join(", "), counted(files, "file"), size(found.bytes)),
    };
    write_hanging(out, &format!("{}: ", styles.strong(found.client)), &summary)?;
    if found.locations.is_empty() {
        writeln!(out, "  it has no usual place; name its folder as a PATH")?;
    }
    let mut absent = 0;
    for Location { path, exists, files } in &found.locations {
        absent += usize::from(!exists);
        let state = match exists {
            true if found.supported => counted(*files, "file"),
            true => "present".to_owned(),
            false if absent <= MAX_ABSENT_SHOWN => "absent".to_owned(),
            false => continue,
        };
        let shade = |text: String| if *files == 0 { styles.faint(text) } else { text };
        write_hanging(out, &shade(format!("  {state:>11}  ")), &shade(path.to_string()))?;
    }
    if let Some(more @ 1..) = absent.checked_sub(MAX_ABSENT_SHOWN) {
        writeln!(out, "{}", styles.faint(format!("  {:>11}  {more} more, which --json lists", "absent")))?;
    }
    Ok(())
}
