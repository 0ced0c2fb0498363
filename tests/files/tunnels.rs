//! `--inside`.

use std::fs;

use freqmon_lab::capture::pcap;
use freqmon_lab::{Count, Need, Outcome, require, shared};

use super::read;
use crate::answer::{counts, exact, keys, rows, total};
use crate::freqmon;
use crate::tunnels::{INNER_FLOW, closed, opened};

#[test]
fn every_tunnel_gives_the_inner_key_and_the_whole_frames_bytes() {
    for (name, frame) in opened() {
        let top = read(&pcap([&frame]), "--inside --by flow");
        assert_eq!(exact(&top), counts([(INNER_FLOW, Count::of_frames(&[frame]))]), "{name}");
        assert_eq!((top["by"].as_str(), top["inside"].as_bool()), (Some("flow"), Some(true)));
    }
}

#[test]
fn what_holds_no_readable_packet_keeps_its_outer_key() {
    for (name, frame) in closed() {
        assert_eq!(keys(&read(&pcap([&frame]), "--inside")), ["192.0.2.2"], "{name}");
    }
}

#[test]
fn the_shared_mirrors_count_their_senders() {
    require!(Need::Shared("inputs"));
    for name in ["mirror-erspan.pcap", "mirror-tzsp.pcap"] {
        let top = read(&fs::read(shared().join("inputs").join(name)).unwrap(), "--inside --metric packets");
        let packets: Vec<_> = rows(&top).iter().map(|row| row["packets"].as_u64().unwrap()).collect();
        assert_eq!((keys(&top), packets), (vec!["192.0.2.7", "192.0.2.8"], vec![7, 3]), "{name}");
    }
}

#[test]
fn without_the_flag_a_tunnel_is_pointed_out() {
    let capture = pcap(opened().into_iter().filter(|(name, _)| *name == "VXLAN").map(|(_, frame)| frame));
    let advises = |args: &str| read(&capture, args)["warnings"].to_string().contains("(VXLAN): --inside");
    assert_eq!(["", "--by dport", "--inside"].map(advises), [true, true, false]);
}

#[test]
fn inner_and_outer_summaries_are_never_added_up() {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("tunnel"), pcap(opened().into_iter().map(|(_, frame)| frame))).unwrap();
    let run = |args: &str| Outcome::of(freqmon().command(args).current_dir(&folder));
    run("read tunnel --save outer").success();
    run("read tunnel --inside --save inner").success();

    let inner = run("merge inner --format json").json();
    assert_eq!((keys(&inner), total(&inner).packets), (vec!["203.0.113.7"], opened().len() as u64));
    assert_eq!(inner["inside"], true);
    run("merge inner outer").assert_refused(2, &["inner"]);
    run("top --read outer --inside").assert_refused(2, &["inside"]);
}
