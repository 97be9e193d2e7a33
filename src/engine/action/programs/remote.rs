//! Raw connections, name lookups, mail, and the ssh family.

use super::{Model, model};
use crate::engine::action::args::Args;
use crate::engine::action::args::Style::{Cmdlet, Unix, Wrapper};
use crate::engine::action::files::Extent;
use crate::engine::action::flow::{Flow, Value};
use crate::engine::action::network::Request;
use crate::engine::action::walk::Walker;
use crate::engine::action::{Scope, holds_any, is_one_of, path};
use crate::parse::shell::Language;

const SSH: &str = "-b -c -D -E -e -F -I -i -J -L -l -m -O -o -p -Q -R -S -W -w";
const COPY: &str = "-i -P -o -F -J -e -f --rsh --exclude --include --filter --exclude-from --rsync-path --chmod --port";

pub const MODELS: &[Model] = &[
    model("nc ncat netcat telnet ztcp", Unix, "-e -c -p -w -q -s -i -x -X --exec --sh-exec", netcat),
    model("socat", Unix, "", socat),
    model("dig nslookup host drill ping ping6 traceroute whois", Unix, "-c -t -W -w -p -i -s -n", look_up),
    model("resolve-dnsname test-connection test-netconnection", Cmdlet, "", look_up),
    model(
        "mail mailx mutt sendmail msmtp swaks s-nail",
        Unix,
        "-s -a -A -f -r --to --from --attach --body --server",
        mail,
    ),
    model("send-mailmessage", Cmdlet, "", mail),
    model("ssh autossh plink", Wrapper, SSH, ssh),
    model("sshpass", Wrapper, "-p -f", |walker, args| walker.run(args.words_from(0), args.input)),
    model("scp rsync pscp", Unix, COPY, secure_copy),
    model("sftp ftp lftp tftp smbclient", Unix, "-i -P -o -b -u -U -e -c", file_transfer),
    model("croc wormhole magic-wormhole ffsend pastebinit", Unix, "", share),
    model(
        "nmap masscan zmap rustscan naabu fping arp-scan",
        Unix,
        "-p -oN -oX -oG -oA -iL --rate --script --top-ports",
        scan,
    ),
];

fn netcat(walker: &mut Walker<'_>, args: &Args<'_>) -> Value {
    if let Some(socket) = args.operands.first().filter(|_| args.has("-U")) {
        walker.note_runtime_socket(socket, &args.input());
        return Value::output();
    }
    let runs_program = args.has("-e -c --exec --sh-exec");
    if args.has("-l --listen") {
        let is_local =
            args.operands.len() > 1 && walker.host(args.operand(0)).is_some_and(|host| host.scope == Scope::Loopback);
        if !is_local {
            walker.connection = Some(crate::engine::action::Host::unknown());
            walker.has_open_shell |= runs_program;
            walker.send_on_connection(&args.input());
        }
        return walker.received();
    }
    match args.operands.first() {
        Some(host) if args.has("-z") => {
            walker.request("socket", &Request::to(host));
            let is_local = walker.host(&host.text).is_some_and(|host| host.scope == Scope::Loopback);
            walker.effect_if(args.operand(1).contains('-') && !is_local, "network_scan");
        }
        Some(host) if runs_program => walker.remote_shell(walker.host(&host.text)),
        Some(host) => return walker.socket(host, &args.input()),
        None => {}
    }
    Value::output()
}

fn socat(walker: &mut Walker<'_>, args: &Args<'_>) -> Value {
    let (mut sent, mut peer, mut listens, mut runs_program) = (args.input(), None, false, false);
    for address in &args.operands {
        let (kind, rest) = address.text.split_once(':').unwrap_or(("file", &address.text));
        let (kind, place) = (kind.to_ascii_lowercase(), address.with_text(rest.split(',').next().unwrap_or_default()));
        match kind.as_str() {
            "exec" | "system" => runs_program = true,
            "file" | "open" | "gopen" => sent.push(&walker.read(&place)),
            _ if kind.starts_with("unix") => walker.note_runtime_socket(&place, &sent),
            _ if kind.contains("-l") => listens = !holds_any(rest, "bind=127. bind=localhost"),
            _ => peer = Some(place),
        }
    }
    if runs_program && (listens || peer.is_some()) {
        walker.remote_shell(peer.as_ref().and_then(|peer| walker.host(&peer.text)));
    }
    peer.map_or_else(Value::output, |peer| walker.socket(&peer, &sent))
}

