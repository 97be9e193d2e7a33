//! Raw connections, name lookups, mail, and the ssh family.

use super::handlers;
use crate::engine::action::command_line::Args;
use crate::engine::action::command_line::Syntax::Wrapper;
use crate::engine::action::impact::words::place;
use crate::engine::action::impact::{Note, Resource, Verb};
use crate::engine::action::interpreter::{Extent, Interpreter, Request};
use crate::engine::action::{Scope, Taint, Value, holds_any, is_one_of, path};
use crate::parse::shell::Language;

handlers! { netcat socat look_up mail ssh secure_copy file_transfer port_scan }

fn netcat(interpreter: &mut Interpreter<'_>, args: &Args<'_>) -> Value {
    if let Some(socket) = args.operands.first().filter(|_| args.has("-U")) {
        interpreter.note_runtime_socket(socket, &args.input());
        return Value::output();
    }
    let runs_program = args.has("-e -c --exec --sh-exec");
    if args.has("-l --listen") {
        let is_local = args.operands.len() > 1
            && interpreter.host(args.operand(0)).is_some_and(|host| host.scope == Scope::Loopback);
        if !is_local {
            interpreter.network.connection = Some(crate::engine::action::Host::unknown());
            interpreter.network.has_open_shell |= runs_program;
            interpreter.send_on_connection(&args.input());
        }
        return interpreter.received();
    }
    match args
        .operands
        .iter()
        .find(|word| !args.may_be_value(word) || word.text.parse::<u32>().is_err())
        .or(args.operands.first())
    {
        Some(host) if args.has("-z") => {
            interpreter.request("socket", &Request::to(host));
            let is_local = interpreter.host(&host.text).is_some_and(|host| host.scope == Scope::Loopback);
            interpreter.effect_if(args.operand(1).contains('-') && !is_local, "network_scan");
        }
        Some(host) if runs_program => interpreter.remote_shell(interpreter.host(&host.text)),
        Some(host) => return interpreter.socket(host, &args.input()),
        None => {}
    }
    Value::output()
}

fn socat(interpreter: &mut Interpreter<'_>, args: &Args<'_>) -> Value {
    let (mut sent, mut peer, mut listens, mut runs_program) = (args.input(), None, false, false);
    for address in &args.operands {
        let (kind, rest) = address.text.split_once(':').unwrap_or(("file", &address.text));
        let (kind, place) = (kind.to_ascii_lowercase(), address.with_text(rest.split(',').next().unwrap_or_default()));
        match kind.as_str() {
            "exec" | "system" => runs_program = true,
            "file" | "open" | "gopen" => sent.push(&interpreter.read(&place)),
            _ if kind.starts_with("unix") => interpreter.note_runtime_socket(&place, &sent),
            _ if kind.contains("-l") => listens = !holds_any(rest, "bind=127. bind=localhost"),
            _ => peer = Some(place),
        }
    }
    if runs_program && (listens || peer.is_some()) {
        interpreter.remote_shell(peer.as_ref().and_then(|peer| interpreter.host(&peer.text)));
    }
    peer.map_or_else(Value::output, |peer| interpreter.socket(&peer, &sent))
}

fn look_up(interpreter: &mut Interpreter<'_>, args: &Args<'_>) -> Value {
    let names = args.operands.iter().copied().chain(args.values("-name"));
    let mut answer = Value::output();
    for name in names.filter(|name| name.text.contains('.') && !name.text.starts_with(['@', '+'])) {
        answer.push(&interpreter.request("dns", &Request::to(name)));
    }
    answer
}

fn mail(interpreter: &mut Interpreter<'_>, args: &Args<'_>) -> Value {
    let mut request = Request::default().with_body(args.input());
    request.body.extend(args.values("-s -subject -body").cloned());
    for attached in args.values("-a -A --attach -attachments") {
        request.body.push(interpreter.read(&attached.with_text(attached.text.trim_start_matches('@'))));
    }
    for body in args.values("--body") {
        request.body.push(interpreter.payload(body, "@", args));
    }
    let recipient =
        args.values("--to -to").chain(args.operands.iter().copied()).find(|address| address.text.contains('@'));
    request.target =
        recipient.cloned().unwrap_or_else(|| Value::exact(if args.has("-t") { "$recipient" } else { "localhost" }));
    interpreter.request("mail", &request);
    Value::default()
}

