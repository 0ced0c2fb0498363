//! `freqmon explain`: made-up floods over real captures, and its filters in the programs that they are for.

mod bounds;
mod filters;
mod floods;
mod ordinary;

use std::io::Write;
use std::process::Command;

use freqmon_lab::flood::{self, FLOODS, Header, Kind, OTHERS, Scene, Seen, TRANSFERS};
use freqmon_lab::{Outcome, shared};
use serde_json::Value;
use tempfile::NamedTempFile;

use crate::freqmon;

const CAPTURES: [&str; 5] = ["skype", "gnutella", "ethereum", "merged-networks", "anonymised-vlan"];
const PACKETS: usize = 12_000;

fn real(name: &str, seen: Seen) -> Scene {
    Scene::over(&std::fs::read(shared().join(format!("captures/real-{name}.pcap"))).unwrap(), seen)
}

fn kind(title: &str) -> &'static Kind {
    FLOODS.iter().chain(TRANSFERS).chain(OTHERS).find(|kind| kind.title == title).unwrap()
}

fn file(bytes: &[u8]) -> NamedTempFile {
    let mut file = NamedTempFile::new().unwrap();
    file.write_all(bytes).unwrap();
    file
}

fn explain(scene: &Scene, args: &str) -> Outcome {
    let capture = file(&flood::pcap(scene.all()));
    Outcome::of(freqmon().command(&format!("explain {args}")).arg(capture.path()))
}

fn json(scene: &Scene) -> Value {
    explain(scene, "--format json").json()
}

/// How many of the packets the real tcpdump takes.
fn matched<'a>(packets: impl IntoIterator<Item = &'a Header>, expression: &str) -> usize {
    let capture = file(&flood::pcap(packets));
    let outcome =
        Outcome::of(Command::new("tcpdump").args(["--count", "-r"]).arg(capture.path()).arg(expression));
    outcome.success().split(' ').next().unwrap().parse().unwrap()
}
