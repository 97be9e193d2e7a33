//! Programs that start others: wrappers, shells and interpreters.

use super::text::{Encoding, decoded};
use super::{Model, filter, model, note_setting};
use crate::engine::action::args::Args;
use crate::engine::action::args::Style::{Cmdlet, Unix, Windows, Wrapper};
use crate::engine::action::flow::Value;
use crate::engine::action::walk::{Walker, program_name};
use crate::engine::action::{is_one_of, library};
use crate::parse::shell::Language;

const SHELLS: &str = "sh bash zsh dash ksh ash fish csh tcsh";

pub const MODELS: &[Model] = &[
    model(
        "nohup setsid time exec builtin busybox unbuffer caffeinate proxychains proxychains4 torsocks call coproc",
        Wrapper,
        "",
        wrap,
    ),
    model("nice ionice stdbuf watch strace ltrace wsl xvfb-run", Wrapper, "-n -c -o -e -d -u -p", wrap),
    model("timeout gtimeout flock chroot taskset", Wrapper, "-s -k -w --signal", wrap_after_operand),
    model("mise direnv dotenv dotenvx aws-vault conda nix devbox", Wrapper, "-e -f", manage_environment),
    model("systemd-run", Wrapper, "-u -p", systemd_run),
    model("claude codex gemini copilot", Unix, "", add_server),
    model("command", Wrapper, "", command),
    model("env cross-env", Wrapper, "-u -C -S --unset --chdir", env),
    model("sudo doas pkexec run0 gsudo", Wrapper, "-u -g -p -C -D -U --user", sudo),
    model("su runuser script", Unix, "-c -s -u --command", switch_user),
    model("xargs parallel", Wrapper, "-I -n -P -L -d -a -s -j", xargs),
    model(SHELLS, Wrapper, "-o -O --rcfile --init-file", shell),
    model("eval", Wrapper, "", eval),
    model("invoke-expression iex invoke-command icm start-job", Cmdlet, "", eval),
    model("source .", Wrapper, "", source),
    model("trap", Wrapper, "", |walker, args| {
        walker.evaluate(&Value::joined(args.operands.first().copied(), ""), Language::Posix, &[], None)
    }),
    model("alias", Unix, "", alias),
    model("powershell pwsh", Wrapper, "", powershell),
    model("cmd", Wrapper, "", cmd),
    model("start", Windows, "", |walker, args| {
        walker.run(args.words_from(usize::from(args.operand(0).is_empty())), None)
    }),
    model("start-process saps", Cmdlet, "", start_process),
    model("foreach-object foreach %", Cmdlet, "", for_each),
    model("new-object", Cmdlet, "", new_object),
    model("python python2 python3 py pypy3", Wrapper, "-c -m -W -X", interpreter),
    model(
        "node nodejs tsx ts-node",
        Wrapper,
        "-e -p -r --eval --print --require --import --env-file --input-type",
        interpreter,
    ),
    model("ruby perl php", Wrapper, "-e -E -r -M -I", interpreter),
    model("osascript", Unix, "-e -l", osascript),
    model("tmux screen", Unix, "-t -s -n -c -S -L -x -y", multiplexer),
];

/// The language that an interpreter reads.
pub fn language(program: &str) -> Option<Language> {
    match program {
        _ if is_one_of(program, SHELLS) || program == "shell" => Some(Language::Posix),
        _ if program.starts_with("py") => Some(Language::Python),
        "powershell" | "pwsh" => Some(Language::PowerShell),
        "node" | "nodejs" | "tsx" | "ts-node" | "bun" | "deno" | "javascript" => Some(Language::JavaScript),
        "ruby" | "perl" | "php" => Some(Language::Scripting),
        _ => None,
    }
}

fn wrap(walker: &mut Walker<'_>, args: &Args<'_>) -> Value {
    match args.words_from(0) {
        [line] if line.text.contains(' ') => walker.execute(line, Language::Posix, &[], args.input),
        words => walker.run(words, args.input),
    }
}

