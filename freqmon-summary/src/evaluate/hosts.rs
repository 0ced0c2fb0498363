//! `--by host`, which nobody counts: a host's row is its row by `dst` plus its row by `src`.
//!
//! Both views see the same packets, so a packet between two local hosts is in the row of each.

use freqmon_common::Key;
use hashbrown::HashMap;

use super::{Local, Ranking, Read, Rows, Snapshot, Visit};
use crate::answer::{Bounds, Sides};
use crate::stored::{Bundle, Sided};
use crate::summary::{Merger, Row};
use crate::{Answer, Invalid, KeySpec, Metric, Query, Summary, View, refuse};

const NO_LOCAL_HOST: &str = "no local host is seen in this traffic: name your networks with --local PREFIX, or on the \
                             outer side of a NAT, count on the inner interface";

/// The same address and other fields, as the key of another view with one address.
fn rekey(key: &Key, old: &KeySpec, new: &KeySpec) -> Key {
    let mut record = old.record_of(key);
    let address = if old.src.is_some() { key.src } else { key.dst };
    (record.tuple.src, record.tuple.dst) = (address, address);
    new.key_of(&record)
}

/// Reads any views. For one of hosts, each period has it first, and then those that it is made from.
pub(super) fn read<E: From<Invalid>>(
    snapshot: &mut dyn Snapshot<Error = E>,
    read: &Read,
    local: &Local,
    visit: &mut Visit<E>,
) -> Result<(), E> {
    let Some(&view) = read.views.first().filter(|view| view.key.host) else {
        return snapshot.read(read, visit);
    };
    let sides = view.sides();
    let keys: Vec<Key>;
    let rows = match read.rows {
        Rows::All | Rows::None => read.rows,
        // A source that counts as it reads has no use for a list of keys.
        Rows::Only(hosts) if !snapshot.catalog().views.is_empty() => {
            keys = hosts.iter().flat_map(|key| sides.map(|side| rekey(key, &view.key, &side.key))).collect();
            Rows::Only(&keys)
        }
        Rows::AllWith(_) | Rows::Only(_) | Rows::Local(_) => Rows::Local(local),
    };
    snapshot.read(&Read { views: &sides, rows, ..read.clone() }, &mut |mut period| {
        period.bundle.add_hosts(view, local);
        visit(period)
    })
}

impl Bundle {
    /// Puts the view of hosts before the two that it is made from, with which the bundle must start.
    pub fn add_hosts(&mut self, view: View, local: &Local) {
        let [from, to] = [&self.views[0], &self.views[1]];
        let both = |from, to| sum(view, [from, to], local);
        let apart = from.apart.as_ref().zip(to.apart.as_ref());
        let apart = apart.map(|(from, to)| [0, 1].map(|direction| both(&from[direction], &to[direction])));
        self.views.insert(0, Sided { whole: both(&from.whole, &to.whole), apart });
    }

    /// Leaves the views that were counted.
    pub(super) fn remove_hosts(&mut self) {
        self.views.retain(|sum| !sum.whole.view.key.host);
    }
}

/// A merge adds the bounds of each key, and the unlisted bound of a side that lacks it.
fn sum(view: View, sides: [&Summary; 2], local: &Local) -> Summary {
    let mut merger = Merger::new(view, u32::MAX);
    for side in sides {
        let (spec, keyed) = (&side.view.key, view.metric.of(side.totals.keyed));
        let rows = side.rows.iter().filter(|row| local.holds(spec, &row.key)).map(|row| Row {
            key: rekey(&row.key, spec, &view.key),
            estimate: row.estimate.min(row.upper).min(keyed),
            upper: row.upper.min(keyed),
            ..*row
        });
        let unlisted = side.unlisted.min(keyed);
        merger.add(&Summary { unlisted, rows: rows.collect(), ..Summary::empty(view, u32::MAX) });
    }
    // A rule's scope may exclude packets from one side, and only rows from the other.
    let wider = std::cmp::max_by_key(sides[0], sides[1], |side| view.metric.of(side.totals.keyed));
    Summary { totals: wider.totals, ..merger.finish() }
}

