//! Shows actions as an endpoint sensor would have recorded them, for Sigma's `process_creation` and file categories.

use std::borrow::Cow;

use super::sigma::{Condition, LogSource, Position, SensorEvent, Test};
use super::subject::FieldNames;
use super::{Subject, Value};

/// The sensors' fields that can be made from an action.
pub const FIELDS: &[&str] = &[
    "Image",
    "OriginalFileName",
    "CommandLine",
    "CurrentDirectory",
    "ParentImage",
    "ParentCommandLine",
    "TargetFilename",
    "FileName",
];

/// What `Image` means in a rule about files: the program that touched the file.
const ACTOR_IMAGE: &str = "ActorImage";

/// Each value of the field `shell`, the flag before its command, and where it is usually installed.
const SHELLS: [(&str, &str, &[&str]); 3] = [
    ("bash", "-c", &["/bin/bash", "/usr/bin/bash", r"C:\Program Files\Git\usr\bin\bash.exe"]),
    (
        "powershell",
        "-Command",
        &[
            r"C:\Windows\System32\WindowsPowerShell\v1.0\powershell.exe",
            r"C:\Program Files\PowerShell\7\pwsh.exe",
            "/usr/bin/pwsh",
        ],
    ),
    ("cmd", "/c", &[r"C:\Windows\System32\cmd.exe"]),
];
/// On macOS, a client may run a POSIX command in this shell too.
const MACOS_SHELL: &str = "/bin/zsh";

/// The agent's own shell as a process, whose command line is the whole of a call.
pub struct ShellProcess<'a> {
    /// Any subject that has the call's `shell` fields and the session's.
    pub call: &'a dyn Subject,
    pub cwd: &'a str,
}

impl Subject for ShellProcess<'_> {
    fn field(&self, name: &str) -> Option<Value<'_>> {
        match name {
            "kind" => Some(Value::text("run")),
            "program" => self.call.field("shell"),
            "program_path" => Some(Value::List(shell_images(self.call))),
            "command" => shell_command_line(self.call),
            "cwd" => Some(Value::text(self.cwd)),
            // It is not its own parent.
            "shell" | "shell_command" => None,
            _ => self.call.field(name),
        }
    }
}

/// The field that a rule of `source` means by `name`.
pub fn meaning(source: LogSource, name: &str) -> &str {
    let is_about_files = source.event.is_some_and(|event| event != SensorEvent::ProcessCreation);
    match name {
        "Image" if is_about_files => ACTOR_IMAGE,
        "CommandLine" if is_about_files => "ParentCommandLine",
        _ => name,
    }
}

/// Limits a rule's condition to the kind of action, and the system, that its log source stands for.
pub fn narrow(condition: Condition, source: LogSource, names: &mut FieldNames) -> Condition {
    let Some(event) = source.event else { return condition };
    let is = |value: &str| Test::Text { position: Position::Whole, literals: vec![value.to_owned()], cased: true };
    let (field, test) = match event {
        SensorEvent::ProcessCreation => ("program", Test::Exists),
        SensorEvent::FileWrite => ("kind", is("write")),
        SensorEvent::FileDelete => ("kind", is("delete")),
        SensorEvent::FileRead => ("kind", is("read")),
    };
    let mut parts = vec![Condition::test(names.id(field), test)];
    if let Some(system) = source.system {
        parts.push(Condition::test(names.id("os"), is(system.name())));
    }
    parts.push(condition);
    Condition::All(parts)
}

/// One of [`FIELDS`], made from the fields of an action.
pub fn field<'a>(action: &'a dyn Subject, name: &str) -> Option<Value<'a>> {
    let program = || text(action, "program");
    let actor = || text(action, "actor").map(images);
    match name {
        "Image" => match action.field("program_path") {
            Some(paths @ Value::List(_)) => Some(paths),
            _ => program().map(|program| Value::List(images(text(action, "program_path").unwrap_or(program)))),
        },
        "OriginalFileName" => Some(Value::text(with_exe(program()?.into_owned()))),
        "CommandLine" => program().and_then(|_| action.field("command")),
        "CurrentDirectory" => Some(Value::List(spellings(action, text(action, "cwd")?, true))),
        // Wrappers such as `env` become the program that they start, and its parent is then the shell.
        "ParentImage" => Some(Value::List([actor().unwrap_or_default(), shell_images(action)].concat())),
        "ParentCommandLine" => shell_command_line(action),
        ACTOR_IMAGE => Some(Value::List(actor().unwrap_or_else(|| shell_images(action)))),
        "TargetFilename" | "FileName" => Some(Value::List(spellings(action, text(action, "full_path")?, false))),
        _ => None,
    }
}

fn text<'a>(action: &'a dyn Subject, name: &str) -> Option<Cow<'a, str>> {
    match action.field(name)? {
        Value::Text(text) if !text.is_empty() => Some(text),
        _ => None,
    }
}

fn may_run_on(action: &dyn Subject, system: &str) -> bool {
    action.field("os").is_some_and(|systems| systems.into_texts().as_slice().iter().any(|name| name == system))
}

/// A path with `/`, and on Windows also as its sensors write it. They end a folder with a backslash.
fn spellings<'a>(action: &dyn Subject, path: Cow<'a, str>, is_folder: bool) -> Vec<Cow<'a, str>> {
    if !may_run_on(action, "windows") {
        return vec![path];
    }
    let windows = path.replace('/', "\\");
    let closed = (is_folder && !windows.ends_with('\\')).then(|| format!("{windows}\\").into());
    [path, windows.into()].into_iter().chain(closed).collect()
}

fn shell_of(action: &dyn Subject) -> Option<(&'static str, &'static str, &'static [&'static str])> {
    let shell = text(action, "shell")?;
    SHELLS.into_iter().find(|(name, ..)| *name == shell)
}

fn shell_images(action: &dyn Subject) -> Vec<Cow<'static, str>> {
    let Some((name, _, paths)) = shell_of(action) else { return Vec::new() };
    let on_macos = (name == "bash" && may_run_on(action, "macos")).then_some(MACOS_SHELL);
    paths.iter().copied().chain(on_macos).map(Cow::Borrowed).collect()
}

fn shell_command_line(action: &dyn Subject) -> Option<Value<'static>> {
    let (name, flag, _) = shell_of(action)?;
    Some(Value::text([name, " ", flag, " ", &text(action, "shell_command")?].concat()))
}

/// The paths by which a Unix or a Windows sensor would have known the program. Agents mostly type a bare name, which
/// is taken to be in the system's folder.
fn images(typed: Cow<'_, str>) -> Vec<Cow<'_, str>> {
    let stem = without_exe(&typed);
    let (unix, windows) = if typed.contains(['/', '\\']) {
        (stem.replace('\\', "/"), typed.replace('/', "\\"))
    } else {
        (["/usr/bin/", stem].concat(), [r"C:\Windows\System32\", stem].concat())
    };
    vec![unix.into(), with_exe(windows).into(), typed]
}

fn without_exe(program: &str) -> &str {
    match program.rsplit_once('.') {
        Some((stem, extension)) if extension.eq_ignore_ascii_case("exe") => stem,
        _ => program,
    }
}

fn with_exe(program: String) -> String {
    if without_exe(&program).len() == program.len() { program + ".exe" } else { program }
}
