//! The patterns of `NetworkConnectCap`: which hosts, and which of their ports.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use crate::scope::{Ports, Scope};

#[derive(Clone, Debug, PartialEq, Eq)]
enum Hosts {
    All,
    /// In lower case.
    Name(String),
    /// `*.example.com`, without the star.
    Below(String),
    /// The addresses from the first to the last.
    Block(IpAddr, IpAddr),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct HostPattern {
    hosts: Hosts,
    ports: Ports,
}

/// The host of `host:port`, without brackets, and the port. `None` if it is not of that form.
pub fn split_address(text: &str) -> Option<(&str, u16)> {
    let (host, port) = text.rsplit_once(':')?;
    let host = match host.strip_prefix('[') {
        Some(rest) => rest.strip_suffix(']').filter(|it| it.parse::<Ipv6Addr>().is_ok())?,
        None if host.parse::<Ipv4Addr>().is_ok() || is_name(host) => host,
        None => return None,
    };
    Some((host, number(port)?))
}

fn number<T: std::str::FromStr>(text: &str) -> Option<T> {
    text.parse().ok().filter(|_| !text.starts_with('+'))
}

/// The last label is no number, or a resolver would read `0x7f.1` as an address.
fn is_name(text: &str) -> bool {
    let is_label = |label: &str| {
        !label.is_empty()
            && label.bytes().all(|it| it.is_ascii_alphanumeric() || b"-_".contains(&it))
    };
    let last = text.rsplit('.').next().unwrap_or_default();
    let is_number = last.bytes().all(|it| it.is_ascii_digit())
        || last.get(..2).is_some_and(|it| it.eq_ignore_ascii_case("0x"));
    text.len() <= 253 && text.split('.').all(is_label) && !is_number
}

impl Hosts {
    fn parse(text: &str) -> Option<Hosts> {
        if text == "*" {
            return Some(Hosts::All);
        }
        let lower = text.to_ascii_lowercase();
        match text.strip_prefix("*.") {
            Some(rest) => is_name(rest).then(|| Hosts::Below(lower[1..].to_owned())),
            None if is_name(text) => Some(Hosts::Name(lower)),
            None => Hosts::block(text),
        }
    }

    /// `10.0.0.1`, `10.0.*.*`, `10.0.0.0/16` or `[fd00::]/8`.
    fn block(text: &str) -> Option<Hosts> {
        let (address, length) = match text.split_once('/') {
            Some((address, length)) => (address, Some(number::<u32>(length)?)),
            None => (text, None),
        };
        if let Some(rest) = address.strip_prefix('[') {
            let bits = rest.strip_suffix(']')?.parse::<Ipv6Addr>().ok()?.to_bits();
            let length = Some(length.unwrap_or(128)).filter(|it| *it <= 128)?;
            let open = u128::MAX.checked_shr(length).unwrap_or(0);
            let [first, last] = [bits & !open, bits | open].map(Ipv6Addr::from_bits);
            return Some(Hosts::Block(first.into(), last.into()));
        }
        let fixed = address.trim_end_matches(".*");
        let (bits, length) = match fixed.len() == address.len() {
            true => (address.parse::<Ipv4Addr>().ok()?, length.unwrap_or(32)),
            false => {
                let count = fixed.split('.').count();
                let is_valid = length.is_none() && address.split('.').count() <= 4;
                let whole = fixed.to_owned() + &".0".repeat(4_usize.checked_sub(count)?);
                (whole.parse().ok().filter(|_| is_valid)?, 8 * count as u32)
            }
        };
        let open = u32::MAX.checked_shr(Some(length).filter(|it| *it <= 32)?).unwrap_or(0);
        let [first, last] =
            [bits.to_bits() & !open, bits.to_bits() | open].map(Ipv4Addr::from_bits);
        Some(Hosts::Block(first.into(), last.into()))
    }

