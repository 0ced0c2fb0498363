//! Combinations of options that cannot work.

use super::{every_algorithm, on_file, pcap};
use crate::freqmon;

#[test]
fn no_other_algorithm_counts_bytes() {
    for flags in &every_algorithm()[1..] {
        let outcome = freqmon().read(&pcap(&[0]), &format!("--algorithm {flags} --metric bytes"));
        outcome.assert_refused(2, &["counts packets, not bytes", "--metric packets"]);
    }
}

#[test]
fn each_is_refused_with_its_reason() {
    for (flags, reason) in [
        ("lossy", "use frequent, majority, "),
        ("frequent --rate 10", "needs --algorithm sampled"),
        ("frequent --window 100p", "needs --algorithm window-top"),
        ("frequent --until-confidence 0.9", "means nothing to frequent"),
        ("majority --counters 2", "one counter"),
        ("majority --perturb", "probabilistic or probabilistic-inplace"),
        ("majority --by account", "only beside FREQUENT"),
        ("majority --prefixes src", "leave out --algorithm"),
        ("probabilistic --filter 4", "no cells"),
        ("probabilistic --stream-length 0", "from 1 to"),
        ("probabilistic --until-confidence 1", "at most 0.999999"),
        ("probabilistic --until-confidence 0.9 --every 1s", "one answer"),
        ("probabilistic-inplace --counters 1", "at least 2"),
        ("sampled", "needs --rate"),
        ("sampled --rate 0", "from 1 to"),
        ("sampled --rate 5 --stream-length 9", "means nothing to sampled"),
        ("window-top --confidence 0.9", "means nothing to window-top"),
        ("window-top --basic-window 0p", "not a window"),
        ("window-top --basic-window 100", "such as 100p"),
        ("window-top --basic-window 100p --window 150p", "whole number of basic windows"),
        ("window-top --basic-window 100p --window 50p", "whole number of basic windows"),
        ("window-top --basic-window 100p --window 10s", "both in packets or both in time"),
        ("window-top --basic-window 1p --window 100001p", "the limit is 100000"),
        ("window-top --basic-window 2s --window 10s --every 3s", "whole number of basic windows"),
        ("window-top --keep 9 --counters 8", "from 1 to 8"),
        ("more-frequent", "needs the two keys"),
        ("more-frequent --keys 192.0.2.1", "not two keys"),
        ("more-frequent --keys 192.0.2.1,192.0.2.2,192.0.2.3", "not two keys"),
        ("more-frequent --keys 192.0.2.1,192.0.2.1", "same key twice"),
        ("more-frequent --keys 192.0.2.1,tcp", "tcp"),
        ("most-frequent --over 5%", "claims no frequency"),
        ("most-frequent --keys 192.0.2.1,192.0.2.2", "needs --algorithm more-frequent"),
        ("over-threshold", "needs --over"),
        ("over-threshold --over 0%", "above 0%"),
        ("over-threshold --over 5% --store-chance 0%", "above 0%"),
        ("over-threshold --over 5% --trim", "give --window"),
        ("over-threshold --over 5% --avoid both", "false-positives or false-negatives"),
        ("over-threshold --over 5% --over-for 192.0.2.1", "KEY=SHARE"),
        ("over-threshold --over 5% --over-for 192.0.2.1=9% --exact", "leave out --over-for"),
        ("frequent --exact --every 1s", "one answer"),
    ] {
        on_file("read", &pcap(&[0]), &format!("--algorithm {flags}")).assert_refused(2, &[reason]);
    }
}
