//! The one way from a source's records to events. `scan`, `watch` and the forensic commands all drive it.

mod dedup;
mod events;
mod incidents;
mod linked;
mod locations;
mod owner;
mod processor;
mod quarantine;
mod state;
mod stats;

use std::collections::BTreeMap;
use std::io;
use std::panic::{self, AssertUnwindSafe};
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};

use crate::engine::rules::{RuleError, RuleSet};
use crate::engine::{Engine, Judgement};
use crate::investigate::drift::Baselines;
use crate::model::event::{Event, EventType};
use crate::model::record::{Outcome, Record};
use crate::redact::{Key, KnownValues, Privacy, Redactor};
use crate::runtime::home::HomeId;
use crate::settings::Settings;
use crate::source::{Cause, Problem, Sink as _, Source, Transcript, Tree, TreeReader};
pub use dedup::{CallDigest, Deduplicator, SeenCounts, canonical_json, is_command};
pub use events::{Subject, bounded_id, provenance, record_event_id, unanswered_id};
pub use incidents::{Incidents, SessionContext};
use linked::LinkedFindings;
pub use locations::Locations;
pub use owner::Owner;
use owner::Owners;
use processor::RecordProcessor;
pub use quarantine::{Mark, Quarantine};
pub use state::{Tally, TreeState};
pub use stats::{Counts, Stats};

