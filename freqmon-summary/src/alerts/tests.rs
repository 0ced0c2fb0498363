use std::collections::BTreeMap;

use freqmon_common::Count;
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use super::*;
use crate::summary::{Row, Totals};
use crate::{Answer, Counting, Recorder, Span, Summary};

const SECOND: Duration = Duration::from_secs(1);
const VIEW: View = View { key: KeySpec::DST, metric: Metric::Packets };
const THRESHOLD: u64 = 100;

fn rule(hold: u32, clear: u32) -> Rule {
    Rule {
        name: "flood".into(),
        subject: Subject::Keys(VIEW.key),
        metric: VIEW.metric,
        rate: Some(Rate::parse(&THRESHOLD.to_string(), VIEW.metric).unwrap()),
        share: None,
        window: SECOND,
        hold: SECOND * hold,
        clear: SECOND * clear,
    }
}

fn address(host: u32) -> String {
    std::net::Ipv4Addr::from(0x0a00_0000 + host).to_string()
}

fn answer(rule: &Rule, summary: &Summary) -> Answer {
    Answer::new(summary, Some(Span { end: Timestamp::UNIX_EPOCH, duration: SECOND }), &rule.query()).unwrap()
}

/// Hosts from 0 up with these lower and upper bounds.
fn summary(bounds: &[(u64, u64)], unlisted: u64) -> Summary {
    let row = |(&(packets, upper), host): (&(u64, u64), u32)| Row {
        key: VIEW.key.parse_key(&address(host)).unwrap(),
        seen: Count { packets, bytes: 0 },
        estimate: packets,
        upper,
    };
    let totals = Totals { keyed: Count { packets: 1 << 30, bytes: 0 }, ..Totals::default() };
    Summary { view: VIEW, counters: 4096, totals, unlisted, rows: bounds.iter().zip(0..).map(row).collect() }
}

/// The events for one host that has these bounds in successive seconds, each with its second.
fn story(rule: &Rule, bounds: &[(u64, u64)]) -> Vec<(u32, Change, Level)> {
    let mut tracker = Tracker::default();
    let mut events = Vec::new();
    for (&bounds, second) in bounds.iter().zip(0..) {
        let new = tracker.observe(rule, &answer(rule, &summary(&[bounds], 0)), SECOND * second);
        events.extend(new.iter().map(|it| (second, it.event, it.alert.level)));
    }
    events
}

const OVER: (u64, u64) = (101, 101);
const MAYBE: (u64, u64) = (100, 101);
const AT: (u64, u64) = (100, 100);

#[test]
fn an_alert_fires_after_its_hold_and_ends_after_its_clear_and_a_lapse_restarts_either() {
    let bounds = [OVER, OVER, AT, OVER, OVER, OVER, AT, AT, OVER, AT, AT, AT, AT, AT];
    assert_eq!(
        story(&rule(2, 3), &bounds),
        [(5, Change::Fired, Level::Certain), (12, Change::Cleared, Level::Certain)]
    );
}

#[test]
fn a_possible_alert_is_confirmed_once_the_lower_bound_has_held() {
    let events = story(&rule(1, 0), &[MAYBE, MAYBE, OVER, OVER, MAYBE, AT]);
    let expected = [
        (1, Change::Fired, Level::Possible),
        (3, Change::Confirmed, Level::Certain),
        (5, Change::Cleared, Level::Certain),
    ];
    assert_eq!(events, expected);
}

#[test]
fn a_bound_on_unlisted_keys_that_is_over_is_a_possible_alert_without_a_key() {
    let rule = rule(0, 0);
    let events = Tracker::default().observe(&rule, &answer(&rule, &summary(&[], 101)), SECOND);
    let [Event { event: Change::Fired, alert, .. }] = &events[..] else { panic!("{events:?}") };
    assert_eq!((alert.level, &alert.key, alert.bounds.upper), (Level::Possible, &None, Some(101)));
}

