//! `telltale rules`

use std::io::{self, Write};
use std::path::PathBuf;

use serde_json::json;

use super::{Exit, Failure, SettingsArgs, options};
use crate::engine::Engine;
use crate::engine::examples::Examples;
use crate::engine::rules::{Category, Rule, RuleError, RuleSet, catalogue};
use crate::engine::tuning::Tuning;
use crate::investigate::rule_lint;
use crate::model::time::Time;
use crate::redact::{printable, redact_path};
use crate::settings::Settings;

/// List, show, check and test the detection rules
#[derive(clap::Args)]
#[command(after_help = "Example:\n  telltale rules list")]
pub struct Args {
    #[command(subcommand)]
    verb: Verb,
}

#[derive(clap::Subcommand)]
enum Verb {
    /// List the rules in force, at their levels after overrides
    #[command(after_help = "Example:\n  telltale rules list --rules my-rules --json")]
    List {
        /// Print one JSON object per rule
        #[arg(long)]
        json: bool,
        /// Print the rule catalogue as Markdown
        #[arg(long, conflicts_with = "json")]
        markdown: bool,
    },
    /// Print a rule as it was written
    #[command(after_help = "Example:\n  telltale rules show injection.orders > my-rules/orders.yml")]
    Show {
        id: String,
        /// Print one JSON object, with the rule's text
        #[arg(long)]
        json: bool,
    },
    /// Check rules, level overrides and suppressions for errors
    #[command(after_help = "Example:\n  telltale rules check my-rules")]
    Check {
        /// Rule files or folders, besides those of the settings
        paths: Vec<PathBuf>,
    },
    /// Test rules against their own examples, ignoring level overrides and suppressions
    #[command(after_help = "Example:\n  telltale rules test my-rules")]
    Test {
        /// Test only the rules in these files or folders
        paths: Vec<PathBuf>,
    },
}

/// Runs `telltale rules`.
pub fn run(args: &Args, settings: &SettingsArgs) -> Result<Exit, Failure> {
    let mut settings = match args.verb {
        // A check must not pass by leaving out the file that is to be checked.
        Verb::Check { .. } => options::report(settings.source().load()?),
        _ => settings.load()?,
    };
    if let Verb::Check { paths } | Verb::Test { paths } = &args.verb {
        settings.detect.rules.extend_from_slice(paths);
    }
    let rules = RuleSet::load(&settings).inspect_err(|error| {
        if !settings.detect.skip_unusable_rules && error.to_string().lines().count() > 1 {
            super::note("--skip-unusable-rules loads a folder without the rules that cannot work");
        }
    })?;
    let tuning = Tuning::new(&rules, &settings, Time::now())?;
    if !matches!(args.verb, Verb::Check { .. }) {
        note_skipped(&rules);
    }
    let out = &mut io::stdout().lock();
    match &args.verb {
        Verb::List { markdown: true, .. } => write_page(out, &catalogue(&rules))?,
        Verb::List { json: true, .. } => {
            rules.iter().try_for_each(|rule| writeln!(out, "{}", describe(rule, &tuning)))?;
        }
        Verb::List { .. } => {
            let width = rules.iter().map(|rule| rule.id.len()).max().unwrap_or(0);
            for rule in rules.iter() {
                writeln!(out, "{:width$}  {:13}  {}", rule.id, tuning.level(rule), printable(&rule.title))?;
            }
        }
        Verb::Show { id, json } => {
            let unknown = || Failure::usage(format!("no rule has the id `{id}`; `telltale rules list` shows them"));
            let rule = rules.get(id).ok_or_else(unknown)?;
            if *json {
                let mut described = describe(rule, &tuning);
                described["text"] = rule.text().into();
                writeln!(out, "{described}")?;
            } else {
                write_page(out, rule.text())?;
            }
        }
        Verb::Check { .. } => check(&rules, &settings, out)?,
        Verb::Test { paths } => test(rules, settings, paths, out)?,
    }
    Ok(Exit::Done)
}

