//! Any URL that takes one JSON event per request.

use base64::Engine as _;
use base64::engine::general_purpose::STANDARD;
use ring::hmac;

use super::{Answer, Service};
use crate::model::time::Time;
use crate::util::http::{Reply, Token};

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

    /// The probe is a `HEAD`, which many webhooks refuse with 403, 404 or 405 although they work.
    fn passes_probe(&self, reply: &Reply) -> bool {
        !matches!(reply.status, 401 | 407 | 502..=504)
    }
}

/// The headers that sign a request as the Standard Webhooks specification describes. The signature covers the time,
/// so a receiver can refuse a request that somebody recorded and sends again.
pub fn signature_headers(secret: &Token, id: &str, body: &str) -> Result<[(&'static str, String); 3], String> {
    let key = match secret.reveal().strip_prefix("whsec_") {
        Some(encoded) => STANDARD.decode(encoded).map_err(|_| "the signing secret is not base64 after its `whsec_`")?,
        None => secret.reveal().into(),
    };
    let seconds = Time::now().millis() / 1000;
    let tag = hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, &key), format!("{id}.{seconds}.{body}").as_bytes());
    Ok([
        ("webhook-id", id.to_owned()),
        ("webhook-timestamp", seconds.to_string()),
        ("webhook-signature", format!("v1,{}", STANDARD.encode(tag))),
    ])
}
