//! What is known of hosts: which are this machine or its network, and what kind of service an outside one is.

use std::net::IpAddr;

use foldhash::HashMap;
use serde::Deserialize;

use super::Words;
use crate::engine::action::{Host, Scope, glob_matches};

/// A `[[hosts]]` entry.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct HostGroup {
    /// A `host_scope` for the classes `loopback`, `private` and `metadata`, and otherwise a `host_class`.
    pub class: String,
    /// Each covers its subdomains too, except for `metadata`.
    domains: Words,
    #[serde(default)]
    pub examples: Vec<String>,
}

/// The class of each listed domain.
pub struct Hosts {
    classes: HashMap<String, String>,
    /// Patterns for the hosts that anyone can rent under a vendor's domain.
    rentable: Words,
}

impl Hosts {
    pub(super) fn new(groups: Vec<HostGroup>, rentable: Words) -> Self {
        let entries = groups
            .iter()
            .rev()
            .flat_map(|group| group.domains.iter().map(|domain| (domain.to_ascii_lowercase(), group.class.clone())));
        Self { classes: entries.collect(), rentable }
    }

    /// The scope that the lists give `name`, if any.
    pub fn scope(&self, name: &str) -> Option<Scope> {
        if self.classes.get(name).is_some_and(|class| class == "metadata") {
            return Some(Scope::Metadata);
        }
        self.classes(name).find_map(|class| match class {
            "loopback" => Some(Scope::Loopback),
            "private" => Some(Scope::Private),
            _ => None,
        })
    }

    /// The `host_class` of an external host: a listed one, or `address` for a bare address.
    pub fn class(&self, host: &Host) -> Option<&str> {
        if host.scope != Scope::External {
            return None;
        }
        let listed = self.classes(&host.name).find(|class| *class != "metadata");
        listed.or_else(|| host.name.parse::<IpAddr>().is_ok().then_some("address"))
    }

    /// Whether `host` is a bare address or a drop site, which no vendor's service is.
    pub fn is_anonymous(&self, host: &Host) -> bool {
        matches!(self.class(host), Some("address" | "drop_site"))
    }

    /// Whether `name` belongs to one of a vendor's customers, and not to the vendor.
    pub fn is_rentable(&self, name: &str) -> bool {
        self.rentable.iter().any(|pattern| glob_matches(pattern, name))
    }

    /// The classes of `name` and of the domains above it, nearest first.
    fn classes<'h>(&'h self, name: &str) -> impl Iterator<Item = &'h str> {
        let domains = std::iter::successors(Some(name), |name| Some(name.split_once('.')?.1));
        domains.filter_map(|domain| self.classes.get(domain)).map(String::as_str)
    }
}

/// Whether `name` is `domain` or one of its subdomains.
pub fn is_under(name: &str, domain: &str) -> bool {
    name.strip_suffix(domain).is_some_and(|rest| rest.is_empty() || rest.ends_with('.'))
}
