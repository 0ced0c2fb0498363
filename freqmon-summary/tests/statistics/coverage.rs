//! A 95% interval holds in 95% of runs or more, and is narrow enough to say something.

use freqmon_lab::stream;
use freqmon_summary::Algorithm::{self, *};
use freqmon_summary::Answer;
use freqmon_summary::algorithms::Trace;
use freqmon_summary::answer::AnswerRow;
use freqmon_summary::counting::options::{Avoid, Confidence, Extent, Options};

use crate::{answer, basic_windows, name, over, planted, rivals, trace};

const RUNS: usize = 200;
/// 5% of the runs, and two standard deviations.
const MOST_FAILURES: usize = 16;

/// The answers to `RUNS` shuffles of `trace`.
fn runs(trace: &Trace, algorithm: Algorithm, options: &Options, counters: Option<u32>) -> Vec<Answer> {
    let mut trace = trace.clone();
    let run = |seed| {
        trace.shuffle(seed);
        answer(&trace, algorithm, options, counters, seed)
    };
    (0..RUNS as u64).map(run).collect()
}

fn row(answer: &Answer, key: u32) -> Option<&AnswerRow> {
    answer.rows.iter().find(|row| row.key == name(key))
}

#[track_caller]
fn assert_rare(answers: &[Answer], what: &str, happened: impl Fn(&Answer) -> bool) {
    let count = answers.iter().filter(|answer| happened(answer)).count();
    assert!(count <= MOST_FAILURES, "{what} in {count} of {RUNS} runs of {}", answers[0].algorithm);
}

/// Key 0's interval holds, and is at most `widest` packets wide.
#[track_caller]
fn assert_covers(answers: &[Answer], trace: &Trace, widest: u64) {
    let ends = |answer: &Answer| row(answer, 0).and_then(|row| row.bounds.lower.zip(row.bounds.upper));
    let count = trace.count(&name(0));
    assert_rare(answers, "a miss", |it| ends(it).is_none_or(|(lower, upper)| count < lower || count > upper));
    assert_rare(answers, "a wide interval", |it| {
        ends(it).is_none_or(|(lower, upper)| upper - lower > widest)
    });
}

#[track_caller]
fn assert_all_bounds_hold_together(answers: &[Answer], trace: &Trace) {
    assert_rare(answers, "a false bound", |answer| trace.score(answer, 1).bounds_held != Some(true));
}

fn sample(rate: u64) -> Options {
    Options { rate: Some(rate), ..Options::default() }
}

#[test]
fn a_sample_covers_the_heaviest_key() {
    let zipf = trace(stream::zipf(300, 1.2, 1).take(10_000));
    let answers = runs(&zipf, Sampled, &sample(10), None);
    // The key has a quarter of the packets, and the textbook's interval for it alone is 590 wide.
    assert_covers(&answers, &zipf, 850);
    assert_all_bounds_hold_together(&answers, &zipf);
}

#[test]
fn a_sample_is_not_fooled_by_the_luckiest_of_many_small_keys() {
    let (flat, flood) = (trace((0..10_000).map(|it| it % 250)), planted(&[], 3000));
    for (trace, rate) in [(flat, 10), (flood, 100)] {
        assert_all_bounds_hold_together(&runs(&trace, Sampled, &sample(rate), None), &trace);
    }
}

#[test]
fn a_sample_with_too_few_counters_still_covers() {
    let zipf = trace(stream::zipf(1000, 1.0, 1).take(5000));
    assert_all_bounds_hold_together(&runs(&zipf, Sampled, &sample(3), Some(8)), &zipf);
}

