//! A forked chat copies the requests before it under new ids and times, and does not name its original.

use std::io::Read as _;
use std::path::Path;

use aho_corasick::AhoCorasick;

use super::pairing::Invocation;
use super::request::Request;
use crate::model::time::Time;
use crate::source::bytes::{Bytes, MAX_RECORD_BYTES};
use crate::source::{Transcript, sample};

/// Tells which requests of a chat were copied from another.
#[derive(Default)]
pub struct Fork {
    /// Looked up once, with the first copied call.
    has_original: Option<bool>,
}

impl Fork {
    /// Whether the request is a copy that an older chat reports.
    pub fn has_copied(&mut self, request: &Request<'_>, calls: &[Invocation<'_>], file: &Transcript) -> bool {
        // A copy ends in the millisecond in which it starts: that of the fork, plus its index.
        let started = request.fields.get("timestamp").int();
        let Some(started) = started.filter(|started| request.state.get("completedAt").int() == Some(*started)) else {
            return false;
        };
        if self.has_original.is_none() {
            let forked = started.saturating_sub(request.index as i64);
            let id = calls.iter().map(Invocation::id).find(|id| (12..200).contains(&id.len()));
            self.has_original = id.map(|id| is_in_older_chat(&id, forked, file));
        }
        self.has_original == Some(true)
    }
}

fn is_in_older_chat(call_id: &str, forked: i64, fork: &Transcript) -> bool {
    let Ok(search) = AhoCorasick::new([call_id]) else { return false };
    let is_older = |path: &Path| {
        let created = sample::with_header(path, |chat| chat.get("v").or(chat).get("creationDate").time());
        created.map(Time::millis).is_none_or(|created| created < forked)
    };
    let holds_call = |path: &Path| {
        let start = Bytes::open(path).map(|bytes| bytes.take(MAX_RECORD_BYTES as u64));
        start.is_ok_and(|start| search.stream_find_iter(start).next().is_some_and(|found| found.is_ok()))
    };
    let beside = fork.path.parent().and_then(|folder| folder.read_dir().ok()).into_iter().flatten().flatten();
    let mut others = beside.map(|entry| entry.path()).filter(|path| path.file_prefix() != fork.path.file_prefix());
    others.any(|path| path.is_file() && is_older(&path) && holds_call(&path))
}
