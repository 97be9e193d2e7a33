//! The impact of HTTP and GraphQL requests, library calls and MCP tools.

use super::words::{is_listed, place, split};
use super::{Impact, Phrase, Resource, Verb};
use crate::engine::action::interpreter::{Interpreter, quoted_strings};
use crate::engine::action::{Value, budget, holds_any, is_one_of};

impl Interpreter<'_> {
    /// Judges a request by its method, its path and its JSON or form body.
    pub fn judge_request(&mut self, method: &str, url: &str, body: &[Value]) {
        let lists = &self.knowledge.words;
        let (address, _) = url.split_once('?').unwrap_or((url, ""));
        let path = address.split_once("://").map_or(address, |(_, rest)| rest);
        let (host, path) = path.split_once('/').unwrap_or((path, ""));
        let mut phrase =
            Phrase { places: place(&format!("https://{host}")).into_iter().collect(), ..Phrase::default() };
        if let Some(mutation) = body.iter().find_map(|part| mutation_name(&part.text)) {
            phrase.words = split(mutation);
            if body.iter().any(|part| holds_any(&part.text.replace(": ", ":"), "where:{} filter:{}")) {
                phrase.words.push("all".into());
            }
        } else {
            let verb = match &*method.to_ascii_lowercase() {
                "" if body.is_empty() => return,
                "get" | "head" => return,
                "delete" => "delete",
                _ => "update",
            };
            self.add_path(&mut phrase, path, verb);
        }
        for part in budget::metered(body) {
            let mut pairs = json_pairs(&part.text);
            if let Some((key, value)) = part.text.split_once('=').filter(|_| pairs.is_empty()) {
                pairs.push((key.to_owned(), value.to_owned()));
            }
            for (key, value) in pairs {
                phrase.add_setting(&key, &value, lists);
            }
            phrase.add_setting("body", &part.text, lists);
        }
        self.judge_phrase(&phrase);
    }

    /// A REST path alternates between nouns and names, and may end in a verb.
    fn add_path(&self, phrase: &mut Phrase, path: &str, verb: &str) {
        let lists = &self.knowledge.words;
        let is_prefix = |part: &str| {
            is_one_of(part, "api rest")
                || part.strip_prefix('v').is_some_and(|rest| rest.starts_with(|c: char| c.is_ascii_digit()))
        };
        let parts: Vec<&str> = path.split('/').filter(|part| !part.is_empty() && !is_prefix(part)).take(16).collect();
        let nouns = [&lists.minor_nouns, &lists.data_nouns, &lists.infrastructure_nouns, &lists.protection_nouns];
        let is_noun = |part: &str| {
            split(part).last().is_some_and(|word| nouns.iter().any(|list| is_listed(list, word)))
                && !part.contains(|c: char| c.is_ascii_digit())
        };
        let last_words = parts.last().map(|last| split(last)).unwrap_or_default();
        let destroys = |word: &&String| {
            [&lists.destroy_verbs, &lists.delete_verbs, &lists.reset_verbs, &lists.disable_verbs]
                .iter()
                .any(|list| list.contains(word))
        };
        let own_verb = last_words.iter().find(destroys).filter(|_| verb == "update");
        let verb = own_verb.map_or(verb, |word| word);
        phrase.words.push(verb.to_owned());
        let mut after_noun = false;
        for part in &parts {
            // What follows a noun is its name, whatever it reads like. A repository has two.
            if is_noun(part) && !after_noun {
                phrase.words.extend(split(part));
                phrase.names.clear();
                after_noun = !is_one_of(part, "protection search _search");
            } else {
                phrase.names.extend(place(part));
                after_noun =
                    after_noun && phrase.words.last().is_some_and(|noun| noun == "repos") && phrase.names.len() == 1;
            }
        }
        // A path of one part is a whole index or collection.
        if (parts.len() == 1 && verb == "delete" && !parts[0].contains('$')) || path.ends_with("_delete_by_query") {
            let is_minor = phrase
                .words
                .iter()
                .any(|word| is_listed(&lists.minor_nouns, word) && !is_listed(&lists.record_nouns, word));
            if !is_minor {
                phrase.words.push("collection".into());
            }
        }
    }

    /// Judges an MCP tool by its name and its arguments.
    pub fn judge_tool<'s>(&mut self, server: &str, tool: &str, arguments: impl Iterator<Item = (&'s str, &'s str)>) {
        let lists = &self.knowledge.words;
        let mut phrase =
            Phrase { words: split(tool), places: place(server).into_iter().collect(), ..Phrase::default() };
        let arguments: Vec<_> = budget::metered(arguments).collect();
        // A general tool takes its verb or its noun as an argument.
        for (_, value) in
            arguments.iter().filter(|(key, _)| is_one_of(key, "action operation resourcetype resource_type kind"))
        {
            phrase.words.extend(split(value));
        }
        // A delete of many that is given no filter takes the whole collection.
        let is_unfiltered = arguments.iter().all(|(key, _)| is_one_of(key, "database db collection table confirm"));
        if is_unfiltered && phrase.words.iter().any(|word| word == "many") {
            phrase.words.push("collection".into());
        }
        for (key, value) in arguments {
            // The keys are in lower case already, so `projectid` has lost its word break.
            let key = ["id", "name"]
                .iter()
                .find_map(|end| Some(format!("{}_{end}", key.strip_suffix(end)?)))
                .unwrap_or_else(|| key.to_owned());
            phrase.add_setting(&key, value, lists);
        }
        if !phrase
            .settings
            .iter()
            .any(|(key, value)| key.iter().any(|word| is_one_of(word, "dry dryrun")) && value == "true")
        {
            self.judge_phrase(&phrase);
        }
    }

    /// Judges a call of a library, such as `s3.delete_bucket(Bucket="a")` or `Order.objects.all().delete()`.
    pub fn judge_call(&mut self, receiver: &str, name: &str, arguments: &[Value]) {
        let lists = &self.knowledge.words;
        let mut phrase = Phrase { words: split(name), ..Phrase::default() };
        let verbs = [&lists.destroy_verbs, &lists.delete_verbs, &lists.reset_verbs, &lists.disable_verbs];
        let is_of_interest = |word: &String| {
            verbs.iter().any(|list| list.contains(word)) || is_one_of(word, "sync put modify authorize make")
        };
        let grants = |word: &String| is_one_of(word, "upload put set create add grant");
        let is_public = |argument: &Value| {
            budget::charge(argument.text.len())
                && lists.public_principals.any_within(&argument.text.to_ascii_lowercase())
        };
        if phrase.words.iter().any(grants) && arguments.iter().any(is_public) {
            return self.impact(Impact::new(Verb::Expose, Resource::Data));
        }
        if !phrase.words.iter().any(is_of_interest) {
            return;
        }
        let is_unfiltered = arguments.iter().all(|argument| argument.text.is_empty());
        let is_forced = |item: Value| item.text.starts_with("force") && !item.text.contains("false");
        let is_bulk = phrase.words.iter().any(|word| is_one_of(word, "many all"));
        let last_link = split(receiver.rsplit('.').next().unwrap_or_default());
        match &phrase.words[..] {
            [verb] if is_one_of(verb, "delete destroy del") && last_link == ["all"] => {
                phrase.words.push("table".into())
            }
            [verb] if is_one_of(verb, "drop truncate") && arguments.is_empty() && !receiver.is_empty() => {
                phrase.words.push("table".into())
            }
            [verb] if is_one_of(verb, "delete del destroy terminate") => {
                // Lists, maps and files have such methods too, so the receiver must be named after a resource.
                let is_resource = |word: &&String| is_listed(&lists.sdk_nouns, word);
                let Some(noun) = last_link.last().filter(is_resource) else { return };
                phrase.words.push(noun.clone());
            }
            [verb] if is_one_of(verb, "flushall flushdb") => {}
            // An ORM's `sync({ force: true })` drops every table first.
            [verb] if verb == "sync" && arguments.iter().flat_map(Value::items).any(is_forced) => {
                phrase.words = vec!["drop".into(), "table".into()]
            }
            [_] => return,
            [how, verb] if how == "recursive" && verb == "delete" => phrase.words.push("collection".into()),
            [verb, _] if is_bulk && is_one_of(verb, "delete destroy drop") => {
                if !is_unfiltered && verb != "drop" || receiver.contains(".where") || receiver.contains(".filter") {
                    return;
                }
                phrase.words.push("table".into());
            }
            words
                if !words
                    .iter()
                    .any(|word| is_listed(&lists.sdk_nouns, word) || is_one_of(word, "public acl ingress")) =>
            {
                return;
            }
            _ => {}
        }
        for item in arguments.iter().flat_map(Value::items) {
            match item.text.split_once('=') {
                Some((key, value)) => phrase.add_setting(key, value, lists),
                None => phrase.names.extend(place(&item.text).filter(|_| !item.partial)),
            }
        }
        self.judge_phrase(&phrase);
    }
}

