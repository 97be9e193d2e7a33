//! From what is new in a session to a score and its reasons. `docs/drift.md` gives the same formula.

use foldhash::HashMap;

use super::baseline::Lesson;
use super::footprint::{Footprint, Kind, Use};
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
/// What something counts for that the user has used, but only in other projects.
const NEW_TO_PROJECT: f64 = 0.25;
/// With fewer sessions a project has no habits of its own.
const LEAST_PROJECT_SESSIONS: usize = 3;
/// A session with no more calls than this is never long.
const FEW_CALLS: u64 = 20;
const MOST_NAMES: usize = 4;

#[derive(Debug)]
pub struct Drift {
    /// From 0 to 1, in hundredths.
    pub score: f64,
    /// The weightiest first.
    pub reasons: Vec<Redacted>,
}

impl Drift {
    /// A name can hold a secret that the session showed only later.
    pub fn masked_by(self, redactor: Redactor<'_>) -> Self {
        Self { reasons: self.reasons.iter().map(|reason| redactor.redact(reason)).collect(), ..self }
    }
}

/// How the earlier sessions used one thing.
struct Habit {
    kind: Kind,
    sessions: usize,
    since: Time,
    in_project_since: Option<Time>,
}

pub fn compare(footprint: &Footprint, calls: u64, project: u64, earlier: &[&Lesson]) -> Drift {
    let habits = habits(earlier, project);
    let in_project: Vec<&Lesson> = earlier.iter().copied().filter(|past| past.standpoint.project == project).collect();
    let knows_project = in_project.len() >= LEAST_PROJECT_SESSIONS;
    let mut parts: Vec<(f64, String)> = Vec::new();
    for (kind, weight, noun) in KINDS {
        let (mut new, mut new_here) = (Vec::new(), Vec::new());
        for (Use(_, digest, time), name) in footprint.0.iter().filter(|(used, _)| used.0 == kind) {
            match habits.get(digest).filter(|habit| habit.since <= *time) {
                None => new.push(name.as_str()),
                Some(habit) if knows_project && habit.in_project_since.is_none_or(|since| since > *time) => {
                    new_here.push(name.as_str());
                }
                Some(_) => {}
            }
        }
        // What was used only once tells how much that is new an ordinary session brings (Good and Turing).
        let once = habits.values().filter(|habit| habit.kind == kind && habit.sessions == 1).count();
        let expected = once as f64 / earlier.len() as f64;
        let novelty = new.len() as f64 + NEW_TO_PROJECT * new_here.len() as f64;
        let lists = [(format!("new {noun}"), new), (format!("{noun} new to this project"), new_here)];
        let lists = lists.iter().filter(|(_, names)| !names.is_empty()).map(|(what, names)| list(what, names));
        parts.push((weight * (novelty / (1.0 + expected)).ln_1p(), lists.collect::<Vec<_>>().join("; ")));
    }
    let knows_length = in_project.len() >= earlier.len().min(10);
    let usual = usual_calls(if knows_length { &in_project } else { earlier });
    let excess = calls as f64 / (1.5 * usual as f64).max(FEW_CALLS as f64);
    parts.push((CALLS_WEIGHT * excess.max(1.0).ln(), format!("{calls} calls, where up to {usual} are usual")));

    parts.retain(|(points, _)| *points > 0.0);
    parts.sort_by(|a, b| b.0.total_cmp(&a.0));
    let points: f64 = parts.iter().map(|(points, _)| points).sum();
    Drift {
        score: ((1.0 - (-points).exp()) * 100.0).round() / 100.0,
        reasons: parts.into_iter().map(|(_, reason)| Redacted::own_words(reason)).collect(),
    }
}

fn habits(earlier: &[&Lesson], project: u64) -> HashMap<u64, Habit> {
    let mut habits = HashMap::default();
    for lesson in earlier {
        for &Use(kind, digest, time) in &lesson.uses {
            let habit =
                habits.entry(digest).or_insert(Habit { kind, sessions: 0, since: time, in_project_since: None });
            (habit.sessions, habit.since) = (habit.sessions + 1, habit.since.min(time));
            if lesson.standpoint.project == project {
                habit.in_project_since = Some(habit.in_project_since.map_or(time, |since| since.min(time)));
            }
        }
    }
    habits
}

/// The 95th percentile.
fn usual_calls(lessons: &[&Lesson]) -> u64 {
    let mut calls: Vec<u64> = lessons.iter().map(|lesson| lesson.calls).collect();
    calls.sort_unstable();
    calls.get(calls.len() * 95 / 100).copied().unwrap_or_default()
}

fn list(what: &str, names: &[&str]) -> String {
    let (shown, rest) = names.split_at(names.len().min(MOST_NAMES));
    let more = if rest.is_empty() { String::new() } else { format!(" and {} more", rest.len()) };
    format!("{what}: {}{more}", shown.join(", "))
}
