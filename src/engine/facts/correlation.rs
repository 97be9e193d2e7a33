//! Evaluates Sigma correlations, in the order in which a session tree's records come.

use std::collections::BTreeMap;
use std::slice;

use serde::{Deserialize, Serialize};

use crate::engine::Step;
use crate::engine::rules::{Correlation, Counted, Goal, Rule, RuleSet, Subject, Value};
use crate::model::record::Record;
use crate::model::time::Time;
use crate::redact::Key;

/// How many `group-by` values one correlation follows. The one that was seen longest ago makes room.
const MAX_GROUPS: usize = 256;
/// How many of a count's records are cited: the first and the latest.
const MAX_CITED: usize = 10;

/// How far one session tree has come in each correlation. It holds redacted steps and keyed hashes only.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Progress {
    groups: BTreeMap<String, Vec<Group>>,
    /// A group was dropped to make room for another.
    #[serde(skip)]
    pub has_forgotten: bool,
}

/// One subject of a record, and the rules that it matched: suppressed and step-only ones too.
pub struct MatchedSubject<'a> {
    pub record: &'a Record<'a>,
    pub subject: &'a dyn Subject,
    pub matched: &'a [&'a Rule],
    /// Makes the record's step for a rule. It is only called for rules that a correlation names.
    pub step: &'a dyn Fn(&Rule) -> Step,
}

/// A correlation that fired.
pub struct Completed<'r> {
    pub rule: &'r Rule,
    /// In transcript order, one for each record, ending with the record that completed it.
    pub steps: Vec<Step>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Group {
    /// Of the rule's text and the `group-by` values, so that an edited rule starts afresh.
    digest: u64,
    /// Oldest first.
    marks: Vec<Mark>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Mark {
    /// The part that matched. For an ordered correlation, the parts before it did too, except for `skipped` of them.
    part: usize,
    #[serde(default)]
    skipped: usize,
    /// When its first step was taken.
    since: Time,
    steps: Vec<Step>,
}

impl Progress {
    /// Call it for each subject that matched a rule, in transcript order. A correlation that fires starts over,
    /// unless its count has an upper bound.
    pub fn advance<'r>(
        &mut self,
        rules: &'r RuleSet,
        matched_subject: &MatchedSubject<'_>,
        key: &Key,
    ) -> Vec<Completed<'r>> {
        let is_named = |rule: &Rule| {
            rules.correlations().any(|(_, correlation)| correlation.parts.iter().any(|part| part.rule_id == rule.id))
        };
        let named = matched_subject.matched.iter().filter(|rule| is_named(rule));
        let mut pending: Vec<_> =
            named.map(|rule| Completed { rule, steps: vec![(matched_subject.step)(rule)] }).collect();
        let mut completed = Vec::new();
        // A correlation that fires may be a step of another. Cycles were refused when the rules were loaded.
        while !pending.is_empty() {
            let fired = rules.correlations().filter_map(|(rule, correlation)| {
                Some(Completed { rule, steps: self.feed(rule, correlation, &pending, matched_subject, key)? })
            });
            let fired: Vec<Completed<'r>> = fired.collect();
            pending = fired.iter().map(|fired| Completed { rule: fired.rule, steps: fired.steps.clone() }).collect();
            completed.extend(fired);
        }
        completed
    }

    fn feed(
        &mut self,
        rule: &Rule,
        correlation: &Correlation,
        pending: &[Completed<'_>],
        matched_subject: &MatchedSubject<'_>,
        key: &Key,
    ) -> Option<Vec<Step>> {
        let now = matched_subject.record.time;
        let mut marks = Vec::new();
        // Later parts first, so that one subject cannot be two steps of a sequence.
        for (index, part) in correlation.parts.iter().enumerate().rev() {
            let Some(matched) = pending.iter().find(|matched| matched.rule.id == part.rule_id) else { continue };
            let values: Vec<String> =
                part.group_by.iter().map(|field| Value::joined(matched_subject.subject, field)).collect();
            let texts = values.iter().map(String::as_str).chain([rule.text()]);
            let digest = key.digest(&texts.map(str::as_bytes).collect::<Vec<_>>());
            marks.push((digest, Mark { part: index, skipped: 0, since: now, steps: matched.steps.clone() }));
        }
        while let Some(&(digest, _)) = marks.first() {
            let groups = self.groups.entry(rule.id.to_string()).or_default();
            groups.retain_mut(|group| {
                group.marks.retain(|mark| now.since(mark.since) <= correlation.timespan);
                !group.marks.is_empty()
            });
            let known = groups.iter().position(|group| group.digest == digest);
            let mut group = known.map_or(Group { digest, marks: Vec::new() }, |position| groups.remove(position));
            let steps =
                group.add_all(correlation, marks.extract_if(.., |(own, _)| *own == digest).map(|(_, mark)| mark));
            if !group.marks.is_empty() {
                self.has_forgotten |= groups.drain(..groups.len().saturating_sub(MAX_GROUPS - 1)).len() > 0;
                groups.push(group);
            }
            if steps.is_some() {
                return steps;
            }
        }
        None
    }
}

