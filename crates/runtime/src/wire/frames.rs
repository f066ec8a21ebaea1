//! The greeting and the frames of the wire format, which `docs/sessions.md` describes.

use std::io::{self, ErrorKind, Read, Write};
use std::net::TcpStream;
use std::time::{Duration, Instant};

use super::tls::{self, Key};

const MAGIC: &[u8; 5] = b"TERAS";
const VERSION: u8 = 1;
const MESSAGE: u8 = b'M';
const CHOICE: u8 = b'C';
const LONGEST_MESSAGE: usize = 16 << 20;
/// For the whole of a TLS handshake with its greeting, and for a greeting awaited only to close.
const PATIENCE: Duration = Duration::from_secs(10);

pub(super) type Failure = String;

/// A socket whose reads all end by one moment, however slowly the bytes come.
struct Socket {
    stream: TcpStream,
    deadline: Option<Instant>,
}

impl Read for Socket {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let Some(deadline) = self.deadline else { return self.stream.read(buffer) };
        let left = deadline.checked_duration_since(Instant::now()).filter(|left| !left.is_zero());
        self.stream.set_read_timeout(Some(left.ok_or(ErrorKind::TimedOut)?))?;
        let read = self.stream.read(buffer);
        self.stream.set_read_timeout(None)?;
        read.map_err(|error| match error.kind() {
            ErrorKind::WouldBlock => ErrorKind::TimedOut.into(),
            _ => error,
        })
    }
}

