//! How a command ends.

use std::fmt::Display;
use std::io;
use std::process::ExitCode;

use crate::engine::rules::RuleError;
use crate::output::log::LogError;
use crate::output::report::WriteError;
use crate::redact::redact_alone;
use crate::runtime::pipeline::SetupError;
use crate::runtime::watch::WatchError;
use crate::settings::SettingsError;

/// The exit statuses that users rely on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Exit {
    Done = 0,
    /// A finding reached `--fail-on`, or a check failed.
    Failed = 1,
    /// Bad usage or settings.
    Usage = 2,
    /// Done, but some input could not be read.
    Incomplete = 3,
}

impl From<Exit> for ExitCode {
    fn from(exit: Exit) -> Self {
        Self::from(exit as u8)
    }
}

/// Why a command stopped early.
#[derive(Debug)]
pub struct Failure {
    exit: Exit,
    message: String,
}

impl Failure {
    /// A failure with this exit status. An empty message prints nothing.
    pub fn new(exit: Exit, message: impl Display) -> Self {
        Self { exit, message: message.to_string() }
    }

    /// A failure caused by bad usage or settings.
    pub fn usage(message: impl Display) -> Self {
        Self::new(Exit::Usage, message)
    }

    /// Prints the message, and returns the exit status.
    pub fn report(self) -> Exit {
        if !self.message.is_empty() {
            // Ids are masked too, because the message may quote a value from the settings.
            super::note(redact_alone(&self.message).as_str());
        }
        self.exit
    }
}

/// A closed pipe is no error: a reader such as `head` has all that it wanted.
impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        if error.kind() == io::ErrorKind::BrokenPipe { Self::new(Exit::Done, "") } else { Self::usage(error) }
    }
}

impl From<SettingsError> for Failure {
    fn from(error: SettingsError) -> Self {
        Self::usage(error)
    }
}

impl From<LogError> for Failure {
    fn from(error: LogError) -> Self {
        Self::usage(error)
    }
}

impl From<WriteError> for Failure {
    fn from(error: WriteError) -> Self {
        Self::usage(error)
    }
}

impl From<SetupError> for Failure {
    fn from(error: SetupError) -> Self {
        Self::usage(error)
    }
}

impl From<WatchError> for Failure {
    fn from(error: WatchError) -> Self {
        Self::usage(error)
    }
}

impl From<RuleError> for Failure {
    fn from(error: RuleError) -> Self {
        Self::usage(error)
    }
}
