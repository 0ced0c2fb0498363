//! `freqmon plan`.

#[derive(clap::Args, Debug)]
#[command(hide = true)]
pub struct Plan {}

impl Plan {
    pub fn execute(self) -> anyhow::Result<()> {
        anyhow::bail!("this command is not built yet")
    }
}
