//! Where the keys lead from a level: to the next view, metric, interface, direction or window, or deeper.

use freqmon_summary::answer::Direction;
use freqmon_summary::evaluate::Local;
use freqmon_summary::field::{Field, FieldSet};
use freqmon_summary::filter::PacketFilter;
use freqmon_summary::prefixes::End;
use freqmon_summary::query::NamedKey;
use freqmon_summary::selection::Condition;
use freqmon_summary::view::Fields;
use freqmon_summary::{Invalid, KeySpec, Metric, Query, View, Window, refuse};

use super::feed::{RECENT, seconds};
use super::level::{Focus, Level};
use crate::model::status::Status;
use crate::model::{InterfaceName, Request};

const LONG_WINDOWS: [Window; 3] = [seconds(300), seconds(3600), Window::All];

impl Level {
    fn status(&self) -> Result<&Status, Invalid> {
        self.live.status.as_ref().ok_or_else(|| Invalid("nothing is being counted yet".into()))
    }

    /// The key and metric of the request, with the daemon's defaults filled in.
    pub fn view(&self) -> (Option<KeySpec>, Metric) {
        let Query { by, metric, prefixes, .. } = &self.request.query;
        let asked = prefixes.map(|end| end.keys()[0]).or(by.as_ref().map(|by| by.spec));
        let fits = |&(key, counted): &(KeySpec, Metric)| {
            asked.is_none_or(|it| it == key) && metric.is_none_or(|it| it == counted)
        };
        match self.counted().into_iter().find(fits) {
            Some((key, metric)) => (Some(key), metric),
            None => (asked, metric.unwrap_or(Metric::Bytes)),
        }
    }

    fn counted(&self) -> Vec<(KeySpec, Metric)> {
        let views = self.live.status.iter().flat_map(|status| &status.views);
        let views = views.filter_map(|view| Some(View { key: view.by.parse().ok()?, metric: view.metric }));
        let mut views: Vec<View> = views.collect();
        // A drill-down's sources and destinations are listed as they are.
        if self.focus.is_none() {
            let is_wanted = |view: &View| view.key.src == KeySpec::SRC.src || self.asks_for(view.key);
            views.extend(View::of_hosts(&views).into_iter().filter(is_wanted));
        }
        views.into_iter().map(|view| (view.key, view.metric)).collect()
    }

    fn asks_for(&self, key: KeySpec) -> bool {
        self.request.query.by.as_ref().is_some_and(|by| by.spec == key)
    }

    pub fn with_next_view(&self, step: isize) -> Result<Request, Invalid> {
        self.status()?;
        let (counted, (key, metric)) = (self.counted(), self.view());
        let is_counted = |key: &KeySpec| counted.iter().any(|(other, _)| other == key);
        let ends: Vec<End> =
            [End::Src, End::Dst].into_iter().filter(|end| end.keys().iter().all(is_counted)).collect();
        // Heavy prefixes stand for the shorter lengths that they are made of.
        let is_shown = |key: &KeySpec| !ends.iter().any(|end| end.keys()[1..].contains(key));
        let mut choices: Vec<(KeySpec, Option<End>)> =
            counted.iter().map(|&(key, _)| (key, None)).filter(|(key, _)| is_shown(key)).collect();
        choices.dedup();
        choices.extend(ends.iter().map(|&end| (end.keys()[0], Some(end))));

        let (key, prefixes) =
            turn(&choices, key.map(|key| (key, self.request.query.prefixes)), step, "view")?;
        let metric = if counted.contains(&(key, metric)) { metric } else { metric.other() };
        let by = prefixes.is_none().then(|| spelled(key));
        Ok(Request {
            query: Query { by, prefixes, metric: Some(metric), ..Query::default() },
            ..self.request.clone()
        })
    }

    pub fn with_other_metric(&self) -> Result<Request, Invalid> {
        let (key, metric) = self.view();
        let mut request = self.request.clone();
        let metric = metric.other();
        // A drill-down starts again for it.
        if self.focus.is_none() && !key.is_some_and(|key| self.counted().contains(&(key, metric))) {
            refuse!("this view is not counted by {metric}");
        }
        request.query.by = key.filter(|_| request.query.prefixes.is_none()).map(spelled);
        request.query.metric = Some(metric);
        Ok(request)
    }

    pub fn with_next_interface(&self, step: isize) -> Result<Request, Invalid> {
        let each = self.sources()?;
        if each.len() <= 1 && self.live.snapshot().is_some() {
            refuse!("no other interface is counted");
        }
        let choices: Vec<_> =
            [Vec::new()].into_iter().chain(each.into_iter().map(|name| vec![name])).collect();
        let interfaces = turn(&choices, Some(self.request.interfaces.clone()), step, "interface")?;
        Ok(Request { interfaces, ..self.request.clone() })
    }

    pub fn with_next_direction(&self, step: isize) -> Result<Request, Invalid> {
        let is_counted = |direction| {
            self.status().is_ok_and(|status| {
                let is_stored = !status.is_counting() && !status.sources.is_empty();
                is_stored || status.interfaces.iter().any(|it| it.direction == direction)
            })
        };
        let choices: Vec<Direction> = [Direction::Both, Direction::In, Direction::Out]
            .into_iter()
            .filter(|choice| choice.each().iter().copied().all(is_counted))
            .collect();
        let now = self.request.direction.or_else(|| self.live.snapshot()?.latest().direction);
        Ok(Request { direction: Some(turn(&choices, now, step, "direction")?), ..self.request.clone() })
    }

