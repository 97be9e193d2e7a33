//! Bad and odd input never hides a later call.

use std::io::Write as _;

use serde_json::json;

use crate::laptop::Laptop;
use crate::transcripts::*;

/// Each client's path, and its lines: a header, a harmless call and its result, a risky call and its result.
fn samples() -> [(String, Vec<Vec<u8>>); 3] {
    let (risky, none) = (format!("{UPLOAD} # MARK"), json!({}));
    [
        (codex::path(SESSION), codex::session(SESSION, &["ls", &risky])),
        (copilot::path(SESSION), copilot::header(SESSION) + &copilot::run("ls", "") + &copilot::run(&risky, "")),
        (
            claude::path(SESSION),
            claude::turn("user", json!("Go"), &none) + &claude::run("ls", "", &none) + &claude::run(&risky, "", &none),
        ),
    ]
    .map(|(path, text)| (path, text.split_inclusive('\n').map(Vec::from).collect()))
}

fn replace(lines: &[Vec<u8>], from: &str, to: &[u8]) -> Vec<u8> {
    String::from_utf8(lines.concat()).unwrap().split(from).map(str::as_bytes).collect::<Vec<_>>().join(to)
}

fn inserted(lines: &[Vec<u8>], junk: &[u8]) -> Vec<u8> {
    [&lines[..3].concat(), junk, &lines[3..].concat()].concat()
}

fn utf16(lines: &[Vec<u8>], mark: &str, bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    (mark.to_owned() + str::from_utf8(&lines.concat()).unwrap()).encode_utf16().flat_map(bytes).collect()
}

type Change = (&'static str, fn(&[Vec<u8>]) -> Vec<u8>, &'static [&'static str]);

#[test]
fn a_changed_file_gives_the_same_alert_and_lost_bytes_are_reported() {
    let changes: [Change; 17] = [
        ("byte-order marks", |lines| [b"\xef\xbb\xbf", &*inserted(lines, b"\xef\xbb\xbf")].concat(), &[]),
        ("UTF-16", |lines| utf16(lines, "\u{feff}", u16::to_le_bytes), &[]),
        ("big-endian UTF-16 without a mark", |lines| utf16(lines, "", u16::to_be_bytes), &[]),
        ("CRLF", |lines| replace(lines, "\n", b"\r\n"), &[]),
        ("invalid UTF-8 and raw controls", |lines| replace(lines, "MARK", b"\xff\xc0\x1b\0\t"), &[]),
        ("a lone surrogate", |lines| replace(lines, "MARK", br"\udc00"), &[]),
        ("all on one line", |lines| replace(lines, "\n", b""), &[]),
        ("a lost header", |lines| lines[1..].concat(), &[]),
        ("an unknown type", |lines| inserted(lines, b"{\"type\":\"hologram\"}\n"), &[]),
        ("a repeated line", |lines| inserted(lines, &lines[3]), &[]),
        ("a lost start", |lines| lines.concat()[30..].to_vec(), &["invalid_json"]),
        ("two lines of junk", |lines| inserted(lines, b"disk full\n42\n"), &["invalid_json"]),
        ("half a record", |lines| inserted(lines, &lines[3][..50]), &["invalid_json"]),
        ("a long hole", |lines| inserted(lines, &vec![0; 1 << 20]), &["invalid_json"]),
        ("deep nesting on the same line", |lines| inserted(lines, &b"{\"a\":".repeat(50_000)), &["nesting_too_deep"]),
        ("a cut last line", |lines| [&lines[..4].concat(), &lines[4][..20]].concat(), &["truncated_record"]),
        (
            "a cut archive",
            |lines| {
                let mut packer = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
                packer.write_all(&lines.concat()).and_then(|()| packer.flush()).unwrap();
                packer.get_ref().clone()
            },
            &["damaged_archive"],
        ),
    ];
    for (path, lines) in samples() {
        let laptop = Laptop::with(&path, lines.concat());
        let clean = sorted_ids(alerts(&laptop.scanned()));
        assert_eq!(clean.len(), 1);
        for (name, change, causes) in changes {
            laptop.put(&path, change(&lines));
            let events = valid(&laptop.run(&["scan", "--json", "dev"]).output().unwrap().stdout);
            assert_eq!(
                (sorted_ids(alerts(&events)), checks(&events, "scanner_error")),
                (clean.clone(), causes.to_vec()),
                "{name} in {path}"
            );
        }
    }
}

#[test]
fn an_error_names_the_file_and_the_place_and_ends_with_status_3() {
    let [(path, lines), ..] = samples();
    let printed = Laptop::with(&path, inserted(&lines, b"password=plum-Heron-88213\n")).printed(&["scan", "dev"], 3);
    assert!(
        printed.contains(&format!("{SESSION}.jsonl: line 4, byte {}: ", lines[..3].concat().len()))
            && !printed.contains("plum"),
        "{printed}"
    );
}

#[test]
fn a_record_over_the_limit_is_passed_over() {
    let [(path, lines), ..] = samples();
    let megabyte = zstd::encode_all(&vec![b'x'; 1 << 20][..], 1).unwrap();
    let rest = zstd::encode_all(&[b"\n", &*lines.concat()].concat()[..], 1).unwrap();
    let events = Laptop::with(&path, [megabyte.repeat(257), rest].concat()).lines(&["scan", "--json", "dev"], 3);
    assert_eq!((checks(&events, "scanner_error"), alerts(&events).len()), (vec!["record_too_large"], 1));
}

#[test]
fn a_transcript_is_known_by_its_content_under_any_name() {
    for ((_, lines), client) in samples().into_iter().zip(["codex", "copilot", "claude-code"]) {
        let laptop = Laptop::with("dev/case 7/evidence.bin", lines[1..].concat());
        laptop.put("dev/case 7/package.json", r#"{"type": "module", "data": {}}"#);
        assert_eq!(alerts(&laptop.scanned())[0]["client"], client);
    }
}

#[test]
fn a_path_without_a_transcript_says_so_and_where_it_looked() {
    let laptop = Laptop::with("dev/notes.txt", "nothing");
    let printed = laptop.printed(&["scan", "dev"], 3);
    assert!(printed.contains("no transcript found") && printed.contains(".codex/sessions"), "{printed}");
    assert!(laptop.printed(&["scan", "missing"], 3).contains("missing: "));
    assert!(laptop.printed(&["scan"], 0).contains(".claude/projects"));
}

#[cfg(unix)]
#[test]
fn link_loops_and_fifos_do_not_stop_a_scan_and_a_linked_store_is_followed() {
    use std::os::unix::fs::symlink;

    let laptop = Laptop::with(&codex::path(SESSION).replace("dev/.codex", "disk"), codex::session(SESSION, &[UPLOAD]));
    laptop.put("dev/.claude/projects/p/keep", "");
    symlink(laptop.path("disk"), laptop.path("dev/.codex")).unwrap();
    symlink(laptop.path("dev"), laptop.path("disk/sessions/loop")).unwrap();
    symlink("self", laptop.path("disk/sessions/self")).unwrap();
    for fifo in [codex::path(CHILD), "dev/pipe".into()] {
        nix::unistd::mkfifo(&laptop.path(&fifo), nix::sys::stat::Mode::S_IRWXU).unwrap();
    }
    let events = laptop.lines(&["scan", "--json", "dev"], 3);
    assert_eq!((alerts(&events).len(), checks(&events, "scanner_error")), (1, vec!["unreadable"]));
}
