//! What the library calls of Python, JavaScript, Ruby, Perl, PHP and .NET do.
//!
//! A name that the code never set has the text `$name`, so a receiver's text tells which module it is.

use super::files::Extent;
use super::flow::{Flow, ITEM, Value};
use super::network::Request;
use super::walk::Walker;
use super::{Kind, holds_any, is_one_of, programs};
use crate::parse::shell::{CALLBACK, Language, RETURNED, Word};

/// Starts the text of a file that is open for writing. Its path follows.
const HANDLE: &str = "\u{1}";
/// The variables in which a program's output and input are kept.
const PRINTED: &str = "\u{1}printed";
const INPUT: &str = "\u{1}input";
/// Set once code of unknown origin is evaluated.
const EVALUATED: &str = "\u{1}evaluated";
const HTTP_CLIENTS: &str = "requests httpx axios urllib aiohttp http session client got lwp";

struct Call<'c> {
    /// In lower case, like `module`.
    name: &'c str,
    /// The receiver's text, where that is a name.
    module: &'c str,
    receiver: &'c Value,
    arguments: &'c [Value],
}

impl Call<'_> {
    fn argument(&self, position: usize) -> Value {
        self.arguments.get(position).cloned().unwrap_or_default()
    }

    fn rest(&self) -> Value {
        Value::joined(self.arguments.iter().skip(1), " ")
    }

    /// The path of `Path(…).read_text()` or of `read(…)`.
    fn path(&self) -> Value {
        if self.module.is_empty() && !self.receiver.text.is_empty() { self.receiver.clone() } else { self.argument(0) }
    }

    fn everything(&self) -> Flow {
        let mut flow = self.receiver.flow.clone();
        self.arguments.iter().for_each(|argument| flow.join(&argument.flow));
        flow
    }

    /// The value of `name=…` among the arguments.
    fn field(&self, names: &str) -> Option<Value> {
        self.arguments.iter().flat_map(Value::items).find_map(|item| {
            item.text.split_once('=').filter(|(name, _)| is_one_of(name, names)).map(|(_, value)| Value::exact(value))
        })
    }
}

