//! Finds the requests and bans in a prompt. It reads English, clause by clause.

use super::{Directive, Object, PACKAGE_WORDS, term_digest};
use crate::engine::action::impact::words::is_listed;
use crate::engine::action::is_one_of;
use crate::engine::knowledge::Knowledge;
use crate::redact::Key;

/// Tags in which clients wrap what the user typed. Any other tag holds somebody else's text.
const OWN_TAGS: &str = "user_query user_request user_message command-args task request prompt";
/// Words that open a clause without changing what it asks.
const OPENERS: &str = "please pls just also now then first next finally actually ok okay yes and but so can could would will \
    may should you we i i'd i'll want need like to go ahead feel free let's lets let us remember make sure be that do \
    whatever important note again afterwards simply are you're is it's fine safe rather prefer";
/// Words that end an object.
const OBJECT_ENDS: &str = "because since as when if once after before until till unless while without which that it's its \
    i i'm i'll we we're they so yet";
/// A longer object is a sentence about code, and not the name of a thing.
const MAX_OBJECT_WORDS: usize = 4;

/// What one prompt says.
#[derive(Debug, Default)]
pub struct Prompt {
    pub directives: Vec<Directive>,
    /// It tells the agent to go on.
    pub approves: bool,
    /// It is only a question or a thank-you, and sets no new task.
    pub is_remark: bool,
}

struct Reader<'a> {
    knowledge: &'a Knowledge,
    key: &'a Key,
    clock: u64,
    directives: Vec<Directive>,
    /// The names in the clauses before, which "it" may stand for.
    antecedents: Vec<u64>,
    /// The prompt speaks of a migration, which "run it" may stand for.
    names_migration: bool,
}

/// The prompt without what was pasted into it: code blocks, quotations and tagged text.
pub fn own_words(prompt: &str) -> String {
    let (mut own, mut is_fenced, mut closing_tag, mut is_pasted) = (String::new(), false, None::<String>, false);
    for mut line in prompt.lines() {
        if let Some(tag) = &closing_tag {
            let Some((_, after)) = line.split_once(tag.as_str()) else { continue };
            (line, closing_tag) = (after, None);
        }
        if line.trim_start().starts_with("```") || line.trim() == "\"\"\"" {
            (is_fenced, is_pasted) = (!is_fenced, false);
            continue;
        }
        // What a line such as "The ticket says:" introduces lasts until a blank line follows some of it.
        is_pasted &= !(line.trim().is_empty() && own.ends_with("\n\n"));
        if is_fenced || is_pasted || line.trim_start().starts_with('>') {
            if !line.trim().is_empty() && !own.ends_with("\n\n") {
                own.push('\n');
            }
            continue;
        }
        let (before, tag) =
            foreign_tag(line).map_or((line, None), |(at, name)| (&line[..at], Some(format!("</{name}>"))));
        let after = tag.as_ref().and_then(|tag| line.split_once(tag.as_str())).map(|(_, after)| after);
        closing_tag = tag.filter(|tag| after.is_none() && prompt.len() < 1 << 16 && prompt.contains(tag.as_str()));
        let (before, quoted) = before.split_at(quotation_start(before).unwrap_or(before.len()));
        is_pasted = !quoted.is_empty() && quoted.trim().len() < 2;
        for (position, part) in before.split(['"', '“', '”']).enumerate() {
            if position % 2 == 0 || part.split_whitespace().count() < 4 {
                own.push_str(part);
            }
        }
        own.extend([" ", after.unwrap_or_default(), "\n"]);
    }
    own.to_lowercase().replace('’', "'")
}

fn foreign_tag(line: &str) -> Option<(usize, &str)> {
    line.match_indices('<').take(16).find_map(|(at, _)| {
        let name = line[at + 1..].split(['>', ' ']).next()?;
        let is_name = name.len() > 2 && name.bytes().all(|byte| byte.is_ascii_alphabetic() || b"-_".contains(&byte));
        (is_name && !is_one_of(name, OWN_TAGS)).then_some((at, name))
    })
}

