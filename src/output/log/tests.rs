use std::fs;
use std::ops::ControlFlow;

use super::*;
use crate::model::event::{Event, EventType};
use crate::redact::redact_alone;
use crate::settings::LogSettings;

fn events(count: usize) -> Vec<String> {
    let event = |n| Event::operational(EventType::Health, "test", "test", redact_alone(&format!("number {n}")));
    (1..=count).map(|n| event(n).to_line()).collect()
}

fn append(path: &Path, settings: &LogSettings, events: &[String]) {
    Log::open(path, settings).unwrap().append(events.iter().map(String::as_str)).unwrap();
}

fn sequences(path: &Path, after: Option<(&str, u64)>) -> Vec<u64> {
    let mut seen = Vec::new();
    for_each_line_after(path, after, |entry, _| {
        seen.push(entry.sequence);
        ControlFlow::Continue(())
    })
    .unwrap();
    seen
}

fn scratch() -> (tempfile::TempDir, PathBuf) {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("adr-events.jsonl");
    (folder, path)
}

#[test]
fn the_chain_runs_on_across_restarts_and_rotations_and_retention_drops_the_oldest() {
    let ((_folder, path), settings) = (scratch(), LogSettings { max_bytes: 2000, keep: 2, ..Default::default() });
    for batch in events(20).chunks(5) {
        append(&path, &settings, batch);
    }
    let verified = verify(&path, None).unwrap();
    let (first, head) = (verified.first_sequence.unwrap(), verified.head.unwrap());
    assert!(verified.fault.is_none() && first > 1 && files(&path).unwrap().len() == 3);
    assert_eq!(sequences(&path, None), (first..=20).collect::<Vec<_>>());
    assert_eq!(sequences(&path, Some((&head.log_id, 16))), [17, 18, 19, 20]);
}

#[test]
fn a_line_cut_at_any_byte_is_whole_after_the_next_append() {
    let ((_folder, path), settings, events) = (scratch(), LogSettings::default(), events(2));
    append(&path, &settings, &events);
    let whole = fs::read(&path).unwrap();
    let second = whole.iter().position(|byte| *byte == b'\n').unwrap() + 1;
    for cut in (second..whole.len() - 1).step_by(17) {
        fs::write(&path, &whole[..cut]).unwrap();
        append(&path, &settings, &events[1..]);
        assert_eq!(fs::read(&path).unwrap(), whole);
    }
    fs::write(&path, &whole[..second + 90]).unwrap();
    append(&path, &settings, &self::events(1));
    assert_eq!((verify(&path, None).unwrap().fault.is_none(), sequences(&path, None)), (true, vec![1, 2]));
}

#[test]
fn the_chain_survives_logrotate_moving_or_truncating_the_file() {
    let ((_folder, path), events) = (scratch(), events(3));
    let mut log = Log::open(&path, &LogSettings::default()).unwrap();
    log.append([events[0].as_str()]).unwrap();
    fs::rename(&path, path.with_added_extension("2")).unwrap();
    log.append([events[1].as_str()]).unwrap();
    fs::copy(&path, path.with_added_extension("1")).unwrap();
    fs::write(&path, "").unwrap();
    log.append([events[2].as_str()]).unwrap();
    assert_eq!((verify(&path, None).unwrap().fault.is_none(), sequences(&path, None)), (true, vec![1, 2, 3]));
}

#[test]
fn verify_names_the_first_changed_missing_or_reordered_line() {
    let (_folder, path) = scratch();
    append(&path, &LogSettings::default(), &events(5));
    let head = verify(&path, None).unwrap().head;
    let text = fs::read_to_string(&path).unwrap();
    let lines: Vec<&str> = text.split_inclusive('\n').collect();
    let fault = |changed: String| {
        fs::write(&path, changed).unwrap();
        verify(&path, head.as_ref()).unwrap().fault.unwrap().to_string()
    };
    let pick = |order: &[usize]| order.iter().map(|at| lines[*at]).collect::<String>();
    assert!(fault(text.replace("number 3", "number 9")).contains(":3: the line was changed"));
    assert!(fault(text.replace("number 5", "number 9")).contains(":5: the line was changed"));
    assert!(fault(pick(&[0, 1, 3, 4])).contains(":3: sequence 3 is missing"));
    assert!(fault(pick(&[0, 2, 1, 3, 4])).contains(":2: lines were reordered"));
    assert!(fault(pick(&[0, 1, 2])).contains(":3: sequences 4 to 5 are missing"));
}

#[test]
fn a_second_writer_and_a_file_that_is_no_log_are_refused() {
    let ((folder, path), settings) = (scratch(), LogSettings::default());
    let _first = Log::open(&path, &settings).unwrap();
    assert!(matches!(Log::open(&path, &settings), Err(LogError::Held(_))));
    let notes = folder.path().join("notes.txt");
    fs::write(&notes, "my notes").unwrap();
    assert!(matches!(Log::open(&notes, &settings), Err(LogError::Foreign(_))));
}
