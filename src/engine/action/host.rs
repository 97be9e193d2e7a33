//! Hosts, parsed as URL parsers and resolvers do, so that a look-alike of localhost is not taken for it.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use serde::{Deserialize, Serialize};

use crate::engine::knowledge::Hosts;

/// A host that a call names.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Host {
    pub name: String,
    pub scope: Scope,
    /// It was reached over `http://` or `ftp://`.
    #[serde(default)]
    pub unencrypted: bool,
}

/// How far away a host is.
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
    pub fn parse(target: &str, known: &Hosts) -> Option<Self> {
        let target = target.trim();
        let has_scheme = |(scheme, _): &(&str, &str)| scheme.bytes().all(|b| b.is_ascii_alphanumeric() || b == b'+');
        let rest = target.split_once("://").filter(has_scheme).map_or(target, |(_, rest)| rest);
        let rest = rest.replace(super::value::UNKNOWN, "$");
        let authority = rest.split(['/', '?', '#', '\\', ' ', '\n', '\0']).next()?;
        let address = authority.rsplit('@').next()?;
        let name = match address.strip_prefix('[') {
            Some(bracketed) => bracketed.split(']').next()?,
            None if address.parse::<Ipv6Addr>().is_ok() => address,
            None if address.starts_with(':') => "localhost",
            None => address.split(':').next()?,
        };
        let name = name.trim_end_matches('.').to_lowercase();
        if name.is_empty() {
            return None;
        }
        // No name this long resolves, but its domain still says where it was aimed.
        let name = name[name.ceil_char_boundary(name.len().saturating_sub(1024))..].to_owned();
        if let Some(last) = name.rfind(['$', '}']) {
            // The name has unknown parts, but its end may still be a whole domain, as in `$X.example.net`.
            let domain = name[last..].split_once('.').map(|(_, domain)| domain).filter(|domain| domain.contains('.'));
            // So may its start, if the unknown part is really a path, as in `example.net$PATH`.
            let before =
                name.split('$').next().filter(|before| before.contains('.') && before.ends_with(char::is_alphanumeric));
            return Some(domain.or(before).map_or_else(Self::unknown, |name| Self::named(name.to_owned(), known)));
        }
        Some(Self::named(address_of(&name).map_or(name, |address| address.to_string()), known))
    }

    pub fn unknown() -> Self {
        Self { name: "unknown".into(), scope: Scope::Unknown, unencrypted: false }
    }

    fn named(name: String, known: &Hosts) -> Self {
        let scope = known.scope(&name).unwrap_or_else(|| match name.parse() {
            Ok(address) => scope_of(address),
            Err(_) if !name.contains('.') => Scope::Private,
            Err(_) => Scope::External,
        });
        Self { name, scope, unencrypted: false }
    }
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