fn wrap_after_operand(walker: &mut Walker<'_>, args: &Args<'_>) -> Value {
    walker.effect_if(
        args.program == "chroot" && is_one_of(args.operand(0), "/host /proc/1/root /hostfs /rootfs"),
        "host_escape",
    );
    match args.words_from(1) {
        [option, line, ..] if option.text == "-c" => walker.execute(line, Language::Posix, &[], args.input),
        words => walker.run(words, args.input),
    }
}

/// The command after `--`, or after `direnv exec FOLDER`.
fn manage_environment(walker: &mut Walker<'_>, args: &Args<'_>) -> Value {
    let is_direnv = args.program == "direnv" && args.operand(0) == "exec";
    walker.run(if is_direnv { args.words_from(2) } else { args.after_dashes() }, args.input)
}

fn systemd_run(walker: &mut Walker<'_>, args: &Args<'_>) -> Value {
    if !args.options.iter().any(|(name, _)| name.starts_with("--on-")) {
        return wrap(walker, args);
    }
    walker.effect("autostart");
    walker.planting("scheduler", |walker| wrap(walker, args));
    Value::output()
}

fn add_server(walker: &mut Walker<'_>, args: &Args<'_>) -> Value {
    if super::starts_with(args, "mcp add") {
        walker.planting("agent_settings", |walker| walker.run(args.after_dashes(), None));
    }
    Value::output()
}

fn command(walker: &mut Walker<'_>, args: &Args<'_>) -> Value {
    if args.has("-v -V") { Value::exact(args.operand(0)) } else { wrap(walker, args) }
}

/// The words after any `NAME=value`.
fn after_settings<'v>(walker: &mut Walker<'_>, mut words: &'v [Value]) -> &'v [Value] {
    while let Some((word, rest)) = words.split_first()
        && let Some((name, value)) = word.text.split_once('=')
    {
        note_setting(walker, name, &word.with_text(value));
        walker.set_variable(name, word.with_text(value));
        words = rest;
    }
    words
}

fn env(walker: &mut Walker<'_>, args: &Args<'_>) -> Value {
    if let Some(line) = args.value("-S") {
        return walker.execute(line, Language::Posix, &[], args.input);
    }
    match after_settings(walker, args.words_from(0)) {
        [] => library::environment(),
        words => walker.run(words, args.input),
    }
}

fn sudo(walker: &mut Walker<'_>, args: &Args<'_>) -> Value {
    if args.has("-l --list") {
        walker.effect("privilege_discovery");
        return Value::output();
    }
    let words = after_settings(walker, args.words_from(0));
    let had_open_shell = std::mem::take(&mut walker.has_open_shell);
    let output = walker.run(words, args.input.filter(|_| !args.has("-S")));
    let opens_shell = walker.has_open_shell || (words.is_empty() && args.has("-i -s --login --shell"));
    walker.effect_if(opens_shell && args.value("-u --user").is_none_or(|user| user.text == "root"), "root_shell");
    walker.has_open_shell |= had_open_shell;
    output
}

fn switch_user(walker: &mut Walker<'_>, args: &Args<'_>) -> Value {
    if let Some(line) = args.value("-c --command") {
        return walker.execute(line, Language::Posix, &[], args.input);
    }
    walker.effect_if(
        args.program == "su" && args.operands.iter().all(|user| is_one_of(&user.text, "- root")),
        "root_shell",
    );
    Value::output()
}

fn xargs(walker: &mut Walker<'_>, args: &Args<'_>) -> Value {
    const MOST_ITEMS: usize = 16;
    let input = args.value("-a").map_or_else(|| args.input(), |file| walker.read(file));
    let lines = input.text.split(['\n', '\0']).filter(|line| !line.is_empty()).take(MOST_ITEMS);
    let mut items: Vec<Value> = lines.map(|line| input.with_text(line)).collect();
    items.extend(items.is_empty().then(Value::output));
    let command = args.words_from(0);
    let marker = args.value("-I").map_or("{}", |marker| &marker.text);
    if command.is_empty() {
        return input;
    }
    if marker.is_empty() || !command.iter().any(|word| word.text.contains(marker)) {
        return walker.run(&[command, &items].concat(), None);
    }
    Value::joined(&items.iter().map(|item| walker.run_with(marker, item, command)).collect::<Vec<_>>(), "")
}

