//! The aim: a filter takes 95% of the flood, and at most 1% of the victim's own traffic.

use freqmon_lab::flood::{FLOODS, Header, Kind, Scene, Seen, TRANSFERS, VICTIM};
use freqmon_lab::{Need, Outcome, Packet, capture, require};
use serde_json::{Value, json};

use super::{CAPTURES, PACKETS, explain, file, json, kind, matched, real};
use crate::freqmon;

const SETTINGS: [&str; 7] = ["pure", "impure", "IPv6", "in the middle", "no baseline", "carpet", "alone"];

fn staged(real: Scene, kind: &Kind, setting: &str, seed: u64) -> Scene {
    let times = match setting {
        "in the middle" => 20.0..35.0,
        "no baseline" => 0.0..60.0,
        _ => 30.0..60.0,
    };
    let scene = if setting == "alone" { Scene::default() } else { real }.with(kind, PACKETS, times, seed);
    match setting {
        "pure" => scene,
        "IPv6" => scene.impure(seed).in_ipv6(),
        "carpet" => scene.impure(seed).carpet(8 + seed as u32 % 3, seed),
        _ => scene.impure(seed),
    }
}

/// What is wrong with the explanation of a scene, if anything.
fn fault(scene: &Scene, name: &str) -> Option<String> {
    let found = json(scene);
    let Some(expression) = found["filter"]["match"].as_str() else { return Some("no flood".into()) };
    let taken = matched(&scene.added, expression) as f64 / scene.added.len() as f64;
    let price = matched(scene.own(), expression) as f64 / scene.own().count().max(1) as f64;
    let names: Vec<_> =
        found["vectors"].as_array().unwrap().iter().map(|it| it["name"].as_str().unwrap()).collect();
    let is_right = taken >= 0.95 && price <= 0.01 && names.iter().any(|it| it.contains(name));
    (!is_right).then(|| format!("{names:?} takes {taken:.3} for {price:.4}: {expression}"))
}

/// Every `step`th of all kinds in all settings over all captures.
fn faults(seen: &[Seen], step: usize) -> (usize, Vec<String>) {
    let (mut number, mut faults) = (0, Vec::new());
    for (capture, &seen) in CAPTURES.iter().flat_map(|capture| seen.iter().map(move |seen| (capture, seen))) {
        let real = real(capture, seen);
        for (kind, setting) in FLOODS.iter().flat_map(|kind| SETTINGS.map(|setting| (kind, setting))) {
            number += 1;
            if number % step == 0 {
                let fault = fault(&staged(real.clone(), kind, setting, number as u64), kind.name);
                faults.extend(
                    fault.map(|it| format!("{}, {setting}, over {capture} {seen:?}: {it}", kind.title)),
                );
            }
        }
    }
    (number / step, faults)
}

#[test]
fn filters_meet_the_aim_over_real_captures() {
    require!(Need::Tool("tcpdump"), Need::Shared("captures"));
    assert_eq!(faults(&[Seen::BothWays], 31).1, [""; 0]);
}

#[test]
#[ignore = "takes a minute; it gives the figures of docs/internals/explain.md"]
fn survey_of_scenes() {
    require!(Need::Tool("tcpdump"), Need::Shared("captures"));
    for seen in [Seen::BothWays, Seen::Incoming, Seen::AllToVictim] {
        let (scenes, faults) = faults(&[seen], 11);
        println!("{seen:?}: {} of {scenes} miss the aim\n{}", faults.len(), faults.join("\n"));
        assert!(faults.len() * 10 <= scenes);
    }
}

/// Made-up traffic of the victim's, for the tests that need no real capture.
fn calm() -> Scene {
    let Scene { added, .. } = Scene::default().with(&TRANSFERS[4], 3000, 0.0..60.0, 1);
    Scene { real: added, added: Vec::new() }
}

fn exactly(count: usize) -> Value {
    json!({"estimate": count, "lower": count, "upper": count})
}

