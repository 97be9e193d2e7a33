//! From a parsed `detection` to a [`Condition`].
//!
//! Text tests are built here and not by the Sigma evaluator, which folds the whole text again for each value, compiles
//! every pattern at once, and anchors a wildcard value at the wrong end under `startswith` and `endswith`.

use std::collections::BTreeMap;

use rsigma_eval::CompiledDetection;
use rsigma_parser::{
    ConditionExpr, Detection, DetectionItem, Detections, FieldSpec, Modifier, Quantifier, SigmaString, SigmaValue,
    SpecialChar, StringPart,
};

use super::condition::{Condition, Position, Test};
use super::document::Diagnostic;
use super::pattern::Pattern;
use super::subject::{FieldId, FieldNames};
use super::{Category, fields, process};
use crate::util::literals::fold;

/// The characters that Windows programs take for a flag's dash.
const ANY_DASH: &str = "[-/–—―]";

/// `runs_only` limits the condition to actions that ran a program.
pub fn condition(
    detections: &Detections,
    category: Category,
    runs_only: bool,
    names: &mut FieldNames,
) -> Result<Condition, Diagnostic> {
    let mut compiler = Compiler { category, names, unrecorded: None };
    let mut selections = BTreeMap::new();
    for (name, detection) in detections.named.iter().collect::<BTreeMap<_, _>>() {
        selections.insert(name.as_str(), compiler.selection(name, detection)?);
    }
    let alternatives = detections.conditions.iter().map(|expression| combine(expression, &selections));
    let condition = Condition::any(alternatives.collect::<Result<_, _>>()?);
    if !condition.can_be(true) {
        return Err(match compiler.unrecorded {
            Some(field) => {
                Diagnostic::new(&field, format_args!("the rule needs `{field}`, which no transcript records"))
            }
            None => Diagnostic::new("condition:", "the condition can never be true"),
        });
    }
    if !runs_only {
        return Ok(condition);
    }
    Ok(Condition::All(vec![condition, Condition::test(names.id(process::COMMAND_LINE), Test::Exists)]))
}

/// Refuses a name that subjects of `category` do not have.
pub fn check_field(category: Category, name: &str) -> Result<(), Diagnostic> {
    let of_process = process::FIELDS.iter().copied().filter(|_| category == Category::Action);
    let mut known = fields::names(category).chain(of_process.clone());
    if name.strip_prefix("ext.").is_some_and(|key| !key.is_empty()) || known.any(|field| field == name) {
        return Ok(());
    }
    let known = fields::names(category).chain(of_process).collect::<Vec<_>>().join(", ");
    Err(Diagnostic::new(
        name,
        format_args!("unknown field `{name}`; the {} fields are {known} and ext.*", category.name()),
    ))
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

struct Compiler<'a> {
    category: Category,
    names: &'a mut FieldNames,
    /// A field that the rule names and no transcript records.
    unrecorded: Option<String>,
}