#[test]
fn keys_past_the_limit_are_covered_by_the_alert_without_a_key() {
    let (rule, mut tracker) = (rule(0, 0), Tracker::default());
    tracker.observe(&rule, &answer(&rule, &summary(&[OVER; MAX_KEYS + 1], 0)), SECOND);
    let (keyed, keyless): (Vec<_>, Vec<_>) = tracker.alerts().partition(|alert| alert.key.is_some());
    assert_eq!((keyed.len(), keyless.len()), (MAX_KEYS, 1));
    assert_eq!(tracker.end().len(), MAX_KEYS + 1);
}

#[test]
fn with_too_few_counters_no_key_that_stays_over_is_missed_and_no_certain_alert_is_false() {
    const HOSTS: u32 = 12;
    let (mut by_bound, mut certain) = (0, 0);
    for seed in 0..60 {
        let mut random = StdRng::seed_from_u64(seed);
        let (hold, counters) = (random.random_range(0..4), random.random_range(1..14));
        let (rule, mut tracker) = (rule(hold, random.random_range(0..3)), Tracker::default());
        let counting = Counting { counters, cells_per_counter: 1, ..Counting::new(vec![VIEW], seed) };
        let mut recorder = Recorder::new(counting.layout().unwrap());
        let mut rates = [0; HOSTS as usize];
        let mut seconds_over = BTreeMap::<String, u32>::new();
        let mut standing = BTreeMap::new();

        for second in 0..40 {
            rates[random.random_range(0..rates.len())] = random.random_range(0..160);
            for round in 0..160 {
                for (_, host) in rates.iter().zip(0..).filter(|&(&rate, _)| rate > round) {
                    recorder.record(
                        Ok(&VIEW.key.parse_key(&address(host)).unwrap()),
                        Count { packets: 1, bytes: 60 },
                    );
                }
            }
            for (&rate, host) in rates.iter().zip(0..) {
                let seconds = seconds_over.entry(address(host)).or_default();
                *seconds = if rate > THRESHOLD { *seconds + 1 } else { 0 };
            }

            for Event { event, alert, .. } in
                tracker.observe(&rule, &answer(&rule, &recorder.take()[0]), SECOND * second)
            {
                let stood = match event {
                    Change::Cleared => standing.remove(&alert.key),
                    _ => standing.insert(alert.key.clone(), alert.level),
                };
                assert_eq!(stood.is_none(), event == Change::Fired, "seed {seed}: {event} out of turn");
                if event != Change::Cleared && alert.level == Level::Certain {
                    assert!(seconds_over[&alert.key.unwrap()] > hold, "seed {seed}: a false alarm");
                    certain += 1;
                }
            }
            assert_eq!(standing, tracker.alerts().map(|it| (it.key.clone(), it.level)).collect());
            for (key, _) in seconds_over.iter().filter(|&(_, &seconds)| seconds > hold) {
                let has_own = standing.contains_key(&Some(key.clone()));
                assert!(has_own || standing.contains_key(&None), "seed {seed}: {key} is missed at {second}");
                by_bound += usize::from(!has_own);
            }
        }
    }
    assert!(by_bound > 20 && certain > 20, "the streams are too easy: {by_bound}, {certain}");
}

#[test]
fn a_shared_answer_gives_a_rule_the_same_events_as_its_own() {
    let mut events = 0;
    for seed in 0..20 {
        let mut random = StdRng::seed_from_u64(seed);
        let rule = Rule { share: (seed % 2 == 0).then(|| "0.0000001".parse().unwrap()), ..rule(1, 1) };
        let (mut own, mut shared) = (Tracker::default(), Tracker::default());
        for second in 0..30 {
            let lowers: Vec<u64> = (0..30).map(|_| random.random_range(60..140)).collect();
            let bounds: Vec<_> = lowers.iter().map(|&it| (it, it + random.random_range(0..20))).collect();
            let (summary, now) = (summary(&bounds, random.random_range(0..110)), SECOND * second);
            let span = Span { end: Timestamp::UNIX_EPOCH, duration: SECOND };
            let for_all = Answer::new(&summary, Some(span), &rule.shared_query()).unwrap();
            let expected = own.observe(&rule, &answer(&rule, &summary), now);
            assert_eq!(shared.observe_shared(&rule, &for_all, now), expected, "seed {seed}");
            events += expected.len();
        }
    }
    assert!(events > 1000, "{events}");
}
