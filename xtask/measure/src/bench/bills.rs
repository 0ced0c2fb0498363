//! A month's bills of 10,000 accounts, from a history and from ClickHouse.

use std::path::Path;

use anyhow::{Result, ensure};
use freqmon::history::{Retention, Store};
use freqmon_common::Count;
use freqmon_lab::clickhouse::{Clickhouse, URL, sql};
use freqmon_lab::{Freqmon, Namespace, Need};
use freqmon_summary::answer::Direction;
use freqmon_summary::stored::codec::sorted_rows;
use freqmon_summary::summary::Row;
use freqmon_summary::{KeySpec, Metric, Summary, View, account};
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

use super::available;
use super::fleet::{Timed, during, send, wait_for_merges};
use super::stored::{DAY, HOUR, MINUTE, Pool, at, fill};
use crate::page::Page;

const ACCOUNTS: usize = 10_000;
const DAYS: i64 = 31;
const PERIOD: i64 = 5 * MINUTE;

/// Its table is in docs/internals/storage.md.
pub fn run(dry_run: bool, freqmon: &Freqmon) -> Result<()> {
    if !available("bills", &[Need::Root, Clickhouse::NEED, Need::Tool("curl")]) {
        return Ok(());
    }
    let (folder, namespace, pool) = (tempfile::tempdir()?, Namespace::new(), pool());
    let mut server = Clickhouse::start(&namespace, 0, "");
    namespace.enter(|| send_a_day(&folder.path().join("spool"), &pool))?;
    copy_to_month(&namespace);
    let history = folder.path().join("history");
    let mut store = Store::open(&history, Retention::new(&["minutes=1h".parse()?], None))?;
    fill(&mut store, &pool, 0..DAYS * DAY, PERIOD, Direction::Both)?;

    let fleet = |router: &str| format!("--clickhouse {URL} --router {router}");
    let questions = [
        ("a history, 31 days", DAYS, format!("--history {}", history.display())),
        ("ClickHouse, 31 days", DAYS, fleet("current")),
        ("ClickHouse, one day of minutes alone", 1, fleet("minutes-alone")),
    ];
    let mut rows = Vec::new();
    for (name, days, source) in questions {
        let args = format!("report --format csv --from {} --to {} {source}", at(0), at(days * DAY));
        let timed = Timed::run(freqmon, &namespace, &mut server, &args)?;
        let samples = format!(",{},0,0,", days * DAY / PERIOD);
        let whole = timed.outcome.success().lines().filter(|line| line.contains(&samples)).count();
        ensure!(whole == ACCOUNTS, "{name} gave {whole} whole bills");
        rows.push(timed.row(name));
    }
    Page::new("storage.md", dry_run).table("bills", &Timed::header("`report`, 10,000 accounts"), rows)
}

/// What enters and what leaves, in turn. In each, another tenth of the accounts is idle.
fn pool() -> Pool {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
    let view = View { key: KeySpec::ACCOUNT, metric: Metric::Bytes };
    let part = |side: &str| {
        let mut summary = Summary::empty(view, account::MAX_ROWS);
        for number in 0..ACCOUNTS {
            let bytes = random.random_range(1000..1 << 30);
            let seen = Count { packets: bytes / random.random_range(60..1000), bytes };
            if random.random_bool(0.9) {
                let keys = ["", side].map(|side| account::parse_key(&format!("customer-{number}{side}")));
                let row = |key| Row { key, seen, estimate: bytes, upper: bytes };
                summary.rows.extend(keys.into_iter().flatten().map(row));
                summary.totals.keyed += seen;
            }
        }
        vec![Summary { rows: sorted_rows(&summary), ..summary }]
    };
    [",to", ",from"].into_iter().cycle().take(2 * 97).map(part).collect()
}

fn send_a_day(spool: &Path, pool: &Pool) -> Result<()> {
    let mut store = Store::open(spool, Retention::new(&[], None))?;
    fill(&mut store, pool, -PERIOD..DAY + PERIOD, PERIOD, Direction::Both)?;
    send(&store, "model")
}

/// The router `current` gets the model's hours and day for each day. `minutes-alone` gets a day of minutes, each a
/// copy of another of the model's periods.
fn copy_to_month(namespace: &Namespace) {
    let same = "view_key, metric, interface, direction, token, stacking, view_rank, counters, unlisted, total_packets, \
                total_bytes, row_keys, row_packets, row_bytes, row_estimates, row_uppers";
    let model = format!("router = 'model' AND {}", during(0, DAY));
    for day in 0..DAYS {
        let [starts, ends, five_starts, five_ends] = ["starts", "ends", "five_starts", "five_ends"]
            .map(|column| format!("arrayMap(it -> it + {}, {column})", day * DAY * 1_000_000_000));
        let same = format!(
            "{same}, seconds, minutes, since, five_packets, five_bytes, five_nanoseconds, five_places, five_accounts"
        );
        let statement = format!(
            "INSERT INTO freqmon_parts_v1 (router, minute, starts, ends, five_starts, five_ends, {same})
             SELECT 'current', minute + {}, {starts}, {ends}, {five_starts}, {five_ends}, {same}
             FROM freqmon_parts_v1 WHERE seconds >= {HOUR} AND {model} SETTINGS max_block_size = 8",
            day * DAY
        );
        sql(namespace, &statement);
    }
    for fifth in 0..5 {
        let start = at(0).as_second();
        let second = format!(
            "toInt64({} + intDiv(toUInt32(minute) - {start}, {PERIOD}) * 60)",
            start + fifth * DAY / 5
        );
        let statement = format!(
            "INSERT INTO freqmon_minutes_v1 (router, minute, starts, ends, {same})
             SELECT 'minutes-alone', toDateTime({second}), [{second} * 1000000000], [({second} + 60) * 1000000000], {same}
             FROM freqmon_minutes_v1 WHERE {model} SETTINGS max_block_size = 8, min_insert_block_size_rows = 64"
        );
        sql(namespace, &statement);
    }
    wait_for_merges(namespace);
}
