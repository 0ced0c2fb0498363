//! The fields beyond the 5-tuple.

use std::fs;
use std::path::PathBuf;
use std::process::Command;

use freqmon_lab::capture::pcap;
use freqmon_lab::{Count, Need, Outcome, Packet, Pair, require, shared};

use super::{plain, read};
use crate::answer::{counts, exact, keys, rows};
use crate::freqmon;

#[test]
fn a_packet_that_lacks_a_field_has_none_there() {
    let top = read(&pcap([plain().frame()]), "--by VLAN+icmp+src+tcp-flags+length+fragment");
    assert_eq!(keys(&top), ["192.0.2.2,none,128,none,no,none"]);
    let fields = serde_json::json!({
        "src": "192.0.2.2", "tcp-flags": "none", "length": 128, "icmp": "none", "fragment": "no", "vlan": "none",
    });
    assert_eq!(rows(&top)[0]["fields"].to_string(), fields.to_string());
}

#[test]
fn a_service_is_the_same_in_both_directions_and_has_its_name() {
    for (client, server, service, name) in [
        (50_000, 443, "tcp/443", Some("https")),
        (1025, 3389, "tcp/3389", Some("rdp")),
        (60_000, 7777, "tcp/7777", None),
    ] {
        let ask = Packet::tcp(Pair::FAR, Pair::NEAR).ports(client, server);
        let reply = Packet::tcp(Pair::NEAR_V6, Pair::FAR_V6).ports(server, client);
        let top = read(&pcap([ask.frame(), reply.frame()]), "--by service");
        assert_eq!((keys(&top), rows(&top)[0]["label"].as_str()), (vec![service], name));
    }
}

#[test]
fn only_a_first_fragment_has_a_service() {
    for packet in [plain(), Packet::udp(Pair::FAR_V6, Pair::NEAR_V6)] {
        let fragments = packet.ports(123, 40_000).payload(3000).fragments(1500);
        let top = read(&pcap(&fragments), "--by fragment+service --metric packets");
        assert_eq!(keys(&top), ["later,none", "first,udp/123"]);
    }
}

#[test]
fn keys_with_new_fields_are_saved_merged_and_looked_up() {
    let folder = tempfile::tempdir().unwrap();
    let frames =
        [plain().frame(), plain().vlan(0x8100).frame(), Packet::tcp(Pair::FAR_V6, Pair::NEAR_V6).frame()];
    fs::write(folder.path().join("capture"), pcap(&frames)).unwrap();
    let run =
        |args: &str| Outcome::of(freqmon().command(&format!("{args} --format json")).current_dir(&folder));
    for by in ["flow+vlan", "pair+length+ttl+tcp-flags", "src-mac+dst-mac+service+dscp", "dst/24+icmp"] {
        let direct = exact(&run(&format!("read capture --by {by} --save saved")).json());
        assert_eq!(exact(&run("merge saved").json()), direct, "{by}");
        assert_eq!(exact(&run(&format!("read capture --by {by} --cells 0")).json()), direct, "{by}");
        for (key, &count) in &direct {
            let one = run(&format!("get {key} --by {by} --read saved")).json();
            assert_eq!((keys(&one), &rows(&one)[0]["bytes"]), (vec![key.as_str()], &count.bytes.into()));
        }
    }
}

#[test]
fn a_key_that_is_too_wide_is_refused_with_the_widths() {
    freqmon()
        .read(&pcap([plain().frame()]), "--by flow+src-mac")
        .assert_refused(2, &["too wide", "18 bits", "src-mac 49"]);
}

