//! Reading the file: its spellings, its mistakes, and its place beside the flags.

use std::fs;
use std::io::{self, Write};
use std::net::{TcpStream, UdpSocket};

use freqmon_lab::{Need, Outcome, PATIENCE, Packet, Pair, Udp, capture, eventually, require};

use super::{ConfigFile, account, blocks, label};
use crate::freqmon;

const EXAMPLE: &str = include_str!("../../contrib/freqmon.toml");

#[test]
fn the_packaged_example_is_valid_as_it_is_and_with_every_setting_on() {
    assert!(ConfigFile::new(EXAMPLE).check().success().contains("0 labels (0 accounts) and 0 rules"));
    let is_setting = |line: &&str| line.starts_with(|c: char| c == '[' || c.is_ascii_lowercase());
    let lines = EXAMPLE.lines().map(|line| line.strip_prefix('#').filter(is_setting).unwrap_or(line));
    let all_on = ConfigFile::new(lines.collect::<Vec<_>>().join("\n"));
    assert!(all_on.check().success().contains("2 labels (1 account) and 2 rules"));
}

#[test]
fn every_flag_of_run_is_a_key() {
    let help = freqmon().run("run -h");
    let flags =
        help.success().lines().filter_map(|line| line.strip_prefix("      --")?.split_whitespace().next());
    let flags: Vec<&str> = flags.filter(|flag| *flag != "config").collect();
    assert!(flags.len() > 20, "{flags:?}");
    for flag in flags {
        // No flag takes a table, so a key that is known gets as far as its value.
        ConfigFile::new(format!("{flag} = {{}}")).check().assert_refused(2, &[&format!("line 1: {flag}: ")]);
    }
}

#[test]
fn a_byte_order_mark_crlf_and_upper_case_ipv6_are_read() {
    let text =
        format!("\u{feff}iface = \"eth0\"\n{}", label("lab", &["2001:DB8::/32"])).replace('\n', "\r\n");
    let capture = capture::pcap([Packet::udp(Pair::FAR_V6, Pair::NEAR_V6).frame()]);
    let file = ConfigFile::new(text);
    assert_eq!(file.read(&capture, "--format json").json()["rows"][0]["label"], "lab");
}

#[test]
fn each_mistake_is_named_with_its_line_and_its_fix() {
    let rule = |more: &str| format!("[[rule]]\nname = \"r\"\nby = \"dst\"\n{more}");
    let rated = |more: &str| rule(&format!("rate = \"1 Gbit/s\"\n{more}"));
    let twice = label("a", &["10.0.0.0/8"]) + &label("b", &["10.0.0.0/8"]);
    let mistakes: [(String, usize, &str); _] = [
        ("countres = 5".into(), 1, "did you mean counters?"),
        ("socket_group = \"noc\"".into(), 1, "did you mean socket-group?"),
        ("\ncounters = 0".into(), 2, "is not in 1.."),
        ("counters = \"many\"".into(), 1, "use a whole number"),
        ("hook = \"ebpf\"".into(), 1, "use one of auto, xdp"),
        ("interval = 5".into(), 1, "such as 500ms"),
        ("wait = \"yes\"".into(), 1, "true or false"),
        ("direction = in".into(), 1, "straight quotes"),
        ("by = [\n\"src\",\n\"port\",\n]".into(), 3, "sport"),
        ("wait = true\nwait = true".into(), 2, "give each key once"),
        ("algorithm = \"majority\"\nmetric = \"bytes\"".into(), 2, "packets"),
        (
            "max-accounts = 1\n".to_owned() + &account("a", &["::/0"]) + &account("b", &["0.0.0.0/0"]),
            1,
            "max-accounts = 2",
        ),
        ("\nlisten = \"0.0.0.0:9464\"".into(), 2, "add --token-file"),
        ("token-file = \"token\"".into(), 1, "--listen"),
        ("history = \"h.db\"\nhistory-max = \"lots\"".into(), 2, "history-max"),
        (label("a", &["192.0.2.1/24"]), 3, "write 192.0.2.0/24"),
        (label("a", &["192.0.2.0/33"]), 3, "0 to 32"),
        (label("a", &["::/0"]) + "counters = 5", 4, "move it above"),
        (twice, 6, "also on line 4"),
        (account(&"n".repeat(256), &["::/0"]), 2, "255 bytes"),
        ("[[label]]\nname = \"a\"".into(), 1, "add a line such as prefixes"),
        (rule(""), 1, "rate = \"1 Gbit/s\""),
        (rule("rate = \"10 GB\""), 4, "125 MB/s"),
        (rule("share = 50"), 4, "such as 1%"),
        (rated("metric = \"packets\""), 4, "remove the metric"),
        (rated("window = \"2h\""), 5, "1h or less"),
        (rated("iface = \"eth9\""), 1, "eth9 is not watched"),
        (rated("webhook = \"alerts.example.net\""), 5, "https://"),
        (rated("program = \"/bin/echo hello\""), 5, "write a list"),
        (rated("program = [\"page\"]"), 5, "full path"),
    ];
    for (text, line, fix) in mistakes {
        let file = ConfigFile::new(format!("iface = \"eth0\"\n{text}"));
        file.check()
            .assert_refused(2, &[&format!("error: {}, line {}: ", file.path().display(), line + 1), fix]);
    }
}

