//! Home folders: where their stores are, and whose a transcript is.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::env;
use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::sync::LazyLock;

use super::client_paths;

/// A user's home folder.
pub struct Home {
    folder: PathBuf,
    /// Whether this process's environment variables apply to it.
    is_own: bool,
    /// The variables that were found set.
    overrides: RefCell<BTreeMap<String, String>>,
}

/// The stores of any home on any system, relative to it.
static DEFAULT_STORES: LazyLock<Vec<PathBuf>> = LazyLock::new(|| {
    let home = Home::other(Path::new(""));
    home.stores().into_iter().map(|(_, store)| store).collect()
});

/// The names directly in a home under which stores lie.
static TOP_FOLDERS: LazyLock<Vec<OsString>> =
    LazyLock::new(|| DEFAULT_STORES.iter().filter_map(|store| store.iter().next().map(OsString::from)).collect());

impl Home {
    /// The home of the user who runs Telltale.
    pub fn own() -> Option<Self> {
        Some(Self { is_own: true, ..Self::other(&crate::settings::home_folder()?) })
    }

    /// Any other home, such as one on a mounted disk.
    pub fn other(folder: &Path) -> Self {
        Self { folder: folder.to_owned(), is_own: false, overrides: RefCell::default() }
    }

    /// The variables of this process that move a store.
    pub fn overrides() -> Vec<(String, String)> {
        let Some(home) = Self::own() else { return Vec::new() };
        // Listing the stores records each variable that is set.
        home.stores();
        home.overrides.into_inner().into_iter().collect()
    }

    /// Each client's stores, whether or not they exist.
    pub fn stores(&self) -> Vec<(&'static str, PathBuf)> {
        self.stores_of(|_| true)
    }

    /// The stores of some clients. There are hundreds in all, which is too many to list before each guarded call.
    pub fn stores_of(&self, is_wanted: impl Fn(&str) -> bool) -> Vec<(&'static str, PathBuf)> {
        let mut stores: Vec<(&'static str, PathBuf)> = Vec::new();
        for paths in client_paths().filter(|paths| is_wanted(paths.client)) {
            for store in paths.stores_in(self) {
                if !stores.iter().any(|(client, known)| *client == paths.client && store.starts_with(known)) {
                    stores.push((paths.client, store));
                }
            }
        }
        stores
    }

    /// Whether `path` lies in one of the stores inside the home.
    pub fn has_in_store(&self, path: &Path) -> bool {
        // Most files of a home are in its projects, and their first folder already rules them out.
        let first = path.strip_prefix(&self.folder).ok().and_then(|inside| inside.iter().next());
        first.is_some_and(|name| name.as_encoded_bytes().starts_with(b".") || is_top_folder(&Path::new(name)))
            && client_paths().any(|paths| paths.stores_in(self).any(|store| path.starts_with(store)))
    }

    /// The stores that lie in no other store. A walk of these finds each transcript once.
    pub fn outermost_stores(&self) -> Vec<PathBuf> {
        let stores: Vec<PathBuf> = self.stores().into_iter().map(|(_, store)| store).collect();
        let is_inside = |store: &PathBuf| stores.iter().any(|other| other != store && store.starts_with(other));
        stores.iter().filter(|store| !is_inside(store)).cloned().collect()
    }

    /// The folders directly in the home whose names start so, in order.
    pub(super) fn folders_starting_with(&self, start: &str) -> Vec<PathBuf> {
        let entries = std::fs::read_dir(&self.folder).into_iter().flatten().flatten();
        let named = entries.filter(|entry| entry.file_name().as_encoded_bytes().starts_with(start.as_bytes()));
        let mut folders: Vec<PathBuf> = named.map(|entry| entry.path()).filter(|path| path.is_dir()).collect();
        folders.sort();
        folders
    }

    /// The home folder itself.
    pub fn path(&self) -> &Path {
        &self.folder
    }

    /// The login name, or else the folder's name.
    pub fn user(&self) -> Option<String> {
        let login = ["USER", "USERNAME"].iter().find_map(|name| self.variable(name)).map(PathBuf::into_os_string);
        login.as_deref().or(self.folder.file_name()).map(|name| name.to_string_lossy().into_owned())
    }

    /// A path inside the home.
    pub(super) fn join(&self, relative: &str) -> PathBuf {
        self.folder.join(relative)
    }

    /// The value of an environment variable, if it is set and this is the user's own home.
    pub(super) fn variable(&self, name: &str) -> Option<PathBuf> {
        let value = env::var_os(name).filter(|value| self.is_own && !value.is_empty())?;
        self.overrides.borrow_mut().insert(name.to_owned(), value.to_string_lossy().into_owned());
        Some(value.into())
    }

    /// The home that a transcript lies in, told by its path.
    ///
    /// A store can hold another client's folder, as Cowork's does, so the outermost store counts. But a folder in `home`
    /// or `Users` is always a home, wherever its disk was copied to.
    pub fn of(path: &Path) -> Option<Self> {
        let holds_store = |home: &&Path| {
            path.strip_prefix(home).is_ok_and(|inside| DEFAULT_STORES.iter().any(|store| inside.starts_with(store)))
        };
        let account = Self::account_above(path);
        let homes = path.ancestors().filter(is_top_folder).filter_map(Path::parent).filter(holds_store);
        let outermost =
            homes.filter(|home| account.as_ref().is_none_or(|account| home.starts_with(account.path()))).last();
        outermost.map(Self::other).or(account)
    }

    /// The nearest folder above `path` that is directly in `home` or `Users`.
    pub fn account_above(path: &Path) -> Option<Self> {
        let is_among_homes =
            |home: &&Path| home.parent().is_some_and(|homes| homes.ends_with("home") || homes.ends_with("Users"));
        // A home may itself be called `home`. Its own folders are no accounts.
        let is_clients = |folder: &&Path| {
            is_top_folder(folder) || folder.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(b"."))
        };
        path.ancestors().skip(1).filter(|folder| !is_clients(folder)).find(is_among_homes).map(Self::other)
    }
}

/// Whether a path is a store, lies in one, or is on the way from a home to one.
pub(super) fn leads_to_store(path: &Path) -> bool {
    path.ancestors()
        .filter(is_top_folder)
        .filter_map(|top| path.strip_prefix(top.parent()?).ok())
        .any(|inside| DEFAULT_STORES.iter().any(|store| inside.starts_with(store) || store.starts_with(inside)))
}

fn is_top_folder(folder: &&Path) -> bool {
    folder.file_name().is_some_and(|name| TOP_FOLDERS.iter().any(|top| top == name))
}
