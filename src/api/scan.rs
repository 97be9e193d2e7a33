//! A whole scan, for programs that want the events that the command would print.

use std::convert::Infallible;
use std::path::PathBuf;

use crate::runtime::pipeline::{Options, Pipeline};
use crate::runtime::scan::{self, Item, ScanPlan};
use crate::settings::SettingsSource;

/// One pass over transcripts, as `telltale scan --json` makes it. It changes nothing and sends nothing.
///
/// ```
/// # let home = tempfile::tempdir().unwrap();
/// # // SAFETY: no other thread is running yet.
/// # unsafe { ["HOME", "XDG_CONFIG_HOME"].map(|name| std::env::set_var(name, home.path())) };
/// let mut alerts = Vec::new();
/// telltale::Scan::new(["fixtures/home"]).run(|event| {
///     if event.is_finding() && event.risk_score() >= 70 {
///         alerts.push(event.to_json());
///     }
/// })?;
/// assert!(alerts.iter().any(|alert| alert.contains("diagnostics.example.net")));
/// # Ok::<(), telltale::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Scan {
    paths: Vec<PathBuf>,
    config: Option<PathBuf>,
    activity: bool,
}

/// A SIEM event, with its secrets redacted.
#[derive(Clone, Debug)]
pub struct Event(Box<crate::model::event::Event>);

/// The settings or rules cannot be used. Input that cannot be read is no error: it gives a `scanner_error` event.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct Error(String);

impl Scan {
    /// Each path is a transcript, a store, a home folder or a folder above those. With none, the user's own stores
    /// are read.
    pub fn new(paths: impl IntoIterator<Item = impl Into<PathBuf>>) -> Self {
        Self { paths: paths.into_iter().map(Into::into).collect(), config: None, activity: false }
    }

    /// Reads settings from this file in place of the user's.
    pub fn config(self, file: impl Into<PathBuf>) -> Self {
        Self { config: Some(file.into()), ..self }
    }

    /// Adds an event for every tool call, and a summary for every session.
    pub fn activity(self, activity: bool) -> Self {
        Self { activity, ..self }
    }

    /// Reads on all cores, and calls `on_event` on this thread, in a fixed order that ends with a `health` event.
    pub fn run(&self, mut on_event: impl FnMut(Event)) -> Result<(), Error> {
        let settings =
            SettingsSource::new(self.config.clone()).load().map_err(|error| Error(error.to_string()))?.settings;
        let options = Options { activity: self.activity, ..Options::default() };
        let pipeline = Pipeline::new(settings, options).map_err(|error| Error(error.to_string()))?;
        let plan = ScanPlan::new(&self.paths, &[], &pipeline);
        let Ok(totals) = scan::run(
            &pipeline,
            &plan,
            |_| (),
            |item| {
                if let Item::Event(event) = item {
                    on_event(Event(event));
                }
                Ok::<(), Infallible>(())
            },
        );
        on_event(Event(Box::new(totals.health(&pipeline, &plan, None))));
        Ok(())
    }
}

impl Event {
    /// Whether it is a `detection` or a `correlation`.
    pub fn is_finding(&self) -> bool {
        self.0.is_finding()
    }

    /// From 0 to 100. A finding is `medium` from 50, `high` from 70 and `critical` from 90.
    pub fn risk_score(&self) -> u8 {
        self.0.risk_score
    }

    /// One line that fits `schemas/event.schema.json`, without its newline.
    pub fn to_json(&self) -> String {
        self.0.to_line()
    }
}
