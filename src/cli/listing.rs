//! What the listings share: their arguments, and printing for people or as JSON.

use std::io::{self, BufWriter, Write};

use serde::Serialize;

use super::input::{FilterArgs, Input, InputArgs};
use super::options::SettingsArgs;
use super::{Failure, note};
use crate::model::event::json_line;
use crate::output::report::Styles;
use crate::runtime::scan::Filter;

#[derive(clap::Args)]
pub struct ListingArgs {
    #[command(flatten)]
    input: InputArgs,
    #[command(flatten)]
    filter: FilterArgs,
    /// Print one JSON object to a line
    #[arg(long)]
    json: bool,
}

impl ListingArgs {
    /// Loads the settings and rules, and finds the transcripts.
    pub fn open(&self, settings: &SettingsArgs) -> Result<(Input, Filter), Failure> {
        Ok((self.input.open(settings.load()?, false)?, self.filter.filter()))
    }

    /// `none` is said on stderr when there is no item.
    pub fn print<T: Serialize>(
        &self,
        items: &[T],
        none: &str,
        for_people: impl FnOnce(&mut dyn Write, Styles) -> io::Result<()>,
    ) -> io::Result<()> {
        let mut out = BufWriter::new(io::stdout().lock());
        if self.json {
            items.iter().try_for_each(|item| writeln!(out, "{}", json_line(item)))?;
        } else if items.is_empty() {
            note(none);
        } else {
            for_people(&mut out, Styles::for_stdout())?;
        }
        out.flush()
    }
}
