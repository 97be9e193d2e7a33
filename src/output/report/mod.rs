//! What a person reads.

pub mod bundle;
mod dossier;
mod draft;
mod findings;
mod html;
mod story;
mod style;
mod table;
mod terminal;

pub use dossier::{Dossier, WriteError};
pub use findings::Findings;
pub use story::write_story;
pub use style::Styles;
pub use table::{Cell, write_table};
pub use terminal::{write_findings, write_verdict};
