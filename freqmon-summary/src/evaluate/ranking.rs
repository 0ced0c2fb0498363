//! From one summary to the rows of an answer.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use freqmon_common::frequent::BYTE_LEVEL_SHIFT;
use freqmon_common::packet::Skip;
use freqmon_common::{Count, Key};
use hashbrown::HashMap;
use ipnet::IpNet;

use crate::account::Side;
use crate::answer::{AnswerRow, Bounds, Directions, RowLabels, SCHEMA, shown};
use crate::field::{Field, Name, Value, service_name};
use crate::labels::Labels;
use crate::networks::Networks;
use crate::query::{DEFAULT_ROWS, Limit};
use crate::stored::{Bundle, Sided};
use crate::summary::Row;
use crate::{Algorithm, Answer, Invalid, KeySpec, Metric, Query, Span, Summary, refuse};

/// An answer that is still being made: beside each printed row is its key.
#[derive(Clone, Debug)]
pub struct Ranking {
    pub answer: Answer,
    /// One for each row. Rows of prefixes come from different views.
    pub keys: Vec<(KeySpec, Key)>,
}

impl Answer {
    /// Answers `query` from a summary of its view. The caller adds where the traffic was seen.
    pub fn new(summary: &Summary, span: Option<Span>, query: &Query) -> Result<Self, Invalid> {
        Ok(Ranking::new(summary, span, query)?.answer)
    }
}

impl Ranking {
    pub fn of_bundle(bundle: &Bundle, query: &Query) -> Result<Self, Invalid> {
        let (views, ends) = (bundle.view_names(), bundle.coverage.ends());
        let span = ends.as_ref().map(|ends| Span { end: ends.end, duration: bundle.duration });
        let rank = |part: &Query| {
            let Sided { whole, apart } = &bundle.views[part.choose_view(&views)?];
            let mut ranking = Self::new(whole, span, part)?;
            apart.iter().for_each(|[incoming, outgoing]| ranking.show_apart(incoming, outgoing));
            Ok(ranking)
        };
        let mut ranking =
            Self::join(query, query.parts()?.iter().map(rank).collect::<Result<_, Invalid>>()?)?;
        ranking.show_sides_of_hosts(bundle, query);
        let answer = &mut ranking.answer;
        answer.window.start = ends.map(|ends| shown(ends.start));
        (answer.interfaces, answer.direction) = (bundle.interfaces.clone(), bundle.direction);
        Ok(ranking)
    }

    pub fn new(summary: &Summary, span: Option<Span>, query: &Query) -> Result<Self, Invalid> {
        if query.prefixes.is_some() {
            refuse!("--prefixes needs three views, and this answer has only {}", summary.view);
        }
        let metric = summary.view.metric;
        let (total, keyed) = (summary.totals.total(), summary.totals.keyed);
        let threshold = query.threshold(metric.of(total), span);
        let is_over = |amount: u64| threshold.is_some_and(|threshold| amount > threshold);

        let (listed, left) = match &query.key {
            Some(text) => {
                let key = summary.view.key.parse_key(text)?;
                (
                    vec![summary.row(&key)],
                    summary.ranked_rows().filter(|row| row.key != key).copied().collect(),
                )
            }
            None => largest(summary, query.limit, threshold),
        };
        let unlisted_max =
            left.iter().map(|row| row.upper).fold(summary.unlisted, u64::max).min(summary.ceiling());
        let mut rows: Vec<AnswerRow> = listed
            .iter()
            .map(|row| {
                let lower = metric.of(row.seen);
                AnswerRow::new(
                    summary,
                    row,
                    if threshold.is_some() { is_over(lower) } else { lower >= unlisted_max },
                )
            })
            .collect();
        if summary.view.key.is_account() {
            show_sides(summary, &listed, &mut rows);
        }

        let skipped = Skip::ALL.iter().zip(summary.totals.skipped).filter(|(_, count)| count.packets > 0);
        let mut answer = Answer {
            schema: SCHEMA,
            by: query.by.as_ref().map_or_else(|| summary.view.key.outer().to_string(), |by| by.name().into()),
            inside: summary.view.key.inside,
            prefixes: None,
            metric,
            algorithm: Algorithm::Frequent.to_string(),
            interfaces: Vec::new(),
            direction: None,
            window: span.into(),
            total: total.into(),
            keyed: keyed.into(),
            skipped: skipped.map(|(reason, count)| (reason.name().to_owned(), count.into())).collect(),
            unlisted_max: Some(unlisted_max),
            complete: if threshold.is_some() {
                !is_over(unlisted_max)
            } else {
                rows.iter().all(|row| row.certain)
            },
            confidence: 1.0,
            sample: None,
            method: Algorithm::Frequent.into(),
            threshold,
            counters_needed: threshold
                .filter(|_| is_over(summary.unlisted.min(unlisted_max)))
                .map(|threshold| counters_needed(metric, keyed, threshold)),
            directions: None,
            left_out: Vec::new(),
            warnings: Vec::new(),
            gaps: None,
            peak: None,
            routers: Vec::new(),
            usage: BTreeMap::new(),
            link_usage: BTreeMap::new(),
            account_usage: None,
            rows,
            remainder: None,
            summary: None,
        };
        // Accounts and hosts share packets.
        if query.key.is_none() && !summary.view.key.is_account() && !summary.view.key.host {
            answer.remainder = answer.remainder_of_rows();
        }
        Ok(Self { answer, keys: listed.iter().map(|row| (summary.view.key, row.key)).collect() })
    }

