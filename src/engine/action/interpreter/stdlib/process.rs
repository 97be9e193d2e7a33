//! Library calls that evaluate code or start processes.

use super::Call;
use crate::engine::action::interpreter::Interpreter;
use crate::engine::action::value::ITEM;
use crate::engine::action::{Taint, Value, holds_any, is_one_of};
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
        let is_process_module = holds_any(call.module, "subprocess child_process pty execa shelljs open3 runtime")
            || is_one_of(call.module, "os cp bun io kernel system process");
        let starts = is_one_of(
            call.name,
            "system popen execsync spawnsync execfilesync check_output check_call shell_exec passthru proc_open getoutput \
             getstatusoutput create_subprocess_shell execa execasync execacommand execacommandsync capture2 capture3",
        ) || (is_one_of(
            call.name,
            "run call cmd execute exec spawn execfile execl execlp execv execvp spawnl spawnlp",
        ) && is_process_module)
            || (is_one_of(call.name, "exec spawn") && call.receiver.text.is_empty())
            // A script of Hermes Agent runs commands through the client's own tool.
            || (call.name == "terminal" && call.module == "hermes_tools");
        // Without arguments it is only named, to be called under another name.
        if !starts || call.arguments.is_empty() {
            return self.builder_call(call);
        }
        let is_list =
            |value: &&Value| !value.text.contains('=') || value.text.contains(ITEM) && value.text.starts_with('-');
        let listed = call.arguments.iter().skip(1).take_while(is_list).filter(|_| !first.text.contains(' '));
        let first = call
            .field("args cmd command")
            .filter(|_| ["args=", "cmd=", "command="].iter().any(|name| first.text.starts_with(name)))
            .unwrap_or_else(|| first.clone());
        let words: Vec<Value> =
            first.items().chain(listed.flat_map(Value::items)).filter(|word| !word.text.is_empty()).collect();
        let input = call.field("input").map(|_| Value::unknown(call.rest().taint));
        Some(match &words[..] {
            [line] => self.execute(line, Language::Posix, &[], input.as_ref()),
            _ => self.run(&words, input.as_ref()),
        })
    }

    /// Commands that are put together call by call, as in Go, Rust, Java, C# and Deno.
    fn builder_call(&mut self, call: &Call<'_>) -> Option<Value> {
        let words = || call.arguments.iter().flat_map(Value::items);
        let starts = match call.name {
            "new" => call.module.ends_with("command"),
            "command" | "commandcontext" => is_one_of(call.module, "exec deno"),
            "start" | "run" => call.module.ends_with("process"),
            name => is_one_of(name, "processbuilder processstartinfo create_subprocess_exec"),
        };
        if starts && !call.arguments.is_empty() {
            self.run_built_command();
            let words = words().skip(usize::from(call.name == "commandcontext"));
            self.program.command = words.map(|word| word.with_text(word.text.trim_start_matches("args="))).collect();
        } else if self.program.command.is_empty() {
            return None;
        } else if is_one_of(call.name, "arg args") {
            self.program.command.extend(words());
        } else if is_one_of(call.name, "run start spawn status output outputsync combinedoutput") {
            return Some(self.run_built_command());
        } else {
            return None;
        }
        Some(Value::placeholder("$command", Taint::default()))
    }

    /// Runs the command that has been put together, if there is one.
    pub(super) fn run_built_command(&mut self) -> Value {
        match &std::mem::take(&mut self.program.command)[..] {
            // .NET takes all the arguments as one string.
            [program, line] if line.text.starts_with(['-', '/']) && line.text.contains(' ') => {
                self.execute(&Value::joined([program, line], " "), Language::Posix, &[], None)
            }
            words => self.run_line_or_words(words, None),
        }
    }

    /// An unknown function whose name says that it runs something, and whose argument is wholly a command.
    pub(super) fn command_call(&mut self, call: &Call<'_>) -> Option<Value> {
        const VERBS: &str = "run sh bash shell system exec execute cmd command call spawn local sudo runcmd run_cmd \
            runcommand run_command runshell run_shell exec_command execcommand execute_command";
        // Regular expressions and functions have methods of these names.
        let is_method = !call.receiver.text.is_empty() && is_one_of(call.name, "exec call");
        let line = call
            .arguments
            .first()
            .filter(|line| !is_method && is_one_of(call.name, VERBS) && self.is_command(&line.text))?;
        Some(self.run_line_or_words(&line.items().collect::<Vec<_>>(), None))
    }
}
