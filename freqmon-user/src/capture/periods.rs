//! A stream of records, cut into periods by their times.

use std::time::Duration;

use anyhow::Result;
use freqmon_summary::{Recorder, Span, Summary};

use super::Files;

impl Files {
    /// Counts every record, and gives `report` each period's summaries: without a `length`, once for them all.
    pub fn count_periods(
        &self,
        mut recorder: Recorder,
        length: Option<Duration>,
        mut report: impl FnMut(Option<Span>, Vec<Summary>) -> Result<()>,
    ) -> Result<()> {
        let mut periods = Periods::new(length);
        let warnings = self.read(|record| {
            if let Some(ended) = periods.advance(record.time) {
                report(ended.span(), recorder.take())?;
            }
            recorder.count(
                record.for_plan(&recorder.layout().plan).as_ref().map_err(|&reason| reason),
                record.wire(),
            );
            Ok(())
        })?;
        report(periods.current().span(), recorder.take())?;
        warnings.iter().for_each(|warning| log::warn!("{warning}"));
        Ok(())
    }
}

/// Follows the times of records. With a length, it cuts them into periods on multiples of that length.
pub struct Periods {
    length: Option<i128>,
    current: Period,
    has_gone_back: bool,
}

/// The times of some records, in nanoseconds; none if no record had a time.
#[derive(Clone, Copy, Debug, Default)]
pub struct Period(Option<(i128, i128)>);

impl Period {
    pub fn span(self) -> Option<Span> {
        self.0.map(|(start, end)| Span::between_nanoseconds(start, end))
    }
}

impl Periods {
    /// Cards with several queues deliver records a little out of order. Up to this, one stays in the open period.
    const REORDERING: i128 = 100_000_000;

    pub fn new(length: Option<Duration>) -> Self {
        Self {
            length: length.map(|length| length.as_nanos() as i128),
            current: Period::default(),
            has_gone_back: false,
        }
    }

    /// Notes a record's time, and returns the period that ended before it. Empty periods are passed over.
    #[inline(always)]
    pub fn advance(&mut self, time: Option<i128>) -> Option<Period> {
        let time = time?;
        let Some(length) = self.length else {
            let (start, end) = self.current.0.unwrap_or((time, time));
            self.current = Period(Some((start.min(time), end.max(time))));
            return None;
        };
        if self.current.0.is_some_and(|(start, end)| (start - Self::REORDERING..end).contains(&time)) {
            return None;
        }
        let start = time - time.rem_euclid(length);
        if self.current.0.is_some_and(|(open, _)| start < open)
            && !std::mem::replace(&mut self.has_gone_back, true)
        {
            log::warn!(
                "the capture's times run backwards, so a period may be given more than once. If captures were \
                 joined, name the files instead; otherwise `reordercap` sorts one"
            );
        }
        let ended = std::mem::replace(&mut self.current, Period(Some((start, start + length))));
        ended.0.map(|_| ended)
    }

    pub fn current(&self) -> Period {
        self.current
    }
}
