//! 1,000 routers in ClickHouse. One simulated router folds and sends a month through the real code, and the server
//! copies the parts that the questions read to all the others.

use std::time::Instant;

use anyhow::{Result, ensure};
use freqmon::clickhouse::{Server, send_unsent};
use freqmon::history::{Retention, Store};
use freqmon::model::units::with_unit;
use freqmon_lab::clickhouse::{Clickhouse, URL, sql};
use freqmon_lab::{Freqmon, Namespace, Need, Outcome, cpu_seconds};
use freqmon_summary::KeySpec;
use freqmon_summary::answer::Direction;
use nix::sys::resource::{UsageWho, getrusage};
use nix::sys::time::TimeValLike;
use serde_json::json;

use super::available;
use super::stored::{DAY, HOUR, MINUTE, at, fill, only, pool};
use super::streams::Stream;
use crate::page::Page;

const ROUTERS: u64 = 1000;
/// So many routers see the same sources.
const GROUP: u64 = 10;
/// The questions begin and end half an hour after this time of day, so that they need the most parts.
const NOON: i64 = 12 * HOUR;

/// Its table is in docs/internals/storage.md.
pub fn run(dry_run: bool, freqmon: &Freqmon) -> Result<()> {
    if !available("a fleet in ClickHouse", &[Need::Root, Clickhouse::NEED, Need::Tool("curl")]) {
        return Ok(());
    }
    let namespace = Namespace::new();
    let mut server = Clickhouse::start(&namespace, 0, "");
    namespace.enter(send_one_router)?;
    copy_to_fleet(&namespace);

    let end = 30 * DAY + NOON + HOUR / 2;
    let questions = [
        ("24 hours", DAY, "", ROUTERS),
        ("30 days", 30 * DAY, "", ROUTERS),
        ("30 days, `--by router`", 30 * DAY, "--by router", ROUTERS),
        ("30 days, `--router 'router-50?'`", 30 * DAY, "--router router-50?", 10),
    ];
    let mut rows = Vec::new();
    for (name, length, more, routers) in questions {
        let args =
            format!("top --clickhouse {URL} --from {} --to {} --json {more}", at(end - length), at(end));
        let timed = Timed::run(freqmon, &namespace, &mut server, &args)?;
        let top = timed.outcome.json();
        ensure!(
            top["window"]["seconds"] == length as f64 && top["gaps"] == json!([]),
            "{name} was answered for {}, without {}",
            top["window"],
            top["gaps"]
        );
        ensure!(top["routers"].as_array().map(Vec::len) == Some(routers as usize), "{name} lacks routers");
        rows.push(timed.row(name));
    }
    Page::new("storage.md", dry_run).table("fleet-questions", &Timed::header("`top`, 1,000 routers"), rows)
}

/// One command, on a server that has just started, so that the peak of memory is this command's.
pub(super) struct Timed {
    pub outcome: Outcome,
    /// By the clock, of the server's CPU, and of freqmon's.
    seconds: [f64; 3],
    server_bytes: f64,
    load: String,
}

impl Timed {
    pub fn run(
        freqmon: &Freqmon,
        namespace: &Namespace,
        server: &mut Clickhouse,
        args: &str,
    ) -> Result<Self> {
        server.kill();
        server.restart(namespace);
        let start = Instant::now();
        let seconds = || {
            let clients = getrusage(UsageWho::RUSAGE_CHILDREN)?;
            let clients = (clients.user_time() + clients.system_time()).num_milliseconds() as f64 / 1e3;
            anyhow::Ok([start.elapsed().as_secs_f64(), cpu_seconds(server.process.pid())?, clients])
        };
        let before = seconds()?;
        let outcome = Outcome::of(&mut freqmon.command_in(namespace, args));
        let after = seconds()?;
        Ok(Self {
            outcome,
            seconds: [0, 1, 2].map(|place| after[place] - before[place]),
            server_bytes: server.process.memory_kib("VmHWM") as f64 * 1024.0,
            load: std::fs::read_to_string("/proc/loadavg")?.split(' ').next().unwrap_or_default().into(),
        })
    }

    pub fn header(title: &str) -> [&str; 6] {
        let own = if cfg!(debug_assertions) { "freqmon's CPU (unoptimised build)" } else { "freqmon's CPU" };
        [title, "time", "server's CPU", own, "server's memory", "load"]
    }

    pub fn row(self, name: &str) -> Vec<String> {
        let [time, server, own] = self.seconds.map(|it| format!("{it:.1} s"));
        vec![name.into(), time, server, own, with_unit(self.server_bytes, "B"), self.load]
    }
}

