//! Where a file really came from: the archive that held it, and the machine that it was collected on.

use std::borrow::Cow;
use std::collections::HashMap;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};

use tempfile::TempDir;

use crate::platform;
use crate::runtime::scan::archive;

/// Knows the archives that a run has unpacked, and removes their files when it is dropped.
#[derive(Default)]
pub struct Locations {
    /// With `--hosts`, the folders whose entries are machines.
    host_roots: Vec<PathBuf>,
    /// Is told the temporary folder once it exists.
    on_scratch: Option<fn(&Path)>,
    unpacked: Mutex<Unpacked>,
}

#[derive(Default)]
struct Unpacked {
    scratch: Option<TempDir>,
    /// The archive of each folder, as it is shown.
    archives: HashMap<PathBuf, PathBuf>,
}

impl Locations {
    pub(super) fn new(host_roots: Vec<PathBuf>, on_scratch: Option<fn(&Path)>) -> Self {
        Self { host_roots, on_scratch, ..Self::default() }
    }

    fn unpacked(&self) -> MutexGuard<'_, Unpacked> {
        self.unpacked.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Makes an empty private folder for the content of `archive`. The folders sort in the order of these calls.
    pub fn folder_for(&self, archive: &Path) -> io::Result<PathBuf> {
        let (shown, mut unpacked) = (self.shown(archive).into_owned(), self.unpacked());
        let number = unpacked.archives.len();
        let scratch = match &mut unpacked.scratch {
            Some(scratch) => scratch,
            none => none.insert(self.make_scratch()?),
        };
        let folder = scratch.path().join(format!("{number:08}"));
        platform::private_folder().create(&folder)?;
        unpacked.archives.insert(folder.clone(), shown);
        Ok(folder)
    }

    fn make_scratch(&self) -> io::Result<TempDir> {
        let mut builder = tempfile::Builder::new();
        #[cfg(unix)]
        builder.permissions(std::os::unix::fs::PermissionsExt::from_mode(0o700));
        let scratch = builder.prefix("telltale-").tempdir()?;
        if let Some(tell) = self.on_scratch {
            tell(scratch.path());
        }
        Ok(scratch)
    }

    /// The folder that an unpacked file lies in, and the archive that it stands for.
    fn archive_of<'p>(&self, path: &'p Path) -> Option<(&'p Path, PathBuf)> {
        let unpacked = self.unpacked();
        unpacked.scratch.as_ref()?;
        path.ancestors().find_map(|folder| Some((folder, unpacked.archives.get(folder)?.clone())))
    }

    /// The path as its user knows it: an unpacked file is named below its archive.
    pub fn shown<'p>(&self, path: &'p Path) -> Cow<'p, Path> {
        match self.archive_of(path) {
            Some((folder, archive)) => archive
                .components()
                .chain(path.components().skip(folder.components().count()))
                .collect::<PathBuf>()
                .into(),
            None => path.into(),
        }
    }

    /// Whether each entry of a PATH is a machine.
    pub fn has_hosts(&self) -> bool {
        !self.host_roots.is_empty()
    }

    /// The machine that `path` came from, by the folder or archive directly under a PATH.
    pub fn host_of(&self, path: &Path) -> Option<String> {
        let shown = self.has_hosts().then(|| self.shown(path))?;
        let mut below = self.host_roots.iter().find_map(|root| shown.strip_prefix(root).ok())?.iter();
        let name = below.next()?.to_string_lossy();
        let stem = archive::stem(&name);
        let is_loose_file = below.next().is_none() && stem == name && path.is_file();
        (!is_loose_file).then(|| stem.to_owned())
    }

    /// Whether the name of `home`, in which `file` lies, can be its user's. That of a machine or an archive is not.
    pub fn names_user(&self, home: &Path, file: &Path) -> bool {
        let is_machine = || self.host_roots.iter().any(|root| self.shown(home).parent() == Some(root));
        self.archive_of(file).is_none_or(|(folder, _)| home != folder && home.starts_with(folder)) && !is_machine()
    }
}
