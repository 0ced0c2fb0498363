//! What freqmon's HTTP clients share: TLS, and the certificate authorities to trust.

use std::fs::File;
use std::io::Read;
use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result, anyhow, ensure};
use rustls::crypto::CryptoProvider;
use ureq::config::ConfigBuilder;
use ureq::http::Uri;
use ureq::tls::{Certificate, PemItem, RootCerts, TlsConfig, parse_pem};
use ureq::typestate::AgentScope;

/// A system's whole bundle of authorities is a quarter of this.
const MAX_SETTING_BYTES: u64 = 1 << 20;

/// The certificate authorities that a client trusts.
#[derive(Clone, Default)]
pub(crate) struct Authorities(Vec<Certificate<'static>>);

impl Authorities {
    /// Those of `SSL_CERT_FILE` and `SSL_CERT_DIR` if either is set, else those of the system's store. A system
    /// without a store gets Mozilla's list, which is built in.
    pub fn of_system() -> Result<Self> {
        let found = rustls_native_certs::load_native_certs();
        let mut certificates = found.certs.as_slice();
        if certificates.is_empty() {
            if let Some(name) = Self::variable() {
                let cause = found.errors.first().map(|error| format!(" ({error})")).unwrap_or_default();
                anyhow::bail!("{name} leads to no certificate in PEM form{cause}: correct it, or unset it");
            }
            certificates = webpki_root_certs::TLS_SERVER_ROOT_CERTS;
        }
        Ok(Self(certificates.iter().map(|der| Certificate::from_der(der).to_owned()).collect()))
    }

    /// The environment variable that replaces the system's store, if one is set.
    pub fn variable() -> Option<&'static str> {
        let is_set = |name: &&str| std::env::var_os(name).is_some_and(|value| !value.is_empty());
        ["SSL_CERT_FILE", "SSL_CERT_DIR"].into_iter().find(is_set)
    }

    pub fn and(self, more: Self) -> Self {
        Self([self.0, more.0].concat())
    }

    /// The system's, if `url` needs any.
    pub fn for_url(url: &Uri) -> Result<Self> {
        if url.scheme_str() == Some("https") { Self::of_system() } else { Ok(Self::default()) }
    }

    /// Those in the PEM file that `flag` names.
    pub fn read(path: &Path, flag: &str) -> Result<Self> {
        read_setting(path, flag, |bytes| {
            let mut certificates = Vec::new();
            for item in parse_pem(bytes) {
                if let PemItem::Certificate(certificate) = item? {
                    certificates.push(certificate);
                }
            }
            ensure!(!certificates.is_empty(), "it holds no certificate in PEM form");
            Ok(Self(certificates))
        })
    }
}

/// ring builds in seconds, where rustls's default takes minutes. It has no post-quantum key exchange.
#[allow(deprecated, reason = "rustls deprecates it for that lack alone")]
pub(crate) fn cryptography() -> Arc<CryptoProvider> {
    Arc::new(rustls::crypto::ring::default_provider())
}

/// A client that follows no redirect and uses no proxy, so that data and passwords reach only the named server.
pub(crate) fn client(trusted: &Authorities) -> ConfigBuilder<AgentScope> {
    let tls = TlsConfig::builder()
        .unversioned_rustls_crypto_provider(cryptography())
        .root_certs(RootCerts::new_with_certs(&trusted.0));
    ureq::Agent::config_builder()
        .tls_config(tls.build())
        .max_redirects(0)
        .max_idle_connections(0)
        .proxy(None)
        .http_status_as_error(false)
        .user_agent(concat!("freqmon/", env!("CARGO_PKG_VERSION")))
}

/// Adds the cure to an error about an unknown authority. `flag` is the one that names more of them.
pub(crate) fn explain(error: ureq::Error, flag: &str) -> anyhow::Error {
    match error.to_string().contains("UnknownIssuer") {
        true => anyhow!("{error}: add its authority to the system's store, or name it with {flag}"),
        false => error.into(),
    }
}

/// Parses the small file that `flag` names.
pub(crate) fn read_setting<T>(path: &Path, flag: &str, parse: fn(&[u8]) -> Result<T>) -> Result<T> {
    let mut bytes = Vec::new();
    let read = File::open(path).and_then(|file| file.take(MAX_SETTING_BYTES).read_to_end(&mut bytes));
    read.map_err(Into::into).and_then(|_| parse(&bytes)).with_context(|| format!("{flag} {}", path.display()))
}
