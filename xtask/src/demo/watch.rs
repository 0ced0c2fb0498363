//! `cargo xtask demo --watch`: the live screen on the demo's traffic, with a flood to take apart.

use std::net::IpAddr;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::Result;
use freqmon_lab::{Freqmon, Pair, Udp};

use super::{TALKERS, round};
use crate::shell;

const LONGEST: Duration = Duration::from_secs(600);
const CONFIG: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/src/demo/freqmon.toml");
/// In each period, the flood takes the last seconds.
const PERIOD_SECONDS: u64 = 30;
const CALM_SECONDS: u64 = 10;

pub fn run(freqmon: &Freqmon) -> Result<()> {
    let pair = Pair::new();
    let talkers = pair.talkers(TALKERS);
    let customer = IpAddr::from([198, 51, 100, 7]);
    let reflectors: Vec<_> = (1..=100).map(|host| IpAddr::from([203, 0, 113, host])).collect();
    pair.near.add_addresses("eth0", &[customer]);
    pair.far.add_addresses("eth0", &reflectors);
    pair.far.ip([format!("route add {customer} dev eth0")]);
    let mut run = freqmon.command_in(&pair.near, "run --config");
    run.arg(CONFIG);
    let daemon = freqmon.daemon_from(run);
    eprint!("{}", daemon.log());

    let (start, closed) = (Instant::now(), AtomicBool::new(false));
    let open = || !closed.load(Ordering::Relaxed) && start.elapsed() < LONGEST;
    thread::scope(|scope| {
        scope.spawn(|| {
            while open() {
                for (burst, port) in round().zip(40_000..) {
                    burst.udp().ports(port, Udp::DISCARD).per_second(2500).send_while(&pair.far, open);
                }
            }
        });
        scope.spawn(|| {
            for (&talker, turn) in talkers[..4].iter().cycle().zip(0..).take_while(|_| open()) {
                let upload = Udp::new(customer, talker).ports(443, Udp::DISCARD).payload(1200);
                upload.count(500).per_second(300 + 150 * (turn % 5)).send_while(&pair.near, open);
            }
        });
        // No reflector is heavy, but their /24 is.
        scope.spawn(|| {
            for &reflector in reflectors.iter().cycle().take_while(|_| open()) {
                if start.elapsed().as_secs() % PERIOD_SECONDS < CALM_SECONDS {
                    thread::sleep(Duration::from_millis(50));
                    continue;
                }
                let replies = Udp::new(reflector, customer).ports(123, Udp::DISCARD).payload(468);
                replies.count(200).per_second(20_000).send_while(&pair.far, open);
            }
        });
        // Inside the namespace, since a drill-down attaches to the eth0 that it finds.
        let result = shell::run(freqmon.command_in(&pair.near, "watch --socket").arg(daemon.socket()));
        closed.store(true, Ordering::Relaxed);
        result
    })
}
