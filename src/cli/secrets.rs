//! `telltale secrets`

use std::collections::BTreeSet;
use std::io::{self, Write};

use super::input::exit_for;
use super::listing::ListingArgs;
use super::options::SettingsArgs;
use super::{Exit, Failure, note};
use crate::investigate::forensics::secrets::{Credential, DisclosureCollector, RotationList, SessionRef};
use crate::output::report::{Styles, write_hanging};
use crate::redact::{Redacted, printable};
use crate::runtime::scan::Item;
use crate::util::humanize::counted;

const MAX_SESSIONS_SHOWN: usize = 5;

/// List the credentials that reached a model or were sent outside, so that you can rotate them. It never prints one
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
    input.pipeline.set_linked_findings(totals.linked_findings.clone());
    let list = rotation.finish(&input.pipeline, &input.plan, &filter, &secrets);
    args.listing.print(&list, ("No credential was seen or sent", &input.coverage(&totals)), |out, styles| {
        list.iter().try_for_each(|credential| write_credential(out, credential, styles))?;
        let sent = list.iter().filter(|credential| credential.sent).count();
        let unread = match list.iter().filter(|credential| credential.unread).count() {
            0 => String::new(),
            count => format!(", {count} of them unread"),
        };
        writeln!(out, "{} to rotate, {sent} sent on{unread}.", styles.strong(counted(list.len() as u64, "credential")))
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
    write_hanging(out, "", &styles.strong(title))?;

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
    let mut transcripts: Vec<String> =
        credential.transcripts.iter().take(MAX_SESSIONS_SHOWN).map(ToString::to_string).collect();
    if let more @ 1.. = credential.transcripts.len() - transcripts.len() {
        transcripts.push(format!("and {more} more; --json has them all"));
    }
    let unread = if credential.unread { "no transcript shows all of it: rotate all that it holds" } else { "" };
    let fields = [
        ("sent on", sent),
        ("unread", unread.to_owned()),
        ("came from", list(&credential.origins)),
        ("seen", times.join(" to ")),
        ("seen by", list(&credential.providers)),
        ("sessions", sessions.join("\n")),
        ("held in", transcripts.join("\n")),
        ("hash", credential.fingerprint.clone().unwrap_or_default()),
    ];
    for (name, value) in fields.iter().filter(|(_, value)| !value.is_empty()) {
        write_hanging(out, &format!("  {}  ", styles.faint(format_args!("{name:9}"))), value)?;
    }
    writeln!(out)
}

fn describe(session: &SessionRef) -> String {
    let user = session.user.as_ref().map(|user| format!(", user {user}")).unwrap_or_default();
    let host = session.host.as_ref().map(|host| format!(", host {host}")).unwrap_or_default();
    format!("{} ({}{user}{host})", printable(&session.session_id), session.client)
}
