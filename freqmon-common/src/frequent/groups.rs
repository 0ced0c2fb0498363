//! The paper's constant-time order: counters of equal level share a group, and groups form a sorted list.

use core::cmp::Ordering;

use bytemuck::{Pod, Zeroable};

use crate::Key;
use crate::bank::{Allocator, Host, Memory};

/// The group that closes the list into a ring. It has no counters and is above every level.
const END: u64 = 0;

/// All that a packet of a monitored key touches, in one cache line.
#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
pub struct Counter {
    pub key: Key,
    /// The upper bound, in the view's metric.
    pub value: u64,
    /// What was seen since admission, in the other metric.
    pub other: u64,
    pub group: u16,
    /// Neighbours in the group's ring.
    pub previous: u16,
    pub next: u16,
    padding: u16,
}

#[repr(C)]
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
pub struct Group {
    pub level: u64,
    /// The counter that has been at this level longest, and so the first to be evicted.
    pub first: u16,
    pub lower: u16,
    pub higher: u16,
    /// In [`END`] alone: the first unused group. They chain through `higher`.
    spare: u16,
}

/// Where a view's counters and groups lie, both numbered from 1. It takes just two of the kernel's registers.
#[repr(C)]
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
pub(crate) struct GroupList {
    /// Counters lie upwards from here, and groups downwards.
    origin: u64,
    pub index_mask: u64,
}

impl GroupList {
    pub fn new(bank: &mut Allocator, counters: u64) -> Self {
        let index_mask = (counters + 1).next_power_of_two() - 1;
        Self { origin: bank.back_to_back::<Group, Counter>(counters + 1, index_mask), index_mask }
    }

    #[inline(always)]
    pub fn counter_offset(&self, index: u64) -> u64 {
        self.origin + (index & self.index_mask) * size_of::<Counter>() as u64
    }

