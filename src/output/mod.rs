//! The log, other formats, and delivery.

pub mod csv;
pub mod format;
pub mod log;
pub mod record;
pub mod report;
pub mod schema;
pub mod ship;