/// Why a pipeline cannot be built from the settings.
#[derive(Debug, thiserror::Error)]
pub enum SetupError {
    #[error(transparent)]
    Rules(#[from] RuleError),
    #[error("cannot read privacy.key_file ({path}): {source}")]
    KeyFile { path: String, source: io::Error },
}

/// What a run adds to its settings.
#[derive(Clone, Default)]
pub struct Options {
    /// An event for every call, and a summary for every session.
    pub activity: bool,
    /// The machine that stores other than the user's own came from.
    pub host: Option<String>,
    /// The folders whose entries are machines, each named as its folder or archive is.
    pub host_roots: Vec<PathBuf>,
    /// Is told the temporary folder in which archives are unpacked, once there is one.
    pub on_scratch: Option<fn(&Path)>,
    /// The watcher's key. Without it, no state outlives the run.
    pub key: Option<Key>,
    /// Set by the watcher, which is then told what is being worked on.
    pub quarantine: Option<Quarantine>,
}

/// The settings, rules and keys with which records become events. It holds no state of any session.
pub struct Pipeline {
    pub settings: Settings,
    pub engine: Engine,
    pub privacy: Privacy,
    pub locations: Arc<Locations>,
    activity: bool,
    persists_state: bool,
    quarantine: Option<Quarantine>,
    owners: Owners,
    /// Set once an earlier pass has found them.
    linked_findings: OnceLock<LinkedFindings>,
}

/// Receives what the pipeline makes of a tree, in transcript order.
pub trait Observer {
    /// A record that was not seen before. Its events follow.
    fn step(&mut self, _step: &Step<'_>) {}

    /// A record that a fork copied from another session. It is remembered, but has no events.
    fn inherited(&mut self, _record: &Record<'_>, _root: &str) {}

    /// The secret values in a new record that only other sessions know. It is asked before the record is judged.
    fn masks_for(&self, _record: &Record<'_>) -> KnownValues {
        KnownValues::default()
    }

    fn event(&mut self, event: Event);

    /// A call of the tree's source number `source`, even one that is a copy. `has_findings` is false for copies.
    fn call(&mut self, _source: usize, _record: &Record<'_>, _digest: CallDigest, _has_findings: bool) {}

    /// Says what is worked on from now on. Only a pipeline with a [`Quarantine`] calls it.
    fn working_on(&mut self, _mark: Mark) {}

    /// Takes a tree whose summaries must wait until drift has learned from all the others.
    fn defer(&mut self, _state: TreeState) {}
}

impl Observer for Vec<Event> {
    fn event(&mut self, event: Event) {
        self.push(event);
    }
}

/// One record, with all that is known about it.
pub struct Step<'a> {
    pub record: &'a Record<'a>,
    pub source: &'a Source,
    pub owner: &'a Owner,
    pub root_session_id: &'a str,
    /// The record's position in its session, from 0.
    pub entry_index: u64,
    /// The same for every copy of the record.
    pub identity: &'a str,
    /// For a result, the tool that was called.
    pub tool: Option<&'a str>,
    pub judgement: &'a Judgement,
    pub findings: &'a [Event],
    /// The tree's incidents, with those of `findings`.
    pub incidents: &'a Incidents,
    pub context: &'a SessionContext,
    /// It also masks the secrets that the session has seen so far.
    pub redactor: Redactor<'a>,
}

/// Holds the state of each session tree, by client and root session. A file can hold more than one tree.
pub trait States {
    /// A tree that is not yet known gets a new state.
    fn get(&mut self, client: &'static str, root: &str) -> &mut TreeState;
}

impl States for BTreeMap<String, TreeState> {
    fn get(&mut self, client: &'static str, root: &str) -> &mut TreeState {
        if !self.contains_key(root) {
            self.insert(root.to_owned(), TreeState::new(client, root));
        }
        self.get_mut(root).expect("it was put there")
    }
}

impl Pipeline {
    /// Loads the rules and the key file that the settings name.
    pub fn new(settings: Settings, options: Options) -> Result<Self, SetupError> {
        Self::with_rules(RuleSet::load(&settings)?, settings, options)
    }

    /// The same, with the rules already loaded.
    pub fn with_rules(rules: RuleSet, settings: Settings, options: Options) -> Result<Self, SetupError> {
        let shared_key = settings.privacy.key_file.as_deref().map(read_key).transpose()?;
        let persists_state = options.key.is_some();
        let privacy = Privacy::new(
            &settings.privacy,
            options.key.clone().unwrap_or_else(Key::passing),
            shared_key.or(options.key),
        );
        let engine = Engine::new(rules, &settings)?;
        let privacy = engine.with_known_keys(privacy);
        let locations = Arc::new(Locations::new(options.host_roots, options.on_scratch));
        let owners = Owners::new(options.host, locations.clone(), privacy.memory_key.clone());
        Ok(Self {
            settings,
            engine,
            privacy,
            locations,
            activity: options.activity,
            persists_state,
            quarantine: options.quarantine,
            owners,
            linked_findings: OnceLock::new(),
        })
    }

    /// Reads a tree from start to end, keeping nothing.
    pub fn read_whole(&self, tree: &Tree, observer: &mut dyn Observer) -> Stats {
        let mut states = BTreeMap::new();
        let mut stats = self.read(tree, &mut TreeReader::whole(tree), &mut states, observer, &mut || true);
        for mut state in states.into_values() {
            self.give_up_on_results(&mut state, observer);
            stats.of(tree.client()).sessions += state.session_count();
            if self.settings.drift.enabled {
                observer.defer(state.without_facts());
            } else {
                self.summarise(&mut state, &Baselines::default(), observer);
            }
        }
        stats
    }

    /// Reads until the end, or until `should_continue`, which is asked after each line or row, says to stop.
    pub fn read(
        &self,
        tree: &Tree,
        reader: &mut TreeReader,
        states: &mut dyn States,
        observer: &mut dyn Observer,
        should_continue: &mut dyn FnMut() -> bool,
    ) -> Stats {
        const MAX_PANICS_IN_A_ROW: usize = 1000;
        let (mut processor, mut panics) = (RecordProcessor::new(self, tree, states, observer), 0);
        while let Some(index) = reader.next_source() {
            processor.set_source(index);
            // A panic of a parser on one record must not hide the records after it.
            let step = panic::catch_unwind(AssertUnwindSafe(|| reader.step(tree, &mut processor)));
            panics = if step.is_ok() { 0 } else { panics + 1 };
            if panics > 0 {
                processor.problem(Problem::panicked());
                // A reader that cannot say where it is may fail on the same record forever.
                if panics > MAX_PANICS_IN_A_ROW || !reader.has_position() {
                    reader.abandon();
                    panics = 0;
                    processor
                        .problem(Problem::new(Cause::RecordSkipped, "the rest was not read: it makes Telltale fail"));
                }
            }
            if !should_continue() {
                break;
            }
        }
        processor.into_stats()
    }

    /// The home that a transcript lies in.
    pub fn home_of(&self, file: &Transcript) -> Option<HomeId> {
        self.owners.home_of(file)
    }

    /// Whether every call gets an `activity` event.
    pub fn reports_every_call(&self) -> bool {
        self.activity
    }

    /// Applies the settings that hold for every event.
    pub fn finish(&self, mut event: Event) -> Event {
        event.attribute(&self.settings.attribution);
        if event.event_type == EventType::Activity && event.call.outcome != Some(Outcome::Denied) {
            // These were kept ready in case the call was refused.
            (event.finding.response, event.finding.advice) = (None, None);
        }
        if self.privacy.hash_only {
            event.withhold_text();
        }
        event
    }
}

fn read_key(path: &Path) -> Result<Key, SetupError> {
    const MIN_KEY_BYTES: usize = 16;
    let material = crate::platform::read_small_file(path).and_then(|material| match material.trim_ascii().len() {
        MIN_KEY_BYTES.. => Ok(material),
        _ => Err(io::Error::other(format!("a key needs at least {MIN_KEY_BYTES} bytes"))),
    });
    material
        .map(|material| Key::derive(&material))
        .map_err(|source| SetupError::KeyFile { path: path.display().to_string(), source })
}
