//! Works out the tool calls in a code-mode script, without running it.
//!
//! It follows what can be known from the text: literals, variables, templates, loops over lists and the script's own
//! functions. Both sides of a branch that cannot be decided count as attempted.
//!
//! Where a part cannot be parsed or evaluated, the analysis says so, and still gives every call that is spelled out.

mod budget;
mod builtins;
mod evaluate;
mod lexer;
mod parser;
mod syntax;
#[cfg(test)]
mod tests;
mod value;
mod variables;

use evaluate::Evaluator;

/// Stands in a string for a part that only running the script would tell.
pub const UNKNOWN: &str = "${…}";
/// The most calls that one script gives.
pub const MAX_CALLS: usize = 10_000;
/// Bounds the memory of the syntax tree.
const MAX_TOKENS: usize = 2 << 20;

/// A call of a tool inside a script.
#[derive(Debug, PartialEq)]
pub struct InnerCall {
    /// What follows `tools.`, with its dots. The global `fetch` is `fetch`.
    pub tool: String,
    /// The first argument. For `fetch` it is the options, with the `url` among them.
    pub arguments: serde_json::Value,
    /// Whether no part of the arguments is [`UNKNOWN`].
    pub exact: bool,
}

/// The calls that a script makes.
#[derive(Debug, Default)]
pub struct Analysis {
    pub calls: Vec<InnerCall>,
    /// Whether the script can make no call but these.
    pub complete: bool,
    /// Whether a limit kept some part from being followed.
    pub hit_limit: bool,
}

impl InnerCall {
    /// Whether the argument of this name is known in full. Others, such as a process's number, may not be.
    pub fn knows(&self, key: &str) -> bool {
        let is_spread = self.arguments.as_object().is_none_or(|fields| fields.keys().any(|key| key.contains(UNKNOWN)));
        self.exact || (!is_spread && !self.arguments[key].to_string().contains(UNKNOWN))
    }
}

/// Works out the calls in a script.
pub fn analyse(script: &str) -> Analysis {
    let mut lexer = lexer::tokens(script);
    let tokens: Vec<_> = lexer.by_ref().take(MAX_TOKENS).collect();
    let is_too_long = lexer.next().is_some();
    let program = parser::parse(&tokens);
    let mut evaluator = Evaluator::run(&program.body);
    let isolated = if program.has_gaps || evaluator.was_cut() { parser::isolated_calls(&tokens) } else { Vec::new() };
    evaluator.add_isolated(&isolated);
    let mut analysis = evaluator.finish();
    analysis.complete &= !program.has_gaps && !is_too_long;
    analysis.hit_limit |= program.hit_limit || is_too_long;
    analysis
}
