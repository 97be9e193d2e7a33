//! `telltale suppress`

use std::fs;
use std::io::{self, Write as _};
use std::path::{Path, PathBuf};

use super::event_ref::EventRef;
use super::input::{InputArgs, parse_expiry};
use super::options::SettingsArgs;
use super::{Exit, Failure, note};
use crate::investigate::forensics::reread;
use crate::investigate::masking::GlobalSecrets;
use crate::investigate::suppression::SuppressionCollector;
use crate::model::time::Time;
use crate::output::report::AtomicFile;
use crate::platform;
use crate::redact::printable;
use crate::settings::SettingsSource;

/// Suppress a finding from now on, for that exact command or text in that project
#[derive(clap::Args)]
#[command(after_help = "Example:\n  telltale suppress 9e6ab9f9 --reason 'Our own installer' --expires 90d")]
pub struct Args {
    /// A finding's event_id, or a prefix of it
    #[arg(value_name = "EVENT")]
    event: EventRef,
    #[command(flatten)]
    input: InputArgs,
    /// Why it is harmless, for whoever reads the settings later
    #[arg(long, value_name = "TEXT", value_parser = parse_reason)]
    reason: String,
    /// When the suppression ends: a date, or a span from now such as 90d
    #[arg(long, value_name = "TIME", value_parser = parse_expiry)]
    expires: Option<Time>,
    /// Print the suppression, and change no file
    #[arg(long)]
    dry_run: bool,
}

fn parse_reason(text: &str) -> Result<String, &'static str> {
    Some(text.trim().to_owned()).filter(|reason| !reason.is_empty()).ok_or("say why the finding is harmless")
}

/// Runs `telltale suppress`.
pub fn run(args: &Args, settings: &SettingsArgs) -> Result<Exit, Failure> {
    let input = args.input.open(settings.load()?, false)?;
    let secrets = GlobalSecrets::of(&input.pipeline, &input.plan.trees);
    let (id, mut narrow) = (args.event.resolve(None, &input)?, None);
    reread(
        &input.pipeline,
        &input.plan,
        |_| SuppressionCollector { id, secrets: &secrets },
        |found| narrow = Some(found),
    );
    let Some(narrow) = narrow else {
        input.note_plan_errors();
        let causes = "it is suppressed already, is about a whole session, or lies under another PATH";
        return Err(Failure::new(Exit::Incomplete, format_args!("{} is no finding here: {causes}", id.short())));
    };
    let narrow = narrow.map_err(Failure::usage)?;
    let tables = narrow.to_toml(&args.reason, args.expires);
    if !args.dry_run {
        let path = append(&settings.source(), &tables)?;
        note(format_args!("added to {}", path.display()));
    }
    if args.dry_run || !input.pipeline.privacy.hash_only {
        tables.lines().try_for_each(|line| writeln!(io::stdout(), "{}", printable(line)))?;
    }
    Ok(Exit::Done)
}

/// Adds the tables to the user's settings file, and leaves all else in it as it is.
fn append(source: &SettingsSource, tables: &str) -> Result<PathBuf, Failure> {
    let by_hand = "--dry-run prints the suppression";
    let path =
        source.user_file().ok_or_else(|| Failure::usage("there is no home folder; name a file with --config"))?;
    if source.locks("suppress")? {
        return Err(Failure::usage(format_args!(
            "the system's settings lock `suppress`; {by_hand} for whoever keeps them"
        )));
    }
    let failed = |error: io::Error| Failure::usage(format_args!("{}: {error}; {by_hand}", path.display()));
    // People link their settings to a folder of dotfiles.
    let target = path.canonicalize().unwrap_or_else(|_| path.to_owned());
    let old = match platform::read_small_file(&target) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Vec::new(),
        read => read.map_err(failed)?,
    };
    let old = encoding_rs::UTF_8.decode(&old).0;
    let text = if old.trim().is_empty() { tables.to_owned() } else { format!("{}\n\n{tables}", old.trim_end()) };
    if text.parse::<toml::Table>().is_err() {
        return Err(failed(io::Error::other("it writes `suppress` as an inline list, which cannot be added to")));
    }
    replace(&target, &text).map_err(failed)?;
    Ok(path.to_owned())
}

fn replace(path: &Path, text: &str) -> io::Result<()> {
    platform::create_private_parent(path)?;
    let mut output = AtomicFile::new(path)?;
    if let Ok(old) = fs::metadata(path) {
        output.file.set_permissions(old.permissions())?;
    }
    output.file.write_all(text.as_bytes())?;
    output.publish()
}
