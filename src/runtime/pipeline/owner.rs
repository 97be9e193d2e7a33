//! Whose a transcript is, and which machine it is from.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::Locations;
use crate::model::record::Session;
use crate::redact::Key;
use crate::runtime::home::HomeId;
use crate::source::{Home, Transcript};

/// The user and machine of a transcript.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Owner {
    user: Option<String>,
    /// A second name, where the store's folder lies inside a home. That folder may be a project, or a copy of someone
    /// else's home. This name is used if it is also that of the working folder's owner.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    other_user: Option<String>,
    pub host: Option<String>,
    pub source_path_hash: String,
    /// The home folder that it lies in, whose sessions share their facts.
    #[serde(skip)]
    pub home: Option<HomeId>,
}

impl Owner {
    /// The person that the source names, else the owner of the scanned home, else that of the working folder.
    pub fn user<'a>(&'a self, session: &'a Session) -> Option<&'a str> {
        let in_workspace = || {
            let mut folders = session.workspace.as_deref()?.split(['/', '\\']).skip(1);
            folders.next().filter(|top| ["home", "Users"].contains(top)).and(folders.next())
        };
        let confirmed = self.other_user.as_deref().filter(|name| in_workspace() == Some(name));
        session.user.as_deref().or(confirmed).or(self.user.as_deref()).or_else(in_workspace)
    }
}

/// Works out the [`Owner`] of each transcript.
pub struct Owners {
    key: Key,
    locations: Arc<Locations>,
    own_home: Option<PathBuf>,
    own_stores: foldhash::HashSet<PathBuf>,
    pub own_user: Option<String>,
    pub own_host: String,
    named_host: Option<String>,
}

impl Owners {
    /// `named_host` is the value of `--host`.
    pub fn new(named_host: Option<String>, locations: Arc<Locations>, key: Key) -> Self {
        let home = Home::own();
        Self {
            key,
            locations,
            own_home: home.as_ref().map(|home| home.path().to_owned()),
            own_stores: home.iter().flat_map(Home::stores).map(|(_, store)| store).collect(),
            own_user: home.and_then(|home| home.user()),
            own_host: named_host.clone().unwrap_or_else(|| gethostname::gethostname().to_string_lossy().into_owned()),
            named_host,
        }
    }

    pub fn of(&self, file: &Transcript) -> Owner {
        let ((user, other_user), host) = if self.is_own(file) {
            ((self.own_user.clone(), None), Some(self.own_host.clone()))
        } else {
            (self.users_by_path(&file.path), self.locations.host_of(&file.path).or_else(|| self.named_host.clone()))
        };
        Owner { user, other_user, host, source_path_hash: file.path_hash(), home: self.home_of(file) }
    }

    /// `None` for a file that lies in no home.
    pub fn home_of(&self, file: &Transcript) -> Option<HomeId> {
        let folder = if self.is_own(file) { self.own_home.clone()? } else { Home::of(&file.path)?.path().to_owned() };
        Some(self.key.digest(&[b"home", folder.components().as_path().as_os_str().as_encoded_bytes()]))
    }

    fn is_own(&self, file: &Transcript) -> bool {
        file.path.ancestors().any(|folder| self.own_stores.contains(folder))
    }

    /// The likely owner of a file, and the other possible one.
    fn users_by_path(&self, path: &Path) -> (Option<String>, Option<String>) {
        let names_user = |home: &Home| self.locations.names_user(home.path(), path);
        let Some(home) = Home::of(path).filter(names_user) else { return (None, None) };
        // A copy that is simply called `home` says nothing about its owner.
        let Some(name) = home.user().filter(|name| name != "home") else { return (None, None) };
        let Some(account) =
            Home::account_above(path).filter(|account| account.path() != home.path() && names_user(account))
        else {
            return (Some(name), None);
        };
        // Analysts copy other people's homes into their own, but not into its hidden folders.
        let inside = home.path().strip_prefix(account.path()).unwrap_or(home.path());
        let is_hidden = inside.as_os_str().as_encoded_bytes().starts_with(b".") || inside.starts_with("Library");
        match self.own_home.as_deref() == Some(account.path()) && !is_hidden {
            true => (Some(name), account.user()),
            false => (account.user(), Some(name)),
        }
    }
}
