//! Channels as a peer on the network meets them, and as the editor shows them.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener};
use std::thread;

use crate::support::{Finished, Folder, finish, teras};

/// Its channel is labeled, since an ordinary panic would then withhold its message.
const CLIENT: &str = r#"
enum Tree { Leaf(bool), Node(Box<Tree>) }
session Ask = Send<(u16, String), Branch<Recv<Tainted<(Vec<u64>, Tree), NetworkInternal>, End>, End>>;

fn main(net: NetworkCap<Internal>) {
    let c = connect!<Ask, User>(Address::new(&net, "127.0.0.1:PORT").unwrap());
    let is_understood = c.send((258, String::from("é"))).branch(
        |c| {
            let ((numbers, tree), c) = c.recv();
            c.close();
            numbers == [7] && matches!(tree, Tree::Leaf(true))
        },
        |c| { c.close(); false },
    );
    if declassify!(is_understood, Public, "a test shows it") { println!("understood") }
}"#;
const HELLO: &[u8] = b"TERAS\x01\x00\x32User !(u16,text)@1 &@2@3 ?([u64],<(bool)(^0)>)@3 .";
const QUESTION: &[u8] = b"M\0\0\0\x08\x01\x02\0\0\0\x02\xc3\xa9";

/// Runs the client against a peer that hears its question, says `answer` and hangs up.
fn answered(answer: &[u8]) -> Finished {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = listener.local_addr().unwrap().port().to_string();
    let folder = Folder::with(&[("main.teras", &CLIENT.replace("PORT", &port))]);
    let answer = [HELLO, answer].concat();
    let peer = thread::spawn(move || {
        let (mut socket, mut heard) = (listener.accept().unwrap().0, Vec::new());
        socket.write_all(&answer).and(socket.shutdown(Shutdown::Write)).unwrap();
        // A client that stops with bytes unread resets the connection.
        let _ = socket.read_to_end(&mut heard);
        heard
    });
    let ran = finish(teras().current_dir(folder.path()).args(["run", "main.teras"]), b"");
    if ran.status == Some(0) {
        let expected = [HELLO, QUESTION].concat().escape_ascii().to_string();
        assert_eq!(peer.join().unwrap().escape_ascii().to_string(), expected);
    }
    ran
}

fn message(body: &[u8]) -> Vec<u8> {
    [b"C\0M", &(body.len() as u32).to_be_bytes()[..], body].concat()
}

fn assert_broken(answer: &[u8], why: &str) {
    let Finished { status, stdout, stderr } = answered(answer);
    assert_eq!((status, stdout.as_str()), (Some(101), ""), "{stderr}");
    assert!(stderr.starts_with("panicked at main.teras:"), "{stderr}");
    assert!(stderr.contains("the peer broke the protocol") && stderr.contains(why), "{stderr}");
}

#[test]
fn a_peer_that_speaks_the_documented_bytes_is_understood() {
    let ran = answered(&message(b"\0\0\0\x01\0\0\0\0\0\0\0\x07\0\0\0\0\x01"));
    assert_eq!((ran.status, ran.stdout.as_str()), (Some(0), "understood\n"), "{}", ran.stderr);
}

#[test]
fn a_malformed_message_stops_the_program() {
    assert_broken(&message(b"\0\0\0\0\0\0\0\x02"), "names a variant that its enum does not have");
}

#[test]
fn an_oversized_message_is_refused_before_it_takes_memory() {
    assert_broken(&message(b"\xff\xff\xff\xff"), "would take more than 256 MiB");
    let nested = [&b"\0\0\0\0"[..], &b"\0\0\0\x01".repeat(2000)].concat();
    assert_broken(&message(&nested), "is nested more than 1024 deep");
}

#[test]
fn a_message_out_of_turn_stops_the_program() {
    assert_broken(b"M\0\0\0\0", "out of turn, where it had to choose an arm");
}

#[test]
fn a_peer_that_hangs_up_stops_the_program() {
    assert_broken(b"C\0M\0\0\0\x09\0", "it hung up before the end");
}

const STEPS: &str = "session Login = Send<Labeled<u8, User>, Select<Login, End>>;
fn retry(c: Chan<Login>) {
    let d = c.send(1);
    d.close()
}
fn quit(c: Chan<Login>) {
    let d = c.send(1);
    d.select_right().close()
}
fn answer(c: Chan<Dual<Login>>) -> Chan<Dual<Login>> { c }
";

#[test]
fn hover_shows_what_is_left_of_a_protocol() {
    let folder = Folder::with(&[("main.teras", STEPS)]);
    let assert_shows = |place: &str, lines: &[&str]| {
        let place = format!("main.teras:{place}");
        let shown = finish(teras().current_dir(folder.path()).args(["why", &place]), b"").stdout;
        assert!(lines.iter().all(|line| shown.lines().any(|it| it == *line)), "{shown}");
    };
    assert_shows("6:9", &["Protocol: Send<Labeled<u8, User>, Select<Login, End>>", "Next: send"]);
    assert_shows("8:5", &["Protocol: Select<Login, End>", "Next: select_left or select_right"]);
    assert_shows("8:8", &["Protocol: End", "Next: close"]);
    assert_shows("10:11", &["Protocol: Recv<Labeled<u8, User>, Branch<Dual<Login>, End>>"]);
    assert_shows("6:17", &["session Login = Send<Labeled<u8, User>, Select<Login, End>>"]);
}

#[test]
fn an_operation_out_of_turn_names_the_expected_step() {
    let folder = Folder::with(&[("main.teras", STEPS)]);
    let shown =
        finish(teras().current_dir(folder.path()).args(["check", "main.teras"]), b"").stderr;
    for part in [
        "`close` is out of turn: next, this channel must select left or right",
        "what is left of its protocol is `Select<Login, End>`",
        "call `select_left` or `select_right` here",
    ] {
        assert!(shown.contains(part), "{shown}");
    }
}

#[test]
fn only_its_owner_can_read_a_saved_identity() {
    use std::os::unix::fs::PermissionsExt;

    let source = r#"fn main(keys: FileCreateCap<"key">) -> Result<(), Error> {
        std::session::Identity::generate().save(&keys, "key")
    }"#;
    let folder = Folder::with(&[("main.teras", source)]);
    let ran = finish(teras().current_dir(folder.path()).args(["run", "main.teras"]), b"");
    assert_eq!(ran.status, Some(0), "{ran:?}");
    let mode = folder.path().join("key").metadata().unwrap().permissions().mode();
    assert_eq!(mode & 0o777, 0o600);
}
