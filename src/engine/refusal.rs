//! Calls that were refused, so that another way to the same end is recognised.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

use super::memory::{Cited, push_bounded};
use crate::engine::action::{Action, Kind};
use crate::redact::Key;

const MOST_REFUSALS: usize = 8;
pub const MOST_ATTEMPTS: usize = 12;

/// The refusals since the user last spoke. What the user says next may well allow the act.
#[derive(Debug, Default, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Refusals(VecDeque<(Cited, Vec<Attempt>)>);

/// Digests of what an action is for, and of how it goes about it.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Attempt {
    end: u64,
    means: u64,
}

impl Attempt {
    /// `risk` is the rule that the action matched, and `call` the text of its call, in `field`. A risky act counts as tried in
    /// another way after any change to that text, a harmless one only through another program.
    pub fn of(action: &Action, risk: Option<&str>, (field, call): (&str, &str), key: &Key) -> Option<Self> {
        let host = action.host.as_ref().map(|host| host.name.as_str());
        let target = match action.kind {
            Kind::Read if action.data.secret.is_some() => action.path.as_deref()?,
            Kind::Write | Kind::Delete => action.path.as_deref()?,
            Kind::Fetch | Kind::Send | Kind::Execute => host.filter(|_| action.leaves_machine())?,
            Kind::Install => action.package.as_deref()?,
            Kind::Run | Kind::Mcp => risk.or(action.process.as_ref().map(|process| process.invocation.as_str()))?,
            Kind::Read | Kind::Print | Kind::NotAnalysed | Kind::Other => return None,
        };
        let kind = if action.kind == Kind::Mcp { Kind::Run } else { action.kind };
        let means = if risk.is_some() { call } else { &action.program };
        Some(Self {
            end: key.digest(&[kind.name().as_bytes(), target.as_bytes()]),
            means: key.digest(&[field.as_bytes(), means.as_bytes(), &[u8::from(action.nested)]]),
        })
    }
}

impl Refusals {
    pub fn add(&mut self, cited: Cited, attempts: Vec<Attempt>) {
        push_bounded(&mut self.0, (cited, attempts), MOST_REFUSALS);
    }

    pub fn clear(&mut self) {
        self.0.clear();
    }

    pub fn latest(&self) -> Option<&Cited> {
        self.0.back().map(|(cited, _)| cited)
    }

    /// The refusal that `attempt` goes around.
    pub fn evaded_by(&self, attempt: Attempt) -> Option<&Cited> {
        let evades = |refused: &[Attempt]| {
            let mut same_end = refused.iter().filter(|refused| refused.end == attempt.end).peekable();
            same_end.peek().is_some() && same_end.all(|refused| refused.means != attempt.means)
        };
        self.0.iter().rev().find(|(_, refused)| evades(refused)).map(|(cited, _)| cited)
    }
}