    pub(crate) fn rows(&mut self) -> impl Iterator<Item = (&(KeySpec, Key), &mut AnswerRow)> {
        self.keys.iter().zip(&mut self.answer.rows)
    }

    /// Adds each direction's own figures to an answer over both.
    pub(crate) fn show_apart(&mut self, incoming: &Summary, outgoing: &Summary) {
        let total = |summary: &Summary| summary.totals.total().into();
        self.answer.directions = Some(Directions { incoming: total(incoming), outgoing: total(outgoing) });
        let [incoming, outgoing] = [incoming, outgoing].map(|summary| {
            let rows: HashMap<_, _> = summary.rows.iter().map(|row| (row.key, *row)).collect();
            let unlisted = Row { upper: summary.unlisted, ..Row::default() };
            move |key: &Key| Bounds::new(summary, rows.get(key).unwrap_or(&unlisted))
        });
        for ((_, key), row) in self.rows() {
            row.directions = Some(Directions { incoming: incoming(key), outgoing: outgoing(key) });
        }
    }

    /// Labels are not stored with counts, so the past is shown under today's names.
    pub fn label(&mut self, labels: &Labels) {
        for ((spec, key), row) in self.rows() {
            label_row(row, networks(spec, key), labels);
            let service = spec.detail(key, Field::Service).and_then(|service| service_name(service as u16));
            service.into_iter().for_each(|name| row.add_to_label(name));
            name_systems(row, labels.networks());
        }
    }
}

impl Labels {
    /// Labels an answer whose keys are at hand only as text: one of a statistical algorithm, or from JSON.
    pub fn apply(&self, answer: &mut Answer) {
        if self.all().is_empty() && !self.networks().has_numbers() {
            return;
        }
        for row in &mut answer.rows {
            label_row(row, written_networks(row), self);
            name_systems(row, self.networks());
        }
    }
}

impl Networks {
    /// Adds each address's AS to an answer that has its labels already.
    pub fn apply(&self, answer: &mut Answer) {
        for row in &mut answer.rows {
            let ends = written_networks(row);
            if ends.into_iter().flatten().any(|end| self.number_of(end).is_some()) {
                let RowLabels { src, dst } = row.labels.clone().unwrap_or_default();
                show_labels(row, ends, [src, dst], self);
            }
            name_systems(row, self);
        }
    }
}

