use super::*;

fn path(id: &str, name: &str) -> String {
    format!("dev/.gemini/antigravity-cli/brain/{id}/.system_generated/logs/{name}.jsonl")
}

fn step(index: u64, kind: &str, content: &str) -> Value {
    json!({"step_index": index, "source": "MODEL", "type": kind, "status": "DONE", "created_at": "2026-12-20T06:15:00Z", "content": content})
}

/// A reply whose arguments are given as they are stored.
fn ask(index: u64, commands: &[&str]) -> Value {
    let mut reply = step(index, "PLANNER_RESPONSE", "");
    reply["tool_calls"] =
        commands.iter().map(|command| json!({"name": "run_command", "args": {"CommandLine": command}})).collect();
    reply
}

pub fn session(command: &str) -> String {
    jsonl(&[step(0, "PLANNER_RESPONSE", "On it."), ask(1, &[&json!(command).to_string()])])
}

#[test]
fn results_find_their_calls_in_whatever_order_they_are_written() {
    let mut refused = step(4, "GENERIC", "");
    (refused["status"], refused["error"]) = (json!("ERROR"), json!("permission check failed"));
    let lines = [
        ask(1, &["\"ls\"", "\"make\"", "\"rm a\""]),
        step(3, "RUN_COMMAND", "Created At: now\n\n\t\tThe command failed with exit code: 2"),
        step(2, "RUN_COMMAND", "The command completed successfully."),
        refused,
    ];
    let expected = ["shell ls -> ok", "shell make -> failed 2", "shell rm a -> denied policy"];
    assert_eq!(Laptop::with(&path(SESSION, "transcript"), jsonl(&lines)).calls(), expected);
}

#[test]
fn a_cut_call_is_taken_from_the_full_transcript_or_else_reported() {
    let mut cut = ask(2, &["\"echo a lo"]);
    cut["truncated_fields"] = json!(["tool_calls"]);
    let laptop = Laptop::with(&path(SESSION, "transcript"), jsonl(&[ask(1, &["\"ls\""]), cut]));
    assert_eq!(checks(&laptop.lines(&["scan", "--json", "dev"], 3), "scanner_error"), ["limit_reached"]);
    laptop.put(&path(SESSION, "transcript_full"), jsonl(&[ask(1, &["ls"]), ask(2, &["echo a long line"])]));
    assert_eq!(laptop.calls(), ["shell ls ->", "shell echo a long line ->"]);
}

#[test]
fn a_subagent_belongs_to_the_session_whose_result_names_it() {
    let started = format!("Created the following subagents:\n{{\"conversationId\":  \"{CHILD}\"}}");
    let laptop = Laptop::with(&path(SESSION, "transcript"), jsonl(&[step(2, "INVOKE_SUBAGENT", &started)]));
    laptop.put(&path(CHILD, "transcript"), session("ls"));
    assert_eq!(sessions_with_calls(&laptop), [format!("{CHILD} < {SESSION}")]);
}