#[test]
fn the_document_gives_the_rise_its_target_and_its_price() {
    let found = json(&calm().with(kind("NTP"), PACKETS, 20.0..40.0, 1));
    assert_eq!((&found["schema"], &found["confidence"]), (&json!(1), &json!(0.999)));
    for (span, seconds) in [("window", 20.0), ("baseline", 20.0)] {
        assert!((found[span]["seconds"].as_f64().unwrap() - seconds).abs() < 0.5, "{found}");
    }
    let [vector] = &found["vectors"].as_array().unwrap()[..] else { panic!("{found}") };
    assert_eq!((&vector["name"], &vector["flood"]), (&json!("NTP reflection"), &json!(true)));
    assert_eq!(vector["target"], "198.51.100.7/32");
    assert_eq!(vector["match"], "dst host 198.51.100.7 and udp src port 123 and ip[2:2] = 468");
    assert_eq!((&vector["packets"], &vector["bytes"]), (&exactly(PACKETS), &exactly(PACKETS * 482)));
    assert_eq!((&vector["baseline_packets"], &vector["separates"]), (&exactly(0), &json!(true)));
    assert_eq!((&vector["sources"]["estimate"], &vector["sources"]["forged"]), (&json!(800), &json!(false)));
    assert_eq!(vector["top_sources"].as_array().unwrap().len(), 5);
}

#[test]
fn without_a_baseline_the_price_is_unknown_and_not_zero() {
    let scene = Scene::default().with(kind("SYN"), PACKETS, 0.0..60.0, 1);
    let found = json(&scene);
    let vector = &found["vectors"][0];
    assert!(found["baseline"].is_null() && vector["baseline_packets"]["estimate"].is_null(), "{found}");
    assert_eq!((&vector["sources"]["forged"], &vector["top_sources"]), (&json!(true), &json!([])));
    assert!(explain(&scene, "").success().contains("unknown without a baseline"));
}

#[test]
fn a_flood_that_is_like_the_real_traffic_is_shown_with_its_price() {
    let mut scene = Scene::default().with(kind("SYN"), 600, 0.0..60.0, 2);
    scene.real = std::mem::take(&mut scene.added);
    let outcome = explain(&scene.with(kind("SYN"), PACKETS, 30.0..60.0, 1), "--format json");
    let vector = &outcome.json()["vectors"][0];
    assert_eq!((&vector["flood"], &vector["separates"]), (&json!(true), &json!(false)));
    assert!(vector["packets"]["lower"].as_u64() >= Some(PACKETS as u64 * 95 / 100), "{vector}");
    assert!(vector["baseline_packets"]["lower"].as_u64() > Some(250), "{vector}");
    assert!(outcome.stderr.contains("no filter separates"), "{}", outcome.stderr);
}

#[test]
fn pulses_a_ramp_and_a_flood_beside_a_download_meet_the_aim() {
    require!(Need::Tool("tcpdump"));
    let ntp = kind("NTP");
    let pulses = (0..3).fold(calm(), |scene, it| {
        scene.with(ntp, 4000, 20.0 + 15.0 * it as f64..23.0 + 15.0 * it as f64, it)
    });
    let ramp = (0..8).fold(calm(), |scene, it| scene.with(ntp, 2000, 20.0 + 4.0 * it as f64..60.0, it));
    let stages = calm().with(ntp, 6000, 20.0..60.0, 1).with(kind("SYN"), PACKETS, 45.0..60.0, 2);
    let turns = calm().with(kind("one sender"), 6000, 20.0..35.0, 1).with(ntp, PACKETS, 45.0..60.0, 2);
    let mut beside = calm().with(ntp, PACKETS, 30.0..60.0, 1);
    beside.real.extend(Scene::default().with(&TRANSFERS[2], 2 * PACKETS, 30.0..60.0, 1).added);
    for scene in [pulses, ramp, stages, turns, beside] {
        assert_eq!(fault(&scene, "NTP reflection"), None);
        assert_eq!(json(&scene)["filter"]["separates"], true);
    }
}

/// What the victim receives of some kinds of traffic, all the time.
fn incoming(parts: &[(&str, usize)]) -> Scene {
    let all = parts
        .iter()
        .fold(Scene::default(), |scene, &(title, count)| scene.with(kind(title), count, 0.0..60.0, 1));
    Scene { real: all.added.into_iter().filter(|it| it.dst == VICTIM).collect(), added: Vec::new() }
}

