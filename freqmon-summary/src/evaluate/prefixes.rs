//! Prefixes that are heavy beyond their reported children, from an ordinary ranking for each length.

use std::cmp::Reverse;

use ipnet::IpNet;

use super::ranking::{Ranking, networks};
use crate::answer::{AnswerRow, Bounds, Directions};
use crate::query::Limit;
use crate::{Answer, Invalid, Metric, Query, refuse};

impl Ranking {
    /// Puts together the answers to [`Query::parts`], which must all be about the same traffic.
    pub(crate) fn join(query: &Query, mut parts: Vec<Self>) -> Result<Self, Invalid> {
        let Some(end) = query.prefixes else { return Ok(parts.remove(0)) };
        let (mut parts, keys): (Vec<_>, Vec<_>) = parts.into_iter().map(|it| (it.answer, it.keys)).unzip();
        if parts.iter().any(|part| part.confidence < 1.0 || part.unlisted_max.is_none()) {
            refuse!(
                "--prefixes subtracts bounds, so it needs ones that always hold: use --algorithm frequent"
            );
        }
        let traffic = |part: &Answer| (part.metric, part.window, part.total);
        if parts.iter().any(|part| traffic(part) != traffic(&parts[0])) {
            refuse!(
                "the views of --prefixes {end} do not cover the same traffic: ask for another span or --metric"
            );
        }
        let (metric, threshold) = (parts[0].metric, parts[0].threshold);

        let mut rows = Vec::new();
        let mut unlisted_max = parts.iter().filter_map(|part| part.unlisted_max).max();
        // The reported prefixes that no other reported one holds, with all of their traffic.
        let mut outermost: Vec<(IpNet, &AnswerRow)> = Vec::new();
        for (part, keys) in parts.iter().zip(keys) {
            let mut parents = Vec::new();
            for (whole, (spec, key)) in part.rows.iter().zip(keys) {
                let ([Some(prefix), _] | [_, Some(prefix)]) = networks(&spec, &key) else { continue };
                let children: Vec<_> = inside(&outermost, prefix).iter().map(|&(_, child)| child).collect();
                let mut row = beyond(whole, &children, metric);
                row.certain = row.bounds.lower > threshold;
                if row.bounds.upper > threshold {
                    rows.push((row, (spec, key)));
                    parents.push((prefix, whole));
                } else {
                    unlisted_max = unlisted_max.max(row.bounds.upper);
                }
            }
            outermost.extend(parents);
            outermost.sort_by_key(|&(prefix, _)| prefix);
            outermost.dedup_by(|(later, _), (earlier, _)| earlier.contains(&*later));
        }

        rows.sort_by_cached_key(|(row, _)| {
            (Reverse((row.bounds.estimate, row.bounds.lower)), row.key.clone())
        });
        if let Some(Limit::Rows(limit)) = query.limit {
            let cut = rows.drain(limit.min(rows.len())..);
            unlisted_max = cut.map(|(row, _)| row.bounds.upper).fold(unlisted_max, Ord::max);
        }
        let counters_needed = parts.iter().filter_map(|part| part.counters_needed).max();
        let (rows, keys) = rows.into_iter().unzip();
        let mut answer = Answer {
            by: end.to_string(),
            prefixes: Some(end),
            complete: unlisted_max <= threshold,
            unlisted_max,
            counters_needed,
            rows,
            ..parts.remove(0)
        };
        answer.remainder = answer.remainder_of_rows();
        Ok(Self { answer, keys })
    }
}

/// The entries of a sorted list that lie in `prefix`.
fn inside<T>(sorted: &[(IpNet, T)], prefix: IpNet) -> &[(IpNet, T)] {
    let rest = &sorted[sorted.partition_point(|(other, _)| *other < prefix)..];
    &rest[..rest.partition_point(|(other, _)| prefix.contains(other))]
}

/// What is known of a prefix's traffic outside its `children`.
fn beyond(whole: &AnswerRow, children: &[&AnswerRow], metric: Metric) -> AnswerRow {
    let bounds = children.iter().map(|child| child.bounds).fold(whole.bounds, subtract);
    let directions = children.iter().fold(whole.directions, |left, child| {
        left.zip(child.directions).map(|(left, child)| Directions {
            incoming: subtract(left.incoming, child.incoming),
            outgoing: subtract(left.outgoing, child.outgoing),
        })
    });
    // The other metric has no upper bounds, so only an exact child's part of it is known.
    let exact = children.iter().all(|child| child.bounds.is_exact());
    let other = |of: fn(&AnswerRow) -> u64| match exact {
        true => children.iter().fold(of(whole), |left, child| left.saturating_sub(of(child))),
        false => 0,
    };
    let lower = bounds.lower.unwrap_or(0);
    let (packets, bytes) = match metric {
        Metric::Bytes => (other(|row| row.packets), lower),
        Metric::Packets => (lower, other(|row| row.bytes)),
    };
    AnswerRow { bounds, directions, packets, bytes, ..whole.clone() }
}

