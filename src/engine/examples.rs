//! Plays a rule's own examples through the engine.

use serde::Deserialize;

use super::scenario::Scenario;
use super::{Engine, Judgement};
use crate::engine::rules::{Rule, RuleError};

/// The `examples` key of a rule.
#[derive(Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Examples {
    #[serde(rename = "match")]
    pub matching: Vec<Scenario>,
    pub no_match: Vec<Scenario>,
}

impl Examples {
    pub fn of(rule: &Rule) -> Result<Self, RuleError> {
        #[derive(Deserialize)]
        struct Keys {
            examples: Option<Examples>,
        }
        rule.deserialize::<Keys>().map(|keys| keys.examples.unwrap_or_default())
    }

    pub fn count(&self) -> usize {
        self.matching.len() + self.no_match.len()
    }

    /// One error for each example that `engine` judges otherwise than `rule` says.
    pub fn failures(&self, rule: &Rule, engine: &Engine) -> Vec<RuleError> {
        let mut failures = Vec::new();
        let lists = [("match:", "should", &self.matching, true), ("no_match:", "should not", &self.no_match, false)];
        for (key, should, scenarios, expected) in lists {
            for scenario in scenarios {
                if scenario.play(engine).iter().any(|judgement| names(judgement, &rule.id)) != expected {
                    let steps = serde_json::to_string(scenario).unwrap_or_default();
                    failures.push(rule.error(key, format_args!("{} {should} match {steps}", rule.id)));
                }
            }
        }
        failures
    }
}

fn names(judgement: &Judgement, id: &str) -> bool {
    let mut hits = [&judgement.detection, &judgement.correlation].into_iter().flatten().flat_map(|found| &found.hits);
    hits.any(|hit| *hit.id == *id)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::engine::rules::RuleSet;
    use crate::settings::Settings;

    fn built_in() -> Engine {
        let settings = Settings::default();
        Engine::new(RuleSet::load(&settings).unwrap_or_else(|error| panic!("{error}")), &settings).unwrap()
    }

    #[test]
    fn every_built_in_rule_judges_its_own_examples_rightly() {
        let engine = built_in();
        let failures = engine.rules().iter().flat_map(|rule| match Examples::of(rule) {
            Ok(examples) => examples.failures(rule, &engine),
            Err(error) => vec![error],
        });
        RuleError::join(failures.collect()).unwrap_or_else(|error| panic!("\n{error}"));
    }

    #[test]
    fn every_built_in_rule_is_complete_and_has_its_keys_in_order() {
        let order = "title id name status description tags custom_tags logsource detection falsepositives level consent \
            once_per_session playbook examples";
        let optional = ["tags", "custom_tags", "consent", "once_per_session"];
        let mut faults = Vec::new();
        for rule in built_in().rules().iter() {
            let mut require = |met: bool, what: &str| faults.extend((!met).then(|| rule.error("id:", what)));
            let examples = Examples::of(rule).unwrap_or_default();
            require(!examples.matching.is_empty() && !examples.no_match.is_empty(), "needs both kinds of example");
            let is_honest = |text: &String| text.split(' ').count() >= 3 && !text.to_lowercase().starts_with("unknown");
            let false_positives = &rule.false_positives;
            require(!false_positives.is_empty() && false_positives.iter().all(is_honest), "needs real falsepositives");
            require(rule.id.contains('.'), "needs a name of the form category.name");
            require(rule.uuid.as_deref().is_some_and(|id| uuid::Uuid::parse_str(id).is_ok()), "needs a UUID as its id");
            let is_known = |tag: &String| ["attack.", "atlas.", "telltale."].iter().any(|start| tag.starts_with(start));
            require(rule.tags.iter().all(is_known), "may only have attack.*, atlas.* and telltale.* tags");
            let keys = rule.text().lines().filter(|line| line.starts_with(char::is_alphabetic));
            let keys: Vec<&str> = keys.filter_map(|line| line.split(':').next()).collect();
            let wanted = order.split(' ').filter(|key| !optional.contains(key) || keys.contains(key));
            require(wanted.eq(keys.iter().copied()), &format!("needs the keys {order}, in that order"));
        }
        RuleError::join(faults).unwrap_or_else(|error| panic!("\n{error}"));
    }
}
