//! Output for people: the terminal report, tables, timelines, the HTML page and the bundle.

mod atomic_file;
mod builder;
pub mod bundle;
mod coverage;
mod findings;
mod html;
mod rows;
mod style;
mod table;
mod terminal;
mod timeline;
mod wrap;

pub use atomic_file::AtomicFile;
pub use builder::{ReportBuilder, WriteError};
pub use coverage::Coverage;
pub use findings::Findings;
pub use rows::EventRow;
pub use style::Styles;
pub use table::{Cell, write_table};
pub use terminal::{write_coverage, write_findings, write_summary, write_verdict};
pub use timeline::write_timeline;
pub use wrap::{write_hanging, write_wrapped};