fn subtract(whole: Bounds, part: Bounds) -> Bounds {
    let less = |whole: Option<u64>, part: Option<u64>| Some(whole?.saturating_sub(part?));
    Bounds {
        estimate: less(whole.estimate, part.estimate),
        lower: less(whole.lower, part.upper),
        upper: less(whole.upper, part.lower),
    }
}

#[cfg(test)]
mod tests {
    use freqmon_common::Count;
    use rand::rngs::StdRng;
    use rand::{RngExt, SeedableRng};

    use super::*;
    use crate::prefixes::{End, LEVELS};
    use crate::selection::parse_network;
    use crate::stored::{Bundle, Sided};
    use crate::view::PrefixLengths;
    use crate::{Counting, KeySpec, Recorder};

    fn answer(packets: &[(IpNet, u64)], counters: u32, metric: Metric, seed: u64) -> Answer {
        let views = Counting::views_of(&End::Dst.keys(), &[metric]);
        let counting = Counting { counters, cells_per_counter: 2, ..Counting::new(views, seed) };
        let mut recorder = Recorder::new(counting.layout().unwrap());
        for &(address, bytes) in packets {
            let tuple = KeySpec::DST.parse_key(&address.addr().to_string()).unwrap();
            recorder.record(Ok(&tuple), Count { packets: 1, bytes });
        }
        let sums = recorder.take().into_iter().map(|whole| Sided { whole, apart: None });
        let query = Query { prefixes: Some(End::Dst), ..Query::default() };
        Ranking::of_bundle(&Bundle::over(None, sums.collect()), &query).unwrap().answer
    }

    /// Each byte is mostly small, so that some prefix of every length is heavy.
    fn address(random: &mut StdRng) -> IpNet {
        let [a, b, c] = [(); 3].map(|()| {
            if random.random_bool(0.7) { random.random_range(0..2) } else { random.random::<u8>() }
        });
        let text =
            if random.random_bool(0.7) { format!("{a}.{b}.{c}.1") } else { format!("2001:{a}:{b}:{c}::1") };
        parse_network(&text).unwrap()
    }

    #[test]
    fn bounds_hold_for_what_each_prefix_has_beyond_those_reported_inside_it() {
        let (mut parents, mut inexact) = (0, 0);
        for seed in 0..150 {
            let mut random = StdRng::seed_from_u64(seed);
            let packets: Vec<_> =
                (0..600).map(|_| (address(&mut random), random.random_range(60..1500))).collect();
            let metric = [Metric::Bytes, Metric::Packets][seed as usize % 2];
            let answer = answer(&packets, [3, 12, 40, 600][random.random_range(0..4)], metric, seed);

            let reported: Vec<IpNet> = answer.rows.iter().map(|row| row.key.parse().unwrap()).collect();
            let truth = |prefix: IpNet| -> Count {
                let children: Vec<_> =
                    reported.iter().filter(|&&it| it != prefix && prefix.contains(&it)).collect();
                let is_own = |address: &IpNet| {
                    prefix.contains(address) && !children.iter().any(|it| it.contains(address))
                };
                packets
                    .iter()
                    .filter(|(address, _)| is_own(address))
                    .map(|&(_, bytes)| Count { packets: 1, bytes })
                    .sum()
            };
            for (row, &prefix) in answer.rows.iter().zip(&reported) {
                let (Bounds { estimate, lower, upper }, truth) = (row.bounds, truth(prefix));
                assert!(
                    [lower, Some(metric.of(truth)), upper].is_sorted(),
                    "seed {seed}: {truth:?}, {row:?}"
                );
                assert!(
                    [lower, estimate, upper].is_sorted() && upper > answer.threshold,
                    "seed {seed}: {row:?}"
                );
                assert!(row.packets <= truth.packets && row.bytes <= truth.bytes, "seed {seed}: {row:?}");
                assert_eq!(row.certain, lower > answer.threshold);
                parents += usize::from(reported.iter().any(|it| *it != prefix && prefix.contains(it)));
                inexact += usize::from(lower != upper);
            }
            let all = packets.iter().flat_map(|(address, _)| {
                let length = |it: PrefixLengths| if address.addr().is_ipv6() { it.v6 } else { it.v4 };
                LEVELS.map(|it| IpNet::new(address.addr(), length(it)).unwrap().trunc())
            });
            for prefix in all.step_by(13).filter(|prefix| !reported.contains(prefix)) {
                assert!(
                    Some(metric.of(truth(prefix))) <= answer.unlisted_max,
                    "seed {seed}: {prefix} is missing"
                );
            }
        }
        assert!(parents > 100 && inexact > 100, "the streams are too easy: {parents}, {inexact}");
    }
}
