//! The parts of a report that no other question has: all accounts' bills, and the link over time.

use std::collections::BTreeMap;
use std::ops::Range;

use freqmon_common::Key;
use jiff::Timestamp;

use super::billing::Figures;
use super::{Billing, Cut, Evaluator, Period, Ranking, Rows, accounts, series};
use crate::account::{Side, format_key, key_of_name};
use crate::answer::{AccountUsage, Bill, Covered, Direction, Line, LinePoint, Link, Usage, shown};
use crate::stored::SAMPLE_SECONDS;
use crate::{Answer, Invalid, refuse};

/// A warning names this many accounts.
const NAMED: usize = 3;
/// Less than one part in this many of an account's volume is not worth a warning.
const NEGLIGIBLE: u64 = 100;
const LINK_POINTS: u32 = 400;

/// Bills, by the account's name.
pub struct Bills {
    pub bills: Vec<Bill>,
    /// If one account was asked for: what was sent to it and from it, over time.
    pub lines: Vec<Line>,
    pub warnings: Vec<String>,
}

/// An account with its name, and whether it is listed even if nothing is known of it.
type Billed = (Key, (String, bool));

impl<E: From<Invalid>> Evaluator<'_, E> {
    /// The bill of the query's account, or of every account.
    pub fn bills(&mut self) -> Result<Bills, E> {
        if self.key.is_some_and(|key| Side::of(&key) != Side::Either) {
            refuse!("a bill has both sides of an account: give its name alone");
        }
        let rows = if self.unconfigured_account().is_some() { self.rows() } else { Rows::None };
        let whole = self.read_whole(rows)?;
        self.require_account(&whole)?;
        let mut billing = self.billing(&whole)?;
        let expected = self.expected_samples(billing.reach.clone());

        let (mut bills, mut overlapping, mut absent) = (Vec::new(), Vec::new(), Vec::new());
        for (key, (name, is_wanted)) in self.billed_accounts(&billing)? {
            let absences = accounts::absences(&self.snapshot.account_changes(&name)?.unwrap_or_default());
            let figures = billing.figures(&key, &absences);
            if !is_wanted && figures.sides[0].volume.upper.is_none() {
                continue;
            }
            let overlaps = |it: &Range<Timestamp>| {
                whole.bundle.coverage.ends().is_some_and(|ends| it.start < ends.end && ends.start < it.end)
            };
            absent.extend(absences.iter().any(overlaps).then(|| name.clone()));
            overlapping.extend(figures.has_overlap().then(|| name.clone()));
            bills.push(bill(name, &figures, expected));
        }
        bills.sort_by(|one, other| one.account.cmp(&other.account));

        let mut warnings = doubts(&billing, &bills);
        warnings.extend(some_of(overlapping).map(|names| overlap_warning(&names)));
        warnings.extend(some_of(absent).map(|names| {
            format!("not an account for all of this span, so the rest is missing from the bill: {names}")
        }));
        warnings.extend(self.catalog.place.warnings.clone());
        warnings.extend(self.take_warnings());
        let lines = ["to", "from"].into_iter().zip(billing.points).filter(|(_, points)| !points.is_empty());
        let lines = lines.map(|(name, points)| Line { name: name.into(), points }).collect();
        Ok(Bills { bills, lines, warnings })
    }

    /// Gives an answer about one account the figures of its bill.
    pub(super) fn add_account_usage(
        &mut self,
        answer: &mut Answer,
        whole: &Period,
        absences: &[Range<Timestamp>],
    ) -> Result<(), E> {
        let (Some(key), Some(name)) = (self.key.filter(|key| Side::of(key) == Side::Either), self.account())
        else {
            return Ok(());
        };
        let figures = self.billing(whole)?.figures(&key, absences);
        if figures.has_overlap() {
            self.warnings.push(overlap_warning(&name));
        }
        let [to, from] = figures.sides;
        if answer.usage.len() == 1 && [&to, &from].iter().all(|side| side.volume.lower > Some(0)) {
            self.warnings.push(format!(
                "the total of {name} adds its download and its upload: bill by \"to\" and \"from\", as `freqmon \
                 report` does"
            ));
        }
        answer.account_usage = Some(AccountUsage { to, from });
        Ok(())
    }

    /// Bills go by the direction that the user named, and without one count each packet once.
    pub fn name_direction(&mut self, direction: Option<Direction>) {
        self.named_direction = direction;
    }

    fn billing(&mut self, whole: &Period) -> Result<Billing, E> {
        let mut billing = Billing::new(self.views[0], self.key, self.named_direction, whole);
        self.snapshot.read_accounts(&mut billing)?;
        billing.close();
        Ok(billing)
    }

    fn billed_accounts(&mut self, billing: &Billing) -> Result<Vec<Billed>, E> {
        if let Some((key, name)) = self.key.zip(self.query.key.clone()) {
            return Ok(vec![(key, (name, true))]);
        }
        let mut all = hashbrown::HashMap::new();
        all.extend(billing.accounts().iter().map(|&key| (key, (format_key(&key), false))));
        let stored = self.snapshot.account_names()?.into_iter().map(|name| (name, false));
        let configured = self.labels.accounts().map(|label| (label.name.clone(), true));
        all.extend(stored.chain(configured).filter_map(|it| Some((key_of_name(&it.0)?, it))));
        Ok(all.into_iter().collect())
    }

    /// The periods that lie in the span, and those at its ends of which anything was counted.
    fn expected_samples(&self, counted: Option<Range<Timestamp>>) -> usize {
        let floor = |time: Timestamp, more: i64| (time.as_second() + more).div_euclid(SAMPLE_SECONDS);
        let (from, to) = self.catalog.expected.map_or((None, None), |it| (it.from, it.from.and(it.to)));
        let first = counted.iter().map(|it| floor(it.start, 0));
        let first = first.chain(from.map(|from| floor(from, SAMPLE_SECONDS - 1))).min();
        let end = counted.map(|it| floor(it.end, 0)).max(to.map(|to| floor(to, 0)));
        first.zip(end).map_or(0, |(first, end)| (end - first).max(0) as usize)
    }

    /// The link's figures, a line for each of its directions, and the warnings about them.
    pub fn link(&mut self) -> Result<(Link, Vec<Line>, Vec<String>), E> {
        let (Ranking { mut answer, .. }, whole) = self.rank_whole(Rows::None)?;
        self.add_usage(&mut answer, &whole)?;
        let mut lines: BTreeMap<Direction, Vec<LinePoint>> = BTreeMap::new();
        let cut = Cut::Chart(series::step(whole.bundle.duration / LINK_POINTS));
        self.read(cut, Rows::None, &mut |Period { bundle, .. }| {
            let Some(ends) = bundle.coverage.ends() else { return Ok(()) };
            let (start, end) = (Some(shown(ends.start)), Some(shown(ends.end)));
            let window = Covered { start, end, seconds: bundle.duration.as_secs_f64() };
            for &direction in answer.link_usage.keys() {
                let bytes = bundle.views[0].side(direction).totals.total().bytes;
                lines.entry(direction).or_default().push(LinePoint { window, bytes });
            }
            Ok(())
        })?;
        let Answer { interfaces, routers, window, total, metric, link_usage, gaps, mut warnings, .. } =
            answer;
        warnings.extend(self.take_warnings());
        let link = Link {
            interfaces,
            routers,
            window,
            total,
            metric,
            usage: link_usage,
            gaps: gaps.unwrap_or_default(),
        };
        let lines = lines.into_iter().map(|(direction, points)| Line { name: direction.to_string(), points });
        Ok((link, lines.collect(), warnings))
    }
}

