//! Reading freqmon's JSON answers, and what must be true of every one.

use std::collections::BTreeMap;

use freqmon_lab::Count;
use serde_json::Value;

/// Counts by key.
pub type Counts = BTreeMap<String, Count>;

#[track_caller]
pub fn number(value: &Value) -> u64 {
    value.as_u64().unwrap_or_else(|| panic!("{value} is no whole number"))
}

#[track_caller]
pub fn rows(top: &Value) -> &[Value] {
    top["rows"].as_array().unwrap_or_else(|| panic!("no rows in {top}"))
}

pub fn keys(top: &Value) -> Vec<&str> {
    rows(top).iter().map(|row| row["key"].as_str().unwrap()).collect()
}

pub fn total(top: &Value) -> Count {
    Count::of(&top["total"])
}

/// What was skipped, by reason.
pub fn skipped(top: &Value) -> Counts {
    let reasons = top["skipped"].as_object().unwrap().iter();
    reasons
        .map(|(reason, count)| (reason.clone(), Count::of(count)))
        .filter(|(_, count)| count.packets > 0)
        .collect()
}

pub fn counts<K: ToString>(entries: impl IntoIterator<Item = (K, Count)>) -> Counts {
    let mut counts = Counts::new();
    for (key, count) in entries {
        let sum = counts.entry(key.to_string()).or_default();
        *sum = *sum + count;
    }
    counts
}

/// The rows of an answer that must claim to be exact.
#[track_caller]
pub fn exact(top: &Value) -> Counts {
    assert_consistent(top);
    assert_eq!(top["unlisted_max"], 0, "{top}");
    assert!(rows(top).iter().all(|row| row["lower"] == row["upper"]), "{top}");
    counts(keys(top).into_iter().zip(rows(top).iter().map(Count::of)))
}

/// Nothing vanishes, and the rows are in order and within their own bounds.
#[track_caller]
pub fn assert_consistent(top: &Value) {
    let keyed = Count::of(&top["keyed"]);
    assert_eq!(total(top), keyed + skipped(top).into_values().sum(), "{top}");
    let ceiling = in_metric(top, keyed);
    assert!(number(&top["unlisted_max"]) <= ceiling, "{top}");
    for row in rows(top) {
        let chain = [number(&row["lower"]), number(&row["estimate"]), number(&row["upper"]), ceiling];
        assert!(chain.is_sorted(), "{row}");
    }
    let order = rows(top).iter().rev().map(|row| (number(&row["estimate"]), number(&row["lower"])));
    assert!(order.is_sorted(), "{top}");
}

/// Each true count is within its row's bounds, or under the bound on unlisted keys.
#[track_caller]
pub fn assert_bounds_hold(top: &Value, truth: &Counts) {
    assert_consistent(top);
    let mut unlisted = truth.clone();
    for (key, row) in keys(top).into_iter().zip(rows(top)) {
        let count = unlisted.remove(key).unwrap_or_else(|| panic!("{key} sent nothing, or is listed twice"));
        let chain = [number(&row["lower"]), in_metric(top, count), number(&row["upper"])];
        assert!(chain.is_sorted(), "truly {count:?}: {row}");
        let seen = Count::of(row);
        assert!(seen.packets <= count.packets && seen.bytes <= count.bytes, "truly {count:?}: {row}");
    }
    let bound = number(&top["unlisted_max"]);
    for (key, count) in unlisted {
        assert!(in_metric(top, count) <= bound, "{key} is unlisted with {count:?}, over {bound}");
    }
}

fn in_metric(top: &Value, count: Count) -> u64 {
    if top["metric"] == "packets" { count.packets } else { count.bytes }
}
