//! Sigma rules that were written for endpoint sensors, filters, and folders of such rules.

use serde_json::{Value, json};

use crate::laptop::Laptop;
use crate::transcripts::*;

const WINDOWS: &str = r"C:\Users\dev\shop";
const MACOS: &str = "/Users/dev/shop";

fn rule(id: &str, source: &str, selection: &str) -> String {
    format!("title: T\nid: {id}\nlogsource: {{{source}}}\ndetection: {{s: {{{selection}}}, condition: s}}\n---\n")
}

fn with_rules(rules: &str) -> Laptop {
    let laptop = Laptop::new("detect.rules = ['own']");
    laptop.put("own/rules.yml", rules);
    laptop
}

/// The ids of the rules that a Copilot session with these lines matches.
fn matched_by(laptop: &Laptop, workspace: &str, lines: &str) -> Vec<String> {
    let header = copilot::event("session.start", json!({"sessionId": SESSION, "context": {"cwd": workspace}}));
    laptop.put(&copilot::path(SESSION), header + lines);
    let ids = |finding: &Value| serde_json::from_value::<Vec<String>>(finding["rule_ids"].clone()).unwrap();
    findings(&laptop.scanned()).into_iter().flat_map(ids).collect()
}

/// The names of the `own.` rules that a command matches.
fn matched(laptop: &Laptop, workspace: &str, command: &str) -> String {
    let tool = if workspace == WINDOWS { "powershell" } else { "bash" };
    let call = copilot::call(tool, json!({"command": command}), json!({"success": true}));
    let ids = matched_by(laptop, workspace, &call);
    Vec::from_iter(ids.iter().filter_map(|id| id.strip_prefix("own."))).join(" ")
}

#[test]
fn a_rules_product_chooses_the_system() {
    let of = |product| {
        let source = format!("category: process_creation, product: {product}");
        rule(&format!("own.{product}"), &source, "OriginalFileName: whoami.exe")
    };
    let laptop = with_rules(&["linux", "macos", "windows", "telltale"].map(of).concat());
    for (workspace, command, expected) in [
        (PROJECT, "whoami", "linux telltale"),
        ("/mnt/c/Users/dev/shop", "whoami", "linux telltale"),
        (MACOS, "whoami", "macos telltale"),
        (WINDOWS, "whoami", "telltale windows"),
        ("/srv/shop", "whoami", "linux macos telltale"),
        (WINDOWS, "ssh build.example.org whoami", "linux macos telltale"),
    ] {
        assert_eq!(matched(&laptop, workspace, command), expected, "{workspace} {command}");
    }
}

#[test]
fn the_current_directory_has_backslashes_on_windows() {
    let within = |id, selection| rule(id, "category: process_creation", selection);
    let laptop = with_rules(
        &(within("own.closed", r"CurrentDirectory: 'C:\Users\dev\shop\api\'")
            + &within("own.open", r"CurrentDirectory|endswith: '\shop\api'")
            + &within("own.slashes", "CurrentDirectory|endswith: /shop/api")),
    );
    assert_eq!(matched(&laptop, WINDOWS, "cd api; whoami"), "closed open slashes");
    assert_eq!(matched(&laptop, PROJECT, "cd api; whoami"), "slashes");
}

#[test]
fn the_agents_shell_is_a_process_with_the_whole_line_and_the_parent_of_its_programs() {
    let process = |id, selection| rule(id, "category: process_creation", selection);
    let laptop = with_rules(
        &[
            process("own.line", r"Image|endswith: [/bash, \powershell.exe], CommandLine|contains: 'id | sort'"),
            process("own.child", r"ParentImage|endswith: [/bash, \powershell.exe], Image|endswith: /sort"),
            process("own.piped", "ParentCommandLine|contains: '| sort', Image|endswith: /id"),
            process("own.wrapped", "ParentImage|endswith: /xargs, Image|endswith: /sort"),
            rule("own.action", "category: action", "program: [bash, powershell]"),
        ]
        .concat(),
    );
    assert_eq!(matched(&laptop, PROJECT, "id | sort"), "child line piped");
    assert_eq!(matched(&laptop, WINDOWS, "id | sort"), "child line piped");
    assert_eq!(matched(&laptop, PROJECT, "ls | xargs sort"), "child wrapped");
    assert_eq!(matched(&laptop, PROJECT, "id"), "");
}

#[test]
fn a_program_and_its_shell_are_not_two_steps_of_a_correlation() {
    let twice = "{title: T, id: own.twice, correlation: {type: temporal_ordered, rules: [own.a, own.a], timespan: 1h}}";
    let laptop = with_rules(&(rule("own.a", "category: process_creation", "CommandLine|contains: whoami") + twice));
    assert_eq!([matched(&laptop, PROJECT, "whoami"), matched(&laptop, PROJECT, "whoami; whoami")], ["", "twice"]);
}

