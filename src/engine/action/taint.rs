//! Taint: what is known of where data came from.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{Action, Host, Name, budget};
use crate::redact::ValueId;

/// The sources only say which earlier steps a finding cites.
const MAX_SOURCES: usize = 64;

/// Where in the session's state a taint was found.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TaintSource {
    /// By a path's digest.
    File(u64),
    Value(ValueId),
}

/// The secret that some data holds. It never holds the value itself.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Secret {
    /// A class of `data/secret_paths.toml`, or `secret_manager`, `environment`, `variable`, `value` or `seen`.
    pub kind: Name,
    /// The path, variable or command, which tells whose credential it is.
    pub name: String,
    /// It is in a header or field that authenticates a request.
    #[serde(skip)]
    pub authenticates: bool,
}

/// Where data came from.
#[serde_with::skip_serializing_none]
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Taint {
    pub secret: Option<Arc<Secret>>,
    /// The host that it was downloaded from.
    pub download: Option<Arc<Host>>,
    /// What the data does when it is run.
    pub script: Option<Arc<[Action]>>,
    /// The first file whose content it holds.
    pub file: Option<Arc<str>>,
    /// It was decoded, from base64 for example.
    pub decoded: bool,
    /// It came from a raw connection.
    pub socket: bool,
    /// It is what a script is given, which is unknown until the script runs.
    pub argument: bool,
    /// It is a program's output.
    pub output: bool,
    #[serde(skip)]
    pub sources: Vec<TaintSource>,
}

/// Whether a kind of credential is a vendor's secret key. Google's API keys are made to stand in web pages.
pub fn is_vendor_kind(kind: &str) -> bool {
    ["-key", "-token", "-secret", "-key-id", "webhook-url"].iter().any(|end| kind.ends_with(end))
        && kind != "google-api-key"
}

impl Secret {
    pub fn new(kind: impl Into<Name>, name: impl Into<String>) -> Self {
        Self { kind: kind.into(), name: name.into(), authenticates: false }
    }

    /// One credential, as opposed to a file or an environment full of them.
    pub fn is_single(&self) -> bool {
        matches!(&*self.kind, "variable" | "value" | "secret_manager" | "workload_token")
    }

    /// Whether it has the shape of a vendor's key, which is no development password.
    pub fn is_vendor_key(&self) -> bool {
        is_vendor_kind(self.name.split(' ').next().unwrap_or_default())
    }

    /// Orders secrets by how bad their loss is.
    fn weight(&self) -> (bool, bool, bool) {
        (!self.authenticates, !self.is_single(), !matches!(&*self.kind, "env_file" | "project_secret" | "variable"))
    }
}

impl Taint {
    pub fn of_secret(kind: impl Into<Name>, name: impl Into<String>) -> Self {
        Self { secret: Some(Arc::new(Secret::new(kind, name))), ..Self::default() }
    }

    /// Of two secrets, the one whose loss is worse stays.
    pub fn join(&mut self, other: &Self) {
        if other.secret.as_ref().map(|secret| secret.weight()) > self.secret.as_ref().map(|secret| secret.weight()) {
            self.secret.clone_from(&other.secret);
        }
        self.download = self.download.take().or_else(|| other.download.clone());
        self.script = match (self.script.take(), &other.script) {
            (Some(own), Some(more))
                if !Arc::ptr_eq(&own, more) && budget::charge((own.len() + more.len()) * budget::STEP) =>
            {
                Some(own.iter().chain(more.iter()).cloned().collect())
            }
            (own, more) => own.or_else(|| more.clone()),
        };
        self.file = self.file.take().or_else(|| other.file.clone());
        self.decoded |= other.decoded;
        self.socket |= other.socket;
        self.argument |= other.argument;
        self.output |= other.output;
        for source in &other.sources {
            if self.sources.len() < MAX_SOURCES && !self.sources.contains(source) {
                self.sources.push(*source);
            }
        }
    }

    /// Whether a file that receives this data is worth remembering.
    pub fn is_tainted(&self) -> bool {
        self.secret.is_some() || self.download.is_some() || self.script.is_some() || self.decoded
    }

    /// Whether the data matters to a call that does not run it: it is secret, downloaded or decoded.
    pub fn is_more_than_script(&self) -> bool {
        self.secret.is_some() || self.download.is_some() || self.decoded
    }

    pub fn change_secret(&mut self, change: impl FnOnce(&mut Secret)) {
        if let Some(secret) = &mut self.secret {
            change(Arc::make_mut(secret));
        }
    }
}
