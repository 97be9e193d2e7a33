//! The standard functions with which scripts build commands.

use base64::Engine as _;
use base64::engine::general_purpose::STANDARD_NO_PAD;

use super::budget::Budget;
use super::value::Value;

/// JSON can take six bytes for one, and case mapping three.
const MAX_TEXT_GROWTH: usize = 6;

/// Calls a global function. `None` for one that is not followed, or whose result the budget cannot pay for.
pub fn global<'a>(name: &str, arguments: &[Value<'a>], budget: &mut Budget) -> Option<Value<'a>> {
    Some(match (name, arguments) {
        ("Promise.all" | "Promise.resolve" | "Array.from" | "Object.freeze" | "Set", [only]) => only.clone(),
        ("String", [only]) => Value::Text(only.text()),
        ("JSON.stringify", [only]) if budget.charge_value(only, MAX_TEXT_GROWTH) => {
            Value::Text(only.to_json().to_string())
        }
        ("Object.keys", [Value::Map(entries)]) => {
            Value::List(entries.iter().map(|(key, _)| Value::Text(key.clone())).collect())
        }
        ("Object.values", [Value::Map(entries)]) => {
            Value::List(entries.iter().map(|(_, value)| value.clone()).collect())
        }
        ("Object.entries", [map @ Value::Map(entries)]) if budget.charge_value(map, 2) => Value::List(
            entries.iter().map(|(key, value)| Value::List(vec![Value::Text(key.clone()), value.clone()])).collect(),
        ),
        ("atob", [Value::Text(text)]) => {
            Value::Text(String::from_utf8(STANDARD_NO_PAD.decode(text.trim_end_matches('=')).ok()?).ok()?)
        }
        ("String.fromCharCode", codes) => {
            let char_of =
                |code: &Value<'_>| if let Value::Number(code) = code { char::from_u32(*code as u32) } else { None };
            Value::Text(codes.iter().map(char_of).collect::<Option<_>>()?)
        }
        _ => return None,
    })
}

/// Calls a method that leaves its receiver as it is. One whose result can outgrow its input pays before it runs.
pub fn method<'a>(receiver: &Value<'a>, name: &str, arguments: &[Value<'a>], budget: &mut Budget) -> Option<Value<'a>> {
    let mut fits = |copies: usize, bytes: usize| budget.charge(copies.saturating_mul(bytes));
    Some(match (receiver, name, arguments) {
        (Value::List(items), "join", [Value::Text(separator)]) if fits(items.len(), separator.len()) => {
            Value::Text(items.iter().map(Value::text).collect::<Vec<_>>().join(separator))
        }
        (Value::List(items), "entries", []) if fits(items.len(), 3 * size_of::<Value<'_>>()) => Value::List(
            items
                .iter()
                .enumerate()
                .map(|(at, item)| Value::List(vec![Value::Number(at as f64), item.clone()]))
                .collect(),
        ),
        (Value::List(items), "concat", [Value::List(more)]) => Value::List([items.as_slice(), more].concat()),
        (Value::Text(_), ..) if !receiver.is_exact() || !arguments.iter().all(Value::is_exact) => return None,
        (Value::Text(text), "trim", []) => Value::Text(text.trim().into()),
        (Value::Text(text), "toLowerCase", []) if fits(MAX_TEXT_GROWTH, text.len()) => Value::Text(text.to_lowercase()),
        (Value::Text(text), "concat", more) => {
            Value::Text(more.iter().fold(text.clone(), |all, next| all + &next.text()))
        }
        (Value::Text(text), "split", [Value::Text(separator)])
            if fits(text.matches(separator).count(), 2 * size_of::<Value<'_>>()) =>
        {
            let parts = text.split(separator.as_str()).filter(|part| !separator.is_empty() || !part.is_empty());
            Value::List(parts.map(|part| Value::Text(part.into())).collect())
        }
        (Value::Text(text), "replace", [Value::Text(from), Value::Text(to)]) => Value::Text(text.replacen(from, to, 1)),
        (Value::Text(text), "replaceAll", [Value::Text(from), Value::Text(to)])
            if fits(text.matches(from).count(), to.len()) =>
        {
            Value::Text(text.replace(from, to))
        }
        _ => return None,
    })
}
