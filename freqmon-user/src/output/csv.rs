//! An answer as CSV. Every row carries its span and the unlisted bound, so it stands alone.

use anyhow::Result;
use freqmon_summary::{Answer, KeySpec};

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

pub(super) fn render(answer: &Answer, with_header: bool) -> Result<String> {
    let mut writer = csv::Writer::from_writer(Vec::new());
    if with_header {
        let fields = answer.by.parse::<KeySpec>()?.field_names();
        writer.write_record(["key"].into_iter().chain(fields).chain(FIGURES))?;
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
        let fields = row.fields.entries().map(|(_, value)| value);
        writer.write_record([row.key.clone()].into_iter().chain(fields).chain(figures))?;
    }
    Ok(String::from_utf8(writer.into_inner()?)?)
}

fn or_blank(value: Option<impl ToString>) -> String {
    value.map(|value| value.to_string()).unwrap_or_default()
}
