//! What the fuzzers in `fuzz/` call. The tests replay through it each input that once failed.

use std::sync::{Arc, LazyLock};

use crate::engine::scenario::Scenario;
use crate::model::record::Dialect;
use crate::redact::{self, KnownValues};
use crate::runtime::pipeline::{Options, Pipeline};
use crate::settings::Settings;
use crate::source::{self, Cause, Format, Transcript};

static PIPELINE: LazyLock<Pipeline> = LazyLock::new(|| {
    Pipeline::new(Settings::default(), Options { activity: true, ..Options::default() })
        .expect("the built-in rules load")
});

/// Gives `input` to the reader that `target` names: a shell, `inline-code`, `code-mode`, `redactor`, `line-recovery`, or the
/// formats whose names start so.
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

fn transcript(format: &str, content: &[u8]) -> Vec<String> {
    let format = Format::named(format).expect("the target is a known format");
    let path =
        std::env::temp_dir().join(format!("telltale-fuzz-{}-{:?}", std::process::id(), std::thread::current().id()));
    std::fs::write(&path, content).expect("the temporary folder can be written");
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
