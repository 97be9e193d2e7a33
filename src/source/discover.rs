//! Walks folders and recognises transcripts, by their path first and their content second.

use std::collections::HashSet;
use std::io;
use std::path::{Path, PathBuf};

use walkdir::{DirEntry, WalkDir};

use super::sample::Sample;
use super::{FORMATS, Format, Home, Place, Problem, Transcript, homes, links};
use crate::platform;

/// Folders that are large and hold no store. Naming one as a PATH still reads it.
const SKIPPED_FOLDERS: [&str; 3] = ["node_modules", ".git", "__pycache__"];
const SYSTEM_FOLDERS: [&str; 3] = ["/proc", "/sys", "/dev"];
/// Files with these endings are not opened during a walk, which on a whole disk saves most of the time.
const SKIPPED_EXTENSIONS: &[&str] = &[
    "a", "c", "cc", "class", "cpp", "cs", "css", "d", "dll", "dylib", "exe", "gif", "go", "h", "hpp", "html", "ico",
    "jar", "java", "jpeg", "jpg", "js", "jsx", "lock", "map", "md", "mjs", "mov", "mp3", "mp4", "o", "pdf", "php",
    "png", "py", "pyc", "rb", "rlib", "rmeta", "rs", "sh", "so", "svg", "toml", "ts", "tsx", "ttf", "webp", "woff2",
    "xml", "yaml", "yml",
];

/// What a walk met.
pub enum Found {
    Transcript(Transcript),
    /// A file that its path does not identify. [`identify`] looks at its content.
    Unsure(PathBuf),
    /// A file that is no transcript.
    Other,
    Unreadable(PathBuf, Problem),
}

/// A path as [`Format::place`] takes it, and the ending that was removed.
pub(super) fn place_text(path: &Path, is_folder: bool) -> (String, &'static str) {
    let mut text = path.to_string_lossy().into_owned();
    if cfg!(windows) {
        text = text.replace('\\', "/");
    }
    let suffix =
        crate::util::compression::ENDINGS.into_iter().find(|suffix| !is_folder && text.ends_with(suffix)).unwrap_or("");
    text.truncate(text.len() - suffix.len());
    if is_folder {
        text.push('/');
    }
    (text, suffix)
}

enum Claim {
    Transcript(&'static Format),
    Bookkeeping,
    None,
}

fn claim(path: &Path, is_folder: bool) -> Claim {
    let (text, _) = place_text(path, is_folder);
    let claim = |format: &&'static Format| match (format.place)(&text) {
        Place::Transcript(_) => Some(Claim::Transcript(format)),
        Place::Bookkeeping => Some(Claim::Bookkeeping),
        Place::Likely(_) | Place::Unknown => None,
    };
    FORMATS.iter().find_map(claim).unwrap_or(Claim::None)
}

/// The transcript at `path`, if it is one.
pub fn identify(path: &Path) -> io::Result<Option<Transcript>> {
    let metadata = path.metadata()?;
    let format = match claim(path, metadata.is_dir()) {
        Claim::Transcript(format) if metadata.is_dir() || metadata.is_file() => Some(format),
        Claim::None if metadata.is_file() && metadata.len() > 0 => {
            let sample = Sample::read(path)?;
            FORMATS.iter().copied().find(|format| !sample.is_tar() && (format.content)(&sample))
        }
        _ => None,
    };
    Ok(format.map(|format| Transcript { format, path: path.to_owned(), size: metadata.len() }))
}

/// The transcript that changes when `path` does, if that is another file.
pub fn owner(path: &Path) -> Option<PathBuf> {
    FORMATS.iter().find_map(|format| (format.owner)(path))
}

/// Visits everything under `root`, an absolute path, in no fixed order.
pub fn walk(root: &Path, visit: &mut dyn FnMut(Found)) {
    walk_from(root, root, visit);
}

