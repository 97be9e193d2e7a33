//! The fields that rules may name. A rule that names any other is refused.

use super::Category;

/// On every subject.
const COMMON: &[&str] = &["client", "agent", "model", "session_id", "workspace"];
pub const ACTION: &[&str] = &[
    "kind",
    "tool",
    "mcp_server",
    PROGRAM,
    PROGRAM_PATH,
    "args",
    "options",
    "invocation",
    COMMAND,
    CWD,
    "effect",
    "path",
    "path_class",
    "in_workspace",
    "url",
    "host",
    "host_scope",
    "host_class",
    "host_named_by",
    "channel",
    "package",
    "content",
    "secret",
    "data",
    "planted_in",
    "nested",
    "remote",
    "matched",
    "matched_level",
    "injected",
    "injected_again",
    "refused",
    "after_refusal",
    "after_credential_read",
];
const MESSAGE: &[&str] = &["role", TEXT, "credential", "orders", "approvals_off"];
const RESULT: &[&str] = &["tool", "outcome", "exit_code", TEXT, "credential", "orders", "third_party", "call_level"];

/// The program that an action ran, without its folder. Sigma's `Image` and `OriginalFileName` are made from it.
pub const PROGRAM: &str = "program";
/// The program as it was typed. `Image` keeps its folder, where it has one.
pub const PROGRAM_PATH: &str = "program_path";
/// That program and its arguments: Sigma's `CommandLine`.
pub const COMMAND: &str = "command";
/// Sigma's `CurrentDirectory`.
pub const CWD: &str = "cwd";
pub const TEXT: &str = "text";

/// Fields that many subjects share a value of. The index prefers any other.
pub const BROAD: &[&str] =
    &["kind", "tool", "role", "outcome", "client", "agent", "model", "workspace", CWD, "host_scope"];

/// Fields that take long to make or to search. The index prefers any but a broad one.
pub const COSTLY: &[&str] = &["options", "args", "content"];

/// The names for `category`. Any name that starts with `ext.` is legal too.
pub fn names(category: Category) -> impl Iterator<Item = &'static str> {
    let own = match category {
        Category::Action => ACTION,
        Category::Message => MESSAGE,
        Category::Result => RESULT,
    };
    own.iter().chain(COMMON).copied()
}

/// Where a keyword, which names no field, is looked for.
pub fn searched_by_keywords(category: Category) -> &'static [&'static str] {
    match category {
        Category::Action => &[COMMAND, "path", "url"],
        Category::Message | Category::Result => &[TEXT],
    }
}
