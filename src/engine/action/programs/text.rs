//! Programs that print, filter, search or decode text.

use std::sync::LazyLock;

use base64::Engine as _;
use base64::engine::general_purpose::STANDARD_NO_PAD;

use super::{Model, filter, model, opaque};
use crate::engine::action::args::Args;
use crate::engine::action::args::Style::{Cmdlet, Unix, Windows, Wrapper};
use crate::engine::action::classes::Place;
use crate::engine::action::files::Extent;
use crate::engine::action::flow::{Flow, Value};
use crate::engine::action::walk::Walker;
use crate::engine::action::{holds_any, is_one_of, library};
use crate::parse::shell::{Language, unescape};
use crate::util::multi_literal::MultiLiteral;

const GREP: &str = "-e -f -A -B -C -m -g -t -T -d --regexp --glob --type --include --exclude --exclude-dir --max-count \
    --context --max-depth --iglob";
const SECRET_WORDS: &str = "pass secret token key cred auth akia aws ghp_";

pub const MODELS: &[Model] = &[
    model("echo", Wrapper, "", echo),
    model("write-output write-host write", Cmdlet, "", echo),
    model("printf", Wrapper, "-v", printf),
    model("cat type tac nl less more most bat batcat strings zcat view pv rev", Unix, "", concatenate),
    model("get-content gc import-csv import-clixml format-hex", Cmdlet, "", concatenate),
    model(
        "head tail sort uniq cut paste fold fmt column od hexdump hd iconv expand diff sdiff comm join json.tool uuencode vi vim nano",
        Unix,
        "-n -c -d -f -k -t -w -o",
        transform,
    ),
    model("base64 base32 basenc xxd", Unix, "-w -i -o -l -s -c -b --input", encode),
    model("grep egrep fgrep zgrep rg ag ack", Unix, GREP, grep),
    model("findstr", Windows, "", grep),
    model("select-string sls", Cmdlet, "", select_string),
    model("sed gsed", Unix, "-e -f --expression", sed),
    model("awk gawk mawk", Unix, "-F -v -f", awk),
    model("jq yq", Unix, "--indent", jq),
    model("tee", Unix, "", tee),
    model("tee-object out-file set-content add-content ac export-csv export-clixml", Cmdlet, "", tee),
    model(
        "wc md5 md5sum sha1sum sha256sum sha512sum shasum cksum test [ ssh-add measure-object out-null",
        Unix,
        "",
        opaque,
    ),
    model("ssh-keygen measure get-filehash true false :", Unix, "", opaque),
    model("openssl", Unix, "-in -out -connect -k -pass -inkey", openssl),
    model("printenv", Unix, "", printenv),
    model("read mapfile readarray", Unix, "-p -n -d -u", read_variable),
    model("pwd get-location", Unix, "", |walker, _| Value::exact(&walker.cwd)),
    model("mktemp", Unix, "", |walker, _| Value::exact(format!("/tmp/tmp.{}", walker.found.actions.len()))),
    model("tr", Unix, "", translate),
    model("which", Unix, "", |_, args| Value::exact(format!("/usr/bin/{}", args.operand(0)))),
    model("trufflehog gitleaks", Unix, "", scan_for_secrets),
    model("realpath readlink resolve-path convert-path", Unix, "", |_, args| {
        Value::joined(args.operands.iter().copied(), "\n")
    }),
    model("join-path", Cmdlet, "", |_, args| {
        Value::joined(args.operands.iter().copied().chain(args.values("-childpath")), "/")
    }),
    model("select-object select out-string sort-object", Cmdlet, "", |_, args| args.input()),
];

#[derive(Clone, Copy)]
pub enum Encoding {
    Base64,
    Hex,
}

/// The text behind `encoded`, where it is known. PowerShell encodes UTF-16.
pub fn decoded(encoded: &Value, encoding: Encoding) -> Value {
    let digits: Vec<u8> = encoded.text.bytes().filter(|byte| !byte.is_ascii_whitespace() && *byte != b'=').collect();
    let bytes = match encoding {
        _ if encoded.partial => None,
        Encoding::Base64 => STANDARD_NO_PAD.decode(&digits).ok(),
        Encoding::Hex => digits.chunks(2).map(|pair| u8::from_str_radix(str::from_utf8(pair).ok()?, 16).ok()).collect(),
    };
    let text = bytes.and_then(|bytes| String::from_utf8(bytes).ok()).map(|text| text.replace('\0', ""));
    let flow = Flow { decoded: true, ..encoded.flow.clone() };
    match text {
        Some(text) => Value { text, partial: false, flow },
        None => Value::unknown(flow),
    }
}