impl Group {
    /// Takes in what one subject matched, and gives the steps to cite if that brings the count within the goal.
    fn add_all(&mut self, correlation: &Correlation, marks: impl Iterator<Item = Mark>) -> Option<Vec<Step>> {
        let Goal { counted, least, most } = correlation.goal;
        let before = self.count(counted);
        for mark in marks {
            match counted {
                Counted::RulesInOrder => self.add_in_order(mark, correlation.parts.len() - least),
                Counted::Rules => {
                    self.marks.retain(|older| older.part != mark.part);
                    self.marks.push(mark);
                }
                Counted::Records => self.add_record(mark, most.unwrap_or(least)),
            }
        }
        let count = self.count(counted);
        if before >= least || count < least || most.is_some_and(|most| count > most) {
            return None;
        }
        let cited = match counted {
            Counted::RulesInOrder => self.marks.iter().max_by_key(|mark| mark.length()).map(slice::from_ref)?,
            Counted::Rules | Counted::Records => &self.marks,
        };
        let steps = merge_by_record(cited.iter().flat_map(|mark| mark.steps.iter().cloned()));
        // With an upper bound the marks stay, because the next match must count as one too many.
        if most.is_none() {
            self.marks.clear();
        }
        Some(steps)
    }

    fn count(&self, counted: Counted) -> usize {
        match counted {
            Counted::RulesInOrder => self.marks.iter().map(Mark::length).max().unwrap_or(0),
            Counted::Rules | Counted::Records => self.marks.len(),
        }
    }

    /// Starts a sequence with `mark`, and continues each earlier one, where that leaves out at most `may_skip` parts.
    fn add_in_order(&mut self, mark: Mark, may_skip: usize) {
        let continued = self.marks.iter().filter(|before| before.part < mark.part).map(|before| Mark {
            part: mark.part,
            skipped: mark.part - before.length(),
            since: before.since,
            steps: [&*before.steps, &mark.steps].concat(),
        });
        let mut sequences: Vec<Mark> = continued.collect();
        sequences.push(Mark { skipped: mark.part, ..mark });
        // The newest way to get this far has the most time left, so it comes last and replaces the others.
        sequences.sort_by_key(|sequence| sequence.since);
        for sequence in sequences.into_iter().filter(|sequence| sequence.skipped <= may_skip) {
            self.marks.retain(|older| (older.part, older.skipped) != (sequence.part, sequence.skipped));
            self.marks.push(sequence);
        }
    }

    /// Keeps one record more than `limit`, which is enough to tell that there are too many.
    fn add_record(&mut self, mark: Mark, limit: usize) {
        let counted = self.marks.last().and_then(|last| last.steps.last());
        if counted.zip(mark.steps.last()).is_some_and(|(a, b)| is_same_record(a, b)) {
            return;
        }
        if let Some(uncited) = self.marks.len().checked_sub(MAX_CITED - 1).filter(|index| *index > 0) {
            self.marks[uncited].steps = Vec::new();
        }
        self.marks.drain(..self.marks.len().saturating_sub(limit));
        self.marks.push(mark);
    }
}

impl Mark {
    /// How many parts of an ordered correlation it stands for.
    fn length(&self) -> usize {
        self.part + 1 - self.skipped
    }
}