    fn has_name(&self, name: &str) -> bool {
        let name = name.to_ascii_lowercase();
        match self {
            Hosts::All => true,
            Hosts::Name(own) => *own == name,
            Hosts::Below(ending) => name.ends_with(ending),
            Hosts::Block(..) => false,
        }
    }

    fn has_address(&self, address: IpAddr) -> bool {
        match self {
            Hosts::All => true,
            Hosts::Name(_) | Hosts::Below(_) => false,
            Hosts::Block(first, last) => (first..=last).contains(&&address.to_canonical()),
        }
    }

    /// A host of `other` that is not among these.
    fn missing_from(&self, other: &Hosts) -> Option<String> {
        let names = match other {
            Hosts::Name(name) => vec![name.clone()],
            Hosts::Below(ending) => vec![format!("a{ending}"), format!("b{ending}")],
            Hosts::All => vec!["a.example".to_owned(), "a.test".to_owned()],
            Hosts::Block(first, last) => {
                let is_missing = |it: &&IpAddr| match self {
                    Hosts::Block(low, high) => !(low..=high).contains(it),
                    _ => *self != Hosts::All,
                };
                let missing = [first, last].into_iter().find(is_missing)?;
                return Some(if missing.is_ipv6() {
                    format!("[{missing}]")
                } else {
                    missing.to_string()
                });
            }
        };
        names.into_iter().find(|name| !self.has_name(name))
    }
}

impl HostPattern {
    /// The error says what is wrong with the pattern.
    pub fn parse(text: &str) -> Result<HostPattern, &'static str> {
        let (hosts, ports) = match text.rsplit_once(':').filter(|it| !it.1.contains(']')) {
            Some((hosts, ports)) => (hosts, parse_ports(ports)),
            None => (text, Some(Ports::ALL)),
        };
        Ok(HostPattern {
            hosts: Hosts::parse(hosts).ok_or(
                "its host is a name, `*.` and a name, `*`, or addresses such as `10.0.0.0/8` or `[::1]`",
            )?,
            ports: ports.ok_or("its port is a number below 65536, `*`, or a range such as `80..90`")?,
        })
    }

    /// Whether the host could be allowed, which decides whether its name is looked up at all.
    pub fn may_allow(&self, host: &str, port: u16) -> bool {
        let is_allowed = match host.parse() {
            Ok(address) => self.hosts.has_address(address),
            Err(_) if matches!(self.hosts, Hosts::Block(..)) => {
                host.eq_ignore_ascii_case("localhost")
            }
            Err(_) => self.hosts.has_name(host),
        };
        is_allowed && self.ports.contains(port)
    }

    /// Whether `address`, which `host` was resolved to, is allowed.
    pub fn allows(&self, host: &str, address: IpAddr, port: u16) -> bool {
        self.may_allow(host, port) && (self.hosts.has_name(host) || self.hosts.has_address(address))
    }

    /// A `host:port` that `other` allows and this does not.
    pub fn missing_from(&self, other: &HostPattern) -> Option<String> {
        let port =
            self.ports.missing_from(Ports { first: other.ports.first.max(1), ..other.ports });
        let host = self.hosts.missing_from(&other.hosts);
        if host.is_none() && port.is_none() {
            return None;
        }
        let host = host.or_else(|| Hosts::Name(String::new()).missing_from(&other.hosts))?;
        Some(format!("{host}:{}", port.unwrap_or(other.ports.first.max(1))))
    }

    /// The least scope that is sure to hold all that it allows. A name may stand for any address.
    pub fn scope(&self) -> Scope {
        let Hosts::Block(first, last) = self.hosts else { return Scope::Any };
        let top = |address: IpAddr| match address {
            IpAddr::V4(address) => address.octets()[0],
            IpAddr::V6(address) => address.octets()[0],
        };
        // Each internal block is the only one with its first byte.
        let is_internal = first.is_ipv4() || top(first) != 0;
        match (Scope::of(first), Scope::of(last)) {
            (scope, _) if first == last => scope,
            (Scope::Internal, Scope::Internal) if is_internal && top(first) == top(last) => {
                Scope::Internal
            }
            _ => Scope::Any,
        }
    }
}

