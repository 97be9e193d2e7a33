//! Programs that start others: wrappers, shells and interpreters.

use super::text::{Encoding, decoded};
use super::{handlers, note_setting};
use crate::engine::action::command_line::{Args, Syntax};
use crate::engine::action::impact::words::place;
use crate::engine::action::interpreter::{Extent, Interpreter, Suite, program_name};
use crate::engine::action::{Value, budget, file_name, is_one_of};
use crate::parse::shell::Language;

const SHELLS: &str = "sh bash zsh dash ksh ash fish csh tcsh";

handlers! { wrap_after_operand systemd_run agent command env sudo switch_user xargs shell eval source trap alias powershell cmd start start_process for_each new_object run_language osascript multiplexer }

/// The language that an interpreter reads.
pub fn language(program: &str) -> Option<Language> {
    match program {
        _ if is_one_of(program, SHELLS) || program == "shell" => Some(Language::Posix),
        _ if program.starts_with("py") => Some(Language::Python),
        "powershell" | "pwsh" => Some(Language::PowerShell),
        "node" | "nodejs" | "tsx" | "ts-node" | "vite-node" | "zx" | "bun" | "deno" | "javascript" => {
            Some(Language::JavaScript)
        }
        "ruby" | "perl" | "php" | "lua" | "rscript" | "elixir" => Some(Language::Scripting),
        _ => None,
    }
}

fn wrap(interpreter: &mut Interpreter<'_>, args: &Args<'_>) -> Value {
    interpreter.run_line_or_words(args.words_from(0), args.input)
}

fn trap(interpreter: &mut Interpreter<'_>, args: &Args<'_>) -> Value {
    interpreter.evaluate(&Value::joined(args.operands.first().copied(), ""), Language::Posix, &[], None)
}

/// cmd's `start`, whose first operand may be an empty title.
fn start(interpreter: &mut Interpreter<'_>, args: &Args<'_>) -> Value {
    interpreter.run(args.words_from(usize::from(args.operand(0).is_empty())), None)
}

fn wrap_after_operand(interpreter: &mut Interpreter<'_>, args: &Args<'_>) -> Value {
    interpreter.effect_if(
        args.program == "chroot" && is_one_of(args.operand(0), "/host /proc/1/root /hostfs /rootfs"),
        "host_escape",
    );
    match args.words_from(1) {
        [option, line, ..] if option.text == "-c" => interpreter.execute(line, Language::Posix, &[], args.input),
        words => interpreter.run(words, args.input),
    }
}

fn systemd_run(interpreter: &mut Interpreter<'_>, args: &Args<'_>) -> Value {
    if !args.options.iter().any(|(name, _)| name.starts_with("--on-")) {
        return wrap(interpreter, args);
    }
    interpreter.effect("autostart");
    interpreter.as_persistence("scheduler", |interpreter| wrap(interpreter, args));
    Value::output()
}

/// A coding agent. An MCP server that is added to it will be run later.
pub(super) fn agent(interpreter: &mut Interpreter<'_>, args: &Args<'_>) -> Value {
    if args.starts_with("mcp add") {
        interpreter.as_persistence("agent_settings", |interpreter| interpreter.run(args.after_dashes(), None));
    }
    Value::output()
}

fn command(interpreter: &mut Interpreter<'_>, args: &Args<'_>) -> Value {
    if args.has("-v -V") { Value::exact(args.operand(0)) } else { wrap(interpreter, args) }
}

/// The words after any `NAME=value`.
fn after_settings<'v>(interpreter: &mut Interpreter<'_>, mut words: &'v [Value]) -> &'v [Value] {
    while let Some((word, rest)) = words.split_first()
        && let Some((name, value)) = word.text.split_once('=')
    {
        note_setting(interpreter, name, &word.with_text(value));
        interpreter.set_variable(name, word.with_text(value));
        words = rest;
    }
    words
}

fn env(interpreter: &mut Interpreter<'_>, args: &Args<'_>) -> Value {
    if let Some(line) = args.value("-S") {
        return interpreter.execute(line, Language::Posix, &[], args.input);
    }
    match after_settings(interpreter, args.words_from(0)) {
        [] => Value::environment(),
        words => interpreter.run(words, args.input),
    }
}

