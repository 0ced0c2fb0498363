//! History on disk: sizes, and the time that questions take. The counters, the builder and the
//! store are the real ones; the clock is simulated, and the summaries come from a pool.

use std::ops::Range;
use std::path::Path;
use std::process::Command;
use std::time::{Duration, Instant};

use anyhow::Result;
use freqmon::history::{MinuteBuilder, Retention, Store};
use freqmon::model::Reading;
use freqmon::model::units::with_unit;
use freqmon_common::key::split_mix;
use freqmon_common::{Count, Key};
use freqmon_lab::{Freqmon, Outcome};
use freqmon_summary::answer::Direction;
use freqmon_summary::summary::Row;
use freqmon_summary::{KeySpec, Metric, Recorder, Slot, Span, Summary, View, account};
use jiff::Timestamp;
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

use super::cost::default_views;
use super::median;
use super::streams::{Stream, Variation};
use crate::page::Page;

pub(super) const MINUTE: i64 = 60;
pub(super) const HOUR: i64 = 3600;
pub(super) const DAY: i64 = 86_400;
/// 2026-01-01T00:00:00Z.
const START: i64 = 1_767_225_600;
/// The counts in a pool's summaries are multiplied by this, to be those of a minute at about 1 Gbit/s.
const SCALE: u64 = 1000;
const ACCOUNTS: u64 = 1000;
pub(super) const BUILD: &str = if cfg!(debug_assertions) { " (unoptimised build)" } else { "" };

/// The summaries of a few different minutes.
pub(super) type Pool = Vec<Vec<Summary>>;

/// Its tables are in docs/internals/storage.md.
pub fn run(dry_run: bool, freqmon: &Freqmon) -> Result<()> {
    let mut page = Page::new("storage.md", dry_run);
    let usual = pool(&Stream::zipf(1.1, 1).with_mixed_sizes().with_destinations())?;
    let flood = pool(&Stream::all_new(0).with_mixed_sizes().with_destinations().over_ipv6())?;
    let folder = tempfile::tempdir()?;
    let file = |name: &str| folder.path().join(name);

    let mut rows = Vec::new();
    for (name, pool) in [("Zipf 1.1, IPv4", &usual), ("all keys new, IPv6", &flood)] {
        rows.push([vec![name.into()], sizes(&file(name), pool)?].concat());
    }
    page.table("stored-size", &["traffic", "a minute", "an hour", "all tiers full (extrapolated)"], rows)?;

    let flows = only(&usual, KeySpec::FLOW);
    let mut store = Store::open(&file("flows"), Retention::new(&[], None))?;
    fill(&mut store, &flows, 0..29 * DAY, HOUR, Direction::Both)?;
    fill(&mut store, &flows, 29 * DAY..31 * DAY, MINUTE, Direction::Both)?;
    let mut store = Store::open(&file("accounts"), Retention::new(&["minutes=1h".parse()?], None))?;
    fill(&mut store, &accounts(), 0..31 * DAY, 5 * MINUTE, Direction::Both)?;
    let per_account = file("accounts").metadata()?.len() as f64 / 31.0 * 400.0 / ACCOUNTS as f64;
    page.replace(
        "stored-accounts",
        &format!("{} an account for 400 days (extrapolated).\n", with_unit(per_account, "B")),
    )?;

    let key = KeySpec::FLOW.fields(&flows[0][0].rows[0].key).joined();
    let month = format!("--from {} --to {}", at(DAY - HOUR / 2), at(31 * DAY - HOUR / 2));
    let questions = [
        ("`top`, flows, 30 days", "flows", format!("top {month}")),
        ("`top --peak`, flows, 30 days", "flows", format!("top --peak {month}")),
        ("`get`, a flow's volume, 30 days", "flows", format!("get {key} {month}")),
        ("`get`, a flow's percentile, 2 days", "flows", format!("get {key} --from {}", at(29 * DAY))),
        ("`top`, 1,000 accounts, 30 days", "accounts", format!("top {month}")),
        ("`get`, an account's percentile, 30 days", "accounts", format!("get customer-500 {month}")),
    ];
    let rows = questions.map(|(name, history, args)| {
        vec![
            name.into(),
            format!("{:.2} s", seconds(freqmon.command(&args).arg("--history").arg(file(history)))),
        ]
    });
    page.table("stored-queries", &["question, both directions", &format!("time{BUILD}")], rows.into())?;
    Ok(())
}

pub(super) fn at(second: i64) -> Timestamp {
    Timestamp::UNIX_EPOCH + Duration::from_secs((START + second).unsigned_abs())
}

