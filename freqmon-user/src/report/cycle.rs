//! Billing cycles: a month, from a day of it, in a time zone.

use std::ops::Range;
use std::str::FromStr;

use freqmon_summary::{Invalid, refuse};
use jiff::Timestamp;
use jiff::civil::{Date, DateTime};
use jiff::tz::TimeZone;

/// The cycle that begins in a month.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Month {
    /// Counted from January of the year 0.
    Numbered(i32),
    /// The one that is under way.
    This,
    Last,
}

impl FromStr for Month {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let numbers =
            text.trim().split_once(['-', '/']).map(|(year, month)| (year.parse(), month.parse::<i32>()));
        match (text.trim().to_ascii_lowercase().as_str(), numbers) {
            ("this" | "current", _) => Ok(Self::This),
            ("last" | "previous", _) => Ok(Self::Last),
            (_, Some((Ok(year @ 1971..=2104), Ok(month @ 1..=12)))) => {
                Ok(Self::Numbered(12 * year + month - 1))
            }
            _ => refuse!("{text:?} is not a month: use 2026-11, last or this"),
        }
    }
}

/// The day of the month on which a cycle begins.
#[derive(Clone, Copy, Debug)]
pub struct CycleDay(i8);

impl FromStr for CycleDay {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        match text.trim().parse() {
            Ok(day @ 1..=31) => Ok(Self(day)),
            _ => refuse!("{text:?} is not a day of the month: use 1 to 31"),
        }
    }
}

pub fn parse_zone(name: &str) -> Result<TimeZone, Invalid> {
    match TimeZone::get(name.trim()) {
        Ok(zone) if !zone.is_unknown() => Ok(zone),
        _ => refuse!("{name:?} is not a time zone known here: use a name such as Europe/Berlin or UTC"),
    }
}

impl Month {
    /// From midnight to midnight. In a month without that `day`, a cycle begins on the last.
    pub fn span(
        self,
        day: Option<CycleDay>,
        zone: &TimeZone,
        now: Timestamp,
    ) -> Result<Range<Timestamp>, Invalid> {
        let start = |number: i32| {
            let (year, month) = ((number / 12) as i16, (number % 12 + 1) as i8);
            let date = (1..=day.map_or(1, |it| it.0)).rev().find_map(|day| Date::new(year, month, day).ok());
            let time = date.and_then(|date| DateTime::from(date).to_zoned_datetime(zone.clone()).ok());
            time.map(|time| time.timestamp()).ok_or_else(|| Invalid("that month is out of range".into()))
        };
        let today = now.to_zoned_datetime(zone.clone()).date();
        let this_month = 12 * i32::from(today.year()) + i32::from(today.month()) - 1;
        let this = this_month - i32::from(start(this_month)? > now);
        let number = match self {
            Self::Numbered(number) => number,
            Self::This => this,
            Self::Last => this - 1,
        };
        Ok(start(number)?..start(number + 1)?)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_cycle_runs_from_local_midnight_to_local_midnight() {
        let berlin = TimeZone::posix("CET-1CEST,M3.5.0,M10.5.0/3").unwrap();
        let now = "2027-01-10T12:00:00Z".parse().unwrap();
        for (month, day, expected) in [
            ("2026-10", "1", "2026-09-30T22:00:00Z 2026-10-31T23:00:00Z"),
            ("2026/3", "15", "2026-03-14T23:00:00Z 2026-04-14T22:00:00Z"),
            ("2026-02", "31", "2026-02-27T23:00:00Z 2026-03-30T22:00:00Z"),
            ("this", "10", "2027-01-09T23:00:00Z 2027-02-09T23:00:00Z"),
            ("this", "11", "2026-12-10T23:00:00Z 2027-01-10T23:00:00Z"),
            ("Last", "1", "2026-11-30T23:00:00Z 2026-12-31T23:00:00Z"),
        ] {
            let span = month.parse::<Month>().unwrap().span(day.parse().ok(), &berlin, now).unwrap();
            assert_eq!(format!("{} {}", span.start, span.end), expected, "{month} {day}");
        }
        for text in ["", "11", "2026-13", "2026-11-01", "26-11", "11/2026"] {
            assert!(text.parse::<Month>().is_err(), "{text}");
        }
    }
}
