//! The environment variables that the watcher needs, and that a service does not inherit from the shell.

use std::collections::BTreeMap;
use std::env;

use crate::investigate::triage::key_variable;
use crate::platform::service::{Manager, Scope, Service};
use crate::settings::Settings;
use crate::source::Home;
use crate::util::http::proxy_variable;

/// These move Telltale's own settings and state. Without them, `status` would look in another place than the service.
const OWN_FOLDERS: [&str; 2] = ["XDG_CONFIG_HOME", "XDG_STATE_HOME"];
/// These replace the system's trusted certificates on Linux.
const CERTIFICATES: [&str; 2] = ["SSL_CERT_FILE", "SSL_CERT_DIR"];

/// The variables of this process that move a client's store or Telltale's own files. They hold no secret, so the
/// service's definition keeps them.
pub fn folders() -> Vec<(String, String)> {
    let own = OWN_FOLDERS.iter().filter_map(|name| Some(((*name).to_owned(), value_of(name)?)));
    own.chain(Home::overrides()).collect::<BTreeMap<_, _>>().into_iter().collect()
}

/// One sentence for each variable that the service will lack, with the setting to use in its place. Tokens and proxy
/// passwords are never copied into a definition, which other programs can read.
pub fn warnings(service: Service, settings: &Settings) -> Vec<String> {
    let mut needs: Vec<(String, String)> = Vec::new();
    for destination in &settings.destination {
        let owner = format!("the destination `{}`", destination.name());
        if let Some(name) = &destination.token_env {
            needs.push((name.clone(), format!("give {owner} a `token_file`")));
        }
        if let Some(name) = &destination.signing_secret_env {
            needs.push((name.clone(), format!("give {owner} a `signing_secret_file`")));
        }
        let has_own_trust = destination.ca_file.is_some() || !destination.server_fingerprints.is_empty();
        needs.extend(route_needs(&owner, &destination.url, destination.proxy.is_some(), has_own_trust));
    }
    let triage = &settings.triage;
    if let Some(url) = &triage.url {
        if let Some(name) = key_variable(triage) {
            needs.push((name.to_owned(), "give `triage` a `key_file`".to_owned()));
        }
        needs.extend(route_needs("`triage`", url, triage.proxy.is_some(), triage.ca_file.is_some()));
    }
    if service.manager == Manager::Windows && service.scope == Scope::User {
        // A task's definition has no place for variables.
        needs.extend(Home::overrides().into_iter().map(|(name, _)| (name, "set it with `setx`".to_owned())));
    }
    // What the administrator's own services get says nothing about other users'.
    needs.retain(|(name, _)| service.scope == Scope::AllUsers || !service.manager.passes_variable(name));
    needs.iter().map(|(name, remedy)| format!("the service will not have the variable {name}; {remedy}")).collect()
}

/// The variables of this shell that decide how `url` is reached, each with its remedy.
fn route_needs(owner: &str, url: &str, has_proxy: bool, has_ca_file: bool) -> Vec<(String, String)> {
    let mut needs = Vec::new();
    if !has_proxy && let Some(name) = proxy_variable(url) {
        needs.push((name, format!("give {owner} a `proxy`")));
    }
    if cfg!(target_os = "linux") && !has_ca_file && url.starts_with("https:") {
        let set = CERTIFICATES.into_iter().filter(|name| value_of(name).is_some());
        needs.extend(set.map(|name| (name.to_owned(), format!("give {owner} a `ca_file`"))));
    }
    needs
}

fn value_of(name: &str) -> Option<String> {
    env::var(name).ok().filter(|value| !value.is_empty())
}
