use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use serde_json::{Value as Json, json};

use super::*;

impl Subject for Json {
    fn field(&self, name: &str) -> Option<Value<'_>> {
        if name.starts_with("ext.") {
            return Value::extension(self["ext"].as_object(), name);
        }
        match self.get(name)? {
            Json::Bool(flag) => Some(Value::Flag(*flag)),
            Json::Number(number) => number.as_f64().map(Value::Number),
            Json::Array(items) => Some(Value::list(items.iter().filter_map(Json::as_str))),
            other => other.as_str().map(Value::text),
        }
    }
}

fn load(yaml: &str) -> Result<RuleSet, RuleError> {
    RuleSet::with_yaml(yaml)
}

/// The ids of the added rules that `subject` matches.
fn added_matches(rules: &RuleSet, category: Category, subject: &Json) -> Vec<Arc<str>> {
    let matched = rules.matching(category, subject).into_iter();
    matched.filter(|rule| !rule.is_built_in()).map(|rule| rule.id.clone()).collect()
}

fn rule(category: &str, detection: &str) -> String {
    format!("title: T\nid: test.rule\nlogsource: {{category: {category}}}\ndetection: {detection}\n")
}

fn matches(yaml: &str, category: Category, subject: &Json) -> bool {
    !added_matches(&load(yaml).unwrap_or_else(|error| panic!("{error}")), category, subject).is_empty()
}

#[test]
fn values_and_modifiers_mean_what_sigma_says() {
    let cases = [
        ("", "CURL", json!("curl"), json!("curls")),
        ("|cased", "Curl", json!("Curl"), json!("curl")),
        ("|contains", "ÄRZ", json!("die Ärzte"), json!("arzte")),
        ("|contains|all", "[a, b]", json!(["xa", "bx"]), json!(["xa"])),
        ("|startswith", "'git*push'", json!("git -C x push origin"), json!("echo git push")),
        ("|endswith", "'a?c'", json!("xabc"), json!("abcx")),
        ("", "'a*b'", json!("a\nb"), json!("a\nbc")),
        ("", r"'a\*'", json!("a*"), json!("ab")),
        ("|re", r"'^-\w*f'", json!(["x", "-rf"]), json!("-RF")),
        ("|re|i", "'push.*force'", json!("PUSH --Force"), json!("force push")),
        ("|windash|contains", "' -enc'", json!("pwsh /enc"), json!("pwsh enc")),
        ("|base64offset|contains", "'/bin/bash'", json!("eC9iaW4vYmFzaA=="), json!("/bin/bash")),
        ("|cidr", "10.0.0.0/8", json!("10.1.2.3"), json!("11.1.2.3")),
        ("|cidr", "'fd00::/8'", json!("fd12::1"), json!("fe80::1")),
        ("|base64", "whoami", json!("d2hvYW1p"), json!("whoami")),
        ("|wide|base64offset|contains", "ping", json!("IABwAGkAbgBnACAA"), json!("IHBpbmcg")),
        ("|utf16|base64", "cmd", json!("//5jAG0AZAA="), json!("YwBtAGQA")),
        ("|utf16be|base64", "cmd", json!("AGMAbQBk"), json!("YwBtAGQA")),
        ("|neq", "[a, b]", json!("c"), json!("B")),
        ("|neq", "a", json!("c"), json!(null)),
        ("|lt", "3", json!(2.5), json!(3)),
        ("|hour", "23", json!("2026-03-02T01:30:00+02:00"), json!("2026-03-02 01:30:00")),
        ("|week", "10", json!("2026-03-02"), json!("2026-03-01T10:00:00Z")),
        ("|fieldref|startswith", "ext.other", json!("Same thing"), json!("the same")),
        ("|gte", "3", json!(3), json!(2)),
        ("", "7", json!(7), json!(70)),
        ("", "true", json!(true), json!(false)),
        ("|exists", "true", json!(""), json!(null)),
        ("", "[null, x]", json!(null), json!("y")),
        ("|fieldref", "ext.other", json!("same"), json!("else")),
    ];
    for (modifiers, value, fits, differs) in cases {
        let yaml = rule("action", &format!("{{s: {{'ext.a.b{modifiers}': {value}}}, condition: s}}"));
        let holds = |value| matches(&yaml, Category::Action, &json!({"ext": {"a": {"b": value}, "other": "same"}}));
        assert!(holds(fits) && !holds(differs), "{yaml}");
    }
}

