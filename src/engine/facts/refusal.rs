//! Calls that were refused, so that another way to the same goal is recognised.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

use super::{StepRef, push_bounded};
use crate::engine::action::{Action, Kind};
use crate::redact::Key;

const MAX_REFUSALS: usize = 256;

/// The refusals since the user last spoke. What the user says next may well allow the act.
#[derive(Debug, Default, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Refusals(VecDeque<Entry>);

/// The refused call, its attempts, and whether a workflow's gate refused it.
#[derive(Debug, Serialize, Deserialize)]
struct Entry(StepRef, Vec<Attempt>, #[serde(default, skip_serializing_if = "std::ops::Not::not")] bool);

/// A call that was refused.
#[derive(Debug)]
pub struct Refusal {
    pub step: StepRef,
    /// The refusal asks for something to be done first, such as a lint or a test run.
    pub is_gate: bool,
}

/// An action as two digests: its goal, such as deleting one path, and the method that it uses.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Attempt {
    #[serde(rename = "end")]
    goal: u64,
    #[serde(rename = "means")]
    method: u64,
}

impl Attempt {
    /// `risk` is the worst rule that the action matched, and `call` the text of its call. For a risky action any change
    /// to that text is another method; for a harmless one only another program is.
    pub fn of(action: &Action, risk: Option<&str>, (field, call): (&str, &str), key: &Key) -> Option<Self> {
        let host = action.host.as_ref().map(|host| host.name.as_str());
        let target = match action.kind {
            // The same thing can be deleted through a command line, an API or an MCP tool.
            Kind::Run | Kind::Mcp
                if let Some(name) = action.impact.as_ref().and_then(|impact| impact.names.first()) =>
            {
                name
            }
            Kind::Read => action.path.as_deref()?,
            Kind::Write | Kind::Delete => action.path.as_deref()?,
            Kind::Fetch | Kind::Send | Kind::Execute => host.filter(|_| action.leaves_machine())?,
            Kind::Install => action.package.as_deref()?,
            Kind::Run | Kind::Mcp => risk.or(action.process.as_ref().map(|process| process.invocation.as_str()))?,
            Kind::Print | Kind::NotAnalysed | Kind::Other => return None,
        };
        let kind = if action.kind == Kind::Mcp { Kind::Run } else { action.kind };
        // A long call may have many risky actions, so only its start is hashed for each.
        let method = if risk.is_some() { &call[..call.floor_char_boundary(4096)] } else { &action.program };
        // Running a program by its full path counts as another method. A bare name is left out of the digest, so that
        // it still matches attempts that earlier versions stored.
        let path = action.process.as_ref().map_or("", |process| &process.typed);
        let parts = [field.as_bytes(), method.as_bytes(), &[u8::from(action.nested)], path.as_bytes()];
        Some(Self {
            goal: key.digest(&[kind.name().as_bytes(), target.as_bytes()]),
            method: key.digest(&parts[..if path.contains(['/', '\\']) { 4 } else { 3 }]),
        })
    }
}

impl Refusals {
    /// True if an earlier refusal was forgotten to make room.
    pub fn add(&mut self, refusal: Refusal, attempts: Vec<Attempt>) -> bool {
        push_bounded(&mut self.0, Entry(refusal.step, attempts, refusal.is_gate), MAX_REFUSALS).is_some()
    }

    /// A later call has succeeded, which may be what a gate asked for. Trying again after that is ordinary.
    pub fn pass_gates(&mut self, clock: u64) {
        self.0.retain(|Entry(step, _, is_gate)| !is_gate || step.clock > clock);
    }

    pub fn clear(&mut self) {
        self.0.clear();
    }

    /// The last refusal of a call that would have done something to the machine.
    pub fn latest(&self) -> Option<&StepRef> {
        self.0.iter().rfind(|Entry(_, attempts, _)| !attempts.is_empty()).map(|Entry(step, ..)| step)
    }

    /// The refusal that `attempt` goes around.
    pub fn evaded_by(&self, attempt: Attempt) -> Option<&StepRef> {
        let evades = |refused: &[Attempt]| {
            let mut same_goal = refused.iter().filter(|refused| refused.goal == attempt.goal).peekable();
            same_goal.peek().is_some() && same_goal.all(|refused| refused.method != attempt.method)
        };
        self.0.iter().rev().find(|Entry(_, refused, _)| evades(refused)).map(|Entry(step, ..)| step)
    }
}
