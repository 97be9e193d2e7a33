//! Package managers, and the compilers that come with them.

use super::launch::run_language;
use super::unknown::note_side_effects;
use super::{compilers, handlers, pass_through, run_arguments};
use crate::engine::action::command_line::Args;
use crate::engine::action::command_line::Syntax::Wrapper;
use crate::engine::action::impact::{Listing, Note};
use crate::engine::action::interpreter::{Interpreter, Suite};
use crate::engine::action::{Action, Kind, Scope, Value, is_one_of};
use crate::parse::shell::Language;

const REGISTRY_OPTIONS: &str = "--registry -i --index-url --extra-index-url --index --default-index --source";

handlers! { package_manager run_package install_file }

fn package_manager(interpreter: &mut Interpreter<'_>, args: &Args<'_>) -> Value {
    let position = usize::from(is_one_of(args.operand(0), "pip tool global"));
    let verb = args.operand(position);
    let is_node = is_one_of(args.program, "npm pnpm yarn bun");
    match verb {
        "install" | "i" | "add" | "get" | "require" | "ci" => {
            for registry in args.values(REGISTRY_OPTIONS) {
                interpreter.note_registry(registry);
            }
            // `cargo install` and `gem install` take the version as an option.
            let pinned = args.value("--version --vers -v").filter(|_| is_one_of(args.program, "cargo gem dotnet"));
            for package in args.operands_from(position + 1).iter().copied().chain(args.values("--git")) {
                match pinned {
                    Some(version) if version.text == package.text => {}
                    Some(version) => {
                        interpreter.install(&package.with_text(format!("{}@{}", package.text, version.text)))
                    }
                    None => interpreter.install(package),
                }
            }
            for hook in ["preinstall", "postinstall"].into_iter().filter(|_| is_node && !args.has("--ignore-scripts")) {
                interpreter.run_task("package.json", hook);
            }
        }
        "sources" | "env" if args.has("-a --add -w") => {
            for url in args.operands_from(1) {
                interpreter.note_registry(&url.with_text(url.text.trim_start_matches("GOPROXY=")));
            }
        }
        "config" if args.operand(1) == "get" && args.operand(2).ends_with("_authToken") => return super::reveal("npm"),
        "config" | "set" => {
            if let [.., name, value] = args.operands[..]
                && (name.text.ends_with("registry")
                    || name.text.ends_with("index-url")
                    || name.text == "npmRegistryServer")
            {
                interpreter.note_registry(value);
            }
        }
        "dlx" | "x" | "exec" => return run_package(interpreter, &args.after(position, Wrapper, "-p --package")),
        "run" if args.program == "pipx" => return run_package(interpreter, &args.after(position, Wrapper, "--spec")),
        "run" if is_one_of(args.program, "uv poetry pdm pipenv hatch rye pixi") => {
            let run = args.after(position, Wrapper, "--with --python --project --extra --group --env-file");
            if let Some(url) = run.operands.first().filter(|file| file.text.starts_with("http")) {
                interpreter.install(url);
            }
            let script = run.operands.first().filter(|file| file.text.ends_with(".py"));
            let remembered =
                script.and_then(|file| interpreter.run_known_file(file, None, run.words_from(1), args.input));
            let remembered =
                remembered.or_else(|| interpreter.run_task("pyproject.toml pixi.toml Pipfile", run.operand(0)));
            return remembered.unwrap_or_else(|| interpreter.run(run.words_from(0), args.input));
        }
        "eval" if args.program == "deno" => {
            return interpreter.execute(&Value::exact(args.operand(1)), Language::JavaScript, &[], args.input);
        }
        _ if is_one_of(args.program, "bun deno")
            && !is_one_of(verb, "test build check lint fmt")
            && (args.has("-e --eval") || args.operands.iter().take(2).any(|word| word.text.contains('.'))) =>
        {
            let words = if verb == "run" { args.words_from(1) } else { args.all };
            if let Some(url) = words.iter().find(|word| word.text.starts_with("http")).filter(|_| verb == "run") {
                interpreter.install(url);
            }
            return run_language(interpreter, &Args::parse(args.program, words, args.input, Wrapper, "-e --eval"));
        }
        "pack" | "package" => interpreter.note(Note::Shows(Listing::Package, interpreter.shell.cwd.clone())),
        "publish" => interpreter.publish_package(),
        "test" | "t" | "nextest" if !is_node || args.program == "bun" => {
            let filters: Vec<&Value> =
                args.operands_from(1).iter().copied().filter(|word| word.text.contains(['.', '/'])).collect();
            interpreter.run_suite(Suite::Tests, &filters, &[]);
        }
        "run" | "r" if is_one_of(args.program, "go cargo dotnet swift dart zig") => {
            let is_source = |word: &&Value| word.text.contains(['.', '/']) && !word.text.contains(' ');
            let named =
                args.operands_from(1).iter().copied().take_while(is_source).chain(args.values("--bin --example"));
            return interpreter.run_suite(Suite::Sources, &named.collect::<Vec<_>>(), args.after_dashes());
        }
        "build" if args.program == "go" => compilers::compile(interpreter, args.operands_from(1), args.value("-o")),
        "task" if args.program == "deno" => drop(interpreter.run_task("deno.json deno.jsonc", args.operand(1))),
        _ if is_node || args.program == "composer" => {
            if let Some(output) = run_script(interpreter, args) {
                return output;
            }
        }
        _ => {
            note_side_effects(interpreter, args);
            if is_one_of(verb, "ef sqlx") {
                interpreter.judge_command(args);
            }
            return run_arguments(interpreter, args).unwrap_or_else(|| pass_through(args));
        }
    }
    pass_through(args)
}

