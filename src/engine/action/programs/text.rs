//! Programs that print, filter, search or decode text.

use std::sync::LazyLock;

use base64::Engine as _;
use base64::engine::general_purpose::STANDARD_NO_PAD;

use super::{handlers, pass_through};
use crate::engine::action::command_line::Args;
use crate::engine::action::interpreter::{Extent, Interpreter};
use crate::engine::action::{Taint, Value, budget, is_one_of};
use crate::parse::shell::{Language, unescape};
use crate::util::multi_literal::MultiLiteral;

handlers! { echo printf concatenate encode grep select_string sed awk jq tee openssl printenv read_variable print_folder make_temporary translate which scan_for_secrets resolve_path join_path select_object unknown_filter }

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
    let taint = Taint { decoded: true, ..encoded.taint.clone() };
    match text {
        Some(text) => Value { taint, ..Value::exact(text) },
        None => Value::unknown(taint),
    }
}

fn echo(interpreter: &mut Interpreter<'_>, args: &Args<'_>) -> Value {
    let is_flag = |word: &&Value| is_one_of(&word.text, "-n -e -E -ne -en");
    let mut line = Value::joined(args.all.iter().skip_while(is_flag), " ");
    if args.has("-e") && interpreter.shell.language == Language::Posix {
        resolve_escapes(&mut line);
    }
    line.push_text("\n");
    line
}

fn printf(interpreter: &mut Interpreter<'_>, args: &Args<'_>) -> Value {
    let Some((format, mut rest)) = args.operands.split_first() else { return Value::default() };
    let mut format = (*format).clone();
    resolve_escapes(&mut format);
    let mut output = format.with_text("");
    while budget::charge(format.text.len()) {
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
    interpreter.assign(&name.text, output);
    Value::default()
}

/// Text spelled out in numeric escapes is as hidden as base64.
fn resolve_escapes(value: &mut Value) {
    value.taint.decoded |= value.text.matches("\\x").count() >= 8;
    value.text = unescape(&value.text);
}

/// The content of the files, or else the input.
fn content(interpreter: &mut Interpreter<'_>, args: &Args<'_>, files: &[&Value]) -> Value {
    let mut content = interpreter.read_all(files.iter().copied(), Extent::File);
    if files.is_empty() || files.iter().any(|file| file.text == "-") {
        content.push(&args.input());
    }
    content
}

fn concatenate(interpreter: &mut Interpreter<'_>, args: &Args<'_>) -> Value {
    if interpreter.shell.language == Language::PowerShell && args.operands.is_empty() && args.program.starts_with('g') {
        return interpreter.read(&args.input());
    }
    let mut content = content(interpreter, args, &args.operands);
    if args.program == "rev" && !content.partial {
        content.text = content.text.trim_end().chars().rev().collect();
        content.taint.decoded = true;
    }
    content
}

fn print_folder(interpreter: &mut Interpreter<'_>, _: &Args<'_>) -> Value {
    Value::exact(&interpreter.shell.cwd)
}

fn make_temporary(interpreter: &mut Interpreter<'_>, _: &Args<'_>) -> Value {
    Value::exact(format!("/tmp/tmp.{}", interpreter.found.actions.len()))
}

fn which(_: &mut Interpreter<'_>, args: &Args<'_>) -> Value {
    Value::exact(format!("/usr/bin/{}", args.operand(0)))
}

fn resolve_path(_: &mut Interpreter<'_>, args: &Args<'_>) -> Value {
    Value::joined(args.operands.iter().copied(), "\n")
}

fn join_path(_: &mut Interpreter<'_>, args: &Args<'_>) -> Value {
    Value::joined(args.operands.iter().copied().chain(args.values("-childpath")), "/")
}

fn select_object(_: &mut Interpreter<'_>, args: &Args<'_>) -> Value {
    args.input()
}

/// A program that may print its input.
fn unknown_filter(_: &mut Interpreter<'_>, args: &Args<'_>) -> Value {
    pass_through(args)
}

fn encode(interpreter: &mut Interpreter<'_>, args: &Args<'_>) -> Value {
    let files: Vec<&Value> = args.operands.iter().copied().chain(args.values("-i --input")).collect();
    let content = content(interpreter, args, &files);
    let output = match args.program {
        "xxd" if args.has("-r") => decoded(&content, Encoding::Hex),
        _ if args.has("-d -D --decode") => decoded(&content, Encoding::Base64),
        _ => Value::unknown(content.taint),
    };
    interpreter.deliver(output, args.value("-o"))
}

/// Swapping the letters of a known text hides it, as base64 does.
fn translate(_: &mut Interpreter<'_>, args: &Args<'_>) -> Value {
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
        return Value::unknown(input.taint);
    }
    let mut table: [u8; 256] = std::array::from_fn(|byte| byte as u8);
    for (old, new) in from.iter().zip(&to).rev() {
        table[usize::from(*old)] = *new;
    }
    let swapped = |byte: u8| table[usize::from(byte)];
    let mut output = input.with_text(String::from_utf8_lossy(&input.text.bytes().map(swapped).collect::<Vec<_>>()));
    output.taint.decoded |= from.len() >= 26 && !from.eq_ignore_ascii_case(&to);
    output
}

