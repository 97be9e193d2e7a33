//! Walks a script's tree and notes each call of a tool.

mod calls;

use foldhash::HashSet;

use super::budget::Budget;
use super::parser::IsolatedCall;
use super::syntax::Node;
use super::value::Value;
use super::variables::Variables;
use super::{Analysis, UNKNOWN, builtins};

/// The bytes of all values that a script may build.
const BUDGET_BYTES: usize = 128 << 20;
/// The part of the budget that is kept for calls which evaluation did not reach.
const ISOLATED_BYTES: usize = BUDGET_BYTES / 4;
const MAX_DEPTH: usize = 240;
/// After this many, a loop is treated as one of unknown length.
const MAX_ITERATIONS: usize = 4096;

/// Evaluates as much of a script as its text determines.
pub struct Evaluator<'a> {
    variables: Variables<'a>,
    /// Variables below this index belong to code outside the branch that may or may not run.
    certain_from: usize,
    /// The keyword that is ending the current loop or function, with its value.
    jump: Option<(&'a str, Value<'a>)>,
    budget: Budget,
    depth: usize,
    /// The sites of the calls that were recorded.
    reached: HashSet<usize>,
    /// Only calls that were not reached are recorded now.
    is_isolated: bool,
    analysis: Analysis,
}

impl<'a> Evaluator<'a> {
    /// Evaluates a script's body. Its top-level variables stay in scope.
    pub fn run(body: &'a Node<'a>) -> Self {
        let mut evaluator = Self {
            variables: Variables::default(),
            certain_from: 0,
            jump: None,
            budget: Budget::new(BUDGET_BYTES - ISOLATED_BYTES),
            depth: 0,
            reached: HashSet::default(),
            is_isolated: false,
            analysis: Analysis { calls: Vec::new(), complete: true, hit_limit: false },
        };
        if let Node::Block(statements) = body {
            evaluator.statements(statements);
        }
        if evaluator.budget.was_exceeded {
            evaluator.cut();
        }
        evaluator
    }

    /// Whether a limit may have hidden some call.
    pub fn was_cut(&self) -> bool {
        self.analysis.hit_limit && !self.analysis.complete
    }

    /// Adds the calls that evaluation did not reach. Each may spend in proportion to its own length.
    pub fn add_isolated(&mut self, calls: &'a [IsolatedCall<'a, 'a>]) {
        (self.is_isolated, self.jump) = (true, None);
        self.budget.release(ISOLATED_BYTES);
        for IsolatedCall { node, tokens } in calls {
            if matches!(node, Node::Call { site, .. } if self.reached.contains(site)) {
                continue;
            }
            let allowance = tokens.iter().map(|token| 4096 + 32 * token.text_length()).sum();
            let reserved = self.budget.reserve_all_but(allowance);
            self.budget.was_exceeded = false;
            self.conditionally(|this| this.evaluate(node));
            self.analysis.hit_limit |= self.budget.was_exceeded;
            self.budget.release(reserved);
        }
    }

    /// The calls that were found.
    pub fn finish(self) -> Analysis {
        self.analysis
    }

    /// Notes that a limit kept some code from being evaluated.
    fn cut(&mut self) {
        (self.analysis.complete, self.analysis.hit_limit) = (false, true);
    }

    /// Takes one step of recursion, if the depth limit and the budget allow it.
    fn descend(&mut self, step: impl FnOnce(&mut Self) -> Value<'a>) -> Value<'a> {
        if !self.budget.charge_step() || self.depth == MAX_DEPTH {
            self.cut();
            return Value::Unknown;
        }
        self.depth += 1;
        let value = step(self);
        self.depth -= 1;
        value
    }

    /// Every value is paid for here. It is built from parts that were paid for, so it is never much larger.
    fn evaluate(&mut self, node: &'a Node<'a>) -> Value<'a> {
        let value = self.descend(|this| this.value_of(node));
        // A variable is paid for before it is copied.
        if matches!(node, Node::Name(_)) || self.budget.charge_value(&value, 1) { value } else { Value::Unknown }
    }

