//! The final tournament of PROBABILISTIC, and what a count in a round says of the whole stream.
//!
//! Each bank runs rounds over its own packets, which are one stream. Streams are judged apart and then added,
//! since a network card gives each CPU different keys.

use std::cmp::Reverse;

use freqmon_common::Key;
use freqmon_common::bank::{Header, Memory};
use freqmon_common::plan::ViewPlan;
use freqmon_common::rounds::{Candidate, Clock};
use hashbrown::HashMap;

use super::inference::{chernoff, highest_confidence};
use super::present::{Goal, inferred, narrow, not_shuffled, shortlist, statistical, sum};
use crate::answer::{RoundsRun, Shares};
use crate::counting::options::Confidence;
use crate::evidence::Report;
use crate::harvest::{totals, untagged};
use crate::summary::{Row, Totals, key_order};
use crate::{Algorithm, Answer, Counting, Invalid, Query, Span, Summary, View};

impl Report {
    /// Takes the winners out of a bank, and leaves its round running.
    pub(super) fn take(plan: &ViewPlan, bank: &mut [u8]) -> Self {
        let header = *bank.at::<Header>(0);
        let plain = |candidate: Candidate| Candidate { key: untagged(&candidate.key), ..candidate };
        Self {
            bank: header.number,
            totals: totals(&header),
            winners: plan.rounds.heats.drain(bank).map(plain).collect(),
            held: plan.rounds.held(&plan.table, bank).map(plain).collect(),
            clock: *plan.rounds.clock(bank),
        }
    }
}

/// The streams of one view on one interface and direction.
#[derive(Default)]
pub(super) struct Tournament {
    streams: Vec<Stream>,
}

#[derive(Default)]
struct Stream {
    bank: u64,
    totals: Totals,
    finalists: HashMap<Key, Candidate>,
    /// The best count of any key that was cut from the finalists.
    largest_cut: u64,
    held: Vec<Candidate>,
    clock: Clock,
}

impl Tournament {
    pub fn push(&mut self, report: &Report, counters: u32) {
        let place = self.streams.iter().position(|stream| stream.bank == report.bank).unwrap_or_else(|| {
            self.streams.push(Stream { bank: report.bank, ..Stream::default() });
            self.streams.len() - 1
        });
        let stream = &mut self.streams[place];
        stream.totals += report.totals;
        (stream.held, stream.clock) = (report.held.clone(), report.clock);
        enter(&mut stream.finalists, &report.winners);

        let room = 2 * counters as usize;
        if stream.finalists.len() > room {
            let mut ranked: Vec<Candidate> = stream.finalists.values().copied().collect();
            ranked.select_nth_unstable_by_key(room, |it| (Reverse(it.best), key_order(&it.key)));
            stream.largest_cut = stream.largest_cut.max(ranked[room].best);
            ranked[room..].iter().for_each(|it| _ = stream.finalists.remove(&it.key));
        }
    }
}

fn enter(finalists: &mut HashMap<Key, Candidate>, candidates: &[Candidate]) {
    for candidate in candidates {
        finalists.entry(candidate.key).and_modify(|it| it.absorb(candidate)).or_insert(*candidate);
    }
}

/// A stream with its finalists and its counters in one list.
struct StreamCandidates<'a> {
    view: View,
    stream: &'a Stream,
    candidates: Vec<Candidate>,
}

impl<'a> StreamCandidates<'a> {
    fn new(view: View, stream: &'a Stream) -> Self {
        let mut finalists = stream.finalists.clone();
        enter(&mut finalists, &stream.held);
        Self { view, stream, candidates: finalists.into_values().collect() }
    }

    fn summary(&self, unlisted: u64, row: impl Fn(&Candidate) -> Row) -> Summary {
        let rows = self.candidates.iter().map(row).collect();
        Summary { totals: self.stream.totals, unlisted, rows, ..Summary::empty(self.view, u32::MAX) }
    }

    /// What holds in any order: a key can have only its own counted packets and those counted for no key.
    fn sure(&self) -> Summary {
        let packets = self.stream.totals.keyed.packets;
        let unclaimed = packets.saturating_sub(self.candidates.iter().map(|it| it.seen.packets).sum());
        self.summary(unclaimed, |&Candidate { key, seen, .. }| Row {
            key,
            seen,
            estimate: seen.packets,
            upper: seen.packets + unclaimed,
        })
    }