/// Says how many rules were left out, if any were.
pub fn note_skipped(rules: &RuleSet) {
    if let count @ 1.. = rules.skipped().len() {
        super::note(format_args!("rules skipped because they cannot work: {count}; `telltale rules check` says why"));
    }
}

/// Writes text from a rule folder line by line, with no terminal escape.
pub fn write_page(out: &mut impl Write, text: &str) -> io::Result<()> {
    let safe = |line: &str| line.split('\t').map(printable).collect::<Vec<_>>().join("\t");
    text.trim_end().lines().try_for_each(|line| writeln!(out, "{}", safe(line)))
}

fn describe(rule: &Rule, tuning: &Tuning) -> serde_json::Value {
    json!({
        "id": rule.id,
        "uuid": rule.uuid,
        "title": rule.title,
        "level": tuning.level(rule),
        "category": rule.category,
        "logsource": rule.source().map_or("correlation", Category::name),
        "description": rule.description,
        "tags": rule.tags,
        "falsepositives": rule.false_positives,
        "playbook": rule.playbook,
        "reports": rule.reports,
        "built_in": rule.is_built_in(),
        "place": redact_path(&rule.place()),
    })
}

fn check(rules: &RuleSet, settings: &Settings, out: &mut impl Write) -> Result<(), Failure> {
    RuleError::join(rules.iter().filter_map(|rule| Examples::of(rule).err()).collect())?;
    for (index, suppression) in settings.suppress.iter().enumerate() {
        if let Some(expired) = suppression.expires.filter(|expires| *expires <= Time::now()) {
            super::note(format_args!("suppress #{} expired on {}", index + 1, expired.format("%F")));
        }
    }
    let (mut own, mut doubtful) = (0, 0);
    for rule in rules.iter().filter(|rule| !rule.is_built_in()) {
        let warnings = rule_lint::warnings(rule);
        (own, doubtful) = (own + 1, doubtful + u64::from(!warnings.is_empty()));
        for warning in warnings {
            super::note(format_args!("warning: {}: {}: {warning}", rule.place(), rule.id));
        }
    }
    for filter in rules.filters().iter().filter(|filter| filter.keeps_only_its_selection) {
        doubtful += 1;
        let warning = "this filter's rules now match only what it selects; to exclude that, write `not selection`";
        super::note(format_args!("warning: {}: {warning}", filter.place()));
    }
    for skipped in rules.skipped() {
        super::note(format_args!("skipped: {}", printable(&skipped.to_string())));
    }
    let state = if doubtful == 0 { "can work".to_owned() } else { format!("load, {doubtful} with warnings") };
    let (all, skipped) = (rules.len(), rules.skipped().len());
    let skipped = if skipped == 0 { String::new() } else { format!("; {skipped} others were skipped") };
    Ok(writeln!(out, "all {all} rules {state}: {} built in, {own} added or replaced{skipped}", all - own)?)
}

fn test(mut rules: RuleSet, mut settings: Settings, paths: &[PathBuf], out: &mut impl Write) -> Result<(), Failure> {
    rules.report_steps();
    settings.suppress.clear();
    settings.policy = Default::default();
    settings.detect.trusted_hosts.clear();
    let engine = Engine::new(rules, &settings)?;
    let (mut played, mut tested, mut untested, mut failed) = (0, 0, 0, 0);
    let is_chosen = |rule: &&Rule| paths.is_empty() || paths.iter().any(|path| rule.comes_from(path));
    for rule in engine.rules().iter().filter(is_chosen) {
        let examples = Examples::of(rule)?;
        played += examples.count();
        *(if examples.count() == 0 { &mut untested } else { &mut tested }) += 1;
        for failure in examples.failures(rule, &engine) {
            failed += 1;
            writeln!(out, "{}", printable(&failure.to_string()))?;
        }
    }
    if untested > 0 {
        super::note(format_args!("rules without examples: {untested}"));
    }
    if failed > 0 {
        return Err(Failure::new(Exit::Failed, format!("{failed} of {played} examples failed")));
    }
    Ok(writeln!(out, "all {played} examples of {tested} rules passed")?)
}
