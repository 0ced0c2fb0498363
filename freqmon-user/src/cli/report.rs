//! `freqmon report`.

use anyhow::Result;
use clap::{ArgMatches, Args};
use freqmon_summary::Query;
use jiff::Timestamp;
use jiff::tz::TimeZone;

use super::drill::OwnCountFlags;
use super::peek::{Peek, Peeked};
use super::source_flags::SourceFlags;
use crate::config::Config;
use crate::model::time::TypedTime;
use crate::output::{self, print_json, print_text};
use crate::report::cycle::{CycleDay, Month, parse_zone};
use crate::report::{Format, ReportQuestion, csv, html};

const OTHER_SPANS: [&str; 3] = ["from", "to", "window"];

/// Bill every account by volume and 95th percentile, and sum up the link
#[derive(Args, Debug)]
#[command(
    after_help = "Without a span, a daemon and ClickHouse give this month so far, and a file all that it has.\n\n\
                        Examples:\n  freqmon report --from yesterday\n  \
                        freqmon report --month 2026-11 --timezone Europe/Berlin --format csv\n  \
                        freqmon report --month last --cycle-day 15 --account acme --format html > acme.html"
)]
#[command(arg = super::config::flag("Take the socket, labels and accounts from this configuration"))]
#[command(mut_arg("peak", |flag| flag.hide(true)))]
#[command(mut_arg("direction", |flag| flag.help("Which packets to add up [default: each once, whichever way it went]")))]
pub struct Report {
    /// The billing cycle that begins in this month: 2026-11, last or this
    #[arg(long, value_name = "MONTH", conflicts_with_all = OTHER_SPANS)]
    month: Option<Month>,

    /// The day on which a cycle begins. In a month without that day, it begins on the last [default: 1]
    #[arg(long, value_name = "DAY", conflicts_with_all = OTHER_SPANS)]
    cycle_day: Option<CycleDay>,

    /// The zone of the cycle, of --from and --to, and of the times shown, such as Europe/Berlin [default: local]
    #[arg(long, value_name = "ZONE", value_parser = parse_zone, visible_alias = "tz")]
    timezone: Option<TimeZone>,

    /// Report on this account alone, with nothing of the others
    #[arg(long, value_name = "NAME")]
    account: Option<String>,

    /// csv has only the accounts; html is one page that can be mailed or printed
    #[arg(long, value_enum, default_value_t)]
    format: Format,

    // Before `source`, which takes the values away.
    #[command(flatten)]
    typed: Peeked<TypedSpan>,

    #[command(flatten)]
    source: SourceFlags,

    #[command(flatten, next_help_heading = "Counting a capture")]
    own: OwnCountFlags,
}

/// The texts of `--from`, `--to` and `--window`, which [`SourceFlags`] reads before the zone is known.
#[derive(Debug)]
struct TypedSpan([Option<String>; 3]);

impl Peek for TypedSpan {
    fn peek(matches: &ArgMatches) -> Self {
        Self(OTHER_SPANS.map(|id| Some(matches.get_raw(id)?.next()?.to_string_lossy().into_owned())))
    }
}

impl Report {
    pub fn execute(self, config: &Config) -> Result<()> {
        let zone = self.timezone.clone().unwrap_or_else(TimeZone::system);
        let question = self.question(&zone)?;
        let report = self.own.endpoint(&self.source, config)?.report(&question)?;
        match self.format {
            Format::Table => print_text(&output::report::render(&report, &zone))?,
            Format::Json => print_json(&report)?,
            Format::Csv => print_text(&csv::render(&report)?)?,
            Format::Html => print_text(&html::render(&report, &zone))?,
        }
        let unsaid = report.left_out.iter().filter(|_| self.format == Format::Csv);
        report.warnings.iter().chain(unsaid).for_each(|warning| log::warn!("{warning}"));
        Ok(())
    }

    fn question(&self, zone: &TimeZone) -> Result<ReportQuestion> {
        let mut traffic = self.source.question(Query::default(), None);
        let TypedSpan([from, to, window]) = &*self.typed;
        let is_file = self.source.inputs().next().is_some();
        let has_no_span = from.is_none() && to.is_none() && window.is_none();
        let usual = (self.cycle_day.is_some() || has_no_span && !is_file).then_some(Month::This);
        (traffic.request.from, traffic.request.to) = match self.month.or(usual) {
            Some(month) => {
                let span = month.span(self.cycle_day, zone, Timestamp::now())?;
                traffic.look_back = None;
                (Some(span.start), Some(span.end))
            }
            None => {
                let [from, to] = [from, to].map(|text| text.as_ref().map(|it| TypedTime::in_zone(it, zone)));
                TypedTime::span(from.transpose()?, to.transpose()?)
            }
        };
        Ok(ReportQuestion { traffic, account: self.account.clone(), only_bills: self.format == Format::Csv })
    }
}
