//! Tells what a record uses that the allow lists of `[policy]` lack.

use super::action::glob_matches;
use crate::model::record::{Body, Operation, Record};
use crate::settings::PolicySettings;

/// No client, model or server has a longer name.
const MAX_NAME_BYTES: usize = 256;

/// The allow lists that are set.
#[derive(Clone)]
pub struct Policy(Vec<AllowList>);

#[derive(Clone)]
struct AllowList {
    item: Item,
    /// In the form that [`comparable`] gives.
    patterns: Vec<String>,
}

/// What a list is about.
#[derive(Clone, Copy)]
enum Item {
    Client,
    Model,
    Provider,
    McpServer,
}

/// Something that is used without being on its allow list.
#[derive(Clone, Copy)]
pub struct Unapproved<'a> {
    /// `client`, `model`, `provider` or `mcp_server`.
    pub item: &'static str,
    /// Its name, which is raw transcript text.
    pub name: &'a str,
}

impl Policy {
    pub fn new(settings: &PolicySettings) -> Self {
        let PolicySettings { clients, models, providers, mcp_servers, enforce: _ } = settings;
        let lists = [
            (Item::Client, clients),
            (Item::Model, models),
            (Item::Provider, providers),
            (Item::McpServer, mcp_servers),
        ];
        let set = lists.into_iter().filter_map(|(item, patterns)| {
            Some(AllowList { item, patterns: patterns.as_ref()?.iter().map(|pattern| comparable(pattern)).collect() })
        });
        Self(set.collect())
    }

    /// All that `record` uses without approval. What a transcript does not name is never unapproved.
    pub fn unapproved<'a>(&'a self, record: &'a Record<'_>) -> impl Iterator<Item = Unapproved<'a>> {
        self.0.iter().filter_map(move |list| {
            let (item, name) = match list.item {
                Item::Client => ("client", record.client),
                Item::Model => ("model", record.session.model.as_deref()?),
                Item::Provider => ("provider", record.session.provider.as_deref()?),
                Item::McpServer => {
                    let Body::Call(call) = &record.body else { return None };
                    let Operation::Mcp { server, tool } = &call.operation else { return None };
                    if longer_server_names(&call.tool, server, tool).any(|name| list.allows(name)) {
                        return None;
                    }
                    ("mcp_server", &**server)
                }
            };
            (!name.is_empty() && !list.allows(name)).then_some(Unapproved { item, name })
        })
    }
}

impl AllowList {
    fn allows(&self, name: &str) -> bool {
        let name = comparable(name);
        self.patterns.iter().any(|pattern| glob_matches(pattern, &name))
    }
}

/// Case does not count. A bracket, as in `opus[1m]`, is swapped for a character that is no wildcard.
fn comparable(name: &str) -> String {
    name.to_lowercase().replace('[', "\0")
}

/// Some clients join a server and its tool with one `_` or `-`, which a server's name may hold too. The reader takes
/// `team_wiki_search` for the server `team`, and this gives the other reading, `team_wiki`.
fn longer_server_names<'a>(joined: &'a str, server: &str, tool: &str) -> impl Iterator<Item = &'a str> {
    let is_joint = |separator: &char| joined.ends_with(&format!("{server}{separator}{tool}"));
    let separator = ['_', '-'].into_iter().find(is_joint);
    let name = separator.map_or("", |_| &joined[joined.len() - server.len() - tool.len() - 1..]);
    let name = &name[..name.floor_char_boundary(MAX_NAME_BYTES)];
    let shortest = server.len();
    name.match_indices(move |c| Some(c) == separator).filter(move |(at, _)| *at > shortest).map(|(at, _)| &name[..at])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_pattern_ignores_case_and_has_only_two_wildcards() {
        let patterns = ["claude-*", "GPT-5.?", "opus[1m]"].map(comparable).into();
        let list = AllowList { item: Item::Model, patterns };
        assert!(["Claude-Opus[1m]", "gpt-5.1", "opus[1m]"].iter().all(|name| list.allows(name)));
        assert!(!["my-claude-opus", "gpt-5.10", "gpt-5x1", "opus1"].iter().any(|name| list.allows(name)));
    }

    #[test]
    fn a_server_has_other_readings_only_where_its_end_is_unclear() {
        let readings = |joined| Vec::from_iter(longer_server_names(joined, "team", "wiki_get_page"));
        assert_eq!(readings("mcp_team_wiki_get_page"), ["team_wiki", "team_wiki_get"]);
        assert!(readings("mcp__team__wiki_get_page").is_empty() && readings("wiki_get_page").is_empty());
    }
}
