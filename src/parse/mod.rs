//! Turns JSON, shell commands and inline code into syntax. It runs nothing, and its time and memory are bounded.

pub mod json;
pub mod script;
pub mod shell;
