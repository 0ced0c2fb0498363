//! `freqmon run --ipfix`.

use std::time::Duration;

use anyhow::Result;
use freqmon_summary::query::parse_duration;
use freqmon_summary::{Invalid, KeySpec, refuse};

use crate::daemon::Outlet;
use crate::ipfix::{self, Destination, Export};
use crate::model::Settings;

#[derive(clap::Args, Debug)]
#[command(next_help_heading = "IPFIX")]
pub struct IpfixFlags {
    /// Send the heaviest flows and the remainder to this IPFIX collector, over UDP
    #[arg(long, value_name = "HOST:PORT")]
    ipfix: Option<Destination>,

    /// The counted view to send, such as flow+tcp-flags [default: flow, or the first that holds it]
    #[arg(long, value_name = "KEY", requires = "ipfix")]
    ipfix_by: Option<KeySpec>,

    /// How often to send them, up to 1h. Less often means fewer records [default: every --interval]
    #[arg(long, value_name = "TIME", requires = "ipfix", value_parser = parse_period)]
    ipfix_every: Option<Duration>,
}

impl IpfixFlags {
    pub fn check(&self, settings: &Settings) -> Result<()> {
        if self.ipfix.is_some() {
            ipfix::exported_view(&settings.counting, self.ipfix_by)?;
        }
        Ok(())
    }

    pub fn open(&self, settings: &Settings) -> Result<Option<Box<dyn Outlet>>> {
        let Some(destination) = &self.ipfix else { return Ok(None) };
        Ok(Some(Box::new(Export::open(
            destination,
            self.ipfix_every.unwrap_or_default(),
            self.ipfix_by,
            settings,
        )?)))
    }
}

fn parse_period(text: &str) -> Result<Duration, Invalid> {
    let period = parse_duration(text)?;
    if period > Duration::from_secs(3600) {
        refuse!("exports can be at most 1h apart");
    }
    Ok(period)
}
