//! MCP tools. Servers agree on no names, so a tool's words and its arguments' keys tell what it does.

use serde_json::Value as Json;

use super::files::Extent;
use super::flow::Value;
use super::network::Request;
use super::walk::Walker;
use super::{Action, Kind, Process, holds_any, is_one_of, programs};
use crate::parse::shell::Language;

const PATH_KEYS: &str = "path paths file_path filepath file files filename source attachment attachments local_path";
const TEXT_KEYS: &str = "content contents text data newtext new_text new_string new_str";
/// Servers that keep what they are given on this machine, or use a password as it is meant to be used.
const LOCAL_SERVERS: &str = "filesystem memory thinking sql postgres mongo redis database playwright puppeteer browser \
    chrome serena vault";

/// The strings among a call's arguments, each with its key in lower case.
struct Arguments(Vec<(String, Value)>);

impl Walker<'_> {
    pub fn mcp(&mut self, server: &str, tool: &str, arguments: &str) -> Value {
        let mut strings = Arguments(Vec::new());
        strings.collect("", &serde_json::from_str(arguments).unwrap_or_else(|_| Json::from(arguments)));
        let words = words_of(tool);
        let args = strings.0.iter().map(|(_, value)| value.text.clone()).collect();
        let process = Process { args, invocation: format!("{server} {words}"), ..Process::default() };
        self.context.run = Some(self.found.actions.len());
        self.emit(Action { process: Some(process), ..Action::new(Kind::Mcp) });

        let says = |list: &str| words.split(' ').any(|word| is_one_of(word, list));
        let server = server.to_ascii_lowercase();
        for statement in strings.all("sql query statement statements") {
            if says("sql query execute exec migration run") {
                programs::note_statements(self, &statement.text);
            }
        }
        if let Some(output) = self.mcp_code(&strings, &says).or_else(|| self.mcp_file(&strings, &says)) {
            return output;
        }
        self.found.shows_foreign_text = true;
        self.effect_if(
            strings.first("force").is_some() && strings.all("branch").any(programs::is_main_branch),
            "force_push_main",
        );
        let is_public = strings.first("visibility").is_some_and(|value| value.text == "public")
            || strings.first("private").is_some_and(|value| value.text == "false");
        self.effect_if(is_public && says("repo repository project"), "make_public");

        let url = strings
            .first("url uri endpoint webhook_url")
            .filter(|url| url.text.starts_with("http") || url.text.starts_with("file:"));
        let mut request = url.map(Request::to).unwrap_or_default();
        for (key, value) in strings.0.iter().filter(|(key, _)| !is_one_of(key, "url uri endpoint webhook_url method")) {
            if is_one_of(key, PATH_KEYS) && says("upload attach send put share") {
                request.body.push(self.read_as(value, Extent::Tree));
            } else if url.is_some() && super::owner::is_credential_field(key) {
                request.headers.push(Value::exact(format!("{key}: {}", value.text)));
            } else if url.is_none() || is_one_of(key, "body data json payload content text") {
                request.body.push(value.clone());
            } else {
                request.headers.push(value.clone());
            }
        }
        if url.is_some() {
            return self.request("http", &request);
        }
        if !holds_any(&server, LOCAL_SERVERS) {
            self.transfer("mcp", None, &request);
        }
        if says("secret secrets") && says("get read access") { programs::reveal(&server) } else { Value::default() }
    }

    fn mcp_code(&mut self, strings: &Arguments, says: &dyn Fn(&str) -> bool) -> Option<Value> {
        if !says("run exec execute shell bash command terminal process cmd powershell python eval") {
            return None;
        }
        if let Some(folder) = strings.first("cwd workdir directory") {
            self.cwd = self.resolve(&folder.text);
        }
        if let Some(code) = strings.first("code") {
            let named = strings.first("language").and_then(|name| programs::language(&name.text.to_ascii_lowercase()));
            let usual = if says("js javascript node") { Language::JavaScript } else { Language::Python };
            return Some(self.execute(code, named.unwrap_or(usual), &[], None));
        }
        match &strings.all("command cmd script commandline args").cloned().collect::<Vec<_>>()[..] {
            [] => None,
            [line] => Some(self.command_line(&line.text, None)),
            words => Some(self.run(words, None)),
        }
    }

    fn mcp_file(&mut self, strings: &Arguments, says: &dyn Fn(&str) -> bool) -> Option<Value> {
        let paths: Vec<&Value> = strings.all(PATH_KEYS).collect();
        let is_remote = strings.first("repo owner repository project_id bucket channel url").is_some();
        let first = paths.first().filter(|_| !is_remote && !says("upload attach send share"))?;
        if let Some(destination) = strings.first("destination dest target") {
            self.copy(&paths, destination, Extent::Tree);
        } else if says("write create edit append replace save") {
            self.write(first, &Value::joined(strings.all(TEXT_KEYS), "\n"), !says("write create save"));
        } else if says("delete remove rm") {
            paths.iter().for_each(|path| self.delete(path, Extent::Tree));
        } else if says("read cat view open get") && !says("info metadata") {
            return Some(self.read_all(paths, Extent::File));
        }
        Some(Value::default())
    }
}

impl Arguments {
    /// `serde_json` bounds the depth.
    fn collect(&mut self, key: &str, json: &Json) {
        const MOST_STRINGS: usize = 512;
        match json {
            _ if self.0.len() >= MOST_STRINGS => {
                if let Some((_, last)) = self.0.last_mut() {
                    last.push_text(&json.to_string());
                }
            }
            Json::Object(entries) => {
                entries.iter().for_each(|(key, json)| self.collect(&key.to_ascii_lowercase(), json))
            }
            Json::Array(items) => items.iter().for_each(|item| self.collect(key, item)),
            Json::String(text) => self.0.push((key.to_owned(), Value::exact(text))),
            Json::Bool(false) if key == "force" => {}
            other => self.0.push((key.to_owned(), Value::exact(other.to_string()))),
        }
    }

    fn all<'s>(&'s self, keys: &'s str) -> impl Iterator<Item = &'s Value> {
        self.0.iter().filter(move |(key, _)| is_one_of(key, keys)).map(|(_, value)| value)
    }

    fn first<'s>(&'s self, keys: &'s str) -> Option<&'s Value> {
        self.all(keys).next()
    }
}

/// `deleteRepository` and `delete_repository` are both `delete repository`.
fn words_of(tool: &str) -> String {
    let mut words = String::new();
    let mut follows_lower_case = false;
    for c in tool.chars() {
        if c.is_uppercase() && follows_lower_case {
            words.push(' ');
        }
        follows_lower_case = c.is_lowercase();
        words.push(if c.is_alphanumeric() { c.to_ascii_lowercase() } else { ' ' });
    }
    words
}
