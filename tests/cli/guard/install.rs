//! `guard install`, `uninstall` and `status`

use super::*;
use crate::laptop::parse;

const CLAUDE: &str = ".claude/settings.json";
const OWN_SETTINGS: &str = "\u{feff}{\r\n\t// Mine.\r\n\t\"z\": 1,\r\n\t\"hooks\": {\"PreToolUse\": [{\"hooks\": [{\"command\": \"lint\"}]}]}\r\n}";

/// Every file and folder of the laptop but Telltale's own state.
fn tree(laptop: &Laptop) -> Vec<(std::path::PathBuf, Option<Vec<u8>>)> {
    let entries = walkdir::WalkDir::new(laptop.path("")).sort_by_file_name().into_iter();
    let entries = entries.filter_entry(|entry| entry.file_name() != ".local").flatten();
    entries.map(|entry| (entry.path().to_owned(), fs::read(entry.path()).ok())).collect()
}

fn status(laptop: &Laptop, client: &str, code: i32) -> Value {
    let mut command = laptop.run(&["guard", "status", "--json", "--client", client]);
    parse(&command.assert().code(code).get_output().stdout).remove(0)
}

#[test]
fn twice_is_the_same_as_once_and_uninstall_leaves_everything_as_it_was() {
    let laptop = Laptop::with(CLAUDE, OWN_SETTINGS);
    laptop.put(".codex/config.toml", "model = 'large' # mine");
    for folder in [".copilot", ".gemini", ".config/opencode", ".pi/agent", ".cursor"] {
        fs::create_dir_all(laptop.path(folder)).unwrap();
    }
    let original = tree(&laptop);
    assert_eq!(laptop.printed(&["guard", "install", "--trust"], 0).matches(": installed in ").count(), 7);
    let installed = tree(&laptop);
    assert!(laptop.read(CLAUDE).contains("// Mine.\r\n\t\"z\": 1,") && laptop.read(CLAUDE).contains("\"lint\""));
    assert_eq!(laptop.printed(&["guard", "install", "--trust"], 0).matches("already installed").count(), 7);
    assert_eq!(tree(&laptop), installed);
    assert_eq!(laptop.printed(&["guard", "status"], 0).matches("passed").count(), 7);
    assert_eq!(laptop.guard_log(), [""; 0], "the self-test is not on the record");
    fs::remove_file(laptop.path(crate::laptop::LOG)).unwrap();
    fs::remove_file(laptop.path(&format!(".{}.lock", crate::laptop::LOG))).unwrap();
    laptop.run(&["guard", "uninstall"]).assert().success();
    assert_eq!(tree(&laptop), original);
}

#[test]
fn uninstall_keeps_what_the_user_added_since() {
    let laptop = Laptop::new("");
    laptop.run(&["guard", "install", "--client", "claude-code"]).assert().success();
    laptop.write(CLAUDE, laptop.read(CLAUDE).replacen('{', "{\n  \"model\": \"large\",", 1));
    laptop.run(&["guard", "uninstall"]).assert().success();
    assert_eq!(laptop.read(CLAUDE), "{\n  \"model\": \"large\"\n}\n");
}

#[test]
fn a_file_that_cannot_be_parsed_is_left_alone_and_other_clients_go_on() {
    let laptop = Laptop::with(CLAUDE, "{\"hooks\": ");
    laptop.put(".codex/config.toml", "model = ");
    laptop.put(".pi/agent/settings.json", "{}");
    let printed = laptop.printed(&["guard", "install", "--trust"], 2);
    assert!(printed.contains("settings.json was left alone: not JSON") && printed.contains("not TOML"), "{printed}");
    assert_eq!((laptop.read(CLAUDE), laptop.path(".codex/hooks.json").exists()), ("{\"hooks\": ".into(), false));
    assert!(laptop.path(".pi/agent/extensions/telltale.js").exists());
}

#[cfg(unix)]
#[test]
fn a_linked_file_stays_a_link_and_keeps_its_permissions() {
    use std::os::unix::fs::{PermissionsExt as _, symlink};
    let laptop = Laptop::with("dotfiles/claude.json", "{}");
    fs::set_permissions(laptop.path("dotfiles/claude.json"), fs::Permissions::from_mode(0o640)).unwrap();
    fs::create_dir(laptop.path(".claude")).unwrap();
    symlink("../dotfiles/claude.json", laptop.path(CLAUDE)).unwrap();
    laptop.run(&["guard", "install"]).assert().success();
    assert!(laptop.path(CLAUDE).is_symlink() && laptop.read("dotfiles/claude.json").contains("guard hook"));
    assert_eq!(laptop.path(CLAUDE).metadata().unwrap().permissions().mode() & 0o777, 0o640);
}

#[test]
fn status_shows_a_hook_that_is_missing_untrusted_or_switched_off() {
    let laptop = Laptop::new("");
    assert_eq!(status(&laptop, "codex", 0)["installed"], false);
    assert!(laptop.printed(&["guard", "install", "--client", "codex"], 0).contains("--trust"));
    assert_eq!(status(&laptop, "codex", 1)["trusted"], false);
    laptop.run(&["guard", "install", "--client", "codex", "--trust"]).assert().success();
    assert_eq!(status(&laptop, "codex", 0)["self_test"], true);
    laptop.append(".codex/config.toml", "[features]\nhooks = false\n");
    assert_eq!(status(&laptop, "codex", 1)["enabled"], false);

    laptop.run(&["guard", "install", "--client", "claude-code"]).assert().success();
    laptop.put(".claude/settings.local.json", "{\"disableAllHooks\": true}");
    assert_eq!(status(&laptop, "claude-code", 1)["enabled"], false);
}

/// PowerShell takes a line that starts with a quote for a string, and Git Bash drops backslashes.
#[cfg(windows)]
#[test]
fn a_hook_in_a_folder_with_spaces_works_and_starts_with_a_word_that_every_shell_runs() {
    let laptop = Laptop::with("Program Files/Telltale/telltale.exe", fs::read(env!("CARGO_BIN_EXE_telltale")).unwrap());
    let mut install = laptop.program(laptop.path(r"Program Files\Telltale\telltale.exe").to_str().unwrap());
    assert!(install.args(["guard", "install", "--client", "claude-code"]).output().unwrap().status.success());
    let settings: Value = serde_json::from_str(&laptop.read(CLAUDE)).unwrap();
    let line = settings["hooks"]["PreToolUse"][0]["hooks"][0]["command"].as_str().unwrap();
    assert!(!line.starts_with('"') && !line.contains('\\'), "{line}");
    assert_eq!(status(&laptop, "claude-code", 0)["self_test"], true);
}
