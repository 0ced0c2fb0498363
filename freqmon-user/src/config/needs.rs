//! What labels and rules need of the counting: giving it to them at the start, and checking it on a reload.

use freqmon_summary::account::MAX_ACCOUNTS;
use freqmon_summary::counting::RuleView;
use freqmon_summary::prefixes::End;
use freqmon_summary::{Algorithm, Counting, Invalid, KeySpec, Metric, Recorder};

use super::{Config, Flag};
use crate::model::Settings;

const LEAST_ACCOUNT_ROOM: u32 = 1024;

impl Config {
    fn accounts(&self) -> u32 {
        self.labels.accounts().count() as u32
    }

    pub fn add_views_of_rules(&self, counting: &mut Counting) {
        let (usual, filtered): (Vec<_>, Vec<_>) =
            self.views_of_rules(counting).into_iter().partition(|it| it.filter.is_empty());
        counting.add_views(usual.into_iter().map(|it| it.view));
        if counting.views.is_empty() {
            counting.add_views(filtered.first().map(|it| it.view));
        }
        counting.add_rule_views(filtered);
    }

    fn views_of_rules(&self, counting: &Counting) -> Vec<RuleView> {
        self.rules.iter().flat_map(|rule| rule.views(counting)).map(|it| it.counted).collect()
    }

    /// What a daemon that started with `counting` and the file's flags `at_start` must count after a reload.
    pub(crate) fn counting_after_reload(
        &self,
        counting: &Counting,
        at_start: &[Flag],
    ) -> Result<Counting, Invalid> {
        let is_new = |word: &&String| !at_start.iter().any(|flag| flag.words.contains(word));
        let mut keys: Vec<KeySpec> = Vec::new();
        for word in self.flags.iter().flat_map(|flag| &flag.words).filter(is_new) {
            match word.split_once('=') {
                Some(("--by", key)) => keys.push(key.parse()?),
                Some(("--prefixes", end)) => keys.extend(end.parse::<End>()?.keys()),
                _ => {}
            }
        }
        keys.retain(|key| !key.is_account());
        keys.iter_mut().for_each(|key| key.inside = counting.views[0].key.inside);
        let metrics: Vec<Metric> = counting.views.iter().map(|view| view.metric).collect();

        let mut next = Counting { rule_views: Vec::new(), ..counting.clone() };
        next.add_rule_views(self.views_of_rules(counting));
        if counting.algorithm == Algorithm::Frequent && counting.cells_per_counter > 0 {
            next.add_rule_views(Counting::views_of(&keys, &metrics).into_iter().map(RuleView::from));
        }
        let layout = next.layout().map_err(|problem| self.blame(None, problem))?;
        self.labels.networks().require(layout.plan.fields)?;
        Ok(next)
    }

    /// Adds the views that accounts and rules need. Without `room`, reloads can add a quarter more accounts.
    pub fn prepare(&self, counting: &mut Counting, metrics: &[Metric], room: Option<u32>) {
        if self.accounts() > 0 || room.is_some() {
            counting.add_views(Counting::views_of(&[KeySpec::ACCOUNT], metrics));
        }
        self.add_views_of_rules(counting);
        if counting.views.iter().any(|view| view.key.is_account()) {
            let usual = (self.accounts() + self.accounts() / 4).clamp(LEAST_ACCOUNT_ROOM, MAX_ACCOUNTS);
            counting.account_room = room.unwrap_or(usual);
        }
    }

    /// Whether a daemon with these settings can follow this configuration.
    pub fn check(&self, settings: &Settings) -> Result<(), Invalid> {
        let (accounts, room) = (self.accounts(), settings.counting.account_room);
        if accounts > room {
            let line = self.flags.iter().find(|flag| flag.name == "max-accounts").map(|flag| flag.line);
            let problem = format!(
                "the daemon has room for {room} accounts, not {accounts}: start it with max-accounts = {accounts} or more"
            );
            return Err(self.blame(line, problem));
        }
        if let Ok(layout) = settings.counting.layout() {
            self.labels.networks().require(layout.plan.fields)?;
        }
        self.rules
            .iter()
            .try_for_each(|rule| rule.check(settings).map_err(|error| self.blame(Some(rule.line), error)))
    }

    /// For a count that no reload will change: room for just this file's accounts, if a view wants them.
    pub fn make_room_for_accounts(&self, counting: &mut Counting) -> Result<(), Invalid> {
        if counting.views.iter().any(|view| view.key.is_account()) && self.accounts() == 0 {
            return Err(
                self.blame(None, "there are no accounts: give --config a [[label]] with account = true")
            );
        }
        counting.account_room = self.accounts();
        Ok(())
    }

    /// Counts captures, with this file's accounts if a view wants them.
    pub fn recorder(&self, mut counting: Counting) -> Result<Recorder, Invalid> {
        self.make_room_for_accounts(&mut counting)?;
        let mut layout = counting.layout()?;
        layout.roster = layout.roster.next(&self.labels, layout.plan.accounts.room);
        Recorder::new(layout).with_networks(self.labels.networks())
    }
}
