//! The files that every package holds.

use std::collections::BTreeMap;
use std::fs;

use anyhow::Result;

use super::binary::Binary;
use crate::{dependencies, shell};

pub const BINARY: &str = "bin/freqmon";
pub const UNIT: &str = "lib/systemd/system/freqmon.service";
pub const DOCS: &str = "share/doc/freqmon";
pub const EXAMPLE_CONFIG: &str = "share/doc/freqmon/examples/freqmon.toml";

const COMPLETIONS: [(&str, &str); 3] = [
    ("bash", "share/bash-completion/completions/freqmon"),
    ("zsh", "share/zsh/site-functions/_freqmon"),
    ("fish", "share/fish/vendor_completions.d/freqmon.fish"),
];

/// By their paths under a prefix such as `/usr`.
pub type Files = BTreeMap<String, Vec<u8>>;

pub fn gather(binary: &Binary) -> Result<Files> {
    let read = |path: &str| fs::read(shell::root().join(path));
    let mut files = Files::from([
        (BINARY.into(), fs::read(&binary.path)?),
        (UNIT.into(), read("contrib/freqmon.service")?),
        (format!("{DOCS}/copyright"), read("LICENSE")?),
        (format!("{DOCS}/THIRD-PARTY"), dependencies::notices(&binary.architecture.target())?.into()),
    ]);
    for source in tracked(&["README.md", "docs"])? {
        files.insert(format!("{DOCS}/{source}"), read(&source)?);
    }
    for source in tracked(&["contrib", ":!contrib/debian", ":!contrib/freqmon.service"])? {
        files.insert(format!("{DOCS}/{}", source.replacen("contrib", "examples", 1)), read(&source)?);
    }
    for (name, place) in COMPLETIONS {
        let script = shell::output(binary.command().args(["generate", "completions", name]))?;
        files.insert(place.into(), script.into());
    }
    let pages = tempfile::tempdir()?;
    shell::run(binary.command().args(["generate", "man"]).arg(pages.path()))?;
    for page in fs::read_dir(&pages)? {
        let page = page?;
        files.insert(format!("share/man/man1/{}", page.file_name().display()), fs::read(page.path())?);
    }
    Ok(files)
}

/// Asking git keeps an editor's leftovers out of the packages.
fn tracked(patterns: &[&str]) -> Result<Vec<String>> {
    Ok(shell::output(shell::git("ls-files").args(patterns))?.lines().map(String::from).collect())
}
