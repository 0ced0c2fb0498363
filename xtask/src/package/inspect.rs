//! What must be true before anything is packed.

use std::fs;
use std::net::IpAddr;
use std::path::PathBuf;

use anyhow::{Result, ensure};
use freqmon_lab::{Count, Packet, Pair, capture};
use object::Object;
use serde_json::Value;

use super::binary::Binary;
use super::contents::Files;
use crate::{cargo, shell};

pub fn ensure_static(binary: &Binary) -> Result<()> {
    let bytes = fs::read(&binary.path)?;
    let has_loader = object::File::parse(&*bytes)?.section_by_name(".interp").is_some();
    ensure!(!has_loader, "{} needs shared libraries", binary.path.display());
    Ok(())
}

/// Runs `read` on a capture with known counts, which exercises the parser and the counters.
pub fn ensure_reads(binary: &Binary) -> Result<()> {
    let talkers: [(IpAddr, IpAddr, usize); 2] =
        [(Pair::FAR, Pair::NEAR, 3000), (Pair::FAR_V6, Pair::NEAR_V6, 1000)];
    let frames = talkers.map(|(from, to, count)| vec![Packet::udp(from, to).payload(100).frame(); count]);
    let file = tempfile::NamedTempFile::new()?;
    fs::write(&file, capture::pcap(frames.concat()))?;
    let answer = shell::output(binary.command().args(["read", "--format=json"]).arg(file.path()))?;
    let top: Value = serde_json::from_str(&answer)?;
    for (place, ((source, ..), frames)) in talkers.iter().zip(&frames).enumerate() {
        let row = &top["rows"][place];
        let is_right = row["key"] == source.to_string() && Count::of(row) == Count::of_frames(frames);
        ensure!(is_right, "the {} binary miscounts {source}: {answer}", binary.architecture.name());
    }
    Ok(())
}

/// No file may name a folder of this machine, or the registry that the crates came from.
pub fn ensure_nothing_local(files: &Files) -> Result<()> {
    let host = |registry: &PathBuf| Some(registry.file_name()?.to_str()?.rsplit_once('-')?.0.to_owned());
    let mut local: Vec<String> = cargo::registries()?.iter().filter_map(host).collect();
    local.extend(cargo::neutral_names()?.iter().map(|(folder, _)| folder.display().to_string()));
    for (name, bytes) in files {
        let text = String::from_utf8_lossy(bytes);
        for word in &local {
            ensure!(!text.contains(word), "{name} names {word}, which belongs to this machine");
        }
    }
    Ok(())
}

#[test]
fn a_local_path_is_found_inside_binary_data() {
    let file =
        |path: &str| Files::from([("bin/freqmon".into(), [b"\xff\0", path.as_bytes(), b"\xfe"].concat())]);
    ensure_nothing_local(&file("crates/aya/src/lib.rs")).unwrap();
    for (folder, _) in cargo::neutral_names().unwrap() {
        ensure_nothing_local(&file(&folder.join("src/lib.rs").display().to_string())).unwrap_err();
    }
}