#[test]
fn rounds_cover_every_key_at_once() {
    let zipf = trace(stream::zipf(500, 1.3, 1).take(10_000));
    let fixed = Options { confidence: Some(Confidence::USUAL), ..Options::default() };
    for (algorithm, options) in [
        (Probabilistic, Options { stream_length: Some(10_000), ..fixed.clone() }),
        (Probabilistic, Options { perturb: true, ..fixed.clone() }),
        (ProbabilisticInplace, fixed.clone()),
    ] {
        let answers = runs(&zipf, algorithm, &options, Some(32));
        assert_covers(&answers, &zipf, 3000);
        assert_all_bounds_hold_together(&answers, &zipf);
        assert_rare(&answers, "a warning", |answer| !answer.warnings.is_empty());
    }
}

#[test]
fn a_settled_answer_has_the_leader_within_a_factor_of_two() {
    let close_race = planted(&[3000, 1400, 1400], 10_000);
    for (algorithm, options) in [(Probabilistic, Options::default()), (Sampled, sample(200))] {
        let answers = runs(&close_race, algorithm, &options, Some(16));
        let is_settled = |answer: &Answer| answer.method.settled >= Some(0.95);
        assert!(answers.iter().any(is_settled), "{algorithm} never settles");
        assert_rare(&answers, "a wrong leader", |it| is_settled(it) && it.rows[0].key != name(0));
    }
}

#[test]
fn more_frequent_covers_the_share() {
    for (first, size, widest) in [(4800, 100, 450), (5000, 25, 400), (3500, 5, 600)] {
        let two = planted(&[first, 10_000 - first], 10_000);
        assert_covers(&runs(&two, MoreFrequent, &rivals(size), None), &two, widest);
    }
}

#[test]
fn most_frequent_is_seldom_sure_of_a_key_that_is_not_ahead() {
    let sure_of_another = |it: &Answer| it.confidence >= 0.95 && it.rows[0].key != name(0);
    let near_tie = planted(&[1001, 1000, 1000, 1000], 5000);
    assert_rare(&runs(&near_tie, MostFrequent, &basic_windows(50), None), "a wrong claim", sure_of_another);

    let clear = runs(&planted(&[1500, 1000, 1000], 5000), MostFrequent, &basic_windows(50), None);
    assert_rare(&clear, "doubt", |it| it.confidence < 0.95 || it.rows[0].key != name(0));
}

#[test]
fn over_threshold_covers_the_share_with_either_space_saving() {
    let heavy = planted(&[600], 5000);
    let listing = Options { avoid: Some(Avoid::FalseNegatives), ..over("10%", 50) };
    assert_covers(&runs(&heavy, OverThreshold, &listing, None), &heavy, 250);
    let tossed = Options { store_chance: "80%".parse().ok(), ..listing.clone() };
    assert_covers(&runs(&heavy, OverThreshold, &tossed, None), &heavy, 2000);

    let heavier = planted(&[1000], 5000);
    let trimmed = Options { trim: true, window: Some(Extent::Packets(5000)), ..listing };
    let lower = |answer: &Answer| row(answer, 0).and_then(|row| row.bounds.lower);
    let answers = runs(&heavier, OverThreshold, &trimmed, None);
    assert_rare(&answers, "a lower bound outside 10% to 20%", |it| !matches!(lower(it), Some(500..=1000)));
}

#[test]
fn over_threshold_avoids_the_mistake_that_it_is_told_to() {
    // One key just over 10%, and one just under.
    let borderline = planted(&[505, 495], 5000);
    let avoiding = |avoid| runs(&borderline, OverThreshold, &Options { avoid, ..over("10%", 50) }, None);
    let (misses, adds) = (|it: &Answer| row(it, 0).is_none(), |it: &Answer| row(it, 1).is_some());
    assert_rare(&avoiding(Some(Avoid::FalseNegatives)), "a false negative", misses);
    assert_rare(&avoiding(Some(Avoid::FalsePositives)), "a false positive", adds);

    let likeliest = avoiding(None);
    assert!(likeliest.iter().filter(|it| misses(it)).count() > MOST_FAILURES);
    assert!(likeliest.iter().filter(|it| adds(it)).count() > MOST_FAILURES);
}
