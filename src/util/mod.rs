//! Small helpers that know nothing of transcripts.

pub mod compression;
pub mod http;
pub mod humanize;
pub mod literals;
pub mod multi_literal;
pub mod simd;
pub mod word_list;
