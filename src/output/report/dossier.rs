//! What a scan keeps for the page and the bundle, and the writing of both when it ends.

use std::io::{self, Write as _};
use std::path::{Path, PathBuf};

use super::bundle::{Bundle, Contents, Wanted};
use super::draft::Draft;
use super::html::Page;
use crate::investigate::forensics::Hindsight;
use crate::investigate::forensics::overview::Note;
use crate::model::event::Event;
use crate::runtime::pipeline::Pipeline;
use crate::runtime::scan::{Survey, Totals};

#[derive(Debug, thiserror::Error)]
#[error("{}: {source}", path.display())]
pub struct WriteError {
    path: PathBuf,
    source: io::Error,
}

fn at(path: &Path) -> impl Fn(io::Error) -> WriteError {
    move |source| WriteError { path: path.to_owned(), source }
}

pub struct Dossier<'a> {
    pipeline: &'a Pipeline,
    survey: &'a Survey,
    hindsight: Hindsight<'a>,
    page: Page,
    html: Option<(&'a Path, Draft)>,
    bundle: Option<(&'a Path, Bundle)>,
    /// The transcripts to put in the bundle. `None` unless they were asked for.
    transcripts: Option<Wanted>,
}

impl<'a> Dossier<'a> {
    /// Makes the files at once, so that a bad path is reported before a long scan.
    pub fn new(
        pipeline: &'a Pipeline,
        survey: &'a Survey,
        html: Option<&'a Path>,
        bundle: Option<&'a Path>,
        with_transcripts: bool,
    ) -> Result<Self, WriteError> {
        for path in html.iter().chain(&bundle) {
            let Ok(real) = path.canonicalize() else { continue };
            if survey.files.iter().any(|file| file.path.canonicalize().is_ok_and(|source| real.starts_with(source))) {
                return Err(at(path)(io::Error::other("it is a transcript of this scan; name another file")));
            }
        }
        Ok(Self {
            pipeline,
            survey,
            hindsight: Hindsight::new(&pipeline.privacy),
            page: Page::default(),
            html: html.map(|path| Draft::new(path).map(|draft| (path, draft)).map_err(at(path))).transpose()?,
            bundle: bundle.map(|path| Bundle::new(path).map(|bundle| (path, bundle)).map_err(at(path))).transpose()?,
            transcripts: with_transcripts.then(Wanted::new),
        })
    }

    pub fn note(&mut self, note: Note) {
        match note {
            Note::Secret(value) => self.hindsight.learn(&value),
            Note::Chain(id, evidence_counts) => self.page.expect(id, evidence_counts),
            Note::Outline(outline) => {
                if let Some(wanted) = &mut self.transcripts {
                    for path in &outline.files {
                        wanted.entry(path.clone()).or_default().insert(outline.tree.clone());
                    }
                }
                self.page.add_outline(*outline);
            }
        }
    }

    pub fn add(&mut self, event: &Event) -> Result<(), WriteError> {
        self.page.add(event);
        self.bundle.iter_mut().try_for_each(|(path, bundle)| bundle.add(event).map_err(at(path)))
    }

    /// Gives a line for people about each file.
    pub fn finish(self, totals: &Totals) -> Result<Vec<String>, WriteError> {
        let Self { pipeline, survey, hindsight, page, html, bundle, transcripts } = self;
        let (page, mut written) = (page.render(pipeline, survey, totals, &hindsight), Vec::new());
        if let Some((path, mut draft)) = html {
            draft.file.write_all(page.as_bytes()).and_then(|()| draft.publish()).map_err(at(path))?;
            written.push(format!("wrote {}", path.display()));
        }
        if let Some((path, bundle)) = bundle {
            let transcripts = transcripts.unwrap_or_default();
            let contents = Contents { pipeline, survey, hindsight: &hindsight, page: &page, transcripts: &transcripts };
            let seal = bundle.finish(&contents).map_err(at(path))?;
            written.push(format!("wrote {}; keep its manifest's SHA-256 apart from it: {seal}", path.display()));
        }
        Ok(written)
    }
}
