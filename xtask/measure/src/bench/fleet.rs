//! 1,000 routers in ClickHouse. One simulated router folds and sends a month through the real code, and the server
//! copies the parts that the questions read to all the others.

use std::time::Instant;

use anyhow::Result;
use freqmon::clickhouse::{Server, send_unsent};
use freqmon::history::{Retention, Store};
use freqmon::model::units::with_unit;
use freqmon_lab::clickhouse::{Clickhouse, URL, sql};
use freqmon_lab::{Freqmon, Namespace, Need, Outcome, cpu_seconds};
use freqmon_summary::KeySpec;
use freqmon_summary::answer::Direction;
use nix::sys::resource::{UsageWho, getrusage};
use nix::sys::time::TimeValLike;

use super::available;
use super::stored::{BUILD, DAY, HOUR, MINUTE, at, fill, only, pool};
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
    let mut page = Page::new("storage.md", dry_run);

    let end = 30 * DAY + NOON + HOUR / 2;
    let questions = [
        ("24 hours", DAY, ""),
        ("30 days", 30 * DAY, ""),
        ("30 days, `--by router`", 30 * DAY, "--by router"),
    ];
    let mut rows = Vec::new();
    for (name, length, more) in questions {
        // So that the peak of memory is this question's.
        server.kill();
        server.restart(&namespace);
        let args =
            format!("top --clickhouse {URL} --from {} --to {} --json {more}", at(end - length), at(end));
        let cpu = || {
            let clients = getrusage(UsageWho::RUSAGE_CHILDREN)?;
            let clients = (clients.user_time() + clients.system_time()).num_milliseconds() as f64 / 1e3;
            anyhow::Ok([cpu_seconds(server.process.pid())?, clients])
        };
        let (before, start) = (cpu()?, Instant::now());
        let top = Outcome::of(&mut freqmon.command_in(&namespace, &args)).json();
        let (time, after) = (start.elapsed().as_secs_f64(), cpu()?);
        anyhow::ensure!(
            top["window"]["seconds"] == length as f64,
            "{name} was answered for {}",
            top["window"]
        );
        rows.push(vec![
            name.into(),
            format!("{time:.1} s"),
            format!("{:.1} s", after[0] - before[0]),
            format!("{:.1} s", after[1] - before[1]),
            with_unit(server.process.memory_kib("VmHWM") as f64 * 1024.0, "B"),
            std::fs::read_to_string("/proc/loadavg")?.split(' ').next().unwrap_or_default().into(),
        ]);
    }
    let header = [
        "`top`, 1,000 routers",
        "time",
        "server's CPU",
        &format!("freqmon's CPU{BUILD}"),
        "server's memory",
        "load",
    ];
    page.table("fleet-questions", &header, rows)
}

/// One view in one direction. Only the hours and minutes that a question reads are counted apart.
fn send_one_router() -> Result<()> {
    let pool = only(&pool(&Stream::zipf(1.1, 1).with_mixed_sizes().with_destinations())?, KeySpec::SRC);
    let spool = tempfile::tempdir()?;
    let mut store =
        Store::open(&spool.path().join("spool"), Retention::new(&["minutes=40d".parse()?], None))?;
    let mut count = |seconds, step| fill(&mut store, &pool, seconds, step, Direction::In);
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
    let server = Server::new(URL.parse()?, None, None)?;
    server.ensure_table()?;
    send_unsent(&server, &store, "router-0")
}

fn copy_to_fleet(namespace: &Namespace) {
    let during = |start: i64, end: i64| {
        format!(
            "minute >= toDateTime({}) AND minute < toDateTime({})",
            at(start).as_second(),
            at(end).as_second()
        )
    };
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
    while sql(namespace, "SELECT count() FROM system.merges") != "0" {
        std::thread::sleep(std::time::Duration::from_secs(1));
    }
}
