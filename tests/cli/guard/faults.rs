//! What happens to a call when the guard cannot do its work.

use super::*;

fn is_denied(output: &Output) -> bool {
    String::from_utf8_lossy(&output.stdout).contains("\"deny\"")
}

#[test]
fn a_call_that_cannot_be_checked_passes_and_is_reported_unless_the_guard_fails_closed() {
    let ordinary = before(SESSION, "ls").to_string();
    for (settings, input, check) in [
        ("", "{\"toolName\":", "guard_unknown_input"),
        ("", "{\"hook_event_name\": \"Teleport\"}", "guard_unknown_input"),
        ("no_such_key = 1", &ordinary, "guard_bad_settings"),
        ("[[suppress]]\nrule = 'no.such'\nreason = 'a'", &ordinary, "guard_bad_settings"),
        ("timeout_ms = 0", &ordinary, "guard_timeout"),
    ] {
        for fail in ["open", "closed"] {
            let laptop = Laptop::new(&format!("[guard]\nfail = '{fail}'\n{settings}"));
            let output = laptop.run_hook("copilot", input);
            assert_eq!((is_denied(&output), output.stderr.is_empty()), (fail == "closed", false), "{check} {fail}");
            laptop.write("config.toml", "");
            let logged = laptop.guard_log();
            assert!(logged.contains(&check.to_owned()), "{check}: {logged:?}");
            assert_eq!(logged.contains(&"deny failure".to_owned()), fail == "closed");
        }
    }
}

#[test]
fn bad_usage_exits_0_too() {
    let laptop = Laptop::new("");
    for args in [&["guard", "hook"][..], &["guard", "hook", "--client", "codex", "--from-a-later-version"]] {
        laptop.run(args).write_stdin("{}").assert().success().stdout("");
    }
}

#[test]
fn damaged_facts_are_rebuilt_from_the_transcript() {
    let laptop = Laptop::with(&transcript(SESSION), copilot::header(SESSION) + &copilot::run(STAGE, ""));
    assert_eq!(laptop.verdict("ls"), "pass");
    for (path, bytes) in snapshot(&laptop.path(GUARD_FOLDER)) {
        fs::write(path, &bytes[..bytes.len() / 2]).unwrap();
    }
    assert!(is_denied(&laptop.run_hook("copilot", before(SESSION, SEND_STAGED))));
    assert!(laptop.guard_log().contains(&"guard_state_damaged".to_owned()));
}

#[test]
fn a_guard_that_cannot_write_still_judges_by_the_transcript() {
    let laptop = Laptop::with(&transcript(SESSION), copilot::header(SESSION) + &copilot::run(STAGE, ""));
    laptop.put(GUARD_FOLDER, "a file in the folder's place");
    let output = laptop.run_hook("copilot", before(SESSION, SEND_STAGED));
    assert!(is_denied(&output) && String::from_utf8_lossy(&output.stderr).contains("cannot keep its files"));
}

#[cfg(unix)]
#[test]
fn a_missing_program_lets_the_call_pass_unless_the_guard_fails_closed() {
    for (fail, status) in [("open", 0), ("closed", 2)] {
        let laptop = Laptop::new(&format!("guard.fail = '{fail}'"));
        laptop.run(&["guard", "install", "--client", "copilot"]).assert().success();
        for name in [".copilot/hooks/telltale.json", &format!("{GUARD_FOLDER}/clients/copilot")] {
            laptop.write(name, laptop.read(name).replace(env!("CARGO_BIN_EXE_telltale"), "/gone/telltale"));
        }
        let hooks: Value = serde_json::from_str(&laptop.read(".copilot/hooks/telltale.json")).unwrap();
        let command = hooks["hooks"]["preToolUse"][0]["command"].as_str().unwrap();
        assert_cmd::Command::new("/bin/sh").args(["-c", command]).assert().code(status).stdout("");
        assert!(laptop.printed(&["guard", "status"], 1).contains("the self-test failed"));
        assert_eq!(laptop.guard_log(), ["guard_missing"]);
    }
}
