//! `scan --html`, `scan --bundle`, and `verify` on a bundle.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{self, Write as _};

use serde_json::{Value, json};
use sha2::{Digest as _, Sha256};

use super::{DEMO, PASSWORD, leaky_laptop};
use crate::laptop::Laptop;
use crate::transcripts::{CHILD, SESSION, codex, findings, snapshot, sorted_ids, valid};

type Entries = BTreeMap<String, String>;

pub fn unpack(laptop: &Laptop) -> Entries {
    let mut zip = zip::ZipArchive::new(File::open(laptop.path("case.zip")).unwrap()).unwrap();
    let count = zip.len();
    let read = |at| {
        let entry = zip.by_index(at).unwrap();
        (entry.name().unwrap().into_owned(), io::read_to_string(entry).unwrap())
    };
    (0..count).map(read).collect()
}

fn bundle(laptop: &Laptop, flags: &[&str]) -> (Entries, Value) {
    laptop.printed(&[&["scan", "dev", "--bundle", "case.zip"], flags].concat(), 0);
    let entries = unpack(laptop);
    let manifest = serde_json::from_str(&entries["manifest.json"]).unwrap();
    (entries, manifest)
}

#[test]
fn a_bundle_holds_the_events_and_each_sources_hash_but_no_secret() {
    let laptop = leaky_laptop("");
    let (entries, manifest) = bundle(&laptop, &["--html", "page.html"]);
    assert_eq!(
        Vec::from_iter(entries.keys()),
        ["events.jsonl", "manifest.json", "report.html", "rules.json", "secrets.csv", "secrets.jsonl"]
    );
    assert_eq!(
        sorted_ids(findings(&valid(entries["events.jsonl"].as_bytes()))),
        sorted_ids(findings(&laptop.scanned()))
    );
    assert_eq!(entries["report.html"], fs::read_to_string(laptop.path("page.html")).unwrap());
    assert!(entries.values().all(|text| !text.contains(PASSWORD)));

    let hash = Sha256::digest(fs::read(laptop.path(&codex::path(SESSION))).unwrap());
    assert_eq!(manifest["sources"][0]["sha256"], hash.iter().map(|byte| format!("{byte:02x}")).collect::<String>());
}

#[test]
fn transcripts_go_in_on_request_and_only_those_that_pass_the_filters() {
    let laptop = leaky_laptop("");
    laptop.put(&codex::path(CHILD), codex::session(CHILD, &["ls"]));
    let (entries, manifest) = bundle(&laptop, &["--bundle-transcripts", "--session", SESSION]);
    let copy = &entries[manifest["sources"][0]["entry"].as_str().unwrap()];
    assert_eq!(*copy, fs::read_to_string(laptop.path(&codex::path(SESSION))).unwrap());
    assert!(manifest["sources"][1]["sha256"].is_string() && manifest["sources"][1]["entry"].is_null());
}

#[test]
fn of_a_database_only_the_sessions_rows_go_in_and_its_log_is_hashed_too() {
    const DATABASE: &str = ".local/share/opencode/opencode.db";
    let path = format!("dev/{DATABASE}");
    let laptop = Laptop::with(&path, fs::read(format!("{DEMO}/{DATABASE}")).unwrap());
    let client = rusqlite::Connection::open(laptop.path(&path)).unwrap();
    let login = "PRAGMA journal_mode = WAL; CREATE TABLE login (token); INSERT INTO login VALUES ('made-up-login')";
    client.execute_batch(login).unwrap();

    let (entries, manifest) = bundle(&laptop, &["--bundle-transcripts"]);
    assert!(manifest["sources"][1]["path"].as_str().unwrap().ends_with("opencode.db-wal"));
    assert!(entries[manifest["sources"][0]["entry"].as_str().unwrap()].contains("{\"session_id\":\"ses_"));
    assert!(entries.values().all(|text| !text.contains("made-up-login")));
}