#[test]
fn what_is_no_configuration_is_refused_at_once() {
    ConfigFile::new(b"\xff\xfei\0f\0").check().assert_refused(2, &["line 1", "UTF-8"]);
    ConfigFile::new(format!("by = {}", "[".repeat(100_000))).check().assert_refused(2, &["line 1"]);
    freqmon().run("check-config /dev/zero").assert_refused(2, &["32 MiB"]);
    freqmon().run("run --config /nowhere.toml").assert_refused(1, &["/nowhere.toml", "No such file"]);
}

#[test]
fn the_file_sets_flags_and_the_command_line_wins() {
    require!(Need::Root);
    let pair = Pair::new();
    let file = ConfigFile::new(
        "iface = \"eth0\"\nby = [\"src\", \"dst\"]\nmetric = \"packets\"\ncounters = 77\ninterval = \"250ms\"\n\
         socket = \"/nowhere/freqmon.sock\"",
    );
    let daemon = freqmon().daemon(&pair.near, &format!("{} --counters 33 --by dport", file.flag()));
    let status = daemon.json("status");
    assert_eq!((&status["counters"], &status["interval_seconds"]), (&33.into(), &0.25.into()));
    assert_eq!(status["views"], serde_json::json!([{"by": "dport", "metric": "packets"}]));

    file.write(format!("socket = {:?}", daemon.socket()));
    Outcome::of(&mut freqmon().command(&format!("alerts {}", file.flag()))).success();
}

#[test]
fn the_page_the_history_and_ipfix_start_from_the_file() {
    require!(Need::Root);
    let (pair, file) = (Pair::new(), ConfigFile::new(""));
    let (history, token) = (file.beside("history.db"), file.beside("token"));
    let collector = pair.near.enter(|| UdpSocket::bind("127.0.0.1:4739")).unwrap();
    file.write(format!(
        "history = {history:?}\nhistory-max = \"10G\"\nipfix = \"127.0.0.1:4739\"\nlisten = 9464\ntoken-file = {token:?}"
    ));
    assert!(file.check().stderr.contains(&format!("line 5: {} cannot be used here", token.display())));
    fs::write(&token, "a token that is long enough for a test".replace(' ', "-")).unwrap();
    let _daemon = file.daemon(&pair.near, "--by flow");

    Udp::new(Pair::FAR, Pair::NEAR).send(&pair.far);
    collector.set_read_timeout(Some(PATIENCE)).unwrap();
    collector.recv(&mut [0; 2000]).unwrap();
    eventually("the history", || history.exists().then_some(()));
    let mut page = pair.near.enter(|| TcpStream::connect("127.0.0.1:9464")).unwrap();
    page.write_all(b"GET /metrics HTTP/1.1\r\nhost: localhost\r\n\r\n").unwrap();
    assert!(io::read_to_string(page).unwrap().starts_with("HTTP/1.1 401"));
}

#[test]
fn every_configuration_in_the_manual_is_valid() {
    for page in [include_str!("../../docs/configuration.md"), include_str!("../../docs/alerts.md")] {
        let examples: Vec<&str> = blocks(page, "toml").collect();
        assert!(!examples.is_empty());
        for example in examples {
            let file = ConfigFile::new(example);
            let customers = blocks(page, "text").find(|table| table.starts_with("Customer;"));
            std::fs::write(file.beside("customers.csv"), customers.unwrap_or_default()).unwrap();
            file.check().success();
        }
    }
}