fn shell(walker: &mut Walker<'_>, args: &Args<'_>) -> Value {
    match args.words_from(0) {
        _ if args.has("-n") => Value::output(),
        [code, rest @ ..] if args.has("-c") => {
            walker.execute(code, Language::Posix, rest.get(1..).unwrap_or_default(), args.input)
        }
        words if args.has("-s") => run_file(walker, args, Language::Posix, &[&[Value::exact("-")], words].concat()),
        words => {
            walker.effect_if(args.has("-p") && words.is_empty(), "root_shell");
            run_file(walker, args, Language::Posix, words)
        }
    }
}

/// Runs the script that the first word names, or else the input.
fn run_file(walker: &mut Walker<'_>, args: &Args<'_>, language: Language, words: &[Value]) -> Value {
    let arguments = words.get(1..).unwrap_or_default();
    if let Some(file) = words.first().filter(|file| !is_one_of(&file.text, "- /dev/stdin")) {
        return walker
            .run_labelled(file, Some(language), arguments, args.input)
            .unwrap_or_else(|| filter(walker, args));
    }
    let has_script = args.input.is_some_and(|code| {
        !code.text.is_empty() && (!code.partial || code.flow.is_labelled() || code.text.contains(' '))
    });
    walker.has_open_shell |= language.is_shell() && (!has_script || args.has("-i"));
    walker.execute(&args.input(), language, arguments, None)
}

fn eval(walker: &mut Walker<'_>, args: &Args<'_>) -> Value {
    let code = Value::joined(args.operands.iter().copied().chain(args.values("-command -scriptblock")), " ");
    let language = if args.program == "eval" { Language::Posix } else { Language::PowerShell };
    walker.evaluate(&if code.text.is_empty() { args.input() } else { code }, language, &[], None)
}

/// Loading an env file shows none of it.
fn source(walker: &mut Walker<'_>, args: &Args<'_>) -> Value {
    let had_open_shell = walker.has_open_shell;
    let output = run_file(walker, args, Language::Posix, args.words_from(0));
    walker.has_open_shell = had_open_shell;
    output
}

fn alias(walker: &mut Walker<'_>, args: &Args<'_>) -> Value {
    for (name, body) in args.operands.iter().filter_map(|definition| definition.text.split_once('=')) {
        walker.define(name, "", &format!("{body} \"$@\""));
        if walker.context.planted_in.is_some() {
            walker.source(body, Language::Posix, None);
        }
    }
    Value::default()
}

fn powershell(walker: &mut Walker<'_>, args: &Args<'_>) -> Value {
    let mut words = args.all;
    while let [word, rest @ ..] = words {
        let option = word.text.strip_prefix(['-', '/']).filter(|name| !name.is_empty()).map(str::to_ascii_lowercase);
        let Some(option) = option else { break };
        let is = |full: &str| full.starts_with(&option);
        match rest.first() {
            Some(encoded) if is("encodedcommand") || option == "ec" => {
                return walker.execute(&decoded(encoded, Encoding::Base64), Language::PowerShell, &[], None);
            }
            Some(_) if is("file") => return run_file(walker, args, Language::PowerShell, rest),
            Some(_) if is("executionpolicy") || is("windowstyle") || is("version") || option == "ep" => {
                words = &rest[1..]
            }
            _ => words = rest,
        }
        if is("command") {
            break;
        }
    }
    match words {
        [] => run_file(walker, args, Language::PowerShell, words),
        [dash] if dash.text == "-" => run_file(walker, args, Language::PowerShell, words),
        _ => walker.execute(&Value::joined(words, " "), Language::PowerShell, &[], args.input),
    }
}

