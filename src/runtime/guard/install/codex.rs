//! Codex's TOML files: the record that a hook is trusted, and managed hooks.
//!
//! Each line that the guard adds ends in a comment, by which it is found again. The rest of the text is never touched.

use std::path::Path;

use serde_json::{Value, json};
use sha2::{Digest as _, Sha256};
use toml::Table;

use super::json_edit::{self, Entry, newline};

const MARK: &str = " # telltale guard";

/// That the hook at some position is trusted as long as it has this hash.
pub struct Trust {
    key: String,
    hash: String,
}

/// The settings as plain data.
pub fn read(text: &str) -> Result<Table, String> {
    text.parse().map_err(|error: toml::de::Error| format!("not TOML: {}", error.message()))
}

/// The value that `keys` lead to.
pub fn get<'t>(table: &'t Table, keys: &[&str]) -> Option<&'t toml::Value> {
    keys[1..].iter().try_fold(table.get(keys[0])?, |value, key| value.get(key))
}

impl Trust {
    /// What Codex records when the user trusts the guard's hooks in `text`, which is the file at `path`.
    pub fn of_hooks(path: &Path, text: &str, entries: &[Entry]) -> Result<Vec<Self>, String> {
        let mut trusts = Vec::new();
        for entry in entries {
            let Some(found) = json_edit::find(text, &entry.keys)? else { continue };
            let (event, (group, index)) = (snake_case(entry.keys[1]), found.indexes);
            let mut hook = json!({"async": false, "timeout": 600});
            for (key, value) in found.item.as_object().into_iter().flatten() {
                hook[key] = value.clone();
            }
            let mut identity = json!({"event_name": event, "hooks": [hook]});
            identity.sort_all_objects();
            let hash: String = Sha256::digest(identity.to_string()).iter().map(|byte| format!("{byte:02x}")).collect();
            trusts.push(Self {
                key: format!("{}:{event}:{group}:{index}", path.display()),
                hash: format!("sha256:{hash}"),
            });
        }
        Ok(trusts)
    }

    fn state<'t>(&self, config: &'t Table, field: &str) -> Option<&'t toml::Value> {
        get(config, &["hooks", "state", &self.key, field])
    }

    pub fn is_recorded(&self, config: &Table) -> bool {
        self.state(config, "trusted_hash").and_then(toml::Value::as_str) == Some(&self.hash)
    }

    /// Whether the user has switched this hook off.
    pub fn is_disabled(&self, config: &Table) -> bool {
        self.state(config, "enabled").and_then(toml::Value::as_bool) == Some(false)
    }

    fn header(&self) -> String {
        format!("[hooks.state.{}]", json!(self.key))
    }
}

fn snake_case(name: &str) -> String {
    let words = name.chars().map(|c| if c.is_uppercase() { format!("_{}", c.to_ascii_lowercase()) } else { c.into() });
    words.collect::<String>().trim_start_matches('_').to_owned()
}

/// Records each trust that `config` lacks, in place of an outdated one.
pub fn trust(config: &mut String, trusts: &[Trust]) -> Result<(), String> {
    for trust in trusts {
        if !trust.is_recorded(&read(config)?) {
            remove_lines(config, |line| line.starts_with(&trust.header()));
            append(config, &[trust.header(), format!("trusted_hash = {}", json!(trust.hash))]);
        }
    }
    check(config)
}

/// Adds the hooks to `requirements.toml`, and makes sure that no project can switch them off.
pub fn add_managed(text: &mut String, entries: &[Entry]) -> Result<(), String> {
    remove(text)?;
    if get(&read(text)?, &["features", "hooks"]).is_none() {
        let mut ends = text.split_inclusive('\n').scan(0, |end, line| {
            *end += line.len();
            Some((*end, line))
        });
        match ends.find(|(_, line)| line.trim_start().starts_with("[features]") && line.ends_with('\n')) {
            Some((end, _)) => text.insert_str(end, &format!("hooks = true{MARK}{}", newline(text))),
            None => append(text, &["[features]".to_owned(), "hooks = true".to_owned()]),
        }
    }
    for Entry { keys, item, .. } in entries {
        let headers = [format!("[[hooks.{}]]", keys[1]), format!("[[hooks.{}.hooks]]", keys[1])];
        let fields = item.as_object().into_iter().flatten().map(|(key, value): (_, &Value)| format!("{key} = {value}"));
        append(text, &Vec::from_iter(headers.into_iter().chain(fields)));
    }
    check(text)
}

/// Whether the guard has added any line.
pub fn has_own_lines(text: &str) -> bool {
    text.contains(MARK)
}

/// Removes every line that the guard added.
pub fn remove(text: &mut String) -> Result<(), String> {
    // Somebody else may have added a feature below the guard's header since.
    let has_other_features =
        get(&read(text)?, &["features"]).and_then(toml::Value::as_table).is_some_and(|all| all.len() > 1);
    if has_other_features {
        *text = text.replace(&format!("[features]{MARK}"), "[features]");
    }
    remove_lines(text, |line| line.ends_with(MARK));
    check(text)
}

fn check(text: &str) -> Result<(), String> {
    read(text).map(drop).map_err(|error| format!("its layout leaves no safe place for the guard's lines ({error})"))
}

/// A file without a last line break stays without one, so that a removal can tell.
fn append(text: &mut String, lines: &[String]) {
    let (newline, is_ended) = (newline(text), text.is_empty() || text.ends_with('\n'));
    for line in lines {
        text.extend(if is_ended { [line, MARK, newline] } else { [newline, line, MARK] });
    }
}

/// A header takes its keys with it, or they would fall into the table above.
fn remove_lines(text: &mut String, is_removed: impl Fn(&str) -> bool) {
    let (mut kept, mut is_in_removed_table) = (String::new(), false);
    for line in text.split_inclusive('\n') {
        let content = line.trim();
        if content.starts_with('[') {
            is_in_removed_table = is_removed(content);
        }
        if !is_removed(content) && (!is_in_removed_table || content.is_empty() || content.starts_with('#')) {
            kept.push_str(line);
        }
    }
    if !text.ends_with('\n') && kept.ends_with('\n') {
        kept.truncate(kept.len() - newline(&kept).len());
    }
    *text = kept;
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn removing_the_guards_lines_gives_back_the_same_bytes() {
        let item = json!({"type": "command", "command": "telltale guard hook --client codex"});
        let entries = [Entry { keys: vec!["hooks", "PreToolUse"], item, is_grouped: true }];
        let trusts = [Trust { key: r"C:\a\hooks.json:pre_tool_use:0:0".into(), hash: "sha256:00".into() }];
        for original in ["", "model = 'a' # mine", "[features]\r\napps = false\r\n\r\n[tui]\r\ntheme = 'b'\r\n"] {
            let mut text = original.to_owned();
            add_managed(&mut text, &entries).unwrap();
            trust(&mut text, &trusts).unwrap();
            let table = read(&text).unwrap();
            assert!(trusts[0].is_recorded(&table) && get(&table, &["features", "hooks"]).is_some(), "{text}");
            remove(&mut text).unwrap();
            assert_eq!(text, original);
        }
    }
}