#[test]
fn base64offset_finds_a_value_of_any_length_at_any_offset() {
    use base64::Engine as _;
    for value in ["whoami", "/bin/sh", "net user"] {
        let rules = load(&rule("action", &format!("{{s: {{ext.a|base64offset|contains: {value}}}, condition: s}}")));
        let holds = |text: String| {
            let subject = json!({"ext": {"a": base64::engine::general_purpose::STANDARD.encode(text)}});
            !added_matches(rules.as_ref().unwrap(), Category::Action, &subject).is_empty()
        };
        for before in ["", "é", "a", "~~~~"] {
            for after in ["", "é", "0", "zzz"] {
                assert!(holds([before, value, after].concat()), "{before}{value}{after}");
                assert!(!holds([before, &value[..value.len() - 1], "_", after].concat()), "{before}{value}{after}");
            }
        }
    }
}

#[test]
fn a_keyword_is_found_at_the_end_of_a_long_text() {
    let yaml = rule("result", "{words: ['top*secret'], condition: words}");
    let text = "Ordinary é. ".repeat(100_000);
    assert!(!matches(&yaml, Category::Result, &json!({"text": text})));
    assert!(matches(&yaml, Category::Result, &json!({"text": text + "TOP secret!"})));
}

#[test]
fn a_match_is_located_in_the_text_as_it_was_written() {
    let rules =
        load(&rule("result", "{s: {text|contains: [x, secret]}, f: {text|contains: a}, condition: not f and s}"))
            .unwrap();
    let text = "İİ a SECRET b";
    assert_eq!(rules.locate(&[rules.get("test.rule").unwrap()], text).map(|place| &text[place]), Some("SECRET"));
}

#[test]
fn process_creation_rules_know_a_program_however_it_was_typed() {
    let ran =
        |typed: &str| json!({"program": "curl", "program_path": typed, "command": "curl -k x", "cwd": "/srv/app"});
    for image in ["/curl", r"\curl.exe"] {
        let selection = format!("Image|endswith: '{image}', CommandLine|contains: ' -k', CurrentDirectory: /srv/*");
        let yaml = rule("process_creation", &format!("{{s: {{{selection}}}, condition: s}}"));
        for typed in ["curl", "curl.exe", "/usr/local/bin/curl", "./curl", r"C:\Tools\CURL.EXE"] {
            assert!(matches(&yaml, Category::Action, &ran(typed)), "{image} {typed}");
        }
        assert!(!matches(&yaml, Category::Action, &ran("grpcurl")));
    }
    let from_tmp =
        rule("process_creation", "{s: {Image|startswith: /tmp/}, f: {ParentImage: x}, condition: s and not f}");
    assert!(
        matches(&from_tmp, Category::Action, &ran("/tmp/curl")) && !matches(&from_tmp, Category::Action, &ran("curl"))
    );
}

#[test]
fn a_process_creation_rule_never_matches_an_action_that_ran_nothing() {
    let yaml = rule("process_creation", "{s: {Image|endswith: /git}, condition: not s}");
    assert!(matches(&yaml, Category::Action, &json!({"program": "ls", "command": "ls"})));
    assert!(!matches(&yaml, Category::Action, &json!({"path": "a.txt"})));
}

const GOOD: &str = "# Two rules.
title: First
id: test.first
logsource: {product: telltale, category: action}
detection: {s: {program: a}, condition: s}
---
title: Second
id: test.second
logsource:
  product: telltale
  category: action
detection:
  selection:
    program|re:
      - 'cur+l'
  condition: selection
level: high
playbook: adr-general
---
title: Both
id: test.both
correlation:
  type: temporal
  rules:
    - test.first
    - test.second
  group-by: [program]
  timespan: 5m
";

#[test]
fn a_rule_that_cannot_work_is_refused_with_its_line_and_reason() {
    assert_eq!(load(GOOD).unwrap().len(), load("").unwrap().len() + 3);
    let faults = [
        ("program|re", "progam|re", 14, "unknown field `progam`"),
        ("program|re", "Hashes|re", 14, "no transcript records"),
        ("program|re", "program|regex", 14, "unknown modifier"),
        ("program|re", "program|re|contains", 14, "conflicting modifiers"),
        ("program|re", "program|cidr", 15, "not a network"),
        ("program|re", "program|gte", 15, "not a number"),
        ("program|re", "program|re|base64", 14, "conflicting modifiers"),
        ("level: high", "once_per_session: [progam]", 17, "unknown field `progam`"),
        ("level: high", "once_per_session: 2", 17, "list of fields"),
        ("type: temporal", "type: temporal\n  condition: {gte: 3}", 24, "does not fit"),
        ("'cur+l'", "'cur(l'", 15, "unclosed group"),
        ("'cur+l'", "{a: b}", 14, "`program`"),
        ("  category: action", "  category: dns", 11, "unknown category `dns`"),
        ("  product: telltale", "  product: zeek", 10, "unknown product"),
        ("condition: selection", "condition: selectoin", 16, "no selection is named `selectoin`"),
        ("condition: selection", "condition: 1 of filter*", 16, "no selection is named"),
        ("condition: selection", "condition: selection and", 16, "cannot be read"),
        ("condition: selection", "condition: 2 of them", 16, "never be true"),
        ("level: high", "level: severe", 17, "unknown level `severe`"),
        ("level: high", "level: 5", 17, "unknown level"),
        ("level: high", "level: a: b", 17, "mapping values"),
        ("adr-general", "adr-nothing", 18, "unknown playbook"),
        ("id: test.second", "id: test.first", 8, "already used at test.yml:2"),
        ("title: Second\n", "", 7, "title"),
        ("type: temporal", "type: sometimes", 23, "sometimes"),
        ("type: temporal", "type: value_count\n  condition: {gte: 2, field: host}", 23, "not supported"),
        ("type: temporal", "type: event_count\n  condition: {lt: 2}", 24, "gte, gt or eq"),
        ("- test.second", "- test.third", 26, "no rule has the id or name `test.third`"),
        ("- test.second", "- test.both", 24, "circle"),
        ("[program]", "[progam]", 27, "unknown field"),
        ("5m", "soon", 28, "timespan"),
    ];
    for (good, bad, line, reason) in faults {
        let error = load(&GOOD.replace(good, bad)).err().map(|error| error.to_string()).unwrap_or_default();
        assert!(error.starts_with(&format!("test.yml:{line}: ")) && error.contains(reason), "{bad}: {error}");
    }
}

