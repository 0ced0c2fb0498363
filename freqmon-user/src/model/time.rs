//! Times as users write them.

use std::ops::Range;
use std::str::FromStr;
use std::time::Duration;

use freqmon_summary::query::parse_duration;
use freqmon_summary::{Invalid, refuse};
use jiff::civil::{Date, DateTime, Time, Weekday};
use jiff::tz::TimeZone;
use jiff::{Timestamp, ZonedDateTime};

const MINUTE: i64 = 60;
/// 1970 to 2105, which every store can hold.
const SECONDS: Range<i64> = 0..4_291_747_200;

/// Reads a time in this machine's zone, unless it names one. A time of day alone is its latest occurrence.
pub fn parse_time(text: &str) -> Result<Timestamp, Invalid> {
    text.parse().map(|typed: TypedTime| typed.latest)
}

/// A misspelt `TZ` would otherwise shift every local time without a word.
pub(crate) fn warn_of_unknown_zone() {
    if let Some(zone) = std::env::var_os("TZ")
        && TimeZone::try_system().is_err()
    {
        log::warn!(
            "TZ={zone:?} is not a time zone known here, so times are in UTC: use a name such as Europe/Berlin"
        );
    }
}

/// One end of a span.
#[derive(Clone, Copy, Debug)]
pub(crate) struct TypedTime {
    latest: Timestamp,
    /// For a time of day that is still to come today: that occurrence.
    coming: Option<Timestamp>,
}

impl TypedTime {
    /// With another zone than this machine's.
    pub fn in_zone(text: &str, zone: &TimeZone) -> Result<Self, Invalid> {
        parse_at(text, &Timestamp::now().to_zoned_datetime(zone.clone()))
    }

    /// At 10:00, `22:00` to `23:00` is last night, and `09:00` to `17:00` is today.
    pub fn span(from: Option<Self>, to: Option<Self>) -> (Option<Timestamp>, Option<Timestamp>) {
        let from = from.map(|from| from.latest);
        (from, to.map(|to| to.coming.filter(|_| from >= Some(to.latest)).unwrap_or(to.latest)))
    }
}

impl FromStr for TypedTime {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        parse_at(text, &ZonedDateTime::now())
    }
}

fn parse_at(text: &str, now: &ZonedDateTime) -> Result<TypedTime, Invalid> {
    let text = text.trim();
    let lower_case = text.to_ascii_lowercase();
    let words: Vec<&str> = lower_case.split_whitespace().filter(|&word| word != "at").collect();
    let local = |time: DateTime| Some(time.to_zoned_datetime(now.time_zone().clone()).ok()?.timestamp());

    if let Some(clock) = time_of_day(&words)
        && let Some(today) = local(now.date().to_datetime(clock))
    {
        let yesterday = now.date().yesterday().ok().and_then(|day| local(day.to_datetime(clock)));
        return Ok(match yesterday.filter(|_| today > now.timestamp()) {
            Some(latest) => TypedTime { latest, coming: Some(today) },
            None => TypedTime { latest: today, coming: None },
        });
    }
    let time = (words == ["now"])
        .then(|| now.timestamp())
        .or_else(|| {
            text.strip_prefix('@').and_then(|seconds| Timestamp::from_second(seconds.parse().ok()?).ok())
        })
        .or_else(|| day_and_time(&words, now.date()).and_then(local))
        .or_else(|| now.timestamp().checked_sub(time_ago(text)?).ok())
        .or_else(|| match text.ends_with(']') {
            true => text.parse().ok().map(|zoned: ZonedDateTime| zoned.timestamp()),
            false => text.parse().ok().or_else(|| text.parse().ok().and_then(local)),
        });
    let Some(time) = time else {
        refuse!(
            "{text:?} is not a time: use 2h, '2 hours ago', now, today, 'yesterday 03:00', tuesday, 14:30, 2026-01, \
             2026-01-05, '2026-01-05 14:30' or 2026-01-05T14:30:00Z"
        );
    };
    Ok(TypedTime { latest: time.clamp(at(SECONDS.start), at(SECONDS.end)), coming: None })
}

/// `2h`, `-2h`, `now-2h`, `2 hours ago`, `an hour ago`, `last 2 hours`, `past hour`.
fn time_ago(text: &str) -> Option<Duration> {
    let text = text.strip_prefix("now-").or(text.strip_prefix('-')).unwrap_or(text);
    // A unit of one letter keeps its case: m is a minute, and M a month.
    let lower = |word: &str| {
        if word.matches(char::is_alphabetic).count() > 1 { word.to_lowercase() } else { word.into() }
    };
    let words: Vec<String> = text.split_whitespace().map(lower).collect();
    let words: Vec<&str> = words.iter().map(String::as_str).collect();
    let length = match words[..] {
        ["last" | "past", unit] | ["a" | "an", unit, "ago"] if unit.starts_with(char::is_alphabetic) => {
            format!("1{unit}")
        }
        ["last" | "past", ref length @ ..] | [ref length @ .., "ago"] | ref length => length.join(" "),
    };
    parse_duration(&length).ok()
}

/// A day, with a time of day before it, after it or not at all.
fn day_and_time(words: &[&str], today: Date) -> Option<DateTime> {
    let with_time =
        |day_words, time_words| Some(day(day_words, today)?.to_datetime(time_of_day(time_words)?));
    // The longest form is `last friday 3:15 pm`.
    let mut splits = (1..words.len().min(4)).map(|middle| words.split_at(middle));
    let alone = day(words, today).map(DateTime::from);
    alone.or_else(|| splits.find_map(|(first, second)| with_time(first, second).or(with_time(second, first))))
}

