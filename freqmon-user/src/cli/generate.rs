//! `freqmon generate`.

#[derive(clap::Args, Debug)]
#[command(hide = true)]
pub struct Generate {}

impl Generate {
    pub fn execute(self) -> anyhow::Result<()> {
        anyhow::bail!("this command is not built yet")
    }
}
