//! TLS on the port, with a certificate that can be replaced while it serves.

use std::io;
use std::path::{Path, PathBuf};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use anyhow::{Context as _, Result, anyhow, ensure};
use parking_lot::Mutex;
use rustls::ServerConfig;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, ReadBuf};
use tokio::net::{TcpListener, TcpStream};
use tokio_rustls::TlsAcceptor;
use tokio_rustls::server::TlsStream;

use crate::api::server::{Listener, plain_reply};
use crate::https::{cryptography, read_setting};

/// The first byte of a TLS connection: the record type `handshake` (RFC 8446, section 5.1).
const HANDSHAKE: u8 = 22;

/// The files of `--tls-cert` and `--tls-key`, as they were last read.
pub(crate) struct Certificate {
    chain: PathBuf,
    key: PathBuf,
    current: Mutex<TlsAcceptor>,
}

impl Certificate {
    pub fn read(chain: &Path, key: &Path) -> Result<Self> {
        Ok(Self { chain: chain.to_owned(), key: key.to_owned(), current: Mutex::new(acceptor(chain, key)?) })
    }

    /// If the files are wrong, the old certificate stays.
    pub(super) fn reload(&self) {
        // Opening a pipe again could wait for ever.
        let other =
            [&self.chain, &self.key].into_iter().find(|it| it.metadata().is_ok_and(|it| !it.is_file()));
        let read = match other {
            Some(path) => Err(anyhow!("{} is not a plain file", path.display())),
            None => acceptor(&self.chain, &self.key),
        };
        match read {
            Ok(new) => {
                *self.current.lock() = new;
                log::info!("reloaded the certificate {}", self.chain.display());
            }
            Err(error) => log::error!("{error:#}\nthe old certificate stays in force"),
        }
    }
}

fn acceptor(chain_path: &Path, key_path: &Path) -> Result<TlsAcceptor> {
    let chain = read_setting(chain_path, "--tls-cert", |bytes| {
        let chain: Vec<_> = CertificateDer::pem_slice_iter(bytes).collect::<Result<_, _>>()?;
        ensure!(!chain.is_empty(), "it holds no certificate in PEM form");
        Ok(chain)
    })?;
    let key = read_setting(key_path, "--tls-key", |bytes| {
        PrivateKeyDer::from_pem_slice(bytes)
            .ok()
            .context("it holds no private key in PEM form without a passphrase")
    })?;
    let config = ServerConfig::builder_with_provider(cryptography()).with_safe_default_protocol_versions()?;
    let config = config.with_no_client_auth().with_single_cert(chain, key).map_err(|error| {
        let (chain, key) = (chain_path.display(), key_path.display());
        anyhow!("--tls-key {key} does not fit the first certificate in --tls-cert {chain}: {error}")
    })?;
    Ok(Arc::new(config).into())
}

pub(super) struct TlsListener(pub TcpListener, pub Arc<Certificate>);

impl Listener for TlsListener {
    type Stream = Connection;

    const HAS_HANDSHAKE: bool = true;

    async fn next(&self) -> io::Result<Connection> {
        let (stream, _) = self.0.accept().await?;
        Ok(Connection::Starting(Box::pin(handshake(stream, self.1.current.lock().clone()))))
    }
}

async fn handshake(mut stream: TcpStream, acceptor: TlsAcceptor) -> io::Result<TlsStream<TcpStream>> {
    let mut first = [0];
    if stream.peek(&mut first).await? == 1 && first[0] != HANDSHAKE {
        // Closing with the request unread would reset the connection, and lose the reply.
        stream.read_buf(&mut Vec::with_capacity(16 << 10)).await?;
        stream
            .write_all(plain_reply("400 Bad Request", "this port speaks TLS: use https://").as_bytes())
            .await?;
        return Err(io::ErrorKind::InvalidData.into());
    }
    acceptor.accept(stream).await
}

/// The handshake is part of the first read, so it falls under the server's limits on clients and on their time.
pub(super) enum Connection {
    Starting(Pin<Box<dyn Future<Output = io::Result<TlsStream<TcpStream>>> + Send>>),
    Open(Box<TlsStream<TcpStream>>),
    Failed,
}

impl Connection {
    fn poll_open(&mut self, context: &mut Context) -> Poll<io::Result<Pin<&mut TlsStream<TcpStream>>>> {
        if let Self::Starting(handshake) = self {
            *self =
                ready!(handshake.as_mut().poll(context)).map_or(Self::Failed, |it| Self::Open(Box::new(it)));
        }
        Poll::Ready(match self {
            Self::Open(stream) => Ok(Pin::new(stream)),
            _ => Err(io::ErrorKind::ConnectionAborted.into()),
        })
    }
}

impl AsyncRead for Connection {
    fn poll_read(self: Pin<&mut Self>, context: &mut Context, buffer: &mut ReadBuf) -> Poll<io::Result<()>> {
        ready!(self.get_mut().poll_open(context))?.poll_read(context, buffer)
    }
}

impl AsyncWrite for Connection {
    fn poll_write(self: Pin<&mut Self>, context: &mut Context, bytes: &[u8]) -> Poll<io::Result<usize>> {
        ready!(self.get_mut().poll_open(context))?.poll_write(context, bytes)
    }

    fn poll_flush(self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        ready!(self.get_mut().poll_open(context))?.poll_flush(context)
    }

    fn poll_shutdown(self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        ready!(self.get_mut().poll_open(context))?.poll_shutdown(context)
    }
}