/// Of the outermost headers. tshark also reads those that tunnels carry and that ICMP errors quote.
#[test]
fn the_shared_captures_have_the_values_that_tshark_reads() {
    require!(Need::Shared("captures"), Need::Tool("tshark"), Need::Tool("mergecap"));
    const ASKED: &str = "frame.protocols frame.len ip.ttl ipv6.hlim ip.dsfield.dscp ipv6.tclass.dscp ip.len ipv6.plen \
                         tcp.flags icmp.type icmp.code icmpv6.type icmpv6.code eth.src eth.dst ip.frag_offset ip.flags.mf \
                         ipv6.fraghdr.offset ipv6.fraghdr.more vlan.id ieee8021ad.id";
    let folder = tempfile::tempdir().unwrap();
    let captures = fs::read_dir(shared().join("captures")).unwrap().map(|entry| entry.unwrap().path());
    let is_capture =
        |path: &PathBuf| path.extension().is_some_and(|it| it == "pcap" || it == "pcapng" || it == "gz");
    // One run of tshark takes a second, so it gets them all in one file.
    let all = folder.path().join("all");
    Outcome::of(Command::new("mergecap").arg("-aw").arg(&all).args(captures.filter(is_capture))).success();
    let mut tshark = Command::new("tshark");
    tshark.args("-n -o ip.defragment:FALSE -o ipv6.defragment:FALSE -T fields -E occurrence=f -r".split(' '));
    let lines = Outcome::of(tshark.arg(&all).args(ASKED.split(' ').flat_map(|field| ["-e", field])));
    let packets = lines.success().lines().filter_map(|line| {
        let values: Vec<&str> = line.split('\t').collect();
        let value = |field: &str| values[ASKED.split(' ').position(|it| it == field).unwrap()];
        Some((key_by_tshark(value)?, Count::new(1, value("frame.len").parse().unwrap())))
    });
    let by = "tcp-flags+length+ttl+dscp+icmp+fragment+vlan+src-mac+dst-mac";
    let top = read(&fs::read(&all).unwrap(), &format!("--by {by} --counters 30000 -k all"));
    let (ours, theirs) = (exact(&top), counts(packets));
    let differing: Vec<_> =
        ours.keys().chain(theirs.keys()).filter(|&key| ours.get(key) != theirs.get(key)).collect();
    assert!(
        ours.len() > 1000 && differing.is_empty(),
        "{:#?}",
        differing
            .iter()
            .map(|&key| (key, ours.get(key), theirs.get(key)))
            .take(40)
            .map(|it| format!("{it:?}"))
            .collect::<Vec<_>>()
    );
}

fn key_by_tshark<'a>(value: impl Fn(&str) -> &'a str) -> Option<String> {
    let layers: Vec<&str> = value("frame.protocols").split(':').collect();
    let ip = layers.iter().position(|&layer| layer == "ip" || layer == "ipv6")?;
    let transport =
        layers[ip + 1..].iter().copied().find(|layer| !layer.starts_with("ipv6.") && *layer != "ah");
    let number = |field: &str| value(field).parse::<u64>().unwrap_or(0);
    let (length, ttl, dscp, position, more) = match layers[ip] {
        "ip" => (number("ip.len"), "ip.ttl", "ip.dsfield.dscp", "ip.frag_offset", "ip.flags.mf"),
        _ => (
            40 + number("ipv6.plen"),
            "ipv6.hlim",
            "ipv6.tclass.dscp",
            "ipv6.fraghdr.offset",
            "ipv6.fraghdr.more",
        ),
    };
    let or_none = |text: &str| if text.is_empty() { "none".to_owned() } else { text.to_owned() };
    let flags = u16::from_str_radix(value("tcp.flags").trim_start_matches("0x"), 16)
        .ok()
        .filter(|_| transport == Some("tcp"));
    let flags = flags.map(|bits| {
        let names =
            "FIN SYN RST PSH ACK URG ECE CWR".split(' ').zip(0..).filter(|(_, bit)| bits >> bit & 1 != 0);
        names.map(|(name, _)| name.to_owned()).reduce(|a, b| format!("{a}+{b}")).unwrap_or("NULL".into())
    });
    let icmp = transport.filter(|it| it.starts_with("icmp"));
    let icmp = icmp.map(|it| format!("{}/{}", value(&format!("{it}.type")), value(&format!("{it}.code"))));
    let fragment = match (number(position), value(more)) {
        (1.., _) => "later",
        (_, "1" | "True") => "first",
        _ => "no",
    };
    let vlan = if layers.get(2) == Some(&"ieee8021ad") { value("ieee8021ad.id") } else { value("vlan.id") };
    let (flags, icmp) = (or_none(&flags.unwrap_or_default()), or_none(&icmp.unwrap_or_default()));
    let link = [vlan, value("eth.src"), value("eth.dst")].map(or_none).join(",");
    Some(format!("{flags},{length},{},{},{icmp},{fragment},{link}", value(ttl), value(dscp)))
}
