//! What must not be called a flood.

use freqmon_lab::flood::{Header, Scene, Seen, TRANSFERS, VICTIM};
use freqmon_lab::packet::TCP;
use freqmon_lab::{Need, Outcome, require, shared};

use super::{CAPTURES, PACKETS, explain, json, kind, real};
use crate::freqmon;

#[test]
fn no_public_capture_is_a_flood() {
    require!(Need::Shared("captures"));
    let paths = std::fs::read_dir(shared().join("captures")).unwrap().map(|entry| entry.unwrap().path());
    let captures: Vec<_> = paths.filter(|path| path.with_added_extension("truth.json").exists()).collect();
    assert!(captures.len() > 30);
    for path in captures {
        let outcome = Outcome::of(freqmon().command("explain --format tcpdump").arg(&path));
        assert_eq!(outcome.success(), "", "{}", path.display());
    }
    for (name, seen) in CAPTURES.iter().flat_map(|name| [(name, Seen::Incoming), (name, Seen::AllToVictim)]) {
        assert_eq!(explain(&real(name, seen), "--format nft").success(), "", "{name} {seen:?}");
    }
}

#[test]
fn a_transfer_is_named_and_is_no_flood_even_where_its_replies_are_not_seen() {
    for kind in TRANSFERS {
        let mut scene = Scene::default().with(kind, PACKETS, 30.0..60.0, 1);
        let found = json(&scene);
        let vector = &found["vectors"][0];
        assert!(found["filter"].is_null() && vector["flood"] == false, "{}: {found}", kind.title);
        assert!(vector["name"].as_str().unwrap().contains(kind.name), "{}: {found}", kind.title);
        scene.added.retain(|packet| packet.dst == VICTIM);
        assert_eq!(explain(&scene, "--format bird").success(), "", "{}", kind.title);
    }
}

#[test]
fn one_direction_of_a_call_or_of_lookups_is_no_flood() {
    for title in ["a call", "the victim's lookups"] {
        let scene = Scene::default().with(kind(title), 3000, 0.0..60.0, 1);
        assert_eq!(explain(&scene, "--format tcpdump").success(), "", "{title}");
    }
}

#[test]
fn a_stream_from_one_sender_is_a_speed_test_only_beside_a_connection() {
    let mut scene = Scene::default().with(kind("one sender"), 3000, 30.0..60.0, 1);
    assert_eq!(json(&scene)["vectors"][0]["flood"], true);
    let control = Header { protocol: TCP, ports: [40_001, 9000], ..scene.added[0] };
    scene.real = [(0x02, 60), (0x10, 52), (0x18, 89)]
        .map(|(flags, length)| Header { flags, length, ..control })
        .into();
    assert_eq!(json(&scene)["vectors"][0]["flood"], false);
}

#[test]
fn an_empty_capture_is_explained_as_such() {
    assert_eq!(explain(&Scene::default(), "").success(), "no IP packets are known of this span\n");
    assert_eq!(json(&Scene::default())["vectors"], serde_json::json!([]));
}
