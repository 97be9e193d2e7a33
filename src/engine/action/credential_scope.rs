//! Whose credential a secret is. One that is presented to its own service has not leaked.

use super::{Host, Scope, Secret};
use crate::engine::knowledge::Knowledge;

/// Which part of a request holds a secret.
#[derive(Clone, Copy, PartialEq)]
pub enum Carried {
    AsCredential,
    AsData,
}

/// Whether `secret` belongs to `host`. `was_named` says that the user, or the file that held the secret, named the host.
pub fn is_own_service(secret: &Secret, carried: Carried, host: &Host, was_named: bool, knowledge: &Knowledge) -> bool {
    let as_credential = carried == Carried::AsCredential;
    if knowledge.hosts.is_anonymous(host) && !was_named
        || !(secret.is_single() || as_credential && secret.kind != "environment")
    {
        return false;
    }
    if host.scope != Scope::External || (was_named && as_credential) {
        return true;
    }
    if knowledge.hosts.is_rentable(&host.name) {
        // Anyone can rent this host, so it does not count as the vendor's. The exception is a token that the vendor's
        // own tool has just issued, which is meant for logging in to such a host.
        let is_minted =
            secret.kind == "secret_manager" && knowledge.services.owns(&secret.name, &host.name) == Some(true);
        if is_minted || knowledge.services.owns(&secret.name, &host.name).is_some() {
            return is_minted && as_credential;
        }
    }
    if let Some(is_owner) = knowledge.services.owns(&secret.name, &host.name) {
        return is_owner;
    }
    let name = secret.name.to_ascii_lowercase();
    let mut words = name.split(|c: char| !c.is_ascii_alphanumeric());
    // Anyone can name a subdomain after a service, so only the registered name counts.
    let domain = host.name.rsplit('.').nth(1);
    let shares_name = words
        .any(|word| word.len() > 2 && !knowledge.words.generic_secret_words.contains(word) && domain == Some(word));
    secret.is_single() && (as_credential || shares_name || was_named)
}

/// Whether a header or field of this name proves who sends a request.
pub fn is_credential_field(name: &str) -> bool {
    let name = name.trim().to_ascii_lowercase();
    super::holds_any(&name, "auth token cookie credential") || name.ends_with("key") || name.ends_with("secret")
}