    #[inline(always)]
    pub fn counter<'a>(&self, bank: &'a mut (impl Memory + ?Sized), index: u64) -> &'a mut Counter {
        bank.at(self.counter_offset(index))
    }

    #[inline(always)]
    pub fn group<'a>(&self, bank: &'a mut (impl Memory + ?Sized), index: u64) -> &'a mut Group {
        bank.at(self.origin - ((index & self.index_mask) + 1) * size_of::<Group>() as u64)
    }

    #[inline(always)]
    pub fn lowest_group<'a>(&self, bank: &'a mut (impl Memory + ?Sized)) -> &'a mut Group {
        let lowest = self.group(bank, END).higher;
        self.group(bank, lowest.into())
    }

    /// Moves a counter up to `level`, which is above its own group's and not above the next one's.
    #[inline(always)]
    pub fn step(&self, bank: &mut impl Memory, index: u64, level: u64) {
        let counter = self.counter(bank, index);
        let (own, alone) = (u64::from(counter.group), u64::from(counter.next) == index);
        let higher = self.group(bank, own).higher.into();
        match (self.group(bank, higher).level == level, alone) {
            (false, true) => self.group(bank, own).level = level,
            (false, false) => {
                self.leave_group(bank, index, own);
                self.start_group(bank, index, own, level);
            }
            (true, _) => {
                self.remove_from_group(bank, index, own, alone);
                self.join_group(bank, index, higher);
            }
        }
    }

    /// Moves a counter up to any `level` above that of its group.
    #[inline(always)]
    pub fn raise(&self, host: &mut impl Host, index: u64, level: u64) {
        let own = self.counter(host, index).group;
        let higher = self.group(host, own.into()).higher.into();
        if self.group(host, higher).level < level {
            self.raise_from(host, index, higher, level);
        } else {
            self.step(host, index, level);
        }
    }

    /// [`GroupList::raise`] for a counter that passes several groups: the search starts at the group `from`, above its own.
    #[inline(never)]
    pub fn raise_from(&self, host: &mut impl Host, index: u64, from: u64, level: u64) {
        let higher = self.group(host, from).higher.into();
        let below = match self.group(host, higher).level.cmp(&level) {
            Ordering::Greater => from,
            Ordering::Equal => higher,
            Ordering::Less => self.highest_group_up_to(host, higher, level),
        };
        let counter = self.counter(host, index);
        let place = (u64::from(counter.group), u64::from(counter.next) == index);
        self.regroup(host, index, place, below, level);
    }

    /// Moves a counter to `level`, which is above every group's.
    #[inline(always)]
    pub fn raise_to_top(&self, host: &mut impl Host, index: u64, level: u64) {
        let top = self.group(host, END).lower;
        let counter = self.counter(host, index);
        let (own, alone) = (counter.group, u64::from(counter.next) == index);
        if own == top && alone {
            self.group(host, top.into()).level = level;
        } else {
            self.regroup(host, index, (own.into(), alone), top.into(), level);
        }
    }

    /// Takes a counter from its own group, where it may be alone, to `level`, at or just above `below`.
    #[inline(always)]
    fn regroup(&self, host: &mut impl Host, index: u64, (own, alone): (u64, bool), below: u64, level: u64) {
        self.remove_from_group(host, index, own, alone);
        if self.group(host, below).level == level {
            self.join_group(host, index, below);
        } else {
            self.start_group(host, index, below, level);
        }
    }

    /// The highest group that is not above `level`. Only a jumbo frame or an aggregate gets here, and it
    /// passes at most one group per level gained.
    #[inline(never)]
    fn highest_group_up_to(&self, host: &mut impl Host, mut below: u64, level: u64) -> u64 {
        host.repeat(|host| {
            let higher = self.group(host, below).higher.into();
            let passed = self.group(host, higher).level <= level;
            if passed {
                below = higher;
            }
            passed
        });
        below
    }

    #[inline(always)]
    fn remove_from_group(&self, bank: &mut impl Memory, index: u64, group: u64, alone: bool) {
        if alone { self.drop_group(bank, group) } else { self.leave_group(bank, index, group) }
    }

    #[inline(always)]
    fn leave_group(&self, bank: &mut impl Memory, index: u64, group: u64) {
        let counter = self.counter(bank, index);
        let (previous, next) = (counter.previous, counter.next);
        self.counter(bank, previous.into()).next = next;
        self.counter(bank, next.into()).previous = previous;
        let group = self.group(bank, group);
        if u64::from(group.first) == index {
            group.first = next;
        }
    }

    #[inline(always)]
    fn join_group(&self, bank: &mut impl Memory, index: u64, group: u64) {
        let first = self.group(bank, group).first;
        let last = core::mem::replace(&mut self.counter(bank, first.into()).previous, index as u16);
        self.counter(bank, last.into()).next = index as u16;
        let counter = self.counter(bank, index);
        (counter.group, counter.previous, counter.next) = (group as u16, last, first);
    }

    #[inline(always)]
    fn drop_group(&self, bank: &mut impl Memory, index: u64) {
        let free = core::mem::replace(&mut self.group(bank, END).spare, index as u16);
        let group = self.group(bank, index);
        let (lower, higher) = (group.lower, core::mem::replace(&mut group.higher, free));
        self.group(bank, lower.into()).higher = higher;
        self.group(bank, higher.into()).lower = lower;
    }

    /// There are as many groups as counters, and this counter is in none, so one is free.
    #[inline(always)]
    fn start_group(&self, bank: &mut impl Memory, index: u64, below: u64, level: u64) {
        let new = self.group(bank, END).spare.into();
        self.group(bank, END).spare = self.group(bank, new).higher;
        let higher = core::mem::replace(&mut self.group(bank, below).higher, new as u16);
        self.group(bank, higher.into()).lower = new as u16;
        let group = self.group(bank, new);
        (group.level, group.first, group.lower, group.higher) = (level, index as u16, below as u16, higher);
        let counter = self.counter(bank, index);
        (counter.group, counter.previous, counter.next) = (new as u16, index as u16, index as u16);
    }

    /// Puts every counter, from 1 to `last`, into group 1, at level 0.
    pub fn reset(&self, bank: &mut [u8], last: u16) {
        for index in 1..=last {
            let counter = self.counter(bank, index.into());
            counter.group = 1;
            counter.previous = if index == 1 { last } else { index - 1 };
            counter.next = if index == last { 1 } else { index + 1 };
            self.group(bank, index.into()).higher = index + 1;
        }
        *self.group(bank, END) = Group { level: u64::MAX, first: 0, lower: 1, higher: 1, spare: 2 };
        *self.group(bank, 1) = Group { level: 0, first: 1, lower: END as u16, higher: END as u16, spare: 0 };
    }
}