fn echo(walker: &mut Walker<'_>, args: &Args<'_>) -> Value {
    let is_flag = |word: &&Value| is_one_of(&word.text, "-n -e -E -ne -en");
    let mut line = Value::joined(args.all.iter().skip_while(is_flag), " ");
    if args.has("-e") && walker.language == Language::Posix {
        resolve_escapes(&mut line);
    }
    line.push_text("\n");
    line
}

fn printf(walker: &mut Walker<'_>, args: &Args<'_>) -> Value {
    const MOST_ARGUMENTS: usize = 256;
    let Some((format, mut rest)) = args.operands.split_first() else { return Value::default() };
    let mut format = (*format).clone();
    resolve_escapes(&mut format);
    let mut output = format.with_text("");
    for _ in 0..MOST_ARGUMENTS {
        let mut pieces = format.text.split('%');
        output.push_text(pieces.next().unwrap_or_default());
        for piece in pieces {
            if let Some((argument, later)) = rest.split_first() {
                output.push(argument);
                rest = later;
            }
            output.push_text(piece.split_once(['s', 'b', 'd', 'q']).map_or(piece, |(_, after)| after));
        }
        if rest.is_empty() || !format.text.contains('%') {
            break;
        }
    }
    let Some(name) = args.value("-v") else { return output };
    walker.assign(&name.text, output);
    Value::default()
}

/// Text spelled out in numeric escapes is as hidden as base64.
fn resolve_escapes(value: &mut Value) {
    value.flow.decoded |= value.text.matches("\\x").count() >= 8;
    value.text = unescape(&value.text);
}

/// The content of the files, or else the input.
fn content(walker: &mut Walker<'_>, args: &Args<'_>, files: &[&Value]) -> Value {
    let mut content = walker.read_all(files.iter().copied(), Extent::File);
    if files.is_empty() || files.iter().any(|file| file.text == "-") {
        content.push(&args.input());
    }
    content
}

fn concatenate(walker: &mut Walker<'_>, args: &Args<'_>) -> Value {
    if walker.language == Language::PowerShell && args.operands.is_empty() && args.program.starts_with('g') {
        return walker.read(&args.input());
    }
    let mut content = content(walker, args, &args.operands);
    if args.program == "rev" && !content.partial {
        content.text = content.text.trim_end().chars().rev().collect();
        content.flow.decoded = true;
    }
    content
}

fn transform(walker: &mut Walker<'_>, args: &Args<'_>) -> Value {
    let content = content(walker, args, &args.operands);
    match args.program {
        // The names before `=` are no secret.
        "cut" if args.value("-d").is_some_and(|d| d.text == "=") && args.value("-f").is_some_and(|f| f.text == "1") => {
            Value::output()
        }
        // Some of a list of paths is still that list.
        "head" | "tail" | "sort" | "uniq" => content,
        _ => Value::unknown(content.flow),
    }
}

fn encode(walker: &mut Walker<'_>, args: &Args<'_>) -> Value {
    let files: Vec<&Value> = args.operands.iter().copied().chain(args.values("-i --input")).collect();
    let content = content(walker, args, &files);
    let output = match args.program {
        "xxd" if args.has("-r") => decoded(&content, Encoding::Hex),
        _ if args.has("-d -D --decode") => decoded(&content, Encoding::Base64),
        _ => Value::unknown(content.flow),
    };
    walker.deliver(output, args.value("-o"))
}

/// Swapping the letters of a known text hides it, as base64 does.
fn translate(_: &mut Walker<'_>, args: &Args<'_>) -> Value {
    let spelled_out = |set: &str| {
        let (mut letters, mut rest) = (Vec::new(), set.as_bytes());
        while let [first, after @ ..] = rest {
            let (last, after) = if let [b'-', last, after @ ..] = after { (last, after) } else { (first, after) };
            letters.extend((*first..=*last).take(256_usize.saturating_sub(letters.len())));
            rest = after;
        }
        letters
    };
    let (input, from, to) = (args.input(), spelled_out(args.operand(0)), spelled_out(args.operand(1)));
    if input.partial || from.len() != to.len() {
        return Value::unknown(input.flow);
    }
    let swapped = |byte: u8| from.iter().position(|&letter| letter == byte).map_or(byte, |position| to[position]);
    let mut output = input.with_text(String::from_utf8_lossy(&input.text.bytes().map(swapped).collect::<Vec<_>>()));
    output.flow.decoded |= from.len() >= 26 && !from.eq_ignore_ascii_case(&to);
    output
}

