//! What the listings share: their arguments, and printing for people, as JSON or as CSV.

use std::io::{self, BufWriter, Write};

use super::input::{FilterArgs, Input, InputArgs};
use super::options::SettingsArgs;
use super::{Failure, note};
use crate::model::event::json_line;
use crate::output::csv::{self, Row};
use crate::output::report::{Coverage, Styles};
use crate::runtime::scan::Filter;

#[derive(clap::Args, Clone)]
pub struct ListingArgs {
    #[command(flatten)]
    pub input: InputArgs,
    #[command(flatten)]
    filter: FilterArgs,
    /// Print one JSON object per line
    #[arg(long)]
    json: bool,
    /// Print CSV, for a spreadsheet or Timesketch
    #[arg(long, conflicts_with = "json")]
    csv: bool,
}

impl ListingArgs {
    /// Loads the settings and rules, and finds the transcripts.
    pub fn open(&self, settings: &SettingsArgs) -> Result<(Input, Filter), Failure> {
        let filter = self.filter.filter();
        Ok((Input { filter: filter.clone(), ..self.input.open(settings.load()?, false)? }, filter))
    }

    /// Prints a whole listing. `none`, such as "No session", is said on stderr when there is no item.
    pub fn print<T: Row>(
        &self,
        items: &[T],
        (none, coverage): (&str, &Coverage),
        for_people: impl FnOnce(&mut dyn Write, Styles) -> io::Result<()>,
    ) -> io::Result<()> {
        self.print_part(items, true, for_people)?;
        for limit in coverage.warning().into_iter().chain(coverage.narrowing()).chain(coverage.hint.map(str::to_owned))
        {
            note(limit);
        }
        if items.is_empty() && !(self.json && coverage.is_whole()) {
            note(format_args!("{}.", coverage.qualify(none)));
        }
        Ok(())
    }

    /// Prints some of the items.
    pub fn print_part<T: Row>(
        &self,
        items: &[T],
        is_first: bool,
        for_people: impl FnOnce(&mut dyn Write, Styles) -> io::Result<()>,
    ) -> io::Result<()> {
        let mut out = BufWriter::new(io::stdout().lock());
        if self.json {
            items.iter().try_for_each(|item| writeln!(out, "{}", json_line(item)))?;
        } else if self.csv {
            if is_first {
                csv::write_header::<T>(&mut out)?;
            }
            items.iter().try_for_each(|item| csv::write_row(&mut out, item))?;
        } else if !items.is_empty() {
            for_people(&mut out, Styles::for_stdout())?;
        }
        out.flush()
    }
}