impl Compiler<'_> {
    fn selection(&mut self, name: &str, detection: &Detection) -> Result<Condition, Diagnostic> {
        let refuse =
            |problem| Err(Diagnostic::new(format!("{name}:"), format_args!("the selection `{name}` {problem}")));
        match detection {
            Detection::AllOf(items) if items.is_empty() => refuse("is empty"),
            Detection::Keywords(values) if values.iter().all(|value| *value == SigmaValue::Null) => refuse("is empty"),
            Detection::AllOf(items) => {
                items.iter().map(|item| self.item(item)).collect::<Result<_, _>>().map(Condition::all)
            }
            Detection::AnyOf(parts) => {
                parts.iter().map(|part| self.selection(name, part)).collect::<Result<_, _>>().map(Condition::any)
            }
            Detection::Keywords(values) => self.keywords(&[], values),
            _ => refuse("uses array blocks, which are not supported"),
        }
    }

    fn keywords(&mut self, modifiers: &[Modifier], values: &[SigmaValue]) -> Result<Condition, Diagnostic> {
        let mut modifiers = modifiers.to_vec();
        if !modifiers.iter().any(is_operator) {
            modifiers.push(Modifier::Contains);
        }
        let mut tests = Vec::new();
        for name in fields::searched_by_keywords(self.category) {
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
        let refuse = |problem: String| Diagnostic::new(name, format_args!("`{name}`: {problem}"));
        if self.category == Category::Action && process::UNRECORDED.contains(&name.as_str()) {
            self.unrecorded.get_or_insert_with(|| name.clone());
            let wants_none = item.values.contains(&SigmaValue::Null) || (has(Modifier::Exists) && !is_true(item));
            return Ok(if wants_none { Condition::NEVER.negated() } else { Condition::NEVER });
        }
        let field = self.field(name)?;
        if item.values.is_empty() {
            return Err(refuse("the list of values is empty".into()));
        }
        if item.values.iter().any(is_nested) {
            return Err(refuse("a value must be text, a number, true, false or null; quote it".into()));
        }
        if has(Modifier::Expand) {
            return Err(refuse("`expand` is not supported; write the values out".into()));
        }
        if has(Modifier::FieldRef) {
            item.values.iter().try_for_each(|other| self.field(&other.to_string()).map(drop))?;
        }
        if has(Modifier::Exists) {
            let exists = Condition::test(field, Test::Exists);
            return Ok(if is_true(item) { exists } else { exists.negated() });
        }
        if !is_text_test(&item.field.modifiers) {
            return sigma_test(field, item).map_err(refuse);
        }
        let values = item.values.iter().map(|value| {
            ValueTest::new(value, &item.field).map_err(|problem| {
                let written = value.to_string();
                Diagnostic::new(written.lines().next().unwrap_or(name), format_args!("`{name}`: {problem}"))
            })
        });
        let (mut parts, mut literals) = (Vec::new(), Vec::<(Position, Vec<String>)>::new());
        for wanted in values {
            match wanted? {
                ValueTest::Absent => parts.push(Condition::test(field, Test::Exists).negated()),
                ValueTest::Pattern(pattern) => parts.push(Condition::test(field, Test::Pattern(pattern))),
                ValueTest::Text(position, literal) => match literals.iter_mut().find(|(known, _)| *known == position) {
                    Some((_, alternatives)) if !has(Modifier::All) => alternatives.push(literal),
                    _ => literals.push((position, vec![literal])),
                },
            }
        }
        let cased = has(Modifier::Cased);
        let test = |(position, literals)| Condition::test(field, Test::Text { position, literals, cased });
        parts.extend(literals.into_iter().map(test));
        Ok(if has(Modifier::All) { Condition::all(parts) } else { Condition::any(parts) })
    }

    fn field(&mut self, name: &str) -> Result<FieldId, Diagnostic> {
        check_field(self.category, name).map(|()| self.names.id(name))
    }
}

fn is_true(item: &DetectionItem) -> bool {
    !item.values.iter().any(|value| matches!(value.to_string().as_str(), "false" | "no"))
}

/// The parser turns a map or a list that stands in a value's place into its debug form.
fn is_nested(value: &SigmaValue) -> bool {
    matches!(value, SigmaValue::String(text) if ["Mapping {", "Sequence ["].iter().any(|s| text.original.starts_with(s)))
}

fn is_operator(modifier: &Modifier) -> bool {
    matches!(modifier, Modifier::Contains | Modifier::StartsWith | Modifier::EndsWith | Modifier::Re)
}

/// False also for modifiers that conflict, which the Sigma evaluator then refuses in its own words.
fn is_text_test(modifiers: &[Modifier]) -> bool {
    let is_regex = modifiers.contains(&Modifier::Re);
    let fits = |modifier: &Modifier| match modifier {
        Modifier::All | Modifier::Cased => true,
        Modifier::IgnoreCase | Modifier::Multiline | Modifier::DotAll => is_regex,
        Modifier::WindAsh => !is_regex,
        other => is_operator(other),
    };
    modifiers.iter().all(fits) && modifiers.iter().filter(|modifier| is_operator(modifier)).count() <= 1
}

