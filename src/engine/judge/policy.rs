//! Reports the clients, models, providers and MCP servers that the allow lists lack.

use super::Judge;
use super::assessment::Weighing;
use super::subject::TextSubject;
use crate::engine::Evidence;
use crate::engine::rules::Category;

impl Judge<'_> {
    /// Each unapproved item is a subject of its own, for the rule of its name: `policy.model` and so on.
    pub(super) fn allow_lists(&mut self) {
        let (engine, record) = (self.engine, self.record);
        for unapproved in engine.policy.unapproved(record).filter(|_| !record.replayed) {
            let subject = TextSubject { unapproved: Some(unapproved), ..TextSubject::new(record, None) };
            let mut matched = engine.rules.matching(Category::Message, &subject);
            matched.retain(|rule| rule.id.strip_prefix("policy.") == Some(unapproved.item));
            // A repeat is no step of a correlation either, or every record of the session would be one.
            matched.retain(|rule| !self.has_reported_once(rule, &subject));
            let evidence = |judge: &Self| vec![Evidence::new(unapproved.item, judge.redactor().label(unapproved.name))];
            self.report(&subject, &matched, Weighing::default(), &|_| Vec::new(), &evidence);
        }
    }
}
