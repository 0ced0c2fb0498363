//! One POST to a webhook, and what its answer says about trying again.

use std::path::Path;
use std::sync::OnceLock;
use std::time::{Duration, SystemTime};

use anyhow::Result;
use base64::prelude::{BASE64_STANDARD, Engine};
use ureq::http::header::{AUTHORIZATION, CONTENT_TYPE, RETRY_AFTER};
use ureq::http::{HeaderMap, StatusCode, Uri};

use crate::https::{self, Authorities};

const FLAG: &str = "--webhook-ca";
/// A longer `Retry-After` is cut to this.
const LONGEST_RETRY_AFTER: Duration = Duration::from_secs(3600);

/// Those of `--webhook-ca` and the system's, if that flag or the environment names any.
static TRUSTED: OnceLock<Authorities> = OnceLock::new();

/// Reads the authorities that the operator named, while the daemon has the rights to.
pub(crate) fn trust(file: Option<&Path>) -> Result<()> {
    if let Some(file) = file {
        let own = Authorities::read(file, FLAG)?;
        let all = Authorities::of_system()?.and(own);
        TRUSTED.get_or_init(|| all);
    } else if Authorities::variable().is_some()
        // A daemon with no https webhook must start whatever the environment holds. A delivery reports the error.
        && let Ok(named) = Authorities::of_system()
    {
        TRUSTED.get_or_init(|| named);
    }
    Ok(())
}

/// An answer other than 2xx.
#[derive(Debug, thiserror::Error)]
#[error("it answered {status}")]
pub(super) struct Rejection {
    status: StatusCode,
    pub retry_after: Option<Duration>,
}

impl Rejection {
    /// Whether the same request would only get the same answer.
    pub fn is_final(&self) -> bool {
        self.status.is_client_error()
            && !matches!(self.status, StatusCode::REQUEST_TIMEOUT | StatusCode::TOO_MANY_REQUESTS)
    }
}

pub(super) fn post(url: &Uri, body: &str, headers: &HeaderMap, timeout: Duration) -> Result<()> {
    let trusted = TRUSTED.get().cloned().map_or_else(|| Authorities::for_url(url), Ok)?;
    let agent = https::client(&trusted).timeout_global(Some(timeout)).build().new_agent();
    let mut request = agent.post(url);
    for (name, value) in headers {
        request = request.header(name, value);
    }
    if !headers.contains_key(CONTENT_TYPE) {
        request = request.content_type("application/json");
    }
    if let Some(credentials) = basic_credentials(url).filter(|_| !headers.contains_key(AUTHORIZATION)) {
        request = request.header(AUTHORIZATION, credentials);
    }
    let response = request.send(body).map_err(|error| https::explain(error, FLAG))?;
    if response.status().is_success() {
        return Ok(());
    }
    let header = response.headers().get(RETRY_AFTER).and_then(|value| value.to_str().ok());
    let retry_after = header.and_then(|text| parse_retry_after(text, SystemTime::now()));
    Err(Rejection { status: response.status(), retry_after }.into())
}

/// ureq would send the URL's user and password still percent-encoded.
fn basic_credentials(url: &Uri) -> Option<String> {
    let (encoded, _) = url.authority()?.as_str().rsplit_once('@')?;
    let mut plain: Vec<u8> = percent_encoding::percent_decode_str(encoded).collect();
    if !encoded.contains(':') {
        plain.push(b':');
    }
    Some(format!("Basic {}", BASE64_STANDARD.encode(plain)))
}

/// Seconds or an HTTP date: RFC 9110, section 10.2.3.
fn parse_retry_after(text: &str, now: SystemTime) -> Option<Duration> {
    let wait = match text.parse() {
        Ok(seconds) => Duration::from_secs(seconds),
        Err(_) => httpdate::parse_http_date(text).ok()?.duration_since(now).unwrap_or_default(),
    };
    Some(wait.min(LONGEST_RETRY_AFTER))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn credentials_are_decoded_once() {
        for (given, sent) in [
            ("noc:p%40ss", "noc:p@ss"),
            ("a%40b:c:d+%2540", "a@b:c:d+%40"),
            ("noc:p@ss", "noc:p@ss"),
            ("token", "token:"),
        ] {
            let url = format!("http://{given}@example.net/").parse().unwrap();
            assert_eq!(basic_credentials(&url), Some(format!("Basic {}", BASE64_STANDARD.encode(sent))));
        }
        assert_eq!(basic_credentials(&"http://example.net/a@b".parse().unwrap()), None);
    }

    #[test]
    fn retry_after_is_seconds_or_a_date_and_at_most_an_hour() {
        let now = httpdate::parse_http_date("Mon, 05 Jan 2026 12:00:00 GMT").unwrap();
        for (text, seconds) in [
            ("7", Some(7)),
            ("18446744073709551615", Some(3600)),
            ("Mon, 05 Jan 2026 12:01:30 GMT", Some(90)),
            ("Mon, 05 Jan 2026 11:00:00 GMT", Some(0)),
            ("-1", None),
        ] {
            assert_eq!(parse_retry_after(text, now), seconds.map(Duration::from_secs), "{text}");
        }
    }
}