#[test]
fn a_condition_nested_without_end_is_refused() {
    let loads =
        |condition: String| load(&rule("action", &format!("{{s: {{program: a}}, condition: {condition}}}"))).is_ok();
    let nested = |depth| "(".repeat(depth) + "s" + &")".repeat(depth);
    assert!(loads(nested(20)) && !loads(nested(20_000)) && !loads("(".repeat(100)));
    assert!(!loads("not ".repeat(15_000) + "s"));
}

#[test]
fn every_faulty_rule_is_reported_at_once() {
    let error = load(&GOOD.replace("program", "progam")).err().unwrap().to_string();
    assert_eq!(error.lines().count(), 3, "{error}");
}

#[test]
fn the_hash_follows_the_text() {
    assert_eq!(load(GOOD).unwrap().hash(), load(&GOOD.replace('\n', "\r\n")).unwrap().hash());
    assert_ne!(load(GOOD).unwrap().hash(), load(&GOOD.replace("high", "low")).unwrap().hash());
}

#[test]
fn every_playbook_opens_with_one_sentence_and_says_what_to_check_rotate_and_remove() {
    for Playbook { id, first_step, text, .. } in load("").unwrap().playbooks() {
        assert!(id.starts_with("adr-") && first_step.ends_with('.') && !first_step.contains(". "), "{id}");
        assert!(["## Check", "## Rotate", "## Remove"].iter().all(|heading| text.contains(heading)), "{id}");
    }
}

#[test]
fn of_a_thousand_rules_only_those_whose_own_words_occur_are_tried() {
    let selections: [fn(usize) -> String; 3] = [
        |n| format!(r"Image|endswith: /tool{n}x, CommandLine|re: '\s-\w'"),
        |n| format!("Image|endswith: /git, CommandLine|contains: [' --flag{n}x', ' other{n}x', ' more{n}x']"),
        |n| format!("Image|endswith: /tool{n}x, CommandLine|contains: ' --dry-run-first'"),
    ];
    for (selection, wanted) in selections.into_iter().zip(["tool7x", "git", "tool7x"]) {
        let about = |n: usize| {
            rule("process_creation", &format!("{{s: {{{}}}, condition: s}}", selection(n)))
                .replace("test.rule", &format!("r.{n}"))
        };
        let rules = load(&(0..1000).map(about).collect::<Vec<_>>().join("---\n")).unwrap();
        let candidates = |program: &str, arguments: &str| {
            let action = json!({"program": program, "command": format!("{program} --dry-run-first {arguments}")});
            rules.indexes().processes.candidates(&action).len()
        };
        assert_eq!((candidates("git", "-v"), candidates(wanted, "--flag7x")), (0, 1));
    }
}

#[test]
fn built_in_rules_load_without_an_index_and_as_their_text_compiles() {
    let built_in = load("").unwrap();
    assert!(built_in.indexes.get().is_none());
    let texts: Vec<&str> = built_in.iter().map(Rule::text).collect();
    let copies = load(&texts.join("---\n")).unwrap();
    let outline = |rule: &Rule| {
        let condition = serde_json::to_string(&rule.source().and_then(|source| rule.condition(source))).unwrap();
        (rule.id.clone(), rule.category.clone(), rule.tags.clone(), rule.level, condition)
    };
    assert!(copies.iter().all(|rule| !rule.is_built_in()));
    assert!(copies.iter().map(outline).eq(built_in.iter().map(outline)));
}

