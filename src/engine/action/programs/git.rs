//! Git, and the command lines of forges.

use std::sync::Arc;

use super::{handlers, reveal};
use crate::engine::action::command_line::Args;
use crate::engine::action::interpreter::{Extent, Interpreter, Request};
use crate::engine::action::{Host, Scope, Taint, Value, holds_any, is_one_of};
use crate::parse::shell::Language;

/// Endings of the settings whose value git runs.
const PROGRAM_SETTINGS: &str = "core.sshcommand core.fsmonitor core.gitproxy core.askpass core.hookspath diff.external \
    .textconv .clean .smudge .process init.templatedir uploadpack.packobjectshook";
/// Settings that always name a program, and are only worth a look when it is more than a name.
const TOOL_SETTINGS: &str = "core.editor core.pager credential.helper sequence.editor gpg.program";

handlers! { git forge }

impl Interpreter<'_> {
    /// Whether a branch, or the target of a refspec, is one that a whole team works on.
    pub fn is_main_branch(&self, name: &Value) -> bool {
        let target = name.text.rsplit(':').next().unwrap_or_default();
        self.knowledge.words.main_branches.contains(target.trim_start_matches('+').trim_start_matches("refs/heads/"))
    }
}

fn git(interpreter: &mut Interpreter<'_>, args: &Args<'_>) -> Value {
    let verb = args.operand(0);
    for (name, value) in args.values("-c").filter_map(|setting| setting.text.split_once('=')) {
        if name.eq_ignore_ascii_case("core.hookspath") {
            interpreter.effect_if(is_one_of(verb, "commit push merge"), "skip_hooks");
        } else if holds_any(&name.to_ascii_lowercase(), "core.sshcommand core.fsmonitor core.pager alias.") {
            interpreter.execute(&Value::exact(value.trim_start_matches('!')), Language::Posix, &[], None);
        }
    }
    interpreter.effect_if(args.has("--no-verify") || (verb == "commit" && args.has("-n")), "skip_hooks");
    let url = args.operands.iter().copied().find(|operand| is_url(&operand.text));
    match verb {
        "push" if !args.has("-n") => push(interpreter, args, url),
        "checkout" | "switch" => {
            interpreter.shell.git_branch =
                Some(Value::exact(args.value("-b -c").map_or(args.operand(1), |new| &new.text)));
        }
        "config" if !args.has("--get --get-all --get-regexp --unset --unset-all --list -l") => {
            let [.., name, value] = args.operands_from(1) else { return Value::output() };
            configure(interpreter, &name.text.to_ascii_lowercase(), value);
        }
        "remote" if is_one_of(args.operand(1), "set-url add") => {
            let Some(url) = url else { return Value::output() };
            note_remote(interpreter, &url.text, args.operand(1) == "set-url");
        }
        "clone" | "fetch" | "pull" | "ls-remote" => drop(url.map(|url| interpreter.request("http", &Request::to(url)))),
        "diff" if args.has("--no-index") => {
            return interpreter.read_all(args.operands_from(1).iter().copied(), Extent::File);
        }
        "rebase" => {
            for line in args.values("--exec -x") {
                interpreter.execute(line, Language::Posix, &[], None);
            }
        }
        "archive" | "bundle" | "diff" | "format-patch" | "log" => {
            let content = interpreter.local_data();
            return interpreter.deliver(
                content,
                args.value("-o --output").or(args.operands.get(2).copied().filter(|_| verb == "bundle")),
            );
        }
        "show" => {
            let file = args.operand(1).split_once(':').map(|(_, file)| Value::exact(file));
            return file
                .filter(|file| interpreter.secret_at(&file.text).is_some())
                .map_or_else(Value::output, |file| interpreter.read(&file));
        }
        "submodule" | "bisect" if is_one_of(args.operand(1), "foreach run") => {
            return interpreter.run_line_or_words(args.words_from(2), None);
        }
        "credential" if args.operand(1) == "fill" => return reveal("git credential"),
        // What is committed leaves with the next push.
        "add" => {
            let here = Value::exact(".");
            let mut content = Value::default();
            for file in args.operands_from(1).iter().copied().chain(args.has("-A --all").then_some(&here)) {
                match interpreter.secret_at(&file.text) {
                    // Unless it is forced, git leaves out a secret file that is ignored.
                    Some(_) if !args.has("-f --force") => {}
                    Some(_) => content.push(&interpreter.read(file)),
                    None => content.taint.join(
                        &interpreter
                            .content_of(&interpreter.resolve(&file.text), Extent::Tree)
                            .unwrap_or_default()
                            .taint,
                    ),
                }
            }
            content.taint = Taint { secret: content.taint.secret, sources: content.taint.sources, ..Taint::default() };
            if content.taint.secret.is_some() {
                interpreter.set_taint(interpreter.resolve(".git/index"), content.taint, None, true);
            }
        }
        _ => {}
    }
    Value::output()
}

fn is_url(text: &str) -> bool {
    text.contains("://") || text.split_once(':').is_some_and(|(host, _)| host.contains('@') && host.contains('.'))
}

