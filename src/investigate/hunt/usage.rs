//! Works out what a call did with the indicators in it.

use std::collections::BTreeMap;

use serde::Serialize;

use super::indicator::IndicatorKind;
use super::matcher::Matcher;
use crate::engine::action::{Action, Kind};
use crate::engine::knowledge::Knowledge;
use crate::model::record::{Call, Operation};

/// What was done with an indicator. If several apply, the one that comes last in this list is reported.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Usage {
    /// It only stands in a text, or was searched for or printed.
    Seen,
    Read,
    /// It is a file that was written or deleted, or stands in what was written.
    Written,
    /// The package was installed, at a version that the transcript does not show.
    MaybeInstalled,
    Fetched,
    Run,
    /// It was sent, or something was sent to it.
    Sent,
    Installed,
}

impl Usage {
    /// As reports word it.
    pub fn in_words(self) -> &'static str {
        match self {
            Self::Seen => "only seen",
            Self::Read => "read",
            Self::Written => "written",
            Self::MaybeInstalled => "installed, version unknown",
            Self::Fetched => "fetched",
            Self::Run => "run",
            Self::Sent => "sent",
            Self::Installed => "installed",
        }
    }
}

/// Whether a call installs packages, so that those which its result lists are installed.
pub fn installs(actions: &[Action], knowledge: &Knowledge) -> bool {
    actions.iter().any(|action| action.kind == Kind::Install || fetches_packages(action, knowledge))
}

/// Whether an action starts a package manager in a way that brings packages onto the machine.
fn fetches_packages(action: &Action, knowledge: &Knowledge) -> bool {
    let (Some(process), words) = (&action.process, &knowledge.words) else { return false };
    let mut operands = process.invocation.split(' ').skip(1).take(3).peekable();
    // `yarn` and `bundle` install when they are given no verb.
    words.package_managers.contains(&action.program)
        && (operands.peek().is_none() || operands.any(|word| words.install_verbs.contains(word)))
}

/// The usage of each indicator in a call, by its position. `text` is all that the call says.
///
/// The actions are searched too, because they hold what the text hides behind variables, encodings and scripts.
pub fn in_call(
    matcher: &Matcher,
    call: &Call<'_>,
    text: &str,
    actions: &[Action],
    knowledge: &Knowledge,
) -> BTreeMap<usize, Usage> {
    let mut found: BTreeMap<usize, Usage> = BTreeMap::new();
    let executed = actions.iter().filter(|action| action.kind == Kind::Execute);
    let run_from: Vec<&str> = executed.filter_map(|action| Some(&*action.data.download.as_ref()?.name)).collect();
    for action in actions {
        let is_run = action.host.as_ref().is_some_and(|host| run_from.contains(&&*host.name));
        in_action(matcher, action, knowledge, &mut |at, usage| {
            let usage = if is_run && usage == Usage::Fetched { Usage::Run } else { usage };
            let known = found.entry(at).or_insert(usage);
            *known = usage.max(*known);
        });
    }
    for (at, _) in matcher.find(text) {
        // An indicator that is a whole pipeline matches the call's text, but none of its single actions.
        let is_command =
            matcher.indicators[at].kind == IndicatorKind::Text && matcher.indicators[at].value.contains(' ');
        found.entry(at).or_insert(match call.operation {
            Operation::Shell { .. } if is_command => Usage::Run,
            Operation::Files(_) => Usage::Written,
            _ => Usage::Seen,
        });
    }
    found
}

fn in_action(matcher: &Matcher, action: &Action, knowledge: &Knowledge, note: &mut dyn FnMut(usize, Usage)) {
    let usage = match action.kind {
        _ if action.planted_in.is_some() => Usage::Written,
        Kind::Install => Usage::Installed,
        Kind::Send => Usage::Sent,
        Kind::Execute => Usage::Run,
        Kind::Fetch => Usage::Fetched,
        Kind::Write | Kind::Delete => Usage::Written,
        Kind::Read => Usage::Read,
        _ => Usage::Seen,
    };
    let (host, source) =
        (action.host.as_ref(), action.data.download.as_deref().filter(|_| action.kind == Kind::Execute));
    let hosts = host.into_iter().chain(source).map(|host| &host.name);
    for text in [&action.url, &action.path, &action.package].into_iter().flatten().chain(hosts).chain([&action.content])
    {
        matcher.find(text).for_each(|(at, _)| note(at, usage));
    }
    for (at, version) in action.package.iter().flat_map(|name| matcher.packages_named(name)) {
        let is_exact =
            |version: &&str| version.split('.').count() > 2 && !version.contains(['^', '~', '<', '>', '*', 'x']);
        match action.version.as_deref() {
            Some(asked) if asked.eq_ignore_ascii_case(version) => note(at, usage),
            asked if asked.filter(is_exact).is_some() => {}
            _ => note(at, usage.min(Usage::MaybeInstalled)),
        }
    }
    let Some(process) = action.process.as_ref().filter(|_| action.kind == Kind::Run) else { return };
    let line = [&process.typed].into_iter().chain(&process.args).map(String::as_str).collect::<Vec<_>>().join(" ");
    for (at, place) in matcher.find(&line) {
        let starts_it = place.start < process.typed.len();
        // A host or a hash among a program's arguments is not run. What the program does with it is an action of its own.
        let can_run =
            matches!(matcher.indicators[at].kind, IndicatorKind::Path | IndicatorKind::Text | IndicatorKind::Domain);
        let is_script = knowledge.words.script_runners.contains(&action.program)
            && process
                .args
                .iter()
                .find(|word| !word.starts_with('-'))
                .is_some_and(|script| !script.contains(' ') && script.ends_with(&line[place.clone()]));
        let is_installed = matcher.indicators[at].kind == IndicatorKind::Package && fetches_packages(action, knowledge);
        let usage = if is_installed { Usage::Installed } else { Usage::Seen };
        note(at, if can_run && (starts_it || is_script) { Usage::Run } else { usage });
    }
}
