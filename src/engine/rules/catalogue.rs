//! The rules as a Markdown page.

use super::{Rule, RuleSet};

const INTRODUCTION: &str = "# Rule catalogue

`telltale rules list --markdown > docs/rule-catalogue.md` writes this page. `telltale rules show ID` prints a rule with
its examples, and `telltale playbook ID` its playbook. [Rules](rules.md) says how to add, replace and tune them.
";

const TABLE_HEAD: &str =
    "| Rule | Level | Finds | False positives | Tags | Playbook |\n| --- | --- | --- | --- | --- | --- |\n";

/// One table per category.
pub fn catalogue(rules: &RuleSet) -> String {
    let mut sorted: Vec<&Rule> = rules.iter().collect();
    sorted.sort_by_key(|rule| &rule.category);
    let mut page = INTRODUCTION.to_owned();
    for category in sorted.chunk_by(|a, b| a.category == b.category) {
        page += &format!("\n## {}\n\n{TABLE_HEAD}", category[0].category);
        page.extend(category.iter().map(|rule| row(rule)));
    }
    page
}

fn row(rule: &Rule) -> String {
    let sentences: Vec<String> =
        rule.false_positives.iter().map(|text| format!("{}.", text.trim_end_matches('.'))).collect();
    let cells = [
        format!("`{}`", rule.id),
        rule.level.to_string(),
        format!("**{}.** {}", rule.title, rule.description),
        sentences.join(" "),
        rule.tags.join(", "),
        rule.playbook.to_string(),
    ];
    format!("| {} |\n", cells.map(|text| cell(&text)).join(" | "))
}

/// One line, in which nothing ends the cell or starts an HTML tag.
fn cell(text: &str) -> String {
    let line = text.split_whitespace().collect::<Vec<_>>().join(" ").replace('|', r"\|");
    let escaped =
        |(index, part): (usize, &str)| if index % 2 == 0 { part.replace('<', "&lt;") } else { part.to_owned() };
    line.split('`').enumerate().map(escaped).collect::<Vec<_>>().join("`")
}
