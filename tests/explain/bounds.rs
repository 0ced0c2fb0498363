//! Bounds from a sample as thin as a daemon's, on a filter that was fitted to that sample.

use freqmon_common::field::Field;
use freqmon_common::record::Record;
use freqmon_common::{Count, Key};
use freqmon_lab::flood::{Dice, Header, Scene, TRANSFERS};
use freqmon_lab::packet::TCP;
use freqmon_lab::{Need, require};
use freqmon_summary::Span;
use freqmon_summary::explain::{Explanation, Sampled, Slot, explain};
use freqmon_summary::labels::Labels;

use super::{kind, matched};

const SLOT_SECONDS: f64 = 10.0;
const SAMPLES_PER_SLOT: usize = 120;

fn record(header: &Header) -> Record {
    let [sport, dport] = header.ports.map(u64::from);
    let rest = u64::from(header.protocol) << Key::PROTO_SHIFT | sport << Key::SPORT_SHIFT | dport;
    let mut record = Record::from(Key { src: Key::words(header.src), dst: Key::words(header.dst), rest });
    record.set(Field::Length, header.length.into());
    record.set(Field::Ttl, header.ttl.into());
    if header.protocol == TCP {
        record.set(Field::TcpFlags, header.flags.into());
    }
    record
}

fn thinly(scene: &Scene, seed: u64) -> Explanation {
    let mut dice = Dice::new(seed);
    let slot = |number: i128| {
        let mut all: Vec<_> = scene.all().filter(|it| (it.time / SLOT_SECONDS) as i128 == number).collect();
        let total =
            Count { packets: all.len() as u64, bytes: all.iter().map(|it| u64::from(it.length)).sum() };
        let drawn = SAMPLES_PER_SLOT.min(all.len());
        let packets = all.len() as f64 / drawn as f64;
        let draw = |_| {
            let header = all.swap_remove(dice.below(all.len() as u32) as usize);
            Sampled { record: record(header), packets, bytes: packets * f64::from(header.length) }
        };
        let [start, end] = [number, number + 1].map(|it| it * SLOT_SECONDS as i128 * 1_000_000_000);
        Slot {
            span: Some(Span::between_nanoseconds(start, end)),
            total,
            samples: (0..drawn).map(draw).collect(),
        }
    };
    explain(&(0..6).map(slot).collect::<Vec<_>>(), None, None, &Labels::default())
}

#[test]
fn the_bounds_hold_though_the_filter_was_fitted_to_the_sample() {
    require!(Need::Tool("tcpdump"));
    // The victim's own packets are like the flood's, so any gain from a narrower filter is chance.
    let flood = kind("UDP of any length to one port");
    let scene = Scene::default().with(flood, 1200, 0.0..60.0, 1).with(flood, 20_000, 30.0..60.0, 2);
    for seed in 0..5 {
        let explanation = thinly(&scene, seed);
        let filter = explanation.filter.unwrap();
        assert_eq!(explanation.window.seconds, 30.0);
        for (bounds, times) in [(filter.baseline_packets, 0.0..30.0), (filter.packets, 30.0..60.0)] {
            let truth = matched(scene.all().filter(|it| times.contains(&it.time)), &filter.expression) as u64;
            let (lower, upper) = (bounds.lower.unwrap(), bounds.upper.unwrap());
            assert!((lower..=upper).contains(&truth) && upper - lower < truth, "{bounds:?} for {truth}");
        }
    }
}

#[test]
fn a_thin_sample_of_a_transfer_is_no_flood() {
    for kind in TRANSFERS {
        let explanation = thinly(&Scene::default().with(kind, 30_000, 30.0..60.0, 1), 1);
        assert_eq!(explanation.headline(), "no flood", "{}", kind.title);
    }
}
