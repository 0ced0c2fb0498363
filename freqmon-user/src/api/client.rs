//! Asking a daemon, over its Unix socket.

use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Once};
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail};
use freqmon_summary::counting::options::Confidence;
use freqmon_summary::networks::Networks;
use freqmon_summary::{Answer, Invalid, refuse};
use hyper::{Method, StatusCode};
use serde::de::DeserializeOwned;
use tokio::io::{AsyncReadExt, AsyncWriteExt};

use super::server::CONNECTION_TIMEOUT;
use super::{Failure, parameters};
use crate::model::Request;
use crate::model::status::Status;

#[derive(Clone, Debug)]
pub struct Client {
    socket: PathBuf,
    networks: Option<Arc<Networks>>,
}

impl Client {
    pub fn new(socket: &Path) -> Self {
        Self { socket: socket.to_owned(), networks: None }
    }

    /// For a daemon that has no tables of its own.
    pub(crate) fn with_networks(self, networks: &Arc<Networks>) -> Self {
        Self { networks: networks.has_numbers().then(|| networks.clone()), ..self }
    }

    pub(super) fn show_networks(&self, mut answer: Answer) -> Answer {
        self.networks.iter().for_each(|networks| networks.apply(&mut answer));
        answer
    }

    pub fn answer(&self, request: &Request) -> Result<Answer> {
        let route = if request.query.key.is_some() { "get" } else { "top" };
        self.call(Method::GET, &format!("/v1/{route}?{}", parameters::encode(request)))
            .map(|it| self.show_networks(it))
    }

    /// Asks again and again, until the answer is as settled as `wanted`.
    pub fn settled_answer(&self, request: &Request, Confidence(wanted): Confidence) -> Result<Answer> {
        const PAUSE: Duration = Duration::from_millis(500);
        let waiting = Once::new();
        loop {
            let answer = self.answer(request)?;
            match answer.method.settled {
                Some(settled) if settled >= wanted => return Ok(answer),
                Some(settled) => {
                    waiting.call_once(|| log::info!("waiting: the confidence is {settled} so far"))
                }
                None => {
                    refuse!("--until-confidence means nothing to {}, which the daemon runs", answer.algorithm)
                }
            }
            std::thread::sleep(PAUSE);
        }
    }

    pub fn status(&self) -> Result<Status> {
        self.call(Method::GET, "/v1/status")
    }

    /// A request that the daemon finds wrong fails with an [`Invalid`].
    pub fn call<T: DeserializeOwned>(&self, method: Method, target: &str) -> Result<T> {
        let socket = self.socket.display();
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let (code, body) = runtime
            .block_on(async { tokio::time::timeout(CONNECTION_TIMEOUT, self.exchange(method, target)).await })
            .map_err(|_| {
                anyhow!("the daemon at {socket} gave no answer in {CONNECTION_TIMEOUT:?}: is it stopped?")
            })??;
        if code.is_success() {
            return serde_json::from_slice(&body)
                .with_context(|| format!("what answers at {socket} is not freqmon"));
        }
        match serde_json::from_slice::<Failure>(&body) {
            Ok(failure) if code == StatusCode::BAD_REQUEST => Err(Invalid(failure.error).into()),
            Ok(failure) => bail!("{}", failure.error),
            Err(_) => bail!("the daemon at {socket} answered {code}"),
        }
    }

    async fn exchange(&self, method: Method, target: &str) -> Result<(StatusCode, Vec<u8>)> {
        let socket = self.socket.display();
        let mut stream = tokio::net::UnixStream::connect(&self.socket).await.map_err(|error| match error.kind() {
            ErrorKind::NotFound | ErrorKind::ConnectionRefused => anyhow!(
                "no daemon is running at {socket}: start one with `freqmon run --iface IF`, or name its --socket"
            ),
            ErrorKind::PermissionDenied => {
                anyhow!("permission to use {socket} is denied: use sudo, or join the daemon's --socket-group")
            }
            _ => anyhow!("cannot connect to {socket}: {error}"),
        })?;
        // HTTP/1.0, so that the reply is never in chunks.
        let request = format!("{method} {target} HTTP/1.0\r\nhost: localhost\r\n\r\n");
        // A daemon with too many clients gives its reason and closes without reading, which fails both the write and
        // the end of the read. So errors count only if no whole reply came.
        let (sent, mut reply) = (stream.write_all(request.as_bytes()).await, Vec::new());
        let received = stream.read_to_end(&mut reply).await;
        parse_reply(reply)
            .ok_or_else(|| {
                sent.and(received).err().map_or_else(|| anyhow!("no whole reply came"), Into::into)
            })
            .with_context(|| format!("the daemon at {socket} did not answer; it may be busy or stopping"))
    }
}

/// The status and the body. None if it is no HTTP, or cut short.
fn parse_reply(mut reply: Vec<u8>) -> Option<(StatusCode, Vec<u8>)> {
    let head_length = reply.windows(4).position(|bytes| bytes == b"\r\n\r\n")? + 4;
    let head = String::from_utf8(reply.drain(..head_length).collect()).ok()?.to_ascii_lowercase();
    let code = head.strip_prefix("http/1.")?.split(' ').nth(1)?.parse().ok()?;
    let length = head.lines().find_map(|line| line.strip_prefix("content-length:")?.trim().parse().ok());
    length.is_none_or(|length: usize| length == reply.len()).then_some((code, reply))
}
