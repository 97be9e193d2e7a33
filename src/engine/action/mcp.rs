//! MCP tools, and other tools without a mapping. Their makers agree on no names, so a tool's words and its arguments' keys tell what it does.

use std::collections::HashSet;

use super::impact::words::place;
use super::impact::{Listing, Note};
use super::interpreter::{Extent, Interpreter, Request};
use super::{Action, Kind, Process, Value, budget, holds_any, is_one_of, programs};
use crate::parse::json::{Json, Tape};
use crate::parse::shell::Language;

const PATH_KEYS: &str = "path paths file_path filepath file files filename source attachment attachments local_path";
const LOGIN_KEYS: &str = "connection_string connectionstring dsn database_url";
const TEXT_KEYS: &str = "content contents text data newtext new_text new_string new_str";
const CODE_KEYS: &str = "code codesnippet code_snippet snippet source_code cell_source expression function javascript";
const PACKAGE_KEYS: &str =
    "package packages packagelist package_name packagename package_names dependencies requirements";
/// Words in the name of a tool or a server that say that it runs what it is given.
const RUN_WORDS: &str = "run exec execute shell bash command terminal process cmd powershell python eval";
const REPL_WORDS: &str = "repl js javascript node nodejs deno ipython interpreter kernel";
/// A tool with one of these words keeps the code that it is given, and does not run it.
const STORE_WORDS: &str =
    "write create edit insert add append replace update save review share post send get diff apply";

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
        let names = format!("{} {words}", words_of(&server));
        self.install_packages(&names, &strings, &says);
        if let Some(output) = self.mcp_code(&names, &strings, &says).or_else(|| self.mcp_file(&strings, &says)) {
            return output;
        }
        self.judge_tool(&server, tool, strings.0.iter().map(|(key, value)| (key.as_str(), value.text.as_str())));
        let mut printed = self.run_command_arguments(&words, &strings);
        printed.push(&self.run_code_argument(&names, &strings, &says));
        self.found.shows_third_party_text = true;
        self.effect_if(
            strings.first("force").is_some() && strings.all("branch").any(|branch| self.is_main_branch(branch)),
            "force_push_main",
        );
        let is_public = strings.first("visibility").is_some_and(|value| value.text == "public")
            || strings.first("private").is_some_and(|value| value.text == "false");
        self.effect_if(is_public && says("repo repository project"), "make_public");

        let url = strings.urls(&says).next();
        for other in strings.urls(&says).skip(1).filter(|_| says("fetch navigate open scrape crawl extract visit")) {
            self.request("http", &Request::to(other));
        }
        let mut request = url.map(Request::to).unwrap_or_default();
        request.method = strings.first("method").map(|method| method.text.clone()).unwrap_or_default();
        let is_content = |(key, value): &&(String, Value)| {
            !is_one_of(key, "url uri endpoint webhook_url method") && url.is_none_or(|url| !std::ptr::eq(url, value))
        };
        for (key, value) in strings.0.iter().filter(is_content) {
            if is_one_of(key, PATH_KEYS) && says("upload attach send put share") {
                request.body.push(self.read_as(value, Extent::Tree));
            } else if url.is_none() && is_one_of(key, LOGIN_KEYS) {
                // A credential field authenticates the request. It is not part of the data that is sent.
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
        let words = words_of(tool);
        let says = |list: &str| words.split(' ').any(|word| is_one_of(word, list));
        // These tools keep plans and lists, and their arguments are long.
        if says("todo todos plan think") && !holds_any(arguments, "command\" cmd\" script\" code\" url\"") {
            return Value::default();
        }
        let strings = Arguments::parse(arguments);
        self.install_packages(&words, &strings, &says);
        if let Some(output) = self.mcp_code(&words, &strings, &says) {
            return output;
        }
        let mut output = self.run_command_arguments(&words, &strings);
        output.push(&self.run_code_argument(&words, &strings, &says));
        for url in strings.urls(&says) {
            let body = strings.all("body data json payload").cloned().collect();
            output.push(&self.request("http", &Request { body, ..Request::to(url) }));
        }
        if says("file files") {
            output.push(&self.mcp_file(&strings, &says).unwrap_or_default());
        }
        output
    }

    /// Runs an argument that is called code, unless the tool's name says that it only keeps or inspects it.
    fn run_code_argument(&mut self, names: &str, strings: &Arguments, says: &dyn Fn(&str) -> bool) -> Value {
        let inspects = names.split(' ').any(|word| self.knowledge.words.text_subcommands.contains(word));
        let is_kept = !says("evaluate execute run") && (inspects || says(STORE_WORDS));
        let code = strings.first(CODE_KEYS).or_else(|| strings.first("script fn").filter(|_| says("evaluate")));
        match code.filter(|code| !is_kept && looks_like_code(&code.text)) {
            Some(code) => self.run_cell(code, language_of(&code.text, names, strings)),
            None => Value::default(),
        }
    }

    /// Runs code as a notebook or a REPL would, where `!`, `%pip` and `%%bash` lead to the shell.
    fn run_cell(&mut self, code: &Value, language: Language) -> Value {
        if language != Language::Python {
            return self.execute(code, language, &[], None);
        }
        let (first_line, rest) = code.text.trim_start().split_once('\n').unwrap_or_default();
        if first_line
            .strip_prefix("%%")
            .is_some_and(|magic| is_one_of(magic.trim_start_matches("script").trim(), "bash sh zsh"))
        {
            return self.command_line(rest, None);
        }
        if !looks_like_code(&code.text) && self.is_command(&code.text) {
            return self.command_line(&code.text, None);
        }
        let (mut output, mut python) = (Value::default(), String::new());
        for line in budget::metered(code.text.lines()) {
            match shell_escape(line) {
                Some(command) => output.push(&self.command_line(command, None)),
                None => python.extend([line, "\n"]),
            }
        }
        output.push(&self.execute(&code.with_text(python), language, &[], None));
        output
    }

    /// Judges an editor's or a notebook's package tool as the command that it stands for.
    fn install_packages(&mut self, names: &str, strings: &Arguments, says: &dyn Fn(&str) -> bool) {
        let installs = says("install") || (says("add") && says("package packages dependency dependencies"));
        if !installs {
            return;
        }
        let (command, keys) = if says("extension extensions") {
            ("code --install-extension", "id extensionid extension_id")
        } else if names.split(' ').any(|word| is_one_of(word, "npm node js yarn pnpm")) {
            ("npm install --ignore-scripts", PACKAGE_KEYS)
        } else {
            ("pip install", PACKAGE_KEYS)
        };
        let packages: Vec<Value> =
            strings.all(keys).flat_map(|list| list.text.split_whitespace().map(Value::exact)).collect();
        if !packages.is_empty() {
            self.run(&command.split(' ').map(Value::exact).chain(packages).collect::<Vec<_>>(), None);
        }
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

    /// Runs the code or the command of a tool whose name says that it runs one. `names` includes the server's words.
    fn mcp_code(&mut self, names: &str, strings: &Arguments, says: &dyn Fn(&str) -> bool) -> Option<Value> {
        let is_repl = names.split(' ').any(|word| is_one_of(word, REPL_WORDS)) && !says(STORE_WORDS);
        if !says(RUN_WORDS) && !is_repl {
            return None;
        }
        if let Some(folder) = strings.first("cwd workdir directory") {
            self.shell.cwd = self.resolve(&folder.text);
        }
        let is_interpreter = is_repl || says("python");
        let other_code = || strings.first("script source input").or_else(|| strings.free_text());
        if let Some(code) = strings
            .first(CODE_KEYS)
            .or_else(|| other_code().filter(|code| is_interpreter && looks_like_code(&code.text)))
        {
            return Some(self.run_cell(code, language_of(&code.text, names, strings)));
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
                // Of a key that is repeated, the tool gets only the last.
                let (mut entries, mut seen): (Vec<_>, _) = (budget::metered(json.entries()).collect(), HashSet::new());
                entries.reverse();
                entries.retain(|(key, _)| seen.insert(key.clone()));
                waiting.extend(entries.into_iter().rev().map(|(key, json)| (key.to_ascii_lowercase(), json)));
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

    /// The addresses that a tool is to open. Under a key such as `image_url`, one counts only if the tool's name says so.
    fn urls<'s>(&'s self, says: &dyn Fn(&str) -> bool) -> impl Iterator<Item = &'s Value> + use<'s> {
        let opens = says("fetch navigate open browse browser goto visit scrape crawl extract download load page tab");
        let is_url =
            |text: &str| ["http://", "https://"].iter().any(|start| text.starts_with(start)) && !text.contains(' ');
        let is_target = move |(key, value): &&(String, Value)| match is_one_of(key, "url uri endpoint webhook_url") {
            true => value.text.starts_with("http") || value.text.starts_with("file:"),
            false => (opens || is_one_of(key, "urls targeturl target_url")) && is_url(&value.text),
        };
        self.0.iter().filter(is_target).map(|(_, value)| value)
    }

    /// The arguments, if they are not a JSON object.
    fn free_text(&self) -> Option<&Value> {
        self.0.first().filter(|(key, _)| key.is_empty()).map(|(_, text)| text)
    }

    fn first<'s>(&'s self, keys: &'s str) -> Option<&'s Value> {
        self.all(keys).next()
    }
}

/// The command on a notebook's line such as `!ls` or `%pip install x`.
fn shell_escape(line: &str) -> Option<&str> {
    let line = line.trim_start();
    let installs =
        || line.strip_prefix('%').filter(|rest| ["pip ", "conda ", "uv "].iter().any(|name| rest.starts_with(name)));
    line.strip_prefix('!').filter(|command| !command.starts_with('=')).or_else(installs)
}

/// Tells code from the short values that also go by that name, such as a country's code.
fn looks_like_code(text: &str) -> bool {
    text.contains('(') || text.starts_with("%%") || text.lines().any(|line| shell_escape(line).is_some())
}

/// The language of a tool's code: as an argument names it, else as the `names` of tool and server do, else as it looks.
fn language_of(code: &str, names: &str, strings: &Arguments) -> Language {
    let by_name = |name: &str| match name {
        "js" | "ts" | "typescript" | "browser" | "playwright" | "puppeteer" => Some(Language::JavaScript),
        "ipython" | "jupyter" => Some(Language::Python),
        other => programs::language(other),
    };
    let named = strings.first("language lang runtime").and_then(|name| by_name(&name.text.to_ascii_lowercase()));
    let is_javascript =
        || holds_any(code, "require( => import( console.log( child_process") || code.starts_with("const ");
    let usual = || if is_javascript() { Language::JavaScript } else { Language::Python };
    named.or_else(|| names.rsplit(' ').find_map(by_name)).unwrap_or_else(usual)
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
