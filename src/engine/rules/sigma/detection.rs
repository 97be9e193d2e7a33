//! From a parsed `detection` to a [`Condition`].

use std::collections::BTreeMap;

use rsigma_parser::{
    ConditionExpr, Detection as Selection, DetectionItem, Detections, FieldSpec, Modifier, Quantifier, SigmaValue,
};
use serde::{Deserialize, Serialize};

use super::condition::{Condition, FieldId, Test};
use super::logsource::Category;
use super::values::{self, Operator};
use super::yaml::Diagnostic;

/// Fields of endpoint sensors that no transcript records. They are always absent.
const UNRECORDED: &str = "Company Computer CreationUtcTime Description FileVersion GrandParentImage Hashes Imphash \
    IntegrityLevel LogonGuid LogonId ParentProcessGuid ParentProcessId ParentUser ProcessGuid ProcessId Product \
    Provider_Name TerminalSessionId User md5 sha1 sha256";

/// A condition, and the fields that it tests.
#[derive(Clone, Serialize, Deserialize)]
pub struct Detection {
    /// Each of its field ids is a position in `fields`.
    pub condition: Condition,
    pub fields: Vec<String>,
}

impl Detection {
    /// Refuses a condition that nothing can meet. Whether the fields exist is checked when the rule is loaded.
    pub(super) fn new(detections: &Detections, category: Category) -> Result<Self, Diagnostic> {
        let mut compiler = Compiler { category, fields: Vec::new(), unrecorded: None };
        let mut selections = BTreeMap::new();
        for (name, selection) in detections.named.iter().collect::<BTreeMap<_, _>>() {
            selections.insert(name.as_str(), compiler.selection(name, selection)?);
        }
        let alternatives = detections.conditions.iter().map(|expression| combine(expression, &selections));
        let condition = Condition::any(alternatives.collect::<Result<_, _>>()?);
        match compiler.unrecorded {
            _ if condition.can_be(true) => Ok(Self { condition, fields: compiler.fields }),
            Some(field) => {
                Err(Diagnostic::new(&field, format_args!("the rule needs `{field}`, which no transcript records")))
            }
            None => Err(Diagnostic::new("condition:", "the condition can never be true")),
        }
    }
}

fn combine(expression: &ConditionExpr, selections: &BTreeMap<&str, Condition>) -> Result<Condition, Diagnostic> {
    let each = |parts: &[ConditionExpr]| parts.iter().map(|part| combine(part, selections)).collect::<Result<_, _>>();
    let missing =
        |name: &dyn std::fmt::Display| Diagnostic::new("condition:", format_args!("no selection is named `{name}`"));
    Ok(match expression {
        ConditionExpr::And(parts) => Condition::all(each(parts)?),
        ConditionExpr::Or(parts) => Condition::any(each(parts)?),
        ConditionExpr::Not(inner) => combine(inner, selections)?.negated(),
        ConditionExpr::Identifier(name) => selections.get(name.as_str()).ok_or_else(|| missing(name))?.clone(),
        ConditionExpr::Selector { quantifier, pattern } => {
            let chosen = selections.iter().filter(|(name, _)| pattern.matches_detection_name(name));
            let parts: Vec<Condition> = chosen.map(|(_, selection)| selection.clone()).collect();
            match quantifier {
                _ if parts.is_empty() => return Err(missing(pattern)),
                Quantifier::All => Condition::all(parts),
                Quantifier::Any => Condition::any(parts),
                Quantifier::Count(count) => Condition::AtLeast(usize::try_from(*count).unwrap_or(usize::MAX), parts),
            }
        }
    })
}

struct Compiler {
    category: Category,
    fields: Vec<String>,
    /// A field that the rule names and no transcript records.
    unrecorded: Option<String>,
}

impl Compiler {
    fn selection(&mut self, name: &str, detection: &Selection) -> Result<Condition, Diagnostic> {
        let refuse =
            |problem| Err(Diagnostic::new(format!("{name}:"), format_args!("the selection `{name}` {problem}")));
        match detection {
            Selection::AllOf(items) if items.is_empty() => refuse("is empty"),
            Selection::Keywords(values) if values.iter().all(|value| *value == SigmaValue::Null) => refuse("is empty"),
            Selection::AllOf(items) => {
                items.iter().map(|item| self.item(item)).collect::<Result<_, _>>().map(Condition::all)
            }
            Selection::AnyOf(parts) => {
                parts.iter().map(|part| self.selection(name, part)).collect::<Result<_, _>>().map(Condition::any)
            }
            Selection::Keywords(values) => self.keywords(&[], values),
            _ => refuse("uses array blocks, which are not supported"),
        }
    }

