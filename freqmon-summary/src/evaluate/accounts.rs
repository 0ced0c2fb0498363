//! An account without a row had no traffic only if it was an account at the time.

use std::collections::BTreeSet;
use std::ops::Range;

use jiff::Timestamp;

use super::{AccountChange, Evaluator, Period, Ranking};
use crate::account::AccountKey;
use crate::answer::Gap;
use crate::stored::{Absence, Bundle};
use crate::{Answer, Invalid, refuse};

/// An answer warns of this many accounts by name, and counts the others.
const ABSENCES_NAMED: usize = 5;

impl<E: From<Invalid>> Evaluator<'_, E> {
    /// The name of the account that is asked for.
    pub(super) fn account(&self) -> Option<String> {
        self.key.filter(|_| self.views[0].key.is_account()).map(|key| AccountKey::from(key).name())
    }

    pub(super) fn unconfigured_account(&self) -> Option<String> {
        self.account().filter(|name| !self.labels.accounts().any(|label| label.name == *name))
    }

    /// Refuses a name that is no account, today or in what is stored.
    pub(super) fn require_account(&mut self, whole: &Period) -> Result<(), E> {
        let Some(name) = self.unconfigured_account() else { return Ok(()) };
        let rows = whole.bundle.views[0].whole.rows.iter().filter(|row| row.seen.packets > 0);
        let mut known: BTreeSet<String> = rows.map(|row| AccountKey::from(row.key).name()).collect();
        if !known.contains(&name) {
            known.extend(self.snapshot.account_names()?);
            known.extend(self.labels.accounts().map(|label| label.name.clone()));
        }
        let knows_nothing = known.is_empty() && whole.bundle.coverage.ends().is_none();
        if known.contains(&name) || knows_nothing {
            return Ok(());
        }
        let wanted = name.to_lowercase();
        let nearest = known.iter().min_by_key(|it| strsim::damerau_levenshtein(&it.to_lowercase(), &wanted));
        let nearest = nearest.map(|it| format!(" The nearest account is {it:?}.")).unwrap_or_default();
        if self.labels.all().iter().any(|label| label.name == name) {
            refuse!(
                "{name:?} is a label, but no account: give it account = true to count it from then on.{nearest}"
            );
        }
        let advice = match self.labels.all() {
            [] => " For an account that had no traffic, give the --config that has it.",
            _ => "",
        };
        refuse!("there is no account {name:?}.{nearest}{advice}")
    }

    /// What a saved `bundle` must say, so that its accounts are not taken for counted throughout.
    pub fn absences_to_save(&mut self, bundle: &Bundle) -> Result<Vec<Absence>, E> {
        let accounts = bundle.views.iter().find(|it| it.whole.view.key.is_account());
        let Some((accounts, ends)) = accounts.zip(bundle.coverage.ends()) else { return Ok(Vec::new()) };
        let mut names: BTreeSet<String> =
            accounts.whole.rows.iter().map(|row| AccountKey::from(row.key).name()).collect();
        names.extend(self.snapshot.account_names()?);
        let mut all = Vec::new();
        for account in names {
            let changes = self.snapshot.account_changes(&account)?.unwrap_or_default();
            all.extend(
                absences_within(&changes, &ends).map(|time| Absence { account: account.clone(), time }),
            );
        }
        Ok(all)
    }

    pub(super) fn changes_of_key(&mut self) -> Result<Option<(String, Vec<AccountChange>)>, E> {
        let Some(name) = self.account() else { return Ok(None) };
        Ok(self.snapshot.account_changes(&name)?.map(|changes| (name, changes)))
    }

    pub(super) fn show_absent_accounts(&mut self, Ranking { answer, keys }: &mut Ranking) -> Result<(), E> {
        let named = answer.warnings.len() + ABSENCES_NAMED;
        for (_, key) in keys.iter().filter(|(spec, _)| spec.is_account()) {
            let name = AccountKey::from(*key).name();
            let Some(changes) = self.snapshot.account_changes(&name)? else { continue };
            show_absence(answer, &name, &changes, self.key.is_some());
        }
        if answer.warnings.len() > named {
            let more = answer.warnings.drain(named..).count();
            answer.warnings.push(format!("{more} more accounts were not counted for all of this span"));
        }
        Ok(())
    }
}

/// The times when an account was not counted.
pub(super) fn absences(changes: &[AccountChange]) -> Vec<Range<Timestamp>> {
    let mut since = changes.first().filter(|first| first.is_counted).map(|_| Timestamp::MIN);
    let mut absences = Vec::new();
    for change in changes {
        match change.is_counted {
            true => absences.extend(since.take().map(|since| since..change.time)),
            false => since = since.or(Some(change.time)),
        }
    }
    absences.extend(since.map(|since| since..Timestamp::MAX));
    absences
}

fn absences_within(
    changes: &[AccountChange],
    span: &Range<Timestamp>,
) -> impl Iterator<Item = Range<Timestamp>> {
    let clipped = absences(changes).into_iter().map(|it| it.start.max(span.start)..it.end.min(span.end));
    clipped.filter(|absence| !absence.is_empty())
}

/// Warns if the account was not counted throughout. In an answer about it `alone`, that time is a gap too.
pub(super) fn show_absence(answer: &mut Answer, name: &str, changes: &[AccountChange], alone: bool) {
    let (Some(start), Some(end)) = (answer.window.start, answer.window.end) else { return };
    let absences: Vec<_> = absences_within(changes, &(start..end)).collect();
    let Some(first) = absences.first() else { return };
    answer.warnings.push(format!(
        "{name} was no account from {:.0} to {:.0}{}, so its figures lack that time",
        first.start,
        first.end,
        if absences.len() > 1 { " and again later" } else { "" }
    ));
    if alone {
        let gaps = answer.gaps.get_or_insert_default();
        gaps.extend(absences.into_iter().map(|absence| Gap::new(absence, answer.interfaces.clone())));
        gaps.sort_by_key(|gap| (gap.start, gap.end));
    }
}
