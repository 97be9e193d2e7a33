//! The fields of Sigma's `process_creation` category, made from those of an action.

use std::borrow::Cow;

use super::fields::{COMMAND, CWD, PROGRAM, PROGRAM_PATH};
use super::{Subject, Value};

/// The field that every action which ran a program has.
pub const COMMAND_LINE: &str = "CommandLine";
/// The fields that can be made from an action.
pub const FIELDS: &[&str] = &["Image", "OriginalFileName", COMMAND_LINE, "CurrentDirectory"];

/// Fields of the category that no transcript records. They are always absent.
pub const UNRECORDED: &[&str] = &[
    "Company",
    "Computer",
    "Description",
    "FileVersion",
    "GrandParentImage",
    "Hashes",
    "Imphash",
    "IntegrityLevel",
    "LogonGuid",
    "LogonId",
    "ParentCommandLine",
    "ParentImage",
    "ParentProcessId",
    "ParentUser",
    "ProcessId",
    "Product",
    "Provider_Name",
    "User",
];

/// One of [`FIELDS`]. All are absent from an action that ran no program.
pub fn field<'a>(action: &'a dyn Subject, name: &str) -> Option<Value<'a>> {
    let text = |name| match action.field(name)? {
        Value::Text(text) if !text.is_empty() => Some(text),
        _ => None,
    };
    let program = text(PROGRAM)?;
    match name {
        "Image" => Some(Value::List(images(text(PROGRAM_PATH).unwrap_or(program)))),
        "OriginalFileName" => Some(Value::Text(with_exe(program.into_owned()).into())),
        COMMAND_LINE => action.field(COMMAND),
        _ => action.field(CWD),
    }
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
