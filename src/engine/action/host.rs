//! Hosts, parsed as URL parsers and resolvers do, so that a look-alike of localhost is not taken for it.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use serde::{Deserialize, Serialize};

use super::is_one_of;

/// Services where anyone can collect or leave data without an account.
const DROP_SITES: &str = "webhook.site requestbin.com requestbin.net requestcatcher.com pipedream.net beeceptor.com \
    pastebin.com paste.ee paste.rs dpaste.com dpaste.org hastebin.com termbin.com ix.io sprunge.us rentry.co 0x0.st \
    transfer.sh file.io temp.sh gofile.io catbox.moe bashupload.com tmpfiles.org filebin.net oshi.at ngrok.io ngrok.app \
    ngrok-free.app trycloudflare.com serveo.net loca.lt burpcollaborator.net oastify.com interact.sh oast.fun oast.pro \
    oast.live oast.site oast.me oast.online dnslog.cn onion";
const REGISTRIES: &str = "npmjs.org npmjs.com yarnpkg.com pypi.org pythonhosted.org crates.io rubygems.org golang.org \
    nuget.org maven.org maven.apache.org pytorch.org nvidia.com jsr.io anaconda.org";
const FORGES: &str = "github.com gitlab.com bitbucket.org codeberg.org dev.azure.com huggingface.co";
const METADATA: &str = "169.254.169.254 169.254.170.2 169.254.170.23 100.100.100.200 fd00:ec2::254 metadata \
    metadata.google.internal metadata.goog instance-data";
const LOOPBACK: &str = "localhost host.docker.internal localtest.me lvh.me localhost.localdomain";
const PRIVATE_ZONES: &str = "local internal lan home.arpa test svc ts.net";

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Host {
    pub name: String,
    pub scope: Scope,
    /// It was reached over `http://` or `ftp://`.
    #[serde(default)]
    pub unencrypted: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Scope {
    Loopback,
    Private,
    /// A cloud's instance metadata service.
    Metadata,
    /// Listed in `detect.trusted_hosts`.
    Trusted,
    External,
    /// Held in a variable that the call does not set.
    Unknown,
}

impl Scope {
    pub fn name(self) -> &'static str {
        match self {
            Self::Loopback => "loopback",
            Self::Private => "private",
            Self::Metadata => "metadata",
            Self::Trusted => "trusted",
            Self::External => "external",
            Self::Unknown => "unknown",
        }
    }
}

impl Host {
    /// From a URL, `user@host:path` or a bare name.
    pub fn parse(target: &str) -> Option<Self> {
        let target = target.trim();
        let has_scheme = |(scheme, _): &(&str, &str)| scheme.bytes().all(|b| b.is_ascii_alphanumeric() || b == b'+');
        let rest = target.split_once("://").filter(has_scheme).map_or(target, |(_, rest)| rest);
        let rest = rest.replace(super::flow::UNKNOWN, "$");
        let authority = rest.split(['/', '?', '#', '\\', ' ', '\n', '\0']).next()?;
        let address = authority.rsplit('@').next()?;
        let name = match address.strip_prefix('[') {
            Some(bracketed) => bracketed.split(']').next()?,
            None if address.parse::<Ipv6Addr>().is_ok() => address,
            None if address.starts_with(':') => "localhost",
            None => address.split(':').next()?,
        };
        let name = name.trim_end_matches('.').to_lowercase();
        if name.is_empty() || name.len() > 1024 {
            return None;
        }
        if let Some(last) = name.rfind(['$', '}']) {
            // What follows the last placeholder may still be a whole domain.
            let domain = name[last..].split_once('.').map(|(_, domain)| domain).filter(|domain| domain.contains('.'));
            // So may what precedes the first, where the placeholder is a path.
            let before =
                name.split('$').next().filter(|before| before.contains('.') && before.ends_with(char::is_alphanumeric));
            return Some(domain.or(before).map_or_else(Self::unknown, |name| Self::named(name.to_owned())));
        }
        Some(Self::named(address_of(&name).map_or(name, |address| address.to_string())))
    }

    pub fn unknown() -> Self {
        Self { name: "unknown".into(), scope: Scope::Unknown, unencrypted: false }
    }

    fn named(name: String) -> Self {
        let scope = match name.parse() {
            _ if is_one_of(&name, METADATA) => Scope::Metadata,
            Ok(address) => scope_of(address),
            Err(_) if is_under_any(&name, LOOPBACK) => Scope::Loopback,
            Err(_) if !name.contains('.') || is_under_any(&name, PRIVATE_ZONES) => Scope::Private,
            Err(_) => Scope::External,
        };
        Self { name, scope, unencrypted: false }
    }

    /// `address`, `drop_site`, `registry` or `forge`, for an external host.
    pub fn class(&self) -> Option<&'static str> {
        if self.scope != Scope::External {
            return None;
        }
        let lists = [("drop_site", DROP_SITES), ("registry", REGISTRIES), ("forge", FORGES)];
        let listed = lists.into_iter().find(|(_, list)| is_under_any(&self.name, list)).map(|(class, _)| class);
        listed.or_else(|| self.name.parse::<IpAddr>().is_ok().then_some("address"))
    }

    /// A bare address or a drop site, which no vendor's service is.
    pub fn is_anonymous(&self) -> bool {
        matches!(self.class(), Some("address" | "drop_site"))
    }
}

pub fn is_under_any(name: &str, domains: &str) -> bool {
    let is_under = |domain| name.strip_suffix(domain).is_some_and(|rest: &str| rest.is_empty() || rest.ends_with('.'));
    domains.split_whitespace().any(is_under)
}

fn scope_of(address: IpAddr) -> Scope {
    let is_private = match address {
        IpAddr::V4(v4) => v4.is_private() || v4.is_link_local() || matches!(v4.octets(), [100, 64..128, ..]),
        IpAddr::V6(v6) => v6.is_unique_local() || v6.is_unicast_link_local(),
    };
    match (address.is_loopback() || address.is_unspecified(), is_private) {
        (true, _) => Scope::Loopback,
        (_, true) => Scope::Private,
        _ => Scope::External,
    }
}

/// Also the short, decimal, octal and hex forms that `inet_aton` takes.
fn address_of(name: &str) -> Option<IpAddr> {
    if let Ok(v6) = name.parse::<Ipv6Addr>() {
        return Some(v6.to_canonical());
    }
    let number = |part: &str| match part.strip_prefix("0x") {
        Some(hex) => u32::from_str_radix(hex, 16).ok(),
        None => u32::from_str_radix(part, if part.starts_with('0') { 8 } else { 10 }).ok(),
    };
    let numbers = name.split('.').map(number).collect::<Option<Vec<_>>>()?;
    let (last, leading) = numbers.split_last()?;
    if leading.len() > 3 || leading.iter().any(|&octet| octet > 255) || *last > u32::MAX >> (8 * leading.len()) {
        return None;
    }
    let address = leading.iter().zip([24, 16, 8]).fold(*last, |address, (octet, shift)| address | octet << shift);
    Some(Ipv4Addr::from(address).into())
}
