//! One traffic in every source, and every option of a question on each.

use std::fs;
use std::path::PathBuf;
use std::time::Duration;

use freqmon_lab::capture::Pcap;
use freqmon_lab::clickhouse::{Clickhouse, URL};
use freqmon_lab::{Count, Daemon, Need, Outcome, Packet, Pair, Udp, require};
use freqmon_summary::answer::Direction::In;
use rusqlite::Connection;
use serde_json::{Value, json};

use super::simulated::{DAY, MINUTE, Simulated, Traffic, host, span, time};
use super::{ask_file, fleet, packets, recording_daemon};
use crate::answer::{counts, exact, keys};
use crate::config::{ConfigFile, account, label};
use crate::freqmon;

const MINUTES: i64 = 15;
/// Of Ethernet, IPv4 and UDP.
const HEADERS: u64 = 42;
/// Where the packets of a [`Simulated`] router go.
const SIMULATED_DESTINATION: [u8; 4] = [0; 4];

/// Three hosts of `acme` and one outside it. Minute 7 is the busiest.
fn traffic(minute: i64) -> Traffic {
    let burst = if minute == 7 { 9 } else { 1 };
    let mut traffic = vec![(host(1), 100 + 10 * minute as u64), (host(2), 300), (host(200), 700)];
    traffic.extend(vec![(host(3), 1000); burst]);
    traffic
}

struct Sources {
    router: Simulated,
    config: ConfigFile,
    /// Each one's name and flags.
    all: Vec<(&'static str, String)>,
}

impl Sources {
    /// A history, a capture and a saved summary for each minute.
    fn in_files() -> Self {
        let mut router = Simulated::new(&[], None);
        router.restart("src dst account src/24 src/16/48 src/8/32", 16);
        let mut records = Vec::new();
        for minute in 0..MINUTES {
            router.flip(minute * MINUTE..(minute + 1) * MINUTE, &[("eth0", In, traffic(minute))]);
            for (number, (source, bytes)) in (1..).zip(traffic(minute)) {
                let frame =
                    Packet::udp(source, SIMULATED_DESTINATION).payload((bytes - HEADERS) as usize).frame();
                records.push((Duration::from_secs(time(minute * MINUTE + number).as_second() as u64), frame));
            }
        }
        let capture = router.folder.path().join("capture");
        fs::write(&capture, Pcap::default().timed_file(records)).unwrap();
        let rule = "[[rule]]\nname = 'burst'\nby = 'src'\nrate = '1 kbit/s'\nwindow = '1m'\n";
        let config =
            ConfigFile::new(account("acme", &["192.0.2.0/25"]) + &label("office", &["192.0.2.200"]) + rule);
        let all = vec![
            ("history", format!("--history {}", router.path.display())),
            ("capture", format!("--read {}", capture.display())),
        ];
        Self { router, config, all }
    }

    /// A file holds only the views of the question that saved it.
    fn saved(&self, view: &str) -> String {
        let save = |minute: i64| {
            let path: PathBuf =
                self.router.folder.path().join(format!("{minute}{}", view.replace([' ', '/'], "")));
            if !path.exists() {
                let minute = span(&(minute * MINUTE..(minute + 1) * MINUTE));
                self.router.json(&format!("top {view} {minute} --save {}", path.display()));
            }
            format!(" -r {}", path.display())
        };
        (0..MINUTES).map(save).collect()
    }

