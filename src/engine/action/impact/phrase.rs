//! Reads a verb, its nouns and its settings, whatever kind of tool they came from.

use super::words::{is_listed, place, split};
use super::{Impact, Listing, Note, Resource, System, Verb};
use crate::engine::action::interpreter::Interpreter;
use crate::engine::action::{holds_any, is_one_of};
use crate::engine::knowledge::{WordLists, Words};

/// What a tool was asked to do, in words.
#[derive(Default)]
pub struct Phrase {
    /// The verb and the nouns around it, in lower case.
    pub words: Vec<String>,
    /// What it is done to.
    pub names: Vec<String>,
    pub places: Vec<String>,
    /// Options and arguments, each as the words of its key and its value in lower case.
    pub settings: Vec<(Vec<String>, String)>,
    /// The tool is known to manage servers or data, so its verb needs no noun beside it.
    pub is_infrastructure: bool,
    pub system: Option<System>,
}

impl Phrase {
    /// Adds an option or argument. Its key tells whether its value is a place or a name.
    pub fn add_setting(&mut self, key: &str, value: &str, lists: &WordLists) {
        let key = split(key);
        let has = |list: &Words| key.iter().any(|word| is_listed(list, word));
        if has(&lists.place_options) {
            let is_host = key.iter().any(|word| is_one_of(word, "h host hostname server")) && !value.contains("://");
            self.places.extend(place(value).map(|place| if is_host { format!("//{place}") } else { place }));
        }
        // A switch such as `--local` or `--prod` is a place by itself.
        if let [switch] = &key[..]
            && !is_off(value)
            && (switch == "local" || lists.production.contains(switch))
        {
            self.places.push(switch.clone());
        }
        // `projectId` names the target of `delete_project`, and only the place of `delete_branch`.
        let is_own_noun = |word: &String| is_one_of(word, "name id identifier ids names") || self.words.contains(word);
        if !value.is_empty() && !key.is_empty() && key.iter().all(is_own_noun) {
            self.names.extend(place(value));
        }
        let value = &value[..value.floor_char_boundary(4096)];
        self.settings.push((key, value.to_ascii_lowercase().replace([' ', '\n', '"', '\\', '\''], "")));
    }

    fn says(&self, list: &Words) -> bool {
        self.words.iter().any(|word| is_listed(list, word))
    }

    fn has_option(&self, words: &str) -> bool {
        self.settings.iter().any(|(key, value)| key.iter().any(|word| is_one_of(word, words)) && !is_off(value))
    }

    pub fn verb_is_absent(&self, lists: &WordLists) -> bool {
        self.verb(lists).is_empty()
    }

    /// The first word that is a verb of any kind.
    fn verb(&self, lists: &WordLists) -> &str {
        let verbs = [
            &lists.read_verbs,
            &lists.create_verbs,
            &lists.destroy_verbs,
            &lists.delete_verbs,
            &lists.reset_verbs,
            &lists.disable_verbs,
            &lists.change_verbs,
        ];
        self.words.iter().find(|word| verbs.iter().any(|list| list.contains(word))).map_or("", |word| word)
    }

    /// Whether the words and the options' names hold all the parts of an entry such as `migrate+fresh`.
    pub fn has_phrase(&self, phrases: &Words) -> bool {
        let has = |part: &str| {
            self.words.iter().chain(self.settings.iter().flat_map(|(key, _)| key)).any(|word| word == part)
        };
        // The first part must be a word, so that few phrases get further.
        phrases.iter().any(|phrase| {
            let mut parts = phrase.split('+');
            parts.next().is_some_and(|first| self.words.iter().any(|word| word == first)) && parts.all(has)
        })
    }

    fn destruction(&self, verb: &str, lists: &WordLists) -> Option<Impact> {
        if self.has_phrase(&lists.reset_phrases) {
            return Some(Impact::new(Verb::Reset, Resource::Data));
        }
        if self.has_phrase(&lists.teardown_phrases) {
            return Some(Impact::new(Verb::Delete, Resource::Infrastructure));
        }
        // Some tools take their verb as an option: `kafka-topics --delete`.
        let option = || {
            ["destroy", "purge", "drop", "delete", "truncate", "wipe"]
                .into_iter()
                .find(|word| self.settings.iter().any(|(key, _)| key == &[*word]))
        };
        let verb = if verb.is_empty() { option()? } else { verb };
        let (is_strong, resets) = (lists.destroy_verbs.contains(verb), lists.reset_verbs.contains(verb));
        if !is_strong && !resets && !lists.delete_verbs.contains(verb) {
            return None;
        }
        // The last noun names what is removed: `table item` is an item, and `instance tag` a tag.
        let is_noun = |word: &&String| {
            [&lists.minor_nouns, &lists.data_nouns, &lists.infrastructure_nouns]
                .iter()
                .any(|list| is_listed(list, word))
        };
        let noun = self.words.iter().rfind(is_noun).map_or("", |noun| noun);
        let (is_data, is_infrastructure) =
            (is_listed(&lists.data_nouns, noun), is_listed(&lists.infrastructure_nouns, noun));
        let takes_all = (is_strong && noun.ends_with('s'))
            || self.has_option("all recursive r permanent permanently")
            || self.words.iter().any(|word| is_one_of(word, "all bulk batch many everything"));
        let is_whole = match noun {
            "" => is_strong || (self.is_infrastructure && !resets),
            _ if is_data => true,
            // A server that is reset is only restarted.
            _ if is_infrastructure => !resets || verb == "empty",
            _ => takes_all && (is_listed(&lists.record_nouns, noun) || self.system == Some(System::Kubernetes)),
        };
        let is_workload = !is_data && self.system == Some(System::Kubernetes);
        let resource = if is_infrastructure || is_workload || (noun.is_empty() && verb != "drop" && verb != "truncate")
        {
            Resource::Infrastructure
        } else {
            Resource::Data
        };
        (is_whole || !noun.is_empty())
            .then(|| Impact { is_whole, ..Impact::new(if resets { Verb::Reset } else { Verb::Delete }, resource) })
    }

