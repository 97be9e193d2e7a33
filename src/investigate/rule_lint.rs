//! Warns of a rule that tests a field which its kind of action never has. Such a rule loads, and never matches.

use serde_json::{Map, Value};

use crate::engine::rules::{Category, Rule};

/// The fields that only some kinds of action have, and those kinds. `docs/fields.md` describes both.
const KINDS_WITH: [(&str, &str); 8] = [
    ("program program_path command cwd options Image OriginalFileName CommandLine CurrentDirectory", "run"),
    ("args invocation", "run mcp"),
    ("package version", "install"),
    ("content", "write send"),
    ("overwrites", "write"),
    ("path full_path path_class in_workspace TargetFilename FileName", "read write delete send execute"),
    ("url host host_scope host_class host_named_by", "fetch send execute install"),
    ("channel", "fetch send"),
];

/// One sentence for each field that the rule tests in vain.
pub fn warnings(rule: &Rule) -> Vec<String> {
    let document: Value = rule.deserialize().unwrap_or_default();
    let Some(detection) = document["detection"].as_object().filter(|_| rule.source() == Some(Category::Action)) else {
        return Vec::new();
    };
    let condition = detection.get("condition").and_then(Value::as_str).unwrap_or_default();
    let mut shared = required(condition, detection).into_iter().filter_map(Value::as_object).filter_map(kinds_of);
    let shared =
        if document["logsource"]["category"] == "process_creation" { Some(vec!["run"]) } else { shared.next() };
    let selections = detection
        .values()
        .flat_map(|selection| selection.as_array().map_or(std::slice::from_ref(selection), Vec::as_slice));
    let mut warnings = Vec::new();
    for selection in selections.filter_map(Value::as_object) {
        let Some(kinds) = kinds_of(selection).or_else(|| shared.clone()) else { continue };
        // Skip tests for a field's absence: they match on any kind of action.
        let tested =
            selection.iter().filter(|(key, value)| !(value.is_null() || key.ends_with("|exists") && **value == false));
        for field in tested.filter_map(|(key, _)| key.split('|').next()) {
            let owners = KINDS_WITH.iter().find(|(fields, _)| fields.split(' ').any(|listed| listed == field));
            if let Some((_, owners)) = owners.filter(|(_, owners)| !owners.split(' ').any(|kind| kinds.contains(&kind)))
            {
                let (kinds, owners) = (kinds.join("` or `"), owners.replace(' ', "`, `"));
                warnings
                    .push(format!("an action of kind `{kinds}` never has `{field}`, which is a field of `{owners}`"));
            }
        }
    }
    warnings.dedup();
    warnings
}

fn kinds_of(selection: &Map<String, Value>) -> Option<Vec<&str>> {
    match selection.get("kind")? {
        Value::Array(kinds) => kinds.iter().map(Value::as_str).collect(),
        kind => Some(vec![kind.as_str()?]),
    }
}

/// The selections that every match must meet: the plain terms of a condition that only `and` joins.
fn required<'a>(condition: &str, detection: &'a Map<String, Value>) -> Vec<&'a Value> {
    let mut depth = 0;
    let outside_brackets: String = (condition.chars())
        .filter(|c| {
            depth += i32::from(*c == '(') - i32::from(*c == ')');
            depth == 0
        })
        .collect();
    if outside_brackets.split_whitespace().any(|word| word == "or") {
        return Vec::new();
    }
    let is_named = |name: &str, term: &str| match term.strip_prefix("all of ") {
        Some(pattern) => pattern == "them" || pattern.strip_suffix('*').is_some_and(|start| name.starts_with(start)),
        None => name == term,
    };
    let is_required = |name: &str| outside_brackets.split(" and ").any(|term| is_named(name, term.trim()));
    detection.iter().filter(|(name, _)| is_required(name)).map(|(_, selection)| selection).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::engine::rules::RuleSet;

    fn warned(detection: &str) -> usize {
        let yaml = format!("{{title: T, id: test.rule, logsource: {{category: action}}, detection: {{{detection}}}}}");
        warnings(RuleSet::with_yaml(&yaml).unwrap().get("test.rule").unwrap()).len()
    }

    #[test]
    fn a_field_is_checked_against_the_kind_that_the_condition_requires() {
        assert_eq!(warned("s: {kind: install, command|contains: x}, condition: s"), 1);
        assert_eq!(warned("a: {kind: send}, b: {program: curl}, condition: a and not b"), 1);
        assert_eq!(warned("a: {kind: send}, b: {program: curl}, condition: a or b"), 0);
        assert_eq!(warned("s: {kind: [send, run], program: curl}, condition: s"), 0);
    }

    #[test]
    fn no_built_in_rule_tests_a_field_in_vain() {
        let rules = RuleSet::load(&Default::default()).unwrap();
        assert_eq!(
            Vec::from_iter(rules.iter().flat_map(|rule| warnings(rule).into_iter().map(|text| (&rule.id, text)))),
            []
        );
    }
}
