//! Answers from samples. Each period's samples become summaries whose bounds hold at a confidence, and the rest of
//! the evaluator treats those like any others.

mod counted;
mod rows;

use std::ops::Range;

use freqmon_common::Record;
use freqmon_common::field::FieldSet;
use freqmon_common::origin::FROM_TABLE;
use jiff::Timestamp;

use super::{Catalog, Cut, Frame, Period, Read, Rows, SamplePart, Snapshot, Visit};
use crate::answer::{Direction, Estimates};
use crate::filter::PacketFilter;
use crate::networks::Networks;
use crate::sample::Sizes;
use crate::stored::{Bundle, SampleFolder, Sided, TimedSample, Timeline};
use crate::{Invalid, KeySpec, Metric, Query, View, refuse};
use counted::Counted;
use rows::Side;

const NO_SAMPLES: &str = "no samples are kept for this span";
const NO_FILTER: &str = "--match, --only and --except then need the packets themselves: read a capture, or count anew with `freqmon top --for TIME`";
const SOME_UNSAMPLED: &str = "some of this span was counted without samples, and is left out of this answer";
const SEVERAL_KEYS: &str = "these flows were sampled under different keys, so those that they share cannot be \
                            told: give every router the same --seed";

/// The parts of a question that bear on samples.
#[derive(Clone, Copy, Default)]
pub struct SampleOptions<'a> {
    /// Refuses what only a sample could answer.
    pub certain: bool,
    /// Ranks by distinct flows.
    pub flows: bool,
    /// Set only if the source does not apply it as it counts.
    pub filter: Option<&'a PacketFilter>,
    /// For one of several answers whose bounds must hold together: it takes only this fraction of the risk.
    pub risk_divisor: u32,
    /// The tables to look addresses up in, and for which fields. The evaluator sets it.
    pub networks: Option<(&'a Networks, FieldSet)>,
}

impl SampleOptions<'_> {
    /// The record with all its fields, if the question is about it.
    fn select(&self, record: &Record) -> Option<Record> {
        let mut record = *record;
        self.networks.iter().for_each(|&(networks, fields)| networks.fill(&mut record, fields));
        self.filter.is_none_or(|filter| filter.matches(&record)).then_some(record)
    }
}

/// A question that only samples can answer.
#[derive(Clone)]
pub(super) struct Sampled<'a> {
    options: SampleOptions<'a>,
    /// Why the counters cannot, and what to do about it.
    refusal: Invalid,
}

impl<'a> Sampled<'a> {
    /// The views to read, and none of this if they are counted. `chosen` is what the `counted` ones offer.
    pub fn choose(
        mut options: SampleOptions<'a>,
        networks: &'a Networks,
        query: &Query,
        counted: &[View],
        chosen: Result<Vec<View>, Invalid>,
    ) -> Result<(Vec<View>, Option<Self>), Invalid> {
        let refusal = match &chosen {
            _ if options.flows => Invalid("--metric flows comes only from samples".into()),
            _ if options.filter.is_some() => Invalid(NO_FILTER.into()),
            Err(missing) => missing.clone(),
            Ok(_) => return Ok((chosen?, None)),
        };
        let Some(views) = views(query, counted)? else {
            chosen?;
            refuse!("accounts are not sampled: ask for them with no filter, and by bytes or packets");
        };
        if options.filter.is_some_and(|filter| filter.fields().intersects(FieldSet::PAYLOAD)) {
            refuse!("samples hold no bytes that may be payload, and {NO_FILTER}");
        }
        if options.certain && !options.flows && options.filter.is_none() {
            return Err(refusal);
        }
        if options.certain {
            refuse!("--certain allows no answer from samples, and {refusal}");
        }
        let fields = views[0].key.details.union(options.filter.map_or(FieldSet::NONE, PacketFilter::fields));
        networks.require(fields)?;
        options.networks = fields.intersects(FROM_TABLE).then_some((networks, fields));
        Ok((views, Some(Self { options, refusal })))
    }

    /// `snapshot` with these samples in place of its counters.
    pub fn over<'s, E>(&'s self, snapshot: &'s mut dyn Snapshot<Error = E>) -> FromSamples<'s, E> {
        FromSamples { snapshot, options: self.options, refusal: &self.refusal }
    }
}

pub(super) struct FromSamples<'a, E> {
    snapshot: &'a mut dyn Snapshot<Error = E>,
    options: SampleOptions<'a>,
    refusal: &'a Invalid,
}

