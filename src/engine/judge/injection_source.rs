//! Tells the pipeline where an injection came from: the `origin` of its findings.

use super::Judge;
use crate::engine::facts::Update;
use crate::engine::facts::origin::OriginUpdate;
use crate::model::event::Origin;

impl Judge<'_> {
    /// Notes the source of the result that was just judged, if it held an injection.
    pub(super) fn note_injection_source(&mut self, call_id: &str) {
        let is_injection = |update: &Update| matches!(update, Update::Origin(OriginUpdate::Injection(_)));
        if !self.change.updates.iter().any(is_injection) {
            return;
        }
        let Some(call) = self.state.pending_call(self.call_digest(call_id)) else { return };
        let (redactor, target) = (self.redactor(), call.target(self.redactor()));
        let mut words = target.split([' ', '"', '\'']).filter(|_| call.field == "command");
        let place = call.shows_file.as_deref().or_else(|| words.find(|word| word.contains("://")));
        let target = place.map_or_else(|| target.clone(), |place| redactor.label(place));
        self.judgement.observations.origin = Some(Origin { tool: call.tool.clone(), target });
    }
}
