//! What the rule compiler needs to know about particular fields. The fields themselves are declared with their
//! values, in `judge/subject.rs`.

use super::Category;
pub use crate::engine::judge::field_names as names;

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

/// Where a keyword, which names no field, is looked for.
pub fn searched_by_keywords(category: Category) -> &'static [&'static str] {
    match category {
        Category::Action => &[COMMAND, "path", "url"],
        Category::Message | Category::Result => &[TEXT],
    }
}
