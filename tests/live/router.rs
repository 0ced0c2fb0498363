//! A router between a client and a server, against tcpdump.

use std::net::IpAddr;

use freqmon_lab::{Count, Need, Outcome, Process, Router, Udp, eventually, require};

use super::{counted, watch};
use crate::answer::{Counts, counts, exact};

#[test]
fn iperf3_under_xdp_with_offloads_on() {
    counts_equal_tcpdumps("xdp", "on");
}

#[test]
fn iperf3_under_xdp_with_offloads_off() {
    counts_equal_tcpdumps("xdp", "off");
}

#[test]
fn iperf3_under_tc_with_offloads_on() {
    counts_equal_tcpdumps("tc", "on");
}

#[test]
fn iperf3_under_tc_with_offloads_off() {
    counts_equal_tcpdumps("tc", "off");
}

/// The server's link never has offloads, so tcpdump there sees the wire packets of this very run.
/// Aggregates from the client still pass all of freqmon's hooks, since they are split after the last one.
fn counts_equal_tcpdumps(hook: &str, offloads: &str) {
    require!(Need::Root, Need::Tool("ethtool"), Need::Tool("iperf3"), Need::Tool("tcpdump"));
    let net = Router::new();
    for (host, interface, state) in [
        (&net.client, "eth0", offloads),
        (&net.router, "lan", offloads),
        (&net.router, "wan", "off"),
        (&net.server, "eth0", "off"),
    ] {
        host.run(&format!(
            "ethtool -K {interface} tso {state} gso {state} gro {state} tx-udp-segmentation {state}"
        ));
    }
    let daemon = watch(&net.router, &format!("--iface lan --iface wan --hook {hook} --by src+sport+proto"));
    let tcpdump = Process::spawn(
        &mut net.server.command_line("tcpdump -i eth0 -lnetq -s 128 -B 16384 --immediate-mode"),
    );
    tcpdump.wait_for_log("listening on");

    let server = Process::spawn(&mut net.server.command_line("iperf3 --server --forceflush"));
    // No more is ever in flight than veth's ring of 256 holds, so nothing is dropped on the way.
    let loads = ["--bytes 2M --window 64K", "--udp --blockcount 200 --length 1200 --bitrate 20M"];
    let runs = [Router::SERVER, Router::SERVER_V6].into_iter().flat_map(|to| loads.map(|load| (to, load)));
    for (finished, (to, load)) in runs.enumerate() {
        eventually("iperf3 to listen", || {
            (server.stdout().matches("Server listening").count() > finished).then_some(())
        });
        Outcome::of(&mut net.client.command_line(&format!("timeout 80 iperf3 --client {to} {load}")))
            .success();
    }
    for (from, to) in [(Router::CLIENT, Router::SERVER), (Router::CLIENT_V6, Router::SERVER_V6)] {
        Udp::new(from, to).payload(14_000).segment(1400).count(5).send(&net.client);
    }

    // A link's own count of bytes is no help: under XDP, veth leaves out the Ethernet header.
    let captured = eventually("the link to fall silent and tcpdump to catch up", || {
        let open = net.server.run("ss --no-header --tcp state connected exclude time-wait");
        let [received, sent] = net.server.counters("eth0");
        let captured = by_source(&tcpdump.stdout());
        let packets = |suffix: &str| -> u64 {
            captured.iter().filter(|(key, _)| key.ends_with(suffix)).map(|(_, count)| count.packets).sum()
        };
        let complete = packets(",17") >= 500 && packets("") == (received + sent).packets;
        (open.is_empty() && complete).then_some(captured)
    });
    let on_wire: Count = captured.values().copied().sum();
    // Over both interfaces a forwarded packet counts once.
    for scope in ["--iface lan", "--iface wan", ""] {
        assert_eq!(exact(&counted(&daemon, on_wire, scope)), captured, "{scope}");
    }
    if (hook, offloads) == ("tc", "on") {
        let aggregated: Count = net.router.counters("lan").into_iter().sum();
        assert!(aggregated.packets < on_wire.packets * 3 / 4, "offloads merged next to nothing");
    }
}

/// Adds up lines such as `MAC > MAC, IPv4, length 66: 192.0.2.2.40000 > 198.51.100.2.5201: tcp 0`.
fn by_source(tcpdump: &str) -> Counts {
    counts(tcpdump.lines().filter_map(|line| {
        let (length, rest) = line.split_once(", length ")?.1.split_once(": ")?;
        let (address, port) = rest.split_once(' ')?.0.rsplit_once('.')?;
        let protocol = if rest.contains(": tcp") { 6 } else { 17 };
        Some((
            format!("{},{port},{protocol}", address.parse::<IpAddr>().ok()?),
            Count::new(1, length.parse().ok()?),
        ))
    }))
}