/// One view in both directions. Only the hours and minutes that a question reads are counted apart.
fn send_one_router() -> Result<()> {
    let pool = only(&pool(&Stream::zipf(1.1, 1).with_mixed_sizes().with_destinations())?, KeySpec::SRC);
    let spool = tempfile::tempdir()?;
    let mut store =
        Store::open(&spool.path().join("spool"), Retention::new(&["minutes=40d".parse()?], None))?;
    let mut count = |seconds, step| fill(&mut store, &pool, seconds, step, Direction::Both);
    count(-MINUTE..0, MINUTE)?;
    for day in (0..=30).map(|day| day * DAY) {
        if (DAY..29 * DAY).contains(&day) {
            count(day..day + DAY, DAY)?;
        } else {
            count(day..day + NOON, HOUR)?;
            count(day + NOON..day + NOON + HOUR, MINUTE)?;
            count(day + NOON + HOUR..day + DAY, HOUR)?;
        }
    }
    send(&store, "router-0")
}

pub(super) fn send(store: &Store, router: &str) -> Result<()> {
    let server = Server::new(URL.parse()?, None, None)?;
    server.ensure_table()?;
    send_unsent(&server, store, router)
}

pub(super) fn during(start: i64, end: i64) -> String {
    let [start, end] = [start, end].map(|second| at(second).as_second());
    format!("minute >= toDateTime({start}) AND minute < toDateTime({end})")
}

pub(super) fn wait_for_merges(namespace: &Namespace) {
    while sql(namespace, "SELECT count() FROM system.merges") != "0" {
        std::thread::sleep(std::time::Duration::from_secs(1));
    }
}

fn copy_to_fleet(namespace: &Namespace) {
    let noon = |day: i64| during(day * DAY + NOON, day * DAY + NOON + HOUR);
    let wanted = [
        (DAY, during(DAY, 30 * DAY)),
        (HOUR, during(NOON, DAY)),
        (HOUR, during(29 * DAY + NOON, 30 * DAY + NOON + HOUR)),
        (MINUTE, noon(0)),
        (MINUTE, noon(29)),
        (MINUTE, noon(30)),
    ];
    let others = "seconds, minutes, since, view_key, metric, minute, interface, direction, token, stacking, view_rank, \
                  counters, unlisted, total_packets, total_bytes, starts, ends, row_packets, row_bytes, row_estimates, \
                  row_uppers, rest_packets, rest_bytes, rest_estimates, rest_uppers, five_packets, five_bytes, \
                  five_nanoseconds";
    // Each group has another first byte in its addresses.
    let byte = "reinterpretAsString(toUInt16(256 + bitXor(reinterpretAsUInt8(substring(k, 2, 1)), team)))";
    let moved =
        |keys| format!(r"arrayMap(k -> concat('\x04', substring({byte}, 1, 1), substring(k, 3, 3)), {keys})");
    for (seconds, times) in wanted {
        let statement = format!(
            "INSERT INTO freqmon_parts_v1 (router, row_keys, rest_keys, {others})
             SELECT concat('router-', toString(team * {GROUP} + member)), largest, rest, {others} FROM (
                 SELECT team, {} AS largest, {} AS rest, {others} FROM freqmon_parts_v1 ARRAY JOIN range({}) AS team
                 WHERE router = 'router-0' AND seconds = {seconds} AND {times} SETTINGS max_block_size = 1
             ) ARRAY JOIN range({GROUP}) AS member WHERE team + member > 0",
            moved("row_keys"),
            moved("rest_keys"),
            ROUTERS / GROUP
        );
        sql(namespace, &statement);
    }
    // A question about a few routers is small, so it reads the whole minutes in place of their largest rows.
    let columns = "view_key, metric, minute, interface, direction, token, stacking, view_rank, counters, unlisted, \
                   total_packets, total_bytes, starts, ends, row_packets, row_bytes, row_estimates, row_uppers";
    let statement = format!(
        "INSERT INTO freqmon_minutes_v1 (router, row_keys, {columns})
         SELECT concat('router-', toString(team * {GROUP} + member)), keys, {columns} FROM (
             SELECT team, {} AS keys, {columns} FROM freqmon_minutes_v1 ARRAY JOIN [50] AS team
             WHERE router = 'router-0' AND ({} OR {})
         ) ARRAY JOIN range({GROUP}) AS member",
        moved("row_keys"),
        noon(0),
        noon(30)
    );
    sql(namespace, &statement);
    // Two days of minutes, which a question must pass over. They have no rows, to spare the disk.
    sql(
        namespace,
        &format!(
            "INSERT INTO freqmon_minutes_v1 (view_key, metric, router, minute, interface, direction,
                                             total_packets, total_bytes)
             SELECT 'src', 'bytes', concat('router-', toString(intDiv(number, 2880))), toDateTime({} + number % 2880 * 60),
                    'eth0', 'in', [0, 0, 0, 0, 0], [0, 0, 0, 0, 0] FROM numbers({})",
            at(28 * DAY).as_second(),
            ROUTERS * 2880
        ),
    );
    wait_for_merges(namespace);
}
