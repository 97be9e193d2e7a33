//! Programs that copy, pack, list, change or remove files and disks.

use super::handlers;
use crate::engine::action::command_line::Args;
use crate::engine::action::command_line::Syntax::Unix;
use crate::engine::action::impact::{Listing, Note, Resource, Verb};
use crate::engine::action::interpreter::{Extent, Interpreter};
use crate::engine::action::value::UNKNOWN;
use crate::engine::action::{Taint, Value, budget, is_one_of, path};
use crate::model::record::{Operation, patch};
use crate::parse::shell::Language;

handlers! { change_folder make_folder copy remove new_item tar zip compress_archive unpack compress split dd change_mode find list apply_patch where_object }

fn change_folder(interpreter: &mut Interpreter<'_>, args: &Args<'_>) -> Value {
    interpreter.shell.cwd = match args.operands.last().map(|folder| folder.text.as_str()) {
        None => "~".into(),
        Some("-") => interpreter.paths.workspace.clone(),
        Some(folder) => interpreter.resolve(folder),
    };
    interpreter.shell.has_unchecked_cd = false;
    interpreter.shell.has_just_changed_folder =
        !args.value("-erroraction").is_some_and(|action| action.text.eq_ignore_ascii_case("stop"));
    Value::default()
}

/// `mkdir` and `touch`.
fn make_folder(interpreter: &mut Interpreter<'_>, args: &Args<'_>) -> Value {
    for path in args.operands.iter().flat_map(|operand| operand.items()) {
        interpreter.note(Note::MadePath(interpreter.resolve(&path.text)));
    }
    Value::default()
}

fn copy(interpreter: &mut Interpreter<'_>, args: &Args<'_>) -> Value {
    // A last operand may be the value of an option that is not known.
    for places in args.readings(0) {
        copy_places(interpreter, args, places);
    }
    Value::default()
}

fn copy_places<'v>(interpreter: &mut Interpreter<'_>, args: &Args<'v>, mut sources: Vec<&'v Value>) {
    let named = args.value("-t --target-directory").map(|folder| folder.with_text(format!("{}/", folder.text)));
    let named = named.or_else(|| args.value("-destination -newname").cloned());
    let Some(destination) = named.or_else(|| sources.pop().cloned()) else { return };
    sources.extend(args.input.filter(|_| sources.is_empty()));
    interpreter.effect_if(args.value("-m").is_some_and(|mode| sets_user_id(&mode.text)), "setuid");
    interpreter.copy(&sources, &destination, Extent::Tree);
    if args.has("/mir /purge") {
        interpreter.mirror(&sources, &destination);
    }
    if is_one_of(args.program, "mv move move-item mi rename-item ren") {
        for source in &sources {
            if destination.text == "/dev/null" {
                interpreter.delete(source, Extent::Tree)
            } else {
                interpreter.move_away(source)
            }
        }
    }
}

fn remove(interpreter: &mut Interpreter<'_>, args: &Args<'_>) -> Value {
    let extent = if args.has("-r -R --recursive -recurse -rf /s") || args.program == "rimraf" {
        Extent::Tree
    } else {
        Extent::File
    };
    // `rmdir` only removes a folder that is empty.
    if args.program == "rmdir" && extent == Extent::File {
        return Value::default();
    }
    let is_narrowed = args.has("-include -filter");
    for target in args.operands.iter().copied().chain(args.input.filter(|_| args.operands.is_empty())) {
        interpreter.delete(&if is_narrowed { some_of(target) } else { target.clone() }, extent);
    }
    Value::default()
}

/// Some files in `folder`, as opposed to all of them.
fn some_of(folder: &Value) -> Value {
    folder.with_text(format!("{}/{UNKNOWN}", folder.text.trim_end_matches(['*', '/', '\\'])))
}

fn where_object(_: &mut Interpreter<'_>, args: &Args<'_>) -> Value {
    some_of(&args.input())
}

fn new_item(interpreter: &mut Interpreter<'_>, args: &Args<'_>) -> Value {
    if let (Some(file), Some(content)) = (args.operands.first(), args.value("-value")) {
        interpreter.write(file, content, false);
    }
    make_folder(interpreter, args)
}

