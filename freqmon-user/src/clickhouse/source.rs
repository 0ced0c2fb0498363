//! A fleet as a source: the observation points are chosen here, by each router's own rules, and the server merges them.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use freqmon_common::Count;
use freqmon_summary::answer::Direction;
use freqmon_summary::evaluate::{Catalog, Cut, Expected, Frame, Period, Place, Read, Rows, Snapshot};
use freqmon_summary::labels::Labels;
use freqmon_summary::stored::codec::read_key;
use freqmon_summary::stored::{Bundle, Sided, Timeline, kept_as, read_as};
use freqmon_summary::summary::Row;
use freqmon_summary::{Invalid, KeySpec, Summary, View, merge};
use jiff::Timestamp;

use super::Server;
use super::sql::{self, Selection, TOTALS_MARK, any_of, quoted, select};
use crate::history::points::{self, Choice, ObservationPoint, stored_views};
use crate::model::InterfaceName;
use crate::model::question::Question;
use crate::model::source::{Source, Visit, Work};
use crate::model::time::{TimeRange, at, start_of_this_minute};

const MINUTE: Duration = Duration::from_secs(60);
/// Periods with all their rows are fetched this many at a time, which bounds the size of a reply.
const PERIODS_PER_STATEMENT: usize = 60;

pub(crate) struct Fleet {
    pub server: Server,
    pub labels: Arc<Labels>,
}

impl Source for Fleet {
    fn open(&self, question: &Question, work: &mut Work) -> Result<()> {
        open(&self.server, question, work)
    }

    fn has_routers(&self) -> bool {
        true
    }

    fn labels(&self) -> Arc<Labels> {
        self.labels.clone()
    }
}

/// An observation point and view that a router has sent.
struct SentView {
    router: String,
    point: ObservationPoint,
    view: View,
    counters: u32,
}

pub(crate) fn open(server: &Server, question: &Question, work: &mut Work) -> Result<()> {
    let asked = TimeRange::new(question.start(Timestamp::now()), question.to)?;
    let mut sent = select(server, &sql::catalog(&asked.seconds()), |cells| {
        let (router, name, stacking) = (cells.text()?, cells.text()?, cells.text()?);
        let point = ObservationPoint::parse(name, &stacking, &cells.plain::<String>()?).ok()?;
        let view = View { key: cells.plain()?, metric: cells.plain()? };
        Some(SentView { router, point, view, counters: cells.plain()? })
    })?;
    let names = &question.routers;
    sent.retain(|it| {
        names.is_empty() || names.iter().any(|name| name.as_str() == it.router || name.matches(&it.router))
    });
    let (routers, direction) = choose(&sent, question)?;
    let catalog = Catalog {
        views: stored_views(sent.iter().map(|it| it.view)),
        place: place(&routers, direction),
        // Routers send a minute when it is over.
        expected: Some(Expected { from: asked.from, to: Some(asked.to.min(start_of_this_minute())) }),
        has_usage: true,
    };
    work(&mut Chosen { server, sent: &sent, routers, direction, seconds: asked.seconds(), catalog })
}

type Routers<'a> = BTreeMap<&'a str, Choice>;

fn choose<'a>(sent: &'a [SentView], question: &Question) -> Result<(Routers<'a>, Direction), Invalid> {
    let mut points: BTreeMap<&str, Vec<&ObservationPoint>> = BTreeMap::new();
    sent.iter().for_each(|it| points.entry(&it.router).or_default().push(&it.point));
    // A router without the interface or the direction is passed over, unless all are.
    let choose = |direction| {
        let (mut routers, mut refusal) = (BTreeMap::new(), None);
        for (&router, points) in &points {
            let has = |name: &&InterfaceName| points.iter().any(|it| name.matches(&it.source.name));
            let own: Vec<_> = question.interfaces.iter().filter(has).cloned().collect();
            match Choice::new(points, if own.is_empty() { &question.interfaces } else { &own }, direction) {
                Ok(choice) => drop(routers.insert(router, choice)),
                Err(problem) => refusal = Some(Invalid(format!("on {router}, {problem}"))),
            }
        }
        refusal.filter(|_| routers.is_empty()).map_or(Ok(routers), Err)
    };
    let usual = choose(question.direction)?.into_values().map(|choice| choice.scope.direction);
    let agreed = usual.reduce(|one, other| if one == other { one } else { Direction::In });
    let direction = agreed.or(question.direction).unwrap_or(Direction::In);
    Ok((choose(Some(direction))?, direction))
}

