//! What to do about a finding: one Markdown page per kind of incident.

use std::path::Path;

use super::RuleError;
use super::files::File;

/// The response steps for one kind of incident.
pub struct Playbook {
    /// The file's name without `.md`.
    pub id: String,
    pub title: String,
    /// The paragraph after the title, on one line: the first thing to do.
    pub first_step: String,
    /// The whole page.
    pub text: String,
}

impl Playbook {
    /// Reads a Markdown page, which must start with a title.
    pub(super) fn parse(file: &File) -> Result<Self, RuleError> {
        let mut lines = file.text.lines().map(str::trim).skip_while(|line| line.is_empty());
        let Some(title) = lines.next().and_then(|line| line.strip_prefix("# ")) else {
            return Err(RuleError::in_file(format_args!("{}:1", file.name), "a playbook starts with `# Title`"));
        };
        let paragraph = lines.skip_while(|line| line.is_empty() || line.starts_with('#'));
        Ok(Self {
            id: Path::new(&file.name).file_stem().unwrap_or_default().to_string_lossy().into_owned(),
            title: title.to_owned(),
            first_step: paragraph.take_while(|line| !line.is_empty()).collect::<Vec<_>>().join(" "),
            text: file.text.to_string(),
        })
    }
}