/// Refuses to look up an address that has no row.
pub(super) fn require_local(view: View, key: Option<Key>, local: &Local) -> Result<(), Invalid> {
    match key.filter(|key| view.key.host && !local.holds(&view.key, key)) {
        Some(key) => {
            refuse!(
                "{} is not a local host: add its network with --local, or use --by src or dst",
                key.src_addr()
            )
        }
        None => Ok(()),
    }
}

impl Query {
    /// The first view that it allows, of the `counted` ones and those of hosts that they give.
    pub(super) fn find_view_or_hosts(&self, counted: &[View]) -> Option<View> {
        let views = [counted, &View::of_hosts(counted)].concat();
        self.find_view(&views).map(|number| views[number])
    }
}

impl Ranking {
    /// Adds `to` and `from`, and the remainder, from a bundle that [`Bundle::add_hosts`] has made.
    pub(super) fn show_sides_of_hosts(&mut self, bundle: &Bundle, query: &Query) {
        let [hosts, from, to, others @ ..] = &bundle.views[..] else { return };
        let View { key: spec, metric } = hosts.whole.view;
        if !spec.host {
            return;
        }
        if from.whole.totals.total() != to.whole.totals.total() {
            self.answer.warnings.push(format!(
                "the views {} and {} were not both counted for all of this span, so a host may have had more",
                from.whole.view.key, to.whole.view.key
            ));
            self.forget_upper_bounds();
        }
        let is_bounded = self.answer.unlisted_max.is_some();
        let keys = self.keys.clone();
        let rows_in = |side: &Summary| -> Vec<Row> {
            let rows: HashMap<Key, &Row> = side.rows.iter().map(|row| (row.key, row)).collect();
            let unlisted = Row { upper: side.unlisted, ..Row::default() };
            let find = |(_, key): &(_, Key)| {
                rows.get(&rekey(key, &spec, &side.view.key)).map_or(unlisted, |it| **it)
            };
            keys.iter().map(find).collect()
        };
        let sides = rows_in(&from.whole).into_iter().zip(rows_in(&to.whole));
        for (row, (sent, received)) in self.answer.rows.iter_mut().zip(sides) {
            let [from, to] = [(from, sent), (to, received)].map(|(side, row)| {
                let bounds = Bounds::new(&side.whole, &row);
                Bounds { upper: bounds.upper.filter(|_| is_bounded), ..bounds }
            });
            (row.from, row.to) = (Some(sent.seen.into()), Some(received.seen.into()));
            row.sides = Some(Sides { to, from });
        }
        if query.key.is_some() || !is_bounded {
            return;
        }

        // What the rows hold at least, with each packet once. In one direction, local hosts are mostly at one end.
        let seen = |side: &Summary| seen_in(&rows_in(side), metric);
        let apart = from.apart.iter().zip(&to.apart).flat_map(|(from, to)| from.iter().zip(to));
        let by_direction = apart.map(|(from, to)| seen(from).max(seen(to))).fold(0, u64::saturating_add);
        let (sent, received) = (seen(&from.whole), seen(&to.whole));
        let twice = others.first().map_or(u64::MAX, |between| metric.of(between.whole.totals.keyed));
        let least =
            by_direction.max(sent).max(received).max(sent.saturating_add(received).saturating_sub(twice));
        self.answer.remainder = self.answer.remainder_beyond(least);
        if hosts.whole.rows.is_empty() && self.answer.keyed.packets > 0 {
            self.answer.warnings.push(NO_LOCAL_HOST.into());
        }
    }

    fn forget_upper_bounds(&mut self) {
        let Answer { unlisted_max, complete, remainder, threshold, rows, .. } = &mut self.answer;
        (*unlisted_max, *complete, *remainder) = (None, false, None);
        for row in rows {
            (row.bounds.upper, row.directions) = (None, None);
            row.certain &= threshold.is_some();
        }
    }
}

fn seen_in(rows: &[Row], metric: Metric) -> u64 {
    rows.iter().map(|row| metric.of(row.seen)).fold(0, u64::saturating_add)
}
