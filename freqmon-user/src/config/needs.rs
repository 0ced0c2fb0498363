//! What labels and rules need of the counting: giving it to them at the start, and checking it on a reload.

use freqmon_summary::account::MAX_ACCOUNTS;
use freqmon_summary::{Counting, Invalid, KeySpec, Metric, Recorder};

use super::Config;
use crate::model::Settings;

const LEAST_ACCOUNT_ROOM: u32 = 1024;

impl Config {
    fn accounts(&self) -> u32 {
        self.labels.accounts().count() as u32
    }

    pub fn add_views_of_rules(&self, counting: &mut Counting) {
        counting.add_views(self.rules.iter().flat_map(|configured| configured.rule.views()));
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