#[test]
fn file_rules_see_what_commands_and_tools_write_delete_and_read() {
    let target = r"TargetFilename: [/home/dev/shop/a.lnk, 'C:\Users\dev\shop\a.lnk']";
    let laptop = with_rules(
        &[
            rule("own.write", "category: file_event", target),
            rule("own.delete", "category: file_delete", target),
            rule("own.read", "category: file_access", "FileName|endswith: /a.lnk"),
            rule("own.tee", "category: file_event, product: linux", "Image|endswith: /tee"),
        ]
        .concat(),
    );
    for (workspace, command, expected) in [
        (PROJECT, "echo x > a.lnk", "write"),
        (PROJECT, "echo x | tee a.lnk", "tee write"),
        (PROJECT, "rm a.lnk", "delete"),
        (PROJECT, "cat a.lnk", "read"),
        (WINDOWS, "Set-Content a.lnk x", "write"),
    ] {
        assert_eq!(matched(&laptop, workspace, command), expected, "{command}");
    }
    let create = copilot::call("create", json!({"path": "a.lnk", "file_text": "x"}), json!({"success": true}));
    assert_eq!(matched_by(&laptop, PROJECT, &create), ["own.write"]);
}

fn filter(source: &str, rules: &str, selection: &str) -> String {
    format!(
        "title: F\nlogsource: {{{source}}}\nfilter: {{rules: {rules}, s: {{{selection}}}, condition: not s}}\n---\n"
    )
}

#[test]
fn a_filter_narrows_the_rules_that_it_names_or_all_of_its_log_source() {
    let source = "category: process_creation, product: linux";
    let rules = rule("own.a", source, "Image|endswith: /id")
        + &rule("own.b", source, "Image|endswith: /id")
        + &rule("own.c", "category: action", "program: id");
    let filters = filter(source, "[own.a]", "CommandLine|contains: -u") + &filter(source, "any", "args: -g");
    let laptop = with_rules(&(filters + &rules));
    assert_eq!(["id", "id -u", "id -g"].map(|command| matched(&laptop, PROJECT, command)), ["a b c", "b c", "c"]);
}

#[test]
fn a_filter_can_name_a_built_in_rule_and_is_checked() {
    let ours = filter("product: telltale, category: action", "[evasion.shell_history]", "options: -d");
    let laptop = with_rules(&ours);
    let ids = |command| matched_by(&laptop, PROJECT, &copilot::run(command, ""));
    assert!(ids("history -c") == ["evasion.shell_history"] && ids("history -d 4").is_empty());
    for (good, bad, status, words) in [
        ("evasion.shell_history", "no.such", 2, "names no loaded rule"),
        ("options", "optoins", 2, "unknown field `optoins`"),
        ("not s", "s", 0, "now match only what it selects"),
    ] {
        assert!(with_rules(&ours.replace(good, bad)).printed(&["rules", "check"], status).contains(words), "{bad}");
    }
}

#[test]
fn on_request_a_folder_loads_without_the_rules_that_cannot_work_and_counts_them() {
    let chain = |id, step| {
        format!("{{title: T, id: {id}, correlation: {{type: temporal, rules: [{step}], timespan: 1h}}}}\n---\n")
    };
    let laptop = with_rules(
        &[
            rule("own.good", "category: process_creation", "Image|endswith: /id"),
            rule("own.good", "category: process_creation", "Image|endswith: /ls"),
            rule("own.dns", "category: dns", "query: x"),
            rule("own.hash", "category: process_creation", "Hashes|contains: x"),
            rule("own.regex", "category: process_creation", "CommandLine|re: 'a(?!b)'"),
            chain("own.inner", "own.dns"),
            chain("own.outer", "own.inner"),
        ]
        .concat(),
    );
    laptop.put("own/binary.yml", [0xff, 0xff, 0xff]);
    laptop.put("own/other.yml", "jobs: [build]");
    assert!(laptop.printed(&["rules", "check"], 2).contains("--skip-unusable-rules"));
    let check = laptop.printed(&["rules", "check", "--skip-unusable-rules"], 0);
    assert!(check.contains("1 added or replaced; 8 others were skipped") && check.contains("binary.yml"), "{check}");

    laptop.append("config.toml", "\ndetect.skip_unusable_rules = true");
    assert_eq!(matched(&laptop, PROJECT, "id"), "good");
    assert!(laptop.printed(&["scan", "dev"], 0).contains("cannot work: 8"));
    laptop.catch_up();
    assert!(of_type(&laptop.logged(), "health")[0]["message"].as_str().unwrap().contains("cannot work: 8"));
}

#[test]
fn an_edited_copy_of_a_built_in_rule_replaces_it_under_its_usual_id() {
    let text = Laptop::new("").printed(&["rules", "show", "evasion.shell_history"], 0);
    let laptop = with_rules(&text.replace("level: medium", "level: critical"));
    assert_eq!(matched_by(&laptop, PROJECT, &copilot::run("history -c", "")), ["evasion.shell_history"]);
    assert_eq!(findings(&laptop.scanned())[0]["severity"], "critical");
}

#[test]
fn sensor_rules_match_as_well_in_a_session_long_enough_for_the_index() {
    let laptop = with_rules(
        &[
            rule("own.line", "category: process_creation", "CommandLine|contains: 'id | sort'"),
            rule("own.program", "category: process_creation, product: linux", "Image|endswith: /sort"),
            rule("own.write", "category: file_event", "TargetFilename|endswith: .lnk"),
        ]
        .concat(),
    );
    let lines: String = ["ls"; 150].iter().chain(&["id | sort > a.lnk"]).map(|line| copilot::run(line, "")).collect();
    assert_eq!(matched_by(&laptop, PROJECT, &lines), ["own.line", "own.program", "own.write"]);
}