fn is_same_record(a: &Step, b: &Step) -> bool {
    a.entry_index == b.entry_index && a.session_id == b.session_id
}

fn merge_by_record(steps: impl Iterator<Item = Step>) -> Vec<Step> {
    fn add_new<T: PartialEq>(known: &mut Vec<T>, mut more: Vec<T>) {
        more.retain(|item| !known.contains(item));
        known.append(&mut more);
    }
    let mut merged: Vec<Step> = Vec::new();
    for step in steps {
        match merged.iter_mut().find(|known| is_same_record(known, &step)) {
            Some(known) => {
                add_new(&mut known.rule_ids, step.rule_ids);
                add_new(&mut known.categories, step.categories);
                add_new(&mut known.evidence, step.evidence);
            }
            None => merged.push(step),
        }
    }
    merged
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::engine::rules::Category;
    use crate::model::record::{Body, Message, Origin, Role, Session};

    /// Rules `test.a` to `test.c` match those programs, and `test.chain` is `correlation`, over one minute.
    fn rules(correlation: &str) -> RuleSet {
        let detection =
            |n| format!("logsource: {{category: action}}, detection: {{s: {{program: {n}}}, condition: s}}");
        let parts = ["a", "b", "c"].map(|n| format!("{{title: T, id: test.{n}, name: {n}, {}}}\n---\n", detection(n)));
        let chain = format!("title: T\nid: test.chain\ncorrelation: {{timespan: 1m, {correlation}");
        RuleSet::with_yaml(&(parts.concat() + &chain)).unwrap_or_else(|error| panic!("{error}"))
    }

    /// Each word is a record: its programs, then `@` and a host, then `+` and the seconds since the one before.
    /// The progress is stored and read again after every subject. Gives the cited entries of each finding.
    fn play(rules: &RuleSet, records: &str) -> (Vec<Vec<u64>>, String) {
        let (key, session) = (Key::passing(), Session::default());
        let (mut stored, mut fired, mut millis) = ("{}".to_owned(), Vec::new(), 0);
        for (entry_index, word) in (0..).zip(records.split_whitespace()) {
            let (word, seconds) = word.split_once('+').unwrap_or((word, "0"));
            let (programs, host) = word.split_once('@').unwrap_or((word, ""));
            millis += seconds.parse::<i64>().unwrap() * 1000;
            let record = Record {
                client: "test",
                session: &session,
                time: Time::from_millis(millis).unwrap(),
                time_estimated: false,
                origin: Origin::default(),
                replayed: false,
                extensions: None,
                body: Body::Message(Message { role: Role::User, text: "".into() }),
            };
            let step = |rule: &Rule| Step {
                session_id: String::new(),
                entry_index,
                call_id: None,
                rule_ids: vec![rule.id.to_string()],
                categories: Vec::new(),
                evidence: Vec::new(),
            };
            for program in programs.chars() {
                let subject = json!({"program": program, "ext": {"host": host, "peer": host}});
                let matched = rules.matching(Category::Action, &subject);
                let mut progress: Progress = serde_json::from_str(&stored).unwrap();
                let matched_subject =
                    MatchedSubject { record: &record, subject: &subject, matched: &matched, step: &step };
                let completed = progress.advance(rules, &matched_subject, &key);
                fired.extend(completed.iter().map(|chain| chain.steps.iter().map(|step| step.entry_index).collect()));
                stored = serde_json::to_string(&progress).unwrap();
            }
        }
        (fired, stored)
    }

    #[test]
    fn order_is_position_even_within_one_instant_or_one_call() {
        let rules = rules("type: temporal_ordered, rules: [a, b, c]}");
        assert_eq!(play(&rules, "a x b a c c").0, [[0, 2, 4]]);
        assert_eq!(play(&rules, "ab c").0, [[0, 1]]);
        assert!(play(&rules, "c b a").0.is_empty() && play(&rules, "ba c").0.is_empty());
    }

    #[test]
    fn the_timespan_runs_from_the_latest_start() {
        let rules = rules("type: temporal_ordered, rules: [a, b, c]}");
        assert!(play(&rules, "a b+40 c+40").0.is_empty());
        assert_eq!(play(&rules, "a a+50 b+20 c+20").0, [[1, 2, 3]]);
    }

    #[test]
    fn one_action_is_not_two_steps() {
        assert_eq!(play(&rules("type: temporal_ordered, rules: [a, a]}"), "a x a").0, [[0, 2]]);
    }

    #[test]
    fn temporal_takes_any_order_within_a_group() {
        let rules = rules("type: temporal, rules: [a, b], group-by: [h], aliases: {h: {a: ext.host, b: ext.peer}}}");
        assert_eq!(play(&rules, "b@one b@two a@three a@one").0, [[0, 3]]);
    }

    #[test]
    fn a_count_counts_records_in_a_sliding_window_and_starts_over() {
        let rules = rules("type: event_count, rules: [a, b], condition: {gt: 2}}");
        assert_eq!(play(&rules, "aab a+50 b+20 a a a a").0, [[1, 2, 3], [4, 5, 6]]);
    }

    #[test]
    fn the_condition_of_temporal_counts_different_rules() {
        let with = |condition: &str| rules(&format!("type: temporal, rules: [a, b, c]{condition}}}"));
        assert_eq!(play(&with(", condition: {gte: 1}"), "x b").0, [[1]]);
        assert_eq!(play(&with(", condition: {gt: 1}"), "a a c").0, [[1, 2]]);
        assert_eq!(play(&with(""), "a b b c").0, [[0, 2, 3]]);
    }

    #[test]
    fn an_ordered_correlation_may_ask_for_only_some_of_its_rules() {
        let rules = rules("type: temporal_ordered, rules: [a, b, c], condition: {gte: 2}}");
        assert_eq!(play(&rules, "a c").0, [[0, 1]]);
        assert_eq!(play(&rules, "c b a b").0, [[2, 3]]);
        assert!(play(&rules, "c b a").0.is_empty() && play(&rules, "a c+61").0.is_empty());
    }

    #[test]
    fn eq_and_a_range_do_not_fire_while_the_window_holds_more() {
        for condition in ["eq: 2", "gt: 1, lte: 3"] {
            let rules = rules(&format!("type: event_count, rules: [a], condition: {{{condition}}}}}"));
            assert_eq!(play(&rules, "a a a a a a a a+61 a").0, [[0, 1], [7, 8]]);
        }
        let rules = rules("type: temporal, rules: [a, b, c], condition: {eq: 2}}");
        assert_eq!(play(&rules, "a b c a b").0, [[0, 1]]);
    }

    #[test]
    fn a_correlation_can_be_a_step_of_another() {
        let outer =
            "{title: T, id: test.outer, correlation: {type: temporal_ordered, rules: [test.chain, c], timespan: 1m}}";
        let rules = rules(&format!("type: event_count, rules: [a], condition: {{gte: 2}}}}\n---\n{outer}"));
        assert_eq!(play(&rules, "a c a c").0, [vec![0, 2], vec![0, 2, 3]]);
    }

    #[test]
    fn named_rules_report_on_their_own_only_with_generate() {
        let reporting = |rules: RuleSet| ["test.a", "test.c"].map(|id| rules.get(id).unwrap().reports);
        assert_eq!(reporting(rules("type: temporal, rules: [a, b]}")), [false, true]);
        assert_eq!(reporting(rules("type: temporal, rules: [a, b], generate: true}")), [true, true]);
    }

    #[test]
    fn what_is_stored_is_bounded_and_holds_no_value() {
        let grouped = rules("type: temporal, rules: [a, b], group-by: [ext.host]}");
        let (_, stored) = play(&grouped, &(0..MAX_GROUPS + 9).map(|n| format!("a@host{n} ")).collect::<String>());
        assert!(stored.matches("digest").count() == MAX_GROUPS && !stored.contains("host"));
        let (fired, _) = play(&rules("type: event_count, rules: [a], condition: {gte: 40}}"), &"a ".repeat(40));
        assert_eq!((fired[0].len(), fired[0][0], fired[0][MAX_CITED - 1]), (MAX_CITED, 0, 39));
    }
}
