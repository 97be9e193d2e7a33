//! What a responder asks of transcripts: which sessions matter, what happened in one, and what must be rotated.
//!
//! A command that shows transcript text reads twice. The first pass learns every secret and which sessions matter; the
//! second reads only those, and so can mask a secret before the record that gives it away.

pub mod inventory;
pub mod overview;
pub mod secrets;
mod sending;
pub mod trace;

use std::convert::Infallible;

use crate::runtime::pipeline::Pipeline;
use crate::runtime::scan::{self, Collector, Item, ScanPlan};
use crate::source::Tree;

/// Names a tree within a plan: its client and its root.
pub type TreeKey = (&'static str, String);

/// The key of a tree.
pub fn key_of(tree: &Tree) -> TreeKey {
    (tree.client(), tree.root.clone())
}

/// The part of a plan that is `wanted`, without its errors.
pub fn filter_trees(plan: &ScanPlan, wanted: impl Fn(&Tree) -> bool) -> ScanPlan {
    ScanPlan { trees: plan.trees.iter().filter(|tree| wanted(tree)).cloned().collect(), ..ScanPlan::default() }
}

/// Reads the trees a second time. Errors are dropped, because the first pass reported them.
pub fn reread<C: Collector>(
    pipeline: &Pipeline,
    plan: &ScanPlan,
    new_collector: impl Fn(&Tree) -> C + Sync,
    mut take: impl FnMut(C::Item),
) {
    let Ok(_) = scan::run::<C, Infallible>(pipeline, plan, new_collector, |item| {
        if let Item::Collected(item) = item {
            take(item);
        }
        Ok(())
    });
}
