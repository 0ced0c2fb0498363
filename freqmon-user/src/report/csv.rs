//! The bills as CSV. A figure that is not known is an empty cell.

use anyhow::Result;

use super::Report;
use crate::model::units::{inert, or_blank};

const COLUMNS: [&str; 12] = [
    "account",
    "to_bytes",
    "from_bytes",
    "to_p95_bps",
    "from_p95_bps",
    "billable_p95_bps",
    "samples",
    "missing_samples",
    "partial_samples",
    "routers",
    "start",
    "end",
];

pub fn render(report: &Report) -> Result<String> {
    let mut writer = csv::Writer::from_writer(Vec::new());
    writer.write_record(COLUMNS)?;
    for bill in &report.accounts {
        let cells: [String; COLUMNS.len()] = [
            inert(&bill.account),
            or_blank(bill.to_bytes),
            or_blank(bill.from_bytes),
            or_blank(bill.to_p95_bps),
            or_blank(bill.from_p95_bps),
            or_blank(bill.billable_p95_bps),
            bill.samples.to_string(),
            bill.missing_samples.to_string(),
            bill.partial_samples.to_string(),
            bill.routers.to_string(),
            or_blank(report.from),
            or_blank(report.to),
        ];
        writer.write_record(cells)?;
    }
    Ok(String::from_utf8(writer.into_inner()?)?)
}
