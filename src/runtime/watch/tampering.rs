//! Alerts when a recent transcript with findings is deleted, loses records or has a reported call rewritten.
//!
//! Clients also archive, compress and rewrite transcripts. So a loss is first only suspected, and is reported if the
//! records have not turned up elsewhere a moment later.

use std::collections::HashSet;
use std::time::{Duration, Instant};

use super::catalogue::Catalogue;
use super::context::Context;
use super::state_cache::StateCache;
use crate::model::event::EventType;
use crate::model::time::Time;
use crate::runtime::pipeline::Observer as _;
use crate::runtime::store::{CallChange, Result, SourceId, SourceRow};
use crate::source::{Format, Transcript};

/// Older transcripts are not watched: clients delete them themselves, after 30 days by default.
pub const RECENT: Duration = Duration::from_secs(7 * 24 * 3600);
/// How long a deleted transcript has to turn up archived or compressed, or a cut one to be written again.
const GRACE: Duration = Duration::from_secs(1);

/// Whether a source's session has findings, and was active lately.
pub fn is_watched(row: &SourceRow) -> bool {
    row.flagged_at.is_some_and(|last| Time::now().since(last) < RECENT)
}

/// What happened to a transcript.
#[derive(Clone, Copy, PartialEq)]
pub enum LossKind {
    Deleted,
    /// It has fewer records than it had.
    Cut,
    /// A call that had a finding is no longer in it.
    Rewritten,
}

struct Loss {
    /// The source as it was before.
    row: SourceRow,
    format: &'static Format,
    kind: LossKind,
    noticed: Instant,
}

/// The losses that are not yet confirmed.
#[derive(Default)]
pub struct SuspectedLosses(Vec<Loss>);

impl SuspectedLosses {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Says whether the loss matters, which it does for a recent session with findings.
    pub fn add(&mut self, row: SourceRow, format: &'static Format, kind: LossKind) -> bool {
        let matters = is_watched(&row);
        if matters {
            self.0.push(Loss { row, format, kind, noticed: Instant::now() });
        }
        matters
    }

    /// Alerts on each loss whose records are nowhere to be found. Call it only when every change has been read and
    /// committed.
    pub fn confirm(&mut self, catalogue: &Catalogue, states: &mut StateCache, context: &mut Context) -> Result<()> {
        let follows = context.follows();
        let due: Vec<Loss> = self.0.extract_if(.., |loss| !follows || loss.noticed.elapsed() >= GRACE).collect();
        let mut reported = HashSet::new();
        for Loss { row, format, kind, .. } in due {
            let source = SourceId::of(&row.path, &row.part);
            let has_the_records = |copy: &SourceRow| {
                // A file that was deleted while it was being read has saved its row again.
                let Some(entry) = catalogue.get(&copy.path) else { return false };
                // Another format holds the same session in a different number of records.
                let is_converted = entry.format.name != format.name || copy.part != row.part;
                copy.records >= row.records || (kind == LossKind::Deleted && is_converted)
            };
            let is_confirmed = match kind {
                LossKind::Rewritten => {
                    context.store.reported_calls(source, Some(1))?.iter().any(|call| call.is_missing)
                }
                _ => !context.store.sources_of(&row.client, &row.session)?.iter().any(has_the_records),
            };
            if !is_confirmed || !reported.insert(source) {
                continue;
            }
            context.pending.batch.reported_calls.push((source, CallChange::ForgetMissing));
            let (check, what) = match kind {
                LossKind::Deleted => ("transcript_deleted", "was deleted"),
                LossKind::Cut => ("transcript_cut", "has lost records"),
                LossKind::Rewritten => ("transcript_rewritten", "no longer holds a reported call as it was"),
            };
            let file = Transcript { format, path: row.path, size: 0 };
            let mut alert = context.pipeline.about_file(
                EventType::OperationalAlert,
                check,
                &file.path,
                Some((&file, &row.session)),
                format_args!("a recent transcript with findings {what}"),
            );
            let state = states.load(&context.store, (format.client, row.root))?;
            context.pipeline.mask_known_in_message(&mut alert, state);
            context.pending.event(alert);
        }
        Ok(())
    }
}
