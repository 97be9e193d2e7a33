//! Any URL that takes one JSON event per request.

use super::{Answer, Service};
use crate::util::http::Reply;

pub struct Webhook;

impl Service for Webhook {
    fn endpoint(&self, url: &str) -> String {
        url.to_owned()
    }

    fn takes_batches(&self) -> bool {
        false
    }

    fn interpret(&self, reply: &Reply, _count: usize) -> Answer {
        match reply.status {
            200..300 if !reply.is_page() => Answer::Accepted,
            // 409 is left to be tried again: with an idempotency key, it means that the first try is still at work.
            400 | 422 => Answer::Refused,
            _ => Answer::Retry,
        }
    }
}
