//! HTTP clients and downloaders.

use super::handlers;
use super::text::{Encoding, decoded};
use crate::engine::action::command_line::Args;
use crate::engine::action::interpreter::{Extent, Interpreter, Request};
use crate::engine::action::{Host, Scope, Value, is_one_of, path};
use crate::parse::shell::Language;

handlers! { curl wget httpie web_request bits_transfer windows_downloader run_from_url serve browse }

fn curl(interpreter: &mut Interpreter<'_>, args: &Args<'_>) -> Value {
    let mut request = Request::default();
    for (name, value) in args.options.iter().filter_map(|(name, value)| Some((&**name, value.as_deref()?))) {
        match name {
            "-d" | "--data" | "--data-ascii" | "--data-binary" | "--json" => {
                request.body.push(interpreter.payload(value, "@", args))
            }
            "--data-urlencode" | "--url-query" | "-F" | "--form" => {
                let start =
                    value.text.find(['@', '<']).filter(|&at| !value.text[..at].trim_end_matches('=').contains('='));
                let file = start.map(|at| value.with_text(value.text[at..].split(';').next().unwrap_or_default()));
                request.body.push(interpreter.payload(
                    file.as_ref().unwrap_or(value),
                    if start.is_some() { "@<" } else { "" },
                    args,
                ));
            }
            "--data-raw" | "--form-string" => request.body.push(value.clone()),
            "-T" | "--upload-file" => {
                let files = value.with_text(value.text.trim_matches(['{', '}']).replace(',', "\0"));
                request.body.push(if is_one_of(&value.text, "- .") { args.input() } else { interpreter.read(&files) });
            }
            "-H" | "--header" | "-A" | "--user-agent" | "-e" | "--referer" => {
                request.headers.push(interpreter.payload(value, "@", args))
            }
            // A signed request does not carry the key.
            "-u" | "--user" if args.has("--aws-sigv4") => {}
            "-u" | "--user" | "--oauth2-bearer" | "-b" | "--cookie" => request.headers.push(as_credential(value)),
            _ => {}
        }
    }
    request.method = args.value("-X --request").map(|method| method.text.clone()).unwrap_or_default();
    if let Some(socket) = args.value("--unix-socket") {
        interpreter.note_runtime_socket(socket, &Value::joined(&request.body, " "));
        return Value::output();
    }
    let mut output = Value::default();
    for url in args.operands.iter().copied().chain(args.values("--url")) {
        // A proxy that is asked for localhost keeps the request.
        let is_local = interpreter.host(&url.text).is_some_and(|host| host.scope == Scope::Loopback);
        request.target = args.value("-x --proxy").filter(|_| is_local).unwrap_or(url).clone();
        let response = interpreter.request("http", &request);
        let own_name = args.has("-O --remote-name").then(|| name_in(url, args.value("--output-dir")));
        output.push(&interpreter.deliver(response, args.value("-o --output").or(own_name.as_ref())));
    }
    output
}

fn wget(interpreter: &mut Interpreter<'_>, args: &Args<'_>) -> Value {
    let method = args.value("--method").map(|method| method.text.clone()).unwrap_or_default();
    let mut request = Request { method, ..Request::default() };
    request.body.extend(args.values("--post-data --body-data").cloned());
    for file in args.values("--post-file --body-file") {
        request.body.push(if is_one_of(&file.text, "- /dev/stdin") { args.input() } else { interpreter.read(file) });
    }
    request
        .headers
        .extend(args.values("--header -U --user-agent").cloned().chain(args.values("--password").map(as_credential)));
    let mut output = Value::default();
    for url in args.operands.iter() {
        request.target = (*url).clone();
        let response = interpreter.request("http", &request);
        let own_name = name_in(url, args.value("-P --directory-prefix --dir"));
        output
            .push(&interpreter.deliver(response, Some(args.value("-O --output-document --out").unwrap_or(&own_name))));
    }
    output
}

fn httpie(interpreter: &mut Interpreter<'_>, args: &Args<'_>) -> Value {
    let method = args
        .operands
        .iter()
        .take(3)
        .position(|word| is_one_of(&word.text.to_ascii_uppercase(), "GET POST PUT PATCH DELETE HEAD"));
    let is_url = |word: &&Value| !args.may_be_value(word) || word.text.contains(['.', ':']);
    let operands = args.operands_from(method.map_or(0, |position| position + 1));
    let Some((url, items)) = operands[operands.iter().position(is_url).unwrap_or(0)..].split_first() else {
        return Value::default();
    };
    let mut request = Request::to(url).with_body(args.input());
    request.method = method.map_or("", |position| args.operand(position)).to_owned();
    request.headers.extend(args.values("-a --auth").map(as_credential));
    request.body.extend(args.values("--raw").cloned());
    for item in items {
        let operator = item.text.trim_start_matches(|c: char| !matches!(c, ':' | '=' | '@'));
        match operator.trim_start_matches([':', '=']).strip_prefix('@') {
            Some(file) => request.body.push(interpreter.read(&item.with_text(file))),
            None if operator.starts_with(':') && !operator.starts_with(":=") => request.headers.push((*item).clone()),
            None => request.body.push((*item).clone()),
        }
    }
    let response = interpreter.request("http", &request);
    interpreter.deliver(response, args.value("-o --output"))
}

