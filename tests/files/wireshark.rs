//! Files that Wireshark's tools wrote, against tshark's reading of them.

use std::fs;
use std::path::Path;
use std::process::Command;

use freqmon_lab::capture::{self, Pcap, pcap};
use freqmon_lab::{Count, Need, Outcome, Packet, Pair, require, stream};

use crate::answer::{counts, exact, total};
use crate::{cases, freqmon};

fn run(folder: &Path, line: &str) -> String {
    let mut words = line.split(' ');
    Outcome::of(Command::new(words.next().unwrap()).args(words).current_dir(folder)).success().into()
}

#[test]
fn what_editcap_and_mergecap_write_is_counted_as_tshark_counts_it() {
    require!(Need::Tool("editcap"), Need::Tool("mergecap"), Need::Tool("tshark"));
    let folder = tempfile::tempdir().unwrap();
    let packets = stream::zipf(40, 1.0, 1).take(200).map(|key| {
        let packet = match key % 2 {
            0 => Packet::udp(stream::ipv4(key), Pair::NEAR),
            _ => Packet::tcp(stream::ipv6(key), Pair::NEAR_V6),
        };
        let packet = packet.payload(key as usize * 31);
        [packet.clone(), packet.clone().vlan(0x88a8).vlan(0x8100), packet.clone().mpls(2), packet.pppoe()]
    });
    let packets: Vec<_> = packets.flatten().collect();
    fs::write(folder.path().join("ethernet"), pcap(packets.iter().map(Packet::frame))).unwrap();
    let raw = Pcap { link_type: capture::RAW, ..Pcap::default() }.file(packets.iter().map(Packet::ip));
    fs::write(folder.path().join("raw"), raw).unwrap();

    for line in [
        "editcap -F nsecpcap -s 80 ethernet cut",
        "editcap -F modpcap ethernet modified",
        "editcap -F pcapng -a 3:remark --capture-comment remark ethernet commented",
        "mergecap -F pcapng -I none -w merged cut raw commented",
        "mergecap -F pcapng -a -w all cut modified commented merged",
    ] {
        run(folder.path(), line);
    }
    let by_tshark = run(folder.path(), "tshark -n -r all -T fields -e frame.len -e ip.src -e ipv6.src");
    let truth = counts(by_tshark.lines().map(|line| {
        let (length, source) = line.split_once('\t').unwrap();
        (source.trim(), Count::new(1, length.parse().unwrap()))
    }));
    for files in ["all", "cut modified commented merged"] {
        let mut read = freqmon().command(&format!("read {files} -k all --format json"));
        let top = Outcome::of(read.current_dir(&folder)).json();
        assert_eq!((total(&top).packets, &exact(&top)), (6 * 800, &truth), "{files}");
    }
}

#[test]
fn tshark_finds_the_same_packet_under_the_switch_tags_of_these_tests() {
    require!(Need::Tool("tshark"));
    let folder = tempfile::tempdir().unwrap();
    let tags: Vec<_> = cases::tags().into_iter().filter(|&(_, _, decoded)| decoded).collect();
    let frame = Packet::udp(Pair::FAR, Pair::NEAR).frame();
    fs::write(folder.path().join("tags"), pcap(tags.iter().map(|(_, tag, _)| cases::with_tag(&frame, tag))))
        .unwrap();
    let sources = run(folder.path(), "tshark -n -r tags -T fields -e ip.src");
    let found: Vec<_> = tags.iter().map(|tag| tag.0).zip(sources.lines()).collect();
    assert_eq!(found, tags.iter().map(|tag| (tag.0, "192.0.2.2")).collect::<Vec<_>>());
}
