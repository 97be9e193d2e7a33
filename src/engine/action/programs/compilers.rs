//! Compilers.

use super::handlers;
use crate::engine::action::command_line::Args;
use crate::engine::action::interpreter::{Interpreter, Suite};
use crate::engine::action::{Action, Kind, Taint, Value, budget, file_name};

handlers! { compiler }

/// The program that a compiler makes does what its sources do.
fn compiler(interpreter: &mut Interpreter<'_>, args: &Args<'_>) -> Value {
    compile(interpreter, &args.operands, args.value("-o"));
    Value::output()
}

pub(super) fn compile(interpreter: &mut Interpreter<'_>, sources: &[&Value], output: Option<&Value>) {
    let files = interpreter.suite_files(Suite::Sources, sources);
    let Some(first) = files.first() else { return };
    let stem = file_name(first).split('.').next().unwrap_or_default();
    let outputs = output.map_or_else(|| vec![stem, "a.out"], |output| vec![&output.text]);
    let run = |path: &String| Action { path: Some(path.clone()), ..Action::new(Kind::Run) };
    let taint = Taint { script: Some(budget::metered(&files).map(run).collect()), ..Taint::default() };
    for output in outputs {
        interpreter.set_taint(interpreter.resolve(output), taint.clone(), None, false);
    }
}
