//! `telltale secrets`

use std::collections::BTreeSet;
use std::io::{self, Write};

use super::input::exit_for;
use super::listing::ListingArgs;
use super::options::SettingsArgs;
use super::{Exit, Failure, note};
use crate::investigate::forensics::secrets::{Credential, DisclosureCollector, RotationList, SessionRef};
use crate::output::report::Styles;
use crate::redact::{Redacted, printable};
use crate::runtime::scan::Item;
use crate::util::humanize::counted;

const MAX_SESSIONS_SHOWN: usize = 5;

/// List the credentials that reached a model, so that you can rotate them. It never prints one
#[derive(clap::Args)]
#[command(after_help = "Example:\n  telltale secrets /mnt/laptop --json | jq 'select(.sent)'")]
pub struct Args {
    #[command(flatten)]
    listing: ListingArgs,
}

/// Runs `telltale secrets`.
pub fn run(args: &Args, settings: &SettingsArgs) -> Result<Exit, Failure> {
    let (input, filter) = args.listing.open(settings)?;
    let mut rotation = RotationList::new(&input.pipeline.privacy);
    let mut secrets = input.no_secrets();
    let totals = input.read(
        &mut secrets,
        |_| DisclosureCollector::new(&input.pipeline.privacy, &filter),
        |item| {
            if let Item::Collected(observation) = item {
                rotation.add(observation);
            }
            Ok(())
        },
    )?;
    let is_complete = rotation.incomplete_sessions().is_empty();
    for session in rotation.incomplete_sessions() {
        note(format_args!(
            "the list may be incomplete: a record of session {session} was too large to list every value"
        ));
    }
    let list = rotation.finish(&input.pipeline, &input.plan, &filter, &secrets);
    args.listing.print(&list, "no credential was seen", |out, styles| {
        list.iter().try_for_each(|credential| write_credential(out, credential, styles))?;
        let sent = list.iter().filter(|credential| credential.sent).count();
        writeln!(out, "{} to rotate, {sent} sent on.", styles.strong(counted(list.len() as u64, "credential")))
    })?;
    let exit = exit_for(&totals, &secrets);
    Ok(if is_complete { exit } else { Exit::Incomplete })
}

fn write_credential(out: &mut dyn Write, credential: &Credential, styles: Styles) -> io::Result<()> {
    let list = |names: &BTreeSet<Redacted>| names.iter().map(ToString::to_string).collect::<Vec<_>>().join(", ");
    let hint = credential.hint.as_deref().filter(|hint| *hint != "…").map(printable).unwrap_or_default();
    let title = [&list(&credential.names), credential.kind, &hint]
        .into_iter()
        .filter(|part| !part.is_empty())
        .collect::<Vec<_>>()
        .join("  ");
    writeln!(out, "{}", styles.strong(title))?;

    let sent = match (credential.sent, credential.send_denied) {
        (true, _) if credential.sent_to.is_empty() => styles.strong("YES"),
        (true, _) => styles.strong(format_args!("YES, to {}", list(&credential.sent_to))),
        (false, true) => "no: an attempt was denied".to_owned(),
        (false, false) => "no".to_owned(),
    };
    let mut times: Vec<String> = [credential.first_seen, credential.last_seen]
        .iter()
        .flatten()
        .map(|time| time.format("%Y-%m-%d %H:%M UTC"))
        .collect();
    times.dedup();
    let mut sessions: Vec<String> = credential.sessions.iter().take(MAX_SESSIONS_SHOWN).map(describe).collect();
    let more = credential.sessions.len() - sessions.len();
    if more > 0 {
        sessions.push(format!("and {more} more"));
    }
    let fields = [
        ("sent on", sent),
        ("came from", list(&credential.origins)),
        ("seen", times.join(" to ")),
        ("seen by", list(&credential.providers)),
        ("sessions", sessions.join(&format!("\n{:13}", ""))),
        ("hash", credential.fingerprint.clone().unwrap_or_default()),
    ];
    for (name, value) in fields.iter().filter(|(_, value)| !value.is_empty()) {
        writeln!(out, "  {}  {value}", styles.faint(format_args!("{name:9}")))?;
    }
    writeln!(out)
}

fn describe(session: &SessionRef) -> String {
    let user = session.user.as_ref().map(|user| format!(", user {user}")).unwrap_or_default();
    format!("{} ({}{user})", printable(&session.session_id), session.client)
}