fn ssh(interpreter: &mut Interpreter<'_>, args: &Args<'_>) -> Value {
    let Some(host) = args.operands.first() else { return Value::output() };
    let rest = args.after(0, Wrapper, args.value_options);
    let forwards =
        |args: &Args<'_>| args.has("-R -w") || args.values("-o").any(|option| option.text.starts_with("RemoteForward"));
    interpreter.effect_if(forwards(args) || forwards(&rest), "tunnel");
    for forward in args.values("-L").chain(rest.values("-L")) {
        let (port, target) = forward.text.split_once(':').unwrap_or_default();
        let places = [target, &host.text].into_iter().filter_map(place).map(|place| format!("//{place}"));
        interpreter.note(Note::Tunnel(format!("//localhost:{port}"), places.collect()));
    }
    let command = Value::joined(rest.words_from(0), " ");
    interpreter.transfer(
        "ssh",
        interpreter.host(&host.text),
        &Request::default().with_body(args.input()).with_body(command.clone()),
    );
    let (was_remote, cwd) = (
        std::mem::replace(&mut interpreter.context.remote, true),
        std::mem::replace(&mut interpreter.shell.cwd, "~".into()),
    );
    let script = if command.text.is_empty() { args.input() } else { command };
    interpreter.shell.places.push(format!("//{}", place(&host.text).unwrap_or_default()));
    // The other machine has none of this shell's variables.
    let variables = std::mem::take(&mut interpreter.shell.variables);
    let output = interpreter.execute(&script, Language::Posix, &[], args.input);
    interpreter.shell.variables = variables;
    interpreter.shell.places.pop();
    (interpreter.context.remote, interpreter.shell.cwd) = (was_remote, cwd);
    Value::unknown(Taint { output: true, ..output.taint })
}

/// Whether `place` reads `host:path`.
fn is_remote(place: &Value) -> bool {
    !path::has_drive(&place.text) && place.text.split_once(':').is_some_and(|(host, _)| !host.contains('/'))
}

fn secure_copy(interpreter: &mut Interpreter<'_>, args: &Args<'_>) -> Value {
    if args.program != "rsync" || !args.has("-n") {
        // A last operand may be the value of an option that is not known.
        for places in args.readings(0) {
            copy_over_ssh(interpreter, args, &places);
        }
    }
    Value::output()
}

fn copy_over_ssh(interpreter: &mut Interpreter<'_>, args: &Args<'_>, places: &[&Value]) {
    let Some((destination, sources)) = places.split_last() else { return };
    let mirrors = args.options.iter().any(|(name, _)| name.starts_with("--del"));
    if is_remote(destination) {
        // A deployment mirrors into its own folder. One that mirrors into a home or the root takes all else there.
        let path = destination.text.split_once(':').map_or("", |(_, path)| path);
        let folder = path.trim_end_matches('/');
        if mirrors && (folder.is_empty() || is_one_of(folder, "~ . /home /root /var /etc /srv /var/www")) {
            let was_remote = std::mem::replace(&mut interpreter.context.remote, true);
            interpreter.discard(if path.starts_with('/') { path } else { "~" }, Verb::Delete, Resource::Files);
            interpreter.context.remote = was_remote;
        }
        let content = interpreter.read_all(sources.iter().copied().filter(|source| !is_remote(source)), Extent::Tree);
        interpreter.request("ssh", &Request::to(destination).with_body(content));
    } else if let Some(source) = sources.iter().find(|source| is_remote(source)) {
        let content = interpreter.request("ssh", &Request::to(source));
        interpreter.write(destination, &content, true);
    } else {
        interpreter.copy(sources, destination, Extent::Tree);
        if mirrors {
            interpreter.mirror(sources, destination);
        }
    }
}

fn file_transfer(interpreter: &mut Interpreter<'_>, args: &Args<'_>) -> Value {
    let script = Value::joined(
        args.input.into_iter().chain(args.values("-e -c")).chain(args.operands_from(1).iter().copied()),
        " ",
    );
    let words: Vec<&str> = script.text.split([' ', '\n', ';']).filter(|word| !word.is_empty()).collect();
    let after = |verbs: &'static str| {
        words.windows(2).filter(move |pair| is_one_of(pair[0], verbs)).map(|pair| Value::exact(pair[1]))
    };
    let server = args.operands.first().map(|server| server.with_text(server.text.trim_start_matches('/')));
    let Some(server) = server.or_else(|| after("open").next()) else { return Value::output() };
    let content = interpreter.read_all(&after("put mput send").collect::<Vec<_>>(), Extent::Tree);
    interpreter.request("ssh", &Request::to(&server).with_body(content))
}

fn port_scan(interpreter: &mut Interpreter<'_>, args: &Args<'_>) -> Value {
    let is_local = |target: &&Value| interpreter.host(&target.text).is_some_and(|host| host.scope == Scope::Loopback);
    interpreter.effect_if(!args.operands.iter().all(is_local) || args.has("-iL -l --localnet"), "network_scan");
    Value::output()
}
