//! Captures as a source. They are counted as they are read, so they can give any view.

use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use freqmon_summary::answer::Direction;
use freqmon_summary::counting::DEFAULT_KEYS;
use freqmon_summary::evaluate::{
    AccountChange, Catalog, Cut, Expected, Frame, Period, Place, Read, Rows, SamplePart, Snapshot,
};
use freqmon_summary::labels::Labels;
use freqmon_summary::sample::{Sample, Sizes};
use freqmon_summary::stored::{Bundle, Sided, Timeline};
use freqmon_summary::{Counting, KeySpec, Metric, Span, Summary, View, refuse};
use jiff::Timestamp;

use super::hosts::Counters;
use super::tunnels::Tunnels;
use super::{Files, Periods};
use crate::config::Config;
use crate::model::question::Question;
use crate::model::sample_settings;
use crate::model::slots::Slots;
use crate::model::source::{Source, Visit, VisitSample, Work};
use crate::model::status::{Status, ViewName};
use crate::model::time::TimeRange;

/// A silence of more periods than this is taken for a gap between captures, and not for an idle link.
const LONGEST_SILENCE: i128 = 1000;

#[derive(Clone)]
pub(crate) struct Captures {
    pub files: Files,
    /// How to count. Each read brings its own views.
    pub counting: Counting,
    pub config: Config,
}

fn check(question: &Question) -> Result<()> {
    if !question.interfaces.is_empty() {
        refuse!("a capture is not divided by interface: leave out --iface");
    }
    if question.to.is_some() {
        TimeRange::new(question.from, question.to)?;
    }
    Ok(())
}

impl Source for Captures {
    fn open(&self, question: &Question, work: &mut Work) -> Result<()> {
        if question.direction.is_some_and(|asked| asked != self.files.direction()) {
            let files = self.files.clone().with_direction(question.direction);
            return Self { files, ..self.clone() }.open(question, work);
        }
        check(question)?;
        let place = Place { direction: question.direction, ..Place::default() };
        let catalog = Catalog { place, ..Catalog::default() };
        let mut pass = Passes {
            captures: self,
            question,
            kept: None,
            catalog,
            span: i128::MIN..i128::MAX,
            warnings: None,
        };
        let end = question.look_back.map(|_| pass.last_time()).transpose()?.flatten();
        let (from, to) = (end.map_or(question.from, |end| question.start(end)), question.to);
        pass.span =
            from.map_or(i128::MIN, Timestamp::as_nanosecond)..to.map_or(i128::MAX, Timestamp::as_nanosecond);
        pass.catalog.expected = question.looks_at_time().then_some(Expected { from, to });
        pass.catalog.has_usage = question.looks_at_time() && self.files.can_be_read_twice();
        work(&mut pass)
    }

    fn slots(&self, question: &Question) -> Result<Slots> {
        check(question)?;
        self.files.clone().with_direction(question.direction).slots(question, &self.counting)
    }

    fn labels(&self) -> Arc<Labels> {
        self.config.labels.clone()
    }

    fn describe(&self, question: &Question) -> Result<Status> {
        let mut keys: Vec<KeySpec> =
            question.query.parts()?.into_iter().filter_map(|it| Some(it.by?.spec)).collect();
        keys.extend(
            DEFAULT_KEYS.into_iter().chain(self.config.labels.accounts().next().map(|_| KeySpec::ACCOUNT)),
        );
        let views = Counting::views_of(&keys, &[Metric::Bytes, Metric::Packets]);
        let [only, except] = self.counting.conditions();
        Ok(Status {
            views: views.into_iter().map(ViewName::from).collect(),
            only,
            except,
            ..Status::of_stored()
        })
    }
}

/// Each read is one pass over the files.
struct Passes<'a> {
    captures: &'a Captures,
    question: &'a Question,
    catalog: Catalog,
    /// For a summary that is to be saved, the sample from the pass that counted it. A pipe has only one.
    kept: Option<SamplePart>,
    /// In nanoseconds, as records have their times.
    span: Range<i128>,
    /// Those of the latest pass.
    warnings: Option<Vec<String>>,
}

