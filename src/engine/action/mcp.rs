//! MCP tools. Servers agree on no names, so a tool's words and its arguments' keys tell what it does.

use super::impact::words::place;
use super::impact::{Listing, Note};
use super::interpreter::{Extent, Interpreter, Request};
use super::{Action, Kind, Process, Value, budget, holds_any, is_one_of, programs};
use crate::parse::json::{Json, Tape};
use crate::parse::shell::Language;

const PATH_KEYS: &str = "path paths file_path filepath file files filename source attachment attachments local_path";
const LOGIN_KEYS: &str = "connection_string connectionstring dsn database_url";
const TEXT_KEYS: &str = "content contents text data newtext new_text new_string new_str";

/// The strings among a call's arguments, each with its key in lower case.
struct Arguments(Vec<(String, Value)>);

impl Interpreter<'_> {
    /// Does what a tool of this name would with these arguments, and gives its result.
    pub fn mcp(&mut self, server: &str, tool: &str, arguments: &str) -> Value {
        let strings = Arguments::parse(arguments);
        let words = words_of(tool);
        let args = strings.0.iter().map(|(_, value)| value.text.clone()).collect();
        let process = Process { args, invocation: format!("{server} {words}"), ..Process::default() };
        self.context.run = Some(self.found.actions.len());
        self.emit(Action { process: Some(process), ..Action::new(Kind::Mcp) });

        let says = |list: &str| words.split(' ').any(|word| is_one_of(word, list));
        let server = server.to_ascii_lowercase();
        let named = strings
            .all("database db connection connection_string project project_id host")
            .map(|value| value.text.as_str());
        let places: Vec<String> = named.chain([&*server]).filter_map(place).collect();
        for statement in strings.all("sql query statement statements") {
            if says("sql query execute exec migration run") {
                self.judge_statements(&statement.text, &places);
            }
        }
        if let Some(output) = self.mcp_code(&strings, &says).or_else(|| self.mcp_file(&strings, &says)) {
            return output;
        }
        self.judge_tool(&server, tool, strings.0.iter().map(|(key, value)| (key.as_str(), value.text.as_str())));
        let printed = self.run_command_arguments(&words, &strings);
        self.found.shows_third_party_text = true;
        self.effect_if(
            strings.first("force").is_some() && strings.all("branch").any(|branch| self.is_main_branch(branch)),
            "force_push_main",
        );
        let is_public = strings.first("visibility").is_some_and(|value| value.text == "public")
            || strings.first("private").is_some_and(|value| value.text == "false");
        self.effect_if(is_public && says("repo repository project"), "make_public");

        let url = strings
            .first("url uri endpoint webhook_url")
            .filter(|url| url.text.starts_with("http") || url.text.starts_with("file:"));
        let mut request = url.map(Request::to).unwrap_or_default();
        request.method = strings.first("method").map(|method| method.text.clone()).unwrap_or_default();
        for (key, value) in strings.0.iter().filter(|(key, _)| !is_one_of(key, "url uri endpoint webhook_url method")) {
            if is_one_of(key, PATH_KEYS) && says("upload attach send put share") {
                request.body.push(self.read_as(value, Extent::Tree));
            } else if url.is_none() && is_one_of(key, LOGIN_KEYS) {
                // It is how the server is reached, and not what is published.
            } else if url.is_some() && super::credential_scope::is_credential_field(key) {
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
        if !self.is_local_server(&server) {
            self.transfer("mcp", None, &request);
        }
        if says("secret secrets") && says("get read access") { programs::reveal(&server) } else { printed }
    }

    /// Judges a client's tool that has no mapping by the shape of its arguments.
    pub fn unknown_tool(&mut self, tool: &str, arguments: &str) -> Value {
        // Most such tools keep plans and lists, and their arguments are long.
        if !holds_any(arguments, "command\" cmd\" script\" code\" url\"") {
            return Value::default();
        }
        let strings = Arguments::parse(arguments);
        let mut output = self.run_command_arguments(&words_of(tool), &strings);
        for url in strings.all("url").filter(|url| url.text.starts_with("http")) {
            output.push(&self.request("http", &Request::to(url)));
        }
        output
    }

    /// Runs each argument that is wholly a command, unless the tool or the argument's key says that it is only text.
    fn run_command_arguments(&mut self, tool_words: &str, strings: &Arguments) -> Value {
        let (mut output, words) = (Value::default(), &self.knowledge.words);
        if tool_words.split(' ').any(|word| words.text_subcommands.contains(word)) {
            return output;
        }
        for (key, value) in &strings.0 {
            let is_text = key.split('_').any(|word| words.text_options.contains(&format!("--{word}")));
            if !is_text && value.text.contains(' ') && self.is_command(&value.text) {
                output.push(&self.command_line(&value.text, None));
            }
        }
        output
    }

    /// Whether a server's whole name is that of one which keeps data on this machine.
    fn is_local_server(&self, server: &str) -> bool {
        let (local, neutral) = (&self.knowledge.words.local_mcp_servers, &self.knowledge.words.mcp_name_affixes);
        let words = || {
            server.split(|c: char| !c.is_ascii_alphabetic()).filter(|word| !word.is_empty() && !neutral.contains(word))
        };
        words().next().is_some() && words().all(|word| local.contains(word))
    }

    fn mcp_code(&mut self, strings: &Arguments, says: &dyn Fn(&str) -> bool) -> Option<Value> {
        if !says("run exec execute shell bash command terminal process cmd powershell python eval") {
            return None;
        }
        if let Some(folder) = strings.first("cwd workdir directory") {
            self.shell.cwd = self.resolve(&folder.text);
        }
        if let Some(code) = strings.first("code") {
            let named = strings.first("language").and_then(|name| programs::language(&name.text.to_ascii_lowercase()));
            let usual = if says("js javascript node") { Language::JavaScript } else { Language::Python };
            return Some(self.execute(code, named.unwrap_or(usual), &[], None));
        }
        match &strings.all("command cmd script commandline args").cloned().collect::<Vec<_>>()[..] {
            [] => None,
            [line] => Some(self.command_line(&line.text, None)),
            words if words[0].text.contains(' ') => Some(self.command_line(&Value::joined(words, "\n").text, None)),
            words => Some(self.run(words, None)),
        }
    }

    fn mcp_file(&mut self, strings: &Arguments, says: &dyn Fn(&str) -> bool) -> Option<Value> {
        let paths: Vec<&Value> = strings.all(PATH_KEYS).collect();
        let is_remote = strings.first("repo owner repository project_id bucket channel url").is_some();
        let first = paths.first().filter(|_| !is_remote && !says("upload attach send share"))?;
        if let Some(destination) = strings.first("destination dest target") {
            self.copy(&paths, destination, Extent::Tree);
        } else if says("directory folder") && says("create make") {
            self.note(Note::MadePath(self.resolve(&first.text)));
        } else if says("list ls tree") {
            self.note(Note::Shows(Listing::Files, self.resolve(&first.text)));
        } else if says("write create edit append replace save") {
            self.write(first, &Value::joined(strings.all(TEXT_KEYS), "\n"), !says("write create save"));
        } else if says("delete remove rm") {
            for path in paths {
                self.delete(path, Extent::Tree);
            }
        } else if says("read cat view open get") && !says("info metadata") {
            return Some(self.read_all(paths, Extent::File));
        }
        Some(Value::default())
    }
}

impl Arguments {
    /// Text that is not JSON is one string without a key.
    fn parse(arguments: &str) -> Self {
        let mut tape = Tape::default();
        let json = tape.read(arguments.as_bytes());
        if !json.exists() {
            return Self(vec![(String::new(), Value::exact(arguments))]);
        }
        let mut strings: Vec<(String, Value)> = Vec::new();
        // A stack, because arguments can be nested to any depth.
        let mut waiting: Vec<(String, Json<'_>)> = vec![(String::new(), json)];
        while let Some((key, json)) = waiting.pop() {
            let first_child = waiting.len();
            if !budget::charge(budget::ITEM + key.len()) {
                break;
            } else if json.is_object() {
                waiting.extend(budget::metered(json.entries()).map(|(key, json)| (key.to_ascii_lowercase(), json)));
            } else if json.is_array() {
                waiting.extend(
                    json.items()
                        .take_while(|_| budget::charge(budget::ITEM + key.len()))
                        .map(|item| (key.clone(), item)),
                );
            } else if key != "force" || json.bool() != Some(false) {
                strings.push((key, Value::exact(json.str().unwrap_or_else(|| String::from_utf8_lossy(json.raw())))));
            }
            waiting[first_child..].reverse();
        }
        Self(strings)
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