/// A weekday is the latest before today, and a month stands for its first day.
fn day(words: &[&str], today: Date) -> Option<Date> {
    let ([word] | ["last", word]) = *words else { return None };
    let is_named = |day: &Weekday| word.len() >= 3 && format!("{day:?}").to_lowercase().starts_with(word);
    match (words, Weekday::Monday.cycle_forward().take(7).find(is_named)) {
        (_, Some(weekday)) => today.nth_weekday(-1, weekday).ok(),
        (["today"], _) => Some(today),
        (["yesterday"], _) => today.yesterday().ok(),
        ([month], _) if month.len() == "2026-12".len() => format!("{month}-01").parse().ok(),
        ([date], _) if date.len() == "2026-12-01".len() => date.parse().ok(),
        _ => None,
    }
}

/// `14:30`, `3:00`, `14:30:15`, `3am`, `3:15 pm`, `noon`.
fn time_of_day(words: &[&str]) -> Option<Time> {
    let text = match *words {
        ["midnight"] => "12am".into(),
        ["noon"] => "12pm".into(),
        [_] | [_, "am" | "pm"] => words.concat(),
        _ => return None,
    };
    let half =
        [("am", 0), ("pm", 12)].into_iter().find_map(|(name, start)| Some((text.strip_suffix(name)?, start)));
    let digits = half.map_or(text.as_str(), |(digits, _)| digits);
    let (hour, rest) = digits.split_once(':').or(half.map(|_| (digits, "00")))?;
    let hour = match (hour.parse::<u8>().ok()?, half) {
        (hour, None) => hour,
        (hour @ 1..=12, Some((_, start))) => start + hour % 12,
        _ => return None,
    };
    format!("{hour:02}:{rest}").parse().ok()
}

pub(crate) fn at(second: i64) -> Timestamp {
    Timestamp::from_second(second).unwrap_or_default()
}

/// The start of the period of this `grain` that holds `second`.
pub(crate) fn floor(second: i64, grain: i64) -> i64 {
    second - second.rem_euclid(grain)
}

/// The span that a question is about.
#[derive(Clone, Copy, Debug)]
pub(crate) struct TimeRange {
    /// None for as far back as anything is stored.
    pub from: Option<Timestamp>,
    pub to: Timestamp,
}

impl TimeRange {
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

    /// The whole minutes that it overlaps, in Unix time.
    pub fn seconds(&self) -> Range<i64> {
        let end = self.to.as_second() + i64::from(self.to.subsec_nanosecond() > 0);
        self.from.map_or(0, |from| floor(from.as_second(), MINUTE))..floor(end + MINUTE - 1, MINUTE)
    }
}

#[cfg(test)]
mod tests {
    use crate::model::time::*;

    #[test]
    fn times_are_local_unless_they_name_a_zone() {
        // The day after the clocks went forward.
        let berlin = TimeZone::posix("CET-1CEST,M3.5.0,M10.5.0/3").unwrap();
        let now = "2026-03-30T10:20:30Z".parse::<Timestamp>().unwrap().to_zoned_datetime(berlin);
        for (text, expected) in [
            ("now", "2026-03-30T10:20:30Z"),
            ("-1h30m", "2026-03-30T08:50:30Z"),
            ("2h", "2026-03-30T08:20:30Z"),
            ("now-2h", "2026-03-30T08:20:30Z"),
            ("2 Hours ago", "2026-03-30T08:20:30Z"),
            ("last 2 hours", "2026-03-30T08:20:30Z"),
            ("last hour", "2026-03-30T09:20:30Z"),
            ("an hour ago", "2026-03-30T09:20:30Z"),
            ("1 hour 30 minutes ago", "2026-03-30T08:50:30Z"),
            ("yesterday 03:00", "2026-03-29T01:00:00Z"),
            ("3am yesterday", "2026-03-29T01:00:00Z"),
            ("last Fri at 3:15 pm", "2026-03-27T14:15:00Z"),
            ("today 23:00", "2026-03-30T21:00:00Z"),
            ("23:00", "2026-03-29T21:00:00Z"),
            ("3:15", "2026-03-30T01:15:00Z"),
            ("2026-12", "2026-11-30T23:00:00Z"),
            ("2026-01-05 3:00", "2026-01-05T02:00:00Z"),
            ("@1767614400", "2026-01-05T12:00:00Z"),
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
            assert_eq!(parse_at(text, &now).unwrap().latest.to_string(), expected, "{text}");
        }
        for text in [
            "",
            "-",
            "last",
            "ago",
            "2026",
            "2026-13",
            "13pm",
            "yesterday 3",
            "2026-01-05T14:30:00 02:00",
            "2026-02-30",
            "25:00",
            "-1parsec",
            "é:",
        ] {
            assert!(parse_at(text, &now).is_err(), "{text}");
        }
    }

    #[test]
    fn a_span_of_times_of_day_is_the_latest_that_has_begun() {
        let now = "2026-03-10T10:00:00Z".parse::<Timestamp>().unwrap().to_zoned_datetime(TimeZone::UTC);
        for (typed, expected) in [
            (["22:00", "23:00"], ["09 22:00", "09 23:00"]),
            (["23:00", "02:00"], ["09 23:00", "10 02:00"]),
            (["23:00", "12:00"], ["09 23:00", "10 12:00"]),
            (["09:00", "17:00"], ["10 09:00", "10 17:00"]),
        ] {
            let [from, to] = typed.map(|text| parse_at(text, &now).ok());
            let (from, to) = TypedTime::span(from, to);
            assert_eq!([from, to].map(|time| time.unwrap().strftime("%d %H:%M").to_string()), expected);
        }
    }
}