impl Figures {
    fn has_overlap(&self) -> bool {
        let volume = self.sides.iter().filter_map(|side| side.volume.lower).fold(0, u64::saturating_add);
        self.overlap > volume / NEGLIGIBLE
    }
}

fn bill(account: String, Figures { sides, partial_samples, routers, .. }: &Figures, expected: usize) -> Bill {
    // To a thousandth of a bit a second.
    let rate = |side: &Usage| side.p95.map(|p95| (p95.upper_per_second * 8000.0).round() / 1000.0);
    let [to, from] = sides;
    Bill {
        account,
        to_bytes: to.volume.upper,
        from_bytes: from.volume.upper,
        to_p95_bps: rate(to),
        from_p95_bps: rate(from),
        billable_p95_bps: rate(to).zip(rate(from)).map(|(to, from)| to.max(from)),
        samples: to.samples,
        missing_samples: expected.saturating_sub(to.samples),
        partial_samples: *partial_samples,
        routers: *routers,
    }
}

/// What the stored counts cannot tell.
fn doubts(billing: &Billing, bills: &[Bill]) -> Vec<String> {
    let mut warnings = Vec::new();
    warnings.extend(billing.coarse_until.map(super::usage::only_coarser_before));
    let on_several = bills.iter().filter(|bill| bill.routers > 1).map(|bill| bill.account.clone());
    warnings.extend(some_of(on_several.collect()).map(|names| {
        format!(
            "the routers' counts are added for {names}. Nothing stored tells whether a packet crossed two of them, \
             and so counts twice: if any can, choose with --router those that it cannot"
        )
    }));
    let has_to = bills.iter().any(|bill| bill.to_bytes > Some(0));
    let has_from = bills.iter().any(|bill| bill.from_bytes > Some(0));
    if let Some(direction) = billing.only_direction().filter(|_| has_to != has_from) {
        warnings.push(format!(
            "only the direction {direction} is counted here, and it had nothing {} any account: that side of the \
             bills is probably unseen, and not zero",
            if has_to { "from" } else { "to" }
        ));
    }
    warnings
}

fn overlap_warning(names: &str) -> String {
    format!(
        "traffic on one side of {names} both entered and left the one interface. It is taken to be forwarded, and \
         counts once. If those were different packets, --direction both adds them"
    )
}

fn some_of(mut names: Vec<String>) -> Option<String> {
    names.sort();
    let more = names.len().checked_sub(NAMED + 1).map(|more| format!(" and {} more", more + 1));
    names.truncate(NAMED);
    (!names.is_empty()).then(|| names.join(", ") + &more.unwrap_or_default())
}