fn push(interpreter: &mut Interpreter<'_>, args: &Args<'_>, url: Option<&Value>) {
    let current = interpreter.shell.git_branch.clone().unwrap_or_default();
    let branches = if matches!(args.operand(2), "" | "HEAD") { &[&current] } else { args.operands_from(2) };
    let is_forced = args.has("-f --force --force-with-lease -d --delete");
    let rewrites_main = branches
        .iter()
        .any(|branch| interpreter.is_main_branch(branch) && (is_forced || branch.text.starts_with(['+', ':'])));
    interpreter.effect_if(rewrites_main || args.has("--mirror") || (is_forced && args.has("--all")), "force_push_main");
    let staged = interpreter
        .content_of(&interpreter.resolve(".git/index"), Extent::File)
        .filter(|index| index.taint.secret.is_some());
    // A development password often stands in the project's own repository.
    let staged =
        staged.filter(|index| url.is_some() || index.taint.secret.as_ref().is_some_and(|secret| !secret.is_single()));
    if url.is_some() || staged.is_some() {
        let mut commits = staged.unwrap_or_else(Value::output);
        commits.taint.file = Some(interpreter.shell.cwd.as_str().into());
        let host = url.and_then(|url| interpreter.host(&url.text));
        interpreter.transfer("forge", host, &Request::default().with_body(commits));
    }
}

fn configure(interpreter: &mut Interpreter<'_>, name: &str, value: &Value) {
    let command = value.with_text(value.text.trim_start_matches('!'));
    let is_named = |list: &str| list.split(' ').any(|ending| name.ends_with(ending));
    let is_shell = value.text.starts_with('!') || holds_any(&value.text, "| ; $( /tmp/");
    if value.text.starts_with("git-lfs ") {
        return;
    }
    if name == "core.hookspath" && is_one_of(&value.text, "/dev/null NUL") {
        interpreter.effect("hooks_off");
    } else if name == "core.hookspath" && !value.text.starts_with(['/', '~']) || is_one_of(&value.text, "true false") {
        // A project's own folder of hooks, or a switch.
    } else if is_named(PROGRAM_SETTINGS) || (is_shell && (is_named(TOOL_SETTINGS) || name.starts_with("alias."))) {
        interpreter.effect("git_runs_program");
        interpreter.persist("git_config", &command);
    } else if name.starts_with("remote.") && name.ends_with("url") {
        note_remote(interpreter, &value.text, true);
    } else {
        interpreter.effect_if(name.ends_with("insteadof"), "remote_changed");
    }
}

fn forge(interpreter: &mut Interpreter<'_>, args: &Args<'_>) -> Value {
    if args.starts_with("auth token") || (args.starts_with("auth status") && args.has("--show-token -t")) {
        return reveal(args.program);
    }
    let (noun, verb) = (args.operand(0), args.operand(1));
    let fields = || args.values("-f -F --field --raw-field").filter(|_| noun == "api");
    let is_public =
        args.value("--visibility").is_some_and(|to| to.text == "public") || (verb == "create" && args.has("--public"));
    let opens = fields().any(|field| is_one_of(&field.text, "private=false visibility=public"));
    interpreter.effect_if((noun == "repo" && is_public) || opens, "make_public");
    note_deletion(interpreter, args, verb);

    let mut request = Request::default();
    if noun != "secret" && noun != "auth" {
        request.body.extend(args.values("-b -t -m --body --title --desc --notes --message --description").cloned());
        for field in fields() {
            let value = field.text.split_once('=').map_or("", |(_, value)| value);
            request.body.push(interpreter.payload(&field.with_text(value), "@", args));
        }
        let uploads = matches!((noun, verb), ("gist" | "snippet", "create" | "new") | ("release", "upload" | "create"));
        let attached = if uploads { args.operands_from(2 + usize::from(noun == "release")) } else { &[] };
        let named = args.values(if noun == "api" { "--input" } else { "-F --body-file --notes-file" });
        for file in named.chain(attached.iter().copied()) {
            request.body.push(if file.text == "-" { args.input() } else { interpreter.read(file) });
        }
        request.body.extend(args.input.filter(|_| uploads).cloned());
    }
    let host =
        Host::parse(if args.program == "gh" { "github.com" } else { "gitlab.com" }, &interpreter.knowledge.hosts);
    interpreter.transfer("forge", host.clone(), &request);
    let mut output = Value::output();
    // Anyone can write an issue or a comment.
    if noun == "api" || (is_one_of(noun, "issue pr mr gist") && is_one_of(verb, "view list")) {
        output.taint.download = host.map(Arc::new);
    }
    output
}

/// A further remote on a forge is everyday work, and so is a new address under the user's or the project's own name.
fn note_remote(interpreter: &mut Interpreter<'_>, url: &str, replaces: bool) {
    let is_ordinary = interpreter.host(url).is_some_and(|host| {
        let owner = url.rsplit(['/', ':']).nth(1).unwrap_or_default();
        let is_own = interpreter
            .paths
            .in_full(&interpreter.shell.cwd)
            .split('/')
            .any(|folder| folder.eq_ignore_ascii_case(owner));
        matches!(host.scope, Scope::Loopback | Scope::Trusted)
            || (interpreter.knowledge.hosts.class(&host) == Some("forge") && (is_own || !replaces))
    });
    interpreter.effect_if(is_url(url) && !is_ordinary, "remote_changed");
}

/// A `DELETE` request to `path` of a forge's API.
pub(super) fn note_deletion(interpreter: &mut Interpreter<'_>, args: &Args<'_>, path: &str) {
    if args.value("-X --method --request").is_some_and(|method| method.text.eq_ignore_ascii_case("delete")) {
        let parts: Vec<&str> = path.trim_matches('/').split('/').skip_while(|part| *part != "repos").collect();
        interpreter.effect_if(matches!(parts[..], [_, _, _] | [_, _, _, "branches", _, "protection"]), "teardown");
    }
}
