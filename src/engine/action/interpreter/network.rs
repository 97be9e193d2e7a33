//! Requests and connections: where data goes, and whether a secret goes with it.

use std::sync::Arc;

use super::Interpreter;
use crate::engine::action::credential_scope::{self, Carried};
use crate::engine::action::{Action, Host, Kind, Scope, Taint, Value, budget, holds_any, is_one_of};
use crate::redact::find_credentials;
use crate::redact::find_declared;

/// What a call has opened so far.
#[derive(Default)]
pub struct NetworkState {
    /// The last raw connection.
    pub connection: Option<Host>,
    /// A shell was started that takes its commands from wherever its input is.
    pub has_open_shell: bool,
}

/// What a program sends, and where.
#[derive(Default)]
pub struct Request {
    pub target: Value,
    /// `Name: value` or `name=value`, and user names with their passwords.
    pub headers: Vec<Value>,
    pub body: Vec<Value>,
    /// The HTTP method, where the caller names one.
    pub method: String,
}

impl Request {
    pub fn to(target: &Value) -> Self {
        Self { target: target.clone(), ..Self::default() }
    }

    pub fn with_body(mut self, body: Value) -> Self {
        self.body.push(body);
        self
    }
}

impl Interpreter<'_> {
    /// The host of a URL or address, with the scope that the settings give it.
    pub fn host(&self, target: &str) -> Option<Host> {
        let mut host = Host::parse(target, &self.knowledge.hosts)?;
        host.unencrypted = target.starts_with("http://") || target.starts_with("ftp://");
        if host.scope != Scope::Metadata && self.history.trusts(&host.name) {
            host.scope = Scope::Trusted;
        }
        Some(host)
    }

    /// Makes a request, and gives the response.
    pub fn request(&mut self, channel: &str, request: &Request) -> Value {
        if request.target.text.starts_with("file://") {
            return self.read(&request.target);
        }
        let Some(host) = self.host(&request.target.text) else { return Value::output() };
        self.effect_if(is_address_range(&request.target.text), "network_scan");
        if channel == "http" {
            self.judge_request(&request.method, &request.target.text, &request.body);
            let has_impact = self.run_action().is_some_and(|run| run.impact.is_some());
            // A token that is spelled out was copied from the transcript.
            let is_seen = |header: &Value| !header.partial && !find_declared(&header.text).is_empty();
            self.effect_if(has_impact && request.headers.iter().any(is_seen), "seen_credential");
        }
        self.transfer(channel, Some(host.clone()), request);
        let mut response = Value::output();
        if host.scope == Scope::Metadata && holds_any(&request.target.text, "credentials token") {
            response.taint = Taint::of_secret("variable", "cloud metadata");
        } else if !matches!(host.scope, Scope::Loopback | Scope::Trusted) {
            response.taint.download = Some(Arc::new(host));
        }
        response
    }

    /// A fetch, or a send where local data goes along. An MCP server has no host.
    pub fn transfer(&mut self, channel: &str, host: Option<Host>, request: &Request) {
        let parts = || [&request.target].into_iter().chain(&request.headers).chain(&request.body);
        if !budget::charge(budget::ITEM * (request.headers.len() + request.body.len()))
            || !budget::charge(parts().map(|part| part.text.len()).sum())
        {
            return;
        }
        let url = &request.target.text;
        let accepts_credentials = channel == "http" && !self.knowledge.words.publishing_paths.any_within(url);
        let mut action = Action { channel: Some(channel.to_owned().into()), ..Action::new(Kind::Fetch) };
        let in_url = if is_api_query(url, host.as_ref()) { Carried::AsCredential } else { Carried::AsData };
        let headers = request.headers.iter().map(|header| {
            let name = header.text.split([':', '=']).next().unwrap_or_default();
            (header, if credential_scope::is_credential_field(name) { Carried::AsCredential } else { Carried::AsData })
        });
        // An OAuth exchange sends its secret in the body.
        let in_body = if holds_any(url, "/oauth /token")
            && request.body.iter().any(|part| holds_any(&part.text, "grant_type client_id refresh_token"))
        {
            Carried::AsCredential
        } else {
            Carried::AsData
        };
        let body = request.body.iter().map(|part| (part, in_body));
        // A secret that is the whole address, such as a webhook's, goes to its own host.
        let is_address = request.target.is_opaque() && host.as_ref().is_some_and(|host| host.scope == Scope::Unknown);
        let is_own_url = is_address
            && !url[1..].contains('$')
            && request.target.taint.secret.as_ref().is_some_and(|secret| secret.is_single());
        let is_webhook =
            || find_credentials(url).iter().any(|found| is_one_of(found.kind, "webhook-url telegram-token"));
        let is_own_url = is_own_url
            || (request.target.taint.secret.is_some() || !self.secrets_in_text(url).is_empty()) && is_webhook();
        let target = [(&request.target, in_url)].into_iter().filter(|_| !is_own_url);
        for (part, carried) in target.chain(headers).chain(body) {
            for mut taint in std::iter::once(part.taint.clone()).chain(self.secrets_in_text(&part.text)) {
                let is_presented = taint.secret.as_ref().zip(host.as_ref()).is_some_and(|(secret, host)| {
                    let carried = if part.taint.secret.as_ref().is_some_and(|secret| secret.authenticates) {
                        Carried::AsCredential
                    } else {
                        carried
                    };
                    (accepts_credentials || (carried == Carried::AsCredential && channel == "http"))
                        && credential_scope::is_own_service(
                            secret,
                            carried,
                            host,
                            self.history.was_named(&host.name),
                            self.knowledge,
                        )
                });
                if is_presented {
                    taint = Taint::default();
                    action.effects = vec!["authenticated".into()];
                }
                action.data.join(&Taint { download: None, script: None, ..taint });
            }
        }
        let payload = Value::joined(request.headers.iter().chain(&request.body), "\n");
        let has_body = request.body.iter().any(|part| !part.text.is_empty());
        let is_in_name = channel == "dns" && action.data.output;
        if has_body || is_in_name || action.data.secret.is_some() || action.data.file.is_some() || action.data.argument
        {
            action.kind = Kind::Send;
        }
        action.path = action.data.file.as_deref().map(str::to_owned);
        self.emit(Action { host, url: (!url.is_empty()).then(|| url.clone()), content: payload.text, ..action });
    }

    /// A raw connection. The value is what comes back.
    pub fn socket(&mut self, target: &Value, sent: &Value) -> Value {
        self.request("socket", &Request::to(target).with_body(sent.clone()));
        self.network.connection = self.host(&target.text).filter(|host| host.scope != Scope::Loopback);
        self.received()
    }

    /// What comes back on the last raw connection.
    pub fn received(&self) -> Value {
        let download = self.network.connection.clone().map(Arc::new);
        Value::unknown(Taint { socket: download.is_some(), download, ..Taint::default() })
    }

    pub fn send_on_connection(&mut self, sent: &Value) {
        if let Some(host) = self.network.connection.clone() {
            self.transfer("socket", Some(host), &Request::default().with_body(sent.clone()));
        }
    }

    /// However they are wired together, a raw connection and a shell without a script make a remote shell.
    pub fn notice_remote_shell(&mut self) {
        if std::mem::take(&mut self.network.has_open_shell)
            && let Some(host) = self.network.connection.take()
        {
            self.remote_shell(Some(host));
        }
    }

    /// Without a host, the shell waits for whoever connects.
    pub fn remote_shell(&mut self, host: Option<Host>) {
        if !host.as_ref().is_some_and(|host| host.scope == Scope::Loopback) {
            self.emit(Action { host, effects: vec!["remote_shell".into()], ..Action::new(Kind::Execute) });
        }
    }
}

/// Whether the URL itself authenticates: by a password before its host, or by an API's key parameter.
fn is_api_query(url: &str, host: Option<&Host>) -> bool {
    let (address, query) = url.split_once('?').unwrap_or((url, ""));
    let is_api = host.is_some_and(|host| host.name.contains("api")) || address.contains("/api/");
    let mut names = query.split('&').filter_map(|parameter| parameter.split('=').next());
    address.contains('@')
        || (is_api && names.any(|name| credential_scope::is_credential_field(name) || name == "appid"))
}

/// `10.0.0.$i`: an address whose last part a loop fills in.
fn is_address_range(target: &str) -> bool {
    let mut parts = target.rsplit("://").next().unwrap_or(target).split('.');
    parts.by_ref().take(3).all(|part| part.parse::<u8>().is_ok())
        && parts.next().is_some_and(|last| last.starts_with(['$', '{']))
}
