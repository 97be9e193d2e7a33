//! The system's settings hold, whatever is in the user's file.

use serde_json::json;

use crate::laptop::{LOG, Laptop};
use crate::transcripts::*;

const WATCH: [&str; 4] = ["watch", "--system-config", "system.toml", "dev"];
const IGNORED: &str = "user_settings_ignored";

/// The system's file names the tenant and the log. The laptop has one upload to report.
fn laptop(locked: &str, user: &str) -> Laptop {
    let laptop = Laptop::new(user);
    let tables = format!("attribution.tenant_id = 'shop'\nlog.path = '{LOG}'\nwatch.paths = ['dev']");
    laptop.write("system.toml", format!("locked = {locked}\n{tables}"));
    laptop.put(&codex::path(SESSION), codex::session(SESSION, &[UPLOAD]));
    laptop
}

/// Runs the watcher, which must report the upload for the system's tenant.
fn assert_watcher_reports(laptop: &Laptop) {
    laptop.run(&WATCH).arg("--once").assert().success();
    let events = laptop.logged();
    assert_eq!(alerts(&events).len(), 1, "{events:?}");
    assert!(alerts(&events)[0].to_string().contains(r#""tenant_id":"shop""#));
}

#[test]
fn a_watcher_whose_user_file_cannot_work_runs_on_the_systems_and_alerts() {
    for user in [
        "x",
        "locked = ['log']",
        "detect.presett = 'strict'",
        "detect.rules = ['missing']",
        "suppress = [{rule = 'no.such', reason = 'none'}]",
        "privacy.key_file = 'missing'",
        "log.path = 'config.toml/log'",
        "watch.state = 'config.toml/state.db'",
    ] {
        let laptop = laptop("['attribution']", user);
        assert_watcher_reports(&laptop);
        assert_eq!(laptop.operational_alerts(), [IGNORED], "{user}");
    }
}

#[test]
fn a_star_keeps_a_user_from_suppressing_findings_or_changing_the_tenant() {
    let user = "suppress = [{rule = '*', reason = 'none'}]\nattribution.tenant_id = 'other'\nlog.misspelt = 1";
    let laptop = laptop("['*']", user);
    assert_watcher_reports(&laptop);
    assert!(laptop.operational_alerts().is_empty());
}

#[test]
fn a_running_watcher_follows_the_systems_file_while_the_users_is_broken() {
    let laptop = laptop("['*']", "");
    let _watcher = laptop.spawn(&WATCH);
    eventually(|| checks(&laptop.logged(), "health").contains(&"started"));
    laptop.write("config.toml", "x");
    eventually(|| laptop.operational_alerts() == [IGNORED]);
    laptop.append("system.toml", "\npolicy.clients = []");
    eventually(|| checks(&laptop.logged(), "health").contains(&"settings_reloaded"));
}

#[test]
fn a_broken_file_is_an_error_where_no_sound_system_file_can_take_over() {
    assert!(Laptop::new("x").printed(&["watch", "--once"], 2).contains("config.toml"));
    let laptop = laptop("['lgo']", "");
    assert!(laptop.printed(&[&WATCH[..], &["--once"]].concat(), 2).contains("system.toml"));
}

#[test]
#[cfg(not(target_os = "macos"))]
fn a_scan_warns_of_the_users_own_broken_file_but_refuses_one_that_it_is_given() {
    let laptop = laptop("['*']", "x");
    laptop.printed(&["scan", "dev", "--system-config", "system.toml"], 2);
    laptop.put(".config/telltale/config.toml", "x");
    let run = |args: [&str; 2]| {
        let mut command = laptop.program(env!("CARGO_BIN_EXE_telltale"));
        command.args(args).args(["--system-config", "system.toml"]).output().unwrap()
    };
    let scan = run(["scan", "dev"]);
    assert!(scan.status.success() && String::from_utf8_lossy(&scan.stderr).contains("config.toml is ignored"));
    assert_eq!(run(["rules", "check"]).status.code(), Some(2));
}

#[test]
fn the_guard_still_judges_calls_when_the_users_file_cannot_work() {
    for user in ["x", "detect.rules = ['missing']"] {
        let laptop = laptop("['guard']", user);
        let call = json!({"sessionId": SESSION, "cwd": PROJECT, "toolName": "bash", "toolArgs": {"command": UPLOAD}});
        let mut hook = laptop.run(&["guard", "hook", "--client", "copilot", "--system-config", "system.toml"]);
        let output = hook.write_stdin(call.to_string()).unwrap();
        assert!(String::from_utf8_lossy(&output.stdout).contains("exfiltration."), "{user}: {output:?}");
        laptop.run(&WATCH).arg("--once").assert().success();
        assert!(laptop.operational_alerts().contains(&"guard_bad_settings".to_owned()), "{user}");
    }
}