    /// Bounds that all hold together, in a shuffled stream, but for a chance of `risk`.
    ///
    /// This is Theorem 4's proof with the stream's own figures: Chernoff's bounds on every key in every round,
    /// and the chance that a key never came early enough for a counter.
    fn likely(&self, risk: f64) -> Summary {
        let Stream { totals, clock, largest_cut, .. } = self.stream;
        let packets = totals.keyed.packets;
        if clock.round == 0 {
            return self.sure();
        }
        // For each key: both ends of each round and of each round's start until now, and being passed over.
        let surprise = (5.0 * packets as f64 * clock.round as f64 / risk).ln();
        let lost = clock.largest_lost.max(*largest_cut);
        let shortest = clock.shortest[0].min(clock.shortest[1]);
        let finished_chances: u64 = clock.earlier_chances.iter().sum();
        // A heavier key would have had a counter in a recent round, and counted more than `best` there.
        let ceiling = |best: u64, chances: u64| {
            (surprise / chances as f64).max(chernoff(best.max(lost), shortest, surprise).1).min(1.0)
        };

        let unlisted = (ceiling(0, finished_chances + clock.chances) * packets as f64).ceil() as u64;
        self.summary(unlisted, |candidate| {
            let (lower, upper) = chernoff(candidate.best, candidate.best_out_of, surprise);
            let upper = upper.min(ceiling(candidate.best, finished_chances)).max(lower);
            // The packet that admitted the key is no random draw, and a round that has just begun says little.
            let rate =
                (candidate.seen.packets - candidate.spells) as f64 / candidate.watched.max(shortest) as f64;
            let unwatched = packets.saturating_sub(candidate.watched) as f64;
            let estimate = (candidate.seen.packets as f64 + rate * unwatched) / packets as f64;
            inferred(candidate.key, Shares { estimate: estimate.clamp(lower, upper), lower, upper }, packets)
        })
    }

    /// A key whose best round implies more packets than the others leave room for.
    fn bursty_key(&self) -> Option<Key> {
        let (likely, sure) = (self.likely(1.0 - Confidence::HIGHEST.0), self.sure());
        let excess = |(likely, sure): (&Row, &Row)| {
            (likely.seen.packets.saturating_sub(sure.seen.packets), likely.key)
        };
        let excesses = || likely.rows.iter().zip(&sure.rows).map(excess);
        let (_, worst) = excesses().max_by_key(|(excess, key)| (*excess, key_order(key)))?;
        (excesses().map(|(excess, _)| excess).sum::<u64>() > sure.unlisted).then_some(worst)
    }
}

pub(super) fn answer(
    tournaments: &[&Tournament],
    counting: &Counting,
    view: View,
    span: Option<Span>,
    query: &Query,
) -> Result<Answer, Invalid> {
    let streams: Vec<&Stream> = tournaments.iter().flat_map(|it| &it.streams).collect();
    let candidates: Vec<StreamCandidates> =
        streams.iter().map(|stream| StreamCandidates::new(view, stream)).collect();
    let sure: Vec<Summary> = candidates.iter().map(StreamCandidates::sure).collect();
    let likely = |candidates: &[StreamCandidates], risk: f64| -> Vec<Summary> {
        candidates.iter().map(|it| it.likely(risk / candidates.len() as f64)).collect()
    };
    let narrowed = |risk: f64| {
        let mut parts = likely(&candidates, risk);
        parts.iter_mut().zip(&sure).for_each(|(part, sure)| narrow(part, sure));
        sum(view, &parts)
    };

    // The goal is about shares, so it is not met merely because a short stream was counted exactly.
    let settled = Goal::new(&narrowed(counting.options.risk()), query).map_or(0.0, |goal| {
        highest_confidence(|risk| goal.is_met_by(&sum(view, &likely(&candidates, risk))))
    });
    let options = &counting.options;
    let is_fixed = options.confidence.is_some() && options.until_confidence.is_none();
    let level = if is_fixed { options.level() } else { options.level().max(settled) };
    let mut bounds = narrowed(1.0 - level);

    let in_place = counting.algorithm == Algorithm::ProbabilisticInplace;
    let places = (counting.counters >> u32::from(in_place)) as usize;
    let rank = |row: &Row| (Reverse((row.estimate, row.seen.packets)), key_order(&row.key));
    if bounds.rows.len() > places {
        let first_out = rank(bounds.rows.select_nth_unstable_by_key(places, rank).1);
        shortlist(&mut bounds, query, |row| rank(row) < first_out);
    }

    let mut answer = statistical(&bounds, &sum(view, &sure), level, span, query)?;
    let busiest = streams.iter().map(|it| it.clock).max_by_key(|clock| clock.position).unwrap_or_default();
    let count = streams.iter().map(|stream| stream.clock.round).sum();
    answer.method.rounds = Some(RoundsRun { count, length: busiest.round_length(), guess: busiest.guess });
    answer.method.settled = Some(settled);
    let bursty = candidates.iter().find_map(StreamCandidates::bursty_key);
    answer.warnings.extend(bursty.map(|key| not_shuffled(view, &key, "bursty", Algorithm::Frequent)));
    Ok(answer)
}
