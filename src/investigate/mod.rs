//! What an analyst asks after a finding: timelines, the rotation list, triage and drift.

pub mod drift;
pub mod forensics;
pub mod masking;
pub mod timeline;
pub mod triage;
