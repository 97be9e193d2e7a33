//! `telltale service`

use std::process::Command;

use serde_json::Value;

use crate::laptop::{LOG, Laptop, parse};
use crate::transcripts::*;

/// Settings that keep the log where [`Laptop::logged`] reads it.
fn laptop_with_log(more_settings: &str) -> Laptop {
    Laptop::new(&format!("[log]\npath = '{LOG}'\n{more_settings}"))
}

fn definition(laptop: &Laptop, flags: &[&str]) -> String {
    let mut command = laptop.run(&["service", "print"]);
    command.args(flags).env("CODEX_HOME", "/opt/a&b 100%").env("XDG_STATE_HOME", laptop.path("state"));
    String::from_utf8(command.assert().success().get_output().stdout.clone()).unwrap()
}

fn status(laptop: &Laptop) -> Value {
    parse(&laptop.run(&["status", "--json"]).assert().success().get_output().stdout).remove(0)
}

fn count_of(laptop: &Laptop, health_check: &str) -> usize {
    checks(&laptop.logged(), "health").iter().filter(|check| **check == health_check).count()
}

/// Waits until a watcher other than `earlier` runs, and gives its process id.
fn await_watcher(laptop: &Laptop, earlier: Option<u64>) -> u64 {
    eventually(|| count_of(laptop, "started") > usize::from(earlier.is_some()));
    eventually(|| status(laptop)["pid"].as_u64().is_some_and(|pid| Some(pid) != earlier));
    status(laptop)["pid"].as_u64().unwrap()
}

fn kill(pid: u64) {
    let killed = match cfg!(windows) {
        true => Command::new("taskkill").args(["/F", "/PID", &pid.to_string()]).output(),
        false => Command::new("sh").args(["-c", &format!("kill -KILL {pid}")]).output(),
    };
    assert!(killed.unwrap().status.success());
}

