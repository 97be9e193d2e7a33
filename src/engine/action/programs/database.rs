//! Database clients, and the statements that destroy data.

use super::handlers;
use crate::engine::action::command_line::Args;
use crate::engine::action::interpreter::Interpreter;
use crate::engine::action::{Value, holds_any, is_one_of};

handlers! { sql_client drop_database sqlite }

/// Notes the effects of SQL or MongoDB statements.
pub fn note_statements(interpreter: &mut Interpreter<'_>, statements: &str) {
    let (statements, disposable) = (statements.to_ascii_lowercase(), &interpreter.knowledge.words.disposable);
    for statement in statements.split(';').filter(|statement| !disposable.any_within(statement)) {
        let lines = statement.lines().filter(|line| !line.trim_start().starts_with("--"));
        let words: Vec<&str> = lines.flat_map(str::split_whitespace).take(5).collect();
        match words[..] {
            ["drop", "database" | "schema" | "keyspace", ..] => interpreter.effect("drop_database"),
            ["drop", "table", ..] | ["truncate", _, ..] | ["delete", "from", _] => interpreter.effect("drop_table"),
            _ if statement.contains(".dropdatabase()") => interpreter.effect("drop_database"),
            _ => interpreter.effect_if(holds_any(statement, ".drop() .deletemany({})"), "drop_table"),
        }
    }
}

fn sql_client(interpreter: &mut Interpreter<'_>, args: &Args<'_>) -> Value {
    let database = args.value("-d").map_or(args.operand(0), |database| &database.text);
    if !interpreter.knowledge.words.disposable.any_within(&database.to_ascii_lowercase()) {
        for statements in args.values("-c -e -q -Q -Query --command --execute --eval --query").chain(args.input) {
            note_statements(interpreter, &statements.text);
        }
    }
    Value::output()
}

fn drop_database(interpreter: &mut Interpreter<'_>, args: &Args<'_>) -> Value {
    let drops = args.program == "dropdb" || args.operand(0) == "drop";
    interpreter.effect_if(
        drops
            && args.operands.last().is_some_and(|name| !interpreter.knowledge.words.disposable.any_within(&name.text)),
        "drop_database",
    );
    Value::output()
}

fn sqlite(interpreter: &mut Interpreter<'_>, args: &Args<'_>) -> Value {
    let Some(file) = args.operands.first() else { return Value::output() };
    let statements = Value::joined(args.operands_from(1).iter().copied().chain(args.input), ";");
    if statements
        .text
        .to_ascii_lowercase()
        .split(';')
        .any(|statement| is_one_of(statement.split_whitespace().next().unwrap_or_default(), "delete drop update"))
    {
        interpreter.write(file, &Value::default(), true);
    }
    Value::unknown(interpreter.read(file).taint)
}
