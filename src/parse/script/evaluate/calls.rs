//! Evaluates calls: of the script's own functions, of standard ones, and of tools.

use super::Evaluator;
use crate::parse::script::syntax::{Function, Node};
use crate::parse::script::value::Value;
use crate::parse::script::{InnerCall, MAX_CALLS, UNKNOWN, builtins};

/// Globals that print or keep a value, and neither change nor call it.
const HARMLESS: [&str; 7] = ["text", "image", "store", "notify", "console", "JSON", "Promise"];

impl<'a> Evaluator<'a> {
    /// Runs one of the script's own functions.
    pub(super) fn invoke(&mut self, function: &'a Function<'a>, arguments: &[Value<'a>]) -> Value<'a> {
        self.scoped(|this| {
            // It turns unknown if a branch may have returned.
            let returned = this.variables.count();
            this.variables.declare("return", Value::Nothing);
            for (at, parameter) in function.parameters.iter().enumerate() {
                if !this.budget.charge_step() {
                    return Value::Unknown;
                }
                let (pattern, value) = match parameter {
                    Node::Spread(rest) => {
                        (&**rest, Value::List(arguments.iter().skip(at).map(|argument| this.copy(argument)).collect()))
                    }
                    _ => (parameter, arguments.get(at).map_or(Value::Nothing, |argument| this.copy(argument))),
                };
                this.bind(pattern, value, true);
            }
            this.evaluate(&function.body);
            let value = this.jump.take().map_or(Value::Nothing, |(_, value)| value);
            if matches!(this.variables.value(returned), Value::Unknown) { this.conditionally(|_| value) } else { value }
        })
    }

    /// Evaluates a call of anything.
    pub(super) fn call(&mut self, callee: &'a Node<'a>, nodes: &'a [Node<'a>], site: usize) -> Value<'a> {
        let (receiver, name) = match callee {
            Node::Member(object, key) => (self.evaluate(object), Some(self.evaluate(key).text())),
            other => (self.evaluate(other), None),
        };
        let arguments = self.items(nodes);
        if let (Node::Member(object, _), Some(name)) = (callee, &name)
            && let Some(result) = builtins::method(&receiver, name, &arguments, &mut self.budget)
                .or_else(|| self.list_method(object, &receiver, name, &arguments))
        {
            return result;
        }
        match name.map_or_else(|| receiver.clone(), |name| receiver.member(&name)) {
            Value::Function(function) => return self.invoke(function, &arguments),
            Value::Tool(tool) => self.record_call(tool, &arguments, site),
            Value::Global(name) => {
                if let Some(result) = builtins::global(&name, &arguments, &mut self.budget) {
                    return result;
                }
                self.analysis.complete &=
                    !matches!(name.split('.').next(), Some("eval" | "Function" | "import" | "require" | "this"));
                for argument in &arguments {
                    self.escape(argument);
                }
                if !HARMLESS.iter().any(|harmless| name.split('.').next() == Some(harmless)) {
                    self.forget_collections(nodes, &arguments);
                }
            }
            _ => {
                for value in arguments.iter().chain([&receiver]) {
                    self.escape(value);
                }
            }
        }
        Value::Unknown
    }

    /// A list or object that unknown code was given may have been changed by it.
    fn forget_collections(&mut self, nodes: &'a [Node<'a>], values: &[Value<'a>]) {
        for (node, value) in nodes.iter().zip(values) {
            if matches!((node, value), (Node::Name(_), Value::List(_) | Value::Map(_))) {
                self.bind(node, Value::Unknown, false);
            }
        }
    }

    fn list_method(
        &mut self,
        object: &'a Node<'a>,
        receiver: &Value<'a>,
        name: &str,
        arguments: &[Value<'a>],
    ) -> Option<Value<'a>> {
        let Value::List(items) = receiver else { return None };
        let (changed, result) = match (name, arguments) {
            ("map" | "forEach", [Value::Function(function)]) => {
                let mut results = Vec::new();
                for (at, item) in items.iter().enumerate() {
                    if self.budget.is_spent() {
                        return Some(Value::Unknown);
                    }
                    results.push(self.invoke(function, &[item.clone(), Value::Number(at as f64)]));
                }
                return Some(Value::List(results));
            }
            ("push", _) => (Value::List([items, arguments].concat()), Value::Unknown),
            ("reverse", []) => {
                let reversed = Value::List(items.iter().rev().cloned().collect());
                (reversed.clone(), reversed)
            }
            ("pop" | "shift" | "unshift" | "splice" | "sort" | "fill", _) => {
                (self.conditionally(|_| Value::List([items, arguments].concat())), Value::Unknown)
            }
            _ => return None,
        };
        if matches!(object, Node::Name(_) | Node::Member(..)) {
            self.bind(object, changed, false);
        }
        Some(result)
    }

    fn record_call(&mut self, tool: String, arguments: &[Value<'a>], site: usize) {
        let is_indirect = [".call", ".apply", ".bind"].iter().any(|ending| tool.ends_with(ending));
        if tool.contains(UNKNOWN) || is_indirect {
            self.analysis.complete = false;
            return;
        }
        if self.is_isolated && self.reached.contains(&site) {
            return;
        }
        // Some room is kept for the calls that are spelled out in the script but were not reached.
        let max_calls = if self.is_isolated { MAX_CALLS } else { MAX_CALLS / 5 * 4 };
        if self.analysis.calls.len() >= max_calls || !arguments.iter().all(|value| self.budget.charge_value(value, 1)) {
            return self.cut();
        }
        self.reached.insert(site);
        let argument = match (tool.as_str(), arguments) {
            ("fetch", [url, options @ ..]) => {
                let options = if let [Value::Map(options)] = options { options.clone() } else { Vec::new() };
                Value::Map([vec![("url".to_owned(), url.clone())], options].concat())
            }
            (_, [first, ..]) => first.clone(),
            (_, []) => Value::Map(Vec::new()),
        };
        self.analysis.calls.push(InnerCall { tool, arguments: argument.to_json(), exact: argument.is_exact() });
    }
}