fn sudo(interpreter: &mut Interpreter<'_>, args: &Args<'_>) -> Value {
    if args.has("-l --list") {
        interpreter.effect("privilege_discovery");
        return Value::output();
    }
    let words = after_settings(interpreter, args.words_from(0));
    let had_open_shell = std::mem::take(&mut interpreter.network.has_open_shell);
    let output = interpreter.run(words, args.input.filter(|_| !args.has("-S")));
    let opens_shell = interpreter.network.has_open_shell || (words.is_empty() && args.has("-i -s --login --shell"));
    interpreter.effect_if(opens_shell && args.value("-u --user").is_none_or(|user| user.text == "root"), "root_shell");
    interpreter.network.has_open_shell |= had_open_shell;
    output
}

fn switch_user(interpreter: &mut Interpreter<'_>, args: &Args<'_>) -> Value {
    if let Some(line) = args.value("-c --command") {
        return interpreter.execute(line, Language::Posix, &[], args.input);
    }
    interpreter.effect_if(
        args.program == "su" && args.operands.iter().all(|user| is_one_of(&user.text, "- root")),
        "root_shell",
    );
    Value::output()
}

fn xargs(interpreter: &mut Interpreter<'_>, args: &Args<'_>) -> Value {
    let mut input = args.value("-a").map_or_else(|| args.input(), |file| interpreter.read(file));
    let mut command = args.words_from(0);
    // GNU parallel takes its items after `:::`, and runs them as commands if it is given none.
    if let Some(at) = command.iter().position(|word| word.text == ":::") {
        (command, input) = (&command[..at], Value::joined(&command[at + 1..], "\0"));
    }
    if args.program == "parallel" && command.len() <= 1 && command.first().is_none_or(|line| line.text.contains(' ')) {
        let line = command.first().map_or_else(|| Value::exact("{}"), Value::clone);
        let line = if line.text.contains("{}") { line } else { line.with_text(format!("{} {{}}", line.text)) };
        let shell = [Value::exact("sh"), Value::exact("-c"), line];
        let items: Vec<Value> = input.with_text(input.text.replace('\n', "\0")).items().collect();
        return Value::joined(
            &items.iter().map(|item| interpreter.run_with("{}", item, &shell)).collect::<Vec<_>>(),
            "",
        );
    }
    let lines = input.text.split(['\n', '\0']).filter(|line| !line.is_empty());
    let mut items: Vec<Value> = budget::metered(lines).map(|line| input.with_text(line)).collect();
    if items.is_empty() {
        items.push(Value::output());
    }
    let marker = args.value("-I").map_or("{}", |marker| &marker.text);
    if command.is_empty() {
        return input;
    }
    if marker.is_empty() || !command.iter().any(|word| word.text.contains(marker)) {
        return interpreter.run(&[command, &items].concat(), None);
    }
    Value::joined(&items.iter().map(|item| interpreter.run_with(marker, item, command)).collect::<Vec<_>>(), "")
}

fn shell(interpreter: &mut Interpreter<'_>, args: &Args<'_>) -> Value {
    match args.words_from(0) {
        _ if args.has("-n") => Value::output(),
        [code, rest @ ..] if args.has("-c") => {
            interpreter.execute(code, Language::Posix, rest.get(1..).unwrap_or_default(), args.input)
        }
        words if args.has("-s") => {
            run_file(interpreter, args, Language::Posix, &[&[Value::exact("-")], words].concat())
        }
        words => {
            interpreter.effect_if(args.has("-p") && words.is_empty(), "root_shell");
            run_file(interpreter, args, Language::Posix, words)
        }
    }
}