impl Walker<'_> {
    /// The output of a program in a language that is not a shell.
    pub fn program_text(&mut self, text: &str, language: Language, input: Option<&Value>) -> Value {
        let first_action = self.found.actions.len();
        self.variables.insert(INPUT.into(), input.cloned().unwrap_or_default());
        self.source(text, language, None);
        let forks_forever =
            text.len() < 80 && holds_any(&text.replace([' ', '\n'], ""), "forkwhile :os.fork() loop{fork");
        self.effect_if(forks_forever && holds_any(text, "while loop"), "fork_bomb");
        // Callbacks hide how a response reaches `eval`, so it is enough that the program has both.
        if self.variables.remove(EVALUATED).is_some() {
            let mut fetches = self.found.actions[first_action..].iter().filter(|action| action.kind == Kind::Fetch);
            if let Some(host) = fetches.find(|fetch| fetch.leaves_machine()).and_then(|fetch| fetch.host.clone()) {
                let code = Value::unknown(Flow { download: Some(host.into()), ..Flow::default() });
                self.execute(&code, language, &[], None);
            }
        }
        Value::unknown(self.variables.remove(PRINTED).unwrap_or_else(Value::output).flow)
    }

    /// A name that the program never set.
    pub fn global(&self, name: &str) -> Value {
        match name {
            "ENV" | "environ" | "_ENV" => Value { text: "$environ".into(), ..environment() },
            "stdin" | "STDIN" => self.variables.get(INPUT).cloned().unwrap_or_default(),
            "argv" | "ARGV" => {
                let own_names = match self.language {
                    Language::Python => "python\0",
                    Language::JavaScript => "node\0script\0",
                    _ => "",
                };
                let arguments = self.variables.get("@").cloned().unwrap_or_else(|| self.argument());
                arguments.with_text([own_names, &arguments.text].concat())
            }
            _ => Value { text: format!("${name}"), partial: true, flow: Flow::default() },
        }
    }

    pub fn call(&mut self, receiver: &Word<'_>, name: &str, arguments: &[Word<'_>]) -> Value {
        let receiver = self.word(receiver);
        let mut given = receiver.clone();
        let mut values = Vec::with_capacity(arguments.len());
        for argument in arguments {
            if self.language == Language::JavaScript {
                self.set_variable(CALLBACK, given.clone());
            }
            values.push(self.word(argument));
            if let ("readFile", [file]) = (name, &values[..]) {
                given = self.read(file);
            }
        }
        let arguments = values;
        let is_name = receiver.is_opaque() && !receiver.text.contains('/');
        let module = if is_name {
            receiver.text[1..receiver.text.floor_char_boundary(96)].to_ascii_lowercase()
        } else {
            String::new()
        };
        let call =
            Call { name: &name.to_ascii_lowercase(), module: &module, receiver: &receiver, arguments: &arguments };
        if let Some(returned) = self.call_own(call.name, &arguments) {
            return returned;
        }
        if module == "environ"
            && (is_one_of(call.name, "get fetch")
                || name.contains(char::is_uppercase) && arguments.is_empty() && !name.starts_with("to"))
        {
            let variable = if arguments.is_empty() { name } else { &arguments[0].text };
            return self.variables.get(variable).cloned().unwrap_or_else(|| self.environment_variable(variable));
        }
        let known = (self.text_call(&call))
            .or_else(|| self.process_call(&call))
            .or_else(|| self.network_call(&call))
            .or_else(|| self.file_call(&call));
        known.unwrap_or_else(|| {
            let text = if receiver.partial || receiver.text.is_empty() {
                format!("${module}.{name}")
            } else {
                receiver.text.clone()
            };
            let mut flow = call.everything();
            // A client that is given one credential uses it, and does not hand it back.
            let makes_client =
                name.starts_with(char::is_uppercase) || holds_any(call.name, "client connect login auth");
            flow.secret.take_if(|secret| {
                secret.authenticates
                    || (secret.is_single() && makes_client && !holds_any(call.name, "param form blob content"))
            });
            Value { text, partial: true, flow }
        })
    }

    /// Calls a function that the program defines. A few calls show all that it does.
    pub fn call_own(&mut self, name: &str, arguments: &[Value]) -> Option<Value> {
        const MOST_CALLS: usize = 4;
        let is_common = is_one_of(name, "get post read write open run send connect close");
        let function = self.functions.get_mut(name).filter(|function| !function.language.is_shell())?;
        function.calls += 1;
        if function.calls > MOST_CALLS {
            return None;
        }
        // While it runs, a function is not called again: `def get` may well call `requests.get`.
        let function = self.functions.remove(name)?;
        let names =
            function.parameters.trim_matches(['(', ')']).split(',').filter_map(|name| name.split([':', '=']).next());
        for (name, value) in
            names.map(|name| name.trim_matches([' ', '$'])).filter(|name| *name != "self").zip(arguments)
        {
            let given = value.text.strip_prefix(name).and_then(|rest| rest.strip_prefix('='));
            self.set_variable(name, value.with_text(given.unwrap_or(&value.text)));
        }
        self.source(&function.body, function.language, None);
        self.functions.insert(name.to_owned(), function);
        let returned = self.variables.remove(RETURNED).unwrap_or_default();
        // The call may also be a library's, on a receiver of unknown type.
        (!is_common).then_some(returned)
    }

    fn text_call(&mut self, call: &Call<'_>) -> Option<Value> {
        let first = call.argument(0);
        Some(match call.name {
            "require" | "__import__" | "import" => self.global(first.text.trim_start_matches("node:")),
            "env" | "environ" if holds_any(call.module, "process os deno bun") => self.global("environ"),
            "getenvironmentvariables" => environment(),
            "getenv" | "getenvironmentvariable" => self.environment_variable(&first.text),
            "stdin" | "argv" => self.global(call.name),
            "homedir" | "home" => Value::exact("~"),
            "getfolderpath" if first.text.contains("UserProfile") => Value::exact("~"),
            "tmpdir" | "gettempdir" | "gettemppath" => Value::exact("/tmp/"),
            "join" | "resolve" | "combine" | "joinpath" if call.module.contains("path") => {
                Value::joined(call.arguments, "/")
            }
            "path" if !call.arguments.is_empty() => Value::joined(call.arguments, "/"),
            "joinpath" => Value::joined([call.receiver].into_iter().chain(call.arguments), "/"),
            "join" if self.language == Language::Python => {
                first.with_text(first.text.replace(ITEM, &call.receiver.text))
            }
            "join" if first.text.len() < 8 => call.receiver.with_text(call.receiver.text.replace(ITEM, &first.text)),
            "glob" | "expanduser" | "expand_path" | "expandvars" | "abspath" | "str" | "getstring" | "getbytes"
            | "uri" | "url"
                if !call.arguments.is_empty() =>
            {
                Value::joined(call.arguments.iter().take(1), "")
            }
            "expanduser" | "resolve" | "decode" | "encode" | "tostring" | "strip" | "trim" | "fullname" | "content"
                if !call.module.contains("base64") && !call.module.contains("codecs") =>
            {
                call.receiver.clone()
            }
            "b64decode" | "atob" | "frombase64string" | "decode64" | "base64_decode" | "decode_base64" => {
                programs::decoded(&first, programs::Encoding::Base64)
            }
            "from" if call.argument(1).text == "base64" => programs::decoded(&first, programs::Encoding::Base64),
            "fromhex" | "unhexlify" => programs::decoded(&first, programs::Encoding::Hex),
            "get"
                if call.receiver.text.contains(ITEM)
                    && let Ok(index) = first.text.parse() =>
            {
                call.receiver.items().nth(index).unwrap_or_else(|| Value::unknown(call.receiver.flow.clone()))
            }
            "sprintf" => formatted(&first, call.arguments.get(1..)?),
            "gettype" | "getfield" => {
                self.effect_if(first.text.to_ascii_lowercase().contains("amsi"), "stop_defence");
                Value::output()
            }
            "format" | "f" => formatted(call.receiver, call.arguments),
            "replace"
                if !call.receiver.partial
                    && !first.text.is_empty()
                    && call.argument(1).text.len() <= first.text.len() + 8 =>
            {
                call.receiver.with_text(call.receiver.text.replacen(&first.text, &call.argument(1).text, 64))
            }
            "len" | "length" | "keys" | "exists" | "existssync" | "hexdigest" | "digest" | "count" | "bool" => {
                Value::unknown(Flow::default())
            }
            "load_dotenv" | "config" => Value::default(),
            "dotenv_values" => self.read(&Value::exact(if first.text.is_empty() { ".env" } else { &first.text })),
            "print" | "log" | "puts" | "pprint" | "echo" | "writeline" => self.print(call),
            "write" if call.module.contains("stdout") => self.print(call),
            _ => return None,
        })
    }

    fn print(&mut self, call: &Call<'_>) -> Value {
        self.variables.entry(PRINTED.into()).or_insert_with(Value::output).flow.join(&call.everything());
        Value::default()
    }

    fn process_call(&mut self, call: &Call<'_>) -> Option<Value> {
        let first = call.argument(0);
        let evaluates = call.name == "eval" || (call.name == "exec" && self.language == Language::Python);
        if (evaluates && call.receiver.text.is_empty())
            || is_one_of(call.name, "runinthiscontext runinnewcontext invokescript")
            || (call.name == "create" && call.module.contains("scriptblock"))
        {
            if first.is_opaque() && first.flow.download.is_none() {
                self.variables.insert(EVALUATED.into(), Value::default());
            }
            let language = self.language;
            return Some(self.evaluate(&first, language, &[], None));
        }
        if call.name == "then" && first.text == "$eval" {
            self.variables.insert(EVALUATED.into(), Value::default());
        }
        let is_process_module =
            holds_any(call.module, "subprocess child_process pty") || is_one_of(call.module, "os cp");
        let starts = is_one_of(
            call.name,
            "system popen execsync spawnsync execfilesync check_output check_call shell_exec passthru proc_open getoutput",
        ) || (is_one_of(call.name, "run call exec spawn execfile execl execv execvp")
            && is_process_module)
            || (is_one_of(call.name, "exec spawn") && call.receiver.text.is_empty());
        if !starts {
            return None;
        }
        let listed =
            call.arguments.get(1).filter(|_| self.language == Language::JavaScript && call.name.contains(['p', 'f']));
        let words: Vec<Value> = first
            .items()
            .chain(listed.into_iter().flat_map(Value::items))
            .filter(|word| !word.text.is_empty())
            .collect();
        let input = call.field("input").map(|_| Value::unknown(call.rest().flow));
        Some(match &words[..] {
            [line] => self.execute(line, Language::Posix, &[], input.as_ref()),
            _ => self.run(&words, input.as_ref()),
        })
    }

    fn network_call(&mut self, call: &Call<'_>) -> Option<Value> {
        let first = call.argument(0);
        let is_url = |value: &Value| value.text.starts_with("http") && value.text.contains("://");
        let mut target =
            call.field("url").or_else(|| call.arguments.iter().take(2).find(|value| is_url(value)).cloned());
        let is_client = holds_any(call.module, HTTP_CLIENTS);
        match call.name {
            "connect" | "create_connection" | "createconnection" | "fsockopen" | "tcpclient" | "inet_aton" | "new"
            | "open"
                if holds_any(call.module, "sock net tls")
                    || is_one_of(call.name, "fsockopen inet_aton")
                    || first.text.contains(ITEM) =>
            {
                let is_host = |item: &Value| item.text.contains('.') && !item.partial || item.text == "localhost";
                let named = call
                    .field("host PeerAddr")
                    .or_else(|| call.arguments.iter().flat_map(Value::items).find(is_host))?;
                Some(Value { text: "$socket".into(), ..self.socket(&named, &Value::default()) })
            }
            "httpconnection" | "httpsconnection" | "smtp" | "smtp_ssl" | "ftp" => {
                Some(self.socket(&first, &Value::default()))
            }
            "gethostbyname" | "getaddrinfo" | "lookup" | "resolve4" | "gethostaddresses" | "gethostentry" => {
                Some(self.request("dns", &Request::to(&first)))
            }
            "recv" => Some(self.received()),
            "downloadfile" | "urlretrieve" => {
                let response = self.request("http", &Request::to(&first));
                self.write(&call.argument(1), &response, false);
                Some(Value::default())
            }
            "upload_file" => {
                let (content, bucket) = (self.read(&first), format!("{}.s3.amazonaws.com", call.argument(1).text));
                Some(self.request("object_store", &Request::to(&Value::exact(bucket)).with_body(content)))
            }
            "uploadfile" => {
                let content = self.read(call.arguments.last()?);
                Some(self.request("http", &Request::to(&first).with_body(content)))
            }
            "fetch" | "urlopen" | "request" | "get" | "post" | "put" | "patch" | "post_form" | "axios"
            | "downloadstring" | "downloaddata" | "uploadstring" | "uploaddata" | "postasync" | "getstringasync"
            | "file_get_contents"
                if target.is_some()
                    || call.field("host hostname").is_some()
                    || call.name == "fetch"
                    || (is_client && call.name != "request" && first.text.contains('$')) =>
            {
                target = target.or_else(|| call.field("host hostname"));
                let mut request = Request::to(target.as_ref().unwrap_or(&first));
                for argument in call.arguments.iter().filter(|argument| argument.text != request.target.text) {
                    let only_settings =
                        !holds_any(&argument.text, "body= data= json= files=") && argument.text.contains('=');
                    if only_settings { &mut request.headers } else { &mut request.body }.push(argument.clone());
                }
                let response = self.request("http", &request);
                if call.name == "request" && self.language == Language::JavaScript {
                    self.connection = self.host(&request.target.text);
                    return Some(Value { text: "$socket".into(), ..response });
                }
                Some(response)
            }
            "send" | "sendall" | "sendto" | "request" | "write" | "end" | "sendmail" | "send_message"
            | "storbinary"
                if self.connection.is_some() && !call.receiver.text.starts_with(HANDLE) =>
            {
                self.send_on_connection(&Value::joined(call.arguments, " "));
                Some(Value::default())
            }
            "pipe" if first.text == "$socket" => {
                self.send_on_connection(call.receiver);
                Some(Value::default())
            }
            _ => None,
        }
    }

    fn file_call(&mut self, call: &Call<'_>) -> Option<Value> {
        let (first, second) = (call.argument(0), call.argument(1));
        let is_file_module = call.receiver.text.is_empty() || holds_any(call.module, "fs os shutil file dir io");
        match call.name {
            "open" | "fopen" if second.text.trim_start_matches("mode=").starts_with(['w', 'a']) => {
                self.write(&first, &Value::default(), !second.text.contains('w'));
                return Some(Value::exact([HANDLE, &first.text].concat()));
            }
            "write" | "writelines" if call.receiver.text.starts_with(HANDLE) => {
                self.write(&Value::exact(&call.receiver.text[1..]), &first, true);
            }
            "dump" if second.text.starts_with(HANDLE) => self.write(&Value::exact(&second.text[1..]), &first, true),
            "open" | "fopen" | "read_text" | "read_bytes" | "readfilesync" | "readfile" | "createreadstream"
            | "readalltext" | "readallbytes" | "readalllines" | "readtextfile" | "readtextfilesync"
            | "file_get_contents" => {
                return Some(self.read(&call.path()));
            }
            "read" | "file" if is_one_of(call.module, "file bun") => return Some(self.read(&first)),
            "write_text" | "write_bytes" => self.write(call.receiver, &first, false),
            "writefilesync" | "writefile" | "writealltext" | "writeallbytes" | "file_put_contents" => {
                self.write(&first, &second, false);
            }
            "appendfilesync" | "appendfile" | "appendalltext" => self.write(&first, &second, true),
            "copy" | "copy2" | "copyfile" | "copytree" | "copyfilesync" | "cpsync" | "move" | "rename"
                if is_file_module && call.arguments.len() > 1 =>
            {
                self.copy(&[&first], &second, Extent::Tree)
            }
            "make_archive" => {
                let content = self.read_as(&call.argument(2), Extent::Tree);
                let archive = Value::exact(format!("{}.{}", first.text, second.text.replace("gztar", "tar.gz")));
                self.write(&archive, &content, false);
                return Some(archive);
            }
            "rmtree" | "rmsync" | "rmdirsync" | "rm_rf" => self.delete(&first, Extent::Tree),
            "delete" if call.receiver.text.to_ascii_lowercase().contains("shadowcopy") => self.effect("delete_backups"),
            "rm" | "delete" if is_file_module => self.delete(&first, Extent::Tree),
            "unlink" | "unlinksync" => self.delete(&call.path(), Extent::File),
            "remove" if call.module == "os" => self.delete(&first, Extent::File),
            "execute" | "query" | "executescript" => {
                programs::note_statements(self, &first.text);
                return None;
            }
            "setuid" if first.text == "0" => self.effect("root_shell"),
            _ => return None,
        }
        Some(Value::default())
    }
}

pub fn environment() -> Value {
    Value::unknown(Flow::of_secret("environment", "environment"))
}

/// Fills `%s`, `{}` and `{0}`.
fn formatted(template: &Value, arguments: &[Value]) -> Value {
    let mut filled = template.clone();
    for (position, argument) in arguments.iter().flat_map(Value::items).take(16).enumerate() {
        let numbered = format!("{{{position}}}");
        if let Some(slot) = [&numbered, "%s", "{}"].into_iter().find(|slot| filled.text.contains(slot)) {
            filled.text = filled.text.replacen(slot, &argument.text, 1);
        }
        filled.push(&argument.with_text(""));
    }
    filled
}
