//! Source files that results showed, kept as text until a call needs to know what running them would do.
//!
//! Agents read far more sources than they run, and analysing each at once takes a third of a scan. The text is raw, so
//! only a state that is never saved may keep it.

use std::collections::VecDeque;

use super::StepRef;

/// Past this, the oldest files are analysed without being needed.
const MAX_BYTES: usize = 4 << 20;

/// What one result showed of a file.
#[derive(Debug)]
pub struct ShownFile {
    /// The digest of `path`.
    pub digest: u64,
    pub path: String,
    pub text: String,
    /// The call that showed it.
    pub step: StepRef,
    /// The digest of the suite that it belongs to.
    pub suite: Option<u64>,
}

/// The files that wait for their analysis, oldest first.
#[derive(Debug, Default)]
pub struct ShownFiles {
    files: VecDeque<ShownFile>,
    bytes: usize,
}

impl ShownFiles {
    pub fn is_empty(&self) -> bool {
        self.files.is_empty()
    }

    pub(super) fn add(&mut self, file: ShownFile) {
        if !self.files.iter().any(|known| known.digest == file.digest && known.text == file.text) {
            self.bytes += file.text.len();
            self.files.push_back(file);
        }
    }

    /// Takes out the files whose digest, or whose suite's, is among `sorted_digests`, and those past the limit.
    pub fn take(&mut self, sorted_digests: &[u64]) -> Vec<ShownFile> {
        let is_listed = |digest: u64| sorted_digests.binary_search(&digest).is_ok();
        let (mut taken, mut position) = (Vec::new(), 0);
        while let Some(file) = self.files.get(position) {
            if self.bytes > MAX_BYTES || is_listed(file.digest) || file.suite.is_some_and(is_listed) {
                self.bytes -= file.text.len();
                taken.extend(self.files.remove(position));
            } else {
                position += 1;
            }
        }
        taken
    }
}
