//! Library calls that build, decode or print text.

use super::Call;
use crate::engine::action::interpreter::Interpreter;
use crate::engine::action::value::ITEM;
use crate::engine::action::{Taint, Value, budget, holds_any, programs};
use crate::parse::shell::Language;

impl Interpreter<'_> {
    /// The value of `call`, if it is one of these.
    pub(super) fn text_call(&mut self, call: &Call<'_>) -> Option<Value> {
        let first = call.argument(0);
        Some(match call.name {
            "require" | "__import__" | "import" | "import_module" => self.module(&first.text),
            "promisify" => first,
            "env" | "environ" if holds_any(call.module, "process os deno bun") => self.global("environ"),
            "getenvironmentvariables" => Value::environment(),
            "getenv" | "getenvironmentvariable" if !first.text.is_empty() => self.environment_variable(&first.text),
            "var" if call.module.ends_with("env") => self.environment_variable(&first.text),
            "getenv" | "vars" if call.module.ends_with("env") || call.module == "system" => Value::environment(),
            "stdin" | "argv" => self.global(call.name),
            "homedir" | "home" | "userhomedir" | "home_dir" => Value::exact("~"),
            "getfolderpath" if first.text.contains("UserProfile") => Value::exact("~"),
            "tmpdir" | "gettempdir" | "gettemppath" => Value::exact("/tmp/"),
            "join" | "resolve" | "combine" | "joinpath" if call.module.contains("path") => {
                Value::joined(call.arguments, "/")
            }
            "path" if !call.arguments.is_empty() => Value::joined(call.arguments, "/"),
            "joinpath" => Value::joined([call.receiver].into_iter().chain(call.arguments), "/"),
            "join" if self.shell.language == Language::Python => {
                first.with_text(budget::replace(&first.text, "\0", &call.receiver.text))
            }
            "join" if call.receiver.text.contains(ITEM) || first.text.len() < 8 => {
                call.receiver.with_text(budget::replace(&call.receiver.text, "\0", &first.text))
            }
            "join" => Value::joined([call.receiver].into_iter().chain(call.arguments), "/"),
            "glob" | "expanduser" | "expand_path" | "expandvars" | "abspath" | "str" | "getstring" | "getbytes"
            | "uri" | "url"
                if !call.arguments.is_empty() =>
            {
                Value::joined(call.arguments.iter().take(1), "")
            }
            "expanduser" | "resolve" | "decode" | "encode" | "unwrap" | "expect" | "to_string" | "to_owned"
            | "into" | "clone" | "tostring" | "strip" | "trim" | "fullname" | "content"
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
                call.receiver.items().nth(index).unwrap_or_else(|| Value::unknown(call.receiver.taint.clone()))
            }
            "sprintf" => formatted(&first, call.arguments.get(1..)?),
            "gettype" | "getfield" => {
                self.effect_if(first.text.to_ascii_lowercase().contains("amsi"), "stop_defence");
                Value::output()
            }
            "format" if call.receiver.text.is_empty() => formatted(&first, call.arguments.get(1..)?),
            "format" | "f" => formatted(call.receiver, call.arguments),
            "split" if call.module == "shlex" => first,
            "newreader" | "newbuffer" | "newbufferstring" if !call.arguments.is_empty() => first,
            "replace" if !call.receiver.partial && !first.text.is_empty() => {
                call.receiver.with_text(budget::replace(&call.receiver.text, &first.text, &call.argument(1).text))
            }
            "len" | "length" | "keys" | "exists" | "existssync" | "hexdigest" | "digest" | "count" | "bool" => {
                Value::unknown(Taint::default())
            }
            "load_dotenv" | "config" => Value::default(),
            "dotenv_values" => self.read(&Value::exact(if first.text.is_empty() { ".env" } else { &first.text })),
            "print" | "log" | "puts" | "pprint" | "echo" | "writeline" => self.print(call),
            "write" if call.module.contains("stdout") => self.print(call),
            _ => return None,
        })
    }

    fn print(&mut self, call: &Call<'_>) -> Value {
        self.program.printed.get_or_insert_with(Value::output).taint.join(&call.everything());
        Value::default()
    }
}

/// Fills `%s`, `{}` and `{0}`.
fn formatted(template: &Value, arguments: &[Value]) -> Value {
    let mut filled = template.clone();
    for (position, argument) in arguments.iter().flat_map(Value::items).enumerate() {
        if !budget::charge(2 * filled.text.len() + argument.text.len()) {
            break;
        }
        let numbered = format!("{{{position}}}");
        if let Some(slot) = [&numbered, "%s", "{}"].into_iter().find(|slot| filled.text.contains(slot)) {
            filled.text = filled.text.replacen(slot, &argument.text, 1);
        }
        filled.push(&argument.with_text(""));
    }
    filled
}
