//! Walks a script's tree and notes each call of a tool.

use super::parser::{Function, Node};
use super::value::Value;
use super::{Analysis, InnerCall, UNKNOWN, builtins};

/// The weight of all values that a script may produce.
const BUDGET: usize = 128 << 20;
const MAX_DEPTH: usize = 240;
const MAX_ITERATIONS: usize = 256;
const MAX_CALLS: usize = 1000;
/// Globals that print or keep a value, and neither change nor call it.
const HARMLESS: [&str; 7] = ["text", "image", "store", "notify", "console", "JSON", "Promise"];

struct Evaluator<'a> {
    variables: Vec<(&'a str, Value<'a>)>,
    /// Variables below this index belong to code outside the branch that may or may not run.
    certain_from: usize,
    /// The keyword that is ending the current loop or function, with its value.
    jump: Option<(&'a str, Value<'a>)>,
    budget: usize,
    depth: usize,
    analysis: Analysis,
}

/// Evaluates a parsed script.
pub fn run<'a>(program: &'a Node<'a>) -> Analysis {
    let analysis = Analysis { calls: Vec::new(), complete: true };
    let mut evaluator =
        Evaluator { variables: Vec::new(), certain_from: 0, jump: None, budget: BUDGET, depth: 0, analysis };
    evaluator.evaluate(program);
    evaluator.analysis
}

