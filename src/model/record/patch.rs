//! The `*** Begin Patch` format that Codex, OpenCode and Copilot share.

use std::borrow::Cow;

use crate::model::record::{ChangeKind, FileChange, Operation};

const HEADERS: [(&str, ChangeKind); 3] = [
    ("*** Add File:", ChangeKind::Write),
    ("*** Update File:", ChangeKind::Edit),
    ("*** Delete File:", ChangeKind::Delete),
];

/// Each file of a patch, with the lines that it gains.
pub fn operation(patch: &str) -> Operation<'static> {
    let mut changes: Vec<FileChange<'static>> = Vec::new();
    let ends = memchr::memchr_iter(b'\n', patch.as_bytes()).chain([patch.len()]);
    for line in ends.scan(0, |start, end| patch.get(std::mem::replace(start, end + 1)..end)) {
        let line = line.strip_suffix('\r').unwrap_or(line);
        let owned = |text: &str| Cow::Owned(text.trim().to_owned());
        if let (Some(added), Some(change)) = (line.strip_prefix('+'), changes.last_mut()) {
            change.text.to_mut().extend([added, "\n"]);
        } else if let Some((path, kind)) =
            HEADERS.iter().find_map(|(header, kind)| Some((line.trim_start().strip_prefix(header)?, *kind)))
        {
            changes.push(FileChange { kind, path: owned(path), text: Cow::Borrowed(""), moved_to: None });
        } else if let (Some(path), Some(change)) = (line.strip_prefix("*** Move to:"), changes.last_mut()) {
            change.moved_to = Some(owned(path));
        }
    }
    Operation::Files(changes)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_file_of_a_patch_is_a_change_with_its_added_lines() {
        let patch = "*** Begin Patch\n*** Add File: a\n+one\n+*** Delete File: no\n*** Update File: b\n*** Move to: c\n@@\n-old\n+new\n*** Delete File: d\n*** End Patch";
        let Operation::Files(changes) = operation(patch) else { panic!("a patch changes files") };
        let seen: Vec<_> = changes
            .iter()
            .map(|change| (change.kind, &*change.path, &*change.text, change.moved_to.as_deref()))
            .collect();
        let added = (ChangeKind::Write, "a", "one\n*** Delete File: no\n", None);
        assert_eq!(seen, [added, (ChangeKind::Edit, "b", "new\n", Some("c")), (ChangeKind::Delete, "d", "", None)]);
    }
}
