//! Stored summaries: on disk, in files and in ClickHouse.

mod bills;
mod chdb;
mod clock;
mod cluster;
mod damage;
mod faults;
pub mod fleet;
mod formats;
mod live;
mod past;
mod samples;
mod saved;
pub mod simulated;
mod sources;
mod tiers;

use std::path::Path;

use freqmon_lab::{Count, Daemon, Namespace, Outcome, Pair, Udp, eventually};
use serde_json::Value;

use crate::freqmon;

/// The arguments of a small daemon that keeps a history.
fn keeping(history: &Path) -> String {
    format!("run --iface eth0 --interval 100ms --by src --counters 64 --history {}", history.display())
}

#[track_caller]
fn recording_daemon(namespace: &Namespace, history: &Path, args: &str) -> Daemon {
    freqmon().daemon_from(freqmon().command_in(namespace, &format!("{} {args}", keeping(history))))
}

/// Sends ten datagrams, and waits until the daemon has `expected` packets in its past.
#[track_caller]
fn send_ten(pair: &Pair, daemon: &Daemon, expected: u64) -> Value {
    Udp::new(Pair::FAR, Pair::NEAR).count(10).send(&pair.far);
    let top = daemon.json_when("top --from 2020-01-01 --to 2100-01-01", |top| packets(top) >= expected);
    assert_eq!(packets(&top), expected);
    top
}

fn packets(top: &Value) -> u64 {
    Count::of(&top["total"]).packets
}

/// `freqmon ARGS --history FILE`, with no daemon.
fn ask_file(history: &Path, args: &str) -> Outcome {
    Outcome::of(freqmon().command(args).arg("--history").arg(history).env("TZ", "UTC"))
}

#[track_caller]
fn from_file(history: &Path, args: &str) -> Value {
    ask_file(history, &format!("{args} --format json")).json()
}

/// Waits until `status` tells of a problem with these words.
#[track_caller]
fn wait_for_problem(daemon: &Daemon, words: &str) {
    daemon.json_when("status", |status| status["history"]["problems"].to_string().contains(words));
    eventually("the table to tell of it too", || {
        daemon.ask("status").success().contains(words).then_some(())
    });
}

/// What two answers over the same parts must share.
fn figures(top: &Value) -> Vec<&Value> {
    ["by", "metric", "window", "total", "keyed", "skipped", "directions", "unlisted_max", "complete", "rows"]
        .map(|field| &top[field])
        .into()
}
