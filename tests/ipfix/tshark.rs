//! Wireshark's decoder reads every field of every message.

use std::net::UdpSocket;
use std::process::Command;

use freqmon_lab::{Count, Need, Outcome, Packet, Pair, Signal, capture, require};
use jiff::Timestamp;
use serde_json::Value;

use super::{COLLECTOR, export, index_of_eth0, play};
use crate::answer::counts;

/// The messages that wait at the socket, each as tshark sees it.
fn decode(socket: &UdpSocket) -> Vec<Value> {
    socket.set_nonblocking(true).unwrap();
    let mut buffer = [0; 65_535];
    let frames = std::iter::from_fn(|| {
        let length = socket.recv(&mut buffer).ok()?;
        assert!(length <= 1232, "{length} bytes may be fragmented");
        let mut frame = Packet::udp(Pair::NEAR, Pair::FAR).ports(50_000, 4739).payload(length).frame();
        frame.splice(frame.len() - length.., buffer[..length].iter().copied());
        Some(frame)
    });
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, capture::pcap(frames.collect::<Vec<_>>())).unwrap();
    let mut tshark = Command::new("tshark");
    let decoded = Outcome::of(tshark.args(["-n", "-T", "json", "-r"]).arg(file.path()).env("TZ", "UTC"));
    // Among other things, it would say here that a sequence number is not the one that it expected.
    assert!(
        !decoded.stdout.contains("_ws.expert") && !decoded.stdout.contains("_ws.malformed"),
        "{}",
        decoded.stdout
    );
    decoded.json().as_array().unwrap().iter().map(|it| it["_source"]["layers"]["cflow"].clone()).collect()
}

fn records(message: &Value) -> Vec<&Value> {
    let sets = message.as_object().unwrap().values().filter_map(Value::as_object);
    sets.flatten().filter_map(|(name, record)| name.starts_with("Flow ").then_some(record)).collect()
}

#[track_caller]
fn field<'a>(object: &'a Value, name: &str) -> &'a str {
    let value =
        [name.to_owned(), format!("{name}v6")].into_iter().find_map(|it| object.get(format!("cflow.{it}")));
    value.and_then(Value::as_str).unwrap_or_else(|| panic!("no {name} in {object}"))
}

fn time(record: &Value, name: &str) -> Timestamp {
    let text = field(&record["cflow.timedelta_tree"], name);
    let parsed =
        jiff::civil::DateTime::strptime("%b %e, %Y %H:%M:%S%.f UTC", text).map(|it| format!("{it}Z"));
    // Newer versions print RFC 3339.
    parsed.as_deref().unwrap_or(text).parse().unwrap()
}

#[test]
fn every_message_decodes_to_what_crossed_the_link() {
    require!(Need::Root, Need::Tool("tshark"));
    let pair = Pair::new();
    let socket = pair.near.enter(|| UdpSocket::bind(COLLECTOR)).unwrap();
    let before = Timestamp::now();
    let mut daemon = export(&pair, "--ipfix-every 1s");
    let sent = play(&pair, 100);
    daemon.stop(Signal::SIGTERM).success();

    let messages = decode(&socket);
    assert!(messages.len() > 5);
    let mut all: Vec<&Value> = Vec::new();
    for message in &messages {
        assert_eq!([field(message, "version"), field(message, "sequence")], ["10", &all.len().to_string()]);
        all.extend(records(message));
    }
    assert!(all.iter().all(|record| field(record, "sampling_interval") == "1"));
    assert_eq!(field(all[0], "sampling_algorithm"), "1", "an export opens with the options record");
    all.retain(|record| record.get("cflow.sampling_algorithm").is_none());
    for record in &all {
        assert_eq!(field(record, "octets"), field(record, "layer2_octet_delta_count"));
        let times = [before, time(record, "abstimestart"), time(record, "abstimeend"), Timestamp::now()];
        assert!(times.is_sorted(), "{times:?}");
    }
    let index = index_of_eth0(&pair);
    let places = [["0", &index, "0"], ["1", "0", &index]];
    let place = |record| ["direction", "inputint", "outputint"].map(|name| field(record, name));
    assert!(all.iter().all(|record| places.contains(&place(record))));
    let decoded = places.map(|wanted| {
        counts(all.iter().filter(|record| place(record) == wanted).map(|record| {
            let key =
                ["srcaddr", "dstaddr", "srcport", "dstport", "protocol"].map(|name| field(record, name));
            let [packets, bytes] = ["packets", "octets"].map(|name| field(record, name).parse().unwrap());
            (key.join(","), Count::new(packets, bytes))
        }))
    });
    assert_eq!(decoded, sent);
}

#[test]
fn a_chosen_view_brings_its_fields_and_a_pattern_has_an_index() {
    require!(Need::Root, Need::Tool("tshark"));
    let pair = Pair::new();
    let socket = pair.near.enter(|| UdpSocket::bind(COLLECTOR)).unwrap();
    let key = "src/24+proto+ttl+icmp";
    let args =
        format!("--iface eth* --direction in --by flow --by {key} --ipfix {COLLECTOR} --ipfix-by {key}");
    let mut daemon = crate::freqmon().daemon(&pair.near, &args);
    // Nothing listens there, so each brings back a "port unreachable".
    for (from, to) in [(Pair::NEAR, Pair::FAR), (Pair::NEAR_V6, Pair::FAR_V6)] {
        let sender = pair.near.enter(|| UdpSocket::bind((from, 0))).unwrap();
        sender.send_to(b"x", (to, 1)).unwrap();
    }
    daemon.top_after(2, "");
    daemon.stop(Signal::SIGTERM).success();

    let messages = decode(&socket);
    let of = |protocol: &str| {
        let mut all = messages.iter().flat_map(records);
        all.find(|it| it.get("cflow.protocol").is_some_and(|it| it == protocol)).unwrap()
    };
    let values = |record, names: [&str; 4]| names.map(|name| field(record, name));
    assert_eq!(
        values(of("1"), ["srcaddr", "srcmask", "ip_ttl", "inputint"]),
        ["192.0.2.0", "24", "64", "2000000001"]
    );
    assert_eq!(field(of("1"), "icmp_type_code_ipv4"), "0x0303");
    assert_eq!(["icmp_ipv6_type", "icmp_ipv6_code"].map(|name| field(of("58"), name)), ["1", "4"]);
}