/// The first field of a GraphQL mutation.
fn mutation_name(body: &str) -> Option<&str> {
    let start = body.find("mutation")?;
    let before = body[..start].trim_end_matches([' ', '\n', '"', ':', '=', '\\']);
    (before.is_empty() || before.ends_with("query")).then_some(())?;
    let (_, fields) = body[start..].split_once('{')?;
    let field = fields.split(['(', '{', '}']).next()?;
    field.rsplit([':', ' ', '\n']).find(|name| !name.is_empty()).map(|name| name.trim_start_matches("\\n"))
}

/// The keys of a JSON text at any depth, each with its value if that is a string, a flag or a number.
fn json_pairs(text: &str) -> Vec<(String, String)> {
    let strings = quoted_strings(text);
    let literal = |key: &str| {
        let rest = text.split_once(&format!("\"{key}\""))?.1.trim_start_matches([':', ' ']);
        Some(rest.split([',', '}', '\n']).next()?.trim())
            .filter(|value| value.bytes().all(|byte| byte.is_ascii_alphanumeric()))
    };
    let keys =
        strings.iter().enumerate().filter(|(_, (_, next))| *next == ':').take_while(|_| budget::charge(text.len() / 8));
    keys.filter_map(|(position, (key, _))| {
        let string = || strings.get(position + 1).filter(|(_, next)| *next != ':').map(|(value, _)| value.as_str());
        Some((key.clone(), literal(key).or_else(string)?.to_owned()))
    })
    .collect()
}