impl Passes<'_> {
    fn pass(&mut self, visit: impl FnMut(super::Record) -> Result<()>) -> Result<()> {
        if self.warnings.is_some() && !self.captures.files.can_be_read_twice() {
            refuse!(
                "this question reads the capture twice, which standard input or a pipe does not allow: save it to a file"
            );
        }
        self.warnings = Some(self.captures.files.read(visit)?);
        Ok(())
    }

    /// One pass, which gives each period with its sample if `is_sampled`.
    fn count(
        &mut self,
        read: &Read,
        is_sampled: bool,
        visit: &mut dyn FnMut(Period, Option<SamplePart>) -> Result<()>,
    ) -> Result<()> {
        let Captures { files, counting, config } = self.captures;
        let mut counting =
            Counting { views: read.views.to_vec(), ..counting.clone() }.with_inside(counting.is_inside());
        if is_sampled && matches!(read.rows, Rows::None) {
            // With no cells it would be another engine, which has no samples.
            counting.cells_per_counter = counting.cells_per_counter.max(1);
        }
        let (mut tunnels, inside) = (Tunnels::default(), counting.is_inside());
        let samples = is_sampled.then(|| sample_settings(Sizes::LARGE, self.question.seed));
        let mut recorder = Counters::new(read.rows, &counting, samples, config)?;
        let within = read.within.as_ref().map_or(self.span.clone(), nanoseconds);
        let span = within.start.max(self.span.start)..within.end.min(self.span.end);
        let takes_all = span == (i128::MIN..i128::MAX);
        let direction = self.catalog.place.direction;
        let mut report = |frame: Option<Span>,
                          counted: Option<Span>,
                          (sample, summaries): (Option<Sample>, Vec<Summary>)| {
            let counted = counted.and_then(|counted| clip(counted, &span));
            let period = period(frame, counted, direction, summaries);
            let part = sample.map(|sample| SamplePart {
                frame: period.frame.clone(),
                interface: String::new(),
                direction: direction.unwrap_or(Direction::Both),
                coverage: counted.into(),
                sample,
            });
            files.printing(|| visit(period, part))
        };

        let (mut periods, mut whole) = (Periods::new(read.cut.length()), Periods::new(None));
        self.pass(|record| {
            if !takes_all {
                whole.advance(record.time);
                if !record.time.is_some_and(|time| span.contains(&time)) {
                    return Ok(());
                }
            }
            if let Some(ended) = periods.advance(record.time) {
                report(ended.span(), ended.span(), recorder.take())?;
                for idle in silence(ended.span(), periods.current().span(), read.cut) {
                    report(Some(idle), Some(idle), recorder.take())?;
                }
            }
            let parsed = record.for_plan(recorder.plan());
            let parsed = parsed.as_ref().map_err(|&reason| reason);
            tunnels.observe(parsed, record.wire());
            recorder.count(parsed, record.wire());
            Ok(())
        })?;
        self.warnings.get_or_insert_default().extend(tunnels.advice().filter(|_| !inside));
        let (last, taken) = (periods.current().span(), recorder.take());
        match read.cut {
            Cut::Whole => report(None, if takes_all { last } else { whole.current().span() }, taken),
            _ if taken.1[0].totals.total().packets > 0 => report(last, last, taken),
            _ => Ok(()),
        }
    }

    fn last_time(&mut self) -> Result<Option<Timestamp>> {
        let mut all = Periods::new(None);
        self.pass(|record| {
            all.advance(record.time);
            Ok(())
        })?;
        Ok(all.current().span().map(|span| span.end))
    }
}

impl Snapshot for Passes<'_> {
    type Error = anyhow::Error;

    fn catalog(&self) -> &Catalog {
        &self.catalog
    }

    fn read(&mut self, read: &Read, visit: &mut Visit) -> Result<()> {
        let keeps = self.question.summary && !self.question.no_samples && read.cut == Cut::Whole;
        let mut kept = None;
        self.count(read, keeps, &mut |period, sample| {
            kept = sample;
            visit(period)
        })?;
        self.kept = kept.or(self.kept.take());
        Ok(())
    }

    fn samples(&mut self, within: Option<Range<Timestamp>>, cut: Cut, visit: &mut VisitSample) -> Result<()> {
        if let Some(kept) = self.kept.take() {
            return visit(kept);
        }
        // A pipe that was counted for its hosts is saved without samples.
        if self.question.summary && !self.captures.files.can_be_read_twice() {
            return Ok(());
        }
        let inside = self.question.query.by.as_ref().is_some_and(|by| by.spec.inside);
        let views =
            &[View { key: KeySpec { proto: true, inside, ..KeySpec::default() }, metric: Metric::Packets }];
        let read = Read { views, within, cut, rows: Rows::None };
        self.count(&read, true, &mut |_, sample| sample.map_or(Ok(()), &mut *visit))
    }

    fn warnings(&self) -> Vec<String> {
        self.warnings.clone().unwrap_or_default()
    }

    /// The configuration's accounts are counted over the whole capture.
    fn account_changes(&mut self, _: &str) -> Result<Option<Vec<AccountChange>>> {
        Ok(Some(Vec::new()))
    }
}

fn nanoseconds(times: &Range<Timestamp>) -> Range<i128> {
    times.start.as_nanosecond()..times.end.as_nanosecond()
}

fn clip(span: Span, to: &Range<i128>) -> Option<Span> {
    let Range { start, end } = nanoseconds(&(span.start()..span.end));
    (start < to.end && to.start <= end)
        .then(|| Span::between_nanoseconds(start.max(to.start), end.min(to.end)))
}

/// The periods without packets between two that have some. In a chart or a percentile they are zeros.
fn silence(before: Option<Span>, after: Option<Span>, cut: Cut) -> impl Iterator<Item = Span> {
    let length = cut.length().as_ref().map_or(1, Duration::as_nanos) as i128;
    let between = before.zip(after).filter(|_| !matches!(cut, Cut::Every(_)));
    let Range { start, end } =
        between.map_or(0..0, |(before, after)| nanoseconds(&(before.end..after.start())));
    let count = Some((end - start) / length).filter(|&count| count <= LONGEST_SILENCE).unwrap_or(0);
    (0..count)
        .map(move |number| Span::between_nanoseconds(start + number * length, start + (number + 1) * length))
}

fn period(
    frame: Option<Span>,
    counted: Option<Span>,
    direction: Option<Direction>,
    sums: Vec<Summary>,
) -> Period {
    let bundle = Bundle::over(counted, sums.into_iter().map(|whole| Sided { whole, apart: None }).collect());
    let mut timeline = Timeline::default();
    timeline.at("", direction.unwrap_or(Direction::Both)).extend(&bundle.coverage);
    Period {
        frame: Frame { bounds: frame.map(|it| it.start()..it.end), coarse_until: None },
        bundle,
        timeline,
        estimates: None,
    }
}