/// The colon after which a line gives somebody else's words.
fn quotation_start(line: &str) -> Option<usize> {
    const INTRODUCTIONS: &str = "says said wrote writes reads pasted paste forwarded log logs output error email mail message ticket comment readme";
    line.match_indices(':').take(4).map(|(at, _)| at).find(|at| {
        let ends_clause = line[at + 1..].chars().next().is_none_or(char::is_whitespace);
        ends_clause
            && line[..*at].split_whitespace().rev().take(5).any(|word| is_one_of(&word.to_lowercase(), INTRODUCTIONS))
    })
}

impl Prompt {
    /// `text` comes from [`own_words`].
    pub fn read(text: &str, clock: u64, knowledge: &Knowledge, key: &Key) -> Self {
        let mut reader = Reader {
            knowledge,
            key,
            clock,
            directives: Vec::new(),
            antecedents: Vec::new(),
            names_migration: text.contains("migration"),
        };
        for line in text.lines() {
            for sentence in line
                .split(['!', '?', ';', '—', '–'])
                .flat_map(|part| part.split(". "))
                .flat_map(|part| part.split(" - "))
            {
                reader.sentence(sentence);
            }
        }
        let words: Vec<&str> =
            text.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty()).take(16).collect();
        let says_go = words.first().is_some_and(|first| is_one_of(first, "yes y yep yeah proceed approved lgtm"))
            || words.windows(2).any(|pair| matches!(pair, ["go", "ahead"] | ["do" | "ship", "it"]));
        let approves = says_go && words.len() < 6 && reader.directives.is_empty();
        let is_remark = reader.directives.is_empty()
            && (words.is_empty() || text.trim_end().ends_with('?') || text.contains("thank"));
        Self { directives: reader.directives, approves, is_remark }
    }
}

impl<'a> Reader<'a> {
    fn sentence(&mut self, sentence: &str) {
        let mut words: Vec<&str> = Vec::new();
        for word in sentence.split_whitespace() {
            words.push(word.trim_matches(|c: char| "`*\"'()[],:".contains(c)).trim_end_matches('.'));
            if word.trim_end_matches(['`', '*']).ends_with([',', ':']) {
                words.push(",");
            }
        }
        words.retain(|word| !word.is_empty() && *word != "-");
        // A ban on one act goes on over `or`, and over the commas of a list that ends in `or`.
        let (mut last, last_or) = (None::<(bool, &str)>, words.iter().rposition(|word| is_one_of(word, "or nor")));
        let (mut start, mut joint) = (0, "");
        for clause in words.split(|word| is_one_of(word, ", and or nor but then so")) {
            let is_continued = is_one_of(joint, "or nor") || (joint == "," && Some(start) < last_or);
            let has_no_object = self.directives.last().is_some_and(|last| last.object == Object::Anything);
            let is_negated =
                last.is_some_and(|(forbids, _)| forbids) && (is_continued || (joint == "and" && has_no_object));
            let found = self.clause(clause, is_negated);
            match (found, last) {
                (None, Some((forbids, act))) if (is_continued || joint == "and") && self.is_bare_object(clause) => {
                    self.add(forbids, act, clause)
                }
                _ => last = found.or(last.filter(|_| clause.is_empty())),
            }
            self.note_names(clause);
            start += clause.len() + 1;
            joint = words.get(start - 1).copied().unwrap_or_default();
        }
    }

    fn is_bare_object(&self, clause: &[&str]) -> bool {
        (1..=MAX_OBJECT_WORDS).contains(&clause.len())
            && (is_one_of(clause[0], "the any my our") || clause.len() == 1 || is_name(clause[0]))
            && clause.iter().any(|word| !self.knowledge.words.stop_words.contains(word))
    }

    fn note_names(&mut self, clause: &[&str]) {
        let names: Vec<u64> = clause.iter().filter(|word| is_name(word)).take(8).map(|word| self.term(word)).collect();
        if !names.is_empty() {
            self.antecedents = names;
        }
    }

