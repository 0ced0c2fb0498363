//! Reaching a server: its URL, credentials and TLS, and one statement at a time.

use std::fmt;
use std::io::Write;
use std::net::IpAddr;
use std::path::Path;
use std::str::FromStr;
use std::sync::OnceLock;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use flate2::Compression;
use flate2::write::GzEncoder;
use freqmon_summary::{Invalid, refuse};
use ureq::http::{HeaderValue, Uri};

use super::TABLE;
use crate::https::{self, Authorities};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
const WRITE_TIMEOUT: Duration = Duration::from_secs(60);
const QUERY_TIMEOUT: Duration = Duration::from_secs(600);
const MAX_REPLY_BYTES: u64 = 512 << 20;
/// A longer reply waits on the server's disk.
const BUFFERED_REPLY_BYTES: &str = "67108864";
/// What a server surely parses without being told to.
const USUAL_QUERY_BYTES: usize = 128 << 10;

/// It holds no secret, so it can be shown.
#[derive(Clone, Debug)]
pub struct Url(Uri);

impl FromStr for Url {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let is_web = |url: &Uri| matches!(url.scheme_str(), Some("http" | "https")) && url.host() != Some("");
        let Some(url) = text.parse().ok().filter(is_web) else {
            refuse!(
                "this is not the URL of ClickHouse's HTTP interface, such as https://db.example.net:8443"
            );
        };
        let mut parameters = form_urlencoded::parse(url.query().unwrap_or_default().as_bytes());
        if url.authority().is_some_and(|it| it.as_str().contains('@'))
            || parameters.any(|it| it.0 == "password")
        {
            refuse!(
                "every user can read a command line: put USER:PASSWORD in a file, for --clickhouse-credentials"
            );
        }
        Ok(Self(url))
    }
}

impl fmt::Display for Url {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl Url {
    fn is_private(&self) -> bool {
        let host = self.0.host().unwrap_or_default().trim_matches(['[', ']']);
        let is_local = host == "localhost" || host.parse().is_ok_and(|address: IpAddr| address.is_loopback());
        is_local || self.0.scheme_str() == Some("https")
    }
}

pub struct Server {
    pub(super) url: Url,
    agent: ureq::Agent,
    headers: Vec<(&'static str, HeaderValue)>,
    batches_inserts: OnceLock<bool>,
}

impl Server {
    /// Reads the files, and connects to nothing.
    pub fn new(url: Url, credentials: Option<&Path>, authorities: Option<&Path>) -> Result<Self> {
        let headers = credentials
            .map(|path| https::read_setting(path, "--clickhouse-credentials", parse_credentials))
            .transpose()?;
        if headers.is_some() && !url.is_private() {
            log::warn!("the password for {url} crosses the network in the clear: use https");
        }
        let trusted = match authorities {
            Some(path) => Authorities::read(path, "--clickhouse-ca")?,
            None => Authorities::for_url(&url.0)?,
        };
        let agent = https::client(&trusted).timeout_connect(Some(CONNECT_TIMEOUT)).build().new_agent();
        Ok(Self { url, agent, headers: headers.unwrap_or_default(), batches_inserts: OnceLock::new() })
    }

    /// Makes the table unless there is one, which takes no right to create where there is.
    pub fn ensure_table(&self) -> Result<()> {
        self.ensure(TABLE, include_bytes!("../../../contrib/clickhouse.sql"))
    }

    pub(super) fn ensure(&self, table: &str, definition: &[u8]) -> Result<()> {
        if !self.has(table)? {
            self.post(&[], definition, WRITE_TIMEOUT)?;
            log::info!("made the table {table} at {}", self.url);
        }
        Ok(())
    }

    /// A table on which the user has no right is not there for that user.
    pub(super) fn has(&self, table: &str) -> Result<bool> {
        match self.post(&[], format!("EXISTS TABLE {table}").as_bytes(), WRITE_TIMEOUT) {
            Err(error) if error.to_string().contains("Code: 497") => Ok(false),
            reply => Ok(reply?.trim() == "1"),
        }
    }

    /// A statement that has no result.
    pub(super) fn execute(&self, statement: &str) -> Result<()> {
        self.select(statement).map(drop)
    }

