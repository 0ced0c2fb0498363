//! A webhook on the loopback of a test's namespace. The test answers each request itself, or never.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};

use freqmon_lab::{Namespace, PATIENCE, eventually};
use serde_json::Value;

pub struct Webhook(TcpListener);

pub struct Delivery {
    /// The request line and the headers, in lower case.
    pub head: String,
    pub event: Value,
    stream: TcpStream,
}

impl Webhook {
    pub fn new(namespace: &Namespace) -> Self {
        let listener = namespace.enter(|| TcpListener::bind("127.0.0.1:0")).unwrap();
        listener.set_nonblocking(true).unwrap();
        Self(listener)
    }

    /// The line that sends a rule's events here.
    pub fn setting(&self) -> String {
        format!("webhook = \"http://{}/hook/secret\"\n", self.address())
    }

    pub fn address(&self) -> SocketAddr {
        self.0.local_addr().unwrap()
    }

    #[track_caller]
    pub fn next(&self) -> Delivery {
        let (stream, _) = eventually("a call of the webhook", || self.0.accept().ok());
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        let (mut reader, mut head) = (BufReader::new(&stream), String::new());
        while reader.read_line(&mut head).unwrap() > "\r\n".len() {}
        let head = head.to_lowercase();
        let length =
            head.lines().find_map(|line| line.strip_prefix("content-length: ")?.parse().ok()).unwrap();
        let event = serde_json::from_reader(reader.take(length)).unwrap();
        Delivery { head, event, stream }
    }
}

impl Delivery {
    pub fn answer(self, status: u16) -> Value {
        self.answer_with(status, "")
    }

    /// Each of the `headers` ends its line.
    pub fn answer_with(mut self, status: u16, headers: &str) -> Value {
        write!(self.stream, "HTTP/1.1 {status} Whatever\r\n{headers}content-length: 0\r\n\r\n").unwrap();
        self.event
    }
}
