//! `telltale inventory`

use super::input::exit_for;
use super::listing::ListingArgs;
use super::options::SettingsArgs;
use super::{Exit, Failure};
use crate::investigate::forensics::inventory::{Inventory, Kind, Usage, UsageCollector};
use crate::output::csv::Row;
use crate::output::report::{Cell, write_table};
use crate::redact::Redacted;
use crate::runtime::scan::Item;

/// List the clients, models, MCP servers and outside hosts in use
#[derive(clap::Args)]
#[command(after_help = "Example:\n  telltale inventory --since 30d --json | jq 'select(.kind == \"host\").name'")]
pub struct Args {
    #[command(flatten)]
    listing: ListingArgs,
}

/// Runs `telltale inventory`.
pub fn run(args: &Args, settings: &SettingsArgs) -> Result<Exit, Failure> {
    let ((input, filter), mut inventory) = (args.listing.open(settings)?, Inventory::default());
    let mut secrets = input.no_secrets();
    let totals = input.read(
        &mut secrets,
        |_| UsageCollector::new(&input.pipeline.privacy, &filter),
        |item| {
            if let Item::Collected(usage) = item {
                inventory.add(usage);
            }
            Ok(())
        },
    )?;
    let list = inventory.into_list(&secrets);
    args.listing.print(&list, ("Nothing is in use", &input.coverage(&totals)), |out, styles| {
        let headings = ["KIND", "NAME", "SESSIONS", "CALLS", "FIRST SEEN", "LAST SEEN", "USERS", "HOSTS"];
        write_table(out, headings, &list.iter().map(row).collect::<Vec<_>>(), styles)
    })?;
    Ok(exit_for(&totals, &secrets))
}

impl Row for Usage {
    const COLUMNS: &'static str =
        "kind name session_count call_count first_seen last_seen clients users hosts providers";
}

fn row(usage: &Usage) -> [Cell; 8] {
    let kind = match usage.kind {
        Kind::Client => "client",
        Kind::Model => "model",
        Kind::McpServer => "MCP server",
        Kind::Host => "host",
    };
    [
        Cell::text(Some(kind)),
        Cell::text(Some(&usage.name)),
        Cell::Count(usage.session_count),
        Cell::Count(usage.call_count),
        Cell::Text(usage.first_seen.format("%Y-%m-%d")),
        Cell::Text(usage.last_seen.format("%Y-%m-%d")),
        Cell::text(Some(&Redacted::join(&usage.users, ", "))),
        Cell::text(Some(&Redacted::join(&usage.hosts, ", "))),
    ]
}
