//! Times as users write them.

use std::ops::Range;
use std::str::FromStr;
use std::time::Duration;

use freqmon_summary::query::parse_latest;
use freqmon_summary::{Invalid, refuse};
use jiff::civil::{Date, DateTime, Time, Weekday};
use jiff::tz::{Offset, TimeZone};
use jiff::{Timestamp, ZonedDateTime};

const MINUTE: i64 = 60;
const MONTHS: &str = "january february march april may june july august september october november december";
/// As in `Fri, 5 Jan 2026 at 3:15 pm UTC`.
const MAX_WORDS: usize = 8;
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
    let Some(time) = in_zone_of(text, now).or_else(|| in_named_zone(text, now)) else {
        refuse!(
            "{text:?} is not a time: use 2h, '2 hours ago', now, today, 'yesterday 03:00', tuesday, 14:30, 2026-01, \
             2026-01-05, '2026-01-05 14:30', 'Jan 5 14:30 UTC' or 2026-01-05T14:30:00Z"
        );
    };
    Ok(time)
}

/// With a word that is `UTC`, `+01:00` or `Europe/Berlin`. Any other abbreviation may mean several zones, so it must
/// be the local one.
fn in_named_zone(text: &str, now: &ZonedDateTime) -> Option<TypedTime> {
    let words: Vec<&str> = text.split_whitespace().take(MAX_WORDS + 1).collect();
    (1..words.len()).filter(|_| words.len() <= MAX_WORDS).find_map(|place| {
        let rest = [&words[..place], &words[place + 1..]].concat().join(" ");
        if let Some(zone) = zone(words[place]) {
            return in_zone_of(&rest, &now.timestamp().to_zoned_datetime(zone));
        }
        let name =
            |time: Timestamp| time.to_zoned_datetime(now.time_zone().clone()).strftime("%Z").to_string();
        in_zone_of(&rest, now).filter(|time| name(time.latest).eq_ignore_ascii_case(words[place]))
    })
}

fn zone(word: &str) -> Option<TimeZone> {
    if ["utc", "gmt", "z"].iter().any(|name| word.eq_ignore_ascii_case(name)) {
        return Some(TimeZone::UTC);
    }
    if word.contains('/') {
        return TimeZone::get(word).ok();
    }
    let digits = word.replace(':', "");
    let number: i32 =
        digits.parse().ok().filter(|_| digits.len() == "+0100".len() && word.starts_with(['+', '-']))?;
    let offset = Offset::from_seconds(number / 100 * 3600 + number % 100 * 60).ok()?;
    (number.abs() % 100 < 60).then(|| TimeZone::fixed(offset))
}

fn in_zone_of(text: &str, now: &ZonedDateTime) -> Option<TypedTime> {
    let lower_case = text.to_ascii_lowercase().replace(", ", " ");
    let words: Vec<&str> = lower_case.split_whitespace().filter(|&word| word != "at").collect();
    let local = |time: DateTime| Some(time.to_zoned_datetime(now.time_zone().clone()).ok()?.timestamp());

    if let Some(clock) = time_of_day(&words)
        && let Some(today) = local(now.date().to_datetime(clock))
    {
        let yesterday = now.date().yesterday().ok().and_then(|day| local(day.to_datetime(clock)));
        return Some(match yesterday.filter(|_| today > now.timestamp()) {
            Some(latest) => TypedTime { latest, coming: Some(today) },
            None => TypedTime { latest: today, coming: None },
        });
    }
    let time = (words == ["now"])
        .then(|| now.timestamp())
        .or_else(|| {
            // Without the mark, only ten digits cannot be a date.
            let seconds =
                text.strip_prefix('@').or((text.len() == 10 && !text.starts_with('-')).then_some(text))?;
            Timestamp::from_second(seconds.parse().ok()?).ok()
        })
        .or_else(|| day_and_time(&words, now.date()).and_then(local))
        .or_else(|| now.timestamp().checked_sub(time_ago(text)?).ok())
        .or_else(|| match text.ends_with(']') {
            true => text.parse().ok().map(|zoned: ZonedDateTime| zoned.timestamp()),
            false => text.parse().ok().or_else(|| text.parse().ok().and_then(local)),
        })?;
    Some(TypedTime { latest: time.clamp(at(SECONDS.start), at(SECONDS.end)), coming: None })
}

/// `2h`, `-2h`, `now-2h`, `2 hours ago`, `an hour ago`, `last 2 hours`, `past hour`.
fn time_ago(text: &str) -> Option<Duration> {
    let text = text
        .strip_prefix("now")
        .unwrap_or("")
        .trim_start()
        .strip_prefix('-')
        .or(text.strip_prefix('-'))
        .unwrap_or(text);
    let words: Vec<&str> = text.split_whitespace().collect();
    let is = |word: &str, names: &[&str]| names.iter().any(|name| word.eq_ignore_ascii_case(name));
    let length = match words[..] {
        [one, unit, ago] if is(one, &["a", "an"]) && is(ago, &["ago"]) => format!("1{unit}"),
        [ref length @ .., ago] if is(ago, &["ago"]) => length.join(" "),
        _ => text.into(),
    };
    parse_latest(&length).ok()
}

