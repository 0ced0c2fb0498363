//! A fleet as a source.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use freqmon_summary::answer::Direction;
use freqmon_summary::evaluate::{Billing, Catalog, Cut, Expected, Period, Read, Snapshot};
use freqmon_summary::labels::Labels;
use jiff::Timestamp;
use parking_lot::Mutex;

use super::chosen::Chosen;
use super::plan::{Need, Plan};
use super::reader::Reader;
use super::{DAY, MINUTE, PARTS, Server, catalog, samples, spread, sql};
use crate::history::points::stored_views;
use crate::model::incident::Listing;
use crate::model::location::{Location, Split};
use crate::model::question::Question;
use crate::model::source::{Source, Visit, VisitSample, Work, WorkAt};
use crate::model::time::{TimeRange, at, floor};

pub(crate) struct Fleet {
    pub server: Server,
    pub labels: Arc<Labels>,
}

impl Source for Fleet {
    fn open(&self, question: &Question, work: &mut Work) -> Result<()> {
        open(&self.server, question, work)
    }

    fn each_location(&self, question: &Question, split: Split, work: &mut WorkAt) -> Option<Result<()>> {
        Some(with_reader(&self.server, question, |reader, catalog| {
            let mut fetched = BTreeMap::new();
            for (location, place) in reader.chosen.locations(split, &catalog.place) {
                let catalog = Catalog { place, has_usage: false, ..catalog.clone() };
                let snapshot =
                    OneLocation { reader, split, location: &location, catalog, fetched: &mut fetched };
                work(&location, &Opened { snapshot: Mutex::new(snapshot), labels: &self.labels }, question)?;
            }
            Ok(())
        }))
    }

    fn list_incidents(&self, listing: &mut Listing) -> Result<()> {
        super::incidents::list(&self.server, listing)
    }

    fn has_routers(&self) -> bool {
        true
    }

    fn labels(&self) -> Arc<Labels> {
        self.labels.clone()
    }
}

pub(crate) fn open(server: &Server, question: &Question, work: &mut Work) -> Result<()> {
    with_reader(server, question, |reader, catalog| {
        let (split, location) = (Split::default(), &Location::default());
        work(&mut OneLocation { reader, split, location, catalog, fetched: &mut BTreeMap::new() })
    })
}

fn with_reader(
    server: &Server,
    question: &Question,
    work: impl FnOnce(&mut Reader, Catalog) -> Result<()>,
) -> Result<()> {
    let asked = TimeRange::new(question.start(Timestamp::now()), question.to)?;
    let need = Need { seconds: asked.seconds(), grain: DAY, may_have_expired: true };
    let has_parts = server.has(PARTS)?;
    let plan = match has_parts {
        true => Plan::new(server, &need, &catalog::roughly(&question.routers))?,
        false => Plan::of_minutes(need.seconds.clone()),
    };
    let present = catalog::present(server, question, &plan)?;
    let silent = catalog::silent(server, question, &need.seconds, &present, has_parts)?;
    let (routers, place) = catalog::choose(&present, &silent, question)?;
    // Routers send a minute when it is over, each in its turn.
    let delay = spread(routers.len()).saturating_sub(Duration::from_secs(1)).as_secs() as i64;
    let sent_until = at(floor(Timestamp::now().as_second() - delay, MINUTE));
    let catalog = Catalog {
        views: stored_views(if present.is_empty() { &silent } else { &present }.iter().map(|it| it.view)),
        expected: Some(Expected { from: asked.from, to: Some(asked.to.min(sent_until)) }),
        has_usage: true,
        place,
    };
    let chosen =
        Chosen { sent: &present, routers, direction: catalog.place.direction.unwrap_or(Direction::In) };
    work(&mut Reader::new(server, question, chosen, &catalog, has_parts, (need, plan)), catalog)
}

/// The traffic of one router or interface, or without a split of all.
struct OneLocation<'a, 'b> {
    reader: &'a mut Reader<'b>,
    split: Split,
    location: &'a Location,
    catalog: Catalog,
    /// One statement reads for every location, so the first to ask leaves the others' periods here, by the read.
    fetched: &'a mut BTreeMap<String, BTreeMap<Location, Vec<Period>>>,
}

/// A source that is open already.
struct Opened<'a, 'b> {
    snapshot: Mutex<OneLocation<'a, 'b>>,
    labels: &'a Arc<Labels>,
}

impl Source for Opened<'_, '_> {
    fn open(&self, _: &Question, work: &mut Work) -> Result<()> {
        work(&mut *self.snapshot.lock())
    }

    fn has_routers(&self) -> bool {
        true
    }

    fn labels(&self) -> Arc<Labels> {
        self.labels.clone()
    }
}

impl Snapshot for OneLocation<'_, '_> {
    type Error = anyhow::Error;

    fn catalog(&self) -> &Catalog {
        &self.catalog
    }

    fn read(&mut self, read: &Read, visit: &mut Visit) -> Result<()> {
        if self.split == Split::default() {
            return self.reader.read(read, self.split, &mut |_, period| visit(period));
        }
        let fetched = self.fetched.entry(format!("{read:?}")).or_default();
        if !fetched.contains_key(self.location) {
            let all = self.reader.chosen.locations(self.split, &self.catalog.place);
            *fetched = all.into_keys().map(|location| (location, Vec::new())).collect();
            self.reader.read(read, self.split, &mut |location, period| {
                fetched.entry(location.clone()).or_default().push(period);
                Ok(())
            })?;
        }
        fetched.remove(self.location).into_iter().flatten().try_for_each(visit)
    }

    fn samples(&mut self, within: Option<Range<Timestamp>>, cut: Cut, visit: &mut VisitSample) -> Result<()> {
        let here = [("router", &self.location.router), ("interface", &self.location.iface)];
        let here = here
            .into_iter()
            .filter_map(|(column, name)| Some(format!("{column} = {}", sql::quoted(name.as_ref()?))));
        let all = [sql::during(&self.reader.seconds(within.as_ref())), self.reader.points.clone()];
        samples::read(
            self.reader.server,
            &all.into_iter().chain(here).collect::<Vec<_>>().join(" AND "),
            cut,
            visit,
        )
    }

    fn read_accounts(&mut self, billing: &mut Billing) -> Result<()> {
        self.reader.read_accounts(billing)
    }

    fn warnings(&self) -> Vec<String> {
        self.reader.warnings.iter().cloned().collect()
    }
}