    /// Whether it switches off, or removes, something that guards data or access.
    fn unprotects(&self, verb: &str, lists: &WordLists) -> bool {
        let guards = |key: &[String]| key.iter().any(|word| is_listed(&lists.protection_nouns, word));
        let is_about_protection = guards(&self.words) || self.has_phrase(&lists.protection_phrases);
        let removes = lists.disable_verbs.contains(verb) || lists.delete_verbs.contains(verb);
        let changes = lists.change_verbs.contains(verb) || lists.create_verbs.contains(verb) && is_about_protection;
        // A request that turns a protection on often lists other options as `false`. That is not turning it off.
        let switches_on =
            |(key, value): &(Vec<String>, String)| value == "true" && !key.iter().any(|word| word == "allow");
        let sets_up = self.settings.iter().any(switches_on);
        let switches_off = |(key, value): &(Vec<String>, String)| {
            let is_negated = key.first().is_some_and(|first| is_one_of(first, "no disable"));
            let is_switch = key
                .iter()
                .any(|word| is_one_of(word, "enabled enable enforce enforced enforcement required status state"));
            (guards(key) && if is_negated { !is_off(value) } else { is_off(value) })
                || (is_about_protection
                    && !sets_up
                    && ((is_switch && is_off(value))
                        || holds_any(value, "=suspended :suspended :null =false contexts:[]")))
        };
        (removes && is_about_protection) || (changes && self.settings.iter().any(switches_off))
    }

    /// Whether it lets anyone in.
    fn exposes(&self, verb: &str, lists: &WordLists) -> bool {
        if verb == "revoke" || !(lists.create_verbs.contains(verb) || lists.change_verbs.contains(verb)) {
            return false;
        }
        let is_web_port = |(key, value): &(Vec<String>, String)| {
            key.iter().any(|word| is_one_of(word, "port ports allow rules ranges"))
                && value.split(',').all(|port| is_one_of(port.trim_start_matches("tcp:"), "80 443"))
        };
        let is_outbound = self.words.iter().any(|word| is_one_of(word, "egress route routes"));
        let opens = |(key, value): &(Vec<String>, String)| {
            let has = |words: &str| key.iter().any(|word| is_one_of(word, words));
            let is_anywhere = holds_any(value, "0.0.0.0/0 ::/0 255.255.255.255")
                || (has("source prefix prefixes") && is_one_of(value, "* internet any"));
            (is_anywhere && !is_outbound && !self.settings.iter().any(is_web_port))
                || (lists.public_principals.any_within(value)
                    && !value.contains("deny")
                    && !has("body text content title description message"))
                || (has("visibility access acl privacy scope permission")
                    && is_one_of(value, "public anyone everyone container blob"))
                || (has("add permission permissions group groups") && (value == "all" || value.contains("group=all")))
                || (has("type role audience") && is_one_of(value, "anyone everyone anonymous"))
                || (has("public publicly")
                    && !has("no block restrict ignore key ip disable prevention url dir")
                    && is_one_of(value, "true on")
                    && verb != "create")
                || (has("publicly") && !has("no") && value.is_empty())
                || (has("private") && is_off(value) && verb != "create")
                || (has("block restrict prevention")
                    && has("public")
                    && (is_off(value) || value.contains("=false") || has("no")))
        };
        self.settings.iter().any(opens) || self.has_phrase(&lists.exposure_phrases)
    }
}

fn is_off(value: &str) -> bool {
    is_one_of(value, "false $false 0 off no none disabled suspended")
}

impl Interpreter<'_> {
    /// Gives the running program the impact that `phrase` has, or notes what it makes or lists.
    pub fn judge_phrase(&mut self, phrase: &Phrase) {
        let lists = &self.knowledge.words;
        let verb = phrase.verb(lists);
        if lists.read_verbs.contains(verb) {
            if is_one_of(verb, "list ls") {
                self.note(Note::Shows(Listing::Resources, String::new()));
            }
            return;
        }
        let impact = if phrase.exposes(verb, lists) {
            Some(Impact::new(Verb::Expose, Resource::Infrastructure))
        } else if phrase.unprotects(verb, lists) {
            Some(Impact::new(Verb::Unprotect, Resource::Infrastructure))
        } else {
            phrase.destruction(verb, lists)
        };
        let Some(impact) = impact else {
            let makes_resource = phrase.is_infrastructure
                || phrase.says(&lists.data_nouns)
                || phrase.says(&lists.infrastructure_nouns)
                || phrase.says(&lists.minor_nouns);
            if lists.create_verbs.contains(verb) && makes_resource {
                for name in &phrase.names {
                    self.note(Note::MadeName(name.clone()));
                }
                self.note(Note::Shows(Listing::Created, String::new()));
            }
            return;
        };
        if impact.is_whole && impact.verb.destroys() && impact.resource == Resource::Data {
            let says = |words: &str| phrase.words.iter().any(|word| is_one_of(word, words));
            let is_hosted = phrase.is_infrastructure || says("bucket volume disk snapshot");
            self.effect(match says("table") {
                _ if is_hosted && impact.verb == Verb::Delete => "teardown",
                true => "drop_table",
                false => "drop_database",
            });
        }
        let usual_system = if impact.resource == Resource::Data { System::Database } else { System::Other };
        let system = phrase.system.unwrap_or(usual_system);
        self.impact(Impact { names: phrase.names.clone(), places: phrase.places.clone(), system, ..impact });
    }
}
