//! What an analyst asks after a finding: timelines, the rotation list, triage and drift.

pub mod advice;
pub mod drift;
pub mod forensics;
pub mod hunt;
pub mod masking;
pub mod rule_lint;
pub mod suppression;
pub mod timeline;
pub mod triage;