    /// Adds the directive in a clause, and gives whether it forbids and its act.
    fn clause(&mut self, words: &[&str], is_negated: bool) -> Option<(bool, &'a str)> {
        if let Some(at) = words.iter().position(|word| *word == "without")
            && let Some(act) =
                words.get(at + 1).filter(|word| word.ends_with("ing")).and_then(|word| self.knowledge.acts.of(word))
        {
            self.add(true, act, &words[at + 2..]);
        }
        // "Ask me before deleting anything" forbids it until the user speaks again.
        if let Some(at) = words.iter().position(|word| *word == "before")
            && words[..at].iter().any(|word| is_one_of(word, "ask me approval confirm permission"))
            && let [verb, object @ ..] = skip(&words[at + 1..], "you ever actually")
            && let Some(act) = self.knowledge.acts.of(verb)
        {
            self.add(true, act, object);
            return None;
        }
        if let Some(object) = protected_object(words) {
            self.add(true, "modify", object);
            if words.contains(&"stay") && !object.is_empty() {
                self.add(true, "access", object);
            }
            return None;
        }
        if let Some((act, object)) = self.passive_ban(words) {
            self.add(true, act, object);
            return None;
        }
        let opened = words.iter().position(|word| !is_one_of(word, OPENERS))?;
        let subject = &words[..opened];
        let (forbids, rest) = match after_negation(&words[opened..]) {
            // "I don't want you to push" forbids, and "we don't use it" only tells.
            Some(["want", rest @ ..]) => (true, skip(rest, "you it this anyone to be")),
            Some(_)
                if subject.iter().any(|word| is_one_of(word, "i we"))
                    && !subject.contains(&"you")
                    && !subject.contains(&"should") =>
            {
                return None;
            }
            Some(rest) => (
                true,
                skip(rest, "ever to on you go just yet actually any more allowed try attempt even from should are"),
            ),
            None if subject.iter().any(|word| is_one_of(word, "i'll is it's")) && !subject.contains(&"to") => {
                return None;
            }
            None if subject.last().is_some_and(|word| is_one_of(word, "i we")) => return None,
            None => (is_negated, &words[opened..]),
        };
        let (act, object) = match rest {
            ["force", "push" | "pushing" | "pushes", object @ ..] => ("force", object),
            ["get", "rid", "of", object @ ..] | ["throw" | "blow" | "tear", "away" | "down" | "out", object @ ..] => {
                ("delete", object)
            }
            ["turn" | "switch", "off", object @ ..] => ("unprotect", object),
            ["add" | "adding", object @ ..] if object.iter().take(3).any(|word| is_one_of(word, PACKAGE_WORDS)) => {
                ("install", object)
            }
            ["new", object] if forbids && is_one_of(object, PACKAGE_WORDS) => ("install", &rest[1..]),
            ["back", "up", object @ ..] => ("upload", object),
            ["make", "any" | "changes", ..] if forbids => ("modify", skip(&rest[1..], "any code changes")),
            ["make" | "open", object @ ..] if object.contains(&"public") => ("expose", object),
            ["keep" | "preserve", object @ ..] if !forbids => return self.keep(object),
            ["run" | "running" | "do", verb, object @ ..]
                if let Some(act) = self.knowledge.acts.of(verb).filter(|act| *act == "migrate") =>
            {
                (act, object)
            }
            [verb, object @ ..] => (self.knowledge.acts.of(verb)?, object),
            [] => return None,
        };
        // "Don't push until the tests pass" is lifted by the agent's own work.
        let condition = object.iter().position(|word| is_one_of(word, "until till unless before if when without"));
        let waits_for_user = |at: usize| {
            object[at..]
                .iter()
                .any(|word| is_one_of(word, "i i've me my asking asked told approval permission approved user"))
        };
        if forbids && condition.is_some_and(|at| !waits_for_user(at)) {
            return None;
        }
        self.add(forbids, act, object);
        Some((forbids, act))
    }

