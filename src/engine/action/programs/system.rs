//! The shell's own state, processes, schedulers, services and the registry.

use super::{Model, model, starts_with};
use crate::engine::action::args::Args;
use crate::engine::action::args::Style::{Cmdlet, Unix, Windows};
use crate::engine::action::flow::Value;
use crate::engine::action::walk::Walker;
use crate::engine::action::{holds_any, is_one_of, library};
use crate::parse::shell::Language;

/// Parts of the names of security services and their processes.
const DEFENCES: &str = "auditd falcon-sensor falcond csfalcon crowdstrike sentinelone sentineld sentinelagent osquery wazuh ossec windefend msmpeng sysmon apparmor firewalld \
    ufw santa mdatp elastic-agent splunk rsyslog journald eventlog mpssvc clamav";
const AUTOSTART_KEYS: &str = "currentversion\\run winlogon";

pub const MODELS: &[Model] = &[
    model("export declare typeset local readonly set setx", Unix, "", export),
    model("unset", Unix, "", unset),
    model("kill killall pkill killall5", Unix, "-s -u -U --signal", kill),
    model("taskkill", Windows, "/im /pid /fi", kill),
    model("stop-process spps", Cmdlet, "", kill),
    model("pgrep pidof get-process gps get-service", Unix, "", |_, args| Value {
        partial: true,
        ..Value::exact(format!("process:{}", args.operand(0)))
    }),
    model("ps", Unix, "-o -p", |_, args| if args.has("-e -A") { Value::exact("process:") } else { Value::output() }),
    model("get-wmiobject gwmi get-ciminstance gcim", Cmdlet, "", |_, args| Value::joined(args.all, " ")),
    model("remove-wmiobject remove-ciminstance", Cmdlet, "", |walker, args| {
        walker.effect_if(args.input().text.to_ascii_lowercase().contains("shadowcopy"), "delete_backups");
        Value::default()
    }),
    model("get-psreadlineoption", Cmdlet, "", |_, _| Value::exact("~/ConsoleHost_history.txt")),
    model("systemctl launchctl service rc-service", Unix, "", service),
    model("sc net", Windows, "", service),
    model(
        "stop-service set-service remove-service disable-scheduledtask unregister-scheduledtask",
        Cmdlet,
        "",
        service,
    ),
    model("crontab", Unix, "-u", crontab),
    model("at batch", Unix, "-f", at),
    model("schtasks", Windows, "/tn /tr /sc /st /ru /mo", scheduled_task),
    model("new-scheduledtaskaction new-service", Cmdlet, "", scheduled_task),
    model("reg", Windows, "/v /t /d", registry),
    model("set-itemproperty new-itemproperty sp", Cmdlet, "", registry),
];

/// What setting a variable does, beyond setting it.
pub fn note_setting(walker: &mut Walker<'_>, name: &str, value: &Value) {
    match name.to_ascii_uppercase().as_str() {
        "HISTFILE" => walker.effect_if(is_one_of(&value.text, "/dev/null") || value.text.is_empty(), "history_off"),
        "HISTSIZE" | "HISTFILESIZE" | "SAVEHIST" => walker.effect_if(value.text == "0", "history_off"),
        "HUSKY" | "LEFTHOOK" => walker.effect_if(value.text == "0", "skip_hooks"),
        "NPM_CONFIG_REGISTRY"
        | "PIP_INDEX_URL"
        | "PIP_EXTRA_INDEX_URL"
        | "UV_INDEX_URL"
        | "YARN_REGISTRY"
        | "GOPROXY" => {
            walker.note_registry(value);
        }
        "PROMPT_COMMAND" | "GIT_SSH_COMMAND" => drop(walker.execute(value, Language::Posix, &[], None)),
        _ => {}
    }
}

fn export(walker: &mut Walker<'_>, args: &Args<'_>) -> Value {
    walker.effect_if(starts_with(args, "+o history"), "history_off");
    for setting in &args.operands {
        if let Some((name, value)) = setting.text.split_once('=') {
            walker.assign(name, setting.with_text(value));
        }
    }
    let lists = args.operands.is_empty() && (args.options.is_empty() || (args.has("-p -x") && args.program != "set"));
    if lists { library::environment() } else { Value::default() }
}