    /// Evaluates a node, keeping some of the budget for what follows it.
    fn evaluate_with_reserve(&mut self, node: &'a Node<'a>) -> Value<'a> {
        let reserved = self.budget.reserve();
        let value = self.evaluate(node);
        self.budget.release(reserved);
        value
    }

    fn copy(&mut self, value: &Value<'a>) -> Value<'a> {
        if self.budget.charge_value(value, 1) { value.clone() } else { Value::Unknown }
    }

    fn member(&mut self, object: &Value<'a>, key: &str) -> Value<'a> {
        if self.budget.charge_value(object, 1) { object.member(key) } else { Value::Unknown }
    }

    fn variable(&mut self, name: &str) -> Value<'a> {
        let Some(index) = self.variables.find(name) else {
            return if self.budget.charge(name.len()) { Value::global(name) } else { Value::Unknown };
        };
        let value = self.variables.value(index);
        if self.budget.charge_value(value, 1) { value.clone() } else { Value::Unknown }
    }

    fn value_of(&mut self, node: &'a Node<'a>) -> Value<'a> {
        match node {
            Node::Nothing => Value::Nothing,
            Node::Opaque => Value::Unknown,
            Node::Number(number) => Value::Number(*number),
            Node::Text(text) if self.budget.charge(text.len()) => Value::Text(text.clone()),
            Node::Text(_) => Value::Unknown,
            Node::Name(name) => self.variable(name),
            Node::Template(parts) => Value::Text(self.items(parts).iter().map(Value::text).collect()),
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
            Node::Call { callee, arguments, site } => self.call(callee, arguments, *site),
            Node::Function(function) => Value::Function(function),
            Node::Operators(first, rest) => {
                let mut value = self.evaluate(first);
                for (operator, right) in rest {
                    if self.budget.is_spent() {
                        return Value::Unknown;
                    }
                    value = self.operator(operator, value, right);
                }
                value
            }
            Node::Assign { target, operator, value, declares } => {
                let mut value = self.evaluate(value);
                if !matches!(*operator, "=" | "function") {
                    value = Value::operate(&operator[..1], self.evaluate(target), &value);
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
            Node::Block(nodes) => self.scoped(|this| this.statements(nodes)),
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

    fn scoped<T>(&mut self, run: impl FnOnce(&mut Self) -> T) -> T {
        let count = self.variables.count();
        let result = run(self);
        self.variables.truncate(count);
        result
    }

    /// Runs code that may or may not run. Whatever it assigns outside itself, or returns, is unknown afterwards.
    fn conditionally(&mut self, run: impl FnOnce(&mut Self) -> Value<'a>) -> Value<'a> {
        let outer = std::mem::replace(&mut self.certain_from, self.variables.count());
        let value = self.scoped(run);
        self.escape(&value);
        if let Some(("return", value)) = self.jump.take() {
            self.escape(&value);
            if let Some(at) = self.variables.find("return") {
                *self.variables.value(at) = Value::Unknown;
            }
        }
        self.certain_from = outer;
        Value::Unknown
    }

    /// Handles a value that is passed to code which is not followed. A function in it may be called there, and a
    /// tool in it may be called with any arguments.
    fn escape(&mut self, value: &Value<'a>) {
        match value {
            Value::Function(function) => {
                let arguments = [Value::Unknown, Value::Unknown, Value::Unknown];
                self.descend(|this| this.conditionally(|this| this.invoke(function, &arguments)));
            }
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

    fn statements(&mut self, nodes: &'a [Node<'a>]) -> Value<'a> {
        for node in nodes {
            if self.jump.is_some() || self.budget.is_spent() {
                break;
            }
            self.evaluate_with_reserve(node);
        }
        Value::Nothing
    }

    fn sequence(&mut self, nodes: &'a [Node<'a>]) -> Value<'a> {
        let mut last = Value::Nothing;
        for node in nodes {
            if self.jump.is_some() || self.budget.is_spent() {
                break;
            }
            last = self.evaluate(node);
        }
        last
    }

    fn items(&mut self, nodes: &'a [Node<'a>]) -> Vec<Value<'a>> {
        let mut items = Vec::new();
        for node in nodes {
            if self.budget.is_spent() {
                items.push(Value::Unknown);
                break;
            }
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
            if self.budget.is_spent() {
                entries.push((UNKNOWN.to_owned(), Value::Unknown));
                break;
            }
            match (node, self.evaluate_with_reserve(node)) {
                (Node::Spread(_), Value::Map(spread)) => entries.extend(spread),
                (Node::Spread(_), spread) => entries.push((UNKNOWN.to_owned(), spread)),
                (_, value) => entries.push((self.evaluate(key).text(), value)),
            }
        }
        Value::Map(entries)
    }

    fn operator(&mut self, operator: &str, left: Value<'a>, right: &'a Node<'a>) -> Value<'a> {
        // Testing a text reads all of it.
        if operator != "+" && !self.budget.charge_value(&left, 1) {
            return Value::Unknown;
        }
        let needs_right = match operator {
            "&&" => left.truth(),
            "||" => left.truth().map(|truth| !truth),
            "??" => left.truth().map(|_| matches!(left, Value::Nothing)),
            _ => return Value::operate(operator, left, &self.evaluate(right)),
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
            Node::Name(name) => match self.variables.find(name).filter(|_| !declares) {
                Some(at) if at < self.certain_from => {
                    let old = std::mem::replace(self.variables.value(at), Value::Unknown);
                    self.escape(&old);
                    self.escape(&value);
                }
                Some(at) => *self.variables.value(at) = value,
                None => self.variables.declare(name, value),
            },
            Node::Array(items) => {
                for (at, item) in items.iter().enumerate() {
                    if self.budget.is_spent() {
                        break;
                    }
                    let member = self.member(&value, &at.to_string());
                    self.bind(item, member, declares);
                }
            }
            Node::Object(entries) => {
                for (key, inner) in entries {
                    if self.budget.is_spent() {
                        break;
                    }
                    let key = self.evaluate(key).text();
                    let member = self.member(&value, &key);
                    self.bind(inner, member, declares);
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
        self.jump.is_none() && left_by != Some("break") && !self.budget.is_spent()
    }

    fn each(&mut self, over_keys: bool, [pattern, collection, body]: &'a [Node<'a>; 3]) -> Value<'a> {
        let collection = self.evaluate(collection);
        let collection = if over_keys {
            builtins::global("Object.keys", &[collection], &mut self.budget).unwrap_or(Value::Unknown)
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
        for iteration in (0..=MAX_ITERATIONS).take_while(|_| !is_endless) {
            match self.evaluate(test).truth() {
                Some(true) if iteration == MAX_ITERATIONS => self.analysis.hit_limit = true,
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
}
