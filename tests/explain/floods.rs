//! The aim: a filter takes 95% of the flood, and at most 1% of the victim's own traffic.

use freqmon_lab::flood::{FLOODS, Header, Kind, Scene, Seen, TRANSFERS, VICTIM};
use freqmon_lab::{Need, require};
use serde_json::{Value, json};

use super::{CAPTURES, PACKETS, explain, json, kind, matched, real};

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
    // The one miss that docs/internals/explain.md states. It must get no worse.
    let is_known = |fault: &String| {
        let (scene, result) = fault.split_once(" takes ").unwrap_or_default();
        scene.starts_with("four at once, IPv6") && result >= "0.93" && result.contains(" for 0.0000")
    };
    let (_, mut faults) = faults(&[Seen::BothWays], 31);
    faults.retain(|fault| !is_known(fault));
    assert_eq!(faults, [""; 0]);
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
    let mut beside = calm().with(ntp, PACKETS, 30.0..60.0, 1);
    beside.real.extend(Scene::default().with(&TRANSFERS[2], 2 * PACKETS, 30.0..60.0, 1).added);
    for scene in [pulses, ramp, stages, beside] {
        assert_eq!(fault(&scene, "NTP reflection"), None);
        assert_eq!(json(&scene)["filter"]["separates"], true);
    }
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
