//! Collections: archives, and one machine to a folder.

use std::io::{Cursor, Write as _};

use zip::write::SimpleFileOptions;

use super::*;
use crate::transcripts::{checks, findings, snapshot};

type Files = Vec<(String, Vec<u8>)>;

/// The demo home's files, each with the name that `rename` makes of its path.
fn demo(rename: impl Fn(&str) -> String) -> Files {
    let files = snapshot(DEMO.as_ref()).into_iter();
    files
        .map(|(path, bytes)| (rename(&path.strip_prefix(DEMO).unwrap().to_string_lossy().replace('\\', "/")), bytes))
        .collect()
}

fn one_leak(name: &str) -> Files {
    vec![(name.to_owned(), leak().into_bytes())]
}

fn zip(files: &Files) -> Vec<u8> {
    let mut zip = zip::ZipWriter::new(Cursor::new(Vec::new()));
    for (name, bytes) in files {
        zip.start_file(name, SimpleFileOptions::default()).unwrap();
        zip.write_all(bytes).unwrap();
    }
    zip.finish().unwrap().into_inner()
}

fn tar(files: &Files) -> Vec<u8> {
    let mut tar = tar::Builder::new(Vec::new());
    for (name, bytes) in files {
        let mut header = tar::Header::new_gnu();
        header.set_size(bytes.len() as u64);
        header.set_mtime(1_700_000_000);
        tar.append_data(&mut header, name, &bytes[..]).unwrap();
    }
    tar.into_inner().unwrap()
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

fn ids_and_users(events: &[Value]) -> Vec<String> {
    let mut all: Vec<String> = findings(events)
        .iter()
        .map(|event| format!("{} {} {}", event["event_id"], event["user"], event["source_path_hash"]))
        .collect();
    all.sort();
    all
}

#[test]
fn each_collectors_archive_gives_the_findings_and_users_of_the_unpacked_home() {
    let laptop = Laptop::new("");
    for (name, bytes) in demo(|path| format!("unpacked/kim/{path}")) {
        laptop.put(&name, bytes);
    }
    let uac = tar(&demo(|path| format!("[root]/home/kim/{path}")));
    let velociraptor = zip(&demo(|path| format!("uploads/auto/C%3A/Users/kim/{path}").replace("/.", "/%2E")));
    let kape = zip(&demo(|path| format!("C/Users/kim/{path}").replace('/', "\\")));
    let expected = ids_and_users(&laptop.lines(&["scan", "--json", "unpacked"], 0));
    assert!(expected.len() > 5 && expected.iter().all(|finding| finding.contains("\"kim\"")));
    for (name, bytes) in [
        ("a/uac.tar.gz", gzip(&uac)),
        ("b/uac.tar.zst", zstd::encode_all(&uac[..], 1).unwrap()),
        ("c/nameless", uac),
        ("d/outer.zip", zip(&vec![("data.zip".to_owned(), velociraptor)])),
        ("e/KAPE.ZIP", kape),
    ] {
        laptop.put(name, bytes);
        let path = if name.contains('.') { &name[..1] } else { name };
        assert_eq!(ids_and_users(&laptop.lines(&["scan", "--json", path], 0)), expected, "{name}");
    }
}

#[test]
fn an_xz_archive_from_the_system_tar_is_read() {
    let events = Laptop::new("").lines(&["scan", "--json", &format!("{CASE}/build-3.tar.xz")], 0);
    assert_eq!(findings(&events)[0]["user"], "ci");
}

#[test]
fn a_zip_beside_a_clean_home_fails_the_scan_and_the_forensic_commands_read_it() {
    let laptop = Laptop::with("case/clean/dev/.codex/sessions/rollout-a.jsonl", codex::session(CHILD, &["ls"]));
    laptop.put("case/other.zip", zip(&one_leak(&codex::path(SESSION))));
    let events = laptop.lines(&["scan", "--json", "case", "--fail-on", "critical"], 1);
    let id = findings(&events).last().unwrap()["event_id"].as_str().unwrap();
    let source = format!("case/other.zip/{}", codex::path(SESSION));
    let shown = [
        &listed(&laptop, &["show", id, "case"], 0)[0]["path"],
        &listed(&laptop, &["secrets", "case"], 0)[0]["transcripts"][0],
    ]
    .map(Value::to_string);
    assert!(shown.iter().all(|path| path.replace("\\\\", "/").contains(&source)), "{shown:?}");
}

#[test]
fn nothing_is_written_outside_the_temporary_folder_and_nothing_stays() {
    let laptop = Laptop::new("");
    let absolute = laptop.path("absolute.jsonl").to_string_lossy().into_owned();
    laptop.put("case/names.zip", zip(&[one_leak("../../../relative.jsonl"), one_leak(&absolute)].concat()));
    let mut linked = tar::Builder::new(Vec::new());
    let mut header = tar::Header::new_gnu();
    header.set_entry_type(tar::EntryType::Symlink);
    header.set_size(0);
    linked.append_link(&mut header, "out", laptop.path("")).unwrap();
    laptop.put("case/link.tar", [linked.into_inner().unwrap(), tar(&one_leak("out/linked.jsonl"))].concat());
    laptop.put("tmp/keep", "");
    let before = snapshot(&laptop.path(""));
    let output = laptop.run(&["scan", "--json", "case"]).env("TMPDIR", laptop.path("tmp")).assert().code(0);
    assert_eq!(parse(&output.get_output().stdout).last().unwrap()["source_counts"]["codex"], 3);
    assert_eq!((snapshot(&laptop.path("")), laptop.path("tmp").read_dir().unwrap().count()), (before, 1));
}

#[test]
fn damage_depth_and_size_are_reported_and_the_rest_is_read() {
    let leak = one_leak(&codex::path(SESSION));
    let cut = tar(&[leak.clone(), vec![("last.json".to_owned(), vec![b' '; 4096])]].concat());
    let nested = (0..3).fold(zip(&leak), |inner, _| zip(&[leak.clone(), vec![("in.zip".to_owned(), inner)]].concat()));
    let mut huge = tar::Header::new_gnu();
    huge.set_path("huge.json").unwrap();
    huge.set_size(300 << 20);
    huge.set_cksum();
    let packed = |bytes: &[u8]| zstd::encode_all(bytes, 1).unwrap();
    let bomb = [packed(&tar(&leak)), packed(huge.as_bytes()), packed(&vec![b' '; 1 << 20]).repeat(300)].concat();
    for (name, bytes, cause) in [
        ("cut.tar", cut[..cut.len() - 3072].to_vec(), "damaged_archive"),
        ("deep.zip", nested, "nesting_too_deep"),
        ("bomb.tar.zst", bomb, "limit_reached"),
    ] {
        let events = Laptop::with(name, bytes).lines(&["scan", "--json", name], 3);
        assert_eq!(checks(&events, "scanner_error"), [cause]);
        assert!(!findings(&events).is_empty() && events[0]["message"].as_str().unwrap().contains(name), "{name}");
    }
}

#[test]
fn with_hosts_every_output_names_the_machine() {
    let laptop = Laptop::with(&format!("case/desk-1/home/{}", codex::path(CHILD)), codex::session(CHILD, &[UPLOAD]));
    laptop.put("case/Laptop-7.tar.gz", gzip(&tar(&one_leak(&codex::path(SESSION)))));
    let events = laptop.lines(&["scan", "--json", "--hosts", "case", "--html", "page.html"], 0);
    let is_right = |event: &&Value| event["host"] == if event["session_id"] == CHILD { "desk-1" } else { "Laptop-7" };
    assert!(findings(&events).iter().all(is_right));
    assert!(std::fs::read_to_string(laptop.path("page.html")).unwrap().contains(r#""host":"Laptop-7""#));
    for command in [
        &["scan"][..],
        &["sessions"],
        &["secrets"],
        &["inventory"],
        &["timeline", "--all"],
        &["hunt", "--for", "drop.example.net"],
    ] {
        for form in [&[][..], &["--json"], &["--csv"]] {
            let printed =
                laptop.printed(&[command, form, &["case", "--hosts"]].concat(), 0).replace("Laptop-7.tar", "");
            assert!(printed.contains("Laptop-7"), "{command:?} {form:?}: {printed}");
        }
    }
    assert_eq!(laptop.lines(&["normalize", "case", "--hosts"], 0)[0]["meta"]["extensions"]["host"], "Laptop-7");
}

#[test]
fn a_machine_without_transcripts_is_reported() {
    let laptop = Laptop::with(&format!("case/desk-1/{}", codex::path(SESSION)), leak());
    laptop.put("case/desk-2.zip", zip(&vec![("notes.txt".to_owned(), b"none".to_vec())]));
    let events = laptop.lines(&["scan", "--json", "--hosts", "case"], 3);
    assert_eq!((&events[0]["check_name"], &events[0]["host"]), (&json!("no_transcript"), &json!("desk-2")));
}