/// Each source has a port of its own, and in IPv6 random lower halves: what varies is what takes room.
fn tuple(packet: &Variation, ipv6: bool) -> Key {
    let (Key { src, dst, .. }, mut seed) = (packet.tuple(), u64::from(packet.source));
    let rest = split_mix(&mut seed) & Key::SPORT | 443 << Key::DPORT_SHIFT | 6 << Key::PROTO_SHIFT;
    let mut wide = |[address, _]: [u64; 2]| [address, split_mix(&mut seed)];
    if ipv6 { Key { src: wide(src), dst: wide(dst), rest: rest | Key::IPV6 } } else { Key { src, dst, rest } }
}

pub(super) fn pool(stream: &Stream) -> Result<Pool> {
    let (mut recorder, mut random) =
        (Recorder::new(default_views().layout()?), Xoshiro256PlusPlus::seed_from_u64(1));
    let minute = |packets: &[Variation]| {
        packets.iter().for_each(|packet| recorder.record(Ok(&tuple(packet, stream.ipv6)), packet.wire()));
        let mut summaries = recorder.take();
        // Round figures would compress too well.
        let mut scaled =
            |figure: u64| figure * SCALE + if figure > 0 { random.random_range(0..SCALE) } else { 0 };
        for summary in &mut summaries {
            let metric = summary.view.metric;
            for row in &mut summary.rows {
                let [estimate, upper] = [row.estimate, row.upper].map(|figure| figure - metric.of(row.seen));
                row.seen = Count { packets: scaled(row.seen.packets), bytes: scaled(row.seen.bytes) };
                row.upper = metric.of(row.seen) + scaled(upper);
                row.estimate = row.upper.min(metric.of(row.seen) + scaled(estimate));
            }
            let Count { packets, bytes } = summary.totals.keyed;
            summary.totals.keyed = Count { packets: scaled(2 * packets), bytes: scaled(2 * bytes) };
            summary.unlisted = scaled(summary.unlisted);
        }
        summaries
    };
    Ok(stream.packets.chunks(stream.packets.len() / 61).take(61).map(minute).collect())
}

/// The view of this key by bytes, and no other.
pub(super) fn only(pool: &Pool, key: KeySpec) -> Pool {
    let view = View { key, metric: Metric::Bytes };
    pool.iter()
        .map(|minute| minute.iter().filter(|summary| summary.view == view).cloned().collect())
        .collect()
}

/// Every account is busy all the time.
fn accounts() -> Pool {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
    let period = |_| {
        let mut summary = Summary::empty(View { key: KeySpec::ACCOUNT, metric: Metric::Bytes }, 0);
        for number in 0..ACCOUNTS {
            let bytes = random.random_range(1000..1 << 30);
            let seen = Count { packets: bytes / random.random_range(60..1000), bytes };
            let keys = ["", ",to"].map(|side| account::parse_key(&format!("customer-{number}{side}")));
            summary.rows.extend(keys.into_iter().flatten().map(|key| Row {
                key,
                seen,
                estimate: bytes,
                upper: bytes,
            }));
            summary.totals.keyed += seen;
        }
        vec![summary]
    };
    (0..7).map(period).collect()
}

/// Stores these seconds in intervals of `step`.
pub(super) fn fill(
    store: &mut Store,
    pool: &Pool,
    seconds: Range<i64>,
    step: i64,
    direction: Direction,
) -> Result<()> {
    let (mut builder, mut minutes, mut next) = (MinuteBuilder::default(), Vec::new(), pool.iter().cycle());
    let duration = Duration::from_secs(step.unsigned_abs());
    for start in seconds.step_by(step as usize) {
        let span = Span { end: at(start + step), duration };
        let readings = direction.each().iter().zip(&mut next).map(|(&direction, summaries)| Reading {
            source: "eth0".into(),
            index: None,
            direction,
            attached: true,
            slot: Slot { span, summaries: summaries.clone() },
            evidence: Default::default(),
        });
        minutes.extend(builder.add(&readings.collect::<Vec<_>>(), duration, Vec::new));
        if minutes.len() == 60 {
            store.add(&std::mem::take(&mut minutes))?;
        }
    }
    store.add(&minutes)
}

/// Of one interface, with the default views in both directions.
fn sizes(path: &Path, pool: &Pool) -> Result<Vec<String>> {
    let mut store = Store::open(path, Retention::new(&[], None))?;
    let mut growth = |seconds| {
        let before = path.metadata()?.len();
        fill(&mut store, pool, seconds, MINUTE, Direction::Both)?;
        anyhow::Ok((path.metadata()?.len() - before) as f64)
    };
    growth(0..MINUTE)?;
    let minute = growth(MINUTE..HOUR)? / 59.0;
    let hour = growth(HOUR..HOUR + MINUTE)? - minute;
    Ok([minute, hour, minute * 2880.0 + hour * (2160.0 + 731.0)].map(|bytes| with_unit(bytes, "B")).into())
}

pub(super) fn seconds(command: &mut Command) -> f64 {
    let once = |_| {
        let start = Instant::now();
        Outcome::of(command).success();
        start.elapsed().as_secs_f64()
    };
    median((0..3).map(once).collect())
}
