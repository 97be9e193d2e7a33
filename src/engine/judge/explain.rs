//! Lists the rule fields of a call's actions, for `telltale explain`.

use super::Judge;
use super::subject::{ActionSubject, field_names};
use crate::engine::rules::{Category, Subject as _, Value};
use crate::model::record::Call;
use crate::redact::{KnownValues, find_declared};

/// The fields that one action has, in the order of their declaration. Text is redacted; false flags are left out.
pub type ActionFields = serde_json::Map<String, serde_json::Value>;

/// Fields that say nothing of one action, as they are about the session, the call or the rules, or repeat another.
const LEFT_OUT: &[&str] = &[
    "client",
    "agent",
    "model",
    "provider",
    "session_id",
    "workspace",
    "os",
    "shell",
    "shell_command",
    "full_path",
    "matched",
    "matched_level",
];

impl Judge<'_> {
    /// Judges `call`, and gives the fields that the rules saw.
    pub fn explain_call(&mut self, call: &Call<'_>) -> Vec<ActionFields> {
        // A password is told by the flag before it, which a single argument no longer shows.
        let (text, mut declared) = (call.operation.target(), [KnownValues::default()]);
        for secret in find_declared(&text) {
            declared[0].learn(&text[secret.range], self.privacy);
        }
        let redactor = self.privacy.redactor(&self.state.known).also_knowing(&declared);
        let shown = |text: &str| serde_json::Value::from(redactor.label(text).as_str());
        let mut actions = Vec::new();
        self.call(call, &mut |subject: &ActionSubject<'_>| {
            let fields = field_names(Category::Action).filter(|name| !LEFT_OUT.contains(name)).filter_map(|name| {
                let value = match subject.field(name)? {
                    Value::Text(text) if !text.is_empty() => shown(&text),
                    Value::List(items) if !items.is_empty() => items.iter().map(|item| shown(item)).collect(),
                    Value::Flag(true) => true.into(),
                    _ => return None,
                };
                Some((name.to_owned(), value))
            });
            actions.push(fields.collect());
        });
        actions.retain(|fields: &ActionFields| fields["kind"] != "other");
        actions
    }
}
