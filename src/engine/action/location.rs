//! The places that can hold a taint from one command to the next.

use std::borrow::Cow;

use super::Suite;

/// A file, or another place that keeps data. The keys' digests are stored, so their form must not change.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Location<'a>(Cow<'a, str>);

impl<'a> Location<'a> {
    /// A resolved path.
    pub fn file(path: impl Into<Cow<'a, str>>) -> Self {
        Self(path.into())
    }

    /// Whatever lies in a folder.
    pub fn inside(folder: &str) -> Self {
        Self([folder, "/*"].concat().into())
    }

    /// A program in any `bin` folder, which can then be run by its name.
    pub fn installed(program: &str) -> Self {
        Self(["$PATH/", program].concat().into())
    }

    /// A variable of a shell that may outlive its call.
    pub fn variable(name: &str) -> Self {
        Self(["$", name].concat().into())
    }

    /// A script of `package.json`, or a target of a makefile.
    pub fn named_script(file: &str, name: &str) -> Self {
        Self([file, "#", name].concat().into())
    }

    /// The files in a folder that git does not ignore.
    pub fn unignored_inside(folder: &str) -> Self {
        Self(["$UNIGNORED/", folder].concat().into())
    }

    /// The files of a project that a deployment makes public.
    pub fn public_files(workspace: &str) -> Self {
        Self(["$PUBLIC/", workspace].concat().into())
    }

    /// The list of a project's CI workflows.
    pub fn workflows(workspace: &str) -> Self {
        Self(["$WORKFLOWS/", workspace].concat().into())
    }

    /// The list of a suite's known files.
    pub fn suite(suite: Suite) -> Self {
        Self(["$SUITE/", suite.name()].concat().into())
    }

    /// Whether it is a shell's variable.
    pub fn is_variable(&self) -> bool {
        self.0.starts_with('$') && !self.0.contains('/')
    }

    /// For a file, its path.
    pub fn key(&self) -> &str {
        &self.0
    }
}