    pub fn with_next_window(&self, step: isize) -> Result<Request, Invalid> {
        if self.request.is_stored() || self.status().is_ok_and(|status| !status.is_counting()) {
            refuse!("this is the past: choose its span with --from and --to");
        }
        let window = turn(&[RECENT, LONG_WINDOWS].concat(), Some(self.request.window), step, "window")?;
        Ok(Request { window, ..self.request.clone() })
    }

    fn sources(&self) -> Result<Vec<InterfaceName>, Invalid> {
        self.status()?.sources.iter().map(|name| name.parse()).collect()
    }

    /// The level that counts only the packets of the row under the cursor.
    pub fn deeper(&self) -> Result<Level, Invalid> {
        let (Some(row), Some(snapshot)) = (self.chosen(), self.picture().snapshot()) else {
            refuse!("there is no row to drill into");
        };
        if snapshot.is_past {
            refuse!(
                "a drill-down counts packets as they come, and this is the past: press v for another view"
            );
        }
        if row.fields.account.is_some() {
            refuse!("an account is not one address: press v for the dst or src view, and drill in there");
        }
        let status = self.status()?;
        let field = |condition: &&String| condition.split('=').next().map(str::to_owned);
        let added: Vec<String> =
            row.fields.entries().map(|(name, value)| format!("{name}={value}")).collect();
        // Conditions on one field are alternatives, so the row's replace the wider ones.
        let kept = status.only.iter().filter(|old| added.iter().all(|new| field(&new) != field(old)));
        let filter = PacketFilter::new(
            kept.chain(&added).map(|it| it.parse()).collect::<Result<_, _>>()?,
            status.except.iter().map(|it| it.parse()).collect::<Result<_, _>>()?,
        );
        let single: Vec<Condition> =
            filter.only().iter().filter_map(|it| it.to_string().parse().ok()).collect();
        let keys = with_services(open_keys(&single), &row.fields, &status.only, &added);
        let Some(&first) = keys.first() else {
            refuse!("this is a single flow: nothing is left to tell apart")
        };

        let Request { interfaces, direction, .. } = &snapshot.request;
        let answer = snapshot.ranked();
        let request = Request {
            interfaces: if interfaces.is_empty() { self.sources()? } else { interfaces.clone() },
            direction: direction.or(answer.direction.filter(|&it| it != Direction::Both)),
            query: Query { by: Some(spelled(first)), metric: Some(answer.metric), ..Query::default() },
            ..Request::default()
        };
        let (interfaces, direction) =
            (request.interfaces.clone(), request.direction.unwrap_or(Direction::Both));
        Ok(Level::new(request, Some(Focus { interfaces, direction, filter, keys })))
    }
}

/// Operators say the protocol before the port.
fn spelled(key: KeySpec) -> NamedKey {
    let name = key.to_string().replace("sport+proto", "proto+sport").replace("dport+proto", "proto+dport");
    name.parse().unwrap_or_else(|_| key.into())
}

/// The keys whose value `only` leaves open, in the order in which a flood is usually taken apart.
fn open_keys(only: &[Condition]) -> Vec<KeySpec> {
    let proto = KeySpec { proto: true, ..KeySpec::default() };
    let (sport, dport) = (KeySpec { sport: true, ..proto }, KeySpec { dport: true, ..proto });
    let network = End::Src.keys()[0];
    let settles = |condition: &Condition, key: KeySpec| match *condition {
        Condition::Sport(_) => key == sport,
        Condition::Dport(_) => key == dport,
        Condition::Proto(_) => false,
        Condition::Dst(to) => key == KeySpec::DST && to.prefix_len() == to.max_prefix_len(),
        Condition::Src(from) => key.src.is_some_and(|lengths| {
            from.prefix_len() >= if from.addr().is_ipv6() { lengths.v6 } else { lengths.v4 }
        }),
    };
    let is_open = |&key: &KeySpec| only.iter().filter(|condition| settles(condition, key)).count() != 1;
    [sport, network, KeySpec::SRC, KeySpec::DST, dport].into_iter().filter(is_open).collect()
}

/// A local host is asked first what it is doing, since its own ports are ephemeral, and then with whom.
fn with_services(mut keys: Vec<KeySpec>, row: &Fields, before: &[String], added: &[String]) -> Vec<KeySpec> {
    let names = |field: &str| before.iter().chain(added).any(|it| it.split('=').next() == Some(field));
    let is_private = |text: &String| text.parse().is_ok_and(Local::is_private);
    let is_of_host = names("host") || row.src.as_ref().is_some_and(is_private);
    if names("service") {
        // The stable sort puts the ports, which the service has settled, last.
        keys.sort_by_key(|key| key.proto);
        keys.splice(..0, (names("host") && !names("src")).then_some(KeySpec::PAIR));
    } else if !names("sport") && !names("dport") {
        let service = KeySpec { details: FieldSet::NONE.with(Field::Service), ..KeySpec::default() };
        keys.insert(if is_of_host { 0 } else { keys.len() }, service);
    }
    keys
}

/// The choice that is `step` places from `now`, round the end; the first if `now` is none of them.
fn turn<T: Clone + PartialEq>(choices: &[T], now: Option<T>, step: isize, what: &str) -> Result<T, Invalid> {
    match (choices.iter().position(|it| Some(it) == now.as_ref()), choices) {
        (None, [first, ..]) => Ok(first.clone()),
        (Some(place), [_, _, ..]) => {
            Ok(choices[(place as isize + step).rem_euclid(choices.len() as isize) as usize].clone())
        }
        _ => refuse!("no other {what} is counted"),
    }
}
