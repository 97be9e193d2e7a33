//! Ties the field names of a rule to the fields that subjects have. Those are declared with their values, in
//! `judge/subject.rs`.

use super::sensor;
use super::sigma::{Category, Condition, Detection, Diagnostic, LogSource};
use super::subject::FieldNames;
use crate::engine::judge::field_names;

/// What a message says, or a result holds.
pub const TEXT: &str = "text";

/// Fields that many subjects share a value of. The index prefers any other.
pub const BROAD: &[&str] = &[
    "kind",
    "tool",
    "role",
    "outcome",
    "client",
    "agent",
    "model",
    "provider",
    "workspace",
    "cwd",
    "host_scope",
    "os",
    "shell",
];

/// Fields that take long to make or to search. The index prefers any but a broad one.
pub const COSTLY: &[&str] = &["options", "args", "content", "ParentImage"];

/// The name under which subjects of `source` have the field that a rule calls `name`.
pub fn resolve(source: LogSource, name: &str) -> Result<String, Diagnostic> {
    let of_sensors = sensor::FIELDS.iter().copied().filter(|_| source.category == Category::Action);
    let known = || field_names(source.category).chain(of_sensors.clone());
    if name.strip_prefix("ext.").is_some_and(|key| !key.is_empty()) || known().any(|field| field == name) {
        return Ok(sensor::meaning(source, name).to_owned());
    }
    let (category, known) = (source.category.name(), known().collect::<Vec<_>>().join(", "));
    Err(Diagnostic::new(name, format_args!("unknown field `{name}`; the {category} fields are {known} and ext.*")))
}

/// The detection's condition, with the ids that its fields have among `names`.
pub fn bind(detection: Detection, source: LogSource, names: &mut FieldNames) -> Result<Condition, Diagnostic> {
    let Detection { mut condition, fields } = detection;
    let ids = fields.iter().map(|name| Ok(names.id(&resolve(source, name)?)));
    condition.renumber(&ids.collect::<Result<Vec<_>, Diagnostic>>()?);
    Ok(condition)
}
