//! Finds what a scan will read.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::archive::{self, Budget};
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
    /// The archives that held transcripts, without those inside another.
    pub archives: Vec<PathBuf>,
    /// How many files were no transcript.
    pub other_files: u64,
    /// The folders and files that were walked, whether or not they exist.
    pub roots: Vec<PathBuf>,
    /// A `scanner_error` for each path that could not be read or holds no transcript.
    pub errors: Vec<Event>,
    /// Whether taint is followed from one session of a home into others. It is off in a filtered copy of a plan.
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
        let mut search =
            Search { pipeline, opens_archives: !paths.is_empty(), plan: Self::default(), files: Vec::new() };
        let roots = roots(paths);
        for root in roots.iter().filter(|root| !paths.is_empty() || root.exists()) {
            let (before, other_files) = (search.progress(), search.plan.other_files);
            search.walk(root, 0, None);
            if !paths.is_empty() && search.progress() == before {
                search.report(root, &nothing_in(root, search.plan.other_files - other_files));
            } else if pipeline.locations.has_hosts() {
                search.report_empty_hosts(root);
            }
        }
        let Search { plan, mut files, .. } = search;
        let mut plan = Self { roots, links_sessions: true, ..plan };
        files.retain(|file| clients.is_empty() || clients.iter().any(|client| client == file.format.client));
        files.sort_by_cached_key(|file| pipeline.locations.shown(&file.path).into_owned().into_os_string());
        files.dedup_by(|a, b| pipeline.locations.shown(&a.path) == pipeline.locations.shown(&b.path));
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

    /// The total size of the transcripts.
    pub fn bytes(&self) -> u64 {
        self.files.iter().map(|file| file.size).sum()
    }

    /// Files by client.
    pub fn source_counts(&self) -> BTreeMap<String, u64> {
        source::count_by_client(self.files.iter().map(|file| file.format))
    }
}

/// A plan that is being made.
struct Search<'a> {
    pipeline: &'a Pipeline,
    /// The user's own stores hold the clients' downloads, and no collections.
    opens_archives: bool,
    plan: ScanPlan,
    files: Vec<Transcript>,
}

impl Search<'_> {
    /// It changes with every transcript and every problem.
    fn progress(&self) -> (usize, usize) {
        (self.files.len(), self.plan.errors.len())
    }

    fn report(&mut self, path: &Path, problem: &Problem) {
        self.plan.errors.push(self.pipeline.scanner_error(path, None, problem));
    }

    /// `depth` is the number of archives around `root`, and `budget` that of the outermost.
    fn walk(&mut self, root: &Path, depth: usize, mut budget: Option<&mut Budget>) {
        let (mut unsure, mut archives) = (Vec::new(), Vec::new());
        source::walk(root, &mut |found| match found {
            Found::Transcript(file) => self.files.push(file),
            Found::Other => self.plan.other_files += 1,
            Found::Unreadable(path, problem) => self.report(&path, &problem),
            Found::Unsure(path) => {
                unsure.push(path);
                if unsure.len() == UNSURE_AT_ONCE {
                    archives.extend(self.identify(root, &std::mem::take(&mut unsure)));
                }
            }
        });
        archives.extend(self.identify(root, &unsure));
        archives.sort();
        for path in archives {
            let own = &mut Budget::for_size(path.metadata().map_or(0, |metadata| metadata.len()));
            self.open_archive(&path, depth, budget.as_deref_mut().unwrap_or(own));
        }
    }

    /// Looks at each file's content. Gives the archives among them.
    fn identify(&mut self, root: &Path, paths: &[PathBuf]) -> Vec<PathBuf> {
        let mut archives = Vec::new();
        // Documents and packages are zip files too, so content counts only at the top of a PATH.
        let look = |path: &PathBuf| {
            let is_given = path == root || path.parent() == Some(root);
            (archive::looks_like_archive(path) || (is_given && archive::is_archive(path)), source::identify(path))
        };
        for (path, (is_archive, identified)) in paths.iter().zip(parallel::map(paths, look)) {
            // A disk has many files that only their owner may open. Most could never be transcripts.
            let may_matter = path == root || path.to_string_lossy().contains("json");
            match identified {
                _ if is_archive && self.opens_archives && !archive::is_package(root, path) => {
                    archives.push(path.clone())
                }
                Ok(Some(file)) if !is_archive => self.files.push(file),
                Err(error) if may_matter && error.kind() != std::io::ErrorKind::NotFound => {
                    self.report(path, &error.into())
                }
                _ => self.pass_over(root, path),
            }
        }
        archives
    }

    /// A disk image beside the homes is probably a collection. One in a home is one of that user's files.
    fn pass_over(&mut self, root: &Path, path: &Path) {
        let is_in_home = || Home::of(path).is_some_and(|home| home.path().starts_with(root));
        match archive::unsupported_kind(path).filter(|_| self.opens_archives && !is_in_home()) {
            Some(kind) => {
                let detail = format_args!("{kind} files are not read; unpack or mount it, and scan that");
                self.report(path, &Problem::new(Cause::Unreadable, detail));
            }
            None => self.plan.other_files += 1,
        }
    }

    fn open_archive(&mut self, path: &Path, depth: usize, budget: &mut Budget) {
        if depth == archive::MAX_DEPTH {
            let detail = format_args!("it lies inside {depth} other archives, and was not opened");
            return self.report(path, &Problem::new(Cause::NestingTooDeep, detail));
        }
        let folder = match self.pipeline.locations.folder_for(path) {
            Ok(folder) => folder,
            Err(error) => {
                let detail = format_args!("no temporary folder to unpack it in: {error}");
                return self.report(path, &Problem::new(Cause::Unreadable, detail));
            }
        };
        let (before, (left_out, problems)) = (self.files.len(), archive::unpack(path, &folder, budget));
        self.plan.other_files += left_out;
        for (place, problem) in problems {
            self.report(&place, &problem);
        }
        self.walk(&folder, depth + 1, Some(budget));
        if self.files.len() == before {
            let _ = std::fs::remove_dir_all(folder);
        } else if depth == 0 {
            self.plan.archives.push(path.to_owned());
        }
    }

    /// With `--hosts`, a machine that gave nothing must not pass for a clean one.
    fn report_empty_hosts(&mut self, root: &Path) {
        let locations = &self.pipeline.locations;
        let read = self.files.iter().filter_map(|file| locations.host_of(&file.path));
        let reported = self.plan.errors.iter().filter_map(|error| Some(error.context.host.as_deref()?.to_owned()));
        let known: BTreeSet<String> = read.chain(reported).collect();
        for path in root.read_dir().into_iter().flatten().flatten().map(|entry| entry.path()) {
            if locations.host_of(&path).is_some_and(|host| !host.starts_with('.') && !known.contains(&host)) {
                self.report(&path, &Problem::new(Cause::NoTranscript, "no transcript found from this machine"));
            }
        }
    }
}

fn nothing_in(root: &Path, other_files: u64) -> Problem {
    let files = crate::util::humanize::counted(other_files, "file");
    let detail = if root.is_dir() || archive::is_archive(root) {
        let examples = "such as .codex/sessions or .claude/projects";
        format!("no transcript found. Looked at {files}, and in every folder for a client's store, {examples}")
    } else {
        format!("no transcript found: it is in no format of {}", source::clients().join(", "))
    };
    Problem::new(Cause::NoTranscript, detail)
}
