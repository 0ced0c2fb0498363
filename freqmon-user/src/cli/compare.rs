//! `freqmon compare`.

#[derive(clap::Args, Debug)]
#[command(hide = true)]
pub struct Compare {}

impl Compare {
    pub fn execute(self) -> anyhow::Result<()> {
        anyhow::bail!("this command is not built yet")
    }
}