    fn daemon(&self, pair: &Pair) -> Daemon {
        let copy = self.router.folder.path().join("copy.db");
        Connection::open(&self.router.path).unwrap().execute("VACUUM INTO ?", [copy.to_str()]).unwrap();
        recording_daemon(&pair.near, &copy, &format!("--direction in {}", self.config.flag()))
    }
}

/// What must not depend on the source. A capture's packets have no direction, and its time ends with the last.
fn essence(answer: &Value) -> Value {
    let only = |by_direction: &Value| by_direction.as_object().and_then(|it| it.values().next()).cloned();
    let fields =
        ["by", "metric", "total", "unlisted_max", "complete", "threshold", "peak", "rows", "event", "key"];
    let mut answer = answer.clone();
    // The simulated daemon flips a little late, and so an incident's busiest interval starts later than a capture's.
    answer["peak"].as_object_mut().map(|peak| peak.remove("start"));
    json!([fields.map(|field| &answer[field]), only(&answer["usage"]), only(&answer["link_usage"])])
}

fn lines(outcome: &Outcome) -> Vec<Value> {
    outcome.success().lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

#[test]
fn every_option_gives_the_same_on_every_source() {
    require!(Need::Root, Clickhouse::NEED);
    let (mut sources, pair) = (Sources::in_files(), Pair::new());
    let _server = Clickhouse::start(&pair.near, 0, "");
    fleet::send(&pair.near, &sources.router, "edge");
    let daemon = sources.daemon(&pair);
    sources.all.push(("ClickHouse", format!("--clickhouse {URL}")));
    sources.all.push(("daemon", format!("--socket {}", daemon.socket().display())));

    let (whole, middle) = (span(&(0..MINUTES * MINUTE)), span(&(5 * MINUTE..10 * MINUTE)));
    let ask = |command: &str, view: &str, options: &str| {
        let all = sources.all.iter().cloned().chain([("saved summaries", sources.saved(view))]);
        let config = sources.config.flag();
        let view = if command == "alerts" { "" } else { view };
        let run = |(name, flags)| {
            let args = format!("{command} {view} {options} {flags} {config} --format json");
            (name, Outcome::of(&mut freqmon().command_in(&pair.near, &args)))
        };
        all.map(run).collect::<Vec<_>>()
    };
    // Returns the history's answers.
    let same = |command: &str, view: &str, options: String| {
        let outcomes = ask(command, view, &options);
        let essences = |outcome: &Outcome| lines(outcome).iter().map(essence).collect::<Vec<_>>();
        for (name, outcome) in &outcomes[1..] {
            assert_eq!(essences(outcome), essences(&outcomes[0].1), "{name}: {command} {view} {options}");
        }
        lines(&outcomes[0].1)
    };
    let truth = |minutes: std::ops::Range<i64>| {
        counts(minutes.flat_map(traffic).map(|(source, bytes)| (source, Count::new(1, bytes))))
    };

    let top = same("top", "--by src", format!("-k all {whole}"));
    assert_eq!((exact(&top[0]), &top[0]["rows"][1]["label"]), (truth(0..MINUTES), &json!("office")));
    assert_eq!(exact(&same("top", "--by src", middle.clone())[0]), truth(5..10));
    assert_eq!(exact(&same("top", "--by src", format!("--peak {whole}"))[0]), truth(7..8));
    let periods = same("top", "--by src", format!("--every 5m {whole}"));
    assert_eq!(periods.iter().map(exact).collect::<Vec<_>>(), [0..5, 5..10, 10..15].map(truth));
    same("top", "--by src", format!("--over 20% {whole}"));
    assert_eq!(
        same("top", "--prefixes src", format!("--every 5m {whole}"))[2]["rows"][0]["key"],
        "192.0.2.0/24"
    );
    same("top", "--by account --metric packets", whole.clone());

    let (by_host, local) = ("--by host", "--local 192.0.2.0/25 --local 0.0.0.0");
    let hosts = same("top", by_host, format!("{local} {whole}"));
    assert_eq!(keys(&hosts[0]), ["0.0.0.0", "192.0.2.3", "192.0.2.2", "192.0.2.1"]);
    assert_eq!(hosts[0]["rows"][0]["to"], hosts[0]["total"]);
    same("top", by_host, format!("{local} --every 5m {whole}"));
    same("top", by_host, format!("{local} --peak {whole}"));
    same("get 0.0.0.0", by_host, format!("{local} {whole}"));

    let usage = |answer: &Value| {
        let usage = &answer["usage"]["in"];
        json!([usage["volume"]["upper"], usage["samples"], usage["p95"]["upper"]])
    };
    assert_eq!(usage(&same("get 192.0.2.3", "--by src", whole.clone())[0]), json!([23_000, 3, 13_000]));
    assert_eq!(
        usage(&same("get 192.0.2.3", by_host, format!("{local} {whole}"))[0]),
        json!([23_000, 3, 13_000])
    );
    assert_eq!(usage(&same("get 192.0.2.99", "--by src", whole.clone())[0]), json!([0, 3, 0]));
    assert_eq!(
        same("get 192.0.2.3", "--by src", format!("--every 1m {middle}"))[2]["rows"][0]["lower"],
        9000
    );
    same("get 192.0.2.3", "--by src", format!("--peak {whole}"));
    let acme = same("get acme,from", "--by account --metric packets", whole.clone());
    assert_eq!(usage(&acme[0]), json!([53, 3, 23]));

    let events = same("alerts", "--by src", whole.clone());
    assert_eq!(events.iter().map(|it| &it["event"]).collect::<Vec<_>>(), ["fired", "cleared"]);

    for (mistake, words) in [("acmee", "no account"), ("ACME", "no account"), ("office", "is a label")] {
        for (_, outcome) in ask(&format!("get {mistake}"), "--by account --metric packets", &whole) {
            outcome.assert_refused(2, &[words, "nearest account is \"acme\""]);
        }
    }
    for (name, outcome) in ask("get 192.0.2.3", "--by src", &span(&(DAY..2 * DAY))) {
        let get = outcome.json();
        assert_eq!([&get["unlisted_max"], &get["rows"][0]["upper"]], [&Value::Null; 2], "{name}: {get}");
        assert!(outcome.stderr.contains("nothing is known"), "{name}: {outcome:?}");
    }
}

#[test]
fn files_are_known_by_their_content_and_a_window_counts_back_from_their_end() {
    let sources = Sources::in_files();
    let (capture, saved) = (&sources.all[1].1, sources.saved("--by src"));
    let top = |args: &str| freqmon().run(&format!("top --format json {args}"));
    assert_eq!(
        [capture, &saved].map(|files| packets(&top(&format!("{files} --window 100s")).json())),
        [8, 8]
    );
    assert_eq!(packets(&top(&format!("{capture} --only src=192.0.2.2 --by dst")).json()), 68);
    top(&format!("{capture} {saved}")).assert_refused(2, &["is a saved summary", "--save"]);
    top(&format!("{saved} --only src=192.0.2.2")).assert_refused(2, &["--only"]);
    top(&format!("{saved} --direction out")).assert_refused(2, &["direction out"]);
    top(&format!("{capture} --iface eth0")).assert_refused(2, &["--iface"]);
    let piped = fs::read(sources.router.folder.path().join("capture")).unwrap();
    freqmon().read(&piped, "--peak").assert_refused(2, &["twice"]);

    let nothing = ask_file(&sources.router.path, &format!("top {}", span(&(DAY..2 * DAY))));
    let table = nothing.success();
    assert!(
        table.contains("nothing is known") && !table.contains("0 B") && !table.contains("anything"),
        "{table}"
    );
    // Without a configuration, the names that are stored are the accounts.
    ask_file(&sources.router.path, "get acne --by account").assert_refused(2, &["\"acme\"", "--config"]);
}

#[test]
fn a_long_window_is_read_from_the_history_and_a_series_has_a_gap_where_it_was() {
    require!(Need::Root, Need::Tool("curl"));
    let (pair, mut router) = (Pair::new(), Simulated::new(&[], None));
    router.run(0..80, 10, 0);
    router.restart("src", 16);
    router.run(100..180, 10, 0);
    let stored = packets(&router.json("top"));
    let copy = router.folder.path().join("copy.db");
    Connection::open(&router.path).unwrap().execute("VACUUM INTO ?", [copy.to_str()]).unwrap();
    let daemon = recording_daemon(&pair.near, &copy, "");
    assert!(packets(&daemon.json("top --window 50years")) >= stored);

    let url = format!("http://localhost/v1/series?from={}&to={}", time(0), time(180));
    let mut curl = pair.near.command_line("curl --disable --silent --unix-socket");
    let series = Outcome::of(curl.arg(daemon.socket()).arg(url)).json();
    let second = |at: &Value| {
        at.as_str().unwrap().parse::<jiff::Timestamp>().unwrap().as_second() - time(0).as_second()
    };
    let points =
        series["points"].as_array().unwrap().iter().map(|it| second(&it["start"])..second(&it["end"]));
    assert_eq!(points.collect::<Vec<_>>(), [0..60, 60..80, 100..120, 120..180]);

    let forgetful = freqmon().daemon(&pair.far, "--iface eth0 --interval 100ms --by src --counters 64");
    assert!(forgetful.json("top --window 24h")["warnings"].to_string().contains("--history"));
    Udp::new(Pair::FAR, Pair::NEAR).count(10).send(&pair.far);
    forgetful.top_after(10, "");
    let periods = lines(&forgetful.ask("top --every 200ms --window all --format json"));
    assert_eq!(periods.iter().map(packets).sum::<u64>(), 10);
}
