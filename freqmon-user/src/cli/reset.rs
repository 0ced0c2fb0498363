//! `freqmon reset`.

use anyhow::Result;
use clap::Args;
use hyper::Method;

use super::flags::SocketFlag;
use crate::api::reset::{Landmark, ROUTE};

/// Start a landmark window: the daemon's answers forget everything up to its next flip
#[derive(Args, Debug)]
#[command(after_help = "Example:\n  sudo freqmon reset && sleep 60 && sudo freqmon top --window all")]
#[command(arg = super::config::flag("Take the socket from this configuration"))]
pub struct Reset {
    #[command(flatten)]
    socket: SocketFlag,
}

impl Reset {
    pub fn execute(self) -> Result<()> {
        match self.socket.client().call::<Landmark>(Method::POST, ROUTE)?.start {
            Some(start) => log::info!("windows now start at {start:.3}"),
            None => log::info!("windows will start at the daemon's next flip"),
        }
        Ok(())
    }
}
