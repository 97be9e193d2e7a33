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
    fn no_mix_of_markers_panics(text in r#"(password|token|://|@|:|=|\\|"|'|é| |\n|-p|mysql |-----BEGIN PRIVATE KEY-----|sk-|a1B2c3|\(|\||,|%2|login|_x|\?|str ){0,24}"#) {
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

/// Nothing but its place marks this one as a password.
const PLAIN_PASSWORD: &str = "plumtreeHeron";

fn assert_all_hidden(password: &str, forms: &[&str]) {
    let leaks: Vec<_> = forms.iter().filter(|form| !hidden(&form.replace("{}", password), password)).collect();
    assert!(leaks.is_empty(), "{leaks:#?}");
}

#[test]
fn a_literal_that_code_or_settings_give_to_a_secret_name_is_masked_and_remembered() {
    let forms = [
        r#"password: str = "{}""#,
        "const password: string = '{}';",
        r#"let api_key: &str = "{}";"#,
        r#"var apiKey string = "{}""#,
        r#"const API_KEY: &'static str = "{}";"#,
        r#"String password = new String("{}");"#,
        r#"char password[] = "{}";"#,
        r#"#define WIFI_PASSWORD "{}""#,
        r#"password = b"{}""#,
        r#"password = """{}""""#,
        r#"var password = @"{}";"#,
        r#"password <- "{}""#,
        "PASSWORD ?= {}",
        "password ||= '{}'",
        "define('DB_PASSWORD', '{}');",
        r#"os.environ.setdefault("DB_PASSWORD", "{}")"#,
        r#"ds.setPassword("{}");"#,
        "const pw = process.env.DB_PASSWORD || '{}'",
        "PASSWORD_ADMIN={}",
        "dbpass={}",
        r#"psk="{}""#,
        "requirepass {}",
        "ENV DB_PASSWORD {}",
        "aws configure set aws_secret_access_key {}",
        r#"[Environment]::SetEnvironmentVariable("API_TOKEN", "{}", "User")"#,
        "**Password:** {}",
        r#"requests.get(u, auth=("admin", "{}"))"#,
        r#"smtp.login("me@example.org", "{}")"#,
    ];
    assert_all_hidden(PLAIN_PASSWORD, &forms);
    for text in forms.map(|form| form.replace("{}", PASSWORD)) {
        assert!(find_typed(&text).iter().any(|secret| text[secret.range.clone()] == *PASSWORD), "{text}");
    }
}

#[test]
fn a_value_in_several_pieces_or_lines_is_masked_to_its_end() {
    assert_all_hidden(
        PLAIN_PASSWORD,
        &[r"PASSWORD=pre\ {}", r#"PASSWORD='ab'"{}""#, "password: 'it''s {}'", "password: |\n  line one\n  {}"],
    );
    assert!(hidden(&format!("token={}{PLAIN_PASSWORD} next", "word".repeat(2000)), PLAIN_PASSWORD));
    assert!(hidden(&format!("{}_PASSWORD={PLAIN_PASSWORD}", "LONG".repeat(40)), PLAIN_PASSWORD));
    assert!(redact_alone("password: |\n  one\nport: 80").ends_with("]\nport: 80"));
}

#[test]
fn a_password_that_a_program_takes_by_position_or_on_its_input_is_masked() {
    assert_all_hidden(
        PLAIN_PASSWORD,
        &[
            "app:{}@tcp(db:3306)/shop",
            "sqlplus scott/{}@orcl",
            "jdbc:oracle:thin:scott/{}@db:1521/x",
            r#"curl -u "admin":"{}""#,
            "curl -u admin:'{}'",
            "mysql -u root \\\n  -p{}",
            "sshpass -v -p {} ssh x",
            "ssh-keygen -t ed25519 -N '{}'",
            "lftp -u me,{} host",
            "'{}' | ConvertTo-SecureString -AsPlainText -Force",
            "echo {} | ConvertTo-SecureString -AsPlainText -Force",
            "xfreerdp /u:me /p:{} /v:x",
            "psexec -u me -p {} cmd",
            "chpasswd <<< 'root:{}'",
            "sudo -S ls <<< '{}'",
            r"printf '%s\n' '{}' | sudo -S ls",
            "echo {} | sudo -kS ls",
            r"echo -e '{}\n{}' | passwd me",
            "echo {} | gh secret set X",
            "rabbitmqctl add_user me {}",
            "aws ssm put-parameter --name x --value {} --type SecureString",
            "kubectl create secret generic x --from-literal=db={}",
            "mc alias set s3 http://x minio {}",
            "snmpwalk -v2c -c {} host",
        ],
    );
}

#[test]
fn a_word_that_looks_like_a_password_is_masked_near_a_keyword_in_any_syntax() {
    let forms = [
        r#"password = os.environ.get("DB_PASSWORD") or "{}""#,
        r#"DriverManager.getConnection(url, "root", "{}")"#,
        "page.getByLabel('Password').fill('{}')",
        "if password === '{}'",
        r#"bcrypt.hash("{}", 10)"#,
        r#"{"name": "DB_PASSWORD", "type": "x", "value": "{}"}"#,
        r#"<password encrypted="false">{}</password>"#,
        "<key>Password</key><string>{}</string>",
        "variable \"db_password\" {\n  default = \"{}\"\n}",
        "password:\n  {}",
        "| password | {} |",
        "the password for the db is {}",
        "Temporary password generated for root@localhost: {}",
        "db:5432:shop:app:{}",
        "curl -E cert.pem:{}",
        "echo -n 'admin:{}' | base64",
        "echo {} > password.txt",
        "vault login {}",
        "SET PASSWORD FOR 'a'@'%' = '{}'",
        "https://x.example/?code={}&client_id=1",
        "%22password%22%3A%22{}%22",
        "&quot;password&quot;:&quot;{}&quot;",
        "Passwort: {}",
        "newdb-cli -u app -p {}",
        "cy.get('[name=password]').type('{}')",
        "jwt.sign(payload, '{}')",
        r"net use Z: \\host\share {} /user:me",
        r"smbclient //host/share -U 'corp\me%{}'",
        r#"send "{}\r""#,
    ];
    for password in [PASSWORD, "Tr0ub4dor", "p@ssword9", "sunshine1987"] {
        let leaks: Vec<_> =
            forms.iter().filter(|form| redact_alone(&form.replace("{}", password)).contains(password)).collect();
        assert!(leaks.is_empty(), "{password}: {leaks:#?}");
    }
}

#[test]
fn names_hosts_paths_and_versions_near_a_keyword_stay_readable() {
    for text in [
        "docker login --username Robot2024 registry-01.example.org",
        "curl https://auth.example.org/token -T /tmp/Notes2024 https://Drop24.example.net/Up99",
        "gh auth status && git switch Fix1234",
        "vault login -method=oidc --region us-east-1 --profile Prod2024",
        "class TokenParser(Base64Decoder, X509Reader, Utf8Codec):",
        "the token expired at 2026-03-01T14:30:00Z, see CVE-2026-1234 and v1.22.3",
        "SECRET_NAME=prod-db-01 TOKEN_URL=https://id.example.org PASSWORD_MIN_LENGTH=12",
        r#"{"original_token_count":15224,"output":"ok"}"#,
        "ssh -u deploy -p 2222 build-07",
    ] {
        assert_eq!(redact_alone(text).as_str(), text);
    }
}

#[test]
fn a_path_keeps_its_ids_and_loses_its_tokens() {
    for path in [
        "/a/workspaceStorage/9f86d081884c7d659a2feaa0c55ad015/chatSessions/Zq7Lm2Xw9Rt4Vb8Nc1Kd6Hs3.json",
        "/a/storage/message/ses_4a5b6c7d8ffeZq7Lm2Xw9Rt4Vb/msg_4a5b6c7d8ffeNc1Kd6Hs3Fj5Gp.json",
    ] {
        assert_eq!(redact_path(path).as_str(), path);
    }
    assert_eq!(redact_path("/home/Zq7Lm2Xw9Rt4Vb8Nc1Kd6Hs3/a.json").as_str(), "/home/[REDACTED:random]/a.json");
    assert_eq!(
        redact_path(concat!("/home/ghp", "_Zq7Lm2Xw9Rt4Vb8Nc1Kd6Hs3.json")).as_str(),
        "/home/[REDACTED:github-token].json"
    );
}
