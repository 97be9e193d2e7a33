//! Finds what a scan will read.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::parallel;
use crate::model::event::Event;
use crate::runtime::pipeline::Pipeline;
use crate::source::{self, Cause, Found, Home, Problem, Transcript, Tree};

/// Files whose content must be looked at are collected up to this many, so that a whole disk fits in memory.
const UNSURE_AT_ONCE: usize = 4096;

/// The transcripts under the given paths, grouped into session trees.
#[derive(Default)]
pub struct ScanPlan {
    /// In the order of their paths.
    pub trees: Vec<Tree>,
    pub files: Vec<Arc<Transcript>>,
    /// How many files were no transcript.
    pub other_files: u64,
    /// The folders and files that were walked, whether or not they exist.
    pub roots: Vec<PathBuf>,
    /// A `scanner_error` for each path that could not be read or holds no transcript.
    pub errors: Vec<Event>,
    /// Whether the sessions of a home are judged in each other's light. A part of a plan leaves that out.
    pub links_sessions: bool,
}

/// The given paths, or else the user's own stores.
pub fn roots(paths: &[PathBuf]) -> Vec<PathBuf> {
    let own = paths.is_empty().then(Home::own).flatten().into_iter().flat_map(|home| home.outermost_stores());
    // Only `..` needs the disk to resolve it. Other links stay, because their names tell whose store it is.
    let absolute = |path: PathBuf| match path.components().any(|part| part == std::path::Component::ParentDir) {
        true => path.canonicalize().unwrap_or(path),
        false => std::path::absolute(&path).unwrap_or(path),
    };
    paths.iter().cloned().chain(own).map(absolute).collect()
}

impl ScanPlan {
    /// Walks `paths`, or else the stores of the user. An empty `clients` means all.
    pub fn new(paths: &[PathBuf], clients: &[String], pipeline: &Pipeline) -> Self {
        let (mut plan, mut files) = (Self { roots: roots(paths), links_sessions: true, ..Self::default() }, Vec::new());
        for root in plan.roots.clone().iter().filter(|root| !paths.is_empty() || root.exists()) {
            let before = (files.len(), plan.errors.len(), plan.other_files);
            plan.walk(root, &mut files, pipeline);
            if !paths.is_empty() && (files.len(), plan.errors.len()) == (before.0, before.1) {
                plan.errors.push(pipeline.scanner_error(root, None, &nothing_in(root, plan.other_files - before.2)));
            }
        }
        files.retain(|file| clients.is_empty() || clients.iter().any(|client| client == file.format.client));
        files.sort_by(|a, b| a.path.as_os_str().cmp(b.path.as_os_str()));
        files.dedup_by(|a, b| a.path == b.path);
        plan.errors.sort_by(|a, b| a.operations.message.cmp(&b.operations.message));
        plan.files = files.into_iter().map(Arc::new).collect();

        let mut sources = Vec::with_capacity(plan.files.len());
        for (file, listing) in
            plan.files.iter().zip(parallel::map(&plan.files, |file| file.list(None).map(|listing| listing.sources)))
        {
            match listing {
                Ok(listed) => sources.extend(listed),
                Err(problem) => plan.errors.push(pipeline.scanner_error(&file.path, Some((file, "")), &problem)),
            }
        }
        plan.trees = source::group(sources, |_, _| None);
        tracing::debug!(
            transcripts = plan.files.len(),
            sessions = plan.trees.len(),
            plan.other_files,
            "planned the scan"
        );
        plan
    }

    fn walk(&mut self, root: &Path, files: &mut Vec<Transcript>, pipeline: &Pipeline) {
        let mut unsure = Vec::new();
        source::walk(root, &mut |found| match found {
            Found::Transcript(file) => files.push(file),
            Found::Other => self.other_files += 1,
            Found::Unreadable(path, problem) => self.errors.push(pipeline.scanner_error(&path, None, &problem)),
            Found::Unsure(path) => {
                unsure.push(path);
                if unsure.len() == UNSURE_AT_ONCE {
                    self.identify(root, &std::mem::take(&mut unsure), files, pipeline);
                }
            }
        });
        self.identify(root, &unsure, files, pipeline);
    }

    fn identify(&mut self, root: &Path, paths: &[PathBuf], files: &mut Vec<Transcript>, pipeline: &Pipeline) {
        for (path, identified) in paths.iter().zip(parallel::map(paths, |path| source::identify(path))) {
            // A disk has many files that only their owner may open. Most could never be transcripts.
            let may_matter = path == root || path.to_string_lossy().contains("json");
            match identified {
                Ok(Some(file)) => files.push(file),
                Err(error) if may_matter && error.kind() != std::io::ErrorKind::NotFound => {
                    self.errors.push(pipeline.scanner_error(path, None, &error.into()));
                }
                _ => self.other_files += 1,
            }
        }
    }

    /// The total size of the transcripts.
    pub fn bytes(&self) -> u64 {
        self.files.iter().map(|file| file.size).sum()
    }

    /// Files by client.
    pub fn source_counts(&self) -> BTreeMap<String, u64> {
        source::count_by_client(self.files.iter().map(|file| file.format))
    }
}

fn nothing_in(root: &Path, other_files: u64) -> Problem {
    let detail = if root.is_dir() {
        let mut stores = Home::other(Path::new("")).stores();
        stores.dedup_by_key(|(client, _)| *client);
        let stores: Vec<String> = stores.iter().map(|(_, store)| store.display().to_string()).collect();
        format!(
            "no transcript found. Looked at {other_files} files by their content, and in every folder below for stores such as: {}",
            stores.join(", ")
        )
    } else {
        format!("no transcript found: it is in no format of {}", source::clients().join(", "))
    };
    Problem::new(Cause::NoTranscript, detail)
}