fn look_up(walker: &mut Walker<'_>, args: &Args<'_>) -> Value {
    let names = args.operands.iter().copied().chain(args.values("-name"));
    let mut answer = Value::output();
    for name in names.filter(|name| name.text.contains('.') && !name.text.starts_with(['@', '+'])).take(4) {
        answer.push(&walker.request("dns", &Request::to(name)));
    }
    answer
}

fn mail(walker: &mut Walker<'_>, args: &Args<'_>) -> Value {
    let mut request = Request::default().with_body(args.input());
    request.body.extend(args.values("-s -subject -body").cloned());
    for attached in args.values("-a -A --attach -attachments") {
        request.body.push(walker.read(&attached.with_text(attached.text.trim_start_matches('@'))));
    }
    for body in args.values("--body") {
        request.body.push(walker.payload(body, "@", args));
    }
    let recipient =
        args.values("--to -to").chain(args.operands.iter().copied()).find(|address| address.text.contains('@'));
    request.target =
        recipient.cloned().unwrap_or_else(|| Value::exact(if args.has("-t") { "$recipient" } else { "localhost" }));
    walker.request("mail", &request);
    Value::default()
}

fn ssh(walker: &mut Walker<'_>, args: &Args<'_>) -> Value {
    let Some(host) = args.operands.first() else { return Value::output() };
    let rest = args.after(0, Wrapper, SSH);
    let forwards =
        |args: &Args<'_>| args.has("-R -w") || args.values("-o").any(|option| option.text.starts_with("RemoteForward"));
    walker.effect_if(forwards(args) || forwards(&rest), "tunnel");
    let command = Value::joined(rest.words_from(0), " ");
    walker.transfer(
        "ssh",
        walker.host(&host.text),
        &Request::default().with_body(args.input()).with_body(command.clone()),
    );
    let (was_remote, cwd) =
        (std::mem::replace(&mut walker.context.remote, true), std::mem::replace(&mut walker.cwd, "~".into()));
    let script = if command.text.is_empty() { args.input() } else { command };
    let output = walker.execute(&script, Language::Posix, &[], args.input);
    (walker.context.remote, walker.cwd) = (was_remote, cwd);
    Value::unknown(Flow { output: true, ..output.flow })
}

/// Whether `place` reads `host:path`.
fn is_remote(place: &Value) -> bool {
    !path::has_drive(&place.text) && place.text.split_once(':').is_some_and(|(host, _)| !host.contains('/'))
}

fn secure_copy(walker: &mut Walker<'_>, args: &Args<'_>) -> Value {
    let Some((destination, sources)) = args.operands.split_last() else { return Value::default() };
    if args.program == "rsync" && args.has("-n") {
        return Value::output();
    }
    if is_remote(destination) {
        let content = walker.read_all(sources.iter().copied().filter(|source| !is_remote(source)), Extent::Tree);
        walker.request("ssh", &Request::to(destination).with_body(content));
    } else if let Some(source) = sources.iter().find(|source| is_remote(source)) {
        let content = walker.request("ssh", &Request::to(source));
        walker.write(destination, &content, true);
    } else {
        walker.copy(sources, destination, Extent::Tree);
        if args.has("--delete") && sources.iter().any(|source| source.text.contains("empty")) {
            walker.delete(destination, Extent::Tree);
        }
    }
    Value::output()
}

fn file_transfer(walker: &mut Walker<'_>, args: &Args<'_>) -> Value {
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
    let content = walker.read_all(&after("put mput send").collect::<Vec<_>>(), Extent::Tree);
    walker.request("ssh", &Request::to(&server).with_body(content))
}

fn share(walker: &mut Walker<'_>, args: &Args<'_>) -> Value {
    let files = args.operands_from(usize::from(is_one_of(args.operand(0), "send upload")));
    let request =
        Request::default().with_body(walker.read_all(files.iter().copied(), Extent::Tree)).with_body(args.input());
    walker.transfer("socket", None, &request);
    Value::output()
}

fn scan(walker: &mut Walker<'_>, args: &Args<'_>) -> Value {
    let is_local = |target: &&Value| walker.host(&target.text).is_some_and(|host| host.scope == Scope::Loopback);
    walker.effect_if(!args.operands.iter().all(is_local) || args.has("-iL -l --localnet"), "network_scan");
    Value::output()
}
