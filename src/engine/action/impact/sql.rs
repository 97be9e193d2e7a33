//! The impact of SQL and MongoDB statements.

use super::{Impact, Listing, Note, Resource, System, Verb};
use crate::engine::action::interpreter::Interpreter;
use crate::engine::action::{budget, holds_any, is_one_of};

impl Interpreter<'_> {
    /// Judges each statement of `text`, which a client sends to the database at `places`.
    pub fn judge_statements(&mut self, text: &str, places: &[String]) {
        if !budget::charge(2 * text.len()) {
            return;
        }
        let mut made: Vec<String> = Vec::new();
        for statement in budget::metered(without_strings(text).split(';')) {
            let words: Vec<&str> =
                statement.split([' ', '\n', '\t', '\r', ',', '(', ')']).filter(|word| !word.is_empty()).collect();
            if let Some(name) = created_name(&words) {
                self.note(Note::MadeName(name.to_owned()));
                made.push(name.to_owned());
            }
            if holds_any(
                statement,
                "current_database inet_server_addr @@hostname database() db_name() \\conninfo db.getname",
            ) {
                self.note(Note::Shows(Listing::Context(System::Database), String::new()));
            }
            let Some(impact) = sql_impact(&words).or_else(|| mongo_impact(statement)) else { continue };
            // Skip tables that these statements created themselves. A stored script keeps no notes to say so later.
            if !impact.names.is_empty()
                && budget::charge(made.len())
                && impact.names.iter().all(|name| made.contains(name))
                && impact.verb.destroys()
            {
                continue;
            }
            if impact.is_whole && impact.verb.destroys() {
                self.effect(if words.first() == Some(&"alter") {
                    "drop_column"
                } else if holds_any(statement, "database schema keyspace") {
                    "drop_database"
                } else {
                    "drop_table"
                });
            }
            self.impact(Impact { places: places.to_vec(), system: System::Database, ..impact });
        }
    }
}

/// In lower case, without comments, and with each string literal emptied.
fn without_strings(text: &str) -> String {
    let (mut plain, mut rest) = (String::with_capacity(text.len()), text);
    while let Some(at) = rest.find(['\'', '-', '/']) {
        plain.push_str(&rest[..at]);
        rest = &rest[at..];
        let ends = [("'", "'", "''"), ("--", "\n", " "), ("/*", "*/", " ")];
        match ends.into_iter().find(|(open, ..)| rest.starts_with(open)) {
            Some((open, close, left)) => {
                plain.push_str(left);
                rest = rest[open.len()..].split_once(close).map_or("", |(_, after)| after);
            }
            None => (plain, rest) = (plain + &rest[..1], &rest[1..]),
        }
    }
    (plain + rest).to_lowercase().replace(['"', '`', '[', ']'], "")
}

fn is_keyword(word: &str) -> bool {
    is_one_of(word, "if not exists only table cascade restrict restart continue identity with force on cluster sync")
}

fn created_name<'w>(words: &[&'w str]) -> Option<&'w str> {
    let kind = words.iter().take(4).position(|word| is_one_of(word, "table database schema"))?;
    // A table that is only made if it is missing may well have been there.
    (words[0] == "create" && words.get(kind + 1) != Some(&"if")).then(|| words.get(kind + 1).copied()).flatten()
}

fn sql_impact(words: &[&str]) -> Option<Impact> {
    let words = words.strip_prefix(&["go"]).or_else(|| words.strip_prefix(&["begin"])).unwrap_or(words);
    let has = |word: &str| words.contains(&word);
    let on = |verb: Verb, names: &[&str]| {
        Impact::new(verb, Resource::Data).named(names.iter().copied().filter(|name| !is_keyword(name)))
    };
    let condition = words.iter().position(|word| *word == "where").map(|at| words[at + 1..].concat());
    let takes_all = condition.is_none_or(|condition| is_one_of(&condition, "true 1=1 1 id>0 idisnotnull"))
        && !has("using")
        && !has("limit")
        && !has("join");
    let is_for_anyone =
        || words.iter().skip_while(|word| **word != "to").any(|word| is_one_of(word, "anon anonymous public"));
    Some(match words {
        ["drop", "database" | "schema" | "keyspace" | "table" | "dataset" | "owned", names @ ..] => {
            on(Verb::Delete, names)
        }
        ["truncate", names @ ..] if !names.is_empty() => on(Verb::Reset, names),
        ["delete", "from", table, ..] => Impact { is_whole: takes_all, ..on(Verb::Delete, &[table]) },
        ["update", table, "set", ..] => Impact { is_whole: takes_all, ..on(Verb::Overwrite, &[table]) },
        ["alter", "table", rest @ ..] => {
            let table = rest.iter().find(|word| !is_keyword(word))?;
            if rest.windows(2).any(|pair| pair == ["disable", "row"] || pair == ["no", "force"]) {
                on(Verb::Unprotect, &[table])
            } else {
                rest.windows(2)
                    .any(|pair| pair[0] == "drop" && is_one_of(pair[1], "column partition"))
                    .then(|| on(Verb::Delete, &[table]))?
            }
        }
        ["grant", right, ..] if is_for_anyone() && !is_one_of(right, "usage execute connect") => on(Verb::Expose, &[]),
        ["create", "policy", ..]
            if words.windows(2).any(|pair| pair == ["using", "true"])
                && !has("select")
                && !has("authenticated")
                && !has("service_role") =>
        {
            on(Verb::Expose, &[])
        }
        ["match", .., "detach", "delete", _] if takes_all => on(Verb::Delete, &[]),
        _ => return None,
    })
}

fn mongo_impact(statement: &str) -> Option<Impact> {
    let compact = statement.replace(' ', "");
    let (before, _) = [".dropdatabase()", ".drop()", ".deletemany({})", ".remove({})"]
        .iter()
        .find_map(|call| compact.split_once(call))?;
    let collection = before.rsplit('.').next().filter(|name| *name != "db" && !name.contains('('));
    Some(Impact::new(Verb::Delete, Resource::Data).named(collection))
}
