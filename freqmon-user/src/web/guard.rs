//! What every request on the port passes: its Host, its token and its method.

use std::net::IpAddr;
use std::str::FromStr;
use std::sync::Arc;

use axum::extract::{Request, State as Shared};
use axum::http::header::{AUTHORIZATION, CACHE_CONTROL, HOST, WWW_AUTHENTICATE};
use axum::http::uri::Authority;
use axum::http::{HeaderValue, Method, StatusCode};
use axum::middleware::Next;
use axum::response::{AppendHeaders, IntoResponse, Response};
use freqmon_summary::{Invalid, refuse};

use super::Token;
use crate::api::{failure, wrong_method};

/// On every reply. With trusted types required and none allowed, no script can turn text into markup.
const PROTECTION: [(&str, &str); 4] = [
    (
        "content-security-policy",
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; \
         base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; \
         trusted-types 'none'",
    ),
    ("cross-origin-resource-policy", "same-origin"),
    ("x-content-type-options", "nosniff"),
    ("referrer-policy", "no-referrer"),
];

/// A DNS name, in lower case and without a final dot.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct HostName(String);

impl FromStr for HostName {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let name = text.strip_suffix('.').unwrap_or(text);
        if name.is_empty() || !name.chars().all(|c| c.is_ascii_alphanumeric() || "-_.".contains(c)) {
            refuse!("{text:?} is not a host name: give one such as router.example.net, with no port");
        }
        Ok(Self(name.to_ascii_lowercase()))
    }
}

pub struct Guard {
    names: Vec<HostName>,
    token: Option<Token>,
}

impl Guard {
    /// It knows `localhost` and this machine's own name besides `names`.
    pub fn new(names: &[HostName], token: Option<Token>) -> Self {
        let machine = nix::sys::utsname::uname().ok();
        let own = ["localhost"].into_iter().chain(machine.as_ref().and_then(|it| it.nodename().to_str()));
        Self { names: own.filter_map(|name| name.parse().ok()).chain(names.iter().cloned()).collect(), token }
    }

    /// A hostile site can point its own name at this port and then read it from a browser. It cannot do that
    /// with an address, so any address will do.
    fn knows(&self, host: &HeaderValue) -> bool {
        let Ok(authority) = Authority::try_from(host.as_bytes()) else { return false };
        let host = authority.host();
        !authority.as_str().contains('@')
            && (host.trim_matches(['[', ']']).parse::<IpAddr>().is_ok()
                || host.parse().is_ok_and(|name| self.names.contains(&name)))
    }

    fn refusal(&self, request: &Request) -> Option<Response> {
        let hosts: Vec<_> = request.headers().get_all(HOST).iter().collect();
        let [host] = hosts[..] else {
            return Some(failure(StatusCode::BAD_REQUEST, "a request needs one Host header".into()));
        };
        if !self.knows(host) {
            let advice = "use the server's address, or start freqmon with --allow-host and this name";
            return Some(failure(StatusCode::FORBIDDEN, format!("the Host {host:?} is not known: {advice}")));
        }
        let offered = request.headers().get(AUTHORIZATION).and_then(|it| it.to_str().ok());
        if self.token.as_ref().is_some_and(|token| !token.is_in(offered.unwrap_or_default())) {
            let challenges = ["Basic realm=\"freqmon\"", "Bearer realm=\"freqmon\""];
            let advice = "send the token of --token-file as `Authorization: Bearer TOKEN`, or in a browser as the \
                          password of any user";
            let refusal = failure(StatusCode::UNAUTHORIZED, advice.into());
            return Some(
                (AppendHeaders(challenges.map(|it| (WWW_AUTHENTICATE, it))), refusal).into_response(),
            );
        }
        None
    }
}

pub(super) async fn admit(Shared(guard): Shared<Arc<Guard>>, request: Request, next: Next) -> Response {
    let method = request.method().clone();
    let mut reply = match guard.refusal(&request) {
        Some(refusal) => refusal,
        None if matches!(method, Method::GET | Method::HEAD) => next.run(request).await,
        None => wrong_method(method).await,
    };
    reply.headers_mut().entry(CACHE_CONTROL).or_insert(HeaderValue::from_static("no-store"));
    (PROTECTION, reply).into_response()
}
