//! Judges a whole session's drift, so that drift has rules, levels and suppressions as every finding does.

use super::Judge;
use super::subject::TextSubject;
use crate::engine::rules::Category;
use crate::engine::{Engine, Evidence, Judgement, SessionState};
use crate::model::record::Record;
use crate::redact::{Privacy, Redacted};

impl Engine {
    /// `record` is a message that stands for the whole session. Only `drift.` rules see it.
    pub fn judge_session(
        &self,
        record: &Record<'_>,
        entry_index: u64,
        reasons: &Redacted,
        privacy: &Privacy,
    ) -> Judgement {
        let (subject, state) = (TextSubject::new(record, Some(reasons)), SessionState::default());
        let mut matched = self.rules.matching(Category::Message, &subject);
        matched.retain(|rule| &*rule.category == "drift");
        let mut judge = Judge::new(self, record, entry_index, &state, privacy);
        judge.report(&subject, &matched, Default::default(), &|_| Vec::new(), &|_| {
            vec![Evidence::new("session", reasons.clone())]
        });
        judge.finish().0
    }
}
