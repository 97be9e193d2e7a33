//! What the fuzzers in `fuzz/` call. The tests replay through it each input that once failed.

use std::sync::{Arc, LazyLock};

use clap::ValueEnum as _;
use serde_json::{Map, Value};

use crate::engine::scenario::Scenario;
use crate::investigate::hunt::{IndicatorList, Matcher};
use crate::model::record::Dialect;
use crate::redact::{self, KnownValues};
use crate::runtime::guard::protocol::{self, Client, Occasion};
use crate::runtime::pipeline::{Options, Pipeline};
use crate::runtime::scan::archive;
use crate::settings::Settings;
use crate::source::{self, Cause, Format, Transcript};

static PIPELINE: LazyLock<Pipeline> = LazyLock::new(|| {
    Pipeline::new(Settings::default(), Options { activity: true, ..Options::default() })
        .expect("the built-in rules load")
});

/// Gives `input` to the reader that `target` names: a shell, `inline-code`, `code-mode`, `redactor`, `line-recovery`,
/// `archive`, `hook`, `indicators`, or the formats whose names start so.
pub fn run(target: &str, input: &[u8]) {
    let text = String::from_utf8_lossy(input);
    let command = |dialect: Dialect| drop(Scenario::command(&text, dialect).play(&PIPELINE.engine));
    match target {
        "shell" => command(Dialect::Posix),
        "powershell" => [Dialect::PowerShell, Dialect::Cmd].into_iter().for_each(command),
        "inline-code" => inline_code(&text),
        "code-mode" => {
            let call =
                serde_json::json!({"type": "custom_tool_call", "name": "exec", "call_id": "call", "input": text});
            transcript("codex-rollout", call.to_string().as_bytes());
        }
        "redactor" => redactor(&text),
        "line-recovery" => line_recovery(input),
        "archive" => unpack(input),
        "hook" => Client::value_variants().iter().for_each(|client| hook(*client, input)),
        "indicators" => indicators(input),
        start => {
            let formats: Vec<_> = source::FORMATS.iter().filter(|format| format.name.starts_with(start)).collect();
            assert!(!formats.is_empty(), "no target is called {start}");
            formats.into_iter().for_each(|format| drop(transcript(format.name, input)));
        }
    }
}

/// The text as a file of each language, which is then run.
fn inline_code(text: &str) {
    let files = ["a.py", "a.ts", "a.rb", "a.go", "Makefile", "Taskfile.yml", "pyproject.toml", "package.json"];
    let mut steps: Vec<_> = files.iter().map(|name| serde_json::json!({"write": name, "content": text})).collect();
    steps.push("python3 a.py; node a.ts; ruby a.rb; go run .; make; task; npm test".into());
    let scenario: Scenario = serde_json::from_value(steps.into()).expect("the steps are well formed");
    scenario.play(&PIPELINE.engine);
}

fn redactor(text: &str) {
    let (privacy, mut known) = (&PIPELINE.privacy, KnownValues::default());
    for secret in redact::find_in_secret_file(text).into_iter().chain(redact::find_credentials(text)) {
        known.learn(&text[secret.range], privacy);
    }
    let redactor = privacy.redactor(&known);
    assert_eq!(redactor.redact(text).is_empty(), text.is_empty());
    crate::engine::injection::find(text, true);
    redactor.excerpt(text, &[&text[text.floor_char_boundary(text.len() / 2)..]]);
    redactor.redact_json(&mut crate::parse::json::Tape::default().read(text.as_bytes()).to_value());
}

/// Whatever comes before it on its line, a whole record is found.
fn line_recovery(damage: &[u8]) {
    const CALL: &str = r#"{"timestamp":"2026-01-01T00:00:00Z","type":"response_item","payload":{"type":"function_call","name":"x","call_id":"the call that must be found"}}"#;
    // The first line keeps the damage from passing for an archive or another encoding.
    let events = transcript("codex-rollout", &[b"{}  \n", damage, CALL.as_bytes()].concat());
    let is_replayed = memchr::memmem::find(damage, b"session_meta").is_some();
    assert!(is_replayed || events.iter().any(|line| line.contains("the call that must be found")));
}