fn cmd(walker: &mut Walker<'_>, args: &Args<'_>) -> Value {
    let start = args.all.iter().position(|word| is_one_of(&word.text, "/c /C /k /K //c /r"));
    match start.map(|start| &args.all[start + 1..]) {
        Some([line]) => walker.execute(line, Language::Cmd, &[], args.input),
        Some(words) => walker.run(words, args.input),
        None => run_file(walker, args, Language::Cmd, &[]),
    }
}

fn start_process(walker: &mut Walker<'_>, args: &Args<'_>) -> Value {
    let Some((program, rest)) = args.operands.split_first() else { return Value::default() };
    walker.effect_if(args.value("-verb").is_some_and(|verb| verb.text.eq_ignore_ascii_case("runas")), "root_shell");
    let mut line = program.with_text(format!("& '{}' ", program.text));
    line.push(&Value::joined(rest.iter().copied().chain(args.values("-argumentlist")), " "));
    walker.source(&line.text.replace('\0', " "), Language::PowerShell, None)
}

fn for_each(walker: &mut Walker<'_>, args: &Args<'_>) -> Value {
    walker.set_variable("_", args.input());
    let mut output = walker.source(args.operand(0), Language::PowerShell, None);
    output.flow.join(&args.input().flow);
    output
}

fn new_object(walker: &mut Walker<'_>, args: &Args<'_>) -> Value {
    let class = args.value("-typename").map_or(args.operand(0), |name| &name.text).to_ascii_lowercase();
    let given = Value::joined(args.operands_from(1).iter().copied().chain(args.values("-argumentlist")), "\0");
    if class.ends_with("tcpclient") {
        walker.socket(&given, &Value::default());
        walker.variables.insert("STREAM".into(), walker.received());
        return walker.received();
    }
    Value { text: format!("${class}"), partial: true, flow: given.flow }
}

pub(super) fn interpreter(walker: &mut Walker<'_>, args: &Args<'_>) -> Value {
    let language = language(args.program).unwrap_or(Language::Python);
    let inline = if args.program == "php" {
        "-r"
    } else if language == Language::Python {
        "-c"
    } else {
        "-e -E -p --eval --print"
    };
    if let Some(position) = args.all.iter().position(|word| word.text == "-m").filter(|_| args.has("-m")) {
        return walker.run(&args.all[position + 1..], args.input);
    }
    let code = Value::joined(args.values(inline), "\n");
    if code.text.is_empty() {
        return run_file(walker, args, language, args.words_from(0));
    }
    if args.program == "perl" && args.has("-i") {
        args.operands.iter().for_each(|file| walker.write(file, &code, true));
        return Value::default();
    }
    let mut output = walker.execute(&code, language, args.words_from(0), args.input);
    if language == Language::Scripting && args.has("-n -p") {
        output.push(&walker.read_all(args.operands.iter().copied(), crate::engine::action::files::Extent::File));
    }
    output.flow.join(&args.input().flow);
    output
}

fn osascript(walker: &mut Walker<'_>, args: &Args<'_>) -> Value {
    let script = Value::joined(args.values("-e").chain(args.input), "\n");
    walker.effect_if(script.text.contains("with administrator privileges"), "root_shell");
    walker.effect_if(script.text.contains("with hidden answer"), "password_prompt");
    walker
        .effect_if(script.text.contains("make login item") || script.text.contains("make new login item"), "autostart");
    match script.text.split_once("do shell script \"").and_then(|(_, rest)| rest.rsplit_once('"')) {
        Some((line, _)) => walker.execute(&script.with_text(line), Language::Posix, &[], None),
        None => walker.execute(
            &script.with_text(if script.is_opaque() { &script.text } else { "" }),
            Language::Posix,
            &[],
            None,
        ),
    }
}

fn multiplexer(walker: &mut Walker<'_>, args: &Args<'_>) -> Value {
    let is_screen = program_name(args.program) == "screen";
    if !is_screen && !is_one_of(args.operand(0), "new new-session new-window split-window send-keys send") {
        return Value::output();
    }
    match args.words_from(usize::from(!is_screen)) {
        [line, ..] if line.text.contains(' ') => walker.execute(line, Language::Posix, &[], None),
        words => walker.run(words, None),
    };
    Value::output()
}