impl<E: From<Invalid>> Snapshot for FromSamples<'_, E> {
    type Error = E;

    fn catalog(&self) -> &Catalog {
        self.snapshot.catalog()
    }

    fn read(&mut self, read: &Read, visit: &mut Visit<E>) -> Result<(), E> {
        let (catalog, options) = (self.catalog().clone(), self.options);
        if matches!(read.rows, Rows::None) && !catalog.views.is_empty() {
            let views = &[counted::for_totals(&catalog.views, read.views[0])];
            return self.snapshot.read(&Read { views, ..read.clone() }, visit);
        }
        let new = |frame| Merger::new(frame, options, read, catalog.place.direction);
        let mut open: Option<Merger> = None;
        self.snapshot.samples(read.within.clone(), read.cut, &mut |part| {
            if let Some(ended) = open.take_if(|open| open.frame.bounds != part.frame.bounds) {
                visit(ended.finish(&Counted::default()))?;
            }
            open.get_or_insert_with(|| new(part.frame.clone())).add(&part);
            Ok(())
        })?;
        if let Some(last) = open.take_if(|_| read.cut != Cut::Whole) {
            return visit(last.finish(&Counted::default()));
        }

        let mut counted = Counted::read(self.snapshot, &catalog.views, read, options)?;
        let totals = |period: &Period| period.bundle.views[0].whole.totals;
        if open.is_none() && counted.iter().any(|period| period.bundle.coverage.ends().is_some()) {
            refuse!("{NO_SAMPLES}, and {}", self.refusal);
        }
        if read.cut != Cut::Whole {
            return Ok(());
        }
        let merger = open.unwrap_or_else(|| new(Frame::default()));
        let has_more = |period: &Period| totals(period).keyed.packets > merger.whole.totals.keyed.packets;
        let lacks_some = catalog.expected.is_some() && counted.iter().any(has_more);
        // A view may have been counted for only a part of the span, and a daemon may have flipped since.
        counted.retain(|period| totals(period) == merger.whole.totals);
        let sums = counted.iter_mut().flat_map(|period| std::mem::take(&mut period.bundle.views));
        let mut period = merger.finish(&Counted(sums.collect()));
        if let Some(Period { bundle, timeline, .. }) = counted.pop() {
            // The source knows best which times were counted, and on which interfaces none was.
            (period.bundle, period.timeline) = (Bundle { views: period.bundle.views, ..bundle }, timeline);
        }
        period
            .estimates
            .iter_mut()
            .for_each(|it| it.warnings.extend(lacks_some.then(|| SOME_UNSAMPLED.into())));
        visit(period)
    }
}

/// The views that samples would give for `query`. None if it is about accounts, or about other headers than those
/// that were counted.
fn views(query: &Query, counted: &[View]) -> Result<Option<Vec<View>>, Invalid> {
    let usual = counted.first().copied().unwrap_or(View { key: KeySpec::SRC, metric: Metric::Bytes });
    let view = |part: Query| {
        let key = part.by.map_or(usual.key, |by| by.spec);
        let inside = if counted.is_empty() { key.inside } else { usual.key.inside };
        let view = View { key: KeySpec { inside, ..key }, metric: part.metric.unwrap_or(usual.metric) };
        (!key.is_account() && (inside || !key.inside)).then_some(view)
    };
    Ok(query.parts()?.into_iter().map(view).collect())
}

/// `query` with its share taken of the flows, if the period is ranked by them. A ranking takes it of the packets.
pub(super) fn for_ranking(query: &Query, period: &Period) -> Result<Query, Invalid> {
    let Some(flows) = period.estimates.as_ref().and_then(|it| it.flows) else { return Ok(query.clone()) };
    let packets = period.bundle.views[0].whole.totals.total().packets;
    Ok(Query {
        over: query.parts()?[0].over.map(|share| share.rebased(flows.estimate, packets)),
        ..query.clone()
    })
}

/// Makes a [`Period`] from samples that arrive one at a time.
struct Merger<'a> {
    frame: Frame,
    options: SampleOptions<'a>,
    views: &'a [View],
    rows: Rows<'a>,
    timeline: Timeline,
    whole: Side,
    /// In, then out.
    apart: Option<[Side; 2]>,
}

impl<'a> Merger<'a> {
    fn new(frame: Frame, options: SampleOptions<'a>, read: &Read<'a>, direction: Option<Direction>) -> Self {
        let side = || Side::new(read.views, options);
        let apart = (direction == Some(Direction::Both)).then(|| [side(), side()]);
        Self {
            frame,
            options,
            views: read.views,
            rows: read.rows,
            timeline: Timeline::default(),
            whole: side(),
            apart,
        }
    }

    fn add(&mut self, part: &SamplePart) {
        self.timeline.at(&part.interface, part.direction).extend(&part.coverage);
        self.apart.take_if(|_| part.direction == Direction::Both);
        let half = self.apart.as_mut().map(|apart| &mut apart[usize::from(part.direction == Direction::Out)]);
        for side in [&mut self.whole].into_iter().chain(half) {
            side.add(&part.sample, self.rows, self.options);
        }
    }

    fn finish(self, counted: &Counted) -> Period {
        let Self { frame, options, views, rows, timeline, whole, apart } = self;
        let sums = views.iter().enumerate().map(|(number, &view)| {
            let summary =
                |side: &Side, direction| side.summary(number, view, rows, options, &counted.side(direction));
            let halves = |[incoming, outgoing]: &[Side; 2]| {
                [summary(incoming, Direction::In), summary(outgoing, Direction::Out)]
            };
            Sided { whole: summary(&whole, Direction::Both), apart: apart.as_ref().map(halves) }
        });
        let bundle = Bundle::along(&timeline, sums.collect());
        let matched =
            [Metric::Packets, Metric::Bytes].map(|it| whole.population.interval(&whole.matched, it));
        let flows = whole.flows.sets.iter().map(|set| set.flows.len() as u64);
        let estimates = Estimates {
            drawn: if options.flows { flows.sum() } else { whole.population.drawn() },
            matched: options.filter.map(|_| matched),
            flows: options.flows.then(|| whole.all_flows(options, &bundle.views[0].whole)),
            warnings: Vec::from_iter((whole.flows.sets.len() > 1).then(|| SEVERAL_KEYS.into())),
        };
        Period { frame, bundle, timeline, estimates: Some(estimates) }
    }
}

/// The samples of a span, folded to be saved.
pub(super) fn to_save<E: From<Invalid>>(
    snapshot: &mut dyn Snapshot<Error = E>,
    within: Option<Range<Timestamp>>,
) -> Result<Vec<TimedSample>, E> {
    let mut folder = SampleFolder::default();
    snapshot.samples(within, Cut::Whole, &mut |SamplePart { direction, coverage, sample, .. }| {
        folder.add(TimedSample { direction, coverage, sample }, Sizes::SAVED);
        Ok(())
    })?;
    Ok(folder.finish(Sizes::SAVED))
}
