//! IPFIX, as real collectors read it. Records travel over a namespace's loopback.

mod nfacctd;
mod nfdump;
mod tshark;

use std::net::UdpSocket;

use freqmon_lab::{Count, Daemon, Namespace, Need, Pair, Process, Udp, eventually, packet, require};

use crate::answer::Counts;
use crate::freqmon;

const COLLECTOR: &str = "127.0.0.1:4739";

/// The key of the remainder, as the flows' keys are written here.
const REMAINDER: &str = "0.0.0.0,0.0.0.0,0,0,0";

fn export(pair: &Pair, args: &str) -> Daemon {
    let args = format!("--iface eth0 --interval 100ms --by flow --metric bytes --ipfix {COLLECTOR} {args}");
    freqmon().daemon(&pair.near, &args)
}

/// Sends this many IPv4 flows and one of IPv6 in, a frame without IP as well, and one flow out.
fn play(pair: &Pair, flows: u16) -> [Counts; 2] {
    let flow = |namespace, from, to, port: u16, count| {
        let sent = Udp::new(from, to).ports(port, Udp::DISCARD).count(count).send(namespace);
        (format!("{from},{to},{port},9,17"), sent)
    };
    let mut incoming = Counts::from([flow(&pair.far, Pair::FAR_V6, Pair::NEAR_V6, 123, 200)]);
    incoming.extend(
        (1..=flows)
            .map(|rank| flow(&pair.far, Pair::FAR, Pair::NEAR, 1000 + rank, 1 + 300 / u64::from(rank))),
    );
    incoming.insert(REMAINDER.into(), pair.far.send_frames("eth0", &[packet::ethernet(0x88b5, &[0; 50])]));
    [incoming, Counts::from([flow(&pair.near, Pair::NEAR, Pair::FAR, 53, 7)])]
}

fn sum(counts: &Counts) -> Count {
    counts.values().copied().sum()
}

fn index_of_eth0(pair: &Pair) -> String {
    pair.near.try_run("ip -json link show eth0").json()[0]["ifindex"].to_string()
}

#[test]
fn the_export_waits_for_a_route_and_its_sequence_shows_what_was_lost() {
    require!(Need::Root);
    let pair = Pair::new();
    let args = "--iface eth0 --direction in --interval 100ms --counters 8 --ipfix [2001:db8:9::9]:4739";
    let daemon = freqmon().daemon(&pair.near, args);
    let datagram = Udp::new(Pair::FAR, Pair::NEAR);
    datagram.send(&pair.far);
    daemon.wait_for_log("unreachable");

    pair.near.run("ip address add 2001:db8:9::9/128 dev lo nodad");
    let collector = pair.near.enter(|| UdpSocket::bind("[::]:4739")).unwrap();
    collector.set_nonblocking(true).unwrap();
    let mut header = [0; 16];
    eventually("a message", || {
        datagram.send(&pair.far);
        collector.recv(&mut header).ok()
    });
    assert_eq!(header[..2], [0, 10]);
    assert_ne!(header[8..12], [0; 4], "the sequence number hides the lost record");
}

#[test]
fn what_cannot_be_exported_stops_the_start() {
    require!(Need::Root);
    let (namespace, folder) = (Namespace::new(), tempfile::tempdir().unwrap());
    for (args, words) in [
        ("--ipfix 127.0.0.1", &["HOST:PORT"][..]),
        ("--ipfix 127.0.0.1:0", &["HOST:PORT"]),
        ("--ipfix ::1:4739", &["[2001:db8::9]:4739"]),
        ("--ipfix udp://127.0.0.1:4739", &["HOST:PORT"]),
        ("--ipfix 127.0.0.1:4739 --by src", &["--by flow"]),
        ("--ipfix 127.0.0.1:4739 --metric packets", &["--metric bytes"]),
        ("--ipfix 127.0.0.1:4739 --algorithm sampled", &["sampled", "--algorithm frequent"]),
        ("--ipfix 127.0.0.1:4739 --ipfix-every 2h", &["1h"]),
        ("--ipfix 127.0.0.1:4739 --ipfix-by flow+ttl", &["add --by", "ttl"]),
        ("--ipfix-every 1m", &["--ipfix"]),
    ] {
        let mut run = freqmon().command_in(&namespace, &format!("run --iface lo --socket socket {args}"));
        Process::spawn(run.current_dir(&folder)).wait().assert_refused(2, words);
    }
}
