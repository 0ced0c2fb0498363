//! Times as users write them.

use std::ops::Range;

use freqmon_summary::query::parse_duration;
use freqmon_summary::{Invalid, refuse};
use jiff::civil::{DateTime, Time, Weekday};
use jiff::{Timestamp, ZonedDateTime};

use super::MINUTE;

/// 1970 to 2105, which every store can hold.
const SECONDS: Range<i64> = 0..4_291_747_200;

/// Reads a time in this machine's zone, unless it names one.
pub fn parse_time(text: &str) -> Result<Timestamp, Invalid> {
    parse_at(text, &ZonedDateTime::now())
}

fn parse_at(text: &str, now: &ZonedDateTime) -> Result<Timestamp, Invalid> {
    let text = text.trim();
    let word = text.to_ascii_lowercase();
    let local =
        |time: DateTime| time.to_zoned_datetime(now.time_zone().clone()).map(|zoned| zoned.timestamp());
    let weekday =
        Weekday::Monday.cycle_forward().take(7).find(|day| format!("{day:?}").eq_ignore_ascii_case(text));
    let time = match (word.as_str(), weekday) {
        ("now", _) => Ok(now.timestamp()),
        ("today", _) => local(now.date().into()),
        ("yesterday", _) => now.date().yesterday().and_then(|day| local(day.into())),
        (_, Some(weekday)) => now.date().nth_weekday(-1, weekday).and_then(|day| local(day.into())),
        _ if text.starts_with('-') => now.timestamp().checked_sub(parse_duration(&text[1..])?),
        _ if text.ends_with(']') => text.parse().map(|zoned: ZonedDateTime| zoned.timestamp()),
        _ if text.find(':') == Some(2) => {
            text.parse().and_then(|time: Time| local(now.date().to_datetime(time)))
        }
        _ => text.parse().or_else(|_| text.parse().and_then(local)),
    };
    let Ok(time) = time else {
        refuse!(
            "{text:?} is not a time: use -1h, now, today, yesterday, tuesday, 14:30, 2026-01-05, \
             '2026-01-05 14:30' or 2026-01-05T14:30:00Z"
        );
    };
    Ok(time.clamp(at(SECONDS.start), at(SECONDS.end)))
}

pub(super) fn at(second: i64) -> Timestamp {
    Timestamp::from_second(second).unwrap_or_default()
}

/// The start of the period of this `grain` that holds `second`.
pub(super) fn floor(second: i64, grain: i64) -> i64 {
    second - second.rem_euclid(grain)
}

pub(crate) fn start_of_this_minute() -> Timestamp {
    at(floor(Timestamp::now().as_second(), MINUTE))
}

/// The span that a question is about.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Asked {
    /// None for as far back as anything is stored.
    pub from: Option<Timestamp>,
    pub to: Timestamp,
}

impl Asked {
    pub fn new(from: Option<Timestamp>, to: Option<Timestamp>) -> Result<Self, Invalid> {
        let asked = Self { from, to: to.unwrap_or_else(Timestamp::now) };
        match (from, to) {
            (Some(from), None) if from > asked.to => refuse!("--from {from:.0} is in the future"),
            (Some(from), Some(to)) if from >= to => refuse!(
                "--from {from:.0} is not before --to {to:.0}. A day stands for its start, so one whole day is \
                 --from yesterday --to today"
            ),
            _ => Ok(asked),
        }
    }

    pub fn minute(start: i64) -> Self {
        Self { from: Some(at(start)), to: at(start + MINUTE) }
    }

    /// The whole minutes that it overlaps, in Unix time.
    pub fn seconds(&self) -> Range<i64> {
        let end = self.to.as_second() + i64::from(self.to.subsec_nanosecond() > 0);
        self.from.map_or(0, |from| floor(from.as_second(), MINUTE))..floor(end + MINUTE - 1, MINUTE)
    }
}

#[cfg(test)]
mod tests {
    use jiff::tz::TimeZone;

    use super::*;

    #[test]
    fn times_are_local_unless_they_name_a_zone() {
        // The day after the clocks went forward.
        let berlin = TimeZone::posix("CET-1CEST,M3.5.0,M10.5.0/3").unwrap();
        let now = "2026-03-30T10:20:30Z".parse::<Timestamp>().unwrap().to_zoned_datetime(berlin);
        for (text, expected) in [
            ("now", "2026-03-30T10:20:30Z"),
            ("-1h30m", "2026-03-30T08:50:30Z"),
            ("today", "2026-03-29T22:00:00Z"),
            ("Yesterday", "2026-03-28T23:00:00Z"),
            ("monday", "2026-03-22T23:00:00Z"),
            ("03:15", "2026-03-30T01:15:00Z"),
            ("2026-01-05", "2026-01-04T23:00:00Z"),
            ("2026-01-05 14:30", "2026-01-05T13:30:00Z"),
            ("2026-01-05T14:30:00Z", "2026-01-05T14:30:00Z"),
            ("2026-01-05T14:30:00-05:00", "2026-01-05T19:30:00Z"),
            ("2026-01-05T14:30[UTC]", "2026-01-05T14:30:00Z"),
            ("-90years", "1970-01-01T00:00:00Z"),
        ] {
            assert_eq!(parse_at(text, &now).unwrap().to_string(), expected, "{text}");
        }
        for text in ["", "-", "1h", "2026", "2026-02-30", "25:00", "-1parsec", "é:"] {
            assert!(parse_at(text, &now).is_err(), "{text}");
        }
    }
}