    fn keywords(&mut self, modifiers: &[Modifier], values: &[SigmaValue]) -> Result<Condition, Diagnostic> {
        use Modifier::{Contains, EndsWith, Re, StartsWith};
        let mut modifiers = modifiers.to_vec();
        if !modifiers.iter().any(|modifier| matches!(modifier, Contains | StartsWith | EndsWith | Re)) {
            modifiers.push(Contains);
        }
        let mut tests = Vec::new();
        for name in self.category.keyword_fields() {
            let field = FieldSpec::new(Some((*name).to_owned()), modifiers.clone());
            tests.push(self.item(&DetectionItem { field, values: values.to_vec() })?);
        }
        Ok(Condition::any(tests))
    }

    fn item(&mut self, item: &DetectionItem) -> Result<Condition, Diagnostic> {
        let Some(name) = &item.field.name else {
            return self.keywords(&item.field.modifiers, &item.values);
        };
        let has = |modifier| item.field.has_modifier(modifier);
        let refuse = |problem: &str| Diagnostic::new(name, format_args!("`{name}`: {problem}"));
        if self.category == Category::Action && UNRECORDED.split(' ').any(|field| field == name) {
            self.unrecorded.get_or_insert_with(|| name.clone());
            let wants_none = item.values.contains(&SigmaValue::Null) || (has(Modifier::Exists) && !is_true(item));
            return Ok(if wants_none { Condition::NEVER.negated() } else { Condition::NEVER });
        }
        if item.values.is_empty() {
            return Err(refuse("the list of values is empty"));
        }
        if item.values.iter().any(is_nested) {
            return Err(refuse("a value must be text, a number, true, false or null; quote it"));
        }
        let field = self.field(name);
        let exists = || Condition::test(field, Test::Exists);
        if has(Modifier::Exists) {
            return Ok(if is_true(item) { exists() } else { exists().negated() });
        }
        let operator = Operator::of(&item.field).map_err(refuse)?;
        let mut parts = Vec::new();
        for value in &item.values {
            parts.push(match operator {
                Operator::FieldRef(position) => {
                    let other = self.field(&value.to_string());
                    Condition::Compare { field, other, position, cased: has(Modifier::Cased) }
                }
                _ => values::condition(field, operator, value, &item.field).map_err(|problem| {
                    let written = value.to_string();
                    Diagnostic::new(written.lines().next().unwrap_or(name), format_args!("`{name}`: {problem}"))
                })?,
            });
        }
        let condition = if has(Modifier::All) { Condition::all(parts) } else { Condition::any(merge_texts(parts)) };
        Ok(if has(Modifier::Neq) { Condition::all(vec![exists(), condition.negated()]) } else { condition })
    }

    fn field(&mut self, name: &str) -> FieldId {
        self.fields.iter().position(|known| known == name).unwrap_or_else(|| {
            self.fields.push(name.to_owned());
            self.fields.len() - 1
        })
    }
}

/// Joins the alternatives of one key into one text test for each position, as that is faster to evaluate.
fn merge_texts(alternatives: Vec<Condition>) -> Vec<Condition> {
    let (mut merged, mut texts) = (Vec::new(), BTreeMap::<_, Vec<String>>::new());
    for alternative in alternatives {
        if let Condition::Test(field, test) = &alternative
            && let Test::Text { position, literals, cased } = &**test
        {
            texts.entry((*field, *position, *cased)).or_default().extend_from_slice(literals);
        } else {
            merged.push(alternative);
        }
    }
    for ((field, position, cased), literals) in texts {
        merged.push(Condition::test(field, Test::Text { position, literals, cased }));
    }
    merged
}

fn is_true(item: &DetectionItem) -> bool {
    !item.values.iter().any(|value| matches!(value.to_string().as_str(), "false" | "no"))
}

/// The parser turns a map or a list that stands in a value's place into its debug form.
fn is_nested(value: &SigmaValue) -> bool {
    matches!(value, SigmaValue::String(text) if ["Mapping {", "Sequence ["].iter().any(|s| text.original.starts_with(s)))
}