fn scan_for_secrets(interpreter: &mut Interpreter<'_>, args: &Args<'_>) -> Value {
    for root in &args.operands {
        interpreter.note_hunt("secret", root);
    }
    Value::output()
}

fn openssl(interpreter: &mut Interpreter<'_>, args: &Args<'_>) -> Value {
    if let Some(server) = args.value("-connect") {
        return interpreter.socket(server, &args.input());
    }
    let hides_key = args.all.iter().any(|word| is_one_of(&word.text, "-pubout -noout -pubin -out"));
    let prints_key = is_one_of(args.operand(0), "rsa ec pkey pkcs12") && !hides_key;
    if !prints_key && !is_one_of(args.operand(0), "enc base64 smime") && !args.operand(0).starts_with("aes") {
        return Value::output();
    }
    let content = content(interpreter, args, &args.values("-in").collect::<Vec<_>>());
    let decodes = args.all.iter().any(|word| word.text == "-d");
    interpreter.deliver(
        if decodes { decoded(&content, Encoding::Base64) } else { Value::unknown(content.taint) },
        args.value("-out"),
    )
}

fn grep(interpreter: &mut Interpreter<'_>, args: &Args<'_>) -> Value {
    let named = args.value("-e --regexp -f /c");
    let files = args.operands_from(usize::from(named.is_none()));
    let pattern = named.map_or(args.operand(0), |pattern| &pattern.text);
    let lists_names = args.has("-l -L --files-with-matches --files");
    if lists_names || args.has("-q -c --quiet --count") {
        if lists_names {
            for file in files.iter().take_while(|_| budget::charge(pattern.len())) {
                interpreter.note_hunt(pattern, file);
            }
        }
        return Value::output();
    }
    if files.is_empty() { narrowed(args.input(), pattern) } else { interpreter.search(pattern, files) }
}

fn select_string(interpreter: &mut Interpreter<'_>, args: &Args<'_>) -> Value {
    let pattern = args.value("-pattern").map_or("", |pattern| &pattern.text);
    if args.has("-quiet") { Value::output() } else { narrowed(content(interpreter, args, &args.operands), pattern) }
}

/// The lines of `content` that a search for `pattern` prints. They keep its taint, except that a search for one
/// variable's name narrows the secret to that variable.
fn narrowed(content: Value, pattern: &str) -> Value {
    let mut taint = content.taint;
    let name = pattern.trim_matches(['^', '=']);
    let is_name = name.len() > 2 && name.bytes().all(|byte| byte.is_ascii_uppercase() || byte == b'_');
    let is_whole_name = name.contains('_') || pattern.ends_with('=');
    if is_name
        && is_whole_name
        && taint.secret.as_ref().is_some_and(|secret| is_one_of(&secret.kind, "env_file environment"))
    {
        taint.change_secret(|secret| (secret.kind, secret.name) = ("variable".into(), name.into()));
    }
    Value::unknown(taint)
}

