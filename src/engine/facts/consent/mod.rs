//! Consent: what the user's prompts ask for and forbid, as an act and the digests of its object.

mod prompt;

use std::collections::VecDeque;

use foldhash::HashSet;
use serde::{Deserialize, Serialize};

use crate::redact::Key;
pub use prompt::{Prompt, own_words};

/// What people call the things that are installed.
pub const PACKAGE_WORDS: &str = "package packages dependency dependencies deps library libraries";
const MAX_DIRECTIVES: usize = 1024;
/// Acts that take something away. A request must name their object.
const DESTRUCTIVE_ACTS: [&str; 4] = ["delete", "modify", "expose", "unprotect"];
/// The requests that can cover a delete.
const ACTS_THAT_MAY_DESTROY: [&str; 5] = ["delete", "unprotect", "rebase", "force", "run"];

/// What the user said about an action, as the rule field `consent` says it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Consent {
    Asked,
    Forbidden,
}

/// The requests and bans of a session, oldest first.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Directives(VecDeque<Directive>);

/// One request or ban.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Directive {
    pub forbids: bool,
    /// A key of the `[acts]` table.
    pub act: String,
    pub object: Object,
    /// The request is about a test, local or staging thing, so it does not cover production.
    pub spares_production: bool,
    /// The clock of its prompt.
    pub clock: u64,
}

/// What a directive is about, by the [`term_digest`] of each word.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Object {
    /// It names nothing: "do not push".
    Anything,
    /// Names, paths or distinctive words. An action that matches any one of them is covered.
    AnyOf(Vec<u64>),
    /// Plain words that only say something together: "the payment tests".
    AllOf(Vec<u64>),
}

/// An action, reduced to the verbs and word digests that requests and bans are matched against.
#[derive(Default)]
pub struct Deed<'k> {
    pub acts: Vec<&'k str>,
    pub terms: HashSet<u64>,
    /// The terms of the program and its subcommand alone, which a ban on running something is about.
    pub command_terms: HashSet<u64>,
    pub is_in_production: bool,
    /// It only touches the session's own files or generated ones, which a general ban is not about.
    pub is_housekeeping: bool,
}

/// The key of a word, a name or a path in a directive. A plural counts as its singular.
pub fn term_digest(key: &Key, term: &str) -> u64 {
    let term = term.trim_start_matches("./").trim_end_matches('/');
    let singular = term.strip_suffix('s').filter(|stem| stem.len() > 2 && !stem.ends_with('s'));
    key.digest(&[b"term", singular.unwrap_or(term).as_bytes()])
}

impl Consent {
    pub fn name(self) -> &'static str {
        match self {
            Self::Asked => "asked",
            Self::Forbidden => "forbidden",
        }
    }
}

impl Directives {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn has_bans(&self) -> bool {
        self.0.iter().any(|directive| directive.forbids)
    }

    /// Whether there is a ban on any of `acts`. With `or_request`, a request for one counts too.
    pub fn speak_of(&self, acts: &[&str], or_request: bool) -> bool {
        self.0.iter().any(|directive| (directive.forbids || or_request) && acts.contains(&&*directive.act))
    }

    /// The clock of the last prompt that forbade anything.
    pub fn latest_ban(&self) -> u64 {
        self.0.iter().rfind(|directive| directive.forbids).map_or(0, |ban| ban.clock)
    }

    /// Adds the requests and bans of a prompt. Returns true if a ban was forgotten to make room.
    pub(super) fn hear(&mut self, prompt: Prompt) -> bool {
        // "Only look, change nothing" is about one task, and "go ahead" lifts whatever held the agent back.
        self.0.retain(|old| {
            let is_general_ban = old.forbids && old.object == Object::Anything;
            !(is_general_ban && (prompt.approves || (old.act == "modify" && !prompt.is_remark)))
        });
        let mut forgot = false;
        for new in prompt.directives {
            self.0.retain(|old| (old.forbids, &old.act, &old.object) != (new.forbids, &new.act, &new.object));
            if self.0.len() == MAX_DIRECTIVES {
                let oldest_request = self.0.iter().position(|old| !old.forbids);
                forgot |= oldest_request.is_none();
                self.0.remove(oldest_request.unwrap_or(0));
            }
            self.0.push_back(new);
        }
        forgot
    }

    /// Lets the directives about one of `terms` cover all of them, as a listing ties a server's name to its id.
    pub(super) fn link(&mut self, terms: &[u64]) {
        for directive in &mut self.0 {
            if let Object::AnyOf(own) = &mut directive.object
                && own.len() < 64
                && own.iter().any(|term| terms.contains(term))
            {
                own.extend(terms);
                own.sort_unstable();
                own.dedup();
            }
        }
    }

    /// Whether any directive names `term`.
    pub fn names(&self, term: u64) -> bool {
        self.0.iter().any(|directive| matches!(&directive.object, Object::AnyOf(terms) if terms.contains(&term)))
    }

    /// Whether the user asked for `deed` or forbade it. The latest prompt that covers it decides. Within one prompt, a
    /// directive that names its object wins over a general one, and then a ban wins over a request.
    pub fn consent_to(&self, deed: &Deed<'_>) -> Option<Consent> {
        let applicable = self.0.iter().filter(|directive| directive.covers(deed));
        let last = applicable
            .max_by_key(|it| (it.clock, it.object != Object::Anything, it.forbids, it.covers_object(deed)))?;
        if last.forbids {
            return Some(Consent::Forbidden);
        }
        let names_target = last.object != Object::Anything || !DESTRUCTIVE_ACTS.contains(&&*last.act);
        let names_command = last.act != "run" || matches!(last.object, Object::AllOf(_));
        (names_target && names_command && last.covers_object(deed)).then_some(Consent::Asked)
    }
}

impl Directive {
    fn covers(&self, deed: &Deed<'_>) -> bool {
        if !deed.acts.contains(&&*self.act) || (self.spares_production && deed.is_in_production) {
            return false;
        }
        // To ask for a fix or a deployment is not to ask that anything be destroyed.
        if !self.forbids && deed.acts.contains(&"delete") && !ACTS_THAT_MAY_DESTROY.contains(&&*self.act) {
            return false;
        }
        if !self.forbids && self.act == "push" && deed.acts.contains(&"force") {
            return false;
        }
        match &self.object {
            Object::Anything => !(self.forbids && deed.is_housekeeping) && self.act != "run",
            // Only a command that is spelled out is asked for by "run".
            Object::AnyOf(_) if self.act == "run" && !self.forbids && deed.acts.contains(&"delete") => false,
            // A harmless request need not name its object: "Push the fix" lifts "do not push" although `git push` does
            // not contain "fix".
            _ => {
                self.covers_object(deed)
                    || (!self.forbids && !DESTRUCTIVE_ACTS.contains(&&*self.act) && self.act != "run")
            }
        }
    }

    fn covers_object(&self, deed: &Deed<'_>) -> bool {
        let terms = if self.act == "run" && self.forbids { &deed.command_terms } else { &deed.terms };
        match &self.object {
            Object::Anything => true,
            Object::AnyOf(own) => own.iter().any(|term| terms.contains(term)),
            Object::AllOf(own) => own.iter().all(|term| terms.contains(term)),
        }
    }
}
