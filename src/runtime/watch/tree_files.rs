//! Finds a session tree on disk again, from what the database knows of its sources.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;

use super::catalogue::Catalogue;
use crate::runtime::store::SourceRow;
use crate::source::{Format, Transcript, Tree};

/// The files of a session tree, each with its format and the parts of it that belong to the tree.
pub type TreeFiles = BTreeMap<PathBuf, (&'static Format, Vec<String>)>;

/// The files of those `rows` that still exist.
pub fn files_of_rows<'a>(rows: impl Iterator<Item = &'a SourceRow>, catalogue: &Catalogue) -> TreeFiles {
    let mut files = TreeFiles::new();
    for row in rows {
        if let Some(entry) = catalogue.get(&row.path) {
            files.entry(row.path.clone()).or_insert((entry.format, Vec::new())).1.push(row.part.clone());
        }
    }
    files
}

/// `None` if none of the files can be listed.
pub fn open_tree(root: &str, files: TreeFiles) -> Option<Tree> {
    let mut sources = Vec::new();
    for (path, (format, parts)) in files {
        let size = path.metadata().map_or(0, |metadata| metadata.len());
        if let Ok(listing) = Arc::new(Transcript { format, path, size }).list(None) {
            sources.extend(listing.sources.into_iter().filter(|source| parts.contains(&source.part)));
        }
    }
    sources.sort_by_key(|source| source.parent.is_some());
    (!sources.is_empty()).then(|| Tree { root: root.to_owned(), sources })
}
