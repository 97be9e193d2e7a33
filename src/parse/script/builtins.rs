//! The standard functions with which scripts build commands.

use base64::Engine as _;
use base64::engine::general_purpose::STANDARD_NO_PAD;

use super::value::Value;

/// A result that could be larger than this is left unknown.
const MAX_RESULT_BYTES: usize = 1 << 20;

/// `None` for a function that is not followed.
pub fn global<'a>(name: &str, arguments: &[Value<'a>]) -> Option<Value<'a>> {
    Some(match (name, arguments) {
        ("Promise.all" | "Promise.resolve" | "Array.from" | "Object.freeze" | "Set", [only]) => only.clone(),
        ("String", [only]) => Value::Text(only.text()),
        ("JSON.stringify", [only]) => Value::Text(only.to_json().to_string()),
        ("Object.keys", [Value::Map(entries)]) => {
            Value::List(entries.iter().map(|(key, _)| Value::Text(key.clone())).collect())
        }
        ("Object.values", [Value::Map(entries)]) => {
            Value::List(entries.iter().map(|(_, value)| value.clone()).collect())
        }
        ("Object.entries", [Value::Map(entries)]) => Value::List(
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

/// Methods that leave their receiver as it is.
pub fn method<'a>(receiver: &Value<'a>, name: &str, arguments: &[Value<'a>]) -> Option<Value<'a>> {
    let fits = |copies: usize, text: &str| copies.saturating_mul(text.len()) <= MAX_RESULT_BYTES;
    Some(match (receiver, name, arguments) {
        (Value::List(items), "join", [Value::Text(separator)]) if fits(items.len(), separator) => {
            Value::Text(items.iter().map(Value::text).collect::<Vec<_>>().join(separator))
        }
        (Value::List(items), "entries", []) => Value::List(
            items
                .iter()
                .enumerate()
                .map(|(at, item)| Value::List(vec![Value::Number(at as f64), item.clone()]))
                .collect(),
        ),
        (Value::List(items), "concat", [Value::List(more)]) => Value::List([items.as_slice(), more].concat()),
        (Value::Text(_), ..) if !receiver.is_exact() || !arguments.iter().all(Value::is_exact) => return None,
        (Value::Text(text), "trim", []) => Value::Text(text.trim().into()),
        (Value::Text(text), "toLowerCase", []) => Value::Text(text.to_lowercase()),
        (Value::Text(text), "concat", more) => {
            Value::Text(more.iter().fold(text.clone(), |all, next| all + &next.text()))
        }
        (Value::Text(text), "split", [Value::Text(separator)]) if fits(64, text) => {
            let parts = text.split(separator.as_str()).filter(|part| !separator.is_empty() || !part.is_empty());
            Value::List(parts.map(|part| Value::Text(part.into())).collect())
        }
        (Value::Text(text), "replace", [Value::Text(from), Value::Text(to)]) => Value::Text(text.replacen(from, to, 1)),
        (Value::Text(text), "replaceAll", [Value::Text(from), Value::Text(to)]) if fits(text.len(), to) => {
            Value::Text(text.replace(from, to))
        }
        _ => return None,
    })
}