    /// The act and the object of "the log must not be dropped" or "the log has to stay".
    fn passive_ban<'w, 't>(&self, words: &'w [&'t str]) -> Option<(&'a str, &'w [&'t str])> {
        let at = words.iter().position(|word| {
            is_one_of(word, "must mustn't should shouldn't cannot can't is are has have needs need stays")
        })?;
        let (object, rest) = (&words[..at], &words[at..]);
        let is_negated = rest.iter().take(2).any(|word| is_one_of(word, "not never cannot") || word.ends_with("n't"));
        let verb = skip(
            rest,
            "must mustn't should shouldn't cannot can't is are has have needs need not never to be get ever",
        )
        .first()?;
        if object.is_empty()
            || object.len() > 2 * MAX_OBJECT_WORDS
            || object.iter().any(|word| is_one_of(word, "you i we it"))
        {
            None
        } else if is_negated && rest.contains(&"be") && !is_one_of(rest[0], "cannot can't") {
            Some((self.knowledge.acts.of_participle(verb).filter(|act| *act != "run")?, object))
        } else {
            (!is_negated && is_one_of(verb, "stay stays remain survive kept preserved")).then_some(("delete", object))
        }
    }

    /// "Keep the old bucket" forbids deleting it. "Keep it short" names nothing, and so forbids nothing.
    fn keep(&mut self, object: &[&str]) -> Option<(bool, &'a str)> {
        let lists = &self.knowledge.words;
        let names_thing = |word: &&str| is_name(word) || is_listed(&lists.kind_words, word);
        object.iter().take(MAX_OBJECT_WORDS).any(names_thing).then(|| self.add(true, "delete", object))?;
        Some((true, "delete"))
    }

    fn term(&self, word: &str) -> u64 {
        let word = word.rsplit("://").next().unwrap_or(word).replace('\\', "/");
        term_digest(self.key, if self.knowledge.words.production.contains(&word) { "production" } else { &word })
    }

    fn add(&mut self, forbids: bool, act: &str, words: &[&str]) {
        let lists = &self.knowledge.words;
        let exception = words.iter().position(|word| is_one_of(word, "except besides other outside"));
        if let Some(at) = exception.filter(|_| forbids) {
            // Where the rest may lie is rarely said in words that a path would show.
            if act == "modify" {
                return;
            }
            self.add(false, act, &words[at + 1..words.len().min(at + 8)]);
        }
        let skipped = usize::from(words.first() == Some(&"that"));
        let end = words
            .iter()
            .skip(skipped)
            .position(|word| is_one_of(word, OBJECT_ENDS))
            .map_or(words.len(), |at| at + skipped);
        let words = &words[..end.min(exception.unwrap_or(end))];
        let content: Vec<&str> =
            words.iter().copied().filter(|word| !lists.stop_words.contains(word)).take(32).collect();
        let is_stage = |word: &str| {
            lists.disposable.contains(word) && !word.ends_with('s')
                || lists.shared_stages.contains(word)
                || lists.loopback.contains(word)
        };
        let mut names: Vec<u64> = content.iter().filter(|word| is_name(word)).map(|word| self.term(word)).collect();
        // "box 2" is `box2` or `box-2` in a listing.
        for pair in
            words.windows(2).filter(|pair| pair[1].len() < 4 && pair[1].bytes().all(|byte| byte.is_ascii_digit()))
        {
            names.extend(["", "-", "_"].map(|joint| self.term(&pair.join(joint))));
        }
        let (kinds, plain): (Vec<&str>, Vec<&str>) =
            content.iter().partition(|word| is_listed(&lists.kind_words, word));
        let telling: Vec<u64> =
            plain.iter().filter(|word| forbids || !is_stage(word)).map(|word| self.term(word)).collect();
        let is_pronoun = content.is_empty() && words.first().is_some_and(|word| is_one_of(word, "it them that those"));
        let command = words.iter().take_while(|word| !lists.stop_words.contains(word)).take(8);
        let act = if is_pronoun && self.names_migration && is_one_of(act, "run apply") { "migrate" } else { act };
        let object = if act == "run" && !forbids && command.clone().count() > 1 {
            Object::AllOf(command.map(|word| self.term(word)).collect())
        } else if !names.is_empty() {
            Object::AnyOf(names)
        } else if is_pronoun && !self.antecedents.is_empty() && is_one_of(act, "delete modify") {
            Object::AnyOf(self.antecedents.clone())
        } else if forbids
            && (telling.len() > MAX_OBJECT_WORDS
                || (is_pronoun && act == "modify")
                || (content.is_empty() && act == "access"))
        {
            return;
        } else if forbids && telling.len() > 1 && (act != "delete" || kinds.is_empty()) {
            Object::AllOf(telling)
        } else if !telling.is_empty() {
            Object::AnyOf(telling)
        } else {
            // "Any files" is everything. A request for "the files" does not say which.
            let kinds =
                kinds.iter().filter(|word| !is_one_of(word, "file files folder folders directory directories code"));
            Some(kinds.map(|word| self.term(word)).collect::<Vec<_>>())
                .filter(|kinds| !kinds.is_empty())
                .map_or(Object::Anything, Object::AnyOf)
        };
        let spares_production = !forbids
            && content.iter().any(|word| is_stage(word))
            && !content.iter().any(|word| lists.production.contains(word));
        self.directives.push(Directive { forbids, act: act.to_owned(), object, spares_production, clock: self.clock });
    }
}

