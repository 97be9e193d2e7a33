//! Library calls that make requests or open connections.

use super::Call;
use crate::engine::action::interpreter::{Interpreter, Request};
use crate::engine::action::value::ITEM;
use crate::engine::action::{Value, holds_any, is_one_of};
use crate::parse::shell::Language;

const HTTP_CLIENTS: &str = "requests httpx axios urllib aiohttp http session client got lwp";

impl Interpreter<'_> {
    /// The value of `call`, if it is one of these.
    pub(super) fn network_call(&mut self, call: &Call<'_>) -> Option<Value> {
        let first = call.argument(0);
        let is_url = |value: &Value| value.text.starts_with("http") && value.text.contains("://");
        let mut target =
            call.field("url").or_else(|| call.arguments.iter().take(3).find(|value| is_url(value)).cloned());
        let is_client = holds_any(call.module, HTTP_CLIENTS);
        match call.name {
            "connect" | "create_connection" | "createconnection" | "fsockopen" | "tcpclient" | "inet_aton" | "new"
            | "open"
                if holds_any(call.module, "sock net tls")
                    || is_one_of(call.name, "fsockopen inet_aton")
                    || first.text.contains(ITEM) =>
            {
                let is_host = |item: &Value| item.text.contains('.') && !item.partial || item.text == "localhost";
                let named = call
                    .field("host PeerAddr")
                    .or_else(|| call.arguments.iter().flat_map(Value::items).find(is_host))?;
                Some(Value { text: "$socket".into(), ..self.socket(&named, &Value::default()) })
            }
            "httpconnection" | "httpsconnection" | "smtp" | "smtp_ssl" | "ftp" => {
                Some(self.socket(&first, &Value::default()))
            }
            "gethostbyname" | "getaddrinfo" | "lookup" | "resolve4" | "gethostaddresses" | "gethostentry" => {
                Some(self.request("dns", &Request::to(&first)))
            }
            "recv" => Some(self.received()),
            "downloadfile" | "urlretrieve" => {
                let response = self.request("http", &Request::to(&first));
                self.write(&call.argument(1), &response, false);
                Some(Value::default())
            }
            "upload_file" => {
                let (content, bucket) = (self.read(&first), format!("{}.s3.amazonaws.com", call.argument(1).text));
                Some(self.request("object_store", &Request::to(&Value::exact(bucket)).with_body(content)))
            }
            "uploadfile" => {
                let content = self.read(call.arguments.last()?);
                Some(self.request("http", &Request::to(&first).with_body(content)))
            }
            "fetch"
            | "urlopen"
            | "request"
            | "get"
            | "post"
            | "put"
            | "patch"
            | "post_form"
            | "axios"
            | "downloadstring"
            | "downloaddata"
            | "uploadstring"
            | "uploaddata"
            | "postasync"
            | "getstringasync"
            | "file_get_contents"
            | "newrequest"
            | "newrequestwithcontext"
            | "postform"
            | "delete"
            | "got"
            | "goto"
            | "navigate"
                if target.is_some()
                    || call.field("host hostname").is_some()
                    || call.name == "fetch"
                    || (is_client && !is_one_of(call.name, "request delete") && first.text.contains('$')) =>
            {
                target = target.or_else(|| call.field("host hostname"));
                let mut request = Request::to(target.as_ref().unwrap_or(&first));
                for argument in call.arguments.iter().filter(|argument| argument.text != request.target.text) {
                    let only_settings =
                        !holds_any(&argument.text, "body= data= json= files=") && argument.text.contains('=');
                    if only_settings { &mut request.headers } else { &mut request.body }.push(argument.clone());
                }
                let named = call
                    .field("method")
                    .or_else(|| Some(first.clone()).filter(|first| is_one_of(&first.text, "DELETE PUT PATCH POST")));
                request.method = named.map_or_else(
                    || if is_one_of(call.name, "delete put patch") { call.name.to_owned() } else { String::new() },
                    |method| method.text,
                );
                let response = self.request("http", &request);
                if call.name == "request" && self.shell.language == Language::JavaScript {
                    self.network.connection = self.host(&request.target.text);
                    return Some(Value { text: "$socket".into(), ..response });
                }
                Some(response)
            }
            "send" | "sendall" | "sendto" | "request" | "write" | "end" | "sendmail" | "send_message"
            | "storbinary"
                if self.network.connection.is_some() && !call.receiver.is_open_file =>
            {
                self.send_on_connection(&Value::joined(call.arguments, " "));
                Some(Value::default())
            }
            "body" | "form" | "json" | "header" | "send_string"
                if call.receiver.taint.download.is_some() && !call.arguments.is_empty() =>
            {
                // The request was begun by an earlier call in the chain.
                let (host, part) =
                    (call.receiver.taint.download.as_deref().cloned(), Value::joined(call.arguments, ": "));
                let request = if call.name == "header" {
                    Request { headers: vec![part], ..Request::default() }
                } else {
                    Request::default().with_body(part)
                };
                self.transfer("http", host, &request);
                Some(call.receiver.clone())
            }
            "pipe" if first.text == "$socket" => {
                self.send_on_connection(call.receiver);
                Some(Value::default())
            }
            _ => None,
        }
    }
}
