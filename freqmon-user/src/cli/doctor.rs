//! `freqmon doctor`.

#[derive(clap::Args, Debug)]
#[command(hide = true)]
pub struct Doctor {}

impl Doctor {
    pub fn execute(self, _: &crate::config::Config) -> anyhow::Result<()> {
        anyhow::bail!("this command is not built yet")
    }
}
