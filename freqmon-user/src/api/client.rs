//! Asking a daemon, over its Unix socket.

use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::sync::Once;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail};
use freqmon_summary::algorithms::Confidence;
use freqmon_summary::{Answer, Invalid, refuse};
use http_body_util::{BodyExt, Empty};
use hyper::body::Bytes;
use hyper::{Method, StatusCode};
use hyper_util::rt::TokioIo;
use serde::de::DeserializeOwned;

use super::server::CONNECTION_TIMEOUT;
use super::{Failure, parameters};
use crate::daemon::Request;
use crate::daemon::status::Status;

#[derive(Clone, Debug)]
pub struct Client {
    socket: PathBuf,
}

impl Client {
    pub fn new(socket: &Path) -> Self {
        Self { socket: socket.to_owned() }
    }

    pub fn answer(&self, request: &Request) -> Result<Answer> {
        let route = if request.query.key.is_some() { "get" } else { "top" };
        self.call(Method::GET, &format!("/v1/{route}?{}", parameters::encode(request)))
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

    async fn exchange(&self, method: Method, target: &str) -> Result<(StatusCode, Bytes)> {
        let socket = self.socket.display();
        let stream = tokio::net::UnixStream::connect(&self.socket).await.map_err(|error| match error.kind() {
            ErrorKind::NotFound | ErrorKind::ConnectionRefused => anyhow!(
                "no daemon is running at {socket}: start one with `freqmon run --iface IF`, or name its --socket"
            ),
            ErrorKind::PermissionDenied => {
                anyhow!("permission to use {socket} is denied: use sudo, or join the daemon's --socket-group")
            }
            _ => anyhow!("cannot connect to {socket}: {error}"),
        })?;
        let exchange = async {
            let (mut sender, connection) =
                hyper::client::conn::http1::handshake(TokioIo::new(stream)).await?;
            tokio::spawn(connection);
            let request = hyper::Request::builder().method(method).uri(target).header("host", "localhost");
            let response = sender.send_request(request.body(Empty::<Bytes>::new())?).await?;
            anyhow::Ok((response.status(), response.collect().await?.to_bytes()))
        };
        exchange
            .await
            .with_context(|| format!("the daemon at {socket} did not answer; it may be busy or stopping"))
    }
}