/// Visits the part of `root` that is under `start`.
pub fn walk_from(root: &Path, start: &Path, visit: &mut dyn FnMut(Found)) {
    if let Err(problem) = links::check_way(root, start) {
        return visit(refused_link(start.to_owned(), problem));
    }
    let mut visited: HashSet<PathBuf> = start.canonicalize().into_iter().collect();
    let mut starts = vec![start.to_owned()];
    while let Some(start) = starts.pop() {
        let mut entries = WalkDir::new(&start).into_iter();
        while let Some(entry) = entries.next() {
            match entry {
                Ok(entry) if entry.depth() > 0 && entry.path_is_symlink() => match links::check(root, entry.path()) {
                    Err(problem) => visit(refused_link(entry.into_path(), problem)),
                    Ok(()) if !entry.path().is_dir() => visit(classify(entry)),
                    Ok(()) if is_worth_following(entry.path(), root, &mut visited) => starts.push(entry.into_path()),
                    Ok(()) => {}
                },
                Ok(entry) if entry.file_type().is_dir() || (entry.depth() == 0 && entry.path().is_dir()) => {
                    if !enter(&entry, visit) {
                        entries.skip_current_dir();
                    }
                }
                Ok(entry) => visit(classify(entry)),
                Err(error) => {
                    let (path, is_root) = (error.path().unwrap_or(&start).to_owned(), error.depth() == 0);
                    // Clients delete files all the time.
                    if let Some(error) =
                        error.into_io_error().filter(|error| is_root || error.kind() != io::ErrorKind::NotFound)
                    {
                        visit(Found::Unreadable(path, error.into()));
                    }
                }
            }
        }
    }
}

/// A disk is full of links, so a refused one is a problem only if it could have led to a transcript.
fn refused_link(link: PathBuf, problem: Problem) -> Found {
    let matters = match link.is_dir() {
        true => homes::leads_to_store(&link) || Home::other(&link).stores().iter().any(|(_, store)| store.exists()),
        false => !has_skipped_extension(&link) && identify(&link).is_ok_and(|found| found.is_some()),
    };
    if matters { Found::Unreadable(link, problem) } else { Found::Other }
}

fn enter(folder: &DirEntry, visit: &mut dyn FnMut(Found)) -> bool {
    let path = folder.path();
    let is_skipped = SKIPPED_FOLDERS.iter().any(|name| folder.file_name() == *name)
        || SYSTEM_FOLDERS.iter().any(|system| path == Path::new(system));
    match claim(path, true) {
        Claim::Transcript(format) => {
            visit(Found::Transcript(Transcript { format, path: path.to_owned(), size: 0 }));
            false
        }
        Claim::Bookkeeping => false,
        Claim::None => folder.depth() == 0 || !is_skipped,
    }
}

fn has_skipped_extension(path: &Path) -> bool {
    path.extension().is_some_and(|ending| SKIPPED_EXTENSIONS.iter().any(|other| ending == *other))
}

/// Whether a walk would look at this path rather than skip it.
pub fn may_hold_transcript(path: &Path) -> bool {
    !has_skipped_extension(path) && !path.iter().any(|name| SKIPPED_FOLDERS.iter().any(|skipped| name == *skipped))
}

fn classify(entry: DirEntry) -> Found {
    match claim(entry.path(), false) {
        Claim::Transcript(format) => match entry.path().metadata() {
            Ok(metadata) if metadata.is_file() => {
                Found::Transcript(Transcript { format, path: entry.into_path(), size: metadata.len() })
            }
            Ok(_) => Found::Unreadable(entry.into_path(), platform::not_a_regular_file().into()),
            Err(error) if error.kind() == io::ErrorKind::PermissionDenied => {
                Found::Unreadable(entry.into_path(), error.into())
            }
            _ => Found::Other,
        },
        Claim::None if entry.depth() == 0 || !has_skipped_extension(entry.path()) => Found::Unsure(entry.into_path()),
        _ => Found::Other,
    }
}

/// A link to a folder is followed only on the way to a store or directly under the root, and not to what the walk
/// covers anyway.
fn is_worth_following(link: &Path, root: &Path, visited: &mut HashSet<PathBuf>) -> bool {
    let wanted = link.parent() == Some(root) || homes::leads_to_store(link);
    let Some(target) = link.canonicalize().ok().filter(|_| wanted) else { return false };
    let overlaps = visited.iter().any(|seen| seen.starts_with(&target) || target.starts_with(seen));
    !overlaps && visited.insert(target)
}
