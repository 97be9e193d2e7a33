//! From what is new in a session to a score and its reasons. `docs/drift.md` gives the same formula.

use foldhash::HashMap;

use super::baseline::BaselineSample;
use super::features::{Feature, Kind, MAX_PER_KIND, SessionFeatures};
use crate::model::time::Time;
use crate::redact::{Redacted, Redactor};

/// Each kind's weight, and its name in a reason.
const KINDS: [(Kind, f64, &str); 4] = [
    (Kind::Host, 0.6, "hosts"),
    (Kind::McpTool, 0.5, "MCP tools"),
    (Kind::Place, 0.4, "places"),
    (Kind::Program, 0.3, "programs"),
];
const CALLS_WEIGHT: f64 = 0.5;
/// The weight of a feature that the user has used before, but only in other projects.
const NEW_TO_PROJECT: f64 = 0.25;
/// With fewer sessions a project has no habits of its own.
const MIN_PROJECT_SESSIONS: usize = 3;
/// A session with at most this many calls never counts as unusually long.
const FEW_CALLS: u64 = 20;
const MAX_NAMES: usize = 4;

/// How unusual a session is, and why.
#[derive(Debug)]
pub struct DriftScore {
    /// From 0 to 1, in hundredths.
    pub score: f64,
    /// The largest contribution first.
    pub reasons: Vec<Redacted>,
}

impl DriftScore {
    /// Redacts the reasons again, because a name can hold a secret that the session showed only later.
    pub fn masked_by(self, redactor: Redactor<'_>) -> Self {
        Self { reasons: self.reasons.iter().map(|reason| redactor.redact(reason)).collect(), ..self }
    }
}

/// How the earlier sessions used one thing.
struct Usage {
    kind: Kind,
    sessions: usize,
    since: Time,
    in_project_since: Option<Time>,
}

/// Scores a session's features and length against earlier samples.
pub fn compare(features: &SessionFeatures, calls: u64, project: u64, earlier: &[&BaselineSample]) -> DriftScore {
    let usages = usages(earlier, project);
    let in_project: Vec<&BaselineSample> = earlier.iter().copied().filter(|past| past.key.project == project).collect();
    let knows_project = in_project.len() >= MIN_PROJECT_SESSIONS;
    let mut parts: Vec<(f64, Redacted)> = Vec::new();
    let mut limits = Vec::new();
    for (kind, weight, noun) in KINDS {
        let (mut new, mut new_here) = (Vec::new(), Vec::new());
        for (Feature(_, digest, time), name) in features.0.iter().filter(|(feature, _)| feature.0 == kind) {
            match usages.get(digest).filter(|usage| usage.since <= *time) {
                None => new.push(name),
                Some(usage) if knows_project && usage.in_project_since.is_none_or(|since| since > *time) => {
                    new_here.push(name);
                }
                Some(_) => {}
            }
        }
        // Good-Turing estimate: the features used only once predict how many new ones an ordinary session brings.
        let once = usages.values().filter(|usage| usage.kind == kind && usage.sessions == 1).count();
        let expected = once as f64 / earlier.len() as f64;
        let novelty = new.len() as f64 + NEW_TO_PROJECT * new_here.len() as f64;
        let lists = [("new {}: {}", new), ("{} new to this project: {}", new_here)];
        let lists: Vec<Redacted> = (lists.iter().filter(|(_, names)| !names.is_empty()))
            .map(|(template, names)| Redacted::format(template, &[&noun, &list(names)]))
            .collect();
        parts.push((weight * (novelty / (1.0 + expected)).ln_1p(), Redacted::join(&lists, "; ")));
        if features.0.iter().filter(|(feature, _)| feature.0 == kind).count() >= MAX_PER_KIND {
            limits.push(Redacted::format("only the first {} {} were compared", &[&MAX_PER_KIND, &noun]));
        }
    }
    let knows_length = in_project.len() >= earlier.len().min(10);
    let usual = usual_calls(if knows_length { &in_project } else { earlier });
    let excess = calls as f64 / (1.5 * usual as f64).max(FEW_CALLS as f64);
    parts.push((
        CALLS_WEIGHT * excess.max(1.0).ln(),
        Redacted::format("{} calls, where up to {} are usual", &[&calls, &usual]),
    ));

    parts.retain(|(points, _)| *points > 0.0);
    parts.sort_by(|a, b| b.0.total_cmp(&a.0));
    let points: f64 = parts.iter().map(|(points, _)| points).sum();
    DriftScore {
        score: ((1.0 - (-points).exp()) * 100.0).round() / 100.0,
        reasons: parts.into_iter().map(|(_, reason)| reason).chain(limits).collect(),
    }
}

fn usages(earlier: &[&BaselineSample], project: u64) -> HashMap<u64, Usage> {
    let mut usages = HashMap::default();
    for sample in earlier {
        for &Feature(kind, digest, time) in &sample.features {
            let usage =
                usages.entry(digest).or_insert(Usage { kind, sessions: 0, since: time, in_project_since: None });
            (usage.sessions, usage.since) = (usage.sessions + 1, usage.since.min(time));
            if sample.key.project == project {
                usage.in_project_since = Some(usage.in_project_since.map_or(time, |since| since.min(time)));
            }
        }
    }
    usages
}

/// The 95th percentile.
fn usual_calls(samples: &[&BaselineSample]) -> u64 {
    let mut calls: Vec<u64> = samples.iter().map(|sample| sample.calls).collect();
    calls.sort_unstable();
    calls.get(calls.len() * 95 / 100).copied().unwrap_or_default()
}

fn list(names: &[&Redacted]) -> Redacted {
    let (shown, rest) = names.split_at(names.len().min(MAX_NAMES));
    let shown = Redacted::join(shown.iter().copied(), ", ");
    if rest.is_empty() { shown } else { Redacted::format("{} and {} more", &[&shown, &rest.len()]) }
}
