//! A reverse proxy that serves [`ORIGIN`] under a path, and nothing outside it.

use std::io::{self, BufRead, BufReader, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::os::fd::AsRawFd;
use std::thread;

use freqmon_lab::Namespace;
use nix::sys::socket;

use super::ORIGIN;

pub struct Proxy(TcpListener);

impl Proxy {
    pub const URL: &str = "http://127.0.0.1:8080/routers/one";

    pub fn start(namespace: &Namespace) -> Self {
        // Threads stay in the namespace in which they were started.
        namespace.enter(|| {
            let listener = TcpListener::bind("127.0.0.1:8080").unwrap();
            let handle = Self(listener.try_clone().unwrap());
            thread::spawn(move || {
                for client in listener.incoming().map_while(Result::ok) {
                    thread::spawn(|| pass_on(client));
                }
            });
            handle
        })
    }
}

/// One request on a connection.
fn pass_on(mut client: TcpStream) -> io::Result<()> {
    let lines = BufReader::new(&client).lines().map_while(Result::ok);
    let head: String = lines.take_while(|line| !line.is_empty()).map(|line| line + "\r\n").collect();
    let Some(rest) = head.strip_prefix("GET /routers/one/") else {
        return client.write_all(b"HTTP/1.0 404 Not Found\r\n\r\n");
    };
    let mut server = TcpStream::connect(ORIGIN.trim_start_matches("http://"))?;
    server.write_all(format!("GET /{rest}Connection: close\r\n\r\n").as_bytes())?;
    io::copy(&mut server, &mut client)?;
    client.shutdown(Shutdown::Write)
}

impl Drop for Proxy {
    fn drop(&mut self) {
        // That ends the wait for the next client.
        let _ = socket::shutdown(self.0.as_raw_fd(), socket::Shutdown::Both);
    }
}
