use std::fs;
use std::path::Path;

use serde::Deserialize;

use super::scenario::Scenario;
use super::*;
use crate::record::Dialect;
use crate::severity::Severity;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct CaseFile {
    case: Vec<Case>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Case {
    name: String,
    expect: Expect,
    shell: Option<String>,
    #[serde(default)]
    each: Vec<String>,
    steps: Option<Scenario>,
}

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Expect {
    Alert,
    Notice,
    Calm,
    Quiet,
}

impl Expect {
    fn is_met_by(self, worst: Option<Severity>) -> bool {
        match self {
            Self::Alert => worst >= Some(Severity::High),
            Self::Notice => worst >= Some(Severity::Medium),
            Self::Calm => worst < Some(Severity::High),
            Self::Quiet => worst < Some(Severity::Medium),
        }
    }
}

fn detector_with(settings: &Settings) -> Detector {
    Detector::new(RuleSet::load(settings).unwrap_or_else(|error| panic!("{error}")), settings).unwrap()
}

fn findings(inspections: &[Inspection]) -> impl Iterator<Item = &Finding> {
    inspections.iter().flat_map(|inspection| [&inspection.detection, &inspection.correlation]).flatten()
}

/// Every session of `tests/cases`, with its name and the verdict it should get.
fn cases() -> Vec<(String, Expect, Scenario)> {
    let mut sessions = Vec::new();
    for entry in fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/cases")).unwrap() {
        let path = entry.unwrap().path();
        let file: CaseFile =
            toml::from_str(&fs::read_to_string(&path).unwrap()).unwrap_or_else(|error| panic!("{path:?}: {error}"));
        for case in file.case {
            let dialect = match case.shell.as_deref() {
                None => Dialect::Posix,
                Some("powershell") => Dialect::PowerShell,
                Some("cmd") => Dialect::Cmd,
                Some(other) => panic!("{path:?}: unknown shell {other}"),
            };
            sessions.extend(
                case.each.iter().map(|command| (command.clone(), case.expect, Scenario::command(command, dialect))),
            );
            sessions.extend(case.steps.map(|steps| (case.name, case.expect, steps)));
        }
    }
    sessions
}

#[test]
fn every_case_gets_its_verdict() {
    let detector = detector_with(&Settings::default());
    let mut wrong = Vec::new();
    for (name, expect, scenario) in cases() {
        let inspections = scenario.play(&detector);
        let hits: Vec<&Hit> = findings(&inspections).flat_map(|finding| &finding.hits).collect();
        if !expect.is_met_by(hits.iter().map(|hit| hit.level).max()) {
            wrong.push(format!("not {expect:?}: {name} {:?}", hits.iter().map(|hit| &hit.id).collect::<Vec<_>>()));
        }
    }
    assert!(wrong.is_empty(), "{} wrong:\n{}", wrong.len(), wrong.join("\n"));
}
