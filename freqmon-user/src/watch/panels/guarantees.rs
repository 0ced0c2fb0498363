//! The words under the table: the bounds of the chosen row, and the bound on all that is not shown.

use std::ops::Range;

use freqmon_summary::Answer;
use freqmon_summary::answer::AnswerRow;
use ratatui::prelude::*;

use super::key;
use crate::model::units::{ceiling_rate, range_of_rates, with_rate_unit};

/// The bounds come first, since the key may be longer than the line.
pub fn of_row(row: &AnswerRow, answer: &Answer) -> Line<'static> {
    let bounds = range_of_rates(row.bounds, answer.metric, answer.window.seconds);
    let exactly = if row.bounds.is_exact() { "exactly " } else { "" };
    let mut line = Line::from(format!("▶ {exactly}{bounds}: "));
    line.extend(key::joined(key::parts(row, None)).spans);
    line
}

pub fn why_empty(answer: &Answer) -> &'static str {
    match (answer.window.end, answer.keyed.packets) {
        _ if answer.is_unknown() => "Nothing is stored for this span, so nothing is known of it.",
        (None, _) => "Counting; the first figures come in a moment.",
        (_, 0) if answer.total.packets == 0 => "No packets in this window.",
        (_, 0) => "No packet in this window is one that this view counts.",
        _ => "No key stands out in this window.",
    }
}

/// A bound on every key below the `shown` rows, listed or not.
pub fn of_the_rest(answer: &Answer, shown: Range<usize>) -> String {
    let below = answer.rows[shown.end..].iter().map(|row| row.bounds.upper);
    let most = below.chain([answer.unlisted_max]).try_fold(0, |most, bound| Some(bound?.max(most)));
    let place = match answer.rows.len() {
        all if all == shown.len() => String::new(),
        all => format!(" {}-{} of {all};", shown.start + 1, shown.end),
    };
    let (which, beyond) = (
        if shown.start > 0 { "later" } else { "other" },
        match answer.prefixes {
            Some(_) => "; each leaves out those listed inside it",
            None => "",
        },
    );
    match most.filter(|_| answer.window.seconds > 0.0) {
        Some(0) => format!("{place} no {which} key had traffic{beyond} "),
        Some(most) => {
            let rate =
                with_rate_unit(ceiling_rate(most, answer.metric, answer.window.seconds), answer.metric);
            format!("{place} no {which} key is over {rate}{beyond} ")
        }
        None => place,
    }
}
