//! Which addresses are internal, and ranges of ports.

use std::fmt;
use std::net::{IpAddr, Ipv4Addr};

/// A set of addresses. The numbers are those of the library's `NetworkScope`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scope {
    None = 0,
    Internal = 1,
    External = 2,
    Any = 3,
}

impl Scope {
    pub const ALL: [Scope; 4] = [Scope::None, Scope::Internal, Scope::External, Scope::Any];

    pub fn name(self) -> &'static str {
        ["None", "Internal", "External", "Any"][self as usize]
    }

    pub fn includes(self, other: Scope) -> bool {
        self == other || self == Scope::Any || other == Scope::None
    }

    /// The least scope that holds an address. One that is neither private nor a host on the public
    /// network, such as a link-local one, is only in `Any`.
    pub fn of(address: IpAddr) -> Scope {
        match address.to_canonical() {
            IpAddr::V4(address) => Scope::of_v4(address),
            IpAddr::V6(address) if address.is_loopback() || address.is_unique_local() => {
                Scope::Internal
            }
            IpAddr::V6(address) => match address.segments() {
                // Teredo and 6to4 can stand for any IPv4 address.
                [0x2001, 0, ..] | [0x2002, ..] => Scope::Any,
                [0x2000..=0x3fff, ..] => Scope::External,
                _ => Scope::Any,
            },
        }
    }

    fn of_v4(address: Ipv4Addr) -> Scope {
        match address.octets() {
            _ if address.is_loopback() || address.is_private() => Scope::Internal,
            [0 | 224.., ..]
            | [169, 254, ..]
            | [100, 64..=127, ..]
            | [192, 0, 0, _]
            | [198, 18 | 19, ..] => Scope::Any,
            _ => Scope::External,
        }
    }
}

/// The ports from `first` to `last`, both included.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Ports {
    pub first: u16,
    pub last: u16,
}

impl Ports {
    pub const ALL: Ports = Ports { first: 0, last: u16::MAX };

    /// As the argument of `NetworkListenCap`. One port is its own number.
    pub fn to_bits(self) -> u32 {
        u32::from(self.last - self.first) << 16 | u32::from(self.first)
    }

    pub fn from_bits(bits: u32) -> Ports {
        let first = bits as u16;
        Ports { first, last: first.saturating_add((bits >> 16) as u16) }
    }

    pub fn contains(self, port: u16) -> bool {
        (self.first..=self.last).contains(&port)
    }

    /// A port of `other` that is not among these.
    pub fn missing_from(self, other: Ports) -> Option<u16> {
        [other.first, other.last].into_iter().find(|port| !self.contains(*port))
    }
}

impl fmt::Display for Ports {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.first == self.last {
            true => write!(f, "{}", self.first),
            false => write!(f, "{}..{}", self.first, u32::from(self.last) + 1),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_address_has_its_least_scope() {
        let table = [
            (Scope::Internal, "127.9.0.1 10.1.2.3 172.31.0.1 192.168.0.1 ::1 fd00::1 ::ffff:a00:1"),
            (Scope::External, "203.0.113.7 172.32.0.1 2001:db8::1 ::ffff:203.0.113.7"),
            (Scope::Any, "0.0.0.0 :: 169.254.0.1 100.64.0.1 224.0.0.1 255.255.255.255 fe80::1"),
            (Scope::Any, "64:ff9b::a00:1 2002:a00:1:: ::a00:1"),
        ];
        for (scope, addresses) in table {
            for address in addresses.split(' ') {
                assert_eq!(Scope::of(address.parse().unwrap()), scope, "{address}");
            }
        }
    }

    #[test]
    fn ports_survive_their_encoding() {
        for ports in [Ports::ALL, Ports { first: 80, last: 80 }, Ports { first: 9, last: 65535 }] {
            assert_eq!(Ports::from_bits(ports.to_bits()), ports);
        }
        assert_eq!(Ports::from_bits(8080).to_string(), "8080");
    }
}
