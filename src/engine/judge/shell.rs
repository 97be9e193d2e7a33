//! The agent's own shell, and the system that it runs on, for rules that were written for endpoint sensors.

use super::Judge;
use super::assessment::Weighing;
use super::subject::ActionSubject;
use crate::engine::Evidence;
use crate::engine::action::path::{has_drive, is_within};
use crate::engine::action::{Action, Kind, PathContext};
use crate::engine::rules::ShellProcess;
use crate::model::record::{Call, Operation};
use crate::parse::shell::{Language, likely_languages};

/// The folders that tell a system by a workspace inside them. WSL has Windows' drives under `/mnt`.
const SYSTEM_FOLDERS: [(&str, &[&str]); 2] =
    [("/home /root /mnt /media", &["linux"]), ("/Users /Volumes /private /var/folders", &["macos"])];
const UNIX: &[&str] = &["linux", "macos"];
const ANY_SYSTEM: &[&str] = &["linux", "macos", "windows"];

/// The systems on which an action may have run. A transcript shows that only by the form of its working `folder`.
pub fn systems(folder: Option<&str>, paths: &PathContext, is_remote: bool) -> &'static [&'static str] {
    let Some(folder) = folder.filter(|_| !is_remote) else { return if is_remote { UNIX } else { ANY_SYSTEM } };
    let known = SYSTEM_FOLDERS.iter().find(|(tops, _)| tops.split(' ').any(|top| is_within(folder, top)));
    match known {
        Some((_, systems)) => systems,
        // Windows names a folder inside WSL as `\\wsl$\...` or `\\wsl.localhost\...`.
        None if folder.starts_with(r"\\wsl") => &["linux", "windows"],
        None if paths.on_windows || has_drive(folder) => &["windows"],
        None if folder.starts_with('/') => UNIX,
        None => ANY_SYSTEM,
    }
}

/// The name of the shell that runs a call, and the command that it is given.
pub fn shell_of<'c>(call: &'c Call<'_>, paths: &PathContext) -> Option<(&'static str, &'c str)> {
    let Operation::Shell { command, dialect } = &call.operation else { return None };
    let likely = || likely_languages(command, paths.on_windows).first().copied();
    let name = match dialect.map(Language::from).or_else(likely)? {
        Language::PowerShell => "powershell",
        Language::Cmd => "cmd",
        _ => "bash",
    };
    Some((name, command))
}

impl Judge<'_> {
    /// Matches the `process_creation` rules against the shell that runs a call, with the call's whole command line.
    pub(super) fn shell_process(&mut self, call: &Call<'_>, actions: &[Action], paths: &PathContext) {
        let (rules, knowledge, record) = (&self.engine.rules, &*self.engine.knowledge, self.record);
        let Operation::Shell { command, .. } = &call.operation else { return };
        if !rules.has_process_rules() {
            return;
        }
        let blank = Action::new(Kind::Other);
        let cwd = paths.in_full(&paths.resolve(call.cwd.as_deref().unwrap_or("."), &paths.workspace));
        let shell = ShellProcess { call: &ActionSubject::new(record, paths, knowledge, &blank), cwd: &cwd };
        let mut matched = rules.matching_process(&shell);
        // The shell's line holds those of its programs, and one act must not count as two steps of a correlation.
        for action in actions.iter().filter(|action| action.kind == Kind::Run) {
            if matched.is_empty() {
                return;
            }
            let of_program = rules.matching_process(&ActionSubject::new(record, paths, knowledge, action));
            matched.retain(|rule| of_program.iter().all(|other| other.id != rule.id));
        }
        let weighing = Weighing { object: Some(self.key().digest(&[command.as_bytes()])), ..Weighing::default() };
        let evidence = |judge: &Self| vec![Evidence::new("command", judge.redactor().excerpt(command, &[]))];
        self.report(&shell, &matched, weighing, &|_| Vec::new(), &evidence);
    }
}
