//! Names the record that is being worked on, and knows the records that must be skipped because they kill the process.
//!
//! A record has two marks. One is its place in its file, and stands while it is read and parsed. The other is its
//! identity, and stands while it is judged. The watcher's `crash_guard` decides which marks are put in quarantine.

use std::collections::HashSet;

use crate::model::record::Record;
use crate::redact::Key;
use crate::source::Source;

/// Names one piece of work. Zero names none.
pub type Mark = u64;

/// Marks differ between versions, so that an upgrade tries each record again if it meets it.
const VERSION: &[u8] = env!("CARGO_PKG_VERSION").as_bytes();

/// The marks of the records that are skipped.
#[derive(Clone, Default)]
pub struct Quarantine(pub HashSet<Mark>);

/// The mark of a source as a whole.
pub fn source_mark(source: &Source, key: &Key) -> Mark {
    key.digest(&[b"source", VERSION, source.file.path.as_os_str().as_encoded_bytes(), source.part.as_bytes()])
}

/// The mark of reading at a position of a source.
pub fn position_mark(source_mark: Mark, position: u64, key: &Key) -> Mark {
    key.digest(&[b"position", &source_mark.to_le_bytes(), &position.to_le_bytes()])
}

/// The mark of judging a record.
pub fn record_mark(record: &Record<'_>, identity: &str, key: &Key) -> Mark {
    key.digest(&[b"record", VERSION, record.client.as_bytes(), record.session.id.as_bytes(), identity.as_bytes()])
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::event::{Event, EventId};
    use crate::runtime::pipeline::{Observer, Options, Pipeline};
    use crate::runtime::scan::ScanPlan;
    use crate::settings::Settings;

    #[derive(Default)]
    struct Recorder {
        mark: Mark,
        /// Each finding, and the mark under which it was made.
        findings: Vec<(EventId, Mark)>,
        errors: Vec<String>,
    }

    impl Observer for Recorder {
        fn event(&mut self, event: Event) {
            if event.is_finding() {
                self.findings.push((event.event_id, self.mark));
            }
            self.errors.extend(event.operations.check_name);
        }

        fn working_on(&mut self, mark: Mark) {
            self.mark = mark;
        }
    }

    fn read_demo_home(quarantine: Quarantine) -> Recorder {
        let options = Options { key: Some(Key::derive(b"test")), quarantine: Some(quarantine), ..Options::default() };
        let (pipeline, mut recorder) = (Pipeline::new(Settings::default(), options).unwrap(), Recorder::default());
        let home = concat!(env!("CARGO_MANIFEST_DIR"), "/fixtures/home");
        for tree in ScanPlan::new(&[home.into()], &[], &pipeline).trees {
            pipeline.read_whole(&tree, &mut recorder);
        }
        recorder
    }

    #[test]
    fn a_record_in_quarantine_is_reported_instead_of_judged_and_the_others_are_judged() {
        let all = read_demo_home(Quarantine::default());
        let (_, mark) = *all.findings.last().unwrap();
        let rest = read_demo_home(Quarantine(HashSet::from([mark])));
        assert_eq!(rest.findings, Vec::from_iter(all.findings.into_iter().filter(|(_, other)| *other != mark)));
        assert_eq!((all.errors, rest.errors), (vec![], vec!["record_skipped".to_owned()]));
    }
}
