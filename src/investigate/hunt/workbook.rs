//! The text in the cells of an Excel workbook.

use std::io::{self, Cursor, Read as _};

use quick_xml::events::Event;
use quick_xml::{Reader, escape};
use zip::ZipArchive;

/// Of one sheet, unpacked.
const MAX_PART_BYTES: u64 = 64 << 20;
const MAX_COLUMNS: usize = 256;

/// The rows of one sheet, each with its cells in their columns.
pub type Sheet = Vec<Vec<String>>;

/// Reads every sheet of an `.xlsx` file.
pub fn sheets(bytes: &[u8]) -> io::Result<Vec<Sheet>> {
    let mut zip = ZipArchive::new(Cursor::new(bytes))?;
    let names = (0..zip.len()).filter_map(|index| Some(zip.name_for_index(index)?.ok()?.into_owned()));
    let names: Vec<String> =
        names.filter(|name| name.starts_with("xl/worksheets/") && name.ends_with(".xml")).collect();
    if names.is_empty() {
        return Err(io::Error::other("it is a zip file, but no Excel workbook; save the list as text or CSV"));
    }
    let mut read = |name: &str| {
        let mut text = String::new();
        match zip.by_name(name) {
            Err(zip::result::ZipError::FileNotFound) => {}
            part => drop(part?.take(MAX_PART_BYTES).read_to_string(&mut text)?),
        }
        if text.len() as u64 == MAX_PART_BYTES { Err(io::Error::other("a sheet is over 64 MiB")) } else { Ok(text) }
    };
    let shared = rows(&read("xl/sharedStrings.xml")?, &[]).map_err(io::Error::other)?;
    names.iter().map(|name| rows(&read(name)?, &shared).map_err(io::Error::other)).collect()
}

/// The rows of a sheet. The table of shared strings, which cells name by number, reads as rows of one cell.
fn rows(xml: &str, shared: &[Vec<String>]) -> quick_xml::Result<Sheet> {
    let (mut reader, mut rows) = (Reader::from_str(xml), Sheet::new());
    reader.config_mut().expand_empty_elements = true;
    let mut is_shared = false;
    loop {
        let element = match reader.read_event()? {
            Event::Start(element) => element,
            Event::Eof => return Ok(rows),
            _ => continue,
        };
        let attribute =
            |name: &str| element.try_get_attribute(name).ok().flatten().map(|found| found.value.into_owned());
        match (element.local_name().as_ref(), rows.last_mut()) {
            ("row", _) => rows.push(Vec::new()),
            ("si", _) => rows.push(vec![String::new()]),
            ("c", Some(row)) => {
                // Empty cells are left out, so a cell's place is in its name, such as `C7`.
                let letters = attribute("r")
                    .unwrap_or_default()
                    .into_bytes()
                    .into_iter()
                    .take(3)
                    .take_while(u8::is_ascii_uppercase);
                let column = letters.fold(0, |column, letter| column * 26 + usize::from(letter - b'A' + 1));
                row.resize(column.min(MAX_COLUMNS).max(row.len() + 1), String::new());
                is_shared = attribute("t").as_deref() == Some("s");
            }
            ("t" | "v", Some(row)) => {
                let escaped = reader.read_text(element.name())?.into_inner();
                let text = escape::unescape(&escaped)?;
                let named =
                    text.parse::<usize>().ok().filter(|_| is_shared).and_then(|number| shared.get(number)?.first());
                if let Some(cell) = row.last_mut() {
                    cell.push_str(named.map_or(&text, |text| text));
                }
            }
            _ => {}
        }
    }
}
