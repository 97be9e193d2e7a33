//! What requests and replies look like in the two protocols.

use serde_json::{Value, json};

use super::prompt::INSTRUCTIONS;
use super::reply;
use crate::settings::{TriageApi, TriageSettings};

const ANTHROPIC_VERSION: &str = "2023-06-01";

/// A protocol, and the optional parameters that the server has not yet rejected.
pub struct Protocol {
    api: TriageApi,
    model: String,
    max_tokens: u32,
    /// Ollama knows only `max_tokens`, and OpenAI's reasoning models only `max_completion_tokens`.
    limit_name: &'static str,
    sets_temperature: bool,
    format: ReplyFormat,
}

/// How strictly a request constrains the reply.
#[derive(Clone, Copy, PartialEq)]
enum ReplyFormat {
    Schema,
    AnyJson,
    Free,
}

impl Protocol {
    /// Starts with every optional parameter.
    pub fn new(settings: &TriageSettings) -> Self {
        Self {
            api: settings.api,
            model: settings.model.clone().unwrap_or_default(),
            max_tokens: settings.max_tokens.get(),
            limit_name: "max_tokens",
            sets_temperature: true,
            format: ReplyFormat::Schema,
        }
    }

    /// The URL to post to. A base may end in a version, a slash or the whole endpoint. A query, which gateways use, is kept.
    pub fn endpoint(&self, base: &str) -> String {
        let (base, query) = base.split_at(base.find('?').unwrap_or(base.len()));
        let base = base.trim_end_matches('/');
        let name = match self.api {
            TriageApi::Openai => "/chat/completions",
            TriageApi::Anthropic => "/messages",
        };
        let is_version =
            |part: &str| part.strip_prefix('v').is_some_and(|rest| rest.starts_with(|c: char| c.is_ascii_digit()));
        let mut path = base.split('/').skip(3);
        let is_versioned = match self.api {
            TriageApi::Openai => path.any(is_version),
            TriageApi::Anthropic => path.last().is_some_and(is_version),
        };
        match base.ends_with(name) {
            true => format!("{base}{query}"),
            false => format!("{base}{}{name}{query}", if is_versioned { "" } else { "/v1" }),
        }
    }

    /// A request's headers.
    pub fn headers(&self, key: Option<&str>) -> Vec<(&'static str, String)> {
        let mut headers = vec![("content-type", "application/json".to_owned())];
        match self.api {
            TriageApi::Openai => headers.extend(key.map(|key| ("authorization", format!("Bearer {key}")))),
            TriageApi::Anthropic => {
                headers.push(("anthropic-version", ANTHROPIC_VERSION.to_owned()));
                headers.extend(key.map(|key| ("x-api-key", key.to_owned())));
            }
        }
        headers
    }

    /// A request's body.
    pub fn body(&self, question: &str) -> Value {
        let mut body = json!({"model": self.model, self.limit_name: self.max_tokens});
        if self.sets_temperature {
            body["temperature"] = 0.into();
        }
        match (self.api, self.format) {
            (_, ReplyFormat::Free) => {}
            (TriageApi::Openai, ReplyFormat::AnyJson) => body["response_format"] = json!({"type": "json_object"}),
            (TriageApi::Openai, ReplyFormat::Schema) => {
                let schema = json!({"name": "triage", "strict": true, "schema": reply::schema()});
                body["response_format"] = json!({"type": "json_schema", "json_schema": schema});
            }
            (TriageApi::Anthropic, _) => {
                body["output_config"] = json!({"format": {"type": "json_schema", "schema": reply::schema()}});
            }
        }
        let question = json!({"role": "user", "content": question});
        match self.api {
            TriageApi::Openai => body["messages"] = json!([{"role": "system", "content": INSTRUCTIONS}, question]),
            TriageApi::Anthropic => (body["system"], body["messages"]) = (INSTRUCTIONS.into(), json!([question])),
        }
        body
    }