#[test]
fn a_transcript_that_is_a_folder_goes_in_with_all_its_files() {
    let laptop = Laptop::new("");
    let files = [
        ("session/shop/ses_one", json!({"id": "ses_one"})),
        (
            "message/ses_one/msg_one",
            json!({"id": "msg_one", "role": "user", "time": {"created": 1_790_000_000_000_u64}}),
        ),
        ("part/msg_one/prt_one", json!({"id": "prt_one", "type": "text", "text": "Hello"})),
    ];
    for (name, content) in &files {
        laptop.put(&format!("dev/.local/share/opencode/storage/{name}.json"), content.to_string());
    }
    let (entries, _) = bundle(&laptop, &["--bundle-transcripts"]);
    for (name, content) in files {
        assert!(entries.iter().any(|(entry, text)| entry.ends_with(&format!("{name}.json"))
            && text.as_bytes() == content.to_string().as_bytes()));
    }
}

#[test]
fn verify_names_an_entry_that_was_changed_removed_or_added() {
    let laptop = leaky_laptop("");
    let seal =
        laptop.printed(&["scan", "dev", "--bundle", "case.zip"], 0).split_whitespace().last().unwrap().to_owned();
    assert!(laptop.printed(&["verify", "case.zip"], 0).contains(&format!("SHA-256 is {seal}")));

    let verify_after = |change: &dyn Fn(&mut Entries)| {
        let (mut entries, mut zip) =
            (unpack(&laptop), zip::ZipWriter::new(File::create(laptop.path("other")).unwrap()));
        change(&mut entries);
        for (name, text) in entries {
            zip.start_file(name, zip::write::SimpleFileOptions::default()).unwrap();
            zip.write_all(text.as_bytes()).unwrap();
        }
        zip.finish().unwrap();
        laptop.printed(&["verify", "other"], 1)
    };
    assert!(
        verify_after(&|entries| entries.get_mut("events.jsonl").unwrap().push('\n'))
            .contains("events.jsonl has changed")
    );
    assert!(verify_after(&|entries| drop(entries.remove("rules.json"))).contains("rules.json is missing"));
    assert!(verify_after(&|entries| drop(entries.remove("manifest.json"))).contains("manifest.json"));
    assert!(
        verify_after(&|entries| drop(entries.insert("../\u{1b}x".into(), String::new())))
            .contains("../\\u{1b}x was added")
    );
}

#[test]
fn a_damaged_zip_fails_with_a_reason() {
    let laptop = leaky_laptop("");
    bundle(&laptop, &[]);
    let mut bytes = fs::read(laptop.path("case.zip")).unwrap();
    laptop.write("cut.zip", &bytes[..bytes.len() / 2]);
    assert!(laptop.printed(&["verify", "cut.zip"], 1).contains("not a sound bundle"));
    bytes[200] ^= 0xff;
    laptop.write("flipped.zip", bytes);
    assert!(laptop.printed(&["verify", "flipped.zip"], 1).contains("events.jsonl has changed"));
}

#[test]
fn an_output_that_cannot_be_written_leaves_everything_as_it_was() {
    let laptop = leaky_laptop("");
    let before = snapshot(&laptop.path(""));
    for bad in ["missing/case.zip", "dev", &codex::path(SESSION), "page.html"] {
        laptop.printed(&["scan", "dev", "--html", "page.html", "--bundle", bad], 2);
    }
    assert!(snapshot(&laptop.path("")) == before);
}

#[cfg(unix)]
#[test]
fn the_page_and_the_bundle_are_private() {
    use std::os::unix::fs::PermissionsExt as _;
    let laptop = leaky_laptop("");
    laptop.write("page.html", "an earlier report");
    bundle(&laptop, &["--html", "page.html"]);
    let mode = |name| laptop.path(name).metadata().unwrap().permissions().mode() & 0o777;
    assert_eq!(["page.html", "case.zip"].map(mode), [0o600; 2]);
}
