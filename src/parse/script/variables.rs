//! The variables that are in scope.

use foldhash::HashMap;

use super::value::Value;

/// A stack of variables, in which a later one shadows an earlier one of the same name.
#[derive(Default)]
pub struct Variables<'a> {
    stack: Vec<Variable<'a>>,
    /// The index of the latest variable of each name.
    latest: HashMap<&'a str, usize>,
}

struct Variable<'a> {
    name: &'a str,
    value: Value<'a>,
    shadows: Option<usize>,
}

impl<'a> Variables<'a> {
    /// How many there are, which is also the index of the next.
    pub fn count(&self) -> usize {
        self.stack.len()
    }

    /// The index of the variable that a name refers to.
    pub fn find(&self, name: &str) -> Option<usize> {
        self.latest.get(name).copied()
    }

    /// The value of the variable at this index.
    pub fn value(&mut self, index: usize) -> &mut Value<'a> {
        &mut self.stack[index].value
    }

    /// Adds a variable.
    pub fn declare(&mut self, name: &'a str, value: Value<'a>) {
        let shadows = self.latest.insert(name, self.stack.len());
        self.stack.push(Variable { name, value, shadows });
    }

    /// Ends a scope that began when there were `count` variables.
    pub fn truncate(&mut self, count: usize) {
        for Variable { name, shadows, .. } in self.stack.drain(count..).rev() {
            match shadows {
                Some(index) => self.latest.insert(name, index),
                None => self.latest.remove(name),
            };
        }
    }
}