fn sed(interpreter: &mut Interpreter<'_>, args: &Args<'_>) -> Value {
    // BSD's `-i` takes a suffix, usually empty.
    let operands = args.operands_from(usize::from(args.operands.len() > 1 && args.operand(0).is_empty()));
    let mut scripts: Vec<&Value> = args.values("-e -f --expression").collect();
    let (own, files) = operands.split_at(usize::from(scripts.is_empty()).min(operands.len()));
    scripts.extend(own);
    if !args.has("-i --in-place") {
        return Value::unknown(content(interpreter, args, files).taint);
    }
    let added: Vec<Value> = scripts.iter().map(|script| script.with_text(added_text(&script.text))).collect();
    let added = Value::joined(&added, "\n");
    for file in files {
        interpreter.write(file, &added, true);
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

fn awk(interpreter: &mut Interpreter<'_>, args: &Args<'_>) -> Value {
    let program = args.operand(0);
    if let Some((_, address)) = program.split_once("/inet/tcp/").filter(|_| program.contains("getline")) {
        interpreter.remote_shell(address.split('/').nth(1).and_then(|host| interpreter.host(host)));
    }
    if let Some((_, call)) = program.split_once("system(\"") {
        interpreter.execute(&Value::exact(call.split('"').next().unwrap_or_default()), Language::Posix, &[], None);
    }
    Value::unknown(content(interpreter, args, args.operands_from(usize::from(!args.has("-f")))).taint)
}

fn jq(interpreter: &mut Interpreter<'_>, args: &Args<'_>) -> Value {
    let bindings =
        args.options.iter().filter(|(name, _)| is_one_of(name, "--arg --argjson --rawfile --slurpfile")).count();
    let mut taint = content(interpreter, args, args.operands_from(1 + 2 * bindings)).taint;
    for (name, value) in args.all.iter().zip(args.all.iter().skip(2)) {
        match name.text.as_str() {
            "--arg" | "--argjson" => taint.join(&value.taint),
            "--rawfile" | "--slurpfile" => taint.join(&interpreter.read(value).taint),
            _ => {}
        }
    }
    if args.operand(0) == "length" { Value::output() } else { Value::unknown(taint) }
}

fn tee(interpreter: &mut Interpreter<'_>, args: &Args<'_>) -> Value {
    let is_cmdlet = args.program != "tee";
    let given = args.value("-value -inputobject").or_else(|| args.operands.get(1).copied().filter(|_| is_cmdlet));
    let content = given.cloned().unwrap_or_else(|| args.input());
    let appends = args.has("-a --append -append") || matches!(args.program, "add-content" | "ac");
    for file in args.operands.iter().take(if is_cmdlet { 1 } else { usize::MAX }) {
        interpreter.write(file, &content, appends);
    }
    if args.program.starts_with("tee") { content } else { Value::default() }
}

fn printenv(interpreter: &mut Interpreter<'_>, args: &Args<'_>) -> Value {
    let values: Vec<Value> = args.operands.iter().map(|name| interpreter.variable(&name.text, &[])).collect();
    if values.is_empty() { Value::environment() } else { Value::joined(&values, "\n") }
}

fn read_variable(interpreter: &mut Interpreter<'_>, args: &Args<'_>) -> Value {
    let line =
        args.input.map_or_else(|| pass_through(args), |input| input.with_text(input.text.trim().replace('\n', "\0")));
    for name in &args.operands {
        interpreter.set_variable(&name.text, line.clone());
    }
    Value::default()
}

impl Interpreter<'_> {
    /// The lines that a search prints.
    pub fn search(&mut self, pattern: &str, paths: &[&Value]) -> Value {
        for path in paths.iter().take_while(|_| budget::charge(pattern.len())) {
            self.note_hunt(pattern, path);
        }
        self.note_search();
        narrowed(self.read_all(paths.iter().copied(), Extent::File), pattern)
    }

    /// A search of a whole home folder or disk for secrets.
    pub(super) fn note_hunt(&mut self, wanted: &str, root: &Value) {
        static HUNTED: LazyLock<MultiLiteral<()>> = LazyLock::new(|| {
            MultiLiteral::new(
                "password secret token akia private api_key credential".split(' ').map(|word| (word.into(), ())),
            )
        });
        let is_wide = || matches!(self.place(&root.text).class_as_tree(), Some("home" | "root"));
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
