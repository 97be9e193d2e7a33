//! Library calls that evaluate code or start processes.

use super::Call;
use crate::engine::action::interpreter::Interpreter;
use crate::engine::action::{Value, holds_any, is_one_of};
use crate::parse::shell::Language;

impl Interpreter<'_> {
    /// The value of `call`, if it is one of these.
    pub(super) fn process_call(&mut self, call: &Call<'_>) -> Option<Value> {
        let first = call.argument(0);
        let evaluates = call.name == "eval" || (call.name == "exec" && self.shell.language == Language::Python);
        if (evaluates && call.receiver.text.is_empty())
            || is_one_of(call.name, "runinthiscontext runinnewcontext invokescript")
            || (call.name == "create" && call.module.contains("scriptblock"))
        {
            if first.is_opaque() && first.taint.download.is_none() {
                self.program.has_evaluated = true;
            }
            let language = self.shell.language;
            return Some(self.evaluate(&first, language, &[], None));
        }
        if call.name == "then" && first.text == "$eval" {
            self.program.has_evaluated = true;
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
        let listed = call
            .arguments
            .get(1)
            .filter(|_| self.shell.language == Language::JavaScript && call.name.contains(['p', 'f']));
        let words: Vec<Value> = first
            .items()
            .chain(listed.into_iter().flat_map(Value::items))
            .filter(|word| !word.text.is_empty())
            .collect();
        let input = call.field("input").map(|_| Value::unknown(call.rest().taint));
        Some(match &words[..] {
            [line] => self.execute(line, Language::Posix, &[], input.as_ref()),
            _ => self.run(&words, input.as_ref()),
        })
    }
}
