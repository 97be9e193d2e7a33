//! One pass over a result, for all that is sought in it. Results are most of what a scan decodes.

use std::sync::LazyLock;

use super::orders::{self, Lead, Orders, Search};
use crate::needles::Needles;
use crate::redact::{Marker, Secret, find_credentials};

const ENV_FILE: &str = ".env";
const MOST_ENV_FILES: usize = 64;

#[derive(Clone, Copy)]
enum Clue {
    Orders(Lead),
    Credential(Marker),
    EnvFile,
}

static CLUES: LazyLock<Needles<Clue>> = LazyLock::new(|| {
    let markers = Marker::all().map(|marker| (marker.text().to_owned(), Clue::Credential(marker)));
    let anchors = orders::anchors().map(|(word, lead)| (word, Clue::Orders(lead)));
    Needles::new(anchors.chain(markers).chain([(ENV_FILE.to_owned(), Clue::EnvFile)]))
});

#[derive(Default)]
pub struct Skim {
    pub credentials: Vec<Secret>,
    pub orders: Option<Orders>,
    /// Where the first names that start with `.env` stand.
    pub env_files: Vec<usize>,
}

pub fn skim(text: &str) -> Skim {
    let (mut search, mut has_credential, mut env_files) = (Search::new(text), false, Vec::new());
    CLUES.find(text, |at, clue| match clue {
        Clue::Orders(lead) => search.follow(at, lead),
        Clue::Credential(marker) => has_credential = has_credential || marker.secret_at(text, at).is_some(),
        Clue::EnvFile => {
            let starts_name = matches!(text.as_bytes()[..at].last(), None | Some(b'/' | b'\\' | b'\n'));
            env_files.extend((starts_name && env_files.len() < MOST_ENV_FILES).then_some(at));
        }
    });
    let credentials = if has_credential { find_credentials(text) } else { Vec::new() };
    Skim { credentials, orders: search.finish(), env_files }
}