fn sigma_test(field: FieldId, item: &DetectionItem) -> Result<Condition, String> {
    match rsigma_eval::compiler::compile_detection(&Detection::AllOf(vec![item.clone()])) {
        Ok(CompiledDetection::AllOf(items)) => Ok(Condition::all(
            items.into_iter().map(|item| Condition::test(field, Test::Sigma(item.matcher))).collect(),
        )),
        Ok(_) => Err("these modifiers are not supported".into()),
        Err(error) => Err(error.to_string()),
    }
}

/// What one value of a text test asks for.
enum ValueTest {
    Absent,
    Text(Position, String),
    Pattern(Pattern),
}

impl ValueTest {
    fn new(value: &SigmaValue, field: &FieldSpec) -> Result<Self, String> {
        match value {
            SigmaValue::Null => Ok(Self::Absent),
            _ if field.has_modifier(Modifier::Re) => {
                let flags = [(Modifier::IgnoreCase, "(?i)"), (Modifier::Multiline, "(?m)"), (Modifier::DotAll, "(?s)")];
                let flags: String =
                    flags.iter().filter(|(flag, _)| field.has_modifier(*flag)).map(|set| set.1).collect();
                Pattern::new(format!("{flags}{value}")).map(Self::Pattern)
            }
            SigmaValue::String(text) => Self::text(text, field),
            other => Self::text(&SigmaString::from_raw(&other.to_string()), field),
        }
    }

    fn text(text: &SigmaString, field: &FieldSpec) -> Result<Self, String> {
        const STAR: StringPart = StringPart::Special(SpecialChar::WildcardMulti);
        let has = |modifier| field.has_modifier(modifier);
        let mut at_start = !has(Modifier::Contains) && !has(Modifier::EndsWith);
        let mut at_end = !has(Modifier::Contains) && !has(Modifier::StartsWith);
        let mut parts = &text.parts[..];
        while let [STAR, rest @ ..] = parts {
            (at_start, parts) = (false, rest);
        }
        while let [rest @ .., STAR] = parts {
            (at_end, parts) = (false, rest);
        }
        let position = Position::new(at_start, at_end);
        match parts {
            [] => return Ok(Self::Text(position, String::new())),
            [StringPart::Plain(plain)] if !has(Modifier::WindAsh) => {
                return Ok(Self::Text(position, if has(Modifier::Cased) { plain.clone() } else { fold(plain) }));
            }
            _ => {}
        }
        let body: String = parts
            .iter()
            .map(|part| match part {
                StringPart::Plain(plain) if has(Modifier::WindAsh) => with_any_dash(plain),
                StringPart::Plain(plain) => regex::escape(plain),
                StringPart::Special(SpecialChar::WildcardMulti) => ".*".to_owned(),
                StringPart::Special(SpecialChar::WildcardSingle) => ".".to_owned(),
            })
            .collect();
        let flags = if has(Modifier::Cased) { "(?s)" } else { "(?si)" };
        let (start, end) = (if at_start { "^" } else { "" }, if at_end { "$" } else { "" });
        Pattern::new(format!("{flags}{start}{body}{end}")).map(Self::Pattern)
    }
}

/// A pattern for `plain` in which a dash or slash that starts a word may be any of [`ANY_DASH`].
fn with_any_dash(plain: &str) -> String {
    let before = std::iter::once(' ').chain(plain.chars());
    let piece = |(c, before): (char, char)| match c {
        '-' | '/' if !before.is_alphanumeric() => ANY_DASH.to_owned(),
        _ => regex::escape(c.encode_utf8(&mut [0; 4])),
    };
    plain.chars().zip(before).map(piece).collect()
}
