//! nfcapd collects, and nfdump adds up.

use std::process::Command;

use freqmon_lab::{Count, Need, Outcome, Pair, Process, Signal, Udp, eventually, require};
use tempfile::TempDir;

use super::{REMAINDER, export, index_of_eth0, play, sum};
use crate::answer::{Counts, counts};

struct Nfcapd<'a> {
    pair: &'a Pair,
    process: Process,
    folder: TempDir,
}

impl<'a> Nfcapd<'a> {
    fn start(pair: &'a Pair) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let process =
            Process::spawn(pair.near.command_line("nfcapd -b 127.0.0.1 -p 4739 -w").arg(folder.path()));
        let collector = Self { pair, process, folder };
        collector.process.wait_for_log("Startup");
        collector
    }

    /// Stops once it has read everything, and gives the flows that pass each filter.
    fn finish<const N: usize>(mut self, filters: [&str; N]) -> [Counts; N] {
        eventually("nfcapd to empty its socket", || {
            let socket = self.pair.near.run("ss --no-header --udp --listening --numeric sport 4739");
            (socket.split_whitespace().nth(1) == Some("0")).then_some(())
        });
        self.process.stop(Signal::SIGTERM).success();
        filters.map(|filter| {
            let mut nfdump = Command::new("nfdump");
            nfdump.args(["-q", "-N", "-6", "-o", "fmt:%sa %da %sp %dp %pr %pkt %byt", "-R"]);
            let listing = Outcome::of(nfdump.arg(self.folder.path()).arg(filter));
            counts(listing.success().lines().filter(|line| !line.starts_with("No matching")).map(|line| {
                let words: Vec<&str> = line.split_whitespace().collect();
                (words[..5].join(","), Count::new(words[5].parse().unwrap(), words[6].parse().unwrap()))
            }))
        })
    }
}

#[test]
fn with_too_few_counters_the_totals_equal_the_link_and_no_flow_is_overstated() {
    require!(Need::Root, Need::Tool("nfcapd"), Need::Tool("nfdump"), Need::Tool("ss"));
    let pair = Pair::new();
    let collector = Nfcapd::start(&pair);
    // Nothing is due before the stop, which must send it all.
    let mut daemon = export(&pair, "--hook tc --counters 16 --ipfix-every 1h");
    let [incoming, outgoing] = play(&pair, 200);
    daemon.stop(Signal::SIGTERM).success();

    let index = index_of_eth0(&pair);
    let [mut came, went] = collector.finish([&format!("in if {index}"), &format!("out if {index}")]);
    assert_eq!([sum(&came), sum(&went)], pair.near.counters("eth0"));
    assert_eq!(went, outgoing);
    assert!(came.remove(REMAINDER).unwrap().packets > 100);
    assert_eq!(came.len(), 16);
    for (flow, seen) in &came {
        assert!(seen.packets <= incoming[flow].packets && seen.bytes <= incoming[flow].bytes, "{flow}");
    }
    for heavy in ["192.0.2.2,192.0.2.1,1001,9,17", "2001:db8::2,2001:db8::1,123,9,17"] {
        assert_eq!(came[heavy], incoming[heavy]);
    }
}

#[test]
fn a_collector_that_starts_late_is_missed_in_the_log_and_then_gets_everything() {
    require!(Need::Root, Need::Tool("nfcapd"), Need::Tool("nfdump"), Need::Tool("ss"));
    let pair = Pair::new();
    let mut daemon = export(&pair, "--direction in");
    let early = Udp::new(Pair::FAR, Pair::NEAR).ports(1, Udp::DISCARD);
    eventually("a warning", || {
        early.send(&pair.far);
        daemon.log().contains("IPFIX records for 127.0.0.1:4739 are being lost").then_some(())
    });

    let collector = Nfcapd::start(&pair);
    let [incoming, _] = play(&pair, 500);
    let log = daemon.stop(Signal::SIGTERM).stderr;
    assert_eq!(log.matches("IPFIX records").count(), 1, "{log}");
    assert_eq!(collector.finish(["not src port 1"]), [incoming]);
}