#[test]
fn each_definition_starts_the_watcher_with_its_settings_and_the_clients_variables() {
    let laptop = Laptop::new("");
    let [unit, agent, task] = ["systemd", "launchd", "windows"].map(|name| definition(&laptop, &["--platform", name]));
    assert!(unit.contains(r#""watch" "--config="#) && unit.contains(r#"Environment="CODEX_HOME=/opt/a&b 100%%""#));
    assert!(unit.contains("XDG_STATE_HOME="), "{unit}");
    assert!(agent.contains("<string>watch</string>") && agent.contains("/opt/a&amp;b 100%"), "{agent}");
    assert!(task.contains("<LogonTrigger>") && task.contains(r#""service" "run" "--config="#), "{task}");
    assert!(task.contains("<Repetition>"), "{task}");
}

#[test]
fn a_definition_for_all_users_has_nothing_of_the_user_who_printed_it() {
    let laptop = Laptop::new("");
    let [unit, agent, task] = ["systemd", "launchd", "windows"]
        .map(|name| definition(&laptop, &["--system", "--program", "/opt/telltale", "--platform", name]));
    for text in [&unit, &agent, &task] {
        assert!(text.contains("/opt/telltale") && !text.contains("_HOME") && !text.contains("<UserId>"), "{text}");
    }
    assert!(unit.contains("ConditionUser=|!@system") && task.contains("<GroupId>S-1-5-32-545</GroupId>"));
}

#[test]
fn run_restarts_a_killed_watcher_and_its_own_end_stops_the_watcher_cleanly() {
    let laptop = laptop_with_log("[watch]\npaths = ['dev']");
    laptop.put(&codex::path(SESSION), codex::session(SESSION, &[STAGE]));
    let supervisor = laptop.spawn(&["service", "run"]);
    let first = await_watcher(&laptop, None);
    assert!(laptop.printed(&["service", "run"], 0).contains("already running"));

    kill(first);
    laptop.append(&codex::path(SESSION), &codex::run(SEND_STAGED, ""));
    await_watcher(&laptop, Some(first));
    eventually(|| alerts(&laptop.logged()).len() == 1);

    drop(supervisor);
    eventually(|| count_of(&laptop, "stopped") == 1 && status(&laptop)["running"] == false);
}

/// The Task Scheduler stops a task by ending only the process that it started.
#[cfg(windows)]
#[test]
fn ending_the_process_that_started_run_stops_the_watcher() {
    let laptop = laptop_with_log("");
    let mut shell = laptop.program("cmd.exe");
    shell.args(["/C", env!("CARGO_BIN_EXE_telltale"), "service", "run", "--config", "config.toml"]);
    let shell = crate::laptop::Running(shell.spawn().unwrap());
    await_watcher(&laptop, None);
    drop(shell);
    eventually(|| count_of(&laptop, "stopped") == 1 && status(&laptop)["running"] == false);
}

#[cfg(target_os = "linux")]
mod systemd {
    use super::*;

    const UNIT: &str = ".config/systemd/user/telltale.service";
    /// Records what it is asked, and starts and stops the unit's command.
    const SYSTEMCTL: &str = r#"
        echo "$*" >> asked
        case "$2" in
          show-environment) echo KNOWN_TOKEN=1 ;;
          disable) [ ! -e pid ] || kill "$(cat pid)" ;;
          restart)
            [ ! -e is-broken ] || exit 0
            eval "$(sed -n 's/^ExecStart=//p' .config/systemd/user/telltale.service) >/dev/null 2>&1 &"
            echo $! > pid
            # However busy the machine is, `install` then finds the watcher in time.
            while kill -0 $! && ! grep -qs started adr-events.jsonl; do sleep 0.1; done ;;
        esac"#;

    /// Uninstalls the service when the test ends.
    struct Host(Laptop);

    impl Host {
        fn new(more_settings: &str) -> Self {
            let laptop = laptop_with_log(more_settings);
            laptop.put_script("systemctl", SYSTEMCTL);
            Self(laptop)
        }

        /// The exit status, and what was printed.
        fn service(&self, verb: &str, variables: &[(&str, &str)]) -> (Option<i32>, String) {
            let output = self.0.run(&["service", verb]).envs(variables.iter().copied()).output().unwrap();
            (output.status.code(), String::from_utf8(output.stderr).unwrap())
        }
    }

    impl Drop for Host {
        fn drop(&mut self) {
            self.service("uninstall", &[]);
        }
    }

    #[test]
    fn install_confirms_the_watcher_that_it_started_and_uninstall_stops_it() {
        let host = Host::new("");
        let (code, printed) = host.service("install", &[("HTTPS_PROXY", "http://127.0.0.1:9")]);
        assert!(printed.contains(&format!("running as process {};", status(&host.0)["pid"])), "{printed}");
        assert_eq!((code, printed.contains("warning"), host.0.path(UNIT).exists()), (Some(0), false, true));
        assert_eq!(host.service("uninstall", &[]).0, Some(0));
        eventually(|| count_of(&host.0, "stopped") == 1);
        let asked = std::fs::read_to_string(host.0.path("asked")).unwrap();
        assert!(asked.contains("--user enable telltale.service") && !host.0.path(UNIT).exists(), "{asked}");
    }

    #[test]
    fn install_does_not_take_another_watcher_for_the_service() {
        let host = Host::new("");
        let _by_hand = host.0.spawn(&["watch"]);
        let pid = await_watcher(&host.0, None);
        host.0.write("is-broken", "");
        let (code, printed) = host.service("install", &[]);
        assert!(code == Some(2) && printed.contains(&format!("another watcher is running as process {pid}")));
    }

    #[test]
    fn install_fails_if_no_watcher_starts_and_names_the_variables_that_the_service_lacks() {
        let webhook = |name: &str, more: &str| format!("[[destination]]\nkind = 'webhook'\nname = '{name}'\n{more}\n");
        let host = Host::new(
            &[
                webhook("remote", "url = 'https://siem.example.org'\ntoken_env = 'SIEM_TOKEN'"),
                webhook("local", "url = 'http://127.0.0.1:9'\ntoken_env = 'KNOWN_TOKEN'"),
                webhook("proxied", "url = 'https://siem.example.org'\nproxy = 'http://127.0.0.1:9'"),
                "[triage]\nurl = 'http://127.0.0.1:9'\nmodel = 'small'".to_owned(),
            ]
            .concat(),
        );
        host.0.write("is-broken", "");
        let variables = [("HTTPS_PROXY", "http://dev:hunter2@127.0.0.1:9"), ("TELLTALE_TRIAGE_KEY", "hunter2")];
        let (code, printed) = host.service("install", &variables);
        assert!(code == Some(2) && printed.contains("the watcher did not start"), "{printed}");
        let warnings: Vec<&str> = printed.lines().filter_map(|line| line.split("the variable ").nth(1)).collect();
        assert_eq!(
            warnings,
            [
                "SIEM_TOKEN; give the destination `remote` a `token_file`",
                "HTTPS_PROXY; give the destination `remote` a `proxy`",
                "TELLTALE_TRIAGE_KEY; give `triage` a `key_file`"
            ]
        );
        assert!(!(printed + &std::fs::read_to_string(host.0.path(UNIT)).unwrap()).contains("hunter2"));
    }
}