    /// Whether the server can gather many clients' inserts into one part. 18.16 refuses a setting that it lacks.
    fn batches_inserts(&self) -> bool {
        let ask = || {
            self.post(&[], b"SELECT count() FROM system.settings WHERE name = 'async_insert'", WRITE_TIMEOUT)
        };
        let known = self.batches_inserts.get().copied();
        known.or_else(|| ask().ok().map(|reply| *self.batches_inserts.get_or_init(|| reply.trim() == "1")))
            == Some(true)
    }

    pub(super) fn insert(&self, statement: &str, rows: &[u8]) -> Result<()> {
        // Otherwise a cluster confirms the insert before any shard has the rows.
        let mut parameters = vec![("query", statement), ("insert_distributed_sync", "1")];
        if self.batches_inserts() {
            // The confirmation must still wait until the rows are written.
            parameters.extend([("async_insert", "1"), ("wait_for_async_insert", "1")]);
        }
        let reply = self.post(&parameters, rows, WRITE_TIMEOUT)?;
        // ClickHouse confirms an insert with an empty body. Another service on that port may also answer 200.
        ensure!(reply.is_empty(), "what answers at {} is not ClickHouse", self.url);
        Ok(())
    }

    /// The result, as tab-separated lines.
    pub(super) fn select(&self, statement: &str) -> Result<String> {
        Ok(String::from_utf8_lossy(&self.select_bytes(statement)?).into_owned())
    }

    pub(super) fn select_bytes(&self, statement: &str) -> Result<Vec<u8>> {
        let size = (8 * statement.len()).to_string();
        let limits = ["max_query_size", "max_ast_elements", "max_expanded_ast_elements"];
        let room = limits
            .map(|name| (name, size.as_str()))
            .into_iter()
            .filter(|_| statement.len() >= USUAL_QUERY_BYTES);
        // Otherwise a failure after the first row would come with the status of a success.
        let parameters = [("wait_end_of_query", "1"), ("buffer_size", BUFFERED_REPLY_BYTES)];
        let parameters = Vec::from_iter(parameters.into_iter().chain(room));
        self.post_for_bytes(&parameters, statement.as_bytes(), QUERY_TIMEOUT)
    }

    fn post(&self, parameters: &[(&str, &str)], body: &[u8], timeout: Duration) -> Result<String> {
        Ok(String::from_utf8_lossy(&self.post_for_bytes(parameters, body, timeout)?).into_owned())
    }

    fn post_for_bytes(&self, parameters: &[(&str, &str)], body: &[u8], timeout: Duration) -> Result<Vec<u8>> {
        let mut packed = GzEncoder::new(Vec::new(), Compression::fast());
        packed.write_all(body)?;
        let mut request = self.agent.post(&self.url.0).query_pairs(parameters.iter().copied());
        for (name, value) in &self.headers {
            request = request.header(*name, value);
        }
        let request =
            request.header("content-encoding", "gzip").config().timeout_global(Some(timeout)).build();
        let unreachable = || format!("cannot reach ClickHouse at {}", self.url);
        let response =
            request.send(packed.finish()?).map_err(|error| https::explain(error, "--clickhouse-ca"));
        let mut response = response.with_context(unreachable)?;
        let reply = response
            .body_mut()
            .with_config()
            .limit(MAX_REPLY_BYTES)
            .read_to_vec()
            .with_context(unreachable)?;
        if !response.status().is_success() {
            let reply = String::from_utf8_lossy(&reply);
            let advice = match reply.split(|c: char| !c.is_alphanumeric()).nth(2) {
                Some("60") => ". The first `freqmon run --clickhouse` makes the table",
                Some("192" | "193" | "194" | "516") => ". Check --clickhouse-credentials",
                _ => "",
            };
            let cause = reply.lines().next().unwrap_or_default();
            bail!("ClickHouse at {} answered {}: {cause:.300}{advice}", self.url, response.status());
        }
        Ok(reply)
    }
}

fn parse_credentials(bytes: &[u8]) -> Result<Vec<(&'static str, HeaderValue)>> {
    let headers = || {
        let (user, password) = str::from_utf8(bytes).ok()?.trim_end_matches(['\r', '\n']).split_once(':')?;
        let [user, password] = [user, password].map(|text| HeaderValue::from_bytes(text.as_bytes()).ok());
        Some(vec![("x-clickhouse-user", user?), ("x-clickhouse-key", password?)])
    };
    headers().context("it must hold one line, USER:PASSWORD")
}