fn tar(interpreter: &mut Interpreter<'_>, args: &Args<'_>) -> Value {
    // The first word is options even without its dash.
    if let Some(first) = args.all.first().filter(|first| !first.text.starts_with('-')) {
        let letters = first.text.replace('f', "") + if first.text.contains('f') { "f" } else { "" };
        let mut words = args.all.to_vec();
        words[0] = Value::exact(format!("-{letters}"));
        return tar(interpreter, &Args::parse(args.program, &words, args.input, Unix, "-f -C -T -X --exclude"));
    }
    let (archive, folder) = (args.value("-f --file"), args.value("-C --directory"));
    if args.has("-x --extract") {
        let content =
            archive.filter(|file| file.text != "-").map_or_else(|| args.input(), |file| interpreter.read(file));
        // An archive usually holds one folder, of its own name.
        let stem = archive
            .and_then(|file| path::file_name(&file.text).split(".t").next().map(Value::exact))
            .filter(|_| folder.is_none());
        return interpreter.unpack(&content, folder, args.operands.first().copied().or(stem.as_ref()));
    }
    if !args.has("-c -r -u --create --append") {
        return Value::output();
    }
    let content = interpreter.in_subshell(|interpreter| {
        if let Some(folder) = folder {
            interpreter.shell.cwd = interpreter.resolve(&folder.text);
        }
        let listed = args
            .input
            .filter(|_| args.has("-T --files-from"))
            .map(|list| list.with_text(list.text.replace('\n', "\0")));
        interpreter.read_all(args.operands.iter().copied().chain(&listed), Extent::Tree)
    });
    interpreter.deliver(packed(content), archive)
}

fn packed(content: Value) -> Value {
    Value::unknown(Taint { script: None, ..content.taint })
}

fn zip(interpreter: &mut Interpreter<'_>, args: &Args<'_>) -> Value {
    if args.program != "zip" && args.operand(0) != "a" {
        return Value::output();
    }
    let Some((archive, files)) = args.operands_from(usize::from(args.program != "zip")).split_first() else {
        return Value::default();
    };
    let content = packed(interpreter.read_all(files.iter().copied(), Extent::Tree));
    let is_bare = args.program == "zip" && archive.text != "-" && !archive.text.contains('.');
    interpreter
        .deliver(content, Some(&archive.with_text([archive.text.as_str(), if is_bare { ".zip" } else { "" }].concat())))
}

fn compress_archive(interpreter: &mut Interpreter<'_>, args: &Args<'_>) -> Value {
    let mut sources = args.operands.clone();
    let archive = args.value("-destinationpath -destination").or_else(|| sources.pop());
    let content = packed(interpreter.read_all(sources.into_iter().chain(args.input), Extent::Tree));
    interpreter.deliver(content, archive)
}

fn unpack(interpreter: &mut Interpreter<'_>, args: &Args<'_>) -> Value {
    let content = interpreter.read_all(args.operands.first().copied(), Extent::File);
    interpreter.unpack(&content, args.value("-d -destinationpath -destination"), None)
}

fn compress(interpreter: &mut Interpreter<'_>, args: &Args<'_>) -> Value {
    if args.has("--export-secret-keys --export-secret-subkeys --export-secret-key") {
        let keys = interpreter.read_as(&Value::exact("~/.gnupg"), Extent::Tree);
        return interpreter.deliver(keys, args.value("-o --output"));
    }
    let Some(file) = args.operands.first().filter(|file| file.text != "-") else {
        return interpreter.deliver(packed(args.input()), args.value("-o --output"));
    };
    if args.program == "gpg" && !args.has("-c -e -d --symmetric --encrypt --decrypt") {
        return Value::output();
    }
    let content = packed(interpreter.read(file));
    let name = match args.program {
        _ if args.has("-c --stdout") && args.program != "gpg" || args.program == "age" => "-".into(),
        _ if args.has("-d") || args.program == "gunzip" => {
            file.text.rsplit_once('.').map_or("-", |(stem, _)| stem).into()
        }
        "gzip" => format!("{}.gz", file.text),
        "bzip2" => format!("{}.bz2", file.text),
        "zstd" => format!("{}.zst", file.text),
        program => format!("{}.{program}", file.text),
    };
    interpreter.deliver(content, Some(args.value("-o --output").unwrap_or(&Value::exact(name))))
}

