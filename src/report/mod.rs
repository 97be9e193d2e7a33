//! What a person reads.

mod findings;
mod style;
mod terminal;

pub use findings::Findings;
pub use style::Styles;
pub use terminal::write_findings;