impl Write for Socket {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.stream.write(bytes)
    }

    fn write_vectored(&mut self, pieces: &[io::IoSlice<'_>]) -> io::Result<usize> {
        self.stream
            .write(&pieces.iter().flat_map(|piece| piece.iter().copied()).collect::<Vec<_>>())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

trait Duplex: Read + Write {}
impl<T: Read + Write> Duplex for T {}

pub(super) struct Connection {
    socket: Socket,
    tls: Option<rustls::Connection>,
    is_client: bool,
    greeting: String,
    has_heard_greeting: bool,
    /// Whether the peer must prove who it is.
    is_secure: bool,
    pub peer: Option<Key>,
    message: Vec<u8>,
}

fn broken(why: impl std::fmt::Display) -> Failure {
    format!("the peer broke the protocol: {why}")
}

fn lost(error: io::Error) -> Failure {
    use ErrorKind::{BrokenPipe, ConnectionAborted, ConnectionReset, UnexpectedEof};
    match error.kind() {
        UnexpectedEof | ConnectionReset | ConnectionAborted | BrokenPipe => {
            broken("it hung up before the end")
        }
        ErrorKind::TimedOut => "the peer did not answer in time".to_owned(),
        _ => tls::explain(&error).unwrap_or_else(|| format!("the connection failed: {error}")),
    }
}

impl Connection {
    pub fn new(stream: TcpStream, is_client: bool, greeting: &[u8]) -> Connection {
        Connection {
            socket: Socket { stream, deadline: None },
            tls: None,
            is_client,
            greeting: String::from_utf8_lossy(greeting).into_owned(),
            has_heard_greeting: false,
            is_secure: false,
            peer: None,
            message: Vec::new(),
        }
    }

    fn with_stream<T>(
        &mut self,
        work: impl FnOnce(&mut dyn Duplex) -> io::Result<T>,
    ) -> Result<T, Failure> {
        let socket = &mut self.socket;
        let outcome = match &mut self.tls {
            None => work(socket),
            Some(rustls::Connection::Client(tls)) => work(&mut rustls::Stream::new(tls, socket)),
            Some(rustls::Connection::Server(tls)) => work(&mut rustls::Stream::new(tls, socket)),
        };
        outcome.map_err(lost)
    }

    fn write(&mut self, pieces: &[&[u8]]) -> Result<(), Failure> {
        self.with_stream(|stream| stream.write_all(&pieces.concat()).and_then(|()| stream.flush()))
    }

    fn read<const N: usize>(&mut self) -> Result<[u8; N], Failure> {
        let mut bytes = [0; N];
        self.with_stream(|stream| stream.read_exact(&mut bytes)).map(|()| bytes)
    }

    /// Fills `message`. Memory is taken as the bytes come, and not on the peer's word.
    fn read_body(&mut self, length: usize) -> Result<(), Failure> {
        let mut body = std::mem::take(&mut self.message);
        body.clear();
        let read = self.with_stream(|stream| stream.take(length as u64).read_to_end(&mut body))?;
        self.message = body;
        if read == length { Ok(()) } else { Err(lost(ErrorKind::UnexpectedEof.into())) }
    }

    /// Without TLS this does not wait, so that one thread can hold both ends.
    pub fn greet(&mut self, credentials: Option<(&Key, &[Key])>) -> Result<(), Failure> {
        self.is_secure = credentials.is_some();
        if let Some((seed, trusted)) = credentials {
            self.socket.deadline = Some(Instant::now() + PATIENCE);
            let started = tls::start(self.is_client, seed, trusted);
            let tls =
                self.tls.insert(started.map_err(|error| format!("TLS cannot start: {error}"))?);
            while tls.is_handshaking() {
                tls.complete_io(&mut self.socket).map_err(lost)?;
            }
            self.peer = tls::peer_key(tls);
        }
        let greeting = self.greeting.clone().into_bytes();
        let sent =
            self.write(&[MAGIC, &[VERSION], &(greeting.len() as u16).to_be_bytes(), &greeting]);
        if self.is_secure {
            // A client learns only here, from an alert, that the server does not trust it.
            self.hear_greeting()?;
            self.socket.deadline = None;
        }
        sent
    }

    pub fn is_stranger(&self) -> bool {
        self.is_secure && self.tls.is_some() && self.peer.is_none()
    }

    fn hear_greeting(&mut self) -> Result<(), Failure> {
        if std::mem::replace(&mut self.has_heard_greeting, true) {
            return Ok(());
        }
        // Byte by byte, so that another kind of program is found out before it is waited for.
        for expected in MAGIC {
            if self.read::<1>()? != [*expected] {
                return Err(broken("it did not start with the greeting of a TERAS channel"));
            }
        }
        let [version] = self.read()?;
        if version != VERSION {
            return Err(broken(format_args!(
                "it speaks version {version} of the wire format, not {VERSION}"
            )));
        }
        let length = u16::from_be_bytes(self.read()?);
        self.read_body(length.into())?;
        if self.message == self.greeting.as_bytes() {
            return Ok(());
        }
        // The peer's text is outside input, so the failure does not repeat it.
        let (level, protocol) = self.greeting.split_once(' ').unwrap_or_default();
        Err(if self.message.starts_with(format!("{level} ").as_bytes()) {
            broken(format_args!("it follows another protocol than this end's `{protocol}`"))
        } else {
            broken(format_args!("its channel is at another level than this end's {level}"))
        })
    }

    pub fn send(&mut self, message: &[u8]) -> Result<(), Failure> {
        if message.len() > LONGEST_MESSAGE {
            return Err("this message cannot be sent: it is longer than 16 MiB".to_owned());
        }
        self.write(&[&[MESSAGE], &(message.len() as u32).to_be_bytes(), message])
    }

    pub fn choose(&mut self, arm: u8) -> Result<(), Failure> {
        self.write(&[&[CHOICE, arm]])
    }

    fn expect(&mut self, kind: u8) -> Result<(), Failure> {
        self.hear_greeting()?;
        match self.read()? {
            [found] if found == kind => Ok(()),
            [MESSAGE] => {
                Err(broken("it sent a message out of turn, where it had to choose an arm"))
            }
            [CHOICE] => Err(broken("it chose an arm out of turn, where it had to send a message")),
            _ => Err(broken("it sent a malformed frame")),
        }
    }

    pub fn receive(&mut self) -> Result<&[u8], Failure> {
        self.expect(MESSAGE)?;
        let length = u32::from_be_bytes(self.read()?) as usize;
        if length > LONGEST_MESSAGE {
            return Err(broken("it sent an oversized message, longer than 16 MiB"));
        }
        self.read_body(length)?;
        Ok(&self.message)
    }

    pub fn choice(&mut self, count: u8) -> Result<u8, Failure> {
        self.expect(CHOICE)?;
        match self.read()? {
            [arm] if arm < count => Ok(arm),
            _ => Err(broken(format_args!("it chose an arm beyond the {count} that there are"))),
        }
    }

    pub fn close(&mut self) -> Result<(), Failure> {
        // Closing over unread bytes would reset the connection, and lose what is not yet delivered.
        let deadline = Instant::now() + PATIENCE;
        self.socket.deadline = Some(deadline);
        if let Err(failure) = self.hear_greeting()
            && Instant::now() < deadline
        {
            return Err(failure);
        }
        if let Some(tls) = &mut self.tls {
            tls.send_close_notify();
            // The peer may rightly be gone already.
            let _ = tls.write_tls(&mut self.socket);
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests;
