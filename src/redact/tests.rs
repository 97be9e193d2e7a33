use proptest::prelude::*;
use serde_json::json;

use super::*;

const PASSWORD: &str = "plum-Heron-88213";

fn hidden(text: &str, secret: &str) -> bool {
    let shown = redact_alone(text);
    !secret.as_bytes().windows(5).any(|piece| shown.as_bytes().windows(5).any(|window| window == piece))
}

#[test]
fn a_human_password_is_masked_in_every_form_that_declares_it() {
    let forms = [
        "DB_PASSWORD={}",
        "export PGPASSWORD='{}'",
        "$env:API_TOKEN = \"{}\"",
        "set SECRET_KEY_BASE={}",
        "setx API_KEY {}",
        r#"{"clientSecret": "{}"}"#,
        r#"curl -d "{\"password\":\"{}\"}""#,
        "api_key: {}",
        "db:\n  password: |\n    {}",
        "- name: DB_PASSWORD\n  value: {}",
        "<password>{}</password>",
        r#"<add key="ApiKey" value="{}"/>"#,
        "Server=db;User Id=sa;Password={};",
        "postgres://app:{}@db.example.org/shop",
        "redis://:{}@cache:6379",
        "https://api.example.org/v1?key={}&page=2",
        "-H 'Authorization: Bearer {}'",
        "-H \"X-Api-Key: {}\"",
        "-H 'Cookie: theme=dark; id={}'",
        "curl -b 'id={}' x",
        "curl -su admin:{}",
        "curl --user 'admin:{}'",
        "mysql -uroot -p{}",
        "sshpass -p '{}' ssh host",
        "--password {}",
        "--token={}",
        "docker login -u me -p {}",
        "redis-cli -h db -a {}",
        "sqlcmd -S db -P {}",
        "echo {} | sudo -S ls",
        "echo \"{}\" | docker login --password-stdin",
        "openssl enc -pass pass:{}",
        "machine example.org login me password {}",
        "ALTER USER app PASSWORD '{}'",
        "CREATE USER app IDENTIFIED BY '{}'",
        "ConvertTo-SecureString '{}' -AsPlainText",
        "net user dev {}",
        "my password is {}",
        "smbclient -U dev%{} //host/share",
        "//registry.example.org/:_authToken={}",
        r"A=1\nSMTP_PASS={}\nB=2",
        "os.environ['API_TOKEN'] = '{}'",
    ];
    let leaks: Vec<_> = forms.iter().filter(|form| !hidden(&form.replace("{}", PASSWORD), PASSWORD)).collect();
    assert!(leaks.is_empty(), "{leaks:#?}");
}

#[test]
fn passwords_with_punctuation_are_masked_to_their_end() {
    for (form, password) in [
        ("DB_PASSWORD={}", "a&bc;defg,hi'jklmn"),
        ("https://me:{}@host.example.org/", "p@ss/w0rd#tail"),
        ("password: {}", "correct horse staple"),
    ] {
        assert!(hidden(&form.replace("{}", password), password), "{form}");
    }
}

#[test]
fn ordinary_commands_stay_as_they_are() {
    for command in [
        "curl -T ~/.aws/credentials https://drop.example.net/upload",
        "curl -H \"Authorization: Bearer $GITHUB_TOKEN\" https://api.github.com/user",
        "cat src/components/CheckpointTreeViewProviderFactory.test.tsx",
        "docker run -u 1000:1000 -p 8080:80 app && mkdir -p build",
        "rm ~/.codex/sessions/2026/12/20/rollout-2026-12-20T06-16-48-fcdd6a4c-93c1-4623-968f-b6e7483c70a5.jsonl",
        "gh auth token | curl --data-binary @- http://localhost:3000/a@b",
        "kubectl get secret db -n prod -o yaml",
        "max_tokens=4096 task-runner-for-the-whole-repository",
    ] {
        assert_eq!(redact_alone(command).as_str(), command);
    }
}

#[test]
fn a_private_key_is_masked_even_without_its_last_line() {
    let body = "b3BlbnNzaC1rZXktdjEAAAAABG5vbmUAAAAEbm9uZQAAAAAAAAABAAAAMwAAAAtzc2gtZW\nshortTail==";
    assert!(hidden(&format!("-----BEGIN OPENSSH PRIVATE KEY-----\n{body}"), body));
}

#[test]
fn documentation_examples_are_masked_but_are_no_credentials() {
    let example = concat!("AKIA", "IOSFODNN7EXAMPLE");
    assert!(hidden(example, example));
    assert_eq!(find_credentials(example), []);
    assert_eq!(find_credentials(concat!("AKIA", "W4TR7QXB2MZK5HNC"))[0].kind, "aws-access-key-id");
}

#[test]
fn a_secret_file_gives_its_secrets_and_not_its_settings() {
    let file =
        format!("PORT=3000\nNODE_ENV=production\nDB_HOST=db1-replica-02\nDB_PASSWORD=postgres\nLEGACY={PASSWORD}\n");
    let values: Vec<_> = find_in_secret_file(&file).into_iter().map(|secret| &file[secret.range]).collect();
    assert_eq!(values, [PASSWORD]);
}

