//! Figures and names as people read them.

use std::time::Duration;

use freqmon_summary::Metric;
use freqmon_summary::answer::Bounds;

/// Three significant digits and a decimal prefix: (`"28.4"`, `"k"`).
fn scaled(mut value: f64) -> (String, &'static str) {
    let mut prefixes = ["", "k", "M", "G", "T", "P", "E"].as_slice();
    while value >= 999.5 && prefixes.len() > 1 {
        (value, prefixes) = (value / 1000.0, &prefixes[1..]);
    }
    let decimals = match value {
        _ if prefixes[0].is_empty() && value.fract() == 0.0 => 0,
        ..9.995 => 2,
        ..99.95 => 1,
        _ => 0,
    };
    (format!("{value:.decimals$}"), prefixes[0])
}

/// `28.4 kB`, `1.20 Gbit/s`.
pub fn with_unit(value: f64, unit: &str) -> String {
    let (digits, prefix) = scaled(value);
    format!("{digits} {prefix}{unit}")
}

/// `950`, `28.4k`.
pub fn short(value: f64) -> String {
    let (digits, prefix) = scaled(value);
    digits + prefix
}

/// Bytes with their unit; packets in full, as they are often compared with other tools' counts.
pub fn amount(value: u64, metric: Metric) -> String {
    match metric {
        Metric::Bytes => with_unit(value as f64, "B"),
        Metric::Packets => value.to_string(),
    }
}

/// A bound, which must stay true when it is shortened: `value` rounded up to three significant digits.
pub fn rounded_up(value: u64) -> u64 {
    value.div_ceil(last_digit(value)).saturating_mul(last_digit(value))
}

fn rounded_down(value: u64) -> u64 {
    value - value % last_digit(value)
}

/// What the third significant digit is worth.
fn last_digit(value: u64) -> u64 {
    10u64.pow(value.checked_ilog10().unwrap_or(0).saturating_sub(2))
}

/// In bit/s or packet/s.
pub fn per_second(value: u64, metric: Metric, seconds: f64) -> f64 {
    value as f64 * if metric == Metric::Bytes { 8.0 } else { 1.0 } / seconds
}

/// The same for an upper bound: rounded up to the digits that are shown.
pub fn ceiling_rate(value: u64, metric: Metric, seconds: f64) -> f64 {
    rounded_up((per_second(value, metric, seconds) * 100.0).ceil() as u64) as f64 / 100.0
}

/// A lower bound as a rate with its unit, rounded down. `seconds` is above zero.
pub fn least_rate(value: u64, metric: Metric, seconds: f64) -> String {
    with_rate_unit(rounded_down((per_second(value, metric, seconds) * 100.0) as u64) as f64 / 100.0, metric)
}

pub fn with_rate_unit(rate: f64, metric: Metric) -> String {
    match metric {
        Metric::Bytes => with_unit(rate, "bit/s"),
        Metric::Packets => format!("{} packet/s", short(rate)),
    }
}

/// In bit/s or packet/s; a dash over no time.
pub fn rate(value: u64, metric: Metric, seconds: f64) -> String {
    if seconds > 0.0 { with_rate_unit(per_second(value, metric, seconds), metric) } else { "-".into() }
}

/// `1.19 Gbit/s to 1.21 Gbit/s`, rounded outwards; one figure if the bounds meet.
pub fn range_of_rates(bounds: Bounds, metric: Metric, seconds: f64) -> String {
    let floor = |lower| least_rate(lower, metric, seconds);
    let ceiling = |upper| with_rate_unit(ceiling_rate(upper, metric, seconds), metric);
    match (bounds.lower, bounds.upper) {
        _ if seconds <= 0.0 => "-".into(),
        (Some(lower), Some(upper)) if lower == upper => rate(upper, metric, seconds),
        (None | Some(0), Some(upper)) => format!("up to {}", ceiling(upper)),
        (Some(lower), Some(upper)) => format!("{} to {}", floor(lower), ceiling(upper)),
        (Some(lower), None) => format!("at least {}", floor(lower)),
        (None, None) => "no bounds".into(),
    }
}

/// `28.4 kB to 28.6 kB`, rounded outwards; one figure if the bounds meet.
pub fn range_of_amounts(lower: u64, upper: u64, metric: Metric) -> String {
    match metric {
        _ if lower == upper => amount(lower, metric),
        Metric::Bytes => {
            format!("{} to {}", amount(rounded_down(lower), metric), amount(rounded_up(upper), metric))
        }
        Metric::Packets => format!("{lower} to {upper}"),
    }
}

