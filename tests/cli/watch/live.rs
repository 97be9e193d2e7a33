use std::fs;

use super::WATCH;
use crate::clients::opencode::{Writer, bash};
use crate::laptop::{LOG, Laptop, Running};
use crate::transcripts::*;

fn start(laptop: &Laptop, args: &[&str]) -> Running {
    let watcher = laptop.spawn(args);
    eventually(|| checks(&laptop.logged(), "health").contains(&"started"));
    watcher
}

fn await_alerts(laptop: &Laptop, count: usize) {
    eventually(|| alerts(&laptop.logged()).len() == count);
}

#[test]
fn a_client_installed_later_is_followed_into_new_folders_and_through_half_lines() {
    let laptop = Laptop::new("");
    let _watcher = start(&laptop, &WATCH[..5]);
    let (path, line) = (codex::path(SESSION).replace("dev/", ""), codex::run(&upload(2), ""));
    laptop.put(&path, codex::session(SESSION, &[UPLOAD]) + &line[..70]);
    await_alerts(&laptop, 1);
    laptop.append(&path, &line[70..]);
    laptop.put(
        &codex::path(CHILD).replace("dev/", "").replace("2026/12/20", "2027/01/01"),
        codex::session(CHILD, &[UPLOAD]),
    );
    await_alerts(&laptop, 3);
    assert_eq!(checks(&laptop.logged(), "scanner_error"), [""; 0]);
}

#[test]
fn the_writer_of_a_database_is_never_blocked() {
    let laptop = Laptop::new("");
    let writer = Writer::new(&laptop);
    let _watcher = start(&laptop, &WATCH);
    writer.session("ses_a");
    for call in (0..30).map(|number| format!("call_{number}")) {
        // Its time-out is zero, so any wait would fail here.
        ["pending", "running", "completed"]
            .iter()
            .for_each(|status| writer.part("ses_a", &call, &bash(&call, status, &upload(&call))));
        std::thread::sleep(std::time::Duration::from_millis(5));
    }
    await_alerts(&laptop, 30);
    laptop.assert_log_matches_scan();
}

#[test]
fn a_second_watcher_and_a_scan_into_its_log_are_refused_and_status_sees_it() {
    let laptop = Laptop::with(&codex::path(SESSION), codex::session(SESSION, &[UPLOAD]));
    let watcher = start(&laptop, &WATCH);
    await_alerts(&laptop, 1);
    assert!(
        laptop.printed(&WATCH, 2).contains("already running")
            && laptop.printed(&["scan", "dev", "--log", LOG], 2).contains("watcher")
    );
    let status = || laptop.printed(&["status", "--state", "state.db"], 0);
    assert!(
        ["running as process", "codex: 1 file", "Lag         none", "sequence"]
            .iter()
            .all(|text| status().contains(text)),
        "{}",
        status()
    );
    drop(watcher);
    laptop.append(&codex::path(SESSION), &codex::run("ls", ""));
    assert!(status().contains("not running") && status().contains("in 1 file unread"), "{}", status());
}

#[test]
fn the_chain_goes_on_after_logrotate_takes_the_file() {
    let laptop = Laptop::with(&codex::path(SESSION), codex::session(SESSION, &[UPLOAD]));
    let _watcher = start(&laptop, &WATCH);
    await_alerts(&laptop, 1);
    fs::rename(laptop.path(LOG), laptop.path(&format!("{LOG}.1"))).unwrap();
    laptop.append(&codex::path(SESSION), &codex::run(&upload(2), ""));
    await_alerts(&laptop, 2);
    laptop.assert_log_matches_scan();
}

#[test]
fn settings_reload_and_a_broken_edit_keeps_the_old_ones() {
    let laptop = Laptop::with(&codex::path(SESSION), codex::header(SESSION));
    let _watcher = start(&laptop, &WATCH);
    laptop.write("config.toml", "[attribution]\ntenant_id = 'acme'");
    eventually(|| {
        laptop.logged().iter().any(|event| event["check_name"] == "settings_reloaded" && event["tenant_id"] == "acme")
    });
    laptop.write("config.toml", "[attribution]\ntenant = 'other'");
    eventually(|| checks(&laptop.logged(), "operational_alert") == ["reload_failed"]);
    laptop.append(&codex::path(SESSION), &codex::run(UPLOAD, ""));
    await_alerts(&laptop, 1);
    let events = laptop.logged();
    assert_eq!(alerts(&events)[0]["tenant_id"], "acme");
    assert_ne!(events[0]["settings_hash"], of_type(&events, "health").last().unwrap()["settings_hash"]);
}

#[test]
fn an_idle_session_gets_its_summary_and_heartbeats_go_on() {
    let laptop = Laptop::new("[watch]\nidle_seconds = 1\nheartbeat_seconds = 1");
    laptop.put(&codex::path(SESSION), codex::session(SESSION, &[UPLOAD]));
    let _watcher = start(&laptop, &WATCH);
    eventually(|| {
        of_type(&laptop.logged(), "session_risk_summary").len() == 1
            && checks(&laptop.logged(), "health").contains(&"heartbeat")
    });
}

#[test]
fn deleting_a_transcript_with_findings_is_an_alert_and_archiving_one_is_not() {
    let laptop = Laptop::with(&codex::path(SESSION), codex::session(SESSION, &[UPLOAD]));
    laptop.put(&codex::path(CHILD), codex::session(CHILD, &[UPLOAD]));
    let _watcher = start(&laptop, &WATCH);
    await_alerts(&laptop, 2);
    fs::create_dir(laptop.path("dev/.codex/archived_sessions")).unwrap();
    fs::rename(
        laptop.path(&codex::path(CHILD)),
        laptop.path(&codex::path(CHILD).replace("sessions/2026/12/20", "archived_sessions")),
    )
    .unwrap();
    fs::remove_file(laptop.path(&codex::path(SESSION))).unwrap();
    eventually(|| !checks(&laptop.logged(), "operational_alert").is_empty());
    let events = laptop.logged();
    assert_eq!((checks(&events, "operational_alert"), alerts(&events).len()), (vec!["transcript_deleted"], 2));
    assert_eq!(of_type(&events, "operational_alert")[0]["session_id"], SESSION);
}

#[cfg(unix)]
#[test]
fn sigterm_and_sigint_end_it_cleanly() {
    for signal in ["-TERM", "-INT"] {
        let laptop = Laptop::with(&codex::path(SESSION), codex::header(SESSION));
        let mut watcher = start(&laptop, &WATCH);
        assert!(
            std::process::Command::new("sh")
                .args(["-c", &format!("kill {signal} {}", watcher.0.id())])
                .status()
                .unwrap()
                .success()
        );
        assert!(watcher.0.wait().unwrap().success());
        assert_eq!(checks(&laptop.logged(), "health"), ["started", "stopped"]);
    }
}
