//! Each client's format, with its traps.

mod claude_code;
mod codex;
mod copilot;
pub mod opencode;
