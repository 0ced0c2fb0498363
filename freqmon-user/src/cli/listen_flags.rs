//! `--listen` and its guards, for `run` and `serve`.

use std::net::{Ipv4Addr, SocketAddr};
use std::path::PathBuf;

use anyhow::Result;
use freqmon_summary::{Invalid, refuse};

use crate::daemon::Outlet;
use crate::web::{Certificate, Guard, HostName, Port, Token};

#[derive(clap::Args, Debug)]
#[command(next_help_heading = "Page, API and metrics")]
pub struct ListenFlags {
    /// Serve the page, the API and /metrics here, such as 127.0.0.1:9464 or [::]:9464. They only read
    #[arg(long, value_name = "ADDR", value_parser = parse_address)]
    listen: Option<SocketAddr>,

    /// A file with the token that every request must carry. Required unless --listen is on loopback
    #[arg(long, value_name = "FILE", requires = "listen")]
    token_file: Option<PathBuf>,

    /// A name that clients use for this machine, besides its addresses, its host name and localhost. It can be
    /// repeated
    #[arg(long, value_name = "NAME", requires = "listen")]
    allow_host: Vec<HostName>,

    /// Speak TLS, with this certificate and then its chain, in PEM form. SIGHUP reads it again
    #[arg(long, value_name = "FILE", requires_all = ["listen", "tls_key"])]
    tls_cert: Option<PathBuf>,

    /// The certificate's private key, in PEM form
    #[arg(long, value_name = "FILE", requires = "tls_cert")]
    tls_key: Option<PathBuf>,
}

impl ListenFlags {
    pub fn check(&self) -> Result<()> {
        if let Some(address) = self.listen
            && !address.ip().to_canonical().is_loopback()
            && self.token_file.is_none()
        {
            refuse!(
                "--listen {address} would show your traffic to anyone who can reach it: add --token-file FILE, or \
                 listen on 127.0.0.1:{}. To make a token: {}",
                address.port(),
                Token::RECIPE
            );
        }
        Ok(())
    }

    pub fn open(&self) -> Result<Option<Box<dyn Outlet>>> {
        Ok(self.port()?.map(|port| Box::new(port) as _))
    }

    pub fn port(&self) -> Result<Option<Port>> {
        let Some(address) = self.listen else { return Ok(None) };
        let token = self.token_file.as_deref().map(Token::read).transpose()?;
        let files = self.tls_cert.as_deref().zip(self.tls_key.as_deref());
        let certificate = files.map(|(chain, key)| Certificate::read(chain, key)).transpose()?;
        if certificate.is_none() && !address.ip().to_canonical().is_loopback() {
            log::warn!(
                "the token for {address} crosses the network in the clear: add --tls-cert and --tls-key"
            );
        }
        Port::bind(address, Guard::new(&self.allow_host, token), certificate).map(Some)
    }
}

/// No name is looked up, so that whether an address is on loopback never depends on DNS.
fn parse_address(text: &str) -> Result<SocketAddr, Invalid> {
    if let Ok(port) = text.strip_prefix("localhost:").unwrap_or(text).parse() {
        return Ok(SocketAddr::new(Ipv4Addr::LOCALHOST.into(), port));
    }
    text.parse().map_err(|_| {
        Invalid(format!(
            "{text:?} is not an address and a port: use 127.0.0.1:9464 for this machine alone, or 0.0.0.0:9464 or \
             [::]:9464 for every address"
        ))
    })
}
