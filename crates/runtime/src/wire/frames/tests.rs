use std::net::{Shutdown, TcpListener};
use std::thread;

use super::*;

const GREETING: &[u8] = b"User ?u8@1 .";
const HELLO: &[u8] = b"TERAS\x01\x00\x0cUser ?u8@1 .";

fn sockets() -> (TcpStream, TcpStream) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    (TcpStream::connect(listener.local_addr().unwrap()).unwrap(), listener.accept().unwrap().0)
}

/// A connection whose peer has said this, and will say no more.
fn hearing(pieces: &[&[u8]]) -> (Connection, TcpStream) {
    let (own, mut peer) = sockets();
    let mut connection = Connection::new(own, true, GREETING);
    connection.greet(None).unwrap();
    peer.write_all(&pieces.concat()).unwrap();
    peer.shutdown(Shutdown::Write).unwrap();
    (connection, peer)
}

#[test]
fn frames_have_the_documented_bytes() {
    let (mut connection, mut peer) = hearing(&[HELLO, b"M\0\0\0\x02hiC\x02M\0\0\0\0"]);
    assert_eq!(connection.receive(), Ok(&b"hi"[..]));
    assert_eq!(connection.choice(3), Ok(2));
    assert_eq!(connection.receive(), Ok(&b""[..]));
    connection.send(b"abc").and(connection.choose(1)).and(connection.close()).unwrap();
    drop(connection);
    let mut heard = Vec::new();
    peer.read_to_end(&mut heard).unwrap();
    assert_eq!(heard, [HELLO, b"M\0\0\0\x03abcC\x01"].concat());
}

#[test]
fn each_fault_of_a_peer_is_named() {
    let faults: [(&[&[u8]], &str); 10] = [
        (&[], "hung up"),
        (&[b"GET / HTTP/1.1\r\n"], "did not start with the greeting"),
        (&[b"TERAS\x02"], "version 2 of the wire format, not 1"),
        (&[b"TERAS\x01\xff\xffUser"], "hung up"),
        (&[b"TERAS\x01\x00\x0ePublic ?u8@1 ."], "another level than this end's User"),
        (&[b"TERAS\x01\x00\x09User evil"], "another protocol than this end's `?u8@1 .`"),
        (&[HELLO, b"X"], "malformed frame"),
        (&[HELLO, b"C\x00"], "out of turn"),
        (&[HELLO, b"M\x01\0\0\x01"], "oversized"),
        (&[HELLO, b"M\0\0\0\x02h"], "hung up"),
    ];
    for (said, expected) in faults {
        let failure = hearing(said).0.receive().unwrap_err();
        assert!(failure.contains(expected) && !failure.contains("evil"), "{failure}");
    }
    assert!(hearing(&[HELLO, b"C\x02"]).0.choice(2).unwrap_err().contains("beyond the 2"));
    assert!(hearing(&[HELLO, b"M\0\0\0\0"]).0.choice(2).unwrap_err().contains("out of turn"));
}

#[test]
fn a_claimed_length_takes_no_memory() {
    let (mut connection, _peer) = hearing(&[HELLO, b"M\x01\0\0\0abc"]);
    assert!(connection.receive().unwrap_err().contains("hung up"));
    assert!(connection.message.capacity() < 1 << 16);
}

#[test]
fn an_oversized_message_is_not_sent() {
    let failure = hearing(&[HELLO]).0.send(&vec![0; LONGEST_MESSAGE + 1]).unwrap_err();
    assert!(failure.contains("cannot be sent"), "{failure}");
}

const CLIENT: Key = [1; 32];
const SERVER: Key = [2; 32];
const OTHER: Key = [3; 32];

fn greeted(socket: TcpStream, own: Key, trusted: Key) -> (Connection, Result<(), Failure>) {
    let mut connection = Connection::new(socket, own == CLIENT, GREETING);
    let outcome = connection.greet(Some((&own, &[tls::public_key(&trusted).unwrap()])));
    (connection, outcome)
}

/// The client's end and the server's, given whose key each trusts.
fn meet(by_client: Key, by_server: Key) -> [(Connection, Result<(), Failure>); 2] {
    let (client, server) = sockets();
    let server = thread::spawn(move || greeted(server, SERVER, by_server));
    [greeted(client, CLIENT, by_client), server.join().unwrap()]
}

#[test]
fn tls_needs_trust_on_both_sides() {
    let [(mut client, met), (mut server, also_met)] = meet(SERVER, CLIENT);
    met.and(also_met).and(client.send(b"hi")).unwrap();
    assert_eq!(server.receive(), Ok(&b"hi"[..]));
    assert_eq!([client.peer, server.peer], [SERVER, CLIENT].map(|seed| tls::public_key(&seed)));

    let [(_, refused), (server, failed)] = meet(OTHER, CLIENT);
    assert_eq!(refused.unwrap_err(), "the peer's key is not among the trusted ones");
    assert!(failed.is_err() && server.is_stranger());

    let [(_, refused), (server, failed)] = meet(SERVER, OTHER);
    assert_eq!(refused.unwrap_err(), "the peer does not trust this end's key");
    assert!(failed.is_err() && server.is_stranger());
}

#[test]
fn a_peer_without_tls_is_a_stranger() {
    let (mut peer, own) = sockets();
    peer.write_all(HELLO).unwrap();
    let (server, failed) = greeted(own, SERVER, CLIENT);
    assert!(failed.unwrap_err().contains("TLS failed") && server.is_stranger());
}
