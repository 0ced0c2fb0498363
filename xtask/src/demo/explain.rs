//! The demo's last step: `freqmon explain` on a generated flood.

use std::io::Write;

use anyhow::{Context, Result, ensure};
use freqmon_lab::flood::{self, FLOODS, Scene, TRANSFERS};
use freqmon_lab::{Freqmon, Outcome};

pub fn run(freqmon: &Freqmon) -> Result<()> {
    let kind = |title| FLOODS.iter().chain(TRANSFERS).find(|it| it.title == title).context("an unknown kind");
    let real = Scene::default().with(kind("download")?, 6000, 0.0..flood::LENGTH, 1).added;
    let scene = Scene { real, added: Vec::new() }
        .with(kind("DNS in fragments")?, 30_000, 40.0..flood::LENGTH, 2)
        .with(kind("SYN")?, 20_000, 40.0..flood::LENGTH, 3);
    let mut file = tempfile::NamedTempFile::new()?;
    file.write_all(&flood::pcap(scene.all()))?;

    println!("\nLast, a generated capture: a download, and from its 40th second a flood of two kinds.");
    let outcome = Outcome::of(freqmon.command("explain").arg(file.path()));
    let text = outcome.success();
    print!("\n$ freqmon explain flood.pcap\n{text}");
    ensure!(text.starts_with("DNS reflection and SYN flood to "), "the flood was not recognised");
    Ok(())
}
