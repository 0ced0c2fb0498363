//! `freqmon serve`.

use std::sync::Arc;

use anyhow::{Context, Result};
use axum::{Extension, Router};
use clap::builder::Resettable;
use clap::{Arg, Args};
use freqmon_summary::{Query, refuse};
use sd_notify::NotifyState;
use tokio::signal::unix::{SignalKind, signal};

use super::drill::OwnCountFlags;
use super::listen_flags::ListenFlags;
use super::source_flags::SourceFlags;
use crate::api::endpoint::Endpoint;
use crate::api::{self, stored};
use crate::capture::{Captures, Files};
use crate::config::Config;
use crate::model::question::Question;

/// Flags of the other asking commands that are parameters of each request here.
const OF_A_REQUEST: [&str; 7] = ["iface", "direction", "window", "from", "to", "peak", "router"];

/// Serve the page and the API over ClickHouse, a history, files or a daemon's socket, without privileges
#[derive(Args, Debug)]
#[command(
    after_help = "Examples:\n  freqmon serve --read flood.pcap      # then open http://127.0.0.1:9464/\n  \
                        freqmon serve --clickhouse https://db.example.net:8443 --listen '[::]:9464' \\\n      \
                        --token-file token --tls-cert cert.pem --tls-key key.pem"
)]
#[command(arg = super::config::flag("Take labels, accounts and the socket from this configuration"))]
#[command(mut_args = adapt)]
pub struct Serve {
    #[command(flatten)]
    source: SourceFlags,

    #[command(flatten)]
    listen: ListenFlags,

    #[command(flatten, next_help_heading = "Counting a capture")]
    own: OwnCountFlags,
}

fn adapt(flag: Arg) -> Arg {
    match flag.get_long() {
        Some("listen") => flag.help("The address and the port").default_value("127.0.0.1:9464"),
        // A default does not satisfy `requires`.
        Some("token-file" | "allow-host") => flag.requires(Resettable::Reset),
        Some("tls-cert") => flag.requires(Resettable::Reset).requires("tls_key"),
        Some(name) if OF_A_REQUEST.contains(&name) => flag.hide(true),
        _ => flag,
    }
}

impl Serve {
    pub fn execute(self, config: &Config) -> Result<()> {
        self.listen.check()?;
        let runtime = tokio::runtime::Builder::new_current_thread()
            .max_blocking_threads(api::ALL_THREADS)
            .enable_all()
            .build()?;
        let routes = self.routes(config)?;
        let port = self.listen.port()?.context("--listen has a default")?;
        let served = runtime.block_on(async {
            let (mut interrupt, mut terminate) =
                (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
            port.serve(routes)?;
            // It fails only where no service manager listens.
            let _ = sd_notify::notify(&[NotifyState::Ready]);
            tokio::select! {
                _ = interrupt.recv() => {}
                _ = terminate.recv() => {}
            }
            Ok(())
        });
        // Dropping the runtime would wait for the queries that are under way.
        runtime.shutdown_background();
        served
    }

    /// A source that cannot be read is an error now, and not an empty page later.
    fn routes(&self, config: &Config) -> Result<Router> {
        if self.source.narrows() {
            refuse!(
                "each request chooses its own span, interfaces and routers: put them in the page's address, as in \
                 /?iface=eth0&from=-1h"
            );
        }
        if let Some((_, path)) = self.source.inputs().find(|(_, it)| it.as_os_str() == "-" || is_stream(it)) {
            refuse!(
                "each request reads {} again, which a pipe does not allow: save it to a file",
                path.display()
            );
        }
        let endpoint = match self.source.captures() {
            Some(paths) => {
                let (files, counting) =
                    (Files::new(paths)?.without_progress(), self.own.counting(Vec::new()));
                let captures =
                    Endpoint::Local(Arc::new(Captures { files, counting, config: config.clone() }));
                let question = self.source.question(Query::default(), None);
                captures.answer(&question)?.warnings.iter().for_each(|warning| log::warn!("{warning}"));
                captures
            }
            None => self.own.endpoint(&self.source, config)?,
        };
        let flags = self.source.hosts.add_to(Question::default());
        Ok(match endpoint {
            Endpoint::Daemon(client) => {
                if flags != Question::default() {
                    log::info!("the daemon answers, so its own --local and names apply");
                }
                client.status().map(|_| stored::of_daemon(client))?
            }
            Endpoint::Local(source) => {
                let origin = self.source.origin();
                origin.status(&*source)?;
                flags.names.refresh()?;
                flags.names.keep_fresh()?;
                stored::of_source(source, origin).layer(Extension(flags))
            }
        })
    }
}

fn is_stream(path: &std::path::Path) -> bool {
    path.metadata().is_ok_and(|it| !it.is_file() && !it.is_dir())
}