/// A day, with a time of day anywhere among its words or not at all.
fn day_and_time(words: &[&str], today: Date) -> Option<DateTime> {
    let with_time = |place: Range<usize>| {
        let time = time_of_day(words.get(place.clone())?)?;
        Some(day(&[&words[..place.start], &words[place.end..]].concat(), today)?.to_datetime(time))
    };
    let mut places = (0..words.len().min(MAX_WORDS)).flat_map(|start| [start..start + 1, start..start + 2]);
    day(words, today).map(DateTime::from).or_else(|| places.find_map(with_time))
}

/// A weekday is the latest before today, and a week, month or year stands for its first day.
fn day(words: &[&str], today: Date) -> Option<Date> {
    match *words {
        ["today"] => Some(today),
        ["yesterday"] => today.yesterday().ok(),
        ["this", "week"] => today.tomorrow().ok()?.nth_weekday(-1, Weekday::Monday).ok(),
        ["this", "month"] => Some(today.first_of_month()),
        ["this", "year"] => Some(today.first_of_year()),
        [word] | ["last", word] if let Some(weekday) = weekday(word) => today.nth_weekday(-1, weekday).ok(),
        [word, ref date @ ..] if let Some(weekday) = weekday(word) => {
            named_date(date, today).filter(|date| date.weekday() == weekday)
        }
        [date] if date.starts_with(|c: char| c.is_ascii_digit()) => match date.replace('/', "-") {
            month if month.len() == "2026-12".len() => format!("{month}-01").parse().ok(),
            date => date.parse().ok().filter(|_| date.len() == "2026-12-01".len()),
        },
        _ => named_date(words, today),
    }
}

fn abbreviates(word: &str, name: &str) -> bool {
    word.len() >= 3 && name.starts_with(word)
}

fn weekday(word: &str) -> Option<Weekday> {
    Weekday::Monday.cycle_forward().take(7).find(|day| abbreviates(word, &format!("{day:?}").to_lowercase()))
}

/// `dec 31`, `31 december 2026`, `dec 2026`, `december`. Without a year, it is the latest that has begun.
fn named_date(words: &[&str], today: Date) -> Option<Date> {
    let month = |word: &str| Some(MONTHS.split(' ').position(|name| abbreviates(word, name))? as i8 + 1);
    let (words, year) = match *words {
        [ref rest @ .., year] if year.len() == 4 && month(year).is_none() => (rest, Some(year.parse().ok()?)),
        _ => (words, None),
    };
    let (month, day) = match *words {
        [name] => (month(name)?, 1),
        [name, day] if let Some(month) = month(name) => (month, day.parse().ok()?),
        [day, name] => (month(name)?, day.parse().ok()?),
        _ => return None,
    };
    let is_to_come = (month, day) > (today.month(), today.day());
    Date::new(year.unwrap_or(today.year() - i16::from(is_to_come)), month, day).ok()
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
            ("now - 2H", "2026-03-30T08:20:30Z"),
            ("1767614400", "2026-01-05T12:00:00Z"),
            ("2026/01/05 14:30", "2026-01-05T13:30:00Z"),
            ("2026-01-05 14:30 UTC", "2026-01-05T14:30:00Z"),
            ("2026-01-05 14:30 CET", "2026-01-05T13:30:00Z"),
            ("2026-01-05 14:30:00 -0530", "2026-01-05T20:00:00Z"),
            ("yesterday 03:00 utc", "2026-03-29T03:00:00Z"),
            ("11:00 UTC", "2026-03-29T11:00:00Z"),
            ("Mon Jan  5 14:30:00 UTC 2026", "2026-01-05T14:30:00Z"),
            ("Mon, 05 Jan 2026 14:30:00 +01:00", "2026-01-05T13:30:00Z"),
            ("Jan 5 14:30:00", "2026-01-05T13:30:00Z"),
            ("31 December", "2025-12-30T23:00:00Z"),
            ("June", "2025-05-31T22:00:00Z"),
            ("feb 2024", "2024-01-31T23:00:00Z"),
            ("this week", "2026-03-29T22:00:00Z"),
            ("this month", "2026-02-28T23:00:00Z"),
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
            "2026-01-05 14:30 EST",
            "2026-01-05 14:30 +0190",
            "Tue Jan 5 2026",
            "feb 30",
            "01/05/2026",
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
