//! Reads the indicators in the rows of a table, by the headings of its columns.

use super::indicator::{Indicator, bare, is_version, refang};

/// What a column holds.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Column {
    Indicator,
    Command,
    Package,
    /// It holds packages only beside a column of versions.
    Name,
    Version,
}

/// The last words of the headings of each sort of column, in the singular.
const HEADINGS: [(Column, &str); 5] = [
    (
        Column::Indicator,
        "indicator ioc compromise value observable artifact domain host hostname fqdn c2 url uri ip ipv4 ipv6 \
         address addresse cidr hash hashe checksum md5 sha sha1 sha256 sha512 path file filename filepath",
    ),
    (Column::Command, "command commandline cmd cmdline"),
    (Column::Package, "package library module dependency"),
    (Column::Name, "name"),
    (Column::Version, "version"),
];
/// A column with one of these in its heading tells where an indicator was published.
const CITATIONS: [&str; 6] = ["source", "reference", "advisory", "report", "fixed", "patched"];

impl Column {
    /// The column that has this heading, such as `SHA-256`, `Package name` or `Affected versions`.
    pub fn named(heading: &str) -> Option<Self> {
        let lower = heading.to_lowercase().replace("(s)", "").replace("sha-", "sha").replace("command line", "command");
        let lower = lower.split('(').next().unwrap_or_default();
        let is_plain = |c: char| c.is_alphanumeric() || " _-:*#\"\u{a0}\u{feff}".contains(c);
        let words: Vec<&str> = lower.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty()).collect();
        if !lower.trim().chars().all(is_plain) || words.len() > 4 || words.iter().any(|word| CITATIONS.contains(word)) {
            return None;
        }
        let of_word = |word: &str| {
            let is_listed = |listed: &str| listed == word || word.strip_suffix('s') == Some(listed);
            HEADINGS.iter().find(|(_, listed)| listed.split_whitespace().any(is_listed)).map(|(column, _)| *column)
        };
        match words[..] {
            [.., kind, "name" | "names"] => of_word(kind).or(Some(Self::Name)),
            [.., last] => of_word(last),
            [] => None,
        }
    }
}

/// Whether a cell only fills a place, or starts a row of totals.
pub fn is_filler(cell: &str) -> bool {
    let word = bare(cell.trim()).to_lowercase();
    !word.contains(char::is_alphanumeric)
        || ["n/a", "na", "none", "null", "tbd", "unknown", "total", "subtotal"].contains(&&*word)
}

/// The columns of a table.
pub struct Header(Vec<Option<Column>>);

impl Header {
    /// `None` unless the cells are headings, and one of them is that of indicators.
    pub fn of(cells: &[String]) -> Option<Self> {
        let columns: Vec<Option<Column>> = cells.iter().map(|cell| Column::named(cell)).collect();
        let has = |wanted| columns.contains(&Some(wanted));
        let names_indicators = [Column::Indicator, Column::Command, Column::Package].into_iter().any(has)
            || (has(Column::Name) && has(Column::Version));
        let is_data = |cell: &String| Indicator::of_word(&refang(cell)).is_some();
        (names_indicators && !cells.iter().any(is_data)).then_some(Self(columns))
    }

    /// Whether these cells are the same headings again, as at the top of each page of an export.
    pub fn is_repeated_in(&self, cells: &[String]) -> bool {
        Self::of(cells).is_some_and(|other| other.0 == self.0)
    }

    /// Whether it names more columns than another.
    pub fn names_more_than(&self, other: &Self) -> bool {
        self.0.iter().flatten().count() > other.0.iter().flatten().count()
    }

    /// The indicators in one row.
    pub fn read_row(&self, cells: &[String]) -> Vec<Indicator> {
        let filled = || {
            self.0
                .iter()
                .zip(cells)
                .filter(|(_, cell)| !is_filler(cell))
                .filter_map(|(column, cell)| Some(((*column)?, cell)))
        };
        let versions = filled().filter(|(column, _)| *column == Column::Version);
        let versions = versions.flat_map(|(_, cell)| cell.split(|c: char| c.is_whitespace() || ",;|=".contains(c)));
        let versions: Vec<&str> =
            versions.map(bare).filter(|word| !word.is_empty() && !["and", "or"].contains(word)).collect();
        // A range cannot be searched for, so then every version is.
        let are_exact = !versions.is_empty() && versions.iter().all(|word| is_version(word));
        let is_alone = self.0.len() > 1 && cells.iter().filter(|cell| !cell.trim().is_empty()).count() == 1;
        let has_packages = self.0.contains(&Some(Column::Package));
        let read = |(column, cell): (Column, &String)| match column {
            Column::Version => Vec::new(),
            Column::Name if has_packages || versions.is_empty() => Vec::new(),
            Column::Name | Column::Package | Column::Indicator if are_exact && is_package_name(cell, column) => {
                versions.iter().map(|version| Indicator::package(bare(&refang(cell)), version)).collect()
            }
            // Words alone in a row are a title or a footnote.
            Column::Indicator | Column::Package if is_alone => shaped_words(cell).unwrap_or_default(),
            Column::Command => Vec::from_iter(Indicator::of(cell)),
            _ => shaped_words(cell).unwrap_or_else(|| Vec::from_iter(Indicator::of(cell))),
        };
        filled().flat_map(read).collect()
    }
}

fn is_package_name(cell: &str, column: Column) -> bool {
    let name = refang(cell);
    !name.contains(' ') && (column != Column::Indicator || Indicator::of_word(&name).is_none())
}

/// The indicators in a cell that holds nothing else, apart from a remark in brackets.
fn shaped_words(cell: &str) -> Option<Vec<Indicator>> {
    let text = refang(cell);
    let text = text.split_once(" (").map_or(&*text, |(before, _)| before);
    let is_url = !text.contains(' ') && text.matches("://").count() == 1;
    let words = text.split(|c: char| c.is_whitespace() || (!is_url && ",;".contains(c)));
    words.filter(|word| !word.is_empty()).map(Indicator::of_word).collect()
}
