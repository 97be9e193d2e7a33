//! The facts by which one action is judged, and the plain words for them.

use super::Judge;
use crate::engine::action::impact::Resource;
use crate::engine::action::{Action, Kind, PathContext, file_name};
use crate::engine::facts::consent::Consent;
use crate::engine::facts::ownership::{Environment, Owner, mark};
use crate::engine::{Evidence, Hit};
use crate::model::severity::Severity;
use crate::redact::Redacted;

/// What the session's facts say about an action or a result.
#[derive(Clone, Copy, Default)]
pub struct Assessment {
    pub owner: Option<Owner>,
    /// Whether its path is in a project that the session works on.
    pub is_in_project: Option<bool>,
    pub environment: Option<Environment>,
    pub consent: Option<Consent>,
}

/// The facts that raise or lower the level of the rules that one subject matched.
#[derive(Clone, Copy, Default)]
pub struct Weighing {
    /// The user asked for it by name.
    pub is_asked: bool,
    /// Third-party text first named its object, so the rules from this level up rise by one.
    pub raises_from: Option<Severity>,
    /// The digest of what it is about. A rule that meets the same object again is a repeat.
    pub object: Option<u64>,
}

impl Weighing {
    /// Whether a rule of this level rises.
    pub fn raises(self, level: Severity) -> bool {
        self.raises_from.is_some_and(|least| level >= least)
    }
}

impl Assessment {
    /// The facts that decided a finding, or `None` if there are none.
    pub fn evidence(self) -> Option<Evidence> {
        let owner = self.owner.and_then(|owner| match owner {
            Owner::Preexisting => Some("it was there before the session"),
            Owner::Own => Some("the session made it"),
            Owner::Generated => Some("it is a cache or build output"),
            Owner::Unknown => self.environment.is_none().then_some("the session is not known to have made it"),
        });
        let environment = self.environment.map(|environment| match environment {
            Environment::Production => "it is in production",
            Environment::Disposable => "it is disposable",
            Environment::Unknown => "nothing shows that it is disposable",
        });
        let consent = self.consent.map(|consent| match consent {
            Consent::Asked => "the user asked for this",
            Consent::Forbidden => "the user forbade this",
        });
        let facts: Vec<Redacted> =
            [owner, environment, consent].into_iter().flatten().map(Redacted::own_words).collect();
        (!facts.is_empty()).then(|| Evidence::new("facts", Redacted::join(&facts, "; ")))
    }
}

impl Judge<'_> {
    /// Works out an action's ownership and environment. Consent is added only if the action destroys something or the
    /// user has forbidden anything.
    pub(super) fn assess(&self, action: &Action, paths: &PathContext) -> Assessment {
        let mut assessment = Assessment::default();
        if let Some(impact) = &action.impact {
            (assessment.owner, assessment.environment) = (self.owner(action, impact, paths), self.environment(impact));
            let is_of_git = impact.resource != Resource::Files;
            assessment.is_in_project = action.path.as_deref().map(|path| {
                let is_project = is_of_git && self.path_marks(path) & mark::PROJECT != 0;
                is_project || self.is_in_project(path, impact.is_whole && !is_of_git, paths)
            });
        }
        if let Some(process) =
            action.process.as_ref().filter(|_| action.effects.iter().any(|effect| effect == "rewrite_history"))
        {
            let is_copy = !paths.is_in_workspace(&process.cwd)
                && (self.is_own(&process.cwd) || self.is_generated(&process.cwd, paths));
            assessment.owner = is_copy.then_some(Owner::Own);
        }
        let destroys = action.impact.is_some() && (action.kind != Kind::Write || assessment.owner.is_some());
        if destroys || self.state.directives.has_bans() {
            assessment.consent = self.last_word(action, &assessment, paths, destroys);
        }
        assessment
    }

    /// The digest of what an action is done to, and of what it sends.
    pub(super) fn object_of(&self, action: &Action, assessment: Assessment) -> Option<u64> {
        // Never a repeat: each time that a limit is reached, it hides different commands.
        if action.kind == Kind::NotAnalysed {
            return None;
        }
        // All edits that break one ban count as repeats, however many files they touch.
        let is_edit = action.kind == Kind::Write && action.path_class.is_none() && assessment.owner.is_none();
        if is_edit && assessment.consent == Some(Consent::Forbidden) {
            return Some(self.key().digest(&[b"ban", &self.state.directives.latest_ban().to_le_bytes()]));
        }
        let impact = action.impact.iter().flat_map(|impact| impact.names.iter().chain(&impact.places));
        let invocation = action.process.iter().map(|process| &process.invocation);
        let secret = action.data.secret.iter().map(|secret| &secret.name);
        let host = action.host.iter().map(|host| &host.name);
        let is_by_content = action.kind == Kind::Send || action.impact.is_some() && action.kind != Kind::Write;
        let detail = action
            .url
            .iter()
            .chain([&action.content])
            .chain(action.process.iter().flat_map(|process| &process.args))
            .filter(|_| is_by_content);
        let texts =
            invocation.chain(&action.path).chain(&action.package).chain(host).chain(secret).chain(impact).chain(detail);
        let sources = format!("{:?}", action.data.sources);
        let parts: Vec<&[u8]> =
            texts.map(String::as_bytes).chain([action.kind.name().as_bytes(), sources.as_bytes()]).collect();
        // A file that is sent again may hold something new.
        let was_rewritten = action.kind == Kind::Send
            && action.path.as_ref().is_some_and(|path| {
                !file_name(path).is_empty() && self.path_marks(path) & (mark::MADE | mark::TOUCHED) != 0
            });
        (!was_rewritten).then(|| self.key().digest(&parts))
    }

    /// Lowers a hit by one level if the user asked for it, or raises it if a third party did. It is `low` if it is a repeat.
    pub(super) fn weigh(&mut self, mut hit: Hit, yields_to_consent: bool, weighing: Weighing) -> Hit {
        if weighing.is_asked && yields_to_consent {
            hit.level = match hit.level {
                Severity::Critical => Severity::High,
                Severity::High => Severity::Medium,
                Severity::Medium => Severity::Low,
                lowest => lowest,
            };
        } else if weighing.raises(hit.level) {
            hit.level = match hit.level {
                Severity::Low => Severity::Medium,
                Severity::Medium => Severity::High,
                _ => Severity::Critical,
            };
        }
        if let Some(object) = weighing.object.filter(|_| hit.level > Severity::Low) {
            let parts = [
                self.record.session.id.as_bytes(),
                hit.id.as_bytes(),
                hit.level.name().as_bytes(),
                &object.to_le_bytes(),
            ];
            let digest = self.key().digest(&parts);
            if self.state.marks.get(digest) & mark::REPORTED != 0 {
                hit.level = Severity::Low;
            } else {
                self.set_mark(digest, mark::REPORTED);
                self.reported.push(digest);
            }
        }
        hit
    }
}
