//! Answering for a fleet: the lanes are chosen here, by each router's own rules, and the server merges them.

use std::collections::BTreeMap;

use anyhow::Result;
use freqmon_common::Count;
use freqmon_summary::answer::Direction;
use freqmon_summary::stored::codec::read_key;
use freqmon_summary::stored::{Bundle, Sided, Timeline, kept_as, read_as};
use freqmon_summary::summary::Row;
use freqmon_summary::{Answer, Invalid, KeySpec, Summary, View, merge, refuse};
use glob::Pattern;
use jiff::Timestamp;

use super::Server;
use super::sql::{self, TOTALS_MARK, any_of, quoted, select};
use crate::daemon::{InterfaceName, Request};
use crate::history::lanes::{Choice, Lane, Source, views_for};
use crate::history::time::{Asked, start_of_this_minute};

/// A lane and view that a router has sent.
struct Offer {
    router: String,
    lane: Lane,
    view: View,
    counters: u32,
}

/// `routers` is empty for all.
pub fn answer(server: &Server, routers: &[Pattern], request: &Request) -> Result<Answer> {
    let mut asked = Asked::new(request.from, request.to)?;
    let mut offers = select(server, &sql::catalog(&asked.seconds()), |cells| {
        let (router, name, stacking) = (cells.text()?, cells.text()?, cells.text()?);
        let lane = Lane::parse(name, &stacking, &cells.plain::<String>()?).ok()?;
        Some(Offer {
            router,
            lane,
            view: View { key: cells.plain()?, metric: cells.plain()? },
            counters: cells.plain()?,
        })
    })?;
    offers.retain(|it| {
        routers.is_empty()
            || routers.iter().any(|name| name.as_str() == it.router || name.matches(&it.router))
    });
    let views = views_for(&request.query, offers.iter().map(|offer| offer.view))?;
    let fleet = Fleet::choose(&offers, request)?;

    if request.peak {
        let statement = sql::busiest_minute(&fleet.rows(asked), views[0]);
        let Some(start) = select(server, &statement, |cells| cells.plain())?.pop() else {
            refuse!("--peak needs minutes, and no router has sent any of this span");
        };
        asked = Asked::minute(start);
    }
    let counters = offers.iter().filter(|it| it.view == kept_as(views[0])).map(|offer| offer.counters).max();
    let sums = merged(server, &fleet.rows(asked), &views, fleet.direction, counters.unwrap_or(1))?;
    let timeline = timeline(server, &fleet, asked, views[0])?;

    let bundle = Bundle::along(&timeline, sums);
    let mut answer = bundle.answer(&request.query)?;
    fleet.describe(&mut answer);
    // Routers send a minute when it is over.
    answer.gaps = Some(timeline.gaps(asked.from, asked.to.min(start_of_this_minute())));
    answer.peak = asked.from.filter(|_| request.peak);
    request.attach_summary(bundle, &mut answer);
    Ok(answer)
}

struct Fleet<'a> {
    routers: BTreeMap<&'a str, Choice>,
    direction: Direction,
}

impl<'a> Fleet<'a> {
    fn choose(offers: &'a [Offer], request: &Request) -> Result<Self, Invalid> {
        let mut lanes: BTreeMap<&str, Vec<&Lane>> = BTreeMap::new();
        offers.iter().for_each(|offer| lanes.entry(&offer.router).or_default().push(&offer.lane));
        // A router without the interface or the direction is passed over, unless all are.
        let choose = |direction| {
            let (mut routers, mut refusal) = (BTreeMap::new(), None);
            for (&router, lanes) in &lanes {
                let has = |name: &&InterfaceName| lanes.iter().any(|it| name.matches(&it.source.name));
                let own: Vec<_> = request.interfaces.iter().filter(has).cloned().collect();
                match Choice::new(lanes, if own.is_empty() { &request.interfaces } else { &own }, direction) {
                    Ok(choice) => drop(routers.insert(router, choice)),
                    Err(problem) => refusal = Some(Invalid(format!("on {router}, {problem}"))),
                }
            }
            refusal.filter(|_| routers.is_empty()).map_or(Ok(routers), Err)
        };
        let usual = choose(request.direction)?.into_values().map(|choice| choice.scope.direction);
        let agreed = usual.reduce(|one, other| if one == other { one } else { Direction::In });
        let direction = agreed.or(request.direction).unwrap_or(Direction::In);
        Ok(Self { routers: choose(Some(direction))?, direction })
    }