fn parse_ports(text: &str) -> Option<Ports> {
    let ports = match text.split_once("..") {
        _ if text == "*" => Ports::ALL,
        None => Ports { first: number(text)?, last: number(text)? },
        Some((first, end)) => {
            let last = match end.strip_prefix('=') {
                Some(last) => number(last)?,
                None => number::<u32>(end)?.checked_sub(1)?.try_into().ok()?,
            };
            Ports { first: number(first)?, last }
        }
    };
    (ports.first <= ports.last && ports.last > 0).then_some(ports)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn pattern(text: &str) -> HostPattern {
        HostPattern::parse(text).unwrap()
    }

    #[test]
    fn addresses_are_allowed_by_name_or_by_number() {
        let table = [
            (
                "db.example:5432",
                "DB.example:5432",
                "db.example:5433 xdb.example:5432 10.0.0.1:5432",
            ),
            ("*.example", "a.example:1 a.b.example:2", "example:1 aexample:1 a.example.test:1"),
            ("10.0.*:80..90", "10.0.9.9:89 [::ffff:10.0.0.1]:80", "10.1.0.0:80 10.0.0.1:90"),
            ("10.0.0.0/8", "10.200.0.1:1 localhost:1", "10.0.0.1.example:1 11.0.0.0:1"),
            ("[fd00::]/8:443", "[fd12::1]:443", "[fe00::]:443 10.0.0.1:443 localhost:443"),
        ];
        for (text, inside, outside) in table {
            for (addresses, expected) in [(inside, true), (outside, false)] {
                for address in addresses.split(' ') {
                    let (host, port) = split_address(address).unwrap();
                    let resolved = host.parse().unwrap_or([10, 0, 0, 1].into());
                    let is_allowed = pattern(text).allows(host, resolved, port);
                    assert_eq!(is_allowed, expected, "{text} {address}");
                }
            }
        }
    }

    #[test]
    fn a_wider_pattern_has_an_example() {
        let missing = |held, wanted| pattern(held).missing_from(&pattern(wanted));
        assert_eq!(missing("*.example", "*.a.example:80"), None);
        assert_eq!(missing("10.*", "10.1.0.0/16:1..=9"), None);
        assert_eq!(missing("*:1..65536", "[::1]"), None);
        assert_eq!(missing("a.example", "*.example:80").unwrap(), "b.example:80");
        assert_eq!(missing("a.example:80", "a.example").unwrap(), "a.example:1");
        assert_eq!(missing("10.0.0.0/9", "10.*:7").unwrap(), "10.255.255.255:7");
        assert_eq!(missing("*.example", "*:7").unwrap(), "a.test:7");
    }

    #[test]
    fn only_numbers_have_a_known_scope() {
        let table = [
            (Scope::Internal, "127.* 172.16.0.0/12 [::1]:80 [fd00::]/8"),
            (Scope::External, "203.0.113.7"),
            (Scope::Any, "localhost * 172.0.0.0/8 0.0.0.0/1 203.0.113.*"),
        ];
        for (scope, texts) in table {
            texts.split(' ').for_each(|text| assert_eq!(pattern(text).scope(), scope, "{text}"));
        }
    }

    #[test]
    fn malformed_text_is_refused() {
        for text in
            ["", ":80", "a:", "a:0", "a:65536", "a:9..9", "a*", "1.*.3.4", "1.2.3.4/33", "::1"]
        {
            assert!(HostPattern::parse(text).is_err(), "{text}");
        }
        for text in ["a", "a:x", "a:+1", ":1", "0x7f:1", "127.1:1", "a b:1", "::1:1", "[a]:1"] {
            assert!(split_address(text).is_none(), "{text}");
        }
    }
}
