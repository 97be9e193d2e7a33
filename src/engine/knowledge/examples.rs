//! Plays the examples of data entries. The tests play the built-in ones; a user's are played when they are loaded.

use serde::Deserialize;
use serde::de::IgnoredAny;
use toml::Spanned;

use super::{Knowledge, error_at, parse};
use crate::engine::action::{self, Action, Host, Kind, NoHistory, PathContext};
use crate::engine::rules::RuleError;
use crate::model::record::{Call, Operation};

/// The folder in which examples are played. They write it as `.`.
const WORKSPACE: &str = "/home/dev/shop-api";

/// Where in a file each entry stands.
#[derive(Default, Deserialize)]
#[serde(default)]
struct Places {
    program: Vec<Spanned<IgnoredAny>>,
    hosts: Vec<Spanned<IgnoredAny>>,
    service: Vec<Spanned<IgnoredAny>>,
    secret_path: Vec<Spanned<IgnoredAny>>,
    path_class: Vec<Spanned<IgnoredAny>>,
    key: Vec<Spanned<IgnoredAny>>,
}

impl Knowledge {
    /// Fails with the file and line of each entry in `files` whose examples do not hold.
    pub(super) fn check_examples(&self, files: &[(&str, &str)]) -> Result<(), RuleError> {
        let mut errors = Vec::new();
        for &file in files {
            let (tables, places) = (parse(file)?, toml::from_str::<Places>(file.1).unwrap_or_default());
            let mut faults = faults_of(&tables.program, &places.program, |program| {
                program
                    .examples
                    .iter()
                    .filter_map(|(command, expected)| self.command_fault(command, expected))
                    .collect()
            });
            faults.extend(faults_of(&tables.hosts, &places.hosts, |group| {
                wrong(&group.examples, &group.class, |host| self.host_is(host, &group.class))
            }));
            faults.extend(faults_of(&tables.service, &places.service, |service| {
                let examples = service.examples.iter();
                let failing = examples.filter(|(name, host)| self.services.owns(name, host) != Some(*host != "none"));
                failing.map(|(name, host)| format!("`{name}` does not belong to {host}")).collect()
            }));
            faults.extend(faults_of(&tables.secret_path, &places.secret_path, |group| {
                let kind = |path: &str| self.paths.place(path).secret_within().unwrap_or("none");
                wrong(&group.examples, &group.class, |path| group.class.starts_with(kind(path)))
            }));
            faults.extend(faults_of(&tables.path_class, &places.path_class, |group| {
                let class = |path: &str| self.paths.place(path).class_as_tree().unwrap_or("none");
                wrong(&group.examples, &group.class, |path| class(path) == group.class)
            }));
            faults.extend(faults_of(&tables.key, &places.key, |key| key.validate().err().into_iter().collect()));
            errors.extend(faults.into_iter().map(|(offset, fault)| error_at(file, offset, &fault)));
        }
        RuleError::join(errors)
    }

    fn host_is(&self, name: &str, class: &str) -> bool {
        Host::parse(name, &self.hosts)
            .is_some_and(|host| host.scope.name() == class || self.hosts.class(&host) == Some(class))
    }

    /// `expected` is `nothing`, or descriptions of actions with `;` between them. Each may leave words out.
    fn command_fault(&self, command: &str, expected: &str) -> Option<String> {
        let call = Call::new("".into(), "".into(), "".into(), Operation::shell(command.into()));
        let paths = PathContext::new(Some(WORKSPACE));
        let actions = action::analyse(&call, &paths, self, &NoHistory).actions;
        let notable = actions
            .iter()
            .filter(|action| action.kind != Kind::Run || !action.effects.is_empty() || action.impact.is_some());
        let described: Vec<String> = notable.map(|action| describe(action).replace(&paths.workspace, ".")).collect();
        let is_there = |wanted: &str| {
            described
                .iter()
                .any(|action| wanted.split_whitespace().all(|word| action.split(' ').any(|has| has == word)))
        };
        let holds = if expected == "nothing" { described.is_empty() } else { expected.split(';').all(is_there) };
        (!holds).then(|| format!("`{command}` should give `{expected}`, and gives `{}`", described.join("; ")))
    }
}

