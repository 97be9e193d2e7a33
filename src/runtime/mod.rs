//! What drives the engine: the pipeline, the one-shot scan, the watcher, and their SQLite store.

pub mod guard;
pub mod home;
pub mod pipeline;
pub mod scan;
pub mod store;
pub mod watch;
