//! Event ids.

use std::fmt;

use serde::{Deserialize, Serialize};
use uuid::{Builder, Uuid};

/// A UUID. Derived ones are version 8, and so can never equal a random one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(transparent)]
pub struct EventId(Uuid);

impl EventId {
    /// The same parts always give the same id. Released logs depend on this, so it must never change.
    pub fn derive(parts: &[&str]) -> Self {
        let mut hasher = blake3::Hasher::new();
        for part in parts {
            hasher.update(&(part.len() as u64).to_le_bytes()).update(part.as_bytes());
        }
        let mut bytes = [0; 16];
        hasher.finalize_xof().fill(&mut bytes);
        Self(Builder::from_custom_bytes(bytes).into_uuid())
    }

    /// An id for an event that no record determines, such as a heartbeat.
    pub fn random() -> Self {
        Self(Uuid::new_v4())
    }

    /// The first digits, which commands take in place of the whole id.
    pub fn short(&self) -> String {
        format!("{:08x}", self.0.as_fields().0)
    }

    /// The UUID's bytes, for storing it.
    pub fn as_bytes(&self) -> &[u8; 16] {
        self.0.as_bytes()
    }
}

impl std::str::FromStr for EventId {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        Uuid::try_parse(text).map(Self).map_err(|_| "expected an event's whole id, which is a UUID")
    }
}

impl fmt::Display for EventId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}
