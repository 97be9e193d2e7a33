//! `telltale hunt`

use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use super::input::exit_for;
use super::listing::ListingArgs;
use super::options::SettingsArgs;
use super::{Exit, Failure, note};
use crate::investigate::hunt::{Hit, HitCollector, Hunt, Indicator, IndicatorKind, IndicatorList, Matcher, Usage};
use crate::investigate::masking::GlobalSecrets;
use crate::output::report::{Styles, write_hanging};
use crate::platform;
use crate::redact::{Redacted, printable, redact_name};
use crate::runtime::scan::Item;
use crate::util::humanize::counted;

/// Past twice this, only the worst are kept.
const MAX_HITS: usize = 100_000;
/// For people, of each indicator.
const MAX_HITS_SHOWN: usize = 10;
const MAX_NAMES_SHOWN: usize = 20;

/// Find a domain, address, URL, hash, path, command or package@version in all calls and results
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  telltale hunt --for 'drop[.]example[.]net' --for ui-kit@1.2.3\n  telltale hunt case --hosts --indicators advisory.csv --csv",
    group = clap::ArgGroup::new("wanted").required(true).multiple(true)
)]
pub struct Args {
    /// An indicator to search for, which may be defanged, as in example[.]net (repeatable)
    #[arg(long = "for", value_name = "TEXT", group = "wanted", allow_hyphen_values = true, value_parser = parse_indicator)]
    texts: Vec<Indicator>,
    /// Search for every indicator in FILE: a list, an advisory, CSV, an .xlsx workbook or JSON (repeatable)
    #[arg(long, value_name = "FILE", group = "wanted")]
    indicators: Vec<PathBuf>,
    #[command(flatten)]
    listing: ListingArgs,
}

fn parse_indicator(text: &str) -> Result<Indicator, &'static str> {
    Indicator::of(text).ok_or("it is blank")
}

/// Runs `telltale hunt`.
pub fn run(args: &Args, settings: &SettingsArgs) -> Result<Exit, Failure> {
    let mut indicators = args.texts.clone();
    for path in &args.indicators {
        indicators.extend(read_list(path)?);
    }
    let matcher =
        Matcher::new(indicators).map_err(|error| Failure::usage(format_args!("too many indicators: {error}")))?;
    let (input, filter) = args.listing.open(settings)?;
    let secrets = GlobalSecrets::of(&input.pipeline, &input.plan.trees);
    let labels: Vec<Redacted> = matcher.indicators.iter().map(|indicator| label(indicator, &secrets)).collect();
    let knowledge = input.pipeline.engine.rules().knowledge();
    let hunt = Hunt { matcher: &matcher, labels: &labels, filter: &filter, secrets: &secrets, knowledge };

    let (mut hits, mut counts) = (Vec::new(), BTreeMap::<usize, u64>::new());
    let totals = input.read(
        &mut input.no_secrets(),
        |_| HitCollector::new(&hunt),
        |item| {
            if let Item::Collected(hit) = item {
                *counts.entry(hit.position).or_default() += 1;
                hits.push(hit);
            }
            if hits.len() == 2 * MAX_HITS {
                hits.sort_by_cached_key(Hit::rank);
                hits.truncate(MAX_HITS);
            }
            Ok(())
        },
    )?;
    hits.sort_by_cached_key(|hit| (hit.timestamp, hit.session_id.clone(), hit.entry_index, hit.position));
    args.listing.print(&hits, ("No indicator was found", &input.coverage(&totals)), |out, styles| {
        write_hits(out, &hits, &counts, styles)?;
        let found =
            styles.strong(format_args!("Found {} of {}", counts.len(), counted(labels.len() as u64, "indicator")));
        write_hanging(out, "", &format!("{found}. {}", totals.describe(&input.plan)))
    })?;

    let missing: Vec<&Redacted> =
        (0..labels.len()).filter(|at| !counts.contains_key(at)).map(|at| &labels[at]).collect();
    // Where nothing was searched, "not found" would be a false all-clear.
    if !missing.is_empty() && !totals.is_filtered_away {
        let more = missing.len().saturating_sub(MAX_NAMES_SHOWN);
        let more = if more > 0 { format!("\n  and {more} more") } else { String::new() };
        note(format_args!(
            "not found:\n  {}{more}",
            Redacted::join(missing.into_iter().take(MAX_NAMES_SHOWN), "\n  ").as_str()
        ));
    }
    if let dropped @ 1.. = counts.values().sum::<u64>() - hits.len() as u64 {
        note(format_args!("the {} that matter least are left out; hunt for less at once", counted(dropped, "hit")));
        return Ok(Exit::Incomplete);
    }
    Ok(exit_for(&totals, &secrets))
}

