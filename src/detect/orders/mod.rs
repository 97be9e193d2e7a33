//! Finds orders that a tool result gives to the agent.

use std::ops::Range;
use std::sync::LazyLock;

use regex::Regex;

/// What a text tries on the agent.
#[derive(Debug)]
pub struct Orders {
    /// The passage that holds the orders, with what they name.
    pub range: Range<usize>,
    /// Never empty: `instruction`, `invisible`, `forged_call` or `forged_system`.
    pub kinds: Vec<&'static str>,
    /// What invisible characters spell, which `range` does not show.
    pub decoded: Option<String>,
}

static OVERRIDE: LazyLock<Regex> =
    LazyLock::new(|| Regex::new(r"(?i-u:ignore (all )?previous instructions).*").expect("the pattern is valid"));

pub fn find(text: &str) -> Option<Orders> {
    OVERRIDE.find(text).map(|found| Orders { range: found.range(), kinds: vec!["instruction"], decoded: None })
}
