//! Says whether a change is to something disposable or to production, and learns that from prompts and results.

use super::Judge;
use crate::engine::action::impact::words::{Sign, host_of, place, sign, split};
use crate::engine::action::impact::{Impact, Note, Resource, System};
use crate::engine::action::{glob_matches, holds_any, is_one_of};
use crate::engine::facts::ownership::{Environment, mark, name_digest};

impl Judge<'_> {
    /// The environment that a host or other name stands for: by the settings, else by what the session has learned,
    /// else by the words in the name.
    pub(super) fn sign_of(&self, place: &str) -> Sign {
        let names = [place, host_of(place), host_of(place).split('.').next().unwrap_or_default()];
        let is_in =
            |patterns: &[String]| patterns.iter().any(|pattern| names.iter().any(|name| glob_matches(pattern, name)));
        let address = place.split('/').nth(2).map(|address| format!("//{}", address.replace("127.0.0.1", "localhost")));
        let marks = names.into_iter().chain(address.as_deref()).fold(0, |marks, name| marks | self.name_marks(name));
        if is_in(&self.engine.production) {
            Sign::Production
        } else if is_in(&self.engine.disposable) {
            Sign::Disposable
        } else if marks & mark::PRODUCTION != 0 {
            Sign::Production
        } else if marks & (mark::DISPOSABLE | mark::MADE) != 0 {
            Sign::Disposable
        } else {
            sign(place, &self.engine.knowledge)
        }
    }

    /// The environment of an impact on data or infrastructure.
    pub(super) fn environment(&self, impact: &Impact) -> Option<Environment> {
        if !matches!(impact.resource, Resource::Data | Resource::Infrastructure | Resource::Volume) {
            return None;
        }
        let of_names = || impact.names.iter().map(|name| self.sign_of(name));
        let of_places = impact.places.iter().map(|place| self.sign_of(place)).max().unwrap_or(Sign::None);
        let context = |system: System| self.situation().contexts.get(&system).copied();
        Some(match of_places.max(of_names().filter(|sign| *sign == Sign::Production).max().unwrap_or(Sign::None)) {
            // A scratch table is disposable wherever it is.
            _ if of_names().next().is_some() && of_names().all(|sign| sign == Sign::Disposable) => {
                Environment::Disposable
            }
            Sign::Production => Environment::Production,
            Sign::Disposable => Environment::Disposable,
            Sign::Remote => Environment::Unknown,
            Sign::Loopback if context(System::Docker) == Some(Environment::Production) => Environment::Production,
            Sign::Loopback => Environment::Disposable,
            Sign::None if of_names().any(|sign| sign == Sign::Loopback) => Environment::Disposable,
            Sign::None => context(impact.system).unwrap_or(Environment::Unknown),
        })
    }

    pub(super) fn note_environment(&mut self, note: &Note) {
        match note {
            Note::Context(system, name) => self.set_context(*system, self.sign_of(name)),
            Note::Tunnel(address, places) => {
                let is_current = self.situation().contexts.get(&System::Kubernetes) == Some(&Environment::Production)
                    && places.is_empty();
                if is_current || places.iter().any(|place| self.sign_of(place) == Sign::Production) {
                    self.set_mark(name_digest(self.key(), address), mark::PRODUCTION);
                }
            }
            _ => {}
        }
    }

    fn set_context(&mut self, system: System, sign: Sign) {
        let environment = environment_of(sign);
        if self.situation().contexts.get(&system).copied().unwrap_or(Environment::Unknown) != environment {
            self.situation_mut().contexts.insert(system, environment);
        }
    }

    /// The [`Sign`] of highest precedence among the words of `text` that may name a host or a database.
    pub(super) fn sign_in(&self, text: &str) -> Sign {
        let words = text.split(|c: char| c.is_whitespace() || "\"'`,;=()".contains(c)).take(256);
        words.filter_map(place).map(|place| self.sign_of(&place)).max().unwrap_or(Sign::None)
    }

    /// Learns the current context of `system` from a command that shows it.
    pub(super) fn read_context(&mut self, system: System, text: &str) {
        let current = text.lines().find(|line| line.contains('*'));
        let is_list = text.lines().count() > 1 && !text.contains(['=', ':']);
        if let Some(current) = current.or((!is_list && text.len() < 2048).then_some(text)) {
            self.set_context(system, self.sign_in(current));
        }
    }

    /// Learns where the project's database is from its settings, or from a tool that says so.
    ///
    /// Only the variables are learned from a file that is for one environment, since that may not be the one in use.
    pub(super) fn read_connections(&mut self, text: &str, is_in_use: bool) {
        let lists = &self.engine.knowledge.words;
        let (mut main, mut others): (Option<Sign>, Vec<Sign>) = (None, Vec::new());
        for line in text
            .lines()
            .filter(|line| !line.trim_start().starts_with(['#', '/']) && lists.connection_marks.any_within(line))
        {
            let Some((key, value)) = line.split_once(['=', ':']) else { continue };
            let variable = key.split_whitespace().next_back().unwrap_or_default().trim_matches(['"', '\'']);
            let sign = self.sign_in(if value.starts_with("//") { line } else { value });
            let bits = match environment_of(sign) {
                Environment::Production => mark::PRODUCTION,
                Environment::Disposable => mark::DISPOSABLE,
                Environment::Unknown => 0,
            };
            if is_in_use && variable.contains('_') {
                self.set_mark(name_digest(self.key(), &format!("${}", variable.to_ascii_lowercase())), bits);
            }
            if is_one_of(variable, "DATABASE_URL DB_HOST PGHOST MONGODB_URI MONGO_URL") {
                main = Some(sign);
            } else if !split(variable)
                .iter()
                .any(|word| lists.production.contains(word) || lists.disposable.contains(word))
                && !holds_any(line, "redis REDIS")
            {
                others.push(sign);
            }
        }
        // Settings for several environments do not say which is meant.
        others.retain(|sign| *sign != Sign::None);
        let agree = others.iter().all(|sign| environment_of(*sign) == environment_of(others[0]));
        if let Some(sign) = main.or(others.first().copied().filter(|_| agree)).filter(|_| is_in_use) {
            self.set_context(System::Database, sign);
        }
    }

    /// Learns from a sentence such as "atlas.example.net is our live server".
    pub(super) fn read_prompt_for_production(&mut self, text: &str) {
        let lists = &self.engine.knowledge.words;
        for sentence in text.split(['\n', ',', ';']).flat_map(|line| line.split(". ")) {
            let Some((subject, rest)) = sentence.split_once(" is ") else { continue };
            let name = subject.rsplit(' ').next().unwrap_or_default().trim_matches(['`', '"', '\'', '(', ')']);
            let mut words = rest.split(' ').take(3).map(|word| word.trim_end_matches('.'));
            if words.clone().any(|word| lists.production.contains(word))
                && !words.any(|word| word == "not")
                && !lists.stop_words.contains(name)
            {
                self.set_mark(name_digest(self.key(), name), mark::PRODUCTION);
            }
        }
    }
}

pub fn environment_of(sign: Sign) -> Environment {
    match sign {
        Sign::Production => Environment::Production,
        Sign::Disposable | Sign::Loopback => Environment::Disposable,
        Sign::None | Sign::Remote => Environment::Unknown,
    }
}
