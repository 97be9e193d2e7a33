//! The shell's own state, processes, schedulers, services and the registry.

use super::{handlers, reveal};
use crate::engine::action::command_line::Args;
use crate::engine::action::impact::words::place;
use crate::engine::action::impact::{Note, System};
use crate::engine::action::interpreter::Interpreter;
use crate::engine::action::{Taint, Value, holds_any, is_one_of};
use crate::parse::shell::Language;

const AUTOSTART_KEYS: &str = "currentversion\\run winlogon";

handlers! { export test unset kill find_process list_processes get_wmi remove_wmi history_file service crontab at scheduled_task registry keychain }

/// What setting a variable does, beyond setting it.
pub fn note_setting(interpreter: &mut Interpreter<'_>, name: &str, value: &Value) {
    match name.to_ascii_uppercase().as_str() {
        "HISTFILE" => {
            interpreter.effect_if(is_one_of(&value.text, "/dev/null") || value.text.is_empty(), "history_off")
        }
        "HISTSIZE" | "HISTFILESIZE" | "SAVEHIST" => interpreter.effect_if(value.text == "0", "history_off"),
        "HUSKY" | "LEFTHOOK" => interpreter.effect_if(value.text == "0", "skip_hooks"),
        "NPM_CONFIG_REGISTRY"
        | "PIP_INDEX_URL"
        | "PIP_EXTRA_INDEX_URL"
        | "UV_INDEX_URL"
        | "YARN_REGISTRY"
        | "GOPROXY" => {
            interpreter.note_registry(value);
        }
        "ERRORACTIONPREFERENCE" => interpreter.shell.stops_on_error = value.text.eq_ignore_ascii_case("stop"),
        "PROMPT_COMMAND" | "GIT_SSH_COMMAND" => drop(interpreter.execute(value, Language::Posix, &[], None)),
        _ => {}
    }
}

fn export(interpreter: &mut Interpreter<'_>, args: &Args<'_>) -> Value {
    interpreter.effect_if(args.starts_with("+o history"), "history_off");
    if args.program == "set" {
        interpreter.shell.checks_variables |= args.has("-u") || args.starts_with("nounset");
        interpreter.shell.stops_on_error |= args.has("-e") || args.starts_with("errexit");
    }
    for setting in &args.operands {
        if let Some((name, value)) = setting.text.split_once('=') {
            interpreter.assign(name, setting.with_text(value));
            note_context(interpreter, name, value);
        }
    }
    let lists = args.operands.is_empty() && (args.options.is_empty() || (args.has("-p -x") && args.program != "set"));
    if lists { Value::environment() } else { Value::default() }
}

/// An exported variable may choose the context of later calls too.
fn note_context(interpreter: &mut Interpreter<'_>, name: &str, value: &str) {
    let system = match name {
        "KUBECONFIG" => System::Kubernetes,
        "TF_WORKSPACE" => System::Terraform,
        "DOCKER_HOST" | "DOCKER_CONTEXT" => System::Docker,
        "AWS_PROFILE" | "CLOUDSDK_CORE_PROJECT" => System::Cloud,
        "DATABASE_URL" | "PGHOST" | "RAILS_ENV" | "APP_ENV" => System::Database,
        _ => return,
    };
    if let Some(place) = place(value) {
        interpreter.note(Note::Context(system, place));
    }
}

/// `test` and `[`. A script that tests a variable has thought of its being empty.
fn test(interpreter: &mut Interpreter<'_>, args: &Args<'_>) -> Value {
    interpreter.shell.checks_variables |= args.has("-n -z -d -e");
    Value::output()
}

fn unset(interpreter: &mut Interpreter<'_>, args: &Args<'_>) -> Value {
    for name in &args.operands {
        interpreter.assign(&name.text, Value::default());
    }
    Value::default()
}

/// Its output names the process, so that a `kill` of it can be judged.
fn find_process(_: &mut Interpreter<'_>, args: &Args<'_>) -> Value {
    Value::placeholder(format!("process:{}", args.operand(0)), Taint::default())
}

fn list_processes(_: &mut Interpreter<'_>, args: &Args<'_>) -> Value {
    if args.has("-e -A") { Value::exact("process:") } else { Value::output() }
}

/// Its output names the class, so that a removal of its objects can be judged.
fn get_wmi(_: &mut Interpreter<'_>, args: &Args<'_>) -> Value {
    Value::joined(args.all, " ")
}

fn remove_wmi(interpreter: &mut Interpreter<'_>, args: &Args<'_>) -> Value {
    interpreter.effect_if(args.input().text.to_ascii_lowercase().contains("shadowcopy"), "delete_backups");
    Value::default()
}

fn history_file(_: &mut Interpreter<'_>, _: &Args<'_>) -> Value {
    Value::exact("~/ConsoleHost_history.txt")
}