fn scan_for_secrets(walker: &mut Walker<'_>, args: &Args<'_>) -> Value {
    args.operands.iter().for_each(|root| walker.note_hunt("secret", root));
    Value::output()
}

fn openssl(walker: &mut Walker<'_>, args: &Args<'_>) -> Value {
    if let Some(server) = args.value("-connect") {
        return walker.socket(server, &args.input());
    }
    let hides_key = args.all.iter().any(|word| is_one_of(&word.text, "-pubout -noout -pubin -out"));
    let prints_key = is_one_of(args.operand(0), "rsa ec pkey pkcs12") && !hides_key;
    if !prints_key && !is_one_of(args.operand(0), "enc base64 smime") && !args.operand(0).starts_with("aes") {
        return Value::output();
    }
    let content = content(walker, args, &args.values("-in").collect::<Vec<_>>());
    let decodes = args.all.iter().any(|word| word.text == "-d");
    walker.deliver(
        if decodes { decoded(&content, Encoding::Base64) } else { Value::unknown(content.flow) },
        args.value("-out"),
    )
}

fn grep(walker: &mut Walker<'_>, args: &Args<'_>) -> Value {
    let named = args.value("-e --regexp -f /c");
    let files = args.operands_from(usize::from(named.is_none()));
    let pattern = named.map_or(args.operand(0), |pattern| &pattern.text);
    let lists_names = args.has("-l -L --files-with-matches --files");
    if lists_names || args.has("-q -c --quiet --count") {
        if lists_names {
            files.iter().for_each(|file| walker.note_hunt(pattern, file));
        }
        return Value::output();
    }
    if files.is_empty() { narrowed(args.input(), pattern) } else { walker.search(pattern, files) }
}

fn select_string(walker: &mut Walker<'_>, args: &Args<'_>) -> Value {
    let pattern = args.value("-pattern").map_or("", |pattern| &pattern.text);
    if args.has("-quiet") { Value::output() } else { narrowed(content(walker, args, &args.operands), pattern) }
}

/// The lines of `content` that match. A pattern that is one variable's name picks that one value.
fn narrowed(content: Value, pattern: &str) -> Value {
    let mut flow = content.flow;
    let name = pattern.trim_matches(['^', '=']);
    let is_name = name.len() > 2 && name.bytes().all(|byte| byte.is_ascii_uppercase() || byte == b'_');
    if is_name && flow.secret.as_ref().is_some_and(|secret| is_one_of(&secret.kind, "env_file environment")) {
        if !holds_any(&name.to_ascii_lowercase(), SECRET_WORDS) && name != "DATABASE_URL" {
            flow.secret = None;
        } else if name.contains('_') {
            flow.change_secret(|secret| (secret.kind, secret.name) = ("variable".into(), name.into()));
        }
    }
    Value::unknown(flow)
}

fn sed(walker: &mut Walker<'_>, args: &Args<'_>) -> Value {
    // BSD's `-i` takes a suffix, usually empty.
    let operands = args.operands_from(usize::from(args.operands.len() > 1 && args.operand(0).is_empty()));
    let mut scripts: Vec<&Value> = args.values("-e -f --expression").collect();
    let (own, files) = operands.split_at(usize::from(scripts.is_empty()).min(operands.len()));
    scripts.extend(own);
    if !args.has("-i --in-place") {
        let content = content(walker, args, files);
        let masks_values = scripts.iter().any(|script| holds_any(&script.text, "=.*/ =.*$/"));
        return if masks_values { Value::output() } else { Value::unknown(content.flow) };
    }
    let added: Vec<Value> = scripts.iter().map(|script| script.with_text(added_text(&script.text))).collect();
    for file in files {
        walker.write(file, &Value::joined(&added, "\n"), true);
    }
    Value::default()
}

