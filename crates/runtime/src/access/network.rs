//! TCP sockets, to and from the addresses that a capability names.

use std::io;
use std::mem::ManuallyDrop;
use std::net::{IpAddr, Ipv4Addr, SocketAddr, TcpListener, TcpStream, ToSocketAddrs};
use std::os::fd::{FromRawFd, IntoRawFd, OwnedFd};

use teras_authority::{HostPattern, Ports, Scope, split_address};

use super::{REPLY, Text, denied, invalid, outcome};
use crate::flush_stdout;

fn scope_of(number: u32) -> Scope {
    Scope::ALL[number as usize]
}

fn is_loopback(address: IpAddr) -> bool {
    address.to_canonical().is_loopback()
}

fn parts(address: &str) -> io::Result<(&str, u16)> {
    split_address(address).ok_or_else(|| invalid(format!("{address:?} is not `host:port`")))
}

/// Replies with the allowed addresses, one a line.
pub(super) extern "C" fn resolve(scope: u32, pattern: &Text, address: &Text) -> i32 {
    outcome(|| {
        let look_up = |host: &str, port| Ok((host, port).to_socket_addrs()?.collect());
        let found = allowed(scope_of(scope), pattern.as_str(), address.as_str(), look_up)?;
        REPLY.set(found.iter().flat_map(|it| format!("{it}\n").into_bytes()).collect());
        Ok(found[0].port().into())
    })
}

/// At least one address. A host that could not be allowed is not looked up.
fn allowed(
    scope: Scope,
    pattern: &str,
    address: &str,
    look_up: impl FnOnce(&str, u16) -> io::Result<Vec<SocketAddr>>,
) -> io::Result<Vec<SocketAddr>> {
    let (host, port) = parts(address)?;
    let hosts = HostPattern::parse(pattern).map_err(invalid)?;
    let mut found = match host.parse() {
        _ if scope == Scope::None || !hosts.may_allow(host, port) => Vec::new(),
        Ok(address) => vec![SocketAddr::new(address, port)],
        Err(_) => look_up(host, port)?,
    };
    found.retain(|it| scope.includes(Scope::of(it.ip())) && hosts.allows(host, it.ip(), port));
    if found.is_empty() {
        let named = if scope == Scope::Any { pattern } else { scope.name() };
        return Err(denied(format!("{address:?} is outside the capability's `{named}`")));
    }
    Ok(found)
}

/// Tries in turn the addresses that `resolve` gave.
pub(super) extern "C" fn connect(addresses: &Text, only_local: bool) -> i32 {
    outcome(|| {
        let mut addresses: Vec<SocketAddr> =
            addresses.as_str().lines().flat_map(str::parse).collect();
        addresses.retain(|it| !only_local || is_loopback(it.ip()));
        if addresses.is_empty() {
            return Err(denied("the peer is on another machine".to_owned()));
        }
        flush_stdout();
        hand_over(TcpStream::connect(&addresses[..])?)
    })
}

fn hand_over(stream: TcpStream) -> io::Result<i32> {
    // It fails only once the peer is gone, which the first read reports.
    let _ = stream.set_nodelay(true);
    Ok(stream.into_raw_fd())
}

/// Listens at `address`, or at `port` if that is empty.
pub(super) extern "C" fn listen(scope: u32, ports: u32, address: &Text, port: u32) -> i32 {
    outcome(|| {
        let place = place(scope_of(scope), Ports::from_bits(ports), address.as_str(), port as u16)?;
        Ok(TcpListener::bind(place)?.into_raw_fd())
    })
}

fn place(scope: Scope, ports: Ports, address: &str, port: u16) -> io::Result<SocketAddr> {
    let place = match (address, scope) {
        // On every interface it would answer the outside too, if only to hang up.
        ("", Scope::Internal) => (Ipv4Addr::LOCALHOST, port).into(),
        ("", _) => (Ipv4Addr::UNSPECIFIED, port).into(),
        _ => match parts(address)? {
            ("localhost", port) => (Ipv4Addr::LOCALHOST, port).into(),
            _ => address.parse().map_err(|_| invalid(format!("{address:?} is not `ip:port`")))?,
        },
    };
    let place: SocketAddr = place;
    let is_for_outside = scope == Scope::External && !is_loopback(place.ip());
    if !is_for_outside && !scope.includes(Scope::of(place.ip())) {
        return Err(denied(format!("{place} is outside the capability's `{}`", scope.name())));
    }
    if !ports.contains(place.port()) {
        return Err(denied(format!("port {} is outside the capability's `{ports}`", place.port())));
    }
    Ok(place)
}