pub fn percent(part: u64, whole: u64) -> String {
    if whole == 0 { "-".into() } else { format!("{:.1}%", 100.0 * part as f64 / whole as f64) }
}

pub fn duration(seconds: f64) -> String {
    if seconds < 120.0 {
        return format!("{seconds:.1} s");
    }
    whole_duration(Duration::from_secs(seconds.round() as u64))
}

/// `5m 30s`, `31 days 2h`. Months and years have no fixed length, so days are the largest unit.
pub(crate) fn whole_duration(length: Duration) -> String {
    const DAY: u64 = 86_400;
    let days = length.as_secs() / DAY;
    let rest = length - Duration::from_secs(days * DAY);
    let unit = if days == 1 { "day" } else { "days" };
    match days {
        0 => humantime::format_duration(rest).to_string(),
        _ if rest.is_zero() => format!("{days} {unit}"),
        _ => format!("{days} {unit} {}", humantime::format_duration(rest)),
    }
}

/// The first `most` names, and how many more there are.
pub fn list<'a>(names: impl IntoIterator<Item = &'a str>, most: usize) -> String {
    let names: Vec<&str> = names.into_iter().collect();
    match names.split_at_checked(most) {
        Some((first, more @ [_, ..])) => format!("{} and {} more", first.join(", "), more.len()),
        _ => names.join(", "),
    }
}

/// Text from outside, with anything that a terminal would obey made visible.
pub fn printable(text: &str) -> String {
    let reorders = |c: char| matches!(c, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    text.chars()
        .map(|c| if c.is_control() || reorders(c) { c.escape_default().to_string() } else { c.into() })
        .collect()
}

/// A user's text as a cell of CSV, which neither a terminal nor a spreadsheet will obey.
pub(crate) fn inert(text: &str) -> String {
    let is_formula = text.trim_start().starts_with(['=', '+', '-', '@']);
    format!("{}{}", if is_formula { "'" } else { "" }, printable(text))
}

pub(crate) fn or_blank(value: Option<impl ToString>) -> String {
    value.map(|value| value.to_string()).unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use crate::model::units::*;

    #[test]
    fn figures_keep_three_digits_at_every_scale() {
        let shown = [0.0, 0.25, 999.0, 999.6, 28_400.0, 9_996_000.0, u64::MAX as f64]
            .map(|value| with_unit(value, "B"));
        assert_eq!(shown, ["0 B", "0.25 B", "999 B", "1.00 kB", "28.4 kB", "10.0 MB", "18.4 EB"]);
    }

    #[test]
    fn long_spans_are_counted_in_days() {
        let shown = [330.0, 86_400.0, 31.0 * 86_400.0, 400.5 * 86_400.0].map(duration);
        assert_eq!(shown, ["5m 30s", "1 day", "31 days", "400 days 12h"]);
    }

    #[test]
    fn a_bound_is_never_rounded_down() {
        assert_eq!([0, 999, 1001, 28_400, 28_401].map(rounded_up), [0, 999, 1010, 28_400, 28_500]);
    }

    #[test]
    fn a_range_of_rates_is_rounded_outwards() {
        let range = |lower, upper| {
            range_of_rates(
                Bounds { estimate: None, lower: Some(lower), upper: Some(upper) },
                Metric::Packets,
                10.0,
            )
        };
        assert_eq!(range(12_399, 12_401), "1.23k packet/s to 1.25k packet/s");
        assert_eq!(range(0, 1), "up to 0.10 packet/s");
        assert_eq!(range(12_399, 12_399), "1.24k packet/s");
    }

    #[test]
    fn a_range_of_amounts_is_rounded_outwards() {
        assert_eq!(range_of_amounts(28_460, 28_540, Metric::Bytes), "28.4 kB to 28.6 kB");
        assert_eq!(range_of_amounts(28_460, 28_460, Metric::Bytes), "28.5 kB");
        assert_eq!(range_of_amounts(28_460, 28_540, Metric::Packets), "28460 to 28540");
    }

    #[test]
    fn control_characters_do_not_reach_the_terminal() {
        assert_eq!(printable("a\x1b[2J\né"), "a\\u{1b}[2J\\né");
    }
}
