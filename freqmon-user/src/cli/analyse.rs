//! `freqmon read` with an algorithm other than FREQUENT, or with `--exact`.

use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use freqmon_common::Plan;
use freqmon_common::packet::Skip;
use freqmon_summary::algorithms::Analysis;
use freqmon_summary::algorithms::recount::Recount;
use freqmon_summary::answer::Direction;
use freqmon_summary::counting::options::Confidence;
use freqmon_summary::networks::Networks;
use freqmon_summary::query::Limit;
use freqmon_summary::{Algorithm, Answer, Counting, Query, refuse};

use crate::capture::{Files, Period, Periods, Record};
use crate::output::Printer;

/// `--until-confidence` looks first after this many packets, and then whenever the stream grows by an eighth.
const FIRST_LOOK: u64 = 1024;

/// Ends the reading of files early.
#[derive(Debug, thiserror::Error)]
#[error("enough was read")]
pub(super) struct Enough;

pub(super) struct Job {
    pub counting: Counting,
    pub query: Query,
    pub every: Option<Duration>,
    pub exact: bool,
    /// What the files were chosen by.
    pub direction: Option<Direction>,
    pub networks: Arc<Networks>,
}

impl Job {
    /// Checks the call, and lets the query's flags stand for those that shape the counting.
    pub fn prepare(mut self) -> Result<Self> {
        let options = &mut self.counting.options;
        match (self.counting.algorithm, self.query.limit) {
            (Algorithm::OverThreshold, _) => options.over = self.query.over,
            (Algorithm::WindowTop, Some(Limit::Rows(rows))) if options.keep.is_none() => {
                options.keep = Some(rows.min(self.counting.counters as usize) as u32);
            }
            _ => {}
        }
        if self.exact && self.every.is_some() {
            refuse!("--exact gives one answer, and --every many: use one or the other");
        }
        if self.exact && !options.over_for.is_empty() {
            refuse!("--exact holds every key against --over: leave out --over-for");
        }
        Analysis::new(&self.counting)?.answer(&self.query)?;
        self.networks.require(self.counting.layout()?.plan.fields)?;
        if let Some(period) = self.every {
            self.counting.options.check_period(period)?;
        }
        Ok(self)
    }

    pub fn run(&self, files: &Files, mut printer: Printer) -> Result<()> {
        if self.exact && !files.can_be_read_twice() {
            refuse!(
                "--exact reads the capture twice, which standard input or a pipe does not allow: save it to a file"
            );
        }
        let mut analysis = Analysis::new(&self.counting)?;
        let mut periods = Periods::new(self.every);
        let (mut packets, mut next_look) = (0, FIRST_LOOK);
        let warnings = read_until_enough(files, |record| {
            if let Some(ended) = periods.advance(record.time) {
                let answer = self.period_answer(&mut analysis, ended)?;
                files.printing(|| printer.print(&answer))?;
            }
            analysis.count(
                record.time,
                self.parse(&record, &analysis.layout().plan).as_ref().map_err(|&reason| reason),
                record.wire(),
            );
            packets += 1;
            if let Some(Confidence(wanted)) = self.counting.options.until_confidence
                && packets == next_look
            {
                next_look += next_look / 8;
                if analysis.answer(&self.query)?.confidence >= wanted {
                    return Err(Enough.into());
                }
            }
            Ok(())
        })?;

        let mut answer = match self.exact {
            true => Answer { direction: self.direction, ..self.recount(files, &mut analysis)? },
            false => self.period_answer(&mut analysis, periods.current())?,
        };
        if let Some(Confidence(wanted)) = self.counting.options.until_confidence
            && answer.confidence < wanted
        {
            answer.warnings.push(format!(
                "the capture ended at a confidence of {}, short of {wanted}: read more traffic",
                answer.confidence
            ));
        }
        printer.print(&answer)?;
        warnings.iter().for_each(|warning| log::warn!("{warning}"));
        Ok(())
    }

    fn parse(&self, packet: &Record, plan: &Plan) -> Result<freqmon_common::Record, Skip> {
        let mut record = packet.for_plan(plan)?;
        self.networks.fill(&mut record, plan.fields);
        Ok(record)
    }

    /// A jumping window goes on from one period to the next; anything else starts afresh.
    fn period_answer(&self, analysis: &mut Analysis, period: Period) -> Result<Answer> {
        let mut answer = Answer { direction: self.direction, ..analysis.answer(&self.query)? };
        if self.every.is_some() && self.counting.options.window.is_none() {
            answer.window = period.span().into();
            analysis.restart();
        }
        Ok(answer)
    }

    fn recount(&self, files: &Files, analysis: &mut Analysis) -> Result<Answer> {
        let mut first = analysis.answer(&Recount::first_query(&self.query))?;
        if self.counting.options.until_confidence.is_some() {
            first.confidence = first.confidence.min(analysis.answer(&self.query)?.confidence);
        }
        let covered = analysis.packets_answered() - first.total.packets..analysis.packets_answered();
        let layout = self.counting.layout()?;
        let mut recount = Recount::new(&layout, &self.query, first)?;
        let mut number = 0;
        read_until_enough(files, |record| {
            if number >= covered.end {
                return Err(Enough.into());
            }
            if number >= covered.start {
                recount.count(
                    self.parse(&record, &layout.plan).as_ref().map_err(|&reason| reason),
                    record.wire(),
                );
            }
            number += 1;
            Ok(())
        })?;
        recount.answer(&self.query).map_err(|error| anyhow::anyhow!("{error}"))
    }
}

pub(super) fn read_until_enough(
    files: &Files,
    visit: impl FnMut(Record) -> Result<()>,
) -> Result<Vec<String>> {
    files.read(visit).or_else(|error| if error.is::<Enough>() { Ok(Vec::new()) } else { Err(error) })
}
