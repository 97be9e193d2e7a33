//! Services and their domains, which tell where a credential belongs.

use std::collections::BTreeMap;

use serde::Deserialize;

use super::{Words, is_under};

/// A `[[service]]` entry.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Service {
    /// The words that mark the service in a secret's name or kind.
    names: Words,
    /// Where its credentials may go. Databases and signing keys have none.
    #[serde(default)]
    domains: Words,
    /// Names of secrets, each with a host that it belongs to, or `none`.
    #[serde(default)]
    pub examples: BTreeMap<String, String>,
}

pub struct Services(Vec<Service>);

impl Services {
    pub(super) fn new(services: Vec<Service>) -> Self {
        Self(services)
    }

    /// Whether a secret of this name belongs to `host`. `None` if the name marks no known service.
    pub fn owns(&self, secret_name: &str, host: &str) -> Option<bool> {
        let name = secret_name.to_ascii_lowercase();
        let words = || name.split(|c: char| !c.is_ascii_alphanumeric());
        let mut named = self.0.iter().filter(|service| words().any(|word| service.names.contains(word))).peekable();
        named.peek()?;
        Some(named.any(|service| service.domains.iter().any(|domain| is_under(host, domain))))
    }
}