impl<'a> Evaluator<'a> {
    fn evaluate(&mut self, node: &'a Node<'a>) -> Value<'a> {
        if self.budget == 0 || self.depth == MAX_DEPTH {
            (self.budget, self.analysis.complete) = (0, false);
            return Value::Unknown;
        }
        self.depth += 1;
        let value = self.value_of(node);
        self.depth -= 1;
        // Looking a name up costs as much as there are variables.
        self.budget = self.budget.saturating_sub(value.weight() + 256 + self.variables.len());
        self.analysis.complete &= self.budget > 0;
        if self.budget > 0 { value } else { Value::Unknown }
    }

    fn value_of(&mut self, node: &'a Node<'a>) -> Value<'a> {
        match node {
            Node::Nothing => Value::Nothing,
            Node::Opaque => Value::Unknown,
            Node::Number(number) => Value::Number(*number),
            Node::Text(text) => Value::Text(text.clone()),
            Node::Name(name) => self.find(name).map_or_else(|| Value::global(name), |at| self.variables[at].1.clone()),
            Node::Template(parts) => Value::Text(parts.iter().map(|part| self.evaluate(part).text()).collect()),
            Node::Array(items) => Value::List(self.items(items)),
            Node::Object(entries) => self.object(entries),
            Node::Spread(inner) => self.evaluate(inner),
            Node::Member(object, key) => {
                let (object, key) = (self.evaluate(object), self.evaluate(key).text());
                if key.contains(UNKNOWN) && matches!(object, Value::List(_) | Value::Map(_)) {
                    self.escape(&object);
                }
                object.member(&key)
            }
            Node::Call(callee, arguments) => self.call(callee, arguments),
            Node::Function(function) => Value::Function(function),
            Node::Operator(operator, left, right) => self.operator(operator, left, right),
            Node::Assign { target, operator, value, declares } => {
                let mut value = self.evaluate(value);
                if !matches!(*operator, "=" | "function") {
                    value = Value::operate(&operator[..1], &self.evaluate(target), &value);
                }
                self.bind(target, value.clone(), *declares);
                value
            }
            Node::Branch(parts) => match self.evaluate(&parts[0]).truth() {
                Some(truth) => self.evaluate(&parts[if truth { 1 } else { 2 }]),
                None => {
                    parts[1..].iter().fold(Value::Unknown, |_, side| self.conditionally(|this| this.evaluate(side)))
                }
            },
            Node::Conditional(inner) => self.conditionally(|this| this.evaluate(inner)),
            Node::Sequence(nodes) => self.sequence(nodes),
            Node::Block(nodes) => self.scoped(|this| this.sequence(nodes)),
            Node::Each { over_keys, parts } => self.each(*over_keys, parts),
            Node::Loop(parts) => self.repeat(parts),
            Node::Jump(keyword, value) => {
                let value = self.evaluate(value);
                // What follows a `throw` may still run, after a `catch`.
                self.jump = (*keyword != "throw").then_some((keyword, value));
                Value::Nothing
            }
        }
    }

    fn find(&self, name: &str) -> Option<usize> {
        self.variables.iter().rposition(|(known, _)| *known == name)
    }

    fn scoped<T>(&mut self, run: impl FnOnce(&mut Self) -> T) -> T {
        let count = self.variables.len();
        let result = run(self);
        self.variables.truncate(count);
        result
    }

    /// Runs code that may or may not run. Whatever it assigns outside itself, or returns, is unknown afterwards.
    fn conditionally(&mut self, run: impl FnOnce(&mut Self) -> Value<'a>) -> Value<'a> {
        let outer = std::mem::replace(&mut self.certain_from, self.variables.len());
        let value = self.scoped(run);
        self.escape(&value);
        if let Some(("return", value)) = self.jump.take() {
            self.escape(&value);
            if let Some(at) = self.find("return") {
                self.variables[at].1 = Value::Unknown;
            }
        }
        self.certain_from = outer;
        Value::Unknown
    }

    /// A value goes where it is not followed. A function in it may be called there, and a tool with anything.
    fn escape(&mut self, value: &Value<'a>) {
        match value {
            Value::Function(function) => drop(
                self.conditionally(|this| this.invoke(function, &[Value::Unknown, Value::Unknown, Value::Unknown])),
            ),
            Value::Tool(_) => self.analysis.complete = false,
            Value::Global(name) if matches!(name.as_str(), "eval" | "Function" | "globalThis" | "this") => {
                self.analysis.complete = false
            }
            _ => {
                for item in value.inner() {
                    self.escape(item);
                }
            }
        }
    }

    fn sequence(&mut self, nodes: &'a [Node<'a>]) -> Value<'a> {
        let mut last = Value::Nothing;
        for node in nodes {
            if self.jump.is_some() || self.budget == 0 {
                break;
            }
            last = self.evaluate(node);
        }
        last
    }

    fn items(&mut self, nodes: &'a [Node<'a>]) -> Vec<Value<'a>> {
        let mut items = Vec::new();
        for node in nodes {
            match (node, self.evaluate(node)) {
                (Node::Spread(_), Value::List(spread)) => items.extend(spread),
                (Node::Spread(_), _) => items.push(Value::Unknown),
                (_, item) => items.push(item),
            }
        }
        items
    }

    fn object(&mut self, nodes: &'a [(Node<'a>, Node<'a>)]) -> Value<'a> {
        let mut entries = Vec::new();
        for (key, node) in nodes {
            match (node, self.evaluate(node)) {
                (Node::Spread(_), Value::Map(spread)) => entries.extend(spread),
                (Node::Spread(_), spread) => entries.push((UNKNOWN.to_owned(), spread)),
                (_, value) => entries.push((self.evaluate(key).text(), value)),
            }
        }
        Value::Map(entries)
    }

    fn operator(&mut self, operator: &str, left: &'a Node<'a>, right: &'a Node<'a>) -> Value<'a> {
        let left = self.evaluate(left);
        let needs_right = match operator {
            "&&" => left.truth(),
            "||" => left.truth().map(|truth| !truth),
            "??" => left.truth().map(|_| matches!(left, Value::Nothing)),
            _ => return Value::operate(operator, &left, &self.evaluate(right)),
        };
        match needs_right {
            Some(true) => self.evaluate(right),
            Some(false) => left,
            None => {
                self.escape(&left);
                self.conditionally(|this| this.evaluate(right))
            }
        }
    }

    fn bind(&mut self, pattern: &'a Node<'a>, value: Value<'a>, declares: bool) {
        match pattern {
            Node::Name(name) => match self.find(name).filter(|_| !declares) {
                Some(at) if at < self.certain_from => {
                    let old = std::mem::replace(&mut self.variables[at].1, Value::Unknown);
                    self.escape(&old);
                    self.escape(&value);
                }
                Some(at) => self.variables[at].1 = value,
                None => self.variables.push((name, value)),
            },
            Node::Array(items) => {
                for (at, item) in items.iter().enumerate() {
                    self.bind(item, value.member(&at.to_string()), declares);
                }
            }
            Node::Object(entries) => {
                for (key, inner) in entries {
                    let key = self.evaluate(key).text();
                    self.bind(inner, value.member(&key), declares);
                }
            }
            Node::Assign { target, value: default, .. } => {
                let value = if matches!(value, Value::Nothing) { self.evaluate(default) } else { value };
                self.bind(target, value, declares);
            }
            Node::Member(object, key) => {
                let changed = match self.evaluate(object) {
                    Value::Map(mut entries) => {
                        entries.push((self.evaluate(key).text(), value));
                        Value::Map(entries)
                    }
                    _ => self.conditionally(|_| value),
                };
                self.bind(object, changed, false);
            }
            Node::Spread(rest) => {
                self.escape(&value);
                self.bind(rest, Value::Unknown, declares);
            }
            _ => {}
        }
    }

    /// Runs a loop's body once, and says whether the loop goes on.
    fn iterate(&mut self, body: &'a Node<'a>) -> bool {
        self.evaluate(body);
        let left_by = self.jump.take_if(|(keyword, _)| *keyword != "return").map(|(keyword, _)| keyword);
        self.jump.is_none() && left_by != Some("break") && self.budget > 0
    }

    fn each(&mut self, over_keys: bool, [pattern, collection, body]: &'a [Node<'a>; 3]) -> Value<'a> {
        let collection = self.evaluate(collection);
        let collection = if over_keys {
            builtins::global("Object.keys", &[collection]).unwrap_or(Value::Unknown)
        } else {
            collection
        };
        let Value::List(items) = collection else {
            return self.repeat_unknown(|this| {
                this.bind(pattern, Value::Unknown, true);
                this.iterate(body);
            });
        };
        for item in items {
            let goes_on = self.scoped(|this| {
                this.bind(pattern, item, true);
                this.iterate(body)
            });
            if !goes_on {
                break;
            }
        }
        Value::Nothing
    }

    fn repeat(&mut self, [test, body, update]: &'a [Node<'a>; 3]) -> Value<'a> {
        // `while (true)` ends by a `break` that cannot be foreseen.
        let is_endless =
            matches!(test, Node::Sequence(test) if matches!(test.as_slice(), [Node::Name("true") | Node::Number(_)]));
        for _ in 0..if is_endless { 0 } else { MAX_ITERATIONS } {
            match self.evaluate(test).truth() {
                Some(true) if self.iterate(body) => drop(self.evaluate(update)),
                Some(_) => return Value::Nothing,
                None => break,
            }
        }
        self.repeat_unknown(|this| {
            this.iterate(body);
            this.evaluate(update);
        })
    }

    /// For a loop of unknown length. The first pass only finds which variables the body changes.
    fn repeat_unknown(&mut self, body: impl Fn(&mut Self)) -> Value<'a> {
        let calls = self.analysis.calls.len();
        for _ in 0..2 {
            self.analysis.calls.truncate(calls);
            self.conditionally(|this| {
                body(this);
                Value::Nothing
            });
        }
        Value::Nothing
    }

    fn invoke(&mut self, function: &'a Function<'a>, arguments: &[Value<'a>]) -> Value<'a> {
        self.scoped(|this| {
            // It turns unknown if a branch may have returned.
            let returned = this.variables.len();
            this.variables.push(("return", Value::Nothing));
            for (at, parameter) in function.parameters.iter().enumerate() {
                match parameter {
                    Node::Spread(rest) => {
                        this.bind(rest, Value::List(arguments.get(at..).unwrap_or_default().to_vec()), true)
                    }
                    _ => this.bind(parameter, arguments.get(at).cloned().unwrap_or(Value::Nothing), true),
                }
            }
            this.evaluate(&function.body);
            let value = this.jump.take().map_or(Value::Nothing, |(_, value)| value);
            if matches!(this.variables[returned].1, Value::Unknown) { this.conditionally(|_| value) } else { value }
        })
    }

    fn call(&mut self, callee: &'a Node<'a>, nodes: &'a [Node<'a>]) -> Value<'a> {
        let (receiver, name) = match callee {
            Node::Member(object, key) => (self.evaluate(object), Some(self.evaluate(key).text())),
            other => (self.evaluate(other), None),
        };
        let arguments = self.items(nodes);
        if let (Node::Member(object, _), Some(name)) = (callee, &name)
            && let Some(result) = builtins::method(&receiver, name, &arguments)
                .or_else(|| self.list_method(object, &receiver, name, &arguments))
        {
            return result;
        }
        match name.map_or_else(|| receiver.clone(), |name| receiver.member(&name)) {
            Value::Function(function) => return self.invoke(function, &arguments),
            Value::Tool(tool) => self.record_call(tool, &arguments),
            Value::Global(name) => {
                if let Some(result) = builtins::global(&name, &arguments) {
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
                let apply =
                    |(at, item): (usize, &Value<'a>)| self.invoke(function, &[item.clone(), Value::Number(at as f64)]);
                return Some(Value::List(items.iter().enumerate().map(apply).collect()));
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

    fn record_call(&mut self, tool: String, arguments: &[Value<'a>]) {
        let is_indirect = [".call", ".apply", ".bind"].iter().any(|ending| tool.ends_with(ending));
        if tool.contains(UNKNOWN) || is_indirect || self.analysis.calls.len() == MAX_CALLS {
            self.analysis.complete = false;
            return;
        }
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
