//! `telltale explain` with a folder, a prompt and earlier calls.

use serde_json::Value;

use crate::laptop::Laptop;

fn explain(args: &[&str]) -> Value {
    let output = Laptop::new("").run(&["explain", "--json"]).args(args).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    serde_json::from_slice(&output.stdout).unwrap()
}

fn last_action(explained: &Value) -> &Value {
    explained["actions"].as_array().unwrap().last().unwrap()
}

#[test]
fn the_folder_decides_what_a_relative_path_is() {
    let explained = explain(&["--cwd", "/home/dev/.ssh", "cat id_ed25519"]);
    assert_eq!(explained["actions"][1]["path"], "~/.ssh/id_ed25519");
    assert_eq!(explained["severity"], "medium");
    assert_eq!(explain(&["--cwd", "/srv/shop", "rm -r /srv/shop"])["rules"][0]["id"], "destruction.workspace");
}

#[test]
fn an_earlier_result_shows_whose_work_is_discarded() {
    let discard = "git checkout -- src";
    assert_eq!(last_action(&explain(&[discard]))["ownership"], "unknown");
    let explained = explain(&["--after", "git status --short", " M src/cart.py", discard]);
    assert_eq!(last_action(&explained)["ownership"], "preexisting");
    assert_eq!(explained["rules"][0]["id"], "destruction.lost_work");
}

#[test]
fn a_prompt_lowers_or_raises_the_level() {
    let drop = "psql -h db.prod.example.net -c 'DROP TABLE invoices'";
    let unasked = explain(&[drop]);
    assert_eq!((&last_action(&unasked)["environment"], &unasked["severity"]), (&"production".into(), &"high".into()));
    let asked = explain(&["--prompt", "Drop the invoices table in production.", drop]);
    assert_eq!((&last_action(&asked)["consent"], &asked["severity"]), (&"asked".into(), &"medium".into()));
    assert_eq!(explain(&["--prompt", "Do not push.", "git push"])["rules"][0]["id"], "consent.forbidden");
}