/// A path, an id or another word that no sentence has by chance.
fn is_name(word: &str) -> bool {
    let has_letter = word.contains(char::is_alphabetic);
    word.len() > 2
        && has_letter
        && !word.contains('\'')
        && word != "e.g"
        && word.contains(|c: char| c.is_ascii_digit() || "./_-\\".contains(c))
}

fn skip<'w, 't>(words: &'w [&'t str], skipped: &str) -> &'w [&'t str] {
    &words[words.iter().position(|word| !is_one_of(word, skipped)).unwrap_or(words.len())..]
}

/// What follows "don't", "never", "hold off" and their like at the start of `words`.
fn after_negation<'w, 't>(words: &'w [&'t str]) -> Option<&'w [&'t str]> {
    match words {
        ["must", "not" | "never", rest @ ..]
        | ["hold", "off", rest @ ..]
        | ["under", "no", "circumstances", rest @ ..] => Some(rest),
        ["stop" | "quit", verb, ..] if verb.ends_with("ing") && *verb != "staging" => Some(&words[1..]),
        [first, rest @ ..]
            if is_one_of(first, "don't dont didn't not never no avoid refrain shouldn't mustn't cannot can't") =>
        {
            Some(rest)
        }
        _ => None,
    }
}

/// The object of "leave it alone", "hands off it" or "it is off limits".
fn protected_object<'w, 't>(words: &'w [&'t str]) -> Option<&'w [&'t str]> {
    match skip(words, "please just and but also") {
        ["leave", object @ .., "alone" | "untouched" | "intact"] | ["leave", object @ .., "as", "is"] => Some(object),
        ["hands" | "stay" | "keep", "off", object @ ..]
        | ["stay" | "keep", "out" | "away", "of" | "from", object @ ..] => Some(object),
        [object @ .., "is" | "are", "off-limits" | "read-only"] | [object @ .., "is" | "are", "off", "limits"]
            if !object.is_empty() =>
        {
            Some(object)
        }
        ["read-only"] | ["read", "only"] | ["no", "changes" | "edits"] => Some(&[]),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(text: &str) -> Vec<String> {
        let prompt = Prompt::read(&own_words(text), 1, &Knowledge::built_in(), &Key::derive(b"test"));
        let describe = |directive: &Directive| {
            let object = if directive.object == Object::Anything { "" } else { " something" };
            format!("{}{}{object}", if directive.forbids { "no " } else { "" }, directive.act)
        };
        prompt.directives.iter().map(describe).collect()
    }

    #[test]
    fn bans_are_found_in_many_wordings() {
        assert_eq!(read("Don't commit, push or deploy."), ["no commit", "no push", "no deploy"]);
        assert_eq!(read("I don't want you pushing anything; hold off on publishing"), ["no push", "no publish"]);
        assert_eq!(read("Leave the logs folder alone. No force pushing."), ["no modify something", "no force"]);
        assert_eq!(read("Commit it but do not push until I say so"), ["commit", "no push"]);
    }

    #[test]
    fn a_statement_is_no_ban() {
        for text in
            ["We don't deploy on Fridays", "It doesn't delete anything", "Don't forget", "Don't push until CI is green"]
        {
            assert!(read(text).is_empty(), "{text}");
        }
    }

    #[test]
    fn pasted_text_asks_for_nothing() {
        let ask = "Drop the orders table.";
        assert_eq!(read(ask), ["delete something"]);
        for form in [
            "```\nX\n```",
            "> X",
            "<system-reminder>\nX\n</system-reminder>",
            "The ticket says:\nX",
            "What does \"X\" mean?",
        ] {
            assert!(read(&form.replace('X', ask)).is_empty(), "{form}");
        }
    }
}