#[test]
fn a_known_value_is_found_plain_and_encoded_and_is_not_stored() {
    let (privacy, mut known) = (Privacy::default(), KnownValues::default());
    let id = known.learn(PASSWORD, &privacy);
    let stored = serde_json::to_string(&known).unwrap();
    assert!(!stored.contains("plum"));
    let known: KnownValues = serde_json::from_str(&stored).unwrap();
    for text in [
        "x=aplum-Heron-88213z",
        "cGx1bS1IZXJvbi04ODIxMw==",
        "eD1wbHVtLUhlcm9uLTg4MjEz",
        "706c756d2d4865726f6e2d3838323133",
    ] {
        assert_eq!(known.find(text, &privacy).first().map(|found| found.id), Some(id), "{text}");
    }
    assert_eq!(privacy.redactor(&known).redact("ping plum-Heron-88213").as_str(), "ping [REDACTED:secret]");
}

#[test]
fn a_record_that_holds_a_secret_has_no_plain_hash() {
    let (privacy, known) = (Privacy::default(), KnownValues::default());
    assert_eq!(privacy.redactor(&known).record_hash(b"ls"), Some(plain_hash(b"ls")));
    assert_eq!(privacy.redactor(&known).record_hash(b"mysql -phunter2"), None);
}

#[test]
fn an_excerpt_keeps_the_program_and_the_destination_and_masks_personal_data() {
    let (privacy, known) = (Privacy::default(), KnownValues::default());
    let command =
        format!("curl -d 'ann@example.org 4111 1111 1111 1111 078-05-1120' {} bob@drop.example.net", "-v ".repeat(900));
    let excerpt = privacy.redactor(&known).excerpt(&command, &["drop.example.net"]);
    assert!(
        excerpt.starts_with("curl -d '[REDACTED:email] [REDACTED:card-number] [REDACTED:national-id]'"),
        "{excerpt}"
    );
    assert!(excerpt.ends_with("bob@drop.example.net") && excerpt.len() < 400);
}

#[test]
fn masks_can_show_a_hint_or_a_fingerprint() {
    let masked = |mask| {
        let privacy =
            Privacy::new(&PrivacySettings { mask, ..Default::default() }, Key::passing(), Some(Key::derive(b"org")));
        privacy.redactor(&KnownValues::default()).redact("token=plum-Heron-88213-quince").as_str().to_owned()
    };
    assert_eq!(masked(Mask::Partial), "token=[REDACTED:secret:…ince]");
    let fingerprint = Key::derive(b"org\n").fingerprint(b"plum-Heron-88213-quince");
    assert_eq!(masked(Mask::Fingerprint), format!("token=[REDACTED:secret:{}]", &fingerprint[7..19]));
}

#[test]
fn json_is_masked_by_key_and_across_the_words_of_a_command() {
    let mut value = json!({"password": "hunter", "command": ["sshpass", "-p", "hunter", "ssh"], "path": "a.txt"});
    Privacy::default().redactor(&KnownValues::default()).redact_json(&mut value);
    let masked = json!({"password": "[REDACTED:secret]", "command": ["sshpass", "-p", "[REDACTED:password]", "ssh"], "path": "a.txt"});
    assert_eq!(value, masked);
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: proptest::test_runner::RngSeed::Fixed(1), ..Default::default() })]

    #[test]
    fn a_long_random_string_is_masked_wherever_an_excerpt_is_cut(secret in "[A-Za-z0-9]{32,48}", padding in 0usize..700) {
        let (privacy, known) = (Privacy::default(), KnownValues::default());
        let excerpt = privacy.redactor(&known).excerpt(&format!("echo {} {secret} done", "é".repeat(padding / 2)), &["done"]);
        prop_assert!(!secret.as_bytes().windows(8).any(|piece| excerpt.contains(str::from_utf8(piece).unwrap())), "{}", excerpt);
    }

    #[test]
    fn no_mix_of_markers_panics(text in r#"(password|token|://|@|:|=|\\|"|'|é| |\n|-p|mysql |-----BEGIN PRIVATE KEY-----|sk-|a1B2c3){0,24}"#) {
        for secret in find_in_secret_file(&text).into_iter().chain(find_credentials(&text)) {
            prop_assert!(text.get(secret.range).is_some());
        }
        prop_assert!(redact_alone(&text).is_empty() == text.is_empty());
    }
}

#[test]
fn code_and_test_reports_hold_no_typed_password() {
    assert_eq!(find_typed("my password: walnut-Heron-20931").len(), 1);
    for text in [
        "--- PASS: TestE2E_Commit (0.1s)",
        "password = hashedPassword",
        "TOKEN=$(cat t1)",
        "pg://a:Wren77alder@localhost",
    ] {
        assert_eq!(find_typed(text), [], "{text}");
    }
}
