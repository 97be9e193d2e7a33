//! What is in use: clients, models, MCP servers and outside hosts.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};

use serde::Serialize;

use crate::investigate::masking::{GlobalSecrets, OutputRedactor};
use crate::model::record::{Body, Operation};
use crate::model::time::Time;
use crate::redact::{Privacy, Redacted};
use crate::runtime::pipeline::Step;
use crate::runtime::scan::{Collector, Filter};

/// One session tree may add this many names of each kind. The rest are counted together.
const MAX_PER_TREE: usize = 10_000;
const OTHERS: &str = "(others)";

/// What sort of thing is counted.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Kind {
    Client,
    Model,
    McpServer,
    Host,
}

/// One line of `inventory --json`.
#[derive(Debug, Serialize)]
pub struct Usage {
    pub kind: Kind,
    pub name: Redacted,
    pub session_count: u64,
    pub call_count: u64,
    pub first_seen: Time,
    pub last_seen: Time,
    pub clients: BTreeSet<&'static str>,
    pub users: BTreeSet<Redacted>,
    /// The machines on which it was used, where those are named.
    #[serde(skip_serializing_if = "BTreeSet::is_empty")]
    pub hosts: BTreeSet<Redacted>,
    /// Only a model has these.
    #[serde(skip_serializing_if = "BTreeSet::is_empty")]
    pub providers: BTreeSet<Redacted>,
}

/// The totals of all trees.
#[derive(Default)]
pub struct Inventory(BTreeMap<(Kind, Redacted), Usage>);

impl Inventory {
    /// Adds one tree's count of one thing.
    pub fn add(&mut self, more: Usage) {
        let Some(usage) = self.0.get_mut(&(more.kind, more.name.clone())) else {
            self.0.insert((more.kind, more.name.clone()), more);
            return;
        };
        usage.session_count += more.session_count;
        usage.call_count += more.call_count;
        usage.first_seen = usage.first_seen.min(more.first_seen);
        usage.last_seen = usage.last_seen.max(more.last_seen);
        usage.clients.extend(more.clients);
        usage.users.extend(more.users);
        usage.hosts.extend(more.hosts);
        usage.providers.extend(more.providers);
    }

    /// By kind, and the most used first. Names that differ only by a secret are counted together.
    pub fn into_list(self, secrets: &GlobalSecrets<'_>) -> Vec<Usage> {
        let mut masked = Self::default();
        for mut usage in self.0.into_values() {
            secrets.mask(&mut usage.name);
            secrets.mask_set(&mut usage.users);
            secrets.mask_set(&mut usage.providers);
            masked.add(usage);
        }
        let mut list: Vec<Usage> = masked.0.into_values().collect();
        list.sort_by_key(|usage| (usage.kind, std::cmp::Reverse((usage.session_count, usage.call_count))));
        list
    }
}

/// Counts what one tree uses.
pub struct UsageCollector<'a> {
    privacy: &'a Privacy,
    filter: &'a Filter,
    /// By raw name, with the sessions that used it.
    used: HashMap<Kind, HashMap<String, (Usage, HashSet<String>)>>,
}

impl<'a> UsageCollector<'a> {
    /// Starts with nothing counted.
    pub fn new(privacy: &'a Privacy, filter: &'a Filter) -> Self {
        Self { privacy, filter, used: HashMap::new() }
    }

    fn count(&mut self, step: &Step<'_>, kind: Kind, name: &str) {
        let (record, output) = (step.record, OutputRedactor::new(step, self.privacy));
        let (used, withheld) = (self.used.entry(kind).or_default(), Redacted::withheld());
        let name = match kind {
            Kind::McpServer | Kind::Host if output.hash_only => withheld.as_str(),
            _ if used.len() >= MAX_PER_TREE && !used.contains_key(name) => OTHERS,
            _ => name,
        };
        let (usage, sessions) = used.entry(name.to_owned()).or_insert_with(|| {
            let usage = Usage {
                kind,
                name: output.redactor.label(name),
                session_count: 0,
                call_count: 0,
                first_seen: record.time,
                last_seen: record.time,
                clients: [record.client].into(),
                users: BTreeSet::new(),
                hosts: BTreeSet::new(),
                providers: BTreeSet::new(),
            };
            (usage, HashSet::new())
        });
        let is_new = !sessions.contains(&record.session.id) && sessions.insert(record.session.id.clone());
        usage.session_count += u64::from(is_new);
        // Some clients tell their user only with the first call.
        if is_new || (usage.users.is_empty() && !output.hash_only) {
            usage.users.extend(output.private(step.owner.user(record.session)));
            usage.hosts.extend(output.host(step));
            usage.providers.extend(output.public(record.session.provider.as_deref().filter(|_| kind == Kind::Model)));
        }
        usage.call_count += u64::from(matches!(record.body, Body::Call(_)));
        (usage.first_seen, usage.last_seen) = (usage.first_seen.min(record.time), usage.last_seen.max(record.time));
    }
}

impl Collector for UsageCollector<'_> {
    type Item = Usage;

    fn step(&mut self, step: &Step<'_>, _: &mut dyn FnMut(Usage, usize)) {
        let record = step.record;
        if !self.filter.covers(record.time, &record.session.id, step.root_session_id) {
            return;
        }
        self.count(step, Kind::Client, record.client);
        if let Some(model) = &record.session.model {
            self.count(step, Kind::Model, model);
        }
        if let Body::Call(call) = &record.body
            && let Operation::Mcp { server, .. } = &call.operation
        {
            self.count(step, Kind::McpServer, server);
        }
        for host in &step.judgement.observations.destinations {
            self.count(step, Kind::Host, host);
        }
    }

    fn finish(&mut self, emit: &mut dyn FnMut(Usage, usize)) {
        for (usage, _) in self.used.drain().flat_map(|(_, used)| used.into_values()) {
            emit(usage, 256);
        }
    }
}
