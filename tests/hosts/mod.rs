//! `--by host`, names, and the remainder.

mod files;
mod live;

use std::collections::BTreeMap;

use freqmon_lab::Count;
use serde_json::Value;

use crate::answer::rows;

/// What went to each host, and came from it.
type Sides = BTreeMap<String, [Count; 2]>;

fn sides(top: &Value) -> Sides {
    let of =
        |row: &Value| (row["key"].as_str().unwrap().to_owned(), ["to", "from"].map(|it| Count::of(&row[it])));
    rows(top).iter().map(of).collect()
}