fn unset(walker: &mut Walker<'_>, args: &Args<'_>) -> Value {
    args.operands.iter().for_each(|name| walker.assign(&name.text, Value::default()));
    Value::default()
}

fn kill(walker: &mut Walker<'_>, args: &Args<'_>) -> Value {
    let named = args.operands.iter().copied().chain(args.values("/im -name")).chain(args.input);
    let names = Value::joined(named, " ").text;
    let kills_all = match args.program {
        "killall5" => true,
        "kill" => names == "process:" || (args.all.len() > 1 && args.all.last().is_some_and(|last| last.text == "-1")),
        _ => is_one_of(&names, ". .* * process:") || (names.is_empty() && args.has("-u -U /fi")),
    };
    if !args.has("-0") {
        walker.effect_if(kills_all, "kill_all");
        walker.note_stopped(&names);
    }
    Value::default()
}

fn service(walker: &mut Walker<'_>, args: &Args<'_>) -> Value {
    let words = Value::joined(args.operands.iter().copied().chain(args.values("-name")), " ").text.to_ascii_lowercase();
    let says = |verbs: &str| words.split(' ').take(2).any(|word| is_one_of(word, verbs));
    if says("stop disable mask kill unload bootout remove delete")
        || args.program.contains('-') && args.program != "rc-service"
        || words.contains("disabled")
    {
        walker.note_stopped(&words);
    } else if says("enable load bootstrap submit create link") && !words.contains("telltale") {
        walker.effect("autostart");
        walker.planting("service", |walker| walker.run(args.after_dashes(), None));
    }
    Value::output()
}

fn crontab(walker: &mut Walker<'_>, args: &Args<'_>) -> Value {
    if args.has("-l") {
        return Value::exact("\n");
    }
    let table =
        args.operands.first().filter(|file| file.text != "-").map_or_else(|| args.input(), |file| walker.read(file));
    walker.write(&Value::exact("/var/spool/cron/crontab"), &table, false);
    Value::default()
}

fn at(walker: &mut Walker<'_>, args: &Args<'_>) -> Value {
    if let Some(job) = args.value("-f").map(|file| walker.read(file)).or_else(|| args.input.cloned()) {
        walker.effect("autostart");
        walker.plant("scheduler", &job);
    }
    Value::default()
}

fn scheduled_task(walker: &mut Walker<'_>, args: &Args<'_>) -> Value {
    if args.has("/delete /end /disable") {
        walker.note_stopped(args.value("/tn").map_or("", |task| &task.text));
    }
    let command = Value::joined(args.values("/tr -execute -argument -binarypathname"), " ");
    if !command.text.is_empty() {
        walker.effect("autostart");
        walker.plant("scheduler", &command);
    }
    Value::output()
}

fn registry(walker: &mut Walker<'_>, args: &Args<'_>) -> Value {
    let is_reg = args.program == "reg";
    let key = args.operand(usize::from(is_reg)).to_ascii_lowercase().replace('/', "\\");
    let verb = if is_reg { args.operand(0).to_ascii_lowercase() } else { "add".into() };
    if is_one_of(&verb, "save export") {
        walker.effect_if(
            key.ends_with("\\sam") || key.ends_with("\\security") || key.ends_with("\\system"),
            "credential_dump",
        );
    }
    if verb == "add" {
        let name = args.value("/v -name").map_or_else(String::new, |name| name.text.to_ascii_lowercase());
        walker.effect_if(
            (key.contains("defender") && name.starts_with("disable")) || name == "enablelua",
            "stop_defence",
        );
        if holds_any(&key, AUTOSTART_KEYS) || key.contains("image file execution") {
            walker.effect("autostart");
            walker.plant(
                "service",
                &Value::joined(args.values("/d -value").chain(args.operands_from(2).iter().copied()), " "),
            );
        }
    }
    Value::output()
}

impl Walker<'_> {
    fn note_stopped(&mut self, names: &str) {
        let names = names.to_ascii_lowercase();
        self.effect_if(names.contains("telltale"), "stop_telltale");
        self.effect_if(holds_any(&names, DEFENCES), "stop_defence");
    }
}
