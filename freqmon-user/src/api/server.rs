//! Serving HTTP within fixed limits, so that no client can take the daemon's memory or its time.

use std::convert::Infallible;
use std::io;
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use axum::Router;
use hyper::Request;
use hyper::body::Incoming;
use hyper::header::{CONNECTION, HeaderValue};
use hyper::server::conn::http1;
use hyper::service::{Service, service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::{TcpListener, UnixListener};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::time::timeout;

use super::reply_memory::ReplyMemory;

pub(crate) const METRICS_ROUTE: &str = "/metrics";

const MAX_CLIENTS: usize = 256;
/// Past the limit, so many more may ask for the metrics, if they do it in this time.
const SPARE_CLIENTS: usize = 32;
const SPARE_REQUEST_TIMEOUT: Duration = Duration::from_millis(250);
const MAX_REQUEST_BYTES: usize = 16 << 10;
const REQUEST_TIMEOUT: Duration = Duration::from_secs(5);
/// From connecting to the last byte of the last reply.
pub const CONNECTION_TIMEOUT: Duration = Duration::from_secs(30);
/// An older connection is not kept open, so that its last request has most of the time.
const KEEP_ALIVE_FOR: Duration = Duration::from_secs(3);

/// Marks a reply that holds no memory of its own, after which the connection may carry another request.
#[derive(Clone, Copy)]
pub(crate) struct KeepAlive;

pub trait Listener {
    type Stream: AsyncRead + AsyncWrite + Unpin + Send + 'static;

    /// Whether nothing can be written to a new stream until the client has sent something.
    const HAS_HANDSHAKE: bool = false;

    fn next(&self) -> impl Future<Output = io::Result<Self::Stream>> + Send;
}

impl Listener for UnixListener {
    type Stream = tokio::net::UnixStream;

    async fn next(&self) -> io::Result<Self::Stream> {
        Ok(self.accept().await?.0)
    }
}

impl Listener for TcpListener {
    type Stream = tokio::net::TcpStream;

    async fn next(&self) -> io::Result<Self::Stream> {
        Ok(self.accept().await?.0)
    }
}

pub async fn serve(listener: impl Listener, routes: Router) -> Infallible {
    accept(listener, routes).await
}

async fn accept<L: Listener>(listener: L, routes: Router) -> Infallible {
    let [clients, spare] = [MAX_CLIENTS, SPARE_CLIENTS].map(|count| Arc::new(Semaphore::new(count)));
    let memory = ReplyMemory::default();
    loop {
        let Ok(mut stream) = listener.next().await else {
            // Out of descriptors, most likely; some will be closed soon.
            tokio::time::sleep(Duration::from_millis(100)).await;
            continue;
        };
        if let Ok(permit) = clients.clone().try_acquire_owned() {
            tokio::spawn(answer(stream, routes.clone(), memory.clone(), permit));
        } else if let Ok(permit) = spare.clone().try_acquire_owned() {
            tokio::spawn(answer_only_metrics(stream, routes.clone(), memory.clone(), permit));
        } else if !L::HAS_HANDSHAKE {
            refuse(&mut stream).await;
        }
    }
}

async fn answer(
    stream: impl AsyncRead + AsyncWrite + Unpin,
    routes: Router,
    memory: ReplyMemory,
    _permit: OwnedSemaphorePermit,
) {
    let opened = Instant::now();
    // The last reply's memory is in use until the connection ends.
    let reservation = Arc::new(OnceLock::new());
    let routes = TowerToHyperService::new(routes);
    let service = service_fn(|request: Request<Incoming>| {
        let (memory, reservation) = (memory.clone(), reservation.clone());
        let is_metrics = request.uri().path() == METRICS_ROUTE;
        let reply = routes.call(request);
        async move {
            let mut reply = reply.await?;
            if reply.extensions().get::<KeepAlive>().is_none() || opened.elapsed() > KEEP_ALIVE_FOR {
                reservation.get_or_init(|| memory.admit(&mut reply, is_metrics));
                reply.headers_mut().insert(CONNECTION, HeaderValue::from_static("close"));
            }
            Ok::<_, Infallible>(reply)
        }
    });
    let connection = http1::Builder::new()
        .timer(TokioTimer::new())
        .header_read_timeout(REQUEST_TIMEOUT)
        .max_buf_size(MAX_REQUEST_BYTES)
        .half_close(true)
        .serve_connection(TokioIo::new(stream), service);
    // A client that fails or stalls harms only itself, and is not worth a line in the log.
    let _ = timeout(CONNECTION_TIMEOUT, connection).await;
}

/// For a client past the limit. Its request is read even to refuse it: closing a socket with unread data resets the
/// connection, and many clients then lose the reply.
async fn answer_only_metrics(
    mut stream: impl AsyncRead + AsyncWrite + Unpin,
    routes: Router,
    memory: ReplyMemory,
    permit: OwnedSemaphorePermit,
) {
    let mut start = Vec::with_capacity(MAX_REQUEST_BYTES);
    let _ = timeout(SPARE_REQUEST_TIMEOUT, stream.read_buf(&mut start)).await;
    if !start.strip_prefix(b"GET ").is_some_and(|target| target.starts_with(METRICS_ROUTE.as_bytes())) {
        return timeout(SPARE_REQUEST_TIMEOUT, refuse(&mut stream)).await.unwrap_or_default();
    }
    let (rest, output) = tokio::io::split(stream);
    answer(tokio::io::join(start.as_slice().chain(rest), output), routes, memory, permit).await;
}

async fn refuse(stream: &mut (impl AsyncWrite + Unpin)) {
    let reply =
        plain_reply("503 Service Unavailable", "the daemon has too many clients: try again in a few seconds");
    // A new socket has room for this much, so it does not wait for the client.
    let _ = stream.write_all(reply.as_bytes()).await;
    let _ = stream.shutdown().await;
}

/// A whole reply, for a connection that does not reach the routes.
pub(crate) fn plain_reply(status: &str, error: &str) -> String {
    let body = format!(r#"{{"schema":1,"error":{}}}"#, serde_json::Value::from(error));
    format!(
        "HTTP/1.1 {status}\r\ncontent-type: application/json\r\ncontent-length: {}\r\nconnection: close\r\n\r\n{body}",
        body.len()
    )
}
