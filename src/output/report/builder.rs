//! What a scan keeps for the page and the bundle, and the writing of both when it ends.

use std::io::{self, Write as _};
use std::path::{Path, PathBuf};

use super::Coverage;
use super::atomic_file::AtomicFile;
use super::bundle::{Bundle, Contents, TranscriptSelection};
use super::html::{Background, Page};
use crate::investigate::forensics::overview::OverviewItem;
use crate::investigate::forensics::secrets::{Observation, RotationList};
use crate::investigate::masking::GlobalSecrets;
use crate::model::event::Event;
use crate::runtime::pipeline::Pipeline;
use crate::runtime::scan::{Either, Filter, ScanPlan, Totals};

/// The page or the bundle could not be written.
#[derive(Debug, thiserror::Error)]
#[error("{}: {source}", path.display())]
pub struct WriteError {
    path: PathBuf,
    source: io::Error,
}

fn at(path: &Path) -> impl Fn(io::Error) -> WriteError {
    move |source| WriteError { path: path.to_owned(), source }
}

/// Collects a scan's events, and writes the HTML page and the bundle at its end.
pub struct ReportBuilder<'a> {
    pipeline: &'a Pipeline,
    plan: &'a ScanPlan,
    page: Page,
    rotation: RotationList<'a>,
    html: Option<(&'a Path, AtomicFile)>,
    bundle: Option<(&'a Path, Bundle)>,
    /// The transcripts to put in the bundle. `None` unless they were asked for.
    transcripts: Option<TranscriptSelection>,
}

impl<'a> ReportBuilder<'a> {
    /// Makes the files at once, so that a bad path is reported before a long scan.
    pub fn new(
        pipeline: &'a Pipeline,
        plan: &'a ScanPlan,
        html: Option<&'a Path>,
        bundle: Option<&'a Path>,
        with_transcripts: bool,
    ) -> Result<Self, WriteError> {
        for path in html.iter().chain(&bundle) {
            let Ok(real) = path.canonicalize() else { continue };
            let mut sources = plan.files.iter().map(|file| &file.path).chain(&plan.archives);
            if sources.any(|source| source.canonicalize().is_ok_and(|source| real.starts_with(source))) {
                return Err(at(path)(io::Error::other("it is a transcript of this scan; name another file")));
            }
        }
        Ok(Self {
            pipeline,
            plan,
            page: Page::new(),
            rotation: RotationList::new(&pipeline.privacy),
            html: html.map(|path| AtomicFile::new(path).map(|output| (path, output)).map_err(at(path))).transpose()?,
            bundle: bundle.map(|path| Bundle::new(path).map(|bundle| (path, bundle)).map_err(at(path))).transpose()?,
            transcripts: with_transcripts.then(TranscriptSelection::new),
        })
    }

    /// Takes what the first pass learned.
    pub fn note(&mut self, note: Either<OverviewItem, Observation>) {
        match note {
            Either::Second(observation) => self.rotation.add(observation),
            Either::First(OverviewItem::Chain(id, evidence_counts)) => self.page.expect(id, evidence_counts),
            Either::First(OverviewItem::TreeSummary(tree_summary)) => {
                if let Some(wanted) = &mut self.transcripts {
                    for path in &tree_summary.files {
                        wanted.entry(path.clone()).or_default().insert(tree_summary.tree.clone());
                    }
                }
                self.page.add_tree(*tree_summary);
            }
        }
    }

    /// Takes an event of the scan.
    pub fn add(&mut self, event: &Event) -> Result<(), WriteError> {
        self.page.add(event);
        if let Some((path, bundle)) = &mut self.bundle {
            bundle.add(event).map_err(at(path))?;
        }
        Ok(())
    }

    /// Writes the files, and returns a message about each.
    pub fn finish(
        self,
        totals: &Totals,
        coverage: &Coverage,
        filter: &Filter,
        secrets: &GlobalSecrets<'_>,
    ) -> Result<Vec<String>, WriteError> {
        let Self { pipeline, plan, page, rotation, html, bundle, transcripts } = self;
        let credentials = &rotation.finish(pipeline, plan, filter, secrets);
        let (page, mut written) =
            (page.render(pipeline, plan, &Background { totals, coverage, credentials }, secrets), Vec::new());
        if let Some((path, mut output)) = html {
            output.file.write_all(page.as_bytes()).and_then(|()| output.publish()).map_err(at(path))?;
            written.push(format!("wrote {}", path.display()));
        }
        if let Some((path, bundle)) = bundle {
            let transcripts = transcripts.unwrap_or_default();
            let contents = Contents { pipeline, plan, secrets, page: &page, credentials, transcripts: &transcripts };
            let manifest_hash = bundle.finish(&contents).map_err(at(path))?;
            written
                .push(format!("wrote {}; keep its manifest's SHA-256 apart from it: {manifest_hash}", path.display()));
        }
        Ok(written)
    }
}
