//! Tokens, proxies, redirects, waiting, and settings that cannot work.

use std::time::Duration;

use super::{accept, destination, laptop, received, ship};
use crate::laptop::{TOKEN, log_lines};
use crate::server::{Reply, Server};

#[test]
fn a_time_out_is_tried_again_and_retry_after_is_waited_out() {
    let server = Server::scripted(vec![Reply::Silence, Reply::new(429, "").header("Retry-After", "2")], accept);
    ship(&laptop(&destination("webhook", &server, "timeout_seconds = 1"), 1), 0);
    let [_, throttled, taken] = &server.requests()[..] else { panic!("expected three requests") };
    assert!(taken.received - throttled.received >= Duration::from_secs(2));
}

#[test]
fn a_single_run_does_not_sit_out_a_long_retry_after() {
    let server = Server::start(|_| Reply::new(503, "").header("Retry-After", "3000"));
    assert!(ship(&laptop(&destination("webhook", &server, ""), 1), 3).contains("HTTP 503"));
    assert_eq!(received(&server), [1]);
}

#[test]
fn the_token_follows_no_redirect_and_is_never_shown() {
    let elsewhere = Server::start(accept);
    let redirect = Reply::new(307, "").header("Location", &elsewhere.url());
    let server = Server::scripted(vec![redirect, Reply::new(302, "").header("Location", &elsewhere.url())], |_| {
        Reply::new(401, format!("who is {TOKEN}?\u{1b}[2J"))
    });
    let said = ship(&laptop(&destination("webhook", &server, "token_env = 'SIEM_TOKEN'"), 1), 3);
    assert!(said.contains("HTTP 401 who is") && !said.contains(TOKEN) && !said.contains('\u{1b}'), "{said}");
    assert!(elsewhere.requests().is_empty());
}

#[test]
fn a_token_file_is_read_again_after_a_refusal() {
    let laptop = laptop("", 1);
    let file = laptop.path("token");
    let server = Server::start(move |request| {
        std::fs::write(&file, "new\r\n").unwrap();
        Reply::new(if request.header("x-api-key") == Some("new") { 200 } else { 401 }, "")
    });
    laptop.write("token", "old\n");
    laptop.write("config.toml", destination("webhook", &server, "token_file = 'token'\ntoken_header = 'X-Api-Key'"));
    ship(&laptop, 0);
    assert_eq!(received(&server), [1, 1]);
}

#[test]
fn requests_go_through_the_proxy_with_basic_authentication_and_extra_headers() {
    let (server, proxy) = (Server::start(accept), Server::start(accept));
    let more =
        format!("proxy = '{}'\nuser = 'u'\ntoken_env = 'SIEM_TOKEN'\nheaders = {{ X-Team = 'blue' }}", proxy.url());
    ship(&laptop(&destination("clickhouse", &server, &more), 1), 0);
    let request = &proxy.requests()[0];
    assert!(request.tunnelled && server.requests().is_empty());
    assert_eq!(
        (request.header("authorization"), request.header("x-team")),
        (Some("Basic dTptYWRlLXVwLXRva2Vu"), Some("blue"))
    );
}

#[test]
fn settings_that_cannot_work_are_refused_before_anything_is_sent() {
    let server = Server::start(accept);
    for (more, complaint) in [
        ("token_env = 'UNSET'", "holds no token"),
        ("token_file = 'missing'", "missing"),
        ("ca_file = 'config.toml'", "no PEM certificate"),
        ("index = 'main'", "`index` does not apply"),
        ("table = 'a; DROP TABLE b'", "`table` must read"),
        ("batch_size = 0", "nonzero"),
        ("headers = { 'a b' = 'c' }", "header `a b`"),
        ("server_fingerprints = ['00']", "need an https:// `url`"),
        ("client_key_file = 'key.pem'", "needs a `client_cert_file`"),
        ("signing_secret_env = 'SIEM_TOKEN'", "only to a webhook"),
        ("ack_timeout_seconds = 5", "does not apply"),
        ("mssp = { mssp_id = 'mssp_a' }", "only to a webhook"),
    ] {
        let said = ship(&laptop(&destination("clickhouse", &server, more), 1), 2);
        assert!(said.contains(complaint), "{more}: {said}");
    }
    assert!(ship(&laptop("", 1), 2).contains("no destination") && server.requests().is_empty());
}

#[test]
fn of_two_destinations_with_one_name_only_the_first_is_used() {
    let (first, second) = (Server::start(accept), Server::start(accept));
    let laptop = laptop(&(destination("webhook", &first, "") + &destination("webhook", &second, "")), 1);
    assert!(ship(&laptop, 2).contains("its own `name`"));
    assert_eq!((received(&first), received(&second)), (vec![1], vec![]));
}

#[test]
fn gzip_shrinks_a_request_and_changes_nothing_in_it() {
    let server = Server::start(accept);
    ship(&laptop(&destination("clickhouse", &server, "compression = 'gzip'"), 50), 0);
    let request = &server.requests()[0];
    assert_eq!((request.header("content-encoding"), &request.body), (Some("gzip"), &log_lines(1..=50)));
    assert!(request.header("content-length").unwrap().parse::<usize>().unwrap() * 5 < request.body.len());
}

#[test]
fn an_error_page_that_repeats_the_request_shows_none_of_its_secrets() {
    let server = Server::start(|request| {
        let [basic, extra] = ["authorization", "x-team"].map(|name| request.header(name).unwrap());
        let page = format!("no route {} for {} in {extra}", request.target, basic.trim_start_matches("Basic "));
        Reply::new(404, page).header("Retry-After", "3000")
    });
    let more = "user = 'u'\ntoken_env = 'SIEM_TOKEN'\nheaders = { X-Team = 'third-word' }";
    let url = server.url() + "/in/first-word?a=second-word";
    let said = ship(&laptop(&destination("webhook", &server, more).replace(&server.url(), &url), 1), 3);
    assert!(said.contains("no route /in/") && !said.contains("-word") && !said.contains("dTptYWRl"), "{said}");
}
