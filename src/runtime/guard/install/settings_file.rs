//! A client's settings file, which is changed whole or not at all.

use std::fs;
use std::io::{self, Write as _};
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::json_edit::Emptied;
use super::{InstallError, Scope};
use crate::model::event::{EventId, json_line};
use crate::platform;
use crate::runtime::guard::folder::{self, Area, Folder};

const BYTE_ORDER_MARK: &str = "\u{feff}";

/// What the guard found when it first changed a file. It holds none of the settings, which may be secret.
#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Receipt {
    pub made_file: bool,
    /// From the outermost on.
    made_folders: Vec<PathBuf>,
    /// The text of a file that held only white space.
    pub blank: Option<String>,
    pub emptied: Emptied,
    pub added_version: bool,
}

/// A file as it was read, and as it will be written.
pub struct SettingsFile {
    pub path: PathBuf,
    /// `None` for a file that does not exist.
    original: Option<String>,
    has_byte_order_mark: bool,
    /// `None` deletes the file.
    pub text: Option<String>,
    pub receipt: Receipt,
    receipt_path: PathBuf,
}

impl SettingsFile {
    /// Reads the file, and the receipt of an earlier install. That lies in `folder`, or else beside the file.
    pub fn read(path: &Path, folder: Option<&Folder>) -> Result<Self, InstallError> {
        let whole = match platform::read_small_file(path) {
            Ok(bytes) => Some(String::from_utf8(bytes).map_err(|_| InstallError::unusable(path, "not UTF-8 text"))?),
            Err(error) if error.kind() == io::ErrorKind::NotFound => None,
            Err(error) => return Err(InstallError::unusable(path, error)),
        };
        let has_byte_order_mark = whole.as_ref().is_some_and(|text| text.starts_with(BYTE_ORDER_MARK));
        let original = whole.map(|text| text.strip_prefix(BYTE_ORDER_MARK).map(str::to_owned).unwrap_or(text));
        let beside = || path.with_file_name(format!(".{}.receipt", path.file_name().unwrap_or_default().display()));
        let receipt_path =
            folder.map_or_else(beside, |folder| folder.file_for(Area::Receipts, &[&path.to_string_lossy()]));
        let receipt = folder::read_json(&receipt_path).unwrap_or_default();
        Ok(Self { path: path.to_owned(), text: original.clone(), original, has_byte_order_mark, receipt, receipt_path })
    }

    /// Changes the text, which starts as `empty` if there is none.
    pub fn edit(
        &mut self,
        empty: &str,
        change: impl FnOnce(&mut String, &mut Receipt) -> Result<(), String>,
    ) -> Result<(), InstallError> {
        if self.text.as_ref().is_none_or(|text| text.trim().is_empty()) {
            let blank = self.text.replace(empty.to_owned());
            self.receipt = Receipt { made_file: blank.is_none(), blank, ..Receipt::default() };
        }
        change(self.text.get_or_insert_default(), &mut self.receipt)
            .map_err(|why| InstallError::unusable(&self.path, why))
    }

    /// Undoes an [`Self::edit`]. A file that is `empty` again becomes what it was before.
    pub fn restore(
        &mut self,
        empty: &str,
        change: impl FnOnce(&mut String, &Receipt) -> Result<(), String>,
    ) -> Result<(), InstallError> {
        let Some(text) = self.text.as_mut().filter(|text| !text.trim().is_empty()) else { return Ok(()) };
        change(text, &self.receipt).map_err(|why| InstallError::unusable(&self.path, why))?;
        if text == empty && (self.receipt.made_file || self.receipt.blank.is_some()) {
            self.text = self.receipt.blank.take();
        }
        Ok(())
    }

    pub fn has_changed(&self) -> bool {
        self.text != self.original
    }

    /// Writes an installed file. The receipt comes first, so that a crash in between leaves nothing without one.
    pub fn save_installed(&mut self, scope: Scope) -> Result<(), InstallError> {
        let saved = self
            .make_folders(scope)
            .and_then(|()| folder::write(&self.receipt_path, json_line(&self.receipt).as_bytes()));
        saved.and_then(|()| self.write(scope)).map_err(|error| InstallError::unwritable(&self.path, error))
    }

    /// Writes or deletes an uninstalled file, and deletes the folders that were made for it if they are empty.
    pub fn save_restored(&self, scope: Scope) -> Result<(), InstallError> {
        self.write(scope).map_err(|error| InstallError::unwritable(&self.path, error))?;
        // A receipt that stays does no harm, and a folder that holds something else must stay.
        let _ = fs::remove_file(&self.receipt_path);
        let _ = self.receipt.made_folders.iter().rev().try_for_each(fs::remove_dir);
        Ok(())
    }

    fn make_folders(&mut self, scope: Scope) -> io::Result<()> {
        let missing: Vec<&Path> = self.path.ancestors().skip(1).take_while(|above| !above.exists()).collect();
        for folder in missing.into_iter().rev() {
            platform::private_folder().create(folder)?;
            if scope == Scope::System {
                platform::share_with_all(folder)?;
            }
            self.receipt.made_folders.push(folder.to_owned());
        }
        Ok(())
    }

    fn write(&self, scope: Scope) -> io::Result<()> {
        // Settings are often a link into a repository of dotfiles, and must stay one.
        let path = self.path.canonicalize().or_else(|error| match self.path.is_symlink() {
            true => Err(error),
            false => Ok(self.path.clone()),
        })?;
        let Some(text) = &self.text else { return fs::remove_file(path) };
        let draft = path.with_file_name(format!(".telltale-{}.part", EventId::random()));
        let written = (|| {
            let mut file = platform::private_file().create_new(true).write(true).open(&draft)?;
            write!(file, "{}{text}", if self.has_byte_order_mark { BYTE_ORDER_MARK } else { "" })?;
            match path.metadata() {
                Ok(earlier) => platform::copy_access(&earlier, &file)?,
                Err(_) if scope == Scope::System => platform::share_with_all(&draft)?,
                Err(_) => {}
            }
            file.sync_all()?;
            fs::rename(&draft, &path)
        })();
        if written.is_err() {
            let _ = fs::remove_file(draft);
        }
        written
    }
}