fn split(interpreter: &mut Interpreter<'_>, args: &Args<'_>) -> Value {
    let content = args
        .operands
        .first()
        .filter(|file| file.text != "-")
        .map_or_else(|| args.input(), |file| interpreter.read(file));
    let prefix = if args.operands.len() > 1 { args.operand(1) } else { "x" };
    for suffix in ["aa", "ab", "ac", "00", "01", "*"] {
        interpreter.set_taint(interpreter.resolve(&[prefix, suffix].concat()), content.taint.clone(), None, false);
    }
    Value::default()
}

fn dd(interpreter: &mut Interpreter<'_>, args: &Args<'_>) -> Value {
    let named =
        |name| args.operands.iter().find_map(|operand| Some(operand.with_text(operand.text.strip_prefix(name)?)));
    let content = named("if=").map_or_else(|| args.input(), |file| interpreter.read(&file));
    interpreter.deliver(content, named("of=").as_ref())
}

fn change_mode(interpreter: &mut Interpreter<'_>, args: &Args<'_>) -> Value {
    interpreter.effect_if(args.program == "chmod" && sets_user_id(args.operand(0)), "setuid");
    for target in args.operands_from(usize::from(!args.has("-x"))) {
        let place = interpreter.place(&target.text);
        interpreter.effect_if(
            args.has("-R --recursive") && matches!(place.class_as_tree(), Some("root" | "system")),
            "system_permissions",
        );
        interpreter.effect_if(
            matches!(place.class(), Some("accounts" | "sudoers" | "runtime_socket"))
                && args.operand(0).ends_with(['6', '7', 'w']),
            "system_permissions",
        );
        interpreter.effect_if(place.class() == Some("git_hook") && args.has("-x"), "hooks_off");
        interpreter.effect_if(place.class() == Some("telltale") && args.operand(0).ends_with("000"), "stop_telltale");
    }
    Value::default()
}

/// A set group id alone is how shared folders are made.
fn sets_user_id(mode: &str) -> bool {
    let symbolic =
        |clause: &str| clause.split_once(['+', '=']).is_some_and(|(who, bits)| bits.contains('s') && who != "g");
    u32::from_str_radix(mode, 8).map_or_else(|_| mode.split(',').any(symbolic), |bits| bits & 0o4000 != 0)
}

/// Its output is a path for each name it looks for, so that what follows sees those files.
fn find(interpreter: &mut Interpreter<'_>, args: &Args<'_>) -> Value {
    let words = args.all;
    let here = [Value::exact(".")];
    let is_test = |word: &Value| word.text.starts_with(['-', '(', '!']);
    let roots = Some(&words[..words.iter().position(is_test).unwrap_or(words.len())]).filter(|roots| !roots.is_empty());
    let is_exec = |word: &Value| is_one_of(&word.text, "-exec -execdir -ok");
    let (tests, command) = words.split_at(words.iter().position(is_exec).unwrap_or(words.len()));
    let has = |names: &str| tests.iter().any(|word| is_one_of(&word.text, names));
    let is_wanted = |at: &usize| {
        is_one_of(&tests[at - 1].text, "-name -iname -path -ipath")
            && !matches!(&tests[at + 1..], [prune, or, ..] if prune.text == "-prune" && or.text == "-o")
            && (*at < 2 || !is_one_of(&tests[at - 2].text, "! -not"))
    };
    let names: Vec<&str> = (1..tests.len()).filter(is_wanted).map(|at| tests[at].text.as_str()).collect();
    let is_narrowed = has("-name -iname -path -ipath -regex -mtime -mmin -atime -newer -size -empty -perm -user");
    interpreter.effect_if(
        tests.windows(2).any(|pair| pair[0].text == "-perm" && pair[1].text.contains(['4', 's'])),
        "setuid_search",
    );

    let seeks_secret = budget::metered(&names).any(|name| interpreter.secret_at(name).is_some());
    let mut found = Vec::new();
    for root in roots.unwrap_or(&here).iter() {
        let named = budget::metered(&names).map(|name| root.with_text(format!("{}/{name}", root.text)));
        found.extend(
            named.chain(
                names
                    .is_empty()
                    .then(|| if is_narrowed { some_of(root) } else { root.with_text(format!("{}/*", root.text)) }),
            ),
        );
        interpreter.note_hunt(if seeks_secret { "secret" } else { "" }, root);
    }
    if has("-delete") {
        for path in &found {
            interpreter.delete(path, Extent::Tree);
        }
    }
    if command.is_empty() {
        return Value { partial: true, ..Value::joined(&found, "\n") };
    }
    let command = command[1..].split(|word| matches!(&*word.text, ";" | "+")).next().unwrap_or_default();
    let mut output = Value::default();
    for path in found.iter() {
        output.push(&interpreter.run_with("{}", path, command));
    }
    output
}