    /// The condition on the table's rows, whatever their view.
    fn rows(&self, asked: Asked) -> String {
        let mut routers: BTreeMap<&Source, Vec<String>> = BTreeMap::new();
        for (router, choice) in &self.routers {
            choice.sources.iter().for_each(|source| routers.entry(source).or_default().push(quoted(router)));
        }
        let sources = routers.iter().map(|(source, routers)| {
            let (name, stacking) = (quoted(&source.name), quoted(&source.stacking.to_json()));
            format!("interface = {name} AND stacking = {stacking} AND router IN ({})", routers.join(", "))
        });
        let directions = self.direction.each().iter().map(|direction| format!("direction = '{direction}'"));
        let sources = if routers.is_empty() { "router = ''".into() } else { any_of(sources) };
        format!("{} AND {} AND {sources}", sql::during(&asked.seconds()), any_of(directions))
    }

    fn describe(&self, answer: &mut Answer) {
        let (mut interfaces, mut left_out, mut warnings) = (Vec::new(), Vec::new(), Vec::new());
        for choice in self.routers.values() {
            choice.describe(answer);
            interfaces.append(&mut answer.interfaces);
            left_out.append(&mut answer.left_out);
            warnings.append(&mut answer.warnings);
        }
        warnings.extend(self.routers.is_empty().then(|| "no such router has sent any of this span".into()));
        for names in [&mut interfaces, &mut left_out, &mut warnings] {
            names.sort();
            names.dedup();
        }
        (answer.interfaces, answer.left_out, answer.warnings) = (interfaces, left_out, warnings);
        answer.direction = Some(self.direction);
        answer.routers = self.routers.keys().map(ToString::to_string).collect();
    }
}

fn merged(
    server: &Server,
    rows: &str,
    views: &[View],
    direction: Direction,
    counters: u32,
) -> Result<Vec<Sided>> {
    let mut sums: Vec<(Direction, Summary)> = Vec::new();
    for &view in views {
        let sides =
            [direction].into_iter().chain(direction.each().iter().copied().filter(|&it| it != direction));
        sums.extend(sides.map(|side| (side, Summary::empty(kept_as(view), counters))));
    }
    // Each summary's totals come before its rows.
    select(server, &sql::merged(rows, views, direction, counters), |cells| {
        let (spec, side, key): (KeySpec, Direction, _) = (cells.plain()?, cells.plain()?, cells.bytes()?);
        let (_, sum) = sums.iter_mut().find(|(known, sum)| *known == side && sum.view.key == spec)?;
        let seen = Count { packets: cells.plain()?, bytes: cells.plain()? };
        let (estimate, above, least_counters) = (cells.plain()?, cells.plain()?, cells.plain()?);
        match key[..] {
            [TOTALS_MARK, 0] => (sum.totals.keyed, sum.unlisted) = (seen, estimate),
            [TOTALS_MARK, reason] => *sum.totals.skipped.get_mut(usize::from(reason) - 1)? = seen,
            _ => {
                let (key, upper) = (read_key(&spec, &key).ok()?, sum.unlisted.saturating_add_signed(above));
                sum.rows.push(Row { key, seen, estimate, upper });
            }
        }
        sum.counters = sum.counters.min(least_counters);
        Some(())
    })?;
    let sided = |(&view, sums): (&View, &[(Direction, Summary)])| {
        let cut = |(_, sum): &(Direction, Summary)| read_as(view, merge(sum.view, sum.counters, [sum]));
        Sided { whole: cut(&sums[0]), apart: sums[1..].iter().map(cut).collect::<Vec<_>>().try_into().ok() }
    };
    Ok(views.iter().zip(sums.chunks(sums.len() / views.len())).map(sided).collect())
}

fn timeline(server: &Server, fleet: &Fleet, asked: Asked, view: View) -> Result<Timeline> {
    let mut timeline = Timeline::default();
    fleet.routers.iter().for_each(|(router, choice)| choice.open_lanes(&mut timeline, &format!("{router}:")));
    let mut begun: BTreeMap<(String, Direction), Vec<Timestamp>> = BTreeMap::new();
    select(server, &sql::edges(&fleet.rows(asked), view), |cells| {
        let (name, direction) = (format!("{}:{}", cells.text()?, cells.text()?), cells.plain()?);
        let (edge, steps): (_, i16) = (Timestamp::from_nanosecond(cells.plain()?).ok()?, cells.plain()?);
        let coverage = timeline.lane(&name, direction);
        let starts = begun.entry((name, direction)).or_default();
        (0..steps).for_each(|_| starts.push(edge));
        (steps..0).try_for_each(|_| starts.pop().map(|start| coverage.add(start..edge)))
    })?;
    Ok(timeline)
}