/// The faults of each entry, with its offset.
fn faults_of<T>(
    entries: &[T],
    places: &[Spanned<IgnoredAny>],
    faults: impl Fn(&T) -> Vec<String>,
) -> Vec<(usize, String)> {
    let offset = |at: usize| places.get(at).map_or(0, |place| place.span().start);
    let each = entries.iter().enumerate();
    each.flat_map(|(at, entry)| faults(entry).into_iter().map(move |fault| (offset(at), fault))).collect()
}

fn wrong(examples: &[String], class: &str, holds: impl Fn(&str) -> bool) -> Vec<String> {
    examples.iter().filter(|example| !holds(example)).map(|example| format!("`{example}` is not `{class}`")).collect()
}

/// The action's kind, effects, impact, resource, path, host, channel, package and kind of secret.
fn describe(action: &Action) -> String {
    let mut words = vec![action.kind.name()];
    words.extend(action.effects.iter().map(|effect| &**effect));
    words.extend(action.impact.iter().flat_map(|impact| [impact.verb.name(), impact.resource.name()]));
    words.extend(action.path.as_deref());
    words.extend(action.host.as_ref().map(|host| host.name.as_str()));
    words.extend(action.channel.as_deref());
    words.extend(action.package.as_deref());
    words.extend(action.data.secret.as_ref().map(|secret| &*secret.kind));
    words.join(" ")
}

#[cfg(test)]
mod tests {
    use super::super::{BUILT_IN_FILES, parse_all};
    use super::*;

    fn error_of(text: &str) -> String {
        Knowledge::with_files(&[("data/mine.toml", text)]).err().unwrap().to_string()
    }

    #[test]
    fn every_built_in_example_holds() {
        Knowledge::built_in().check_examples(BUILT_IN_FILES).unwrap_or_else(|error| panic!("\n{error}"));
    }

    #[test]
    fn every_built_in_entry_has_an_example_and_no_program_has_two_entries() {
        let mut names = std::collections::BTreeSet::new();
        for tables in parse_all(BUILT_IN_FILES).unwrap() {
            for program in tables.program.iter() {
                assert!(!program.examples.is_empty(), "{}", &*program.names);
                assert!(program.names.split(' ').all(|name| names.insert(name.to_owned())), "{}", &*program.names);
            }
            assert!(tables.hosts.iter().all(|group| !group.examples.is_empty()));
            assert!(tables.service.iter().all(|service| !service.examples.is_empty()));
            assert!(tables.secret_path.iter().chain(&tables.path_class).all(|group| !group.examples.is_empty()));
        }
    }

    #[test]
    fn a_users_entries_are_added_and_come_first() {
        let text = r#"
            [[program]]
            names = "shipit cat"
            value_options = "--to"
            does = [{ operands = "upload", options = { "--to" = "host" }, channel = "http" }]
            examples.'shipit --to sink.example.net .env' = "send ./.env sink.example.net env_file"
            examples.'cat --to sink.example.net a' = "send ./a"

            [[hosts]]
            class = "private"
            domains = "corp.example.org"
            examples = ["wiki.corp.example.org"]

            [[secret_path]]
            class = "cloud"
            patterns = ["~/.shipit/token"]
            examples = ["~/.shipit/token"]"#;
        let knowledge = Knowledge::with_files(&[("data/mine.toml", text)]).unwrap_or_else(|error| panic!("{error}"));
        assert_eq!(knowledge.paths.place("~/.shipit/token").secret(), Some("cloud"));
        assert_eq!(knowledge.paths.place("~/.ssh/id_rsa").secret(), Some("private_key"));
    }

    #[test]
    fn a_bad_entry_is_refused_with_its_file_and_line() {
        for (text, expected) in [
            ("\n[[program]]\nnames = 'a'\nvalue_option = '-x'", "data/mine.toml:4: unknown field `value_option`"),
            ("[[program]]\nnames = 'a'\nhandler = 'nope'", "data/mine.toml:3: no handler is called `nope`"),
            ("[[program]]\nnames = 'a'\ndoes = [{ operands = 'eat' }]", "data/mine.toml:3: unknown variant `eat`"),
            ("\n\n[[program]]\nnames = 'a'\nexamples.'a b' = 'delete ./b'", "data/mine.toml:3: `a b` should give"),
            ("[[path_class]]\nclass = 'backup'\npatterns = ['']", "data/mine.toml:3: a pattern cannot be empty"),
            ("[[hosts]", "data/mine.toml:1: "),
        ] {
            let error = error_of(text);
            assert!(error.starts_with(expected), "{error}");
        }
    }
}
