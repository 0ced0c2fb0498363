//! Figures and names as people read them.

use freqmon_summary::Metric;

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
    let step = 10u64.pow(value.checked_ilog10().unwrap_or(0).saturating_sub(2));
    value.div_ceil(step).saturating_mul(step)
}

/// In bit/s or packet/s; a dash over no time.
pub fn rate(value: u64, metric: Metric, seconds: f64) -> String {
    match metric {
        _ if seconds <= 0.0 => "-".into(),
        Metric::Bytes => with_unit(value as f64 * 8.0 / seconds, "bit/s"),
        Metric::Packets => format!("{} packet/s", short(value as f64 / seconds)),
    }
}

pub fn percent(part: u64, whole: u64) -> String {
    if whole == 0 { "-".into() } else { format!("{:.1}%", 100.0 * part as f64 / whole as f64) }
}

pub fn duration(seconds: f64) -> String {
    if seconds < 120.0 {
        return format!("{seconds:.1} s");
    }
    humantime::format_duration(std::time::Duration::from_secs(seconds.round() as u64)).to_string()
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn figures_keep_three_digits_at_every_scale() {
        let shown = [0.0, 0.25, 999.0, 999.6, 28_400.0, 9_996_000.0, u64::MAX as f64]
            .map(|value| with_unit(value, "B"));
        assert_eq!(shown, ["0 B", "0.25 B", "999 B", "1.00 kB", "28.4 kB", "10.0 MB", "18.4 EB"]);
    }

    #[test]
    fn a_bound_is_never_rounded_down() {
        assert_eq!([0, 999, 1001, 28_400, 28_401].map(rounded_up), [0, 999, 1010, 28_400, 28_500]);
    }

    #[test]
    fn control_characters_do_not_reach_the_terminal() {
        assert_eq!(printable("a\x1b[2J\né"), "a\\u{1b}[2J\\né");
    }
}