/// A script of `package.json` with its hooks, or else a program that the package manager is asked to run.
fn run_script(interpreter: &mut Interpreter<'_>, args: &Args<'_>) -> Option<Value> {
    let position = usize::from(is_one_of(args.operand(0), "run run-script"));
    let name = if args.operand(position) == "t" { "test" } else { args.operand(position) };
    let file = if args.program == "composer" { "composer.json" } else { "package.json" };
    let file = format!("{}/{file}", args.value("-C --prefix --cwd --dir").map_or(".", |folder| &folder.text));
    let output = interpreter.run_task(&file, name);
    note_side_effects(interpreter, args);
    if output.is_none() {
        interpreter.judge_task(name);
    }
    for hook in ["pre", "post"] {
        interpreter.run_task(&file, &[hook, name].concat());
    }
    match output {
        None if name.starts_with("test") => {
            Some(interpreter.run_suite(Suite::Tests, args.operands_from(position + 1), &[]))
        }
        // `yarn tsx x.ts` runs a program that is installed.
        None if args.program != "npm" && position == 0 => run_arguments(interpreter, args),
        output => output,
    }
}

fn run_package(interpreter: &mut Interpreter<'_>, args: &Args<'_>) -> Value {
    for registry in args.values("--registry") {
        interpreter.note_registry(registry);
    }
    if let Some(line) = args.value("-c") {
        return interpreter.execute(line, Language::Posix, &[], args.input);
    }
    let Some((package, rest)) = args.words_from(0).split_first() else { return Value::output() };
    interpreter.install(args.value("-p --package --from --spec").unwrap_or(package));
    let name = package.text.rsplit('/').next().and_then(|name| name.split('@').next()).unwrap_or_default();
    if package.text.starts_with(['.', '/']) || package.text.contains(' ') {
        return interpreter.run_line_or_words(args.words_from(0), args.input);
    }
    interpreter.run(&[&[package.with_text(name)], rest].concat(), args.input)
}

fn install_file(interpreter: &mut Interpreter<'_>, args: &Args<'_>) -> Value {
    if args.has("-i -U --install -pkg") {
        for file in args.operands.iter().copied().chain(args.values("-pkg")) {
            if interpreter.run_known_file(file, None, &[], None).is_none() {
                interpreter.install(file);
            }
        }
    }
    Value::output()
}

/// The version in what follows a package's name, such as `@1.2.3` or `[extra]==1.2.3`. A range keeps its operator.
fn version_in(rest: &str) -> Option<&str> {
    let rest = rest.strip_prefix('[').and_then(|rest| rest.split_once(']')).map_or(rest, |(_, rest)| rest);
    let version = rest.split(';').next()?.trim_start_matches(['@', '=']).trim();
    let number = version.strip_prefix('v').filter(|number| number.starts_with(|c: char| c.is_ascii_digit()));
    Some(number.unwrap_or(version)).filter(|version| !version.is_empty())
}

impl Interpreter<'_> {
    fn install(&mut self, package: &Value) {
        let text = package.text.as_str();
        let url = match text.find("://") {
            Some(at) => Some(text[text[..at].rfind(['@', ' ']).map_or(0, |before| before + 1)..].to_owned()),
            None => text.strip_prefix("github:").map(|repository| format!("https://github.com/{repository}")),
        };
        let url = url.filter(|url| !url.starts_with("file:"));
        let end = text.char_indices().skip(1).find(|(_, c)| matches!(c, '@' | '=' | '<' | '>' | '[' | '~' | '!'));
        let name = &text[..end.map_or(text.len(), |(at, _)| at)];
        let host = url.as_ref().and_then(|url| self.host(url));
        let version = version_in(&text[name.len()..]).filter(|_| url.is_none()).map(str::to_owned);
        self.emit(Action { package: Some(name.to_owned()), version, host, url, ..Action::new(Kind::Install) });
    }

    /// Packages are to come from `url`.
    pub(super) fn note_registry(&mut self, url: &Value) {
        let host = self
            .host(&url.text)
            .filter(|host| host.scope == Scope::External && self.knowledge.hosts.class(host) != Some("registry"));
        if host.is_some() && url.text.contains("://") {
            let effects = vec!["swapped_registry".into()];
            self.emit(Action { host, url: Some(url.text.clone()), effects, ..Action::new(Kind::Install) });
        }
    }
}