#[test]
fn small_vectors_beside_a_large_one_are_taken() {
    require!(Need::Tool("tcpdump"));
    for small in ["a few busy reflectors", "GRE from one sender", "UDP of any length to one port"].map(kind) {
        let scene = calm().with(kind("NTP"), 6000, 30.0..60.0, 1).with(small, 700, 30.0..60.0, 2);
        assert_eq!(fault(&scene, small.name), None, "{}", small.title);
    }
}

#[test]
fn the_victims_own_lookups_and_quic_are_spared_with_a_baseline_and_without() {
    require!(Need::Tool("tcpdump"));
    let own = incoming(&[("the victim's lookups", 250), ("browsing by QUIC", 3000), ("download", 1000)]);
    for flood in ["SYN", "large DNS answers", "UDP of one length"].map(kind) {
        for start in [0.0, 12.0] {
            let scene = own.clone().with(flood, 2 * PACKETS, start..60.0, 1).impure(1);
            assert_eq!(fault(&scene, flood.name), None, "{} from {start}", flood.title);
        }
    }
}

#[test]
fn a_short_capture_of_a_flood_is_enough() {
    require!(Need::Tool("tcpdump"));
    for flood in ["SYN", "DNS in fragments", "QUIC from a dozen reflectors"].map(kind) {
        let scene = Scene::default().with(flood, 300, 0.0..0.5, 1);
        assert_eq!(fault(&scene, flood.name), None, "{}", flood.title);
    }
}

#[test]
fn a_burst_of_the_victims_own_neither_hides_a_flood_nor_stretches_it() {
    require!(Need::Tool("tcpdump"));
    let burst = |count| Scene::default().with(kind("the victim's lookups"), count, 5.0..5.5, 1).added;
    let lasting = Scene { real: burst(600), added: Vec::new() }.with(kind("NTP"), 6000, 0.0..60.0, 1);
    assert_eq!(fault(&lasting, "NTP reflection"), None);
    let mut later = calm().with(kind("NTP"), PACKETS, 30.0..60.0, 1);
    later.real.extend(burst(1500));
    assert_eq!(fault(&later, "NTP reflection"), None);
    assert!(json(&later)["baseline"]["seconds"].as_f64() > Some(29.0));
}

#[test]
fn match_chooses_the_packets_of_a_capture_and_inside_opens_its_tunnels() {
    let scene = calm().with(kind("NTP"), 4000, 30.0..60.0, 1).with(kind("SYN"), 3000, 30.0..60.0, 2);
    assert!(explain(&scene, "--match tcp").success().starts_with(&format!("SYN flood to {VICTIM}\n")));

    let tunnelled = scene.added.iter().map(|header| {
        let inner = &header.frame().0[14..];
        let outer = Packet::new(4, [192, 0, 2, 1], [192, 0, 2, 2]).payload(header.length.into()).frame();
        [&outer[..34], inner, &outer[34 + inner.len()..]].concat()
    });
    let capture = file(&capture::pcap(tunnelled));
    let ask = |args| Outcome::of(freqmon().command(args).arg(capture.path()));
    assert!(ask("explain").stderr.contains("--inside"));
    let inside = ask("explain --inside");
    assert!(inside.success().starts_with(&format!("NTP reflection and SYN flood to {VICTIM}\n")));
    assert!(inside.stderr.contains("inner headers"), "{}", inside.stderr);
    ask("explain --inside --history").assert_refused(2, &["--inside", "captures"]);
}

#[test]
fn two_victims_are_both_named_and_target_chooses_one() {
    let mut scene = calm().with(kind("NTP"), PACKETS, 30.0..60.0, 1);
    let second = Scene::default().with(kind("SYN"), 5000, 30.0..60.0, 2).added;
    scene.added.extend(second.into_iter().map(|it| Header { dst: [203, 0, 113, 9].into(), ..it }));
    let headline = |args| explain(&scene, args).success().lines().next().unwrap().to_owned();
    assert_eq!(headline(""), format!("NTP reflection and SYN flood to {VICTIM} and 203.0.113.9"));
    assert_eq!(headline("--target 203.0.113.0/24"), "SYN flood to 203.0.113.9");
    assert_eq!(headline("--target 192.0.2.1"), "no flood");
    assert_eq!(headline("--to 2026-01-05T12:00:29Z"), "no flood");
    explain(&scene, "--target 203.0.113").assert_refused(2, &["203.0.113", "prefix"]);
}
