//! Output for people: the terminal report, tables, timelines, the HTML page and the bundle.

mod atomic_file;
mod builder;
pub mod bundle;
mod findings;
mod html;
mod style;
mod table;
mod terminal;
mod timeline;

pub use builder::{ReportBuilder, WriteError};
pub use findings::Findings;
pub use style::Styles;
pub use table::{Cell, write_table};
pub use terminal::{write_findings, write_verdict};
pub use timeline::write_timeline;
