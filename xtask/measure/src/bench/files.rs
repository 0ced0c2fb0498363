//! `freqmon read` beside tshark's table of endpoints, on one large capture.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::net::Ipv4Addr;
use std::path::Path;
use std::process::Command;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use freqmon_lab::capture::{Pcap, START};
use freqmon_lab::{Freqmon, Need, Outcome, Packet};

use super::figures::mebibytes;
use super::streams::{PACKETS, Stream};
use super::{available, median};
use crate::page::Page;

pub fn run(page: &mut Page, freqmon: &Freqmon) -> Result<()> {
    let needs = [Need::Tool("tshark"), Need::Tool("time")];
    if !available("`read` beside tshark (Debian's tshark and time)", &needs) {
        return Ok(());
    }
    let (folder, mut rows) = (tempfile::tempdir()?, Vec::new());
    let (path, stream) = (folder.path().join("zipf.pcap"), Stream::zipf(1.1, 1).with_mixed_sizes());
    for packets in [PACKETS / 4, PACKETS] {
        write_capture(&path, &stream, packets)?;
        let mut read = freqmon.command("read");
        read.arg(&path);
        let runs: Vec<(f64, u64)> = (0..5).map(|_| measure(&read)).collect::<Result<_>>()?;
        let ours = median(runs.iter().map(|&(seconds, _)| seconds).collect());
        let (peer, peer_memory) =
            measure(Command::new("tshark").args(["-n", "-q", "-z", "endpoints,ip", "-r"]).arg(&path))?;
        rows.push(vec![
            format!("{packets} packets, {}", mebibytes(path.metadata()?.len())),
            format!("{peer:.1} s, {}", mebibytes(peer_memory)),
            format!("{ours:.3} s, {}", mebibytes(runs[0].1)),
            format!("{:.0}", peer / ours),
        ]);
    }
    page.table("files", &["capture", "tshark", "freqmon read", "times as fast"], rows)
}

fn write_capture(path: &Path, stream: &Stream, packets: usize) -> Result<()> {
    const HEADERS: usize = 14 + 20 + 8;
    let (format, mut file) = (Pcap::default(), BufWriter::new(File::create(path)?));
    file.write_all(&format.header())?;
    for (index, variation) in (0..).zip(&stream.packets[..packets]) {
        let packet = Packet::udp(Ipv4Addr::from_bits(variation.source), Ipv4Addr::new(198, 51, 100, 1));
        let frame = packet.payload(variation.length as usize - HEADERS).frame();
        file.write_all(&format.record(START + Duration::from_micros(index), &frame))?;
    }
    Ok(file.flush()?)
}

/// The seconds that a command takes, and its peak memory.
fn measure(command: &Command) -> Result<(f64, u64)> {
    let start = Instant::now();
    let outcome =
        Outcome::of(Command::new("time").arg("-f%M").arg(command.get_program()).args(command.get_args()));
    outcome.success();
    let kibibytes: u64 = outcome.stderr.lines().last().context("`time` printed nothing")?.parse()?;
    Ok((start.elapsed().as_secs_f64(), kibibytes << 10))
}
