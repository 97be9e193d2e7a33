//! Whose credential a secret is. One that is presented to its own service has not leaked.

use super::host::is_under_any;
use super::{Host, Scope, Secret, is_one_of};

/// Words in a secret's name, and the domains of that service. Databases and signing keys have none.
const SERVICES: &[(&str, &str)] = &[
    ("github gh copilot", "github.com githubusercontent.com githubcopilot.com ghcr.io github.ai ghe.com"),
    ("gitlab glab", "gitlab.com"),
    ("aws", "amazonaws.com aws.amazon.com api.aws"),
    (
        "gcloud google gcp gemini firebase",
        "googleapis.com google.com run.app gcr.io pkg.dev cloudfunctions.net firebaseio.com",
    ),
    (
        "az azure",
        "azure.com windows.net microsoft.com microsoftonline.com azure.net visualstudio.com azurewebsites.net",
    ),
    ("openai codex", "openai.com chatgpt.com azure.com"),
    ("anthropic claude", "anthropic.com claude.ai claude.com"),
    ("npm", "npmjs.org npmjs.com"),
    ("pypi twine", "pypi.org"),
    ("slack", "slack.com"),
    ("stripe", "stripe.com"),
    ("hf huggingface", "huggingface.co hf.co"),
    ("docker", "docker.io docker.com"),
    ("db database postgres pgpassword mysql redis mongo mongodb signing encryption", ""),
];
/// Words that say what a secret is, not whose.
const GENERIC: &str =
    "api app auth access key token secret password client user admin private www com net org env home";

/// How a request carries a secret.
#[derive(Clone, Copy, PartialEq)]
pub enum Carried {
    AsCredential,
    AsData,
}

/// `was_named` says that the user, or the file that held the secret, named the host.
pub fn is_own_service(secret: &Secret, carried: Carried, host: &Host, was_named: bool) -> bool {
    let as_credential = carried == Carried::AsCredential;
    if host.is_anonymous() && !was_named || !(secret.is_single() || as_credential && secret.kind != "environment") {
        return false;
    }
    if host.scope != Scope::External || (was_named && as_credential) {
        return true;
    }
    let name = secret.name.to_ascii_lowercase();
    let words = || name.split(|c: char| !c.is_ascii_alphanumeric());
    let mut services = SERVICES.iter().filter(|(names, _)| words().any(|word| is_one_of(word, names))).peekable();
    if services.peek().is_some() {
        return services.any(|(_, domains)| is_under_any(&host.name, domains));
    }
    let shares_name = words().any(|word| word.len() > 2 && !is_one_of(word, GENERIC) && host.name.contains(word));
    secret.is_single() && (as_credential || shares_name || was_named)
}

/// Whether a header or field of this name proves who sends a request.
pub fn is_credential_field(name: &str) -> bool {
    let name = name.trim().to_ascii_lowercase();
    super::holds_any(&name, "auth token cookie credential") || name.ends_with("key") || name.ends_with("secret")
}
