//! The page, the API and the metrics on a TCP port. See docs/watch.md and docs/exporting.md.

mod guard;
mod page;
mod tls;
mod token;

use std::io::ErrorKind;
use std::net::{SocketAddr, TcpListener};
use std::sync::Arc;

use anyhow::{Result, anyhow};
use axum::Router;
use axum::extract::{Request, State as Shared};
use axum::middleware::{Next, from_fn_with_state};
use axum::response::Response;
use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::Semaphore;

use crate::api;
use crate::daemon::{Outlet, State};
use crate::model::Sink;
pub(crate) use guard::{Guard, HostName};
pub(crate) use tls::Certificate;
pub(crate) use token::Token;

pub(crate) struct Port {
    listener: TcpListener,
    guard: Guard,
    certificate: Option<Arc<Certificate>>,
}

impl Port {
    pub fn bind(address: SocketAddr, guard: Guard, certificate: Option<Certificate>) -> Result<Self> {
        let listener = TcpListener::bind(address).map_err(|error| {
            let advice = match error.kind() {
                ErrorKind::AddrInUse => "stop what holds that port, or give --listen another",
                ErrorKind::AddrNotAvailable => "give --listen an address of this machine",
                ErrorKind::PermissionDenied => "start as root, or give --listen a port from 1024",
                _ => "check --listen",
            };
            anyhow!("cannot listen on {address}: {error}; {advice}")
        })?;
        listener.set_nonblocking(true)?;
        Ok(Self { listener, guard, certificate: certificate.map(Arc::new) })
    }

    /// Serves `api` and the page for as long as the caller's runtime runs.
    pub fn serve(self, api: Router) -> Result<()> {
        let routes = api.merge(page::routes()).layer(from_fn_with_state(Arc::new(self.guard), guard::admit));
        let (mut hangups, reloaded) = (signal(SignalKind::hangup())?, self.certificate.clone());
        tokio::spawn(async move {
            while hangups.recv().await.is_some() {
                reloaded.iter().for_each(|certificate| certificate.reload());
            }
        });
        let scheme = if self.certificate.is_some() { "https" } else { "http" };
        log::info!("the page is at {scheme}://{}/", self.listener.local_addr()?);
        let listener = tokio::net::TcpListener::from_std(self.listener)?;
        match self.certificate {
            Some(certificate) => {
                tokio::spawn(api::server::serve(tls::TlsListener(listener, certificate), routes))
            }
            None => tokio::spawn(api::server::serve(listener, routes)),
        };
        Ok(())
    }
}

impl Outlet for Port {
    fn start(self: Box<Self>, state: &Arc<State>) -> Result<Option<Box<dyn Sink>>> {
        let turns = Arc::new(Semaphore::new(api::QUERY_THREADS - 1));
        self.serve(api::routes(state.clone()).layer(from_fn_with_state(turns, in_turn)))?;
        Ok(None)
    }
}

/// Leaves a query thread to the Unix socket, so that no crowd of browsers keeps `freqmon top` waiting.
async fn in_turn(Shared(turns): Shared<Arc<Semaphore>>, request: Request, next: Next) -> Response {
    // These take no query thread.
    let is_query =
        ![api::server::METRICS_ROUTE, "/v1/status", api::time::ROUTE].contains(&request.uri().path());
    let _turn = if is_query { turns.acquire().await.ok() } else { None };
    next.run(request).await
}
