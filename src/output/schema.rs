//! Checks lines against the published schemas.

use jsonschema::Validator;
use serde_json::Value;

use crate::redact::{Redacted, redact_alone};

const EVENT: &str = include_str!("../../schemas/event.schema.json");
const RECORD: &str = include_str!("../../schemas/normalized-record.schema.json");

pub struct Schemas {
    event: Validator,
    record: Validator,
}

impl Schemas {
    pub fn new() -> Self {
        let compile = |text: &str| {
            let schema: Value = serde_json::from_str(text).expect("the built-in schemas are JSON");
            jsonschema::options().should_validate_formats(true).build(&schema).expect("the built-in schemas are valid")
        };
        Self { event: compile(EVENT), record: compile(RECORD) }
    }

    /// Says what is wrong with an event or, if it has a `record_type`, with a normalized record.
    pub fn check(&self, line: &[u8]) -> Result<(), Redacted> {
        let value: Value = serde_json::from_slice(line).map_err(|error| redact_alone(&format!("not JSON: {error}")))?;
        let schema = if value.get("record_type").is_some() { &self.record } else { &self.event };
        schema.validate(&value).map_err(|error| {
            let place = error.instance_path().to_string();
            redact_alone(&format!("{}: {}", if place.is_empty() { "/" } else { &place }, error.masked())).cut(400)
        })
    }
}
