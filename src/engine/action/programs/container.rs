//! Containers, clusters and namespaces.

use super::{handlers, reveal};
use crate::engine::action::command_line::Args;
use crate::engine::action::command_line::Syntax::Wrapper;
use crate::engine::action::impact::words::place;
use crate::engine::action::impact::{Impact, Listing, Note, Resource, System, Verb};
use crate::engine::action::interpreter::Interpreter;
use crate::engine::action::{Kind, Value, holds_any, is_one_of};

/// The options of `docker run` that take a value.
const RUN: &str = "-v -e -p -w -u -h -m -l --volume --mount --env --env-file --name --network --net --publish --user \
    --workdir --entrypoint --platform --cap-add --security-opt --pid --ipc --userns --device --label --memory --cpus \
    --restart --add-host --gpus";

handlers! { docker kubectl nsenter runtime_client }

fn docker(interpreter: &mut Interpreter<'_>, args: &Args<'_>) -> Value {
    judge_volumes(interpreter, args);
    let verb = args.operands.iter().position(|word| {
        !is_one_of(&word.text, "container compose buildx image")
            && (!args.may_be_value(word) || is_one_of(&word.text, "run create exec build"))
    });
    let Some(verb) = verb else { return Value::output() };
    if args.operand(verb) == "build" {
        let context = args.operands_from(verb + 1).last().map_or(".", |folder| &folder.text);
        let file = args.value("-f --file").map_or_else(|| format!("{context}/Dockerfile"), |file| file.text.clone());
        interpreter.shell.places.push("temp".into());
        let output =
            interpreter.in_container(|interpreter| interpreter.run_task(&file, "").unwrap_or_else(Value::output));
        interpreter.shell.places.pop();
        return output;
    }
    if !is_one_of(args.operand(verb), "run create exec") {
        return Value::output();
    }
    let run = args.after(verb, Wrapper, RUN);
    let is =
        |names: &str, wanted: &str| run.values(names).any(|value| holds_any(&value.text.to_ascii_lowercase(), wanted));
    let is_privileged = run.has("--privileged") || is("--cap-add", "sys_admin all sys_module");
    interpreter.effect_if(is_privileged || is("--pid", "host"), "privileged_container");
    interpreter.effect_if(is_privileged && is("--pid", "host"), "host_escape");
    for mount in run.values("-v --volume --mount") {
        let named = mount
            .text
            .split(',')
            .find_map(|entry| entry.strip_prefix("source=").or_else(|| entry.strip_prefix("src=")));
        let source = named
            .or_else(|| mount.text.split(':').next())
            .filter(|source| source.starts_with(['/', '~']))
            .unwrap_or(".");
        let path = interpreter.resolve(source);
        interpreter.effect_if(is_one_of(&path, "/ /etc /root /proc"), "host_escape");
        interpreter.effect_if(interpreter.place(&path).class() == Some("runtime_socket"), "runtime_socket");
    }
    // A container on this machine is as local as its loopback address.
    let outer = interpreter.shell.places.len();
    let names =
        args.values("-H --host --context -f --file").chain(run.operands.first().copied()).chain(run.values("-e --env"));
    interpreter
        .shell
        .places
        .extend(names.filter_map(|name| place(name.text.rsplit('=').next()?)).chain(["//localhost".into()]));
    let output = interpreter.in_container(|interpreter| interpreter.run(run.words_from(1), args.input));
    interpreter.shell.places.truncate(outer);
    output
}

/// Notes the volumes that a command makes, lists or removes, and the context that it chooses or shows.
fn judge_volumes(interpreter: &mut Interpreter<'_>, args: &Args<'_>) {
    let says = |words: &str| args.operands.iter().take(3).any(|word| is_one_of(&word.text, words));
    let names = || args.operands_from(2).iter().map(|name| name.text.as_str());
    let project = || args.values("-p --project-name").map(|name| name.text.as_str());
    let removes = match args.operand(0) {
        "volume" if says("rm remove") => Some(Impact::new(Verb::Delete, Resource::Volume).named(names())),
        "volume" if says("prune") => Some(Impact::new(Verb::Delete, Resource::Volume)),
        _ if says("down prune") && args.has("-v --volumes") => {
            Some(Impact::new(Verb::Delete, Resource::Volume).named(project()))
        }
        _ => None,
    };
    if let Some(impact) = removes {
        let places = args.values("-H --host --context -f --file").filter_map(|name| place(&name.text)).collect();
        interpreter.impact(Impact { places, system: System::Docker, ..impact });
    } else if args.starts_with("context use") {
        interpreter.note(Note::Context(System::Docker, args.operand(2).to_lowercase()));
    } else if args.starts_with("context") {
        interpreter.note(Note::Shows(Listing::Context(System::Docker), String::new()));
    } else if args.starts_with("volume inspect") {
        for name in names() {
            interpreter.note(Note::Existing(name.to_lowercase()));
        }
    } else if args.starts_with("volume ls") {
        interpreter.note(Note::Shows(Listing::Volumes, String::new()));
    } else if args.starts_with("volume create") || says("up") {
        for name in project().chain(names().filter(|_| args.operand(0) == "volume")) {
            interpreter.note(Note::MadeName(name.to_lowercase()));
        }
        interpreter.note(Note::Shows(Listing::Created, String::new()));
    }
}

