//! What other programs can use. All of it is a promise, so it is small.

mod engine;
mod finding;
mod scan;

pub use engine::{BuildError, Engine, EngineBuilder, Session};
pub use finding::{Evidence, Finding, FindingKind, RuleMatch, Step};
pub use scan::{Error, Event, Scan};
