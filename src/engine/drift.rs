//! Judges a session's drift, so that it has rules, levels and suppressions as all else does.

use super::subject::TextSubject;
use super::verdict::Inspector;
use super::{Detector, Evidence, Inspection, Memory};
use crate::engine::rules::Category;
use crate::model::record::Record;
use crate::redact::{Privacy, Redacted};

impl Detector {
    /// `record` is a message that stands for the whole session. Only `drift.` rules see it.
    pub fn inspect_drift(
        &self,
        record: &Record<'_>,
        entry_index: u64,
        reasons: &Redacted,
        privacy: &Privacy,
    ) -> Inspection {
        let (subject, mut memory) = (TextSubject::new(record, Some(reasons)), Memory::default());
        let mut matched = self.rules.matching(Category::Message, &subject);
        matched.retain(|rule| &*rule.category == "drift");
        let mut inspector = Inspector::new(self, record, entry_index, &mut memory, privacy);
        inspector.report(&subject, &matched, &|_| Vec::new(), &|_| vec![Evidence::new("session", reasons.clone())]);
        inspector.conclude()
    }
}
