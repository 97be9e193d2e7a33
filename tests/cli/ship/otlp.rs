//! OTLP receivers that answer in Protobuf.

use super::*;

/// A Protobuf field of text or of a nested message, under 16 kB.
fn field(number: u8, content: &[u8]) -> Vec<u8> {
    let length = match u16::try_from(content.len()).unwrap() {
        short @ ..128 => vec![short as u8],
        long => vec![long as u8 | 0x80, (long >> 7) as u8],
    };
    [&[number << 3 | 2][..], &length, content].concat()
}

/// Like Loki, it refuses a request with an old entry, in a `Status` that has neither a code nor a content type.
fn loki(oldest: u64) -> Server {
    let status = field(2, format!("entry too far behind{}", ", and so on".repeat(20)).as_bytes());
    Server::start(move |request| match sequences(request).iter().any(|sequence| *sequence < oldest) {
        true => Reply::binary(400, status.clone()),
        false => Reply::new(204, ""),
    })
}

#[test]
fn old_entries_that_are_refused_in_protobuf_are_kept_and_block_no_newer_one() {
    let server = loki(4);
    let laptop = laptop(&destination("otlp", &server, ""), 6);
    let said = ship(&laptop, 3);
    assert!(said.contains("sequence 1 was rejected: HTTP 400 entry too far behind, and"), "{said}");
    let status = destination_status(&laptop);
    assert_eq!([&status["unsent_events"], &status["rejected_events"]], [0, 3]);
}

#[test]
fn a_backlog_of_old_entries_of_any_length_blocks_no_newer_one() {
    let server = loki(1011);
    let laptop = laptop(&destination("otlp", &server, "batch_size = 1"), 1012);
    ship(&laptop, 3);
    let status = destination_status(&laptop);
    assert_eq!([&status["unsent_events"], &status["rejected_events"]], [0, 1010]);
    assert_eq!(received(&server).last(), Some(&1012));
}

#[test]
fn a_partial_success_in_protobuf_is_reported_and_its_request_is_kept() {
    let rejecting = |count: u8| Reply::binary(200, field(1, &[vec![1 << 3, count], field(2, b"over quota")].concat()));
    let server = Server::start(move |request| rejecting(sequences(request).contains(&2).into()));
    let laptop = laptop(&destination("otlp", &server, ""), 3);
    let said = ship(&laptop, 3);
    assert!(said.contains("1 of sequences 1 to 3 were rejected: HTTP 200 over quota"), "{said}");
    let said = ship_with(&laptop, &["--resend-rejected"], 3);
    assert!(said.contains("delivered 2 rejected events, and still keeps 1"), "{said}");
}
