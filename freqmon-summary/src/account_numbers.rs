//! Which account has which tally in a bank, and reading those tallies as rows.

use std::sync::Arc;

use freqmon_common::accounts::{Accounts, Tally};
use freqmon_common::bank::Memory;
use freqmon_common::{Count, Key};
use hashbrown::{HashMap, HashSet};

use crate::account::{Side, key_of_name};
use crate::labels::{Labels, PrefixMap};

/// A clone copies no account, so every interface can hold one.
#[derive(Clone, Debug, Default)]
pub struct AccountNumbers {
    /// By number, the account that has it or last had it.
    keys: Arc<Vec<Key>>,
    in_use: Arc<HashMap<Key, u32>>,
    free: Arc<Vec<u32>>,
    pub prefixes: PrefixMap,
    /// Some accounts found no room.
    pub is_short: bool,
}

impl AccountNumbers {
    /// The numbers for new `labels`, in which every account that stays keeps its number.
    ///
    /// A bank may still hold traffic of the accounts that go, so their numbers pass to others only in the
    /// call after this one. The banks must be read in between.
    pub fn next(&self, labels: &Labels, room: u64) -> Self {
        let mut next = Self { keys: self.keys.clone(), free: self.free.clone(), ..Self::default() };
        let mut prefixes = Vec::new();
        for (label, key) in labels.accounts().filter_map(|it| Some((it, key_of_name(&it.name)?))) {
            let Some(number) = self.in_use.get(&key).copied().or_else(|| next.assign(key, room)) else {
                next.is_short = true;
                continue;
            };
            Arc::make_mut(&mut next.in_use).insert(key, number);
            prefixes.extend(label.prefixes.iter().map(|&prefix| (prefix, number)));
        }
        next.prefixes = prefixes.into_iter().collect();
        let staying: HashSet<u32> = next.in_use.values().copied().collect();
        Arc::make_mut(&mut next.free)
            .extend(self.in_use.values().filter(|number| !staying.contains(*number)));
        next
    }

    fn assign(&mut self, key: Key, room: u64) -> Option<u32> {
        if let Some(number) = Arc::make_mut(&mut self.free).pop() {
            Arc::make_mut(&mut self.keys)[number as usize] = key;
            return Some(number);
        }
        let number = self.keys.len() as u32;
        (u64::from(number) < room).then(|| Arc::make_mut(&mut self.keys).push(key))?;
        Some(number)
    }

    /// Empties the banks' tallies, and gives each side of an account that had traffic.
    pub(crate) fn take(&self, accounts: &Accounts, banks: &mut [&mut [u8]]) -> Vec<(Key, Count)> {
        let mut counts = Vec::new();
        for (number, key) in (0..).zip(self.keys.iter()) {
            let [mut either, mut to, mut from] = [Count::default(); 3];
            for bank in &mut *banks {
                let tally = bank.at::<Tally>(accounts.offset(number));
                // Writing only what was used leaves idle accounts in the cache of the CPU that counts.
                if *tally != Tally::default() {
                    let tally = std::mem::take(tally);
                    either += tally.to + tally.from + tally.within;
                    to += tally.to + tally.within;
                    from += tally.from + tally.within;
                }
            }
            let sides = [(Side::Either, either), (Side::To, to), (Side::From, from)].into_iter();
            counts.extend(
                sides.filter(|(_, count)| count.packets > 0).map(|(side, count)| (side.key(key), count)),
            );
        }
        counts
    }
}
