//! Exact counters for accounts, in the kernel and over captures.

use std::fs;
use std::net::{IpAddr, Ipv4Addr};
use std::time::Duration;

use freqmon_lab::{Count, Need, Packet, Pair, Signal, Udp, capture, require};
use serde_json::Value;

use super::{ConfigFile, account, ip, label};
use crate::answer::{Counts, counts, exact, keys, rows};
use crate::freqmon;

const MANY: u32 = 10_000;

fn host_of(number: u32) -> IpAddr {
    Ipv4Addr::from(0x0a00_0001 + (number << 4)).into()
}

fn host6_of(number: u32) -> IpAddr {
    ip(&format!("2001:db8:{:x}::1", number + 1))
}

fn many_accounts() -> String {
    let one = |number: u32| {
        let v4 = format!("{}/28", Ipv4Addr::from(0x0a00_0000 + (number << 4)));
        account(&format!("customer {number}"), &[&v4, &format!("2001:db8:{:x}::/48", number + 1)])
    };
    (0..MANY).map(one).collect()
}

fn side(top: &Value, side: &str) -> Counts {
    let all = keys(top).into_iter().zip(rows(top).iter().map(|row| Count::of(&row[side])));
    counts(all.filter(|(_, count)| count.packets > 0))
}

#[test]
fn ten_thousand_accounts_are_exact_in_the_kernel_to_and_from() {
    require!(Need::Root);
    let pair = Pair::new();
    let file = ConfigFile::new(many_accounts() + &account("the rest", &["10.0.0.0/8"]));
    // Far more are active than a view has counters.
    let numbers = (0..MANY).step_by(33);
    let mut hosts: Vec<(String, IpAddr)> =
        numbers.map(|it| (format!("customer {it}"), host_of(it))).collect();
    hosts.extend([0, MANY - 1].map(|it| (format!("customer {it}"), host6_of(it))));
    hosts.push(("the rest".into(), ip("10.200.0.1")));
    pair.far.add_addresses("eth0", &hosts.iter().map(|&(_, host)| host).collect::<Vec<_>>());
    pair.near.ip(["route add 10.0.0.0/8 dev eth0", "route add 2001:db8::/32 dev eth0"]);
    let daemon = file.daemon(&pair.near, "--by src");

    let near = |host: IpAddr| if host.is_ipv4() { Pair::NEAR } else { Pair::NEAR_V6 };
    let from = counts(hosts.iter().zip(1..).map(|((name, host), size)| {
        (name, Udp::new(*host, near(*host)).payload(size).count(2).send(&pair.far))
    }));
    let to = counts(
        hosts.iter().rev().take(9).map(|(name, host)| (name, Udp::new(near(*host), *host).send(&pair.near))),
    );
    let strangers = Udp::new(Pair::FAR, Pair::NEAR).send(&pair.far);

    let both = counts(from.clone().into_iter().chain(to.clone()));
    let top =
        daemon.top_after((both.values().copied().sum::<Count>() + strangers).packets, "--by account -k all");
    assert_eq!((exact(&top), side(&top, "to"), side(&top, "from")), (both, to, from));
    assert_eq!(daemon.json("status")["config"]["accounts"], MANY + 1);
}

#[test]
fn neither_the_file_nor_a_window_of_active_accounts_swells_the_daemon() {
    require!(Need::Root);
    let pair = Pair::new();
    let file = ConfigFile::new(many_accounts());
    let hosts: Vec<IpAddr> = (0..MANY).step_by(5).map(host_of).collect();
    pair.far.add_addresses("eth0", &hosts);
    let daemon = file.daemon(&pair.near, "--by src --direction in");
    let idle = daemon.memory_kib("RssAnon");
    println!("{idle} KiB idle");
    assert!(idle < 22 << 10, "{idle} KiB");

    // The window has 200,000 rows, which would take 14 MB if they were unpacked at once.
    let frames: Vec<_> = hosts.iter().map(|&host| Packet::udp(host, Pair::NEAR).frame()).collect();
    for _ in 0..70 {
        pair.far.send_frames("eth0", &frames);
        std::thread::sleep(Duration::from_millis(70));
    }
    // This sets the peak back to the present.
    fs::write(format!("/proc/{}/clear_refs", daemon.pid()), "5").unwrap();
    let before = daemon.memory_kib("VmHWM");
    daemon.json("top --by account --window 5s");
    let growth = daemon.memory_kib("VmHWM").saturating_sub(before);
    println!("{growth} KiB for a query");
    assert!(growth < 8 << 10, "{growth} KiB");
}