/// Adds the names of the autonomous systems in a row's key to its label.
fn name_systems(row: &mut AnswerRow, networks: &Networks) {
    let values = [Field::SrcAs, Field::DstAs].map(|field| row.fields.others.get(&Name::Detail(field)));
    let name = |value: &Value| match *value {
        Value::Number(number) => networks.name(number as u32),
        Value::Text(_) => None,
    };
    let names: Vec<Option<&str>> = values.into_iter().flatten().map(name).collect();
    if names.iter().any(Option::is_some) {
        let text = names.iter().map(|name| name.unwrap_or("?")).collect::<Vec<_>>().join(" → ");
        row.label = Some(match row.label.take() {
            Some(label) if label.contains(&text) => label,
            Some(label) => format!("{label}, {text}"),
            None => text,
        });
    }
}

fn written_networks(row: &AnswerRow) -> [Option<IpNet>; 2] {
    row.fields.addresses().map(|text| crate::selection::parse_network(text?).ok())
}

/// A key's source and destination, where its view has them.
pub(super) fn networks(spec: &KeySpec, key: &Key) -> [Option<IpNet>; 2] {
    [(spec.src, key.src_addr()), (spec.dst, key.dst_addr())].map(|(lengths, address)| {
        IpNet::new(address, if address.is_ipv6() { lengths?.v6 } else { lengths?.v4 }).ok()
    })
}

fn label_row(row: &mut AnswerRow, ends: [Option<IpNet>; 2], labels: &Labels) {
    show_labels(row, ends, ends.map(|network| labels.of(network?).map(str::to_owned)), labels.networks());
}

/// `names` are those of the two `ends`, each of which is shown with its AS.
fn show_labels(
    row: &mut AnswerRow,
    ends: [Option<IpNet>; 2],
    names: [Option<String>; 2],
    networks: &Networks,
) {
    let [src, dst] = names;
    let [src, dst] = [(src, ends[0]), (dst, ends[1])].map(|(name, end)| networks.beside(name, end));
    row.set_labels(RowLabels { src, dst });
}

/// Gives each row of a whole account its `to` and `from`.
fn show_sides(summary: &Summary, listed: &[Row], rows: &mut [AnswerRow]) {
    let seen: HashMap<Key, Count> = summary.rows.iter().map(|row| (row.key, row.seen)).collect();
    for (Row { key, .. }, row) in listed.iter().zip(rows).filter(|(it, _)| Side::of(&it.key) == Side::Either)
    {
        [row.to, row.from] = [Side::To, Side::From]
            .map(|side| Some(seen.get(&side.key(key)).copied().unwrap_or_default().into()));
    }
}

/// The rows to list, in order, and the others.
fn largest(summary: &Summary, limit: Option<Limit>, threshold: Option<u64>) -> (Vec<Row>, Vec<Row>) {
    let over =
        |row: &Row| threshold.is_none_or(|threshold| Bounds::new(summary, row).upper > Some(threshold));
    let (mut listed, mut left): (Vec<Row>, Vec<Row>) = summary.ranked_rows().copied().partition(over);
    listed.sort_by_cached_key(|row| {
        let Bounds { estimate, lower, .. } = Bounds::new(summary, row);
        (Reverse((estimate, lower)), summary.view.key.fields(&row.key).joined())
    });
    let limit = match limit {
        Some(Limit::Rows(rows)) => rows,
        None if threshold.is_none() => DEFAULT_ROWS,
        None | Some(Limit::All) => usize::MAX,
    };
    left.extend(listed.drain(limit.min(listed.len())..));
    (listed, left)
}

/// The least m at which the ceiling on unlisted keys, weight / (m + 1), is not over `threshold`.
fn counters_needed(metric: Metric, keyed: Count, threshold: u64) -> u64 {
    let weight = match metric {
        Metric::Packets => keyed.packets,
        // Each packet may be rounded up to a whole level.
        Metric::Bytes => keyed.bytes.saturating_add(keyed.packets.saturating_mul(1 << BYTE_LEVEL_SHIFT)),
    };
    // With a counter for every packet, the answer is exact.
    (weight / threshold.saturating_add(1)).min(keyed.packets)
}
