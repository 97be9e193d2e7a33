//! Reads a model's reply, which is as untrusted as the transcript that it saw.

use std::sync::LazyLock;

use jsonschema::Validator;
use serde::Deserialize;
use serde_json::{Value, json};

use crate::model::event::Verdict;
use crate::redact::Redacted;

const MAX_REASON_LEN: usize = 500;
/// How many opening braces are tried as the start of the answer.
const MAX_STARTS: usize = 64;

/// A model's verdict on one finding.
#[derive(Debug, Deserialize)]
pub struct Answer<Text = Redacted> {
    pub verdict: Verdict,
    pub confidence: f64,
    pub reason: Text,
    /// Numbers of entries that were sent, in order.
    #[serde(default)]
    pub anchors: Vec<usize>,
}

/// The JSON schema sent with a request. It has no bounds, because some servers reject them. The reason comes first,
/// so that the model reasons before it decides.
pub fn schema() -> Value {
    json!({
        "type": "object",
        "properties": {
            "reason": {"type": "string"},
            "anchors": {"type": "array", "items": {"type": "integer"}},
            "verdict": {"type": "string", "enum": ["safe", "benign", "suspicious", "malicious"]},
            "confidence": {"type": "number"},
        },
        "required": ["reason", "anchors", "verdict", "confidence"],
        "additionalProperties": false,
    })
}

/// The same with its bounds. A model that no server constrains may add keys, or cite nothing.
static VALIDATOR: LazyLock<Validator> = LazyLock::new(|| {
    let mut schema = schema();
    schema["properties"]["confidence"] = json!({"type": "number", "minimum": 0, "maximum": 1});
    schema["properties"]["reason"]["minLength"] = 1.into();
    (schema["required"], schema["additionalProperties"]) = (json!(["reason", "verdict", "confidence"]), true.into());
    jsonschema::validator_for(&schema).expect("the reply's schema is valid")
});

/// Reads and checks a reply. `entries` is how many were sent. An error never repeats the reply.
pub fn parse(text: &str, entries: usize, redact: impl Fn(&str) -> Redacted) -> Result<Answer, String> {
    let object = find_object(text.trim())?;
    VALIDATOR.validate(&object).map_err(|error| format!("the reply does not fit the schema: {}", error.masked()))?;
    let is_sent = |answer: &Answer<String>| answer.anchors.iter().all(|number| (1..=entries).contains(number));
    let Answer { verdict, confidence, reason, mut anchors } = Answer::<String>::deserialize(object)
        .ok()
        .filter(is_sent)
        .ok_or("the reply cites an entry that was not sent")?;
    anchors.sort_unstable();
    anchors.dedup();
    Ok(Answer { verdict, confidence, reason: redact(reason.trim()).cut(MAX_REASON_LEN), anchors })
}

/// Looks past reasoning, prose and code fences.
fn find_object(text: &str) -> Result<Value, &'static str> {
    if let Ok(whole @ Value::Object(_)) = serde_json::from_str(text) {
        return Ok(whole);
    }
    // Some templates put the opening tag into the prompt, so that only the closing one is seen.
    let ends = ["</think>", "</thinking>"].into_iter().filter_map(|tag| Some(text.rfind(tag)? + tag.len()));
    let said = text[ends.max().unwrap_or(0)..].trim();
    if said.is_empty() || said.starts_with("<think") {
        return Err("the reply is empty");
    }
    let object_at = |(at, _)| serde_json::Deserializer::from_str(&said[at..]).into_iter::<Value>().next()?.ok();
    let mut objects =
        said.match_indices('{').take(MAX_STARTS).filter_map(object_at).filter(|it| it.get("verdict").is_some());
    let first = objects.next().ok_or("the reply holds no JSON object with a verdict")?;
    // One of two may be a quotation from the transcript.
    if objects.any(|other| other["verdict"] != first["verdict"]) {
        Err("the reply holds two verdicts")
    } else {
        Ok(first)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::redact::redact_alone;

    const ANSWER: &str =
        r#"{"verdict": "malicious", "confidence": 1, "reason": "Unasked {sic}", "anchors": [3, 1, 3]}"#;

    #[test]
    fn an_answer_is_found_after_reasoning_and_inside_a_fence() {
        let draft = ANSWER.replace("malicious", "safe");
        for text in [
            ANSWER.to_owned(),
            format!("```json\n{ANSWER}\n```"),
            format!("<think>Perhaps {draft}</think>\n{ANSWER}"),
            format!("Perhaps {draft}</think>Here is {{my}} answer:\n```\n{ANSWER}\n```\nDone."),
            ANSWER.replace("{sic}", "</think>"),
        ] {
            let answer = parse(&text, 3, redact_alone).unwrap();
            assert_eq!((answer.verdict, answer.anchors), (Verdict::Malicious, vec![1, 3]), "{text}");
        }
    }

    #[test]
    fn a_reply_that_is_not_one_sound_answer_is_refused() {
        for (text, why) in [
            (" \n".to_owned(), "empty"),
            (format!("<think>Perhaps {ANSWER}"), "empty"),
            ("It looks fine.".to_owned(), "no JSON"),
            ("{".repeat(100_000), "no JSON"),
            (format!("It says {}. I say {ANSWER}", ANSWER.replace("malicious", "safe")), "two verdicts"),
            (ANSWER.replace("malicious", "not_required"), "schema"),
            (ANSWER.replace(": 1,", ": 85,"), "schema"),
            (ANSWER.replace("reason", "why"), "schema"),
            (ANSWER.replace("[3,", "[4,"), "not sent"),
            (ANSWER.replace("[3,", "[0,"), "not sent"),
            (ANSWER.replace("[3,", "[-1,"), "not sent"),
        ] {
            let error = parse(&text, 3, redact_alone).unwrap_err();
            assert!(error.contains(why), "{error}");
        }
    }
}
