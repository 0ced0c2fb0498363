//! Public captures, against tshark's count of each.

use std::fs;
use std::path::PathBuf;

use freqmon_lab::{Count, Need, Outcome, require, shared};
use serde_json::Value;

use crate::answer::{Counts, assert_bounds_hold, counts, exact, keys, number, rows, total};
use crate::freqmon;

struct Sample {
    capture: PathBuf,
    truth: Value,
}

fn samples(prefix: &str) -> Vec<Sample> {
    let folder = shared().join("captures");
    let names = fs::read_dir(&folder).unwrap().map(|entry| entry.unwrap().file_name().into_string().unwrap());
    let samples: Vec<_> = names
        .filter(|name| name.starts_with(prefix))
        .filter_map(|name| {
            let capture = folder.join(name.strip_suffix(".truth.json")?);
            Some(Sample {
                capture,
                truth: serde_json::from_slice(&fs::read(folder.join(name)).unwrap()).unwrap(),
            })
        })
        .collect();
    assert!(!samples.is_empty(), "no truth files in {}", folder.display());
    samples
}

impl Sample {
    fn read(&self, args: &str) -> Value {
        println!("{} {args}", self.capture.display());
        Outcome::of(freqmon().command(&format!("read {args} -k all --format json")).arg(&self.capture)).json()
    }

    fn counts(&self, side: &str) -> Counts {
        counts(self.truth[side].as_object().unwrap().iter().map(|(key, count)| (key, Count::of(count))))
    }

    fn count(&self, packets: &str, bytes: &str) -> Count {
        Count::new(number(&self.truth[packets]), number(&self.truth[bytes]))
    }
}

#[test]
fn every_capture_gives_the_counts_of_its_truth_file() {
    require!(Need::Shared("captures"));
    for sample in samples("") {
        for (side, metric) in [("src", "bytes"), ("dst", "packets")] {
            let top = sample.read(&format!("--by {side} --metric {metric} --counters 4096"));
            assert_eq!(total(&top), sample.count("frames", "bytes"));
            assert_eq!(Count::of(&top["keyed"]), sample.count("ip_frames", "ip_bytes"));
            assert_eq!(exact(&top), sample.counts(side));
        }
    }
}

#[test]
fn bounds_hold_on_real_traffic_with_16_counters() {
    require!(Need::Shared("captures"));
    for sample in samples("real-") {
        for (side, filter) in [("src", ""), ("dst", ""), ("src", "--filter 0"), ("dst", "--filter 1")] {
            let truth = sample.counts(side);
            let args = format!("--by {side} --counters 16 --seed 1 {filter}");
            assert_bounds_hold(&sample.read(&format!("{args} --metric bytes")), &truth);

            let top = sample.read(&format!("{args} --metric packets"));
            assert_bounds_hold(&top, &truth);
            let ceiling = number(&sample.truth["ip_frames"]) / 17;
            assert!(rows(&top).len() <= 16);
            assert!(rows(&top).iter().all(|row| number(&row["upper"]) - number(&row["lower"]) <= ceiling));
            for (key, _) in truth.iter().filter(|(_, count)| count.packets > ceiling) {
                assert!(keys(&top).contains(&key.as_str()), "{key} is over n/(m+1), yet not held");
            }
        }
    }
}
