//! The daemon's own memory. Its code is left out, since a debug build has several times that of a release.

use std::thread;
use std::time::Duration;

use freqmon_lab::{Need, Packet, Pair, Udp, eventually, require};

use super::clients::{exchange, request};
use crate::freqmon;

/// More than a release build's code takes.
const CODE_KIB: u64 = 10 << 10;

#[test]
fn queries_and_scrapes_of_full_windows_leave_it_under_64_mib() {
    require!(Need::Root);
    let pair = Pair::new();
    // Sixty intervals hold as much as sixty minutes do, and fill sooner.
    let daemon = freqmon().daemon(&pair.near, "--iface eth0 --direction in --interval 50ms");
    let flow = |port| Packet::udp(Pair::FAR, Pair::NEAR).ports(port, Udp::DISCARD).frame();
    let frames: Vec<_> = (1..=u16::MAX).map(flow).collect();
    thread::scope(|scope| {
        let sender = scope.spawn(|| {
            for flows in frames.chunks(1100).cycle().take(100) {
                pair.far.send_frames("eth0", flows);
                thread::sleep(Duration::from_millis(40));
            }
        });
        while !sender.is_finished() {
            for path in ["/v1/top?by=flow&k=all&", "/v1/series?by=flow&", "/metrics?"] {
                let reply = exchange(&daemon, &request(&format!("GET {path}window=2900ms")));
                assert!(reply.starts_with("HTTP/1.1 200"), "{reply}");
            }
        }
    });
    eventually("the memory to go back", || {
        (daemon.memory_kib("RssAnon") + CODE_KIB < 64 << 10).then_some(())
    });
    println!("{} KiB", daemon.memory_kib("RssAnon"));
}
