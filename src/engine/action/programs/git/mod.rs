//! Git: its settings and remotes, and what a push sends. `work` has the commands that save or destroy work.

mod work;

use super::{handlers, reveal};
use crate::engine::action::command_line::Args;
use crate::engine::action::impact::{Impact, Resource, Verb};
use crate::engine::action::interpreter::{COMMITS, Extent, Interpreter, Request};
use crate::engine::action::{Location, Scope, Taint, Value, holds_any, is_one_of};
use crate::parse::shell::Language;

/// The file whose taint stands for what is staged.
const INDEX: &str = ".git/index";
/// Endings of the settings whose value git runs.
const PROGRAM_SETTINGS: &str = "core.sshcommand core.fsmonitor core.gitproxy core.askpass core.hookspath diff.external \
    .textconv .clean .smudge .process init.templatedir uploadpack.packobjectshook";
/// Settings that always name a program, and are only worth a look when it is more than a name.
const TOOL_SETTINGS: &str = "core.editor core.pager credential.helper sequence.editor gpg.program";

handlers! { git }

impl Interpreter<'_> {
    /// Whether a branch, or the target of a refspec, is one that a whole team works on.
    pub fn is_main_branch(&self, name: &Value) -> bool {
        let target = name.text.rsplit(':').next().unwrap_or_default();
        self.knowledge.words.main_branches.contains(target.trim_start_matches('+').trim_start_matches("refs/heads/"))
    }
}

fn git(interpreter: &mut Interpreter<'_>, args: &Args<'_>) -> Value {
    // Before the subcommand `-C` is a folder, and after it something else.
    match args.all {
        [option, folder, ..] if option.text == "-C" => interpreter.in_subshell(|interpreter| {
            interpreter.shell.cwd = interpreter.resolve(&folder.text);
            subcommand(interpreter, args)
        }),
        _ => subcommand(interpreter, args),
    }
}

fn subcommand(interpreter: &mut Interpreter<'_>, args: &Args<'_>) -> Value {
    let verb = args.operand(0);
    work::judge(interpreter, args, verb);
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
        "commit" => commit(interpreter, args),
        "ls-files" if args.has("-o --others") && !args.has("-i --ignored") => {
            return Value::placeholder("./${?}", Taint::default());
        }
        "reset" | "restore" | "rm" if verb == "reset" || args.has("--staged -S --cached") => {
            set_staged(interpreter, INDEX, None);
            if verb == "reset" && args.operands.len() > 1 && args.after_dashes().is_empty() {
                set_staged(interpreter, COMMITS, None);
            }
        }
        "filter-repo" | "filter-branch" => set_staged(interpreter, COMMITS, None),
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
                .map_or_else(|| Value { is_old_version: true, ..Value::output() }, |file| interpreter.read(&file));
        }
        "submodule" | "bisect" if is_one_of(args.operand(1), "foreach run") => {
            return interpreter.run_line_or_words(args.words_from(2), None);
        }
        "credential" if args.operand(1) == "fill" => return reveal("git credential"),
        // What is committed leaves with the next push.
        "add" => {
            let here = Value::exact(".");
            let mut content = Value::default();
            for file in args
                .operands_from(1)
                .iter()
                .copied()
                .chain(Some(&here).filter(|_| args.has("-A --all -u") && args.operands.len() == 1))
            {
                match interpreter.secret_at(&file.text) {
                    // Unless it is forced, git leaves out a secret file that is ignored.
                    Some(_) if !args.has("-f --force") => {}
                    Some(_) => content.push(&interpreter.read(file)),
                    None => content.push(&interpreter.addable_secret(&file.text).unwrap_or_default()),
                }
            }
            if content.taint.secret.is_some() {
                set_staged(interpreter, INDEX, Some(content));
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
    let is_main = |branch: &Value| match (branch.text.trim_start_matches('+'), &interpreter.shell.git_branch) {
        ("" | "HEAD", Some(current)) => interpreter.is_main_branch(current),
        ("" | "HEAD", None) => interpreter.history.is_on_main_branch(),
        _ => interpreter.is_main_branch(branch),
    };
    let current = Value::default();
    let branches = if args.operands.len() > 2 { args.operands_from(2) } else { &[&current] };
    let is_forced = args.has("-f --force --force-with-lease -d --delete");
    let rewrites_main =
        branches.iter().any(|branch| is_main(branch) && (is_forced || branch.text.starts_with(['+', ':'])));
    interpreter.effect_if(rewrites_main || args.has("--mirror") || (is_forced && args.has("--all")), "force_push_main");
    for branch in branches.iter().filter(|branch| args.has("-d --delete") || branch.text.starts_with(':')) {
        interpreter.impact(Impact::new(Verb::Delete, Resource::Commits).named([branch.text.trim_start_matches(':')]));
    }
    send_commits(interpreter, url);
}

/// The secret that is staged or committed, if there is one.
fn staged(interpreter: &Interpreter<'_>, file: &str) -> Option<Value> {
    let content = interpreter.content_at(&Location::file(interpreter.resolve(file)));
    content.filter(|content| content.taint.secret.is_some())
}

/// Adds a secret to the index or the commits, or clears them.
fn set_staged(interpreter: &mut Interpreter<'_>, file: &str, content: Option<Value>) {
    if content.is_some() || staged(interpreter, file).is_some() {
        let (appends, taint) = (content.is_some(), content.unwrap_or_default().taint);
        let taint = Taint { secret: taint.secret, sources: taint.sources, ..Taint::default() };
        interpreter.set_taint(interpreter.resolve(file), taint, None, appends);
    }
}

/// What is committed stays in the history, whatever happens to the file.
fn commit(interpreter: &mut Interpreter<'_>, args: &Args<'_>) {
    let with_changes = args.has("-a --all").then(|| interpreter.addable_secret(".")).flatten();
    let content = staged(interpreter, INDEX).or(with_changes);
    if content.is_some() || args.has("--amend") {
        set_staged(interpreter, COMMITS, content);
    }
}

/// Sends the commits to `url`, or else to the project's own remote, which then runs its workflows.
pub(super) fn send_commits(interpreter: &mut Interpreter<'_>, url: Option<&Value>) {
    // A development password often stands in the project's own repository.
    let matters = |content: &Value| {
        url.is_some()
            || content.taint.secret.as_ref().is_some_and(|secret| !secret.is_single() || secret.is_vendor_key())
    };
    let secret = [COMMITS, INDEX].into_iter().filter_map(|file| staged(interpreter, file)).find(matters);
    if url.is_some() || secret.is_some() {
        let mut commits = secret.unwrap_or_else(Value::output);
        commits.taint.file = Some(interpreter.shell.cwd.as_str().into());
        let host = url.and_then(|url| interpreter.host(&url.text));
        interpreter.transfer("forge", host, &Request::default().with_body(commits));
    }
    interpreter.run_workflows();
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
