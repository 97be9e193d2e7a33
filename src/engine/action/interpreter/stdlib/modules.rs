//! Imports. A name that stands for a module or for one of its members has the text `$module` or `$module.member`.

use super::Interpreter;
use crate::engine::action::{Taint, Value};
use crate::parse::shell::Language;

impl Interpreter<'_> {
    /// Binds `name` to a module, or to one of its members. The name `*` brings in all of them.
    pub fn import(&mut self, name: &str, module: &str, member: Option<&str>) {
        let value = self.module(module);
        match member {
            _ if name == "*" => self.program.wildcard_import = Some(value),
            Some(member @ ("environ" | "argv" | "stdin")) => self.set_variable(name, self.global(member)),
            Some("env") if module.ends_with("process") => self.set_variable(name, self.global("environ")),
            Some(member) => {
                self.set_variable(name, Value::placeholder(format!("{}.{member}", value.text), Taint::default()))
            }
            None => self.set_variable(name, value),
        }
    }

    /// A module by its name. If it is a file of the session's, an inline program runs it by loading it.
    pub(super) fn module(&mut self, name: &str) -> Value {
        if self.awaits_arguments {
            // A script's own imports are libraries far more often than not.
        } else if self.shell.language == Language::Python {
            self.run_module(name, &[], None);
        } else if name.starts_with('.') {
            let files = ["", ".js", ".ts"].map(|end| Value::exact([name, end].concat()));
            files.iter().find_map(|file| self.run_if_script(file, &[], None));
        }
        self.global(name.trim_start_matches("node:"))
    }

    /// The receiver and name that a call of the bare `name` stands for, if `name` was imported or assigned a function.
    pub(super) fn resolve_alias(&self, name: &str) -> Option<(Value, String)> {
        let alias =
            self.shell.variables.get(name).filter(|alias| alias.is_opaque() && !alias.text.contains([' ', '{']));
        match alias.and_then(|alias| alias.text.rsplit_once('.')) {
            Some(("$", member)) => Some((Value::default(), member.to_owned())),
            Some((module, member)) => Some((Value::placeholder(module, Taint::default()), member.to_owned())),
            None => {
                let is_own = self.shell.functions.contains_key(name) || matches!(name, "open" | "eval" | "exec");
                self.program.wildcard_import.clone().filter(|_| !is_own).map(|module| (module, name.to_owned()))
            }
        }
    }
}