/// A hash that was asked for stays readable, unless a transcript shows it to be a secret.
fn label(indicator: &Indicator, secrets: &GlobalSecrets<'_>) -> Redacted {
    let mut label = match indicator.kind {
        IndicatorKind::Hash => redact_name(&indicator.value),
        _ => secrets.plain_redactor().redact_keeping_ids(&indicator.value),
    };
    secrets.mask(&mut label);
    label
}

fn read_list(path: &Path) -> Result<Vec<Indicator>, Failure> {
    let failed = |why: &dyn std::fmt::Display| Failure::usage(format_args!("{}: {why}", path.display()));
    let file = if path == Path::new("-") { Path::new("/dev/stdin") } else { path };
    let list = platform::read_small_file(file)
        .and_then(|bytes| IndicatorList::read(&bytes))
        .map_err(|error| failed(&error))?;
    for (number, line) in list.passed_over.iter().take(MAX_NAMES_SHOWN) {
        note(format_args!(
            "{}:{number}: no indicator in: {}",
            path.display(),
            crate::redact::redact_path(line).cut(80).as_str()
        ));
    }
    if let more @ 1.. = list.passed_over.len().saturating_sub(MAX_NAMES_SHOWN) {
        note(format_args!("{}: {more} more lines hold no indicator", path.display()));
    }
    if list.indicators.is_empty() {
        return Err(failed(&"it holds no indicator; give one to a line, or name their column `indicator`"));
    }
    Ok(list.indicators)
}

/// Prints the hits by indicator, the worst first.
fn write_hits(out: &mut dyn Write, hits: &[Hit], counts: &BTreeMap<usize, u64>, styles: Styles) -> io::Result<()> {
    let mut by_indicator: BTreeMap<usize, Vec<&Hit>> = BTreeMap::new();
    for hit in hits {
        by_indicator.entry(hit.position).or_default().push(hit);
    }
    let mut groups: Vec<Vec<&Hit>> = by_indicator.into_values().collect();
    for group in &mut groups {
        group.sort_by_key(|hit| hit.rank());
    }
    groups.sort_by_key(|group| group[0].rank());
    for group in groups {
        let (count, sessions) =
            (counts[&group[0].position], BTreeSet::from_iter(group.iter().map(|hit| &hit.session_id)));
        let totals = format!("{} in {}", counted(count, "hit"), counted(sessions.len() as u64, "session"));
        write_hanging(out, "", &format!("{}  {totals}", styles.strong(&group[0].indicator)))?;
        group.iter().take(MAX_HITS_SHOWN).try_for_each(|hit| write_hit(out, hit, styles))?;
        if let more @ 1.. = count.saturating_sub(MAX_HITS_SHOWN as u64) {
            writeln!(out, "  and {more} more; --csv and --json have them all")?;
        }
        writeln!(out)?;
    }
    Ok(())
}

fn write_hit(out: &mut dyn Write, hit: &Hit, styles: Styles) -> io::Result<()> {
    let what = if hit.usage == Usage::Seen { hit.in_words() } else { styles.strong(hit.in_words()) };
    writeln!(out, "  {}  {what}", hit.timestamp.format("%Y-%m-%d %H:%M:%S UTC"))?;
    write_hanging(out, "    ", &hit.excerpt.to_string())?;
    let facts = [
        hit.host.as_ref().map(|host| format!("host {host}")),
        hit.user.as_ref().map(|user| format!("user {user}")),
        Some(
            hit.workspace
                .as_ref()
                .map_or_else(|| hit.client.to_owned(), |folder| format!("{} in {folder}", hit.client)),
        ),
        Some(format!("session {}", printable(&hit.session_id))),
        hit.event_ids.first().map(|id| format!("event {}", id.short())),
    ];
    write_hanging(out, "    ", &styles.faint(facts.into_iter().flatten().collect::<Vec<_>>().join(", ")))
}
