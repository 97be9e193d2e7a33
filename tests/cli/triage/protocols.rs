//! Requests, replies and failures.

use std::time::Duration;

use super::*;

fn error(status: u16, message: &str) -> Reply {
    Reply::new(status, json!({"error": {"message": message}}))
}

#[test]
fn each_protocol_gets_its_own_headers_and_body() {
    let server = model(Vec::new());
    for api in ["openai", "anthropic"] {
        let events = uploads(1).asking(&server, &format!("api = '{api}'")).scanned();
        assert_eq!(verdicts(of_type(&events, "triage")), ["malicious"]);
    }
    let [openai, anthropic] = &server.requests()[..] else { panic!("two requests") };
    assert_eq!(openai.header("authorization"), Some(&*format!("Bearer {TOKEN}")));
    assert_eq!(
        ["x-api-key", "anthropic-version"].map(|name| anthropic.header(name)),
        [Some(TOKEN), Some("2023-06-01")]
    );
    let (openai, anthropic) = (&openai.json()[0], &anthropic.json()[0]);
    assert_eq!(
        openai["messages"],
        json!([{"role": "system", "content": anthropic["system"]}, anthropic["messages"][0]])
    );
    assert_eq!(json!([openai["response_format"]["type"], anthropic["max_tokens"]]), json!(["json_schema", 4096]));
}

#[test]
fn parameters_that_a_server_rejects_are_left_out_from_then_on() {
    let server = Server::start(|request| match &request.json()[0] {
        body if body.get("max_tokens").is_some() => error(400, "Unsupported parameter: 'max_tokens'"),
        body if body.get("temperature").is_some() => error(400, "'temperature' does not support 0"),
        body if body.get("response_format").is_some() => error(422, "response_format: extra input"),
        _ => saying(request, &format!("<think>Hm.</think>\n```json\n{ANSWER}\n```")),
    });
    assert_eq!(of_type(&uploads(2).asking(&server, "").scanned(), "triage").len(), 2);
    let requests = server.requests();
    assert_eq!((requests.len(), &requests[5].json()[0]["max_completion_tokens"]), (6, &json!(4096)));
}

#[test]
fn passing_failures_are_retried_no_sooner_than_the_server_asks() {
    let server = model(vec![error(429, "slow down").header("retry-after", "2"), error(529, "Overloaded")]);
    let events = uploads(1).asking(&server, "api = 'anthropic'").scanned();
    assert_eq!((of_type(&events, "triage").len(), checks(&events, "operational_alert").len()), (1, 0));
    let requests = server.requests();
    assert!(requests[1].received - requests[0].received >= Duration::from_secs(2));
}

#[test]
fn a_failure_that_lasts_is_an_alert_and_the_finding_stays_pending() {
    let chat = |message, finish_reason| Reply::new(200, completion(message, finish_reason));
    let message = |stop| Reply::new(200, json!({"content": [{"type": "text", "text": ANSWER}], "stop_reason": stop}));
    let cases = [
        (Reply::Silence, "timeout_seconds = 1", "timeout"),
        (Reply::HangUp, "", "127.0.0.1"),
        (error(500, "broken"), "", "HTTP 500 broken"),
        (Reply::new(200, "ok"), "", "not JSON"),
        (chat(json!({"content": null, "refusal": "No."}), "stop"), "", "refused"),
        (chat(json!({"content": ""}), "stop"), "", "empty"),
        (chat(json!({"content": "{"}), "length"), "", "cut off"),
        (chat(json!({"content": ANSWER.replace("[1]", "[99]")}), "stop"), "", "not sent"),
        (message("refusal"), "api = 'anthropic'", "refused"),
        (message("max_tokens"), "api = 'anthropic'", "cut off"),
    ];
    std::thread::scope(|scope| {
        for (reply, settings, why) in cases {
            scope.spawn(move || {
                let server = Server::start(move |_| reply.clone());
                let events = uploads(1).asking(&server, settings).scanned();
                assert_eq!((verdicts(alerts(&events)), of_type(&events, "triage").len()), (vec!["pending"], 0));
                let alert = of_type(&events, "operational_alert")[0];
                assert!(alert["message"].as_str().unwrap().contains(why), "{alert}");
                assert_eq!(
                    (&alert["related_event_ids"][0], server.requests().len()),
                    (&alerts(&events)[0]["event_id"], 3)
                );
            });
        }
    });
}

#[test]
fn a_server_that_is_down_is_not_asked_about_every_finding() {
    for (reply, requests) in [
        (error(503, "down"), 6),
        (Reply::new(200, "<html>Sign in</html>"), 6),
        (error(401, "bad key"), 1),
        (error(429, "later").header("retry-after", "900"), 1),
        (Reply::new(429, json!({"error": {"code": "insufficient_quota"}})), 1),
    ] {
        let server = Server::start(move |_| reply.clone());
        let events = uploads(40).asking(&server, "").scanned();
        assert_eq!((alerts(&events).len(), server.requests().len()), (40, requests));
        assert_eq!(checks(&events, "operational_alert").last(), Some(&"triage_unavailable"));
    }
}

#[test]
fn a_key_or_secret_that_a_server_repeats_is_never_shown() {
    let (escaped, secret) = (TOKEN.replace('-', "\\u002d"), ["ghp_", "Zq7Lw2Rt9Xb4Nc8Vd1Mf6Kh3Js5Pg0YaUe2T"].concat());
    let reason = format!("{TOKEN} {escaped} {secret} \\u001b[2J {}", "long ".repeat(2000));
    let rejection = Reply::new(400, format!(r#"{{"error": {{"message": "saw {TOKEN} {escaped}"}}}}"#));
    let server = Server::scripted(vec![rejection], move |request| saying(request, &ANSWER.replace("Nobody", &reason)));
    let laptop = uploads(2).asking(&server, "");
    let shown = laptop.printed(&["scan", "dev", "--log", LOG], 0) + &json!(laptop.logged()).to_string();
    assert!(shown.contains("HTTP 400 saw") && shown.contains("long long"), "{shown}");
    assert!(![TOKEN, &secret, "\u{1b}", &"long ".repeat(200)].iter().any(|text| shown.contains(text)), "{shown}");
}
