//! Desktop notifications, through a stand-in for `notify-send`.

use serde_json::Value;

use crate::laptop::Laptop;
use crate::transcripts::*;

fn laptop(settings: &str, notify_send: &str) -> Laptop {
    let laptop = Laptop::new(settings);
    laptop.put(&codex::path(SESSION), codex::header(SESSION));
    laptop.put_script("notify-send", notify_send);
    laptop
}

/// Appends a command that the agent runs at this moment.
fn run_now(laptop: &Laptop, command: &str) {
    let restamp = |line: &str| {
        let mut record: Value = serde_json::from_str(line).unwrap();
        record["timestamp"] = jiff::Timestamp::now().to_string().into();
        format!("{record}\n")
    };
    laptop.append(&codex::path(SESSION), &codex::run(command, "").lines().map(restamp).collect::<String>());
}

fn shown(laptop: &Laptop) -> String {
    std::fs::read_to_string(laptop.path("shown")).unwrap_or_default()
}

#[test]
fn only_a_new_serious_finding_is_shown_and_without_transcript_text() {
    let laptop = laptop("", r#"echo "$*" >> shown"#);
    let _watcher = laptop.start_watcher();
    run_now(&laptop, &upload("while-off"));
    eventually(|| alerts(&laptop.logged()).len() == 1);
    laptop.write("config.toml", "[watch]\nnotify = true");
    eventually(|| checks(&laptop.logged(), "health").contains(&"settings_reloaded"));

    laptop.append(&codex::path(SESSION), &codex::run(&upload("an-hour-ago"), ""));
    run_now(&laptop, "docker run --privileged alpine");
    run_now(&laptop, &upload("now"));
    eventually(|| alerts(&laptop.logged()).len() == 3 && shown(&laptop).ends_with('\n'));
    let events = laptop.logged();
    let field = |pointer: &str| alerts(&events)[2].pointer(pointer).unwrap().as_str().unwrap();
    assert_eq!(
        shown(&laptop).split_once(" -- ").unwrap().1,
        format!(
            "Telltale: {} finding in codex {}\nFor details, run: telltale show {}\n",
            field("/severity"),
            field("/response/investigation_summary"),
            &field("/event_id")[..8]
        )
    );
}

#[test]
fn a_notification_that_cannot_be_shown_is_an_alert() {
    let laptop = laptop("[watch]\nnotify = true\nnotify_min_severity = 'medium'", "echo no desktop >&2; exit 1");
    let _watcher = laptop.start_watcher();
    run_now(&laptop, "docker run --privileged alpine");
    eventually(|| laptop.operational_alerts() == ["desktop_notification_failed"]);
    let events = laptop.logged();
    assert!(of_type(&events, "operational_alert")[0]["message"].as_str().unwrap().contains("failed: no desktop"));
}
