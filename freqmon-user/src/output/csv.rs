//! An answer as CSV. Every row carries its span and the unlisted bound, so it stands alone.

use anyhow::Result;
use freqmon_summary::answer::Usage;
use freqmon_summary::query::NamedKey;
use freqmon_summary::stored::SAMPLE_SECONDS;
use freqmon_summary::{Answer, KeySpec, Metric};

use crate::model::units::{inert, or_blank, per_second};

const FIGURES: [&str; 10] = [
    "estimate",
    "lower",
    "upper",
    "packets",
    "bytes",
    "certain",
    "unlisted_max",
    "confidence",
    "start",
    "end",
];
const SIDES: [&str; 4] = ["to_packets", "to_bytes", "from_packets", "from_bytes"];
/// For a host, after its label and its sides, which are lower bounds.
const UPPER_SIDES: [&str; 2] = ["to_upper", "from_upper"];
/// For each direction, after its name. These percentiles are amounts in five minutes; later columns have them as rates.
const USAGE: [&str; 4] = ["lower", "upper", "p95_lower", "p95_upper"];

pub(super) fn render(answer: &Answer, with_header: bool) -> Result<String> {
    let mut writer = csv::Writer::from_writer(Vec::new());
    let by = NamedKey::parse_with_split(&answer.by)?;
    let spec = by.spec;
    if with_header {
        let extra = match spec {
            KeySpec { account: true, .. } => SIDES.to_vec(),
            KeySpec { host: true, .. } => [&["label"][..], &SIDES, &UPPER_SIDES].concat(),
            _ => vec!["label"],
        };
        let mut names = by.without_split().map_or_else(Vec::new, |by| by.spec.field_names());
        names.extend(by.split().unwrap_or_default().names());
        let names = ["key"].iter().chain(&names).chain(&FIGURES).chain(&extra).map(ToString::to_string);
        let usage = answer.usage.keys().flat_map(|direction| USAGE.map(|name| format!("{direction}_{name}")));
        let unit = if answer.metric == Metric::Bytes { "bps" } else { "pps" };
        let rates =
            answer.usage.keys().flat_map(|it| ["lower", "upper"].map(|end| format!("{it}_p95_{end}_{unit}")));
        let sides =
            answer.account_usage.iter().flat_map(|_| ["to", "from"].map(|it| format!("{it}_p95_{unit}")));
        writer.write_record(names.chain(usage).chain(rates).chain(sides))?;
    }
    for row in &answer.rows {
        let figures: [String; FIGURES.len()] = [
            or_blank(row.bounds.estimate),
            or_blank(row.bounds.lower),
            or_blank(row.bounds.upper),
            row.packets.to_string(),
            row.bytes.to_string(),
            row.certain.to_string(),
            or_blank(answer.unlisted_max),
            answer.confidence.to_string(),
            or_blank(answer.window.start),
            or_blank(answer.window.end),
        ];
        let fields = row.fields.entries().map(|(_, value)| inert(&value));
        let sides =
            [row.to, row.from].into_iter().flat_map(|it| [it.map(|it| it.packets), it.map(|it| it.bytes)]);
        let label = inert(row.label.as_deref().unwrap_or_default());
        let uppers = [row.sides.and_then(|it| it.to.upper), row.sides.and_then(|it| it.from.upper)];
        let extra = match spec {
            KeySpec { account: true, .. } => sides.map(or_blank).collect(),
            KeySpec { host: true, .. } => {
                [label].into_iter().chain(sides.chain(uppers).map(or_blank)).collect()
            }
            _ => vec![label],
        };
        let usage = answer.usage.values().flat_map(|Usage { volume, p95, .. }| {
            [volume.lower, volume.upper, p95.map(|it| it.lower), p95.map(|it| it.upper)].map(or_blank)
        });
        let rate =
            |amount: u64| (per_second(amount, answer.metric, SAMPLE_SECONDS as f64) * 1e3).round() / 1e3;
        let bounds =
            answer.usage.values().flat_map(|it| [it.p95.map(|it| it.lower), it.p95.map(|it| it.upper)]);
        let exact =
            answer.account_usage.iter().flat_map(|it| [it.to.p95, it.from.p95].map(|it| Some(it?.upper)));
        let rates = bounds.chain(exact).map(|amount| or_blank(amount.map(rate)));
        writer.write_record(
            [inert(&row.key)].into_iter().chain(fields).chain(figures).chain(extra).chain(usage).chain(rates),
        )?;
    }
    Ok(String::from_utf8(writer.into_inner()?)?)
}