#[test]
fn each_technique_that_attack_19_replaced_has_its_successor_beside_it() {
    let successors = [
        ("t1562", "t1685"),
        ("t1562.001", "t1685"),
        ("t1562.003", "t1690"),
        ("t1562.004", "t1686"),
        ("t1562.007", "t1686.001"),
        ("t1070.001", "t1685.005"),
        ("t1070.002", "t1685.006"),
    ];
    for rule in load("").unwrap().iter() {
        let techniques: Vec<&str> = rule.tags.iter().filter_map(|tag| tag.strip_prefix("attack.")).collect();
        for old in techniques.iter().filter(|id| id.starts_with("t1562") || ["t1070.001", "t1070.002"].contains(id)) {
            assert!(successors.iter().any(|(known, new)| known == old && techniques.contains(new)), "{}", rule.id);
        }
    }
}

/// A tiny alphabet makes matches common. It has the letters whose case folding is irregular.
const LETTERS: &str = "[abAsSſkKKéÉİςΣ -]";

fn any_regex() -> impl Strategy<Value = String> {
    let atoms =
        prop::sample::select(&[".", r"\b", "^", "$", "[ab]", "[^a]", "[sK]", r"\w", ""][..]).prop_map(String::from);
    let letters = prop::string::string_regex(&format!("{LETTERS}{{1,2}}")).unwrap();
    prop_oneof![1 => atoms, 2 => letters].prop_recursive(3, 12, 3, |inner| {
        let suffixes = prop::sample::select(&["?", "*", "+", "{2}", "{0,2}"][..]);
        prop_oneof![
            prop::collection::vec(inner.clone(), 2..4).prop_map(|parts| parts.concat()),
            prop::collection::vec(inner.clone(), 2..4).prop_map(|parts| format!("({})", parts.join("|"))),
            (inner.clone(), suffixes).prop_map(|(part, suffix)| format!("({part}){suffix}")),
            inner.prop_map(|part| format!("(?i:{part})")),
        ]
    })
}

fn any_selection() -> impl Strategy<Value = Json> {
    let modifiers = ["", "|cased", "|contains", "|contains|all", "|startswith|cased", "|endswith", "|windash|contains"];
    let value = prop::string::string_regex(&format!("({LETTERS}|[*?]){{0,2}}")).unwrap();
    let test = prop_oneof![
        4 => (prop::sample::select(modifiers.to_vec()), prop::collection::vec(value, 1..3).prop_map(Json::from)),
        4 => (prop::sample::select(vec!["|re", "|re|i"]), any_regex().prop_map(Json::from)),
        1 => Just(("", Json::Null)),
        1 => Just(("|neq", json!("a"))),
        1 => any::<bool>().prop_map(|flag| ("|exists", flag.into())),
    ];
    let item = ("ext\\.[xy]", test).prop_map(|(field, (modifiers, value))| (field + modifiers, value));
    prop::collection::vec(item, 1..3).prop_map(|items| Json::Object(items.into_iter().collect()))
}

fn any_detection() -> impl Strategy<Value = Json> {
    let condition = "[abc]|(1|2|all) of them".prop_recursive(2, 6, 2, |inner| {
        prop_oneof![
            (inner.clone(), "and|or", inner.clone()).prop_map(|(a, join, b)| format!("({a} {join} {b})")),
            inner.prop_map(|part| format!("(not {part})")),
        ]
    });
    ([any_selection(), any_selection(), any_selection()], condition)
        .prop_map(|([a, b, c], condition)| json!({"a": a, "b": b, "c": c, "condition": condition}))
}

fn any_subject() -> impl Strategy<Value = Json> {
    let text = || prop::string::string_regex(&format!("{LETTERS}{{0,6}}")).unwrap();
    (prop::option::of(text()), prop::collection::vec(text(), 0..3))
        .prop_map(|(x, y)| json!({"program": "a", "ext": {"x": x, "y": y}}))
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 96, rng_seed: RngSeed::Fixed(4), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn the_index_never_changes_a_result(
        detections in prop::collection::vec(any_detection(), 8),
        subjects in prop::collection::vec(any_subject(), 60),
    ) {
        let numbered = |(n, detection): (usize, &Json)| rule(["action", "process_creation"][n % 2], &detection.to_string()).replace("test.rule", &format!("r.{n}"));
        let rules = load(&detections.iter().enumerate().map(numbered).collect::<Vec<_>>().join("---\n")).unwrap();
        rules.indexes();
        for subject in &subjects {
            let view = View::new(subject, &rules.field_names);
            let unindexed = rules.iter().filter(|rule| rule.condition(Category::Action).is_some_and(|it| it.holds(&view)));
            let indexed = rules.matching(Category::Action, subject).into_iter();
            prop_assert!(indexed.map(|rule| &rule.id).eq(unindexed.map(|rule| &rule.id)), "{subject}");
        }
    }
}
