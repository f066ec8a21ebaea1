//! The login example, with its server and its clients in processes of their own.

use std::io::{BufRead, BufReader};
use std::process::{Child, Stdio};
use std::sync::mpsc;
use std::thread;

use crate::support::{TIME_LIMIT, finish, repository, teras};

/// The server never ends by itself.
struct Server(Child);

impl Drop for Server {
    fn drop(&mut self) {
        let _ = self.0.kill().and_then(|()| self.0.wait());
    }
}

#[test]
fn the_service_admits_the_right_code_and_logs_every_attempt() {
    let run = |file: &str| {
        let mut command = teras();
        command.current_dir(repository().join("examples/login")).args(["run", file]);
        command
    };
    let mut server = Server(run("server.teras").stdout(Stdio::piped()).spawn().unwrap());
    let (sender, log) = mpsc::channel();
    let lines = BufReader::new(server.0.stdout.take().unwrap()).lines();
    thread::spawn(move || lines.map_while(Result::ok).try_for_each(|line| sender.send(line)));
    let logged = || log.recv_timeout(TIME_LIMIT).expect("a line of the server's log");
    let first = logged();
    let port = first.strip_prefix("1: listening on port ").unwrap();

    let answers = |typed: &str| {
        let ran = finish(run("client.teras").args(["--", port]), typed.as_bytes());
        assert_eq!(ran.stderr, "");
        (ran.status, ran.stdout.replace("Name?\nCode?\n", ""))
    };
    let locked_out = answers("ada\n1906-cobol\n\x1b[2J\nx\nalan\n7421-engine\n");
    let expected = "Wrong name or code.\nWrong name or code.\nToo many attempts.\n";
    assert_eq!(locked_out, (Some(1), expected.to_owned()));
    assert_eq!(answers("ada\n7421-engine\n"), (Some(0), "Welcome, ada.\n".to_owned()));

    let expected =
        ["2: refused ada", "3: refused a malformed name", "4: refused alan", "5: admitted ada"];
    assert_eq!(expected.map(|_| logged()), expected);
}