    /// Stops sending the parameter that a server complains of. Returns false if it names no optional one.
    pub fn drop_rejected_parameter(&mut self, complaint: &str) -> bool {
        let (complaint, is_openai) = (complaint.to_lowercase(), self.api == TriageApi::Openai);
        let names = |words: &[&str]| words.iter().any(|word| complaint.contains(word));
        let format_words =
            ["response_format", "json_schema", "json_object", "output_config", "output format", "structured output"];
        // A complaint that the prompt is too long names both limits too, but never calls one unsupported.
        let rejects_limit = names(&["max_tokens"]) && names(&["support", "unrecognized", "unknown", "not permitted"]);
        if is_openai && self.limit_name == "max_tokens" && rejects_limit {
            self.limit_name = "max_completion_tokens";
        } else if self.sets_temperature && names(&["temperature"]) {
            self.sets_temperature = false;
        } else if self.format != ReplyFormat::Free && names(&format_words) {
            self.format =
                if is_openai && self.format == ReplyFormat::Schema { ReplyFormat::AnyJson } else { ReplyFormat::Free };
        } else {
            return false;
        }
        true
    }

    /// What the model said, without its reasoning.
    pub fn text(&self, body: &str) -> Result<String, &'static str> {
        let body: Value = serde_json::from_str(body).map_err(|_| "the server's answer is not JSON")?;
        let choice = &body["choices"][0];
        let (content, stop) = match self.api {
            TriageApi::Openai => (&choice["message"]["content"], &choice["finish_reason"]),
            TriageApi::Anthropic => (&body["content"], &body["stop_reason"]),
        };
        let has_refusal = choice["message"]["refusal"].as_str().is_some_and(|refusal| !refusal.is_empty());
        let stop = if has_refusal { "refusal" } else { stop.as_str().unwrap_or_default() };
        match (stop, content) {
            ("refusal" | "content_filter", _) => Err("the model refused to answer"),
            ("length" | "max_tokens" | "model_context_window_exceeded", _) => {
                Err("the reply was cut off; raise `triage.max_tokens`, or the model's context")
            }
            (_, Value::Array(parts)) => Ok(parts
                .iter()
                .filter(|part| part["type"] == "text")
                .filter_map(|part| part["text"].as_str())
                .collect()),
            (_, content) => Ok(content.as_str().unwrap_or_default().to_owned()),
        }
    }
}

/// The message of an error, which servers nest in different ways.
pub fn error_message(body: &str) -> String {
    let error: Value = serde_json::from_str(body).unwrap_or_default();
    let places = [&error["error"]["message"], &error["error"], &error["message"], &error["detail"]];
    places.into_iter().find_map(Value::as_str).unwrap_or(body).to_owned()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn protocol(api: TriageApi) -> Protocol {
        Protocol::new(&TriageSettings { api, ..TriageSettings::default() })
    }

    #[test]
    fn a_base_url_works_with_or_without_its_version_and_slash() {
        for base in ["http://v1.test", "http://v1.test/", "http://v1.test/v1", "http://v1.test/v1/"] {
            assert_eq!(protocol(TriageApi::Openai).endpoint(base), "http://v1.test/v1/chat/completions");
            assert_eq!(protocol(TriageApi::Anthropic).endpoint(base), "http://v1.test/v1/messages");
        }
        for (api, base, rest) in [
            (TriageApi::Openai, "https://a.test/v1beta/openai", "/chat/completions"),
            (TriageApi::Openai, "https://a.test/team", "/v1/chat/completions"),
            (TriageApi::Openai, "https://a.test/m/chat/completions?api-version=1", ""),
            (TriageApi::Anthropic, "https://a.test/v1/team/anthropic", "/v1/messages"),
        ] {
            assert_eq!(protocol(api).endpoint(base), format!("{base}{rest}"));
        }
    }

    #[test]
    fn a_prompt_that_is_too_long_changes_no_parameter() {
        let too_long = "'max_tokens' or 'max_completion_tokens' is too large: 4096.";
        assert!(!protocol(TriageApi::Openai).drop_rejected_parameter(too_long));
    }
}