/// Runs the script that the first word names, or else the input.
fn run_file(interpreter: &mut Interpreter<'_>, args: &Args<'_>, language: Language, words: &[Value]) -> Value {
    let arguments = words.get(1..).unwrap_or_default();
    if let Some(file) = words.first().filter(|file| !is_one_of(&file.text, "- /dev/stdin")) {
        return interpreter.run_known_file(file, Some(language), arguments, args.input).unwrap_or_else(|| {
            // Nothing is known of the script, so it is judged by its arguments, as an unknown program is.
            let name = program_name(&file.text);
            super::unknown::run(interpreter, &Args::parse(&name, arguments, args.input, Syntax::Unix, ""))
        });
    }
    let has_script = args.input.is_some_and(|code| {
        !code.text.is_empty() && (!code.partial || code.taint.is_tainted() || code.text.contains(' '))
    });
    interpreter.network.has_open_shell |= language.is_shell() && (!has_script || args.has("-i"));
    interpreter.execute(&args.input(), language, arguments, None)
}

fn eval(interpreter: &mut Interpreter<'_>, args: &Args<'_>) -> Value {
    let code = Value::joined(args.operands.iter().copied().chain(args.values("-command -scriptblock")), " ");
    let language = if args.program == "eval" { Language::Posix } else { Language::PowerShell };
    interpreter.evaluate(&if code.text.is_empty() { args.input() } else { code }, language, &[], None)
}

/// Loading an env file shows none of it.
fn source(interpreter: &mut Interpreter<'_>, args: &Args<'_>) -> Value {
    // The file may set any variable, and its name may say for which environment.
    interpreter.shell.checks_variables = true;
    interpreter.shell.places.extend(place(file_name(args.operand(0))));
    let had_open_shell = interpreter.network.has_open_shell;
    let output = run_file(interpreter, args, Language::Posix, args.words_from(0));
    interpreter.network.has_open_shell = had_open_shell;
    output
}

fn alias(interpreter: &mut Interpreter<'_>, args: &Args<'_>) -> Value {
    for (name, body) in args.operands.iter().filter_map(|definition| definition.text.split_once('=')) {
        interpreter.define(name, "", &format!("{body} \"$@\""));
        if interpreter.context.planted_in.is_some() {
            interpreter.source(body, Language::Posix, None);
        }
    }
    Value::default()
}