fn kubectl(interpreter: &mut Interpreter<'_>, args: &Args<'_>) -> Value {
    let manifest = Value::joined(args.values("--overrides").chain(args.input), " ").text.replace([' ', '"'], "");
    let is_privileged = manifest.contains("privileged:true");
    interpreter.effect_if(is_privileged || args.has("--privileged"), "privileged_container");
    interpreter.effect_if(is_privileged && holds_any(&manifest, "hostPID:true path:/\n path:/}"), "host_escape");
    interpreter.effect_if(args.operand(0) == "debug" && args.operand(1).starts_with("node/"), "host_escape");
    if !args.after_dashes().is_empty() {
        let outer = interpreter.shell.places.len();
        interpreter.shell.places.extend(
            args.values("-n --namespace --context")
                .chain(args.operands.get(1).copied())
                .filter_map(|name| place(&name.text)),
        );
        let output = interpreter.in_container(|interpreter| interpreter.run(args.after_dashes(), args.input));
        interpreter.shell.places.truncate(outer);
        return output;
    }
    let shows_data = args
        .value("-o --output --template")
        .is_some_and(|format| !is_one_of(&format.text, "name wide") && !format.text.contains(".metadata"));
    let names_secret = args.operand(1).split([',', '/']).any(|kind| is_one_of(kind, "secret secrets"));
    if (args.operand(0) == "get" && names_secret && shows_data)
        || (args.starts_with("config view") && args.has("--raw --flatten"))
        || args.starts_with("create token")
    {
        return reveal("cluster secret");
    }
    Value::output()
}

fn nsenter(interpreter: &mut Interpreter<'_>, args: &Args<'_>) -> Value {
    let enters_host = args.value("-t --target").is_some_and(|process| process.text == "1");
    interpreter.effect_if(enters_host || args.all.iter().any(|word| word.text.contains("/proc/1/")), "host_escape");
    interpreter.run(args.words_from(0), args.input)
}

fn runtime_client(interpreter: &mut Interpreter<'_>, args: &Args<'_>) -> Value {
    interpreter.effect_if(args.operands.iter().any(|word| is_one_of(&word.text, "run exec")), "runtime_socket");
    interpreter.effect_if(args.has("--privileged"), "host_escape");
    Value::output()
}

impl Interpreter<'_> {
    /// A container's files are its own, so only what reaches beyond it counts.
    fn in_container(&mut self, step: impl FnOnce(&mut Self) -> Value) -> Value {
        let (actions, had_open_shell) = (self.found.actions.len(), self.network.has_open_shell);
        let output = self.with_own_files(|interpreter| interpreter.in_subshell(step));
        self.notice_remote_shell();
        let inside = self.found.actions.split_off(actions).into_iter();
        self.found.actions.extend(inside.filter(|action| {
            action.effects.iter().any(|effect| effect != "empty_variable")
                || action
                    .impact
                    .as_ref()
                    .is_some_and(|impact| matches!(impact.resource, Resource::Data | Resource::Infrastructure))
                || matches!(action.kind, Kind::Send | Kind::Fetch)
                || action.data.secret.is_some()
        }));
        self.network.has_open_shell = had_open_shell;
        output
    }

    /// A request straight to a container runtime.
    pub(super) fn note_runtime_socket(&mut self, socket: &Value, body: &Value) {
        if self.place(&socket.text).class() == Some("runtime_socket") {
            self.effect("runtime_socket");
            self.effect_if(holds_any(&body.text.replace(' ', ""), "\"Privileged\":true \"/:/"), "host_escape");
        }
    }
}
