//! Each kernel walks a program in its own way, so every program stays far below the verifier's limit.

use std::io::Write;

use freqmon::kernel::{Counters, Entry};
use freqmon_common::filter::MAX_RULES;
use freqmon_common::frequent::MAX_COUNTERS;
use freqmon_common::plan::MAX_VIEWS;
use freqmon_common::program::MAX_STEPS;
use freqmon_lab::{Need, require};
use freqmon_summary::account::MAX_ACCOUNTS;
use freqmon_summary::counting::RuleView;
use freqmon_summary::counting::options::{MAX_VIEWS_WITH_ROUNDS, Options};
use freqmon_summary::filter::Match;
use freqmon_summary::{Algorithm, Counting, KeySpec, Metric};

use super::{SEED, default_views, sampled};

const INSTRUCTION_LIMIT: u32 = 1_000_000;
const BUDGET: u32 = INSTRUCTION_LIMIT / 100 * 30;

fn assert_within_budget(counters: &mut Counters, entry: Entry, case: &str) {
    let program = counters.program(entry).unwrap_or_else(|error| panic!("{case}: {error:#}"));
    let walked = program.info().unwrap().verified_instruction_count().unwrap();
    // Unlike `eprintln!` this gets past the harness, so every run shows how much room is left.
    let line = format!("{walked:>7} instructions: {}, {case}\n", entry.name());
    std::io::stderr().write_all(line.as_bytes()).unwrap();
    assert!(walked <= BUDGET, "{walked} instructions for {} with {case}", entry.name());
}

/// Views that share no key, so that each has its own mask and hash.
fn most_views(count: usize, metric: Metric) -> Counting {
    let key = |length| format!("src/{length}+dst+sport+dport+proto").parse().unwrap();
    let keys: Vec<KeySpec> = (1..=count).map(key).collect();
    Counting::new(Counting::views_of(&keys, &[metric]), SEED)
}

/// Adds the most rules, a pattern and preemption. The entry points differ by little, so the longest stands for all.
fn assert_within_budget_with_everything(mut counting: Counting, case: &str) {
    for number in 0..MAX_RULES {
        let conditions = ["src=2001:db8:N::/48", "dst=198.51.100.N", "sport=N", "dport=N", "proto=N"];
        let condition = conditions[number % 5].replace('N', &number.to_string()).parse().unwrap();
        let selection = &mut counting.selection;
        if number % 2 == 0 { &mut selection.only } else { &mut selection.except }.push(condition);
    }
    // What the rule views leave of the program, in ranges, which no test can merge.
    let steps = MAX_STEPS - counting.rule_views.len();
    let ranges: Vec<_> = (0..steps).map(|low| format!("len > {low}")).collect();
    counting.filter = ranges.join(" or ").parse::<Match>().unwrap().into();
    let mut counters =
        Counters::with_preemption(sampled(counting.layout_with_members().unwrap()), true).unwrap();
    assert_within_budget(&mut counters, Entry::TcRaw, case);
}

#[test]
fn every_entry_point_with_the_default_views() {
    require!(Need::Root);
    let mut counters = Counters::new(sampled(default_views().layout().unwrap())).unwrap();
    for entry in Entry::ALL {
        assert_within_budget(&mut counters, entry, "the default views");
    }
}

/// The verifier deletes the code that a plan does not use, so a program that grows has likely become slower.
/// Each limit is just above the instructions that Linux 6.1 keeps: raise it only with a benchmark in hand. How
/// many are walked depends on where each verifier prunes, so that is held only to the common budget.
#[test]
fn the_usual_programs_stay_short() {
    require!(Need::Root);
    let one_view = Counting::new(Counting::views_of(&[KeySpec::SRC], &[Metric::Packets]), SEED);
    for (counting, most_kept) in [(default_views(), 6000), (one_view, 5600)] {
        let mut counters = Counters::with_preemption(counting.layout().unwrap(), false).unwrap();
        let info = counters.program(Entry::XdpMultiBuffer).unwrap().info().unwrap();
        let (kept, case) = (info.size_translated().unwrap() / 8, format!("{} views", counting.views.len()));
        assert!(kept <= most_kept, "{kept} instructions for {case}");
        assert_within_budget(&mut counters, Entry::XdpMultiBuffer, &case);
    }
}

#[test]
fn frequent_with_the_most_views_rules_and_accounts() {
    require!(Need::Root);
    for metric in [Metric::Bytes, Metric::Packets] {
        let mut counting = Counting { account_room: MAX_ACCOUNTS, ..most_views(MAX_VIEWS, metric) };
        counting.add_views(Counting::views_of(&[KeySpec::ACCOUNT], &[metric]));
        assert_within_budget_with_everything(counting, &format!("the most of everything by {metric}"));
    }
}

#[test]
fn frequent_with_the_most_views_that_have_filters() {
    require!(Need::Root);
    let mut counting = most_views(1, Metric::Bytes);
    let view = counting.views[0];
    let filtered =
        |length| RuleView { view, filter: format!("len > {length}").parse::<Match>().unwrap().into() };
    counting.add_rule_views((1..MAX_VIEWS).map(filtered));
    assert_within_budget_with_everything(counting, "the most views with filters");
}

#[test]
fn frequent_with_the_fewest_and_the_most_counters() {
    require!(Need::Root);
    for (counters, cells_per_counter) in [(1, 0), (MAX_COUNTERS, 24)] {
        let counting = Counting { counters, cells_per_counter, ..most_views(1, Metric::Bytes) };
        let mut loaded = Counters::new(counting.layout().unwrap()).unwrap();
        assert_within_budget(&mut loaded, Entry::Xdp, &format!("{counters} counters"));
    }
}

/// The algorithms with basic windows run FREQUENT's program.
#[test]
fn the_other_algorithms_with_the_most_views_and_rules() {
    require!(Need::Root);
    let perturbed = || Options { perturb: true, ..Options::default() };
    for (algorithm, options, views) in [
        (Algorithm::Majority, Options::default(), MAX_VIEWS),
        (Algorithm::Sampled, Options { rate: Some(100), ..Options::default() }, MAX_VIEWS),
        (Algorithm::Probabilistic, perturbed(), MAX_VIEWS_WITH_ROUNDS),
        (Algorithm::ProbabilisticInplace, perturbed(), MAX_VIEWS_WITH_ROUNDS),
    ] {
        let counting = most_views(views, Metric::Packets).with_algorithm(algorithm, options, None, None);
        assert_within_budget_with_everything(counting, &format!("the most of everything for {algorithm}"));
    }
}