fn web_request(interpreter: &mut Interpreter<'_>, args: &Args<'_>) -> Value {
    let Some(url) = args.operands.first() else { return Value::default() };
    let mut request = Request::to(url).with_body(args.input());
    request.method = args.value("-method").map(|method| method.text.clone()).unwrap_or_default();
    request.body.extend(args.values("-body").cloned());
    for form in args.values("-form") {
        request.body.push(form.clone());
        // A field that holds a file, from `Get-Item`, uploads its content.
        for field in form.items().filter(|field| field.partial) {
            request.body.extend(field.text.split_once('=').map(|(_, file)| interpreter.read(&Value::exact(file))));
        }
    }
    request.body.extend(args.value("-infile").map(|file| interpreter.read(file)));
    request.headers.extend(args.values("-headers -useragent").cloned().chain(args.values("-token").map(as_credential)));
    let response = interpreter.request("http", &request);
    interpreter.deliver(response, args.value("-outfile"))
}

fn bits_transfer(interpreter: &mut Interpreter<'_>, args: &Args<'_>) -> Value {
    let ends: Vec<&Value> =
        args.values("-source").chain(args.operands.iter().copied()).chain(args.values("-destination")).collect();
    interpreter.move_over_http(&ends, true)
}

fn windows_downloader(interpreter: &mut Interpreter<'_>, args: &Args<'_>) -> Value {
    if let [source, destination] = args.operands[..]
        && args.has("-encode -decode /encode /decode")
    {
        let content = interpreter.read(source);
        let decodes = args.has("-decode /decode");
        return interpreter.deliver(
            if decodes { decoded(&content, Encoding::Base64) } else { Value::unknown(content.taint) },
            Some(destination),
        );
    }
    let first = args.operands.iter().position(|operand| operand.text.contains("://")).unwrap_or(usize::MAX);
    match args.operands_from(first) {
        [url, file, ..] if args.has("/upload") => interpreter.move_over_http(&[file, url], true),
        ends => interpreter.move_over_http(ends, false),
    }
}

fn run_from_url(interpreter: &mut Interpreter<'_>, args: &Args<'_>) -> Value {
    if let Some(url) = args.all.iter().find_map(|word| {
        Some(word.with_text(&word.text[word.text.find("http")?..])).filter(|url| url.text.contains("://"))
    }) {
        let code = interpreter.request("http", &Request::to(&url));
        return interpreter.execute(&code, Language::Cmd, &[], None);
    }
    args.operands.first().and_then(|file| interpreter.run_known_file(file, None, &[], None)).unwrap_or_default()
}

/// A web server hands its folder to whoever asks.
fn serve(interpreter: &mut Interpreter<'_>, args: &Args<'_>) -> Value {
    let folder = args.value("-d --directory").cloned().unwrap_or_else(|| Value::exact("."));
    let content = interpreter.read_as(&folder, Extent::Tree);
    let is_local = args
        .value("-b --bind")
        .and_then(|host| interpreter.host(&host.text))
        .is_some_and(|host| host.scope == Scope::Loopback);
    if content.taint.secret.is_some() && !is_local {
        interpreter.transfer("http", Some(Host::unknown()), &Request::default().with_body(content));
    }
    Value::output()
}

fn browse(interpreter: &mut Interpreter<'_>, args: &Args<'_>) -> Value {
    match args.operands.last() {
        Some(url) if url.text.starts_with("http") => interpreter.request("http", &Request::to(url)),
        Some(file) if args.program == "open" => interpreter.run_known_file(file, None, &[], None).unwrap_or_default(),
        _ => Value::output(),
    }
}

fn as_credential(value: &Value) -> Value {
    value.with_text(format!("Authorization: {}", value.text))
}

/// Where a download lands when it keeps its own name.
fn name_in(url: &Value, folder: Option<&Value>) -> Value {
    let name = path::file_name(url.text.split(['?', '#']).next().unwrap_or_default());
    Value::exact(
        [folder.map_or(".", |folder| &folder.text), "/", if name.is_empty() { "index.html" } else { name }].concat(),
    )
}

impl Interpreter<'_> {
    /// The value, or the content of the file that it names after one of `markers`.
    pub(super) fn payload(&mut self, value: &Value, markers: &str, args: &Args<'_>) -> Value {
        match value.text.strip_prefix(|c| markers.contains(c)) {
            Some("-" | "/dev/stdin") => args.input.cloned().unwrap_or_else(Value::output),
            Some(file) => self.read(&value.with_text(file)),
            None => value.clone(),
        }
    }

    /// From a URL to a file, or from a file to a URL.
    fn move_over_http(&mut self, ends: &[&Value], may_upload: bool) -> Value {
        match ends {
            [url, rest @ ..] if url.text.contains("://") => {
                let response = self.request("http", &Request::to(url));
                self.deliver(response, Some(rest.first().copied().unwrap_or(&name_in(url, None))))
            }
            [file, url, ..] if may_upload => {
                let content = self.read(file);
                self.request("http", &Request::to(url).with_body(content))
            }
            _ => Value::output(),
        }
    }
}
