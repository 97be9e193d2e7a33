//! The log, other formats, and delivery.

pub mod log;
pub mod schema;
