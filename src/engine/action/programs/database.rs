//! Database clients, and the statements that destroy data.

use super::{Model, model};
use crate::engine::action::args::Args;
use crate::engine::action::args::Style::Unix;
use crate::engine::action::flow::Value;
use crate::engine::action::walk::Walker;
use crate::engine::action::{holds_any, is_one_of};

/// A database with one of these in its name is made to be thrown away.
const DISPOSABLE: &str = "test tmp temp scratch";

pub const MODELS: &[Model] = &[
    model(
        "psql mysql mariadb sqlcmd invoke-sqlcmd clickhouse-client cockroach cqlsh mongo mongosh snowsql",
        Unix,
        "-c -e -q -Q -h -U -u -d -S -Query --command --execute --eval --query",
        client,
    ),
    model("redis-cli valkey-cli", Unix, "-h -p -a -n -u", redis),
    model("dropdb mysqladmin", Unix, "-h -U -u", drop_database),
    model("sqlite3", Unix, "", sqlite),
    model("pg_dump pg_dumpall mysqldump mongodump mongoexport", Unix, "-f -h -U -u -d --file", dump),
];

pub fn note_statements(walker: &mut Walker<'_>, statements: &str) {
    let statements = statements.to_ascii_lowercase();
    for statement in statements.split(';').filter(|statement| !holds_any(statement, DISPOSABLE)) {
        let lines = statement.lines().filter(|line| !line.trim_start().starts_with("--"));
        let words: Vec<&str> = lines.flat_map(str::split_whitespace).take(5).collect();
        match words[..] {
            ["drop", "database" | "schema" | "keyspace", ..] => walker.effect("drop_database"),
            ["drop", "table", ..] | ["truncate", _, ..] | ["delete", "from", _] => walker.effect("drop_table"),
            _ if statement.contains(".dropdatabase()") => walker.effect("drop_database"),
            _ => walker.effect_if(holds_any(statement, ".drop() .deletemany({})"), "drop_table"),
        }
    }
}

fn client(walker: &mut Walker<'_>, args: &Args<'_>) -> Value {
    let database = args.value("-d").map_or(args.operand(0), |database| &database.text);
    if !holds_any(&database.to_ascii_lowercase(), DISPOSABLE) {
        for statements in args.values("-c -e -q -Q -Query --command --execute --eval --query").chain(args.input) {
            note_statements(walker, &statements.text);
        }
    }
    Value::output()
}

fn redis(walker: &mut Walker<'_>, args: &Args<'_>) -> Value {
    walker.effect_if(is_one_of(&args.operand(0).to_ascii_lowercase(), "flushall flushdb"), "drop_table");
    Value::output()
}

fn drop_database(walker: &mut Walker<'_>, args: &Args<'_>) -> Value {
    let drops = args.program == "dropdb" || args.operand(0) == "drop";
    walker.effect_if(
        drops && args.operands.last().is_some_and(|name| !holds_any(&name.text, DISPOSABLE)),
        "drop_database",
    );
    Value::output()
}

fn sqlite(walker: &mut Walker<'_>, args: &Args<'_>) -> Value {
    let Some(file) = args.operands.first() else { return Value::output() };
    let statements = Value::joined(args.operands_from(1).iter().copied().chain(args.input), ";");
    if statements
        .text
        .to_ascii_lowercase()
        .split(';')
        .any(|statement| is_one_of(statement.split_whitespace().next().unwrap_or_default(), "delete drop update"))
    {
        walker.write(file, &Value::default(), true);
    }
    Value::unknown(walker.read(file).flow)
}

/// A dump is local data, as a file is.
fn dump(walker: &mut Walker<'_>, args: &Args<'_>) -> Value {
    let mut content = Value::output();
    content.flow.file = Some(walker.cwd.as_str().into());
    walker.deliver(content, args.value("-f --file"))
}