#[test]
fn rules_that_fall_behind_say_so_and_starve_no_rule_on_another_view() {
    require!(Need::Root);
    let pair = Pair::new();
    // Each has a window of its own, so that no two share an evaluation.
    let slow = |number| {
        format!(
            "[[rule]]\nname = 'slow {number}'\nby = 'account'\nrate = '1 Tbit/s'\nwindow = '{}ms'\n",
            5000 + number
        )
    };
    let quick = "[[rule]]\nname = 'quick'\nby = 'dst'\nrate = '1 bit/s'\nwindow = '500ms'\nclear = '1h'\n";
    let file = ConfigFile::new(many_accounts() + &(0..255).map(slow).collect::<String>() + quick);
    let mut daemon = file.daemon(&pair.near, "--by dst --direction in");
    let hosts: Vec<IpAddr> = (0..MANY).step_by(5).map(host_of).collect();
    pair.far.add_addresses("eth0", &hosts);
    let frames: Vec<_> = hosts.iter().map(|&host| Packet::udp(host, Pair::NEAR).frame()).collect();
    daemon.json_when("status", |status| {
        for _ in 0..5 {
            pair.far.send_frames("eth0", &frames);
        }
        status["keeping_up"] == false
    });
    let report = daemon.json_when("alerts", |report| {
        pair.far.send_frames("eth0", &frames);
        report["rules"][255]["error"].is_null() && report["rules"][254]["error"].to_string().contains("late")
    });
    assert_eq!(report["rules"][255]["fired"], 1);
    assert!(!daemon.stop(Signal::SIGTERM).stderr.contains("did not end in time"));
}

#[test]
fn a_capture_with_every_account_active_is_exact() {
    let file = ConfigFile::new(many_accounts());
    let frames =
        (0..MANY).map(|it| Packet::udp(Pair::FAR, host_of(it)).payload(it as usize % 900 + 100).frame());
    let top = file.read(&capture::pcap(frames), "--by account -k all --format json").json();
    let truth =
        counts((0..MANY).map(|it| (format!("customer {it}"), Count::new(1, u64::from(it) % 900 + 142))));
    assert_eq!((exact(&top), side(&top, "to")), (truth.clone(), truth));
}

#[test]
fn a_packet_counts_once_for_each_account_at_its_ends_and_a_plain_label_takes_nothing_from_one() {
    let config =
        account("a", &["10.1.0.0/16"]) + &account("b", &["10.1.2.0/24"]) + &label("printer", &["10.1.0.9"]);
    let ends = [("10.1.0.1", "10.1.0.9"), ("10.1.0.9", "10.1.2.1"), ("192.0.2.1", "10.1.2.1")];
    let capture = capture::pcap(ends.map(|(src, dst)| Packet::udp(ip(src), ip(dst)).frame()));
    let top = ConfigFile::new(config).read(&capture, "--by account --format json").json();
    let packets =
        |entries: &[(&str, u64)]| counts(entries.iter().map(|&(name, it)| (name, Count::new(it, it * 142))));
    assert_eq!(exact(&top), packets(&[("a", 2), ("b", 2)]));
    assert_eq!(side(&top, "to"), packets(&[("a", 1), ("b", 2)]));
    assert_eq!(side(&top, "from"), packets(&[("a", 2)]));
}

#[test]
fn asking_for_accounts_where_there_are_none_says_how_to_make_one() {
    freqmon().read(&capture::pcap([[0; 60]]), "--by account").assert_refused(2, &["account = true"]);
}

#[test]
fn an_account_has_a_gap_before_the_reload_or_the_restart_that_added_it() {
    require!(Need::Root);
    let (pair, old) = (Pair::new(), account("old", &["10.9.0.0/16"]));
    let file = ConfigFile::new(&old);
    let history = format!("--history {}", file.beside("history.db").display());
    let mut daemon = file.daemon(&pair.near, &format!("--by src {history}"));
    let send = || Udp::new(Pair::FAR, Pair::NEAR).count(10).send(&pair.far);
    send();
    daemon.top_after(10, "");
    let both = old + &account("new", &[&Pair::FAR.to_string()]);
    file.reload(&daemon, &both);
    daemon.json_when("get new --by account --window all", |get| {
        send();
        get["rows"][0]["packets"] != 0
    });

    let is_late = |name: &str, get: serde_json::Value| {
        let has_gap = get["gaps"]
            .as_array()
            .is_some_and(|gaps| gaps.iter().any(|gap| gap["start"] == get["window"]["start"]));
        assert_eq!(has_gap, get["warnings"].to_string().contains(&format!("{name} was no account")), "{get}");
        has_gap
    };
    for span in ["--window all", "--to 2100-01-01"] {
        let late =
            ["old", "new"].map(|name| is_late(name, daemon.json(&format!("get {name} --by account {span}"))));
        assert_eq!(late, [false, true], "{span}");
    }
    assert!(
        daemon.json("top --by account --from -1h")["warnings"].to_string().contains("new was no account")
    );

    let saved = file.beside("accounts.summary").display().to_string();
    for more in ["--by account", "--by account --no-samples", "--by src --save-all-views"] {
        daemon.json(&format!("top --window all --save {saved} {more}"));
        let get = |name| {
            freqmon().run(&format!("get {name} --by account -r {saved} {} --json", file.flag())).json()
        };
        assert_eq!(["old", "new"].map(|name| is_late(name, get(name))), [false, true], "{more}");
    }

    daemon.stop(Signal::SIGTERM).success();
    file.write(both + &account("newest", &["10.8.0.0/16"]));
    daemon.restart();
    daemon.top_after(send().packets, "");
    daemon.stop(Signal::SIGTERM).success();
    let stored = |name| freqmon().run(&format!("get {name} --by account {history} --format json")).json();
    assert_eq!(["old", "new", "newest"].map(|name| is_late(name, stored(name))), [false, true, true]);
}
