//! `--networks` and files of labels: reading tables, and counting by AS and country.

mod counting;
mod labels;
mod published;
mod tables;

use std::fs;

use freqmon_lab::{Outcome, Packet, capture};
use serde_json::Value;

use crate::answer::rows;
use crate::config::{ConfigFile, ip};
use crate::freqmon;

/// A packet from each of `sources`.
fn capture_from(sources: &[&str]) -> Vec<u8> {
    let packet = |source: &&str| {
        Packet::udp(ip(source), ip(if source.contains(':') { "fd00::1" } else { "10.9.9.9" }))
    };
    capture::pcap(sources.iter().map(|source| packet(source).frame()))
}

/// `freqmon read` with these tables.
fn read(tables: &[&[u8]], sources: &[&str], args: &str) -> Outcome {
    let folder = ConfigFile::new("");
    let flag = |(number, table)| {
        let path = folder.beside(&format!("table{number}"));
        fs::write(&path, table).unwrap();
        format!("--networks {} ", path.display())
    };
    let (flags, capture) =
        (tables.iter().enumerate().map(flag).collect::<String>(), folder.beside("capture"));
    fs::write(&capture, capture_from(sources)).unwrap();
    freqmon().run(&format!("read {} {flags}{args}", capture.display()))
}

/// Empty for a row without one.
fn label_of<'a>(top: &'a Value, key: &str) -> &'a str {
    let row = rows(top).iter().find(|row| row["key"] == key).unwrap_or_else(|| panic!("no {key} in {top}"));
    row["label"].as_str().unwrap_or_default()
}
