//! ClickHouse's HTTP interface. `integrations/clickhouse/` has the table.

use super::{Answer, Service, extend_url};
use crate::util::http::Reply;

/// The server gathers many laptops' small inserts into one part, and answers once that is stored.
const SETTINGS: &str = "async_insert=1&wait_for_async_insert=1&wait_end_of_query=1\
                        &date_time_input_format=best_effort&input_format_skip_unknown_fields=1";

/// The error codes for a row that cannot be parsed, does not fit its column or breaks a constraint. The HTTP status
/// does not tell: some of these come as 500, and a mistake in the query as 400.
const BAD_ROW: [u32; 16] = [6, 25, 26, 27, 38, 41, 53, 72, 117, 130, 131, 321, 376, 467, 469, 691];

pub struct Clickhouse {
    table: String,
}

impl Clickhouse {
    pub fn new(table: Option<&str>) -> Result<Self, String> {
        let table = table.unwrap_or("telltale.events");
        let is_name = |part: &str| !part.is_empty() && part.chars().all(|c| c.is_ascii_alphanumeric() || c == '_');
        if !table.splitn(2, '.').all(is_name) {
            return Err("`table` must read TABLE or DATABASE.TABLE, in letters, digits and underscores".to_owned());
        }
        Ok(Self { table: table.to_owned() })
    }
}

impl Service for Clickhouse {
    fn endpoint(&self, url: &str) -> String {
        extend_url(url, "/", &format!("query=INSERT%20INTO%20{}%20FORMAT%20JSONEachRow&{SETTINGS}", self.table))
    }

    fn content_type(&self) -> &'static str {
        "application/x-ndjson"
    }

    /// An insert that worked has an empty answer. An error can follow a status of 200.
    fn interpret(&self, reply: &Reply, _count: usize) -> Answer {
        match error_code(&reply.body) {
            Some(code) if BAD_ROW.contains(&code) => Answer::Refused,
            _ if reply.is_success() && reply.body.trim().is_empty() => Answer::Accepted,
            _ => Answer::Retry,
        }
    }
}

/// From `Code: 27. DB::Exception: …`, which may be wrapped in JSON.
fn error_code(body: &str) -> Option<u32> {
    body.split_once("Code: ")?.1.split(|c: char| !c.is_ascii_digit()).next()?.parse().ok()
}