/// Nothing is written outside the folder, and nothing but plain files and folders inside it.
fn unpack(input: &[u8]) {
    let outer = tempfile::tempdir().expect("the temporary folder can be written");
    let (file, folder) = (outer.path().join("archive"), outer.path().join("a/b/unpacked"));
    std::fs::write(&file, input).and_then(|()| std::fs::create_dir_all(&folder)).expect("the folder is new");
    archive::is_archive(&file);
    archive::unpack(&file, &folder, &mut archive::Budget::for_size(input.len() as u64));
    for entry in walkdir::WalkDir::new(outer.path()).into_iter().flatten() {
        let path = entry.path();
        assert!(path == file || path.starts_with(&folder) || folder.starts_with(path), "{}", path.display());
        assert!(!entry.path_is_symlink());
    }
}

fn hook(client: Client, input: &[u8]) {
    let Ok((caller, occasion)) = protocol::parse(client, input) else { return };
    match &occasion {
        Occasion::BeforeCall(call) => drop(protocol::is_plain(&call.to_call(&caller, None), &[])),
        Occasion::AfterCall(call, result) => drop(result.to_result(&call.to_call(&caller, None))),
        Occasion::Prompt(_) => {}
    }
}

/// Every match is a part of the text.
fn indicators(input: &[u8]) {
    let Some(matcher) = IndicatorList::read(input).ok().and_then(|list| Matcher::new(list.indicators).ok()) else {
        return;
    };
    let text = String::from_utf8_lossy(input);
    assert!(matcher.find(&text).all(|(_, range)| text.get(range).is_some()));
}

/// Makes a database from `{"table": [{"column": value}]}`. Changing a database's own bytes would mostly test SQLite.
fn write_database(path: &std::path::Path, tables: &Map<String, Value>) -> rusqlite::Result<()> {
    let quoted = |name: &String| format!("\"{}\"", name.replace('"', ""));
    let db = rusqlite::Connection::open(path)?;
    db.execute_batch("PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF; BEGIN")?;
    for (table, rows) in tables {
        for row in rows.as_array().into_iter().flatten().filter_map(Value::as_object) {
            let (table, columns) = (quoted(table), row.keys().map(quoted).collect::<Vec<_>>().join(","));
            let values = row.values().map(|value| match value {
                Value::Null => rusqlite::types::Value::Null,
                Value::String(text) => text.clone().into(),
                other => other.as_i64().map_or_else(|| other.to_string().into(), Into::into),
            });
            db.execute(&format!("CREATE TABLE IF NOT EXISTS {table} ({columns})"), [])?;
            let insert = format!("INSERT INTO {table} ({columns}) VALUES ({})", vec!["?"; row.len()].join(","));
            db.execute(&insert, rusqlite::params_from_iter(values))?;
        }
    }
    db.execute_batch("COMMIT")
}

fn transcript(format: &str, content: &[u8]) -> Vec<String> {
    let format = Format::named(format).expect("the target is a known format");
    let path =
        std::env::temp_dir().join(format!("telltale-fuzz-{}-{:?}", std::process::id(), std::thread::current().id()));
    match serde_json::from_slice(content).ok().filter(|_| format.name.ends_with("-database")) {
        Some(tables) => drop(write_database(&path, &tables)),
        None => std::fs::write(&path, content).expect("the temporary folder can be written"),
    }
    let (file, mut events) = (Arc::new(Transcript { format, path: path.clone(), size: 0 }), Vec::new());
    drop(source::identify(&path));
    for tree in source::group(file.list(None).map(|listing| listing.sources).unwrap_or_default(), |_, _| None) {
        PIPELINE.read_whole(&tree, &mut events);
    }
    drop(std::fs::remove_file(path));
    let lines: Vec<String> = events.iter().map(crate::model::event::Event::to_line).collect();
    assert!(lines.iter().all(|line| line.len() < 8000), "an event is too long");
    assert!(events.iter().all(|event| event.operations.check_name.as_deref() != Some(Cause::InternalError.name())));
    lines
}

#[cfg(test)]
mod tests {
    #[test]
    fn no_input_that_once_failed_does_so_again() {
        let folder = concat!(env!("CARGO_MANIFEST_DIR"), "/fuzz/regressions");
        let inputs: Vec<_> =
            walkdir::WalkDir::new(folder).min_depth(2).into_iter().map(|entry| entry.unwrap().into_path()).collect();
        assert!(!inputs.is_empty());
        for input in inputs {
            let (target, bytes) = (
                input.parent().unwrap().file_name().unwrap().to_str().unwrap().to_owned(),
                std::fs::read(&input).unwrap(),
            );
            let worker = std::thread::Builder::new().stack_size(crate::runtime::scan::parallel::STACK_BYTES);
            assert!(worker.spawn(move || super::run(&target, &bytes)).unwrap().join().is_ok(), "{}", input.display());
        }
    }
}