fn borrowed(listener: i32) -> ManuallyDrop<TcpListener> {
    // SAFETY: the library passes what `listen` gave, and keeps it open.
    ManuallyDrop::new(unsafe { TcpListener::from_raw_fd(listener) })
}

fn admits(scope: Scope, only_local: bool, peer: IpAddr) -> bool {
    scope.includes(Scope::of(peer)) && (!only_local || is_loopback(peer))
}

/// Hangs up on each peer that is not allowed, so that none of them can end the wait.
pub(super) extern "C" fn accept(listener: i32, scope: u32, only_local: bool) -> i32 {
    outcome(|| {
        flush_stdout();
        loop {
            match borrowed(listener).accept() {
                Ok((stream, peer)) if admits(scope_of(scope), only_local, peer.ip()) => {
                    return hand_over(stream);
                }
                Err(error) if error.kind() != io::ErrorKind::ConnectionAborted => {
                    return Err(error);
                }
                _ => {}
            }
        }
    })
}

pub(super) extern "C" fn port(listener: i32) -> i32 {
    outcome(|| Ok(borrowed(listener).local_addr()?.port().into()))
}

pub(super) unsafe extern "C" fn close(descriptor: i32) {
    // SAFETY: the library gives up a descriptor that it owns.
    drop(unsafe { OwnedFd::from_raw_fd(descriptor) });
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_allowed_addresses_of_a_name_are_kept() {
        let kept = |scope, pattern| {
            let both = ["10.0.0.1:80", "203.0.113.7:80"].map(|it| it.parse().unwrap());
            let found = allowed(scope, pattern, "a.example:80", |_, _| Ok(both.to_vec())).unwrap();
            found.iter().map(|it| it.ip().to_string()).collect::<Vec<_>>().join(" ")
        };
        assert_eq!(kept(Scope::Internal, "*"), "10.0.0.1");
        assert_eq!(kept(Scope::External, "*"), "203.0.113.7");
        assert_eq!(kept(Scope::Any, "*.example:80"), "10.0.0.1 203.0.113.7");
    }

    #[test]
    fn a_name_that_cannot_be_allowed_is_not_looked_up() {
        let table = [
            (Scope::None, "*"),
            (Scope::Any, "b.example"),
            (Scope::Any, "*:81"),
            (Scope::Any, "10.*"),
        ];
        for (scope, pattern) in table {
            let error = allowed(scope, pattern, "a.example:80", |_, _| panic!("{pattern}"));
            assert_eq!(error.unwrap_err().kind(), io::ErrorKind::PermissionDenied);
        }
    }

    #[test]
    fn a_listener_stays_inside_its_scope_and_ports() {
        let ports = Ports { first: 80, last: 81 };
        let at =
            |scope, address, port| place(scope, ports, address, port).ok().map(|it| it.to_string());
        assert_eq!(at(Scope::Internal, "", 80).unwrap(), "127.0.0.1:80");
        assert_eq!(at(Scope::Internal, "10.0.0.1:81", 0).unwrap(), "10.0.0.1:81");
        assert_eq!(at(Scope::External, "", 80).unwrap(), "0.0.0.0:80");
        assert_eq!(at(Scope::Any, "", 80).unwrap(), "0.0.0.0:80");
        assert_eq!(at(Scope::Internal, "0.0.0.0:80", 0), None);
        assert_eq!(at(Scope::External, "localhost:80", 0), None);
        assert_eq!(at(Scope::None, "", 80), None);
        assert_eq!(at(Scope::Any, "", 0), None);

        let [local, private] = [[127, 0, 0, 1], [10, 0, 0, 1]].map(IpAddr::from);
        assert!(admits(Scope::Internal, false, private) && admits(Scope::Any, true, local));
        assert!(!admits(Scope::Internal, true, private) && !admits(Scope::External, false, local));
    }
}