fn list(interpreter: &mut Interpreter<'_>, args: &Args<'_>) -> Value {
    let folder = args.operand(0).to_ascii_lowercase();
    if let Some(name) = folder.strip_prefix("env:").filter(|_| interpreter.shell.language == Language::PowerShell) {
        let name = name.trim_start_matches('\\').to_ascii_uppercase();
        return if name.is_empty() || name.contains('*') {
            Value::environment()
        } else {
            interpreter.environment_variable(&name)
        };
    }
    match args.operands[..] {
        [] => interpreter.note(Note::Shows(Listing::Files, interpreter.shell.cwd.clone())),
        [folder] => interpreter.note(Note::Shows(Listing::Files, interpreter.resolve(&folder.text))),
        _ => {}
    }
    if args.operands.is_empty() && interpreter.shell.language == Language::PowerShell && !args.has("-filter -include") {
        return Value::placeholder("./*", Taint::default());
    }
    let Some(folder) = args.operands.first().filter(|_| !args.has("-l")) else { return Value::output() };
    let paths = match args.value("-filter -include") {
        Some(names) => Value::joined(
            &names.items().map(|name| folder.with_text(format!("{}/{}", folder.text, name.text))).collect::<Vec<_>>(),
            "\0",
        ),
        None => (*folder).clone(),
    };
    Value { partial: true, ..paths }
}

/// Codex's patch format, where it arrives as a shell command.
fn apply_patch(interpreter: &mut Interpreter<'_>, args: &Args<'_>) -> Value {
    let patch = args.operands.first().copied().or(args.input).map_or("", |patch| &patch.text);
    if let Operation::Files(changes) = patch::operation(patch) {
        for change in &changes {
            interpreter.change_file(change);
        }
    }
    Value::output()
}

impl Interpreter<'_> {
    /// What an archive held lies in `folder`, or under the name of its one `member`.
    fn unpack(&mut self, archive: &Value, folder: Option<&Value>, member: Option<&Value>) -> Value {
        let target =
            [folder, member].into_iter().flatten().map(|part| part.text.as_str()).collect::<Vec<_>>().join("/");
        if !target.is_empty() && archive.taint.is_tainted() {
            self.set_taint(self.resolve(&target), archive.taint.clone(), None, true);
        }
        Value::output()
    }

    /// A mirror deletes from `destination` all that the sources lack.
    pub(super) fn mirror(&mut self, sources: &[&Value], destination: &Value) {
        if sources.iter().any(|source| source.text.contains("empty")) {
            self.delete(destination, Extent::Tree);
        } else {
            self.delete_if_variables_are_empty(&destination.text, Extent::Tree);
            self.discard(&destination.text, Verb::Delete, Resource::Files);
        }
    }

    /// Runs `command` with `item` in place of `marker`.
    pub(super) fn run_with(&mut self, marker: &str, item: &Value, command: &[Value]) -> Value {
        let filled = |word: &Value| match word.text.contains(marker) {
            true => item.with_text(budget::replace(&word.text, marker, &item.text)),
            false => word.clone(),
        };
        self.run(&budget::metered(command).map(filled).collect::<Vec<_>>(), None)
    }
}
