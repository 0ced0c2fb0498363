//! `freqmon status`.

use anyhow::{Result, ensure};
use clap::Args;

use super::flags::SocketFlag;
use crate::output::{self, ReportFormat};

/// Show what the daemon is attached to, and whether its counts agree with the interfaces' own
#[derive(Args, Debug)]
#[command(after_help = "Example:\n  freqmon status --format json")]
#[command(arg = super::config::flag("Take the socket from this configuration"))]
pub struct Status {
    #[command(flatten)]
    socket: SocketFlag,

    /// How to print it
    #[arg(long, value_enum, default_value_t)]
    format: ReportFormat,
}

impl Status {
    pub fn execute(self) -> Result<()> {
        let status = self.socket.client().status()?;
        self.format.print(&status, output::status::render)?;
        ensure!(status.ready, "the daemon counts nothing yet: it waits for {}", status.sources.join(", "));
        Ok(())
    }
}
