//! Works out what a script would do at the time it is written or shown, because its text is not kept.

use std::sync::Arc;

use super::Interpreter;
use super::publishing::is_workflow;
use super::script_files::{language_of, tasks};
use crate::engine::action::{Action, Location, Taint, TaintChange, Value, budget};
use crate::parse::shell::Language;

impl Interpreter<'_> {
    /// Turns the text of each file that the call wrote into the actions that running the file would give.
    pub fn summarise_scripts(&mut self) {
        for position in 0..self.found.changes.len() {
            let Some(text) = self.found.changes[position].text.take() else { continue };
            let (location, appends) =
                (self.found.changes[position].location.clone(), self.found.changes[position].appends);
            if self.latest_change(&location) != Some(position) {
                continue;
            }
            let path = location.key();
            for task in tasks(path, &text) {
                let taint = Taint { script: self.summarise(&task.commands, Language::Posix, &[]), ..Taint::default() };
                let change = TaintChange::new(Location::named_script(path, &task.name), taint);
                self.found.changes.push(TaintChange { appends, ..change });
            }
            if is_workflow(path) {
                self.found.changes[position].taint.script = self.workflow_leaks(&text);
            }
            let may_act = |language: &Language| {
                language.is_shell() || *language == Language::Sql || self.knowledge.script_marks.any_within(&text)
            };
            if let Some(language) = language_of(path, &text).filter(may_act) {
                let earlier = self.found.changes[position].taint.script.clone().unwrap_or_default();
                self.found.changes[position].taint.script = self.summarise(&text, language, &earlier);
            }
        }
    }

    /// The actions of a script, followed by those that it had `earlier`.
    ///
    /// A limit that the script reaches is among them, so that it is reported when the script runs and not before.
    pub(super) fn summarise(&mut self, text: &str, language: Language, earlier: &[Action]) -> Option<Arc<[Action]>> {
        let was_cut = budget::take_cut();
        let mut interpreter = Interpreter::new(self.paths, self.knowledge, self.history, self.shell.cwd.clone());
        interpreter.awaits_arguments = true;
        budget::leaving_some(|| {
            let input = interpreter.argument();
            let output = interpreter.execute(&Value::exact(text), language, &[], Some(&input));
            interpreter.show(&output);
        });
        let actions: Arc<[Action]> = interpreter.finish().actions.into_iter().chain(earlier.iter().cloned()).collect();
        if was_cut {
            budget::cut();
        }
        (!actions.is_empty()).then_some(actions)
    }
}
