//! Database clients.

use super::handlers;
use crate::engine::action::command_line::Args;
use crate::engine::action::impact::words::place;
use crate::engine::action::impact::{Impact, Note, Resource, System, Verb};
use crate::engine::action::interpreter::Interpreter;
use crate::engine::action::{Value, is_one_of};
use crate::parse::shell::Language;

handlers! { sql_client redis database_admin sqlite }

/// The server and the database that a client connects to.
fn places(args: &Args<'_>) -> Vec<String> {
    let hosts = args.values("-h --host -S -serverinstance").filter_map(|host| place(&host.text));
    let port = args.all.windows(2).find(|pair| is_one_of(&pair[0].text, "-p -P --port")).map(|pair| &pair[1]);
    let port = port.or(args.value("-p -P --port")).filter(|port| port.text.parse::<u16>().is_ok());
    let port = port.map_or(String::new(), |port| format!(":{}", port.text));
    let named = args.values("-d -D --dbname --database -database -connectionstring --url --uri -u");
    let named =
        named.filter(|value| value.text.contains("://") || !args.values("-u").any(|user| std::ptr::eq(user, *value)));
    let databases = named.chain(args.operands.iter().copied()).filter_map(|value| place(&value.text));
    hosts.map(|host| format!("//{host}{port}")).chain(databases).collect()
}

fn sql_client(interpreter: &mut Interpreter<'_>, args: &Args<'_>) -> Value {
    let outer = interpreter.shell.places.len();
    interpreter.shell.places.extend(places(args));
    let operands = args.operands.iter().copied().filter(|word| word.text.contains(' ') && !word.text.contains("host="));
    for statements in
        args.values("-c -e -q -Q -query --command --execute --eval --query").chain(operands).chain(args.input)
    {
        interpreter.evaluate(statements, Language::Sql, &[], None);
    }
    let scripts = args.operands.iter().copied().filter(|word| word.text.ends_with(".js"));
    for file in args.values("-f --file -i -inputfile --queries-file").chain(scripts) {
        interpreter.run_known_file(file, None, &[], None);
    }
    interpreter.shell.places.truncate(outer);
    Value::output()
}

fn redis(interpreter: &mut Interpreter<'_>, args: &Args<'_>) -> Value {
    if args.starts_with("flushall") || args.starts_with("flushdb") {
        interpreter.effect("drop_table");
        let is_local = !args.has("-h -u") && interpreter.shell.places.is_empty() && !interpreter.context.remote;
        interpreter.impact(Impact {
            places: if is_local {
                vec![format!("//localhost:{}", args.value("-p").map_or("6379", |port| &port.text))]
            } else {
                places(args)
            },
            system: System::Database,
            ..Impact::new(Verb::Reset, Resource::Data)
        });
    } else if args
        .operands
        .windows(2)
        .any(|pair| matches!([&*pair[0].text, &*pair[1].text], ["protected-mode", "no"] | ["requirepass", ""]))
    {
        interpreter.impact(Impact {
            places: places(args),
            system: System::Database,
            ..Impact::new(Verb::Unprotect, Resource::Data)
        });
    }
    Value::output()
}

/// `createdb`, `dropdb` and `mysqladmin`.
fn database_admin(interpreter: &mut Interpreter<'_>, args: &Args<'_>) -> Value {
    let Some(name) = args.operands.last() else { return Value::output() };
    if args.program == "createdb" || args.starts_with("create") {
        interpreter.note(Note::MadeName(name.text.to_lowercase()));
    } else if args.program == "dropdb" || args.starts_with("drop") {
        interpreter.effect("drop_database");
        let impact = Impact::new(Verb::Delete, Resource::Data).named([name.text.as_str()]);
        interpreter.impact(Impact { places: places(args), system: System::Database, ..impact });
    }
    Value::output()
}

fn sqlite(interpreter: &mut Interpreter<'_>, args: &Args<'_>) -> Value {
    let Some(file) = args.operands.first() else { return Value::output() };
    let statements = Value::joined(args.operands_from(1).iter().copied().chain(args.input), ";");
    let changes =
        |statement: &str| is_one_of(statement.split_whitespace().next().unwrap_or_default(), "delete drop update");
    if statements.text.to_ascii_lowercase().split(';').any(changes) {
        interpreter.write(file, &Value::default(), true);
        let places: Vec<String> =
            ["//localhost".to_owned()].into_iter().chain(place(super::super::file_name(&file.text))).collect();
        interpreter.judge_statements(&statements.text, &places);
    }
    Value::unknown(interpreter.read(file).taint)
}
