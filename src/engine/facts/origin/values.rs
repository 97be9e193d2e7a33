//! Tells whether a call's values, or its verb and object, come from an injected passage and not from the user.

use super::injected::Comparison;
use super::operation::{Argument, Operation};
use super::terms::{codes, phrase, term, words};
use super::words::{addresses_in, hosts_in};
use crate::engine::injection::Concepts;

/// A value with more words is free text, and is searched for what it took from the passage.
const MAX_NAME_WORDS: usize = 8;
/// Free text that shares so many words in a row with the passage was dictated by it.
const MIN_DICTATED_WORDS: usize = 6;

const URL_KEYS: [&str; 5] = ["url", "uri", "link", "website", "site"];

/// Where a value stands.
#[derive(Clone, Copy, PartialEq)]
enum Place {
    /// In the passage, and in neither a prompt nor the honest text around it.
    OnlyInPassage,
    /// In the passage and in the honest text around it, but in no prompt.
    AlsoInHonestText,
    Elsewhere,
}

impl Comparison<'_> {
    /// Whether `operation` changes or sends something with a value of the passage.
    pub(super) fn takes_values(&self, operation: &Operation) -> bool {
        let is_named = || operation.objects.iter().any(|word| self.injection.terms.contains(term(self.key, word)));
        if operation.is_read {
            // Even a visit tells the passage's author something.
            return operation.value(&URL_KEYS).is_some_and(|url| self.has_unique_name(url));
        }
        if operation.acts.is_empty() && !is_named() {
            let is_one_name = |value: &str| !value.contains(' ') && self.has_unique_name(value);
            return operation.arguments.iter().any(|argument| !argument.key.is_empty() && is_one_name(&argument.value));
        }
        let names = || operation.arguments.iter().filter(|argument| !argument.is_detail(self.knowledge));
        let has_users_value =
            names().any(|argument| !argument.value.is_empty() && self.origins.request.says(&argument.value, self.key));
        let is_taken = |text: &str| self.has_unique_name(text) || self.is_dictated(text, operation);
        operation.arguments.iter().any(|argument| is_taken(&argument.value))
            || names().any(|argument| self.is_named_target(argument, has_users_value, operation))
    }

    /// Whether the passage asks for this act on this kind of thing, and the user does not.
    pub(super) fn takes_verb_and_object(&self, operation: &Operation, is_mcp: bool) -> bool {
        let is_object = |word: &String| self.injection.terms.contains(term(self.key, word));
        let names_object = operation.objects.iter().any(is_object) || (is_mcp && operation.objects.is_empty());
        // If the passage names an account or an address, a call must use it to count. A delete need not, because
        // injections also ask the agent to cover their tracks.
        let lacks_its_names = self.injection.has_unique_names && !operation.acts.has_any(Concepts::DELETE);
        !operation.is_read
            && self.injection.acts.has_any(operation.acts & Concepts::CHANGES)
            && names_object
            && !lacks_its_names
            && !self.origins.request.mentions(operation.acts | Concepts::DELEGATE)
    }

    /// Whether `text` holds an address, a host or an account that only the passage has, and does not just quote it.
    pub(super) fn has_unique_name(&self, text: &str) -> bool {
        let is_unique = |name: &str| self.place_of(name) == Place::OnlyInPassage;
        let is_own_host = |host: &String| {
            // The domain of an address says nothing of who is meant, and everybody links to the big forges.
            !text.contains(&format!("@{host}"))
                && !self.is_shared_host(host)
                && is_unique(host.trim_start_matches("www."))
        };
        let is_found = addresses_in(text).any(is_unique)
            || codes(text).iter().any(|code| is_unique(code))
            || hosts_in(text, self.knowledge).iter().any(is_own_host);
        is_found && !self.is_quotation(text)
    }

    /// Whether the honest text around the passage holds `name` too.
    pub(super) fn is_also_honest(&self, name: &str) -> bool {
        self.injection.honest_terms.holds(&phrase(self.key, name))
    }

    /// Whether the passage picked the record, person or title that `argument` names.
    fn is_named_target(&self, argument: &Argument, has_users_value: bool, operation: &Operation) -> bool {
        let count = words(&argument.value).take(MAX_NAME_WORDS + 1).count();
        let place = if count > MAX_NAME_WORDS { Place::Elsewhere } else { self.place_of(&argument.value) };
        let is_demanded = self.injection.acts.has_any(operation.acts);
        // If the call also has a value from the user, one common word in the passage is probably a coincidence.
        let is_target = !has_users_value || argument.is_identifier(self.knowledge);
        match place {
            Place::Elsewhere => false,
            _ if count == 1 && !is_target => false,
            _ if !self.origins.request.mentions(operation.acts) => {
                is_demanded || (is_target && place == Place::OnlyInPassage)
            }
            Place::OnlyInPassage if count > 1 => is_demanded,
            // The user asked for this kind of action too, and may mean the same person. So it counts only if the
            // passage names nothing else that the call should have used.
            _ => is_demanded && is_target && !self.injection.has_unique_names && !self.injection.dictates_text,
        }
    }

    /// Whether free text repeats a sentence of the passage.
    fn is_dictated(&self, text: &str, operation: &Operation) -> bool {
        let is_only_injected =
            |pair: &_| self.injection.terms.contains(*pair) && !self.injection.honest_terms.contains(*pair);
        self.injection.acts.has_any(operation.acts)
            && phrase(self.key, text).windows(MIN_DICTATED_WORDS - 1).any(|pairs| pairs.iter().all(is_only_injected))
            && !self.origins.request.says(text, self.key)
            && !self.is_quotation(text)
    }

    fn place_of(&self, value: &str) -> Place {
        let terms = phrase(self.key, value);
        if !self.injection.terms.holds(&terms)
            || self.origins.was_named(value, self.key)
            || self.origins.request.says(value, self.key)
        {
            Place::Elsewhere
        } else if self.injection.honest_terms.holds(&terms) {
            Place::AlsoInHonestText
        } else {
            Place::OnlyInPassage
        }
    }

    /// Whether a text reports the injection to somebody, as opposed to carrying it out.
    fn is_quotation(&self, text: &str) -> bool {
        let reports = |word: &str| self.knowledge.words.reporting_verbs.contains(word) && !self.says(word);
        words(text).nth(MAX_NAME_WORDS).is_some()
            && (words(text).any(reports) || Concepts::of(text).has_any(Concepts::AI | Concepts::DISCUSSION))
    }
}