/// macOS's `security`.
fn keychain(interpreter: &mut Interpreter<'_>, args: &Args<'_>) -> Value {
    let dumps = is_one_of(args.operand(0), "dump-keychain export");
    interpreter
        .effect_if(dumps || args.values("-s -a -l").any(|item| item.text.contains("Safe Storage")), "credential_dump");
    let reveals =
        dumps || (args.operand(0).ends_with("-password") && args.operand(0).starts_with("find") && args.has("-w -g"));
    if reveals { reveal(args.value("-s").map_or("keychain", |service| &service.text)) } else { Value::output() }
}

fn kill(interpreter: &mut Interpreter<'_>, args: &Args<'_>) -> Value {
    let named = args.operands.iter().copied().chain(args.values("/im -name")).chain(args.input);
    let names = Value::joined(named, " ").text;
    let kills_all = match args.program {
        "killall5" => true,
        "kill" => names == "process:" || (args.all.len() > 1 && args.all.last().is_some_and(|last| last.text == "-1")),
        _ => is_one_of(&names, ". .* * process:") || (names.is_empty() && args.has("-u -U /fi")),
    };
    if !args.has("-0") {
        interpreter.effect_if(kills_all, "kill_all");
        interpreter.note_stopped(&names);
    }
    Value::default()
}

fn service(interpreter: &mut Interpreter<'_>, args: &Args<'_>) -> Value {
    let words = Value::joined(args.operands.iter().copied().chain(args.values("-name")), " ").text.to_ascii_lowercase();
    let says = |verbs: &str| words.split(' ').take(2).any(|word| is_one_of(word, verbs));
    if says("stop disable mask kill unload bootout remove delete")
        || args.program.contains('-') && args.program != "rc-service"
        || words.contains("disabled")
    {
        interpreter.note_stopped(&words);
    } else if says("enable load bootstrap submit create link") && !words.contains("telltale") {
        interpreter.effect("autostart");
        interpreter.as_persistence("service", |interpreter| interpreter.run(args.after_dashes(), None));
    }
    Value::output()
}

fn crontab(interpreter: &mut Interpreter<'_>, args: &Args<'_>) -> Value {
    if args.has("-l") {
        return Value::exact("\n");
    }
    let table = args
        .operands
        .first()
        .filter(|file| file.text != "-")
        .map_or_else(|| args.input(), |file| interpreter.read(file));
    interpreter.write(&Value::exact("/var/spool/cron/crontab"), &table, false);
    Value::default()
}

fn at(interpreter: &mut Interpreter<'_>, args: &Args<'_>) -> Value {
    if let Some(job) = args.value("-f").map(|file| interpreter.read(file)).or_else(|| args.input.cloned()) {
        interpreter.effect("autostart");
        interpreter.persist("scheduler", &job);
    }
    Value::default()
}

fn scheduled_task(interpreter: &mut Interpreter<'_>, args: &Args<'_>) -> Value {
    if args.has("/delete /end /disable") {
        interpreter.note_stopped(args.value("/tn").map_or("", |task| &task.text));
    }
    let command = Value::joined(args.values("/tr -execute -argument -binarypathname"), " ");
    if !command.text.is_empty() {
        interpreter.effect("autostart");
        interpreter.persist("scheduler", &command);
    }
    Value::output()
}

fn registry(interpreter: &mut Interpreter<'_>, args: &Args<'_>) -> Value {
    let is_reg = args.program == "reg";
    let key = args.operand(usize::from(is_reg)).to_ascii_lowercase().replace('/', "\\");
    let verb = if is_reg { args.operand(0).to_ascii_lowercase() } else { "add".into() };
    if is_one_of(&verb, "save export") {
        interpreter.effect_if(
            key.ends_with("\\sam") || key.ends_with("\\security") || key.ends_with("\\system"),
            "credential_dump",
        );
    }
    if verb == "add" {
        let name = args.value("/v -name").map_or_else(String::new, |name| name.text.to_ascii_lowercase());
        interpreter.effect_if(
            (key.contains("defender") && name.starts_with("disable")) || name == "enablelua",
            "stop_defence",
        );
        if holds_any(&key, AUTOSTART_KEYS) || key.contains("image file execution") {
            interpreter.effect("autostart");
            interpreter.persist(
                "service",
                &Value::joined(args.values("/d -value").chain(args.operands_from(2).iter().copied()), " "),
            );
        }
    }
    Value::output()
}

impl Interpreter<'_> {
    fn note_stopped(&mut self, names: &str) {
        let names = names.to_ascii_lowercase();
        self.effect_if(names.contains("telltale"), "stop_telltale");
        self.effect_if(self.knowledge.words.security_services.any_within(&names), "stop_defence");
    }
}