fn place(routers: &Routers, direction: Direction) -> Place {
    let names = routers.keys().map(ToString::to_string).collect();
    let mut all = Place { direction: Some(direction), routers: names, ..Place::default() };
    for place in routers.values().map(Choice::place) {
        all.interfaces.extend(place.interfaces);
        all.left_out.extend(place.left_out);
        all.warnings.extend(place.warnings);
    }
    all.warnings.extend(routers.is_empty().then(|| "no such router has sent any of this span".into()));
    for names in [&mut all.interfaces, &mut all.left_out, &mut all.warnings] {
        names.sort();
        names.dedup();
    }
    all
}

struct Chosen<'a> {
    server: &'a Server,
    sent: &'a [SentView],
    routers: Routers<'a>,
    direction: Direction,
    seconds: Range<i64>,
    catalog: Catalog,
}

impl Snapshot for Chosen<'_> {
    type Error = anyhow::Error;

    fn catalog(&self) -> &Catalog {
        &self.catalog
    }

    fn read(&mut self, read: &Read, visit: &mut Visit) -> Result<()> {
        let within = read.within.as_ref().map(|within| within.start.as_second()..within.end.as_second());
        let seconds = within.unwrap_or(self.seconds.clone());
        let step = read.cut.length().map(|length| length.max(MINUTE).as_secs() as i64);
        let mut timelines = self.timelines(&self.selection(&seconds, step), read)?;
        if step.is_none() {
            timelines.entry(0).or_insert_with(|| self.empty_timeline());
        }

        let starts: Vec<i64> = timelines.keys().copied().collect();
        let has_all_rows = matches!(read.rows, Rows::All | Rows::AllWith(_));
        for starts in starts.chunks(if has_all_rows { PERIODS_PER_STATEMENT } else { usize::MAX }) {
            // A minute belongs to the period that holds its middle.
            let around = |step| starts[0] - 30..starts[starts.len() - 1] + step - 30;
            let part = step.map(around).map(|it| it.start.max(seconds.start)..it.end.min(seconds.end));
            let mut sums = self.merged(&self.selection(part.as_ref().unwrap_or(&seconds), step), read)?;
            for start in starts {
                let timeline = timelines.remove(start).unwrap_or_default();
                let sums = sums.remove(start).unwrap_or_else(|| self.empty_sums(read.views));
                let frame = match (read.cut, step) {
                    (Cut::Every(length), Some(step)) if length < MINUTE => {
                        Frame::of(&(at(*start)..at(start + step)), length)
                    }
                    (_, Some(step)) => {
                        Frame { bounds: Some(at(*start)..at(start + step)), coarse_until: None }
                    }
                    (_, None) => Frame::default(),
                };
                visit(Period { frame, bundle: Bundle::along(&timeline, finish(sums, read)), timeline })?;
            }
        }
        Ok(())
    }
}

/// For each view: the sum of the asked direction, and then of each of its two halves.
type Sums = Vec<(Direction, Summary)>;