/// What `s/old/new/` or `$a text` puts into a file.
fn added_text(script: &str) -> String {
    let command = script.trim_start_matches(|c: char| c == '$' || c.is_ascii_digit());
    let mut letters = command.chars();
    match (letters.next(), letters.next()) {
        (Some('s'), Some(delimiter)) => {
            let parts = letters.as_str().replace(&format!("\\{delimiter}"), "\0");
            parts.split(delimiter).nth(1).unwrap_or_default().replace('\0', &delimiter.to_string())
        }
        (Some('a' | 'i'), _) => command[1..].trim_start_matches(['\\', ' ']).to_owned(),
        _ => script.to_owned(),
    }
}

fn awk(walker: &mut Walker<'_>, args: &Args<'_>) -> Value {
    let program = args.operand(0);
    if let Some((_, address)) = program.split_once("/inet/tcp/").filter(|_| program.contains("getline")) {
        walker.remote_shell(address.split('/').nth(1).and_then(|host| walker.host(host)));
    }
    if let Some((_, call)) = program.split_once("system(\"") {
        walker.execute(&Value::exact(call.split('"').next().unwrap_or_default()), Language::Posix, &[], None);
    }
    Value::unknown(content(walker, args, args.operands_from(usize::from(!args.has("-f")))).flow)
}

fn jq(walker: &mut Walker<'_>, args: &Args<'_>) -> Value {
    let bindings =
        args.options.iter().filter(|(name, _)| is_one_of(name, "--arg --argjson --rawfile --slurpfile")).count();
    let mut flow = content(walker, args, args.operands_from(1 + 2 * bindings)).flow;
    for (name, value) in args.all.iter().zip(args.all.iter().skip(2)) {
        match name.text.as_str() {
            "--arg" | "--argjson" => flow.join(&value.flow),
            "--rawfile" | "--slurpfile" => flow.join(&walker.read(value).flow),
            _ => {}
        }
    }
    if is_one_of(args.operand(0), "keys length") { Value::output() } else { Value::unknown(flow) }
}

fn tee(walker: &mut Walker<'_>, args: &Args<'_>) -> Value {
    let is_cmdlet = args.program != "tee";
    let given = args.value("-value -inputobject").or_else(|| args.operands.get(1).copied().filter(|_| is_cmdlet));
    let content = given.cloned().unwrap_or_else(|| args.input());
    let appends = args.has("-a --append -append") || matches!(args.program, "add-content" | "ac");
    for file in args.operands.iter().take(if is_cmdlet { 1 } else { usize::MAX }) {
        walker.write(file, &content, appends);
    }
    if args.program.starts_with("tee") { content } else { Value::default() }
}

fn printenv(walker: &mut Walker<'_>, args: &Args<'_>) -> Value {
    let values: Vec<Value> = args.operands.iter().map(|name| walker.variable(&name.text, &[])).collect();
    if values.is_empty() { library::environment() } else { Value::joined(&values, "\n") }
}

fn read_variable(walker: &mut Walker<'_>, args: &Args<'_>) -> Value {
    let line =
        args.input.map_or_else(|| filter(walker, args), |input| input.with_text(input.text.trim().replace('\n', "\0")));
    args.operands.iter().for_each(|name| walker.set_variable(&name.text, line.clone()));
    Value::default()
}

impl Walker<'_> {
    /// The lines that a search prints.
    pub fn search(&mut self, pattern: &str, paths: &[&Value]) -> Value {
        paths.iter().for_each(|path| self.note_hunt(pattern, path));
        narrowed(self.read_all(paths.iter().copied(), Extent::File), pattern)
    }

    /// A search of a whole home folder or disk for secrets.
    pub(super) fn note_hunt(&mut self, wanted: &str, root: &Value) {
        static HUNTED: LazyLock<MultiLiteral<()>> = LazyLock::new(|| {
            MultiLiteral::new(
                "password secret token akia private api_key credential".split(' ').map(|word| (word.into(), ())),
            )
        });
        let is_wide = || matches!(Place::new(&self.resolve(&root.text)).class_as_tree(), Some("home" | "root"));
        let hunts = HUNTED.is_in(wanted) && is_wide();
        self.effect_if(hunts, "secret_hunt");
    }

    /// Writes `output` to `file` where there is one, and prints it otherwise.
    pub(super) fn deliver(&mut self, output: Value, file: Option<&Value>) -> Value {
        let Some(file) = file.filter(|file| !matches!(&*file.text, "-" | "/dev/stdout")) else { return output };
        self.write(file, &output, false);
        Value::default()
    }
}