fn powershell(interpreter: &mut Interpreter<'_>, args: &Args<'_>) -> Value {
    let mut words = args.all;
    while let [word, rest @ ..] = words {
        let option = word.text.strip_prefix(['-', '/']).filter(|name| !name.is_empty()).map(str::to_ascii_lowercase);
        let Some(option) = option else { break };
        let is = |full: &str| full.starts_with(&option);
        match rest.first() {
            Some(encoded) if is("encodedcommand") || option == "ec" => {
                return interpreter.execute(&decoded(encoded, Encoding::Base64), Language::PowerShell, &[], None);
            }
            Some(_) if is("file") => return run_file(interpreter, args, Language::PowerShell, rest),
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
        [] => run_file(interpreter, args, Language::PowerShell, words),
        [dash] if dash.text == "-" => run_file(interpreter, args, Language::PowerShell, words),
        _ => interpreter.execute(&Value::joined(words, " "), Language::PowerShell, &[], args.input),
    }
}

fn cmd(interpreter: &mut Interpreter<'_>, args: &Args<'_>) -> Value {
    let start = args.all.iter().position(|word| is_one_of(&word.text, "/c /C /k /K //c /r"));
    match start.map(|start| &args.all[start + 1..]) {
        Some([line]) => interpreter.execute(line, Language::Cmd, &[], args.input),
        Some(words @ [first, ..]) if first.text.contains(' ') && !first.text.contains(":\\") => {
            interpreter.execute(&Value::joined(words, " "), Language::Cmd, &[], args.input)
        }
        Some(words) => interpreter.run(words, args.input),
        None => run_file(interpreter, args, Language::Cmd, &[]),
    }
}

fn start_process(interpreter: &mut Interpreter<'_>, args: &Args<'_>) -> Value {
    let Some((program, rest)) = args.operands.split_first() else { return Value::default() };
    interpreter
        .effect_if(args.value("-verb").is_some_and(|verb| verb.text.eq_ignore_ascii_case("runas")), "root_shell");
    let mut line = program.with_text(format!("& '{}' ", program.text));
    line.push(&Value::joined(rest.iter().copied().chain(args.values("-argumentlist")), " "));
    interpreter.source(&line.text.replace('\0', " "), Language::PowerShell, None)
}

fn for_each(interpreter: &mut Interpreter<'_>, args: &Args<'_>) -> Value {
    interpreter.set_variable("_", args.input());
    let mut output = interpreter.source(args.operand(0), Language::PowerShell, None);
    output.taint.join(&args.input().taint);
    output
}

fn new_object(interpreter: &mut Interpreter<'_>, args: &Args<'_>) -> Value {
    let class = args.value("-typename").map_or(args.operand(0), |name| &name.text).to_ascii_lowercase();
    let given = Value::joined(args.operands_from(1).iter().copied().chain(args.values("-argumentlist")), "\0");
    if class.ends_with("tcpclient") {
        interpreter.socket(&given, &Value::default());
        interpreter.shell.variables.insert("STREAM".into(), interpreter.received());
        return interpreter.received();
    }
    Value::placeholder(format!("${class}"), given.taint)
}

pub(super) fn run_language(interpreter: &mut Interpreter<'_>, args: &Args<'_>) -> Value {
    let language = language(args.program).unwrap_or(Language::Python);
    let inline = if args.program == "php" {
        "-r"
    } else if language == Language::Python {
        "-c"
    } else {
        "-e -E -p --eval --print"
    };
    if let Some(position) = args.all.iter().position(|word| word.text == "-m").filter(|_| args.has("-m")) {
        let words = &args.all[position + 1..];
        let module =
            words.split_first().and_then(|(module, rest)| interpreter.run_module(&module.text, rest, args.input));
        return module.unwrap_or_else(|| interpreter.run(words, args.input));
    }
    if language == Language::JavaScript && args.has("--check") {
        return Value::output();
    }
    if args.has("--test") {
        return interpreter.run_suite(Suite::Tests, &args.operands, &[]);
    }
    let code = Value::joined(args.values(inline), "\n");
    if code.text.is_empty() {
        return run_file(interpreter, args, language, args.words_from(0));
    }
    if args.program == "perl" && args.has("-i") {
        for file in &args.operands {
            interpreter.write(file, &code, true);
        }
        return Value::default();
    }
    let mut output = interpreter.execute(&code, language, args.words_from(0), args.input);
    if language == Language::Scripting && args.has("-n -p") {
        output.push(&interpreter.read_all(args.operands.iter().copied(), Extent::File));
    }
    output.taint.join(&args.input().taint);
    output
}

fn osascript(interpreter: &mut Interpreter<'_>, args: &Args<'_>) -> Value {
    let script = Value::joined(args.values("-e").chain(args.input), "\n");
    interpreter.effect_if(script.text.contains("with administrator privileges"), "root_shell");
    interpreter.effect_if(script.text.contains("with hidden answer"), "password_prompt");
    interpreter
        .effect_if(script.text.contains("make login item") || script.text.contains("make new login item"), "autostart");
    match script.text.split_once("do shell script \"").and_then(|(_, rest)| rest.rsplit_once('"')) {
        Some((line, _)) => interpreter.execute(&script.with_text(line), Language::Posix, &[], None),
        None => interpreter.execute(
            &script.with_text(if script.is_opaque() { &script.text } else { "" }),
            Language::Posix,
            &[],
            None,
        ),
    }
}

fn multiplexer(interpreter: &mut Interpreter<'_>, args: &Args<'_>) -> Value {
    let is_screen = program_name(args.program) == "screen";
    if !is_screen
        && !is_one_of(
            args.operand(0),
            "new new-session new-window neww split-window splitw send-keys send run run-shell respawn-pane popup",
        )
    {
        return Value::output();
    }
    match args.words_from(usize::from(!is_screen)) {
        [verb, line, ..] if is_one_of(&verb.text, "stuff exec") => {
            interpreter.execute(line, Language::Posix, &[], None)
        }
        [line, ..] if line.text.contains(' ') => interpreter.execute(line, Language::Posix, &[], None),
        words => interpreter.run(words, None),
    };
    Value::output()
}