impl Chosen<'_> {
    fn selection(&self, seconds: &Range<i64>, step: Option<i64>) -> Selection {
        let mut routers: BTreeMap<&points::StoredInterface, Vec<String>> = BTreeMap::new();
        for (router, choice) in &self.routers {
            choice.sources.iter().for_each(|source| routers.entry(source).or_default().push(quoted(router)));
        }
        let sources = routers.iter().map(|(source, routers)| {
            let (name, stacking) = (quoted(&source.name), quoted(&source.stacking.to_json()));
            format!("interface = {name} AND stacking = {stacking} AND router IN ({})", routers.join(", "))
        });
        let directions = self.direction.each().iter().map(|direction| format!("direction = '{direction}'"));
        let sources = if routers.is_empty() { "router = ''".into() } else { any_of(sources) };
        Selection { rows: format!("{} AND {} AND {sources}", sql::during(seconds), any_of(directions)), step }
    }

    fn empty_timeline(&self) -> Timeline {
        let mut timeline = Timeline::default();
        self.routers
            .iter()
            .for_each(|(router, choice)| choice.open_points(&mut timeline, &format!("{router}:")));
        timeline
    }

    /// By the start of each period in which anything was counted.
    fn timelines(&self, selection: &Selection, read: &Read) -> Result<BTreeMap<i64, Timeline>> {
        let mut timelines: BTreeMap<i64, Timeline> = BTreeMap::new();
        let time = |nanoseconds| Timestamp::from_nanosecond(nanoseconds).ok();
        if matches!(read.cut, Cut::Pieces(_)) {
            select(self.server, &sql::ends(selection, read.views[0]), |cells| {
                let coverage = timelines.entry(cells.plain()?).or_default().lane("", cells.plain()?);
                coverage.add(time(cells.plain()?)?..time(cells.plain()?)?);
                Some(())
            })?;
            return Ok(timelines);
        }
        let mut begun: BTreeMap<(i64, String, Direction), Vec<Timestamp>> = BTreeMap::new();
        select(self.server, &sql::edges(selection, read.views[0]), |cells| {
            let period = cells.plain()?;
            let (name, direction) = (format!("{}:{}", cells.text()?, cells.text()?), cells.plain()?);
            let (edge, steps): (_, i16) = (time(cells.plain()?)?, cells.plain()?);
            let coverage =
                timelines.entry(period).or_insert_with(|| self.empty_timeline()).lane(&name, direction);
            let starts = begun.entry((period, name, direction)).or_default();
            (0..steps).for_each(|_| starts.push(edge));
            (steps..0).try_for_each(|_| starts.pop().map(|start| coverage.add(start..edge)))
        })?;
        Ok(timelines)
    }

    fn counters(&self, view: View) -> u32 {
        self.sent.iter().filter(|it| it.view == kept_as(view)).map(|it| it.counters).max().unwrap_or(1)
    }

    fn empty_sums(&self, views: &[View]) -> Sums {
        let halves = self.direction.each().iter().copied().filter(|&it| it != self.direction);
        let sides = [self.direction].into_iter().chain(halves);
        let sums = |&view| sides.clone().map(move |side| (side, Summary::empty(kept_as(view), u32::MAX)));
        views.iter().flat_map(sums).collect()
    }

    fn merged(&self, selection: &Selection, read: &Read) -> Result<BTreeMap<i64, Sums>> {
        let mut periods: BTreeMap<i64, Sums> = BTreeMap::new();
        let statement = sql::merged(selection, read, self.direction, self.counters(read.views[0]));
        // Each summary's totals come before its rows.
        select(self.server, &statement, |cells| {
            let sums = periods.entry(cells.plain()?).or_insert_with(|| self.empty_sums(read.views));
            let (spec, side, key): (KeySpec, Direction, _) = (cells.plain()?, cells.plain()?, cells.bytes()?);
            let (_, sum) = sums.iter_mut().find(|(known, sum)| *known == side && sum.view.key == spec)?;
            let seen = Count { packets: cells.plain()?, bytes: cells.plain()? };
            let (estimate, above, least_counters) = (cells.plain()?, cells.plain()?, cells.plain()?);
            match key[..] {
                [TOTALS_MARK, 0] => (sum.totals.keyed, sum.unlisted) = (seen, estimate),
                [TOTALS_MARK, reason] => *sum.totals.skipped.get_mut(usize::from(reason) - 1)? = seen,
                _ => {
                    let (key, upper) =
                        (read_key(&spec, &key).ok()?, sum.unlisted.saturating_add_signed(above));
                    sum.rows.push(Row { key, seen, estimate, upper });
                }
            }
            sum.counters = sum.counters.min(least_counters);
            Some(())
        })?;
        Ok(periods)
    }
}

/// Cuts the server's sums to the size of a summary.
fn finish(sums: Sums, read: &Read) -> Vec<Sided> {
    let sided = |view: View, sums: &[(Direction, Summary)], cut: bool| {
        let each = |(_, sum): &(Direction, Summary)| {
            read_as(view, if cut { merge(sum.view, sum.counters, [sum]) } else { sum.clone() })
        };
        Sided { whole: each(&sums[0]), apart: sums[1..].iter().map(each).collect::<Vec<_>>().try_into().ok() }
    };
    let finish = |(&view, sums): (&View, &[(Direction, Summary)])| {
        let mut sum = sided(view, sums, matches!(read.rows, Rows::All | Rows::AllWith(_)));
        if let Rows::AllWith(key) = read.rows {
            sum.take_row(&key, &sided(view, sums, false));
        }
        sum
    };
    read.views.iter().zip(sums.chunks(sums.len() / read.views.len())).map(finish).collect()
}
