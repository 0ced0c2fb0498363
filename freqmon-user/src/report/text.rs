//! A report's words and figures, which the terminal and the page lay out each in its own way.

use freqmon_summary::answer::{Amount, AnswerRow, Bill, Bounds, Link};
use freqmon_summary::stored::SAMPLE_SECONDS;
use freqmon_summary::{Answer, Metric};
use jiff::Timestamp;
use jiff::tz::TimeZone;

use super::{List, Report};
use crate::model::incident::Incident;
use crate::model::units::{
    amount, duration, list, percent, range_of_amounts, range_of_rates, with_rate_unit,
};

const UNKNOWN: &str = "unknown";
const GAPS_SHOWN: usize = 10;
const INCIDENTS_SHOWN: usize = 50;
const NAMES_SHOWN: usize = 8;

pub struct Table {
    pub title: String,
    pub header: Vec<&'static str>,
    /// This many columns are text, and the rest figures.
    pub text_columns: usize,
    pub rows: Vec<Vec<String>>,
    pub note: Option<String>,
}

impl Table {
    fn drop_empty_columns(&mut self) {
        for column in (0..self.text_columns).rev() {
            if self.rows.iter().all(|row| row[column].is_empty()) {
                self.header.remove(column);
                self.rows.iter_mut().for_each(|row| drop(row.remove(column)));
                self.text_columns -= 1;
            }
        }
    }
}

/// An end of a span, or a time within it. A short span needs the seconds.
pub fn local_in(span: (Timestamp, Timestamp), time: Timestamp, zone: &TimeZone) -> String {
    if span.1.duration_since(span.0).as_secs() >= 2 * SAMPLE_SECONDS {
        return local(time, zone);
    }
    time.to_zoned_datetime(zone.clone()).strftime("%Y-%m-%d %H:%M:%S %Z").to_string()
}

fn local(time: Timestamp, zone: &TimeZone) -> String {
    time.to_zoned_datetime(zone.clone()).strftime("%Y-%m-%d %H:%M %Z").to_string()
}

impl Report {
    pub fn title(&self) -> String {
        self.account.as_ref().map_or("Traffic report".into(), |name| format!("Traffic report for {name}"))
    }

    /// As asked, or else as counted.
    pub fn ends(&self) -> Option<(Timestamp, Timestamp)> {
        let windows = || self.lines.iter().flat_map(|line| &line.points).map(|point| point.window);
        let start = self.from.or_else(|| windows().filter_map(|it| it.start).min());
        start.zip(self.to.or_else(|| windows().filter_map(|it| it.end).max()))
    }

    /// What it is about, as names with their values.
    pub fn facts(&self, zone: &TimeZone) -> Vec<(&'static str, String)> {
        let span = self.ends().map(|ends| [ends.0, ends.1].map(|end| local_in(ends, end, zone)).join(" to "));
        let mut facts = Vec::from_iter(span.map(|span| ("span", span)));
        if let Some(Link { interfaces, routers, window, .. }) = &self.link {
            let names = |names: &[String]| list(names.iter().map(String::as_str), NAMES_SHOWN);
            facts.extend([("routers", names(routers)), ("interfaces", names(interfaces))]);
            facts.push(("counted", window.start.map_or("nothing".into(), |_| duration(window.seconds))));
        }
        facts.retain(|(_, value)| !value.is_empty());
        facts
    }

    pub fn tables(&self, zone: &TimeZone) -> Vec<Table> {
        let mut tables = Vec::from_iter(self.link.as_ref().map(link));
        let counted = self.link.as_ref().map_or(0.0, |link| link.window.seconds);
        tables.extend(self.lists.iter().map(|list| largest(list, counted)));
        tables.push(incidents(&self.incidents, zone));
        tables.extend(self.link.as_ref().map(|link| gaps(link, zone)));
        match self.account {
            Some(_) => tables
                .insert(0, Table { title: "Volume and 95th percentile".into(), ..bills(&self.accounts) }),
            None => tables.push(bills(&self.accounts)),
        }
        tables.retain(|table| !table.rows.is_empty());
        tables.iter_mut().for_each(Table::drop_empty_columns);
        tables
    }
}

fn volume(bounds: Bounds, metric: Metric) -> String {
    bounds
        .lower
        .zip(bounds.upper)
        .map_or(UNKNOWN.into(), |(lower, upper)| range_of_amounts(lower, upper, metric))
}

fn link(link: &Link) -> Table {
    let rows = link.usage.iter().map(|(direction, usage)| {
        let p95 = usage.p95.map_or(UNKNOWN.into(), |p95| {
            range_of_rates(Bounds::exact(p95.upper), link.metric, SAMPLE_SECONDS as f64)
        });
        vec![direction.to_string(), volume(usage.volume, link.metric), p95, usage.samples.to_string()]
    });
    Table {
        title: "The link".into(),
        header: vec!["Direction", "Volume", "95th percentile", "Samples"],
        text_columns: 1,
        rows: rows.collect(),
        note: link
            .usage
            .values()
            .find_map(|usage| Some(format!("No percentile: {}.", usage.refused.as_ref()?))),
    }
}

/// `counted` is the seconds that the link was counted for.
fn largest(List { title, answer }: &List, counted: f64) -> Table {
    let Answer { rows, total, metric, confidence, window, .. } = answer;
    let notes = [
        (*confidence < 1.0)
            .then(|| format!("From a sample: the ranges hold with a confidence of {confidence}.")),
        (window.seconds < 0.99 * counted)
            .then(|| format!("This is known for only {} of the span.", duration(window.seconds))),
    ];
    let has_sides = rows.iter().any(|row| row.to.is_some());
    let cells = |row: &AnswerRow| {
        let share = row.bounds.estimate.map_or("-".into(), |it| percent(it, total.of(*metric)));
        let side = |it: Option<Amount>| it.map_or("-".into(), |it| amount(it.bytes, Metric::Bytes));
        let mut cells =
            vec![row.key.clone(), row.label.clone().unwrap_or_default(), volume(row.bounds, *metric), share];
        cells.extend(has_sides.then(|| [row.to, row.from].map(side)).into_iter().flatten());
        cells
    };
    let header = &["Key", "Name", "Volume", "Share", "To", "From"][..if has_sides { 6 } else { 4 }];
    Table {
        title: title.clone(),
        header: header.into(),
        text_columns: 2,
        rows: rows.iter().map(cells).collect(),
        note: notes.into_iter().flatten().reduce(|one, other| format!("{one} {other}")),
    }
}

/// Where they are many, the longest.
fn incidents(all: &[Incident], zone: &TimeZone) -> Table {
    let mut shown = Vec::from_iter(all);
    shown.sort_by(|one, other| other.duration.total_cmp(&one.duration));
    shown.truncate(INCIDENTS_SHOWN);
    shown.sort_by_key(|incident| incident.start);
    let cells = |it: &Incident| {
        vec![
            local(it.start, zone),
            it.router.clone().unwrap_or_default(),
            it.rule.clone(),
            it.subject(),
            it.explanation.as_ref().map(|it| it.headline()).unwrap_or_default(),
            duration(it.duration) + if it.end.is_none() { " so far" } else { "" },
            it.peak_text(),
            it.volume_text(),
        ]
    };
    Table {
        title: "Incidents".into(),
        header: vec!["Start", "Router", "Rule", "Key", "Cause", "For", "Peak", "Volume"],
        text_columns: 5,
        rows: shown.iter().copied().map(cells).collect(),
        note: (all.len() > shown.len()).then(|| format!("The {} longest of {}.", shown.len(), all.len())),
    }
}

fn gaps(Link { gaps, .. }: &Link, zone: &TimeZone) -> Table {
    let rows = gaps.iter().take(GAPS_SHOWN).map(|gap| {
        let on = list(gap.interfaces.iter().map(String::as_str), 3);
        vec![local(gap.start, zone), on, duration(gap.end.duration_since(gap.start).as_secs_f64())]
    });
    Table {
        title: "Not counted".into(),
        header: vec!["From", "On", "For"],
        text_columns: 2,
        rows: rows.collect(),
        note: (gaps.len() > GAPS_SHOWN).then(|| format!("And {} more.", gaps.len() - GAPS_SHOWN)),
    }
}

fn bills(bills: &[Bill]) -> Table {
    let bytes = |bytes: Option<u64>| bytes.map_or(UNKNOWN.into(), |it| amount(it, Metric::Bytes));
    let rate = |rate: Option<f64>| rate.map_or(UNKNOWN.into(), |it| with_rate_unit(it, Metric::Bytes));
    let rows = bills.iter().map(|bill| {
        let rates = [bill.to_p95_bps, bill.from_p95_bps, bill.billable_p95_bps].map(rate);
        let samples = [bill.samples, bill.missing_samples, bill.partial_samples].map(|it| it.to_string());
        [&[bill.account.clone(), bytes(bill.to_bytes), bytes(bill.from_bytes)][..], &rates, &samples].concat()
    });
    Table {
        title: "Accounts".into(),
        header: vec!["Account", "To", "From", "P95 to", "P95 from", "Billable", "Samples", "Missing", "Partial"],
        text_columns: 1,
        rows: rows.collect(),
        note: Some(
            "To is the download, and from the upload. A sample is the rate in five minutes, and billable is the larger \
             of the two 95th percentiles (P95). Missing samples take no part; partial ones were not counted throughout."
                .into(),
        ),
    }
}
