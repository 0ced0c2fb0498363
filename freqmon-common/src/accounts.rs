//! Exact counters for accounts. The host knows which account an address belongs to.

use core::mem::offset_of;

use bytemuck::{Pod, Zeroable};

use crate::bank::Host;
pub use crate::bank::NO_ACCOUNT;
use crate::hints::opaque;
use crate::{Count, Key};

/// The most prefixes that all accounts can have together.
pub const MAX_PREFIXES: u32 = 1_000_000;

/// One account's traffic. A packet adds to just one of these.
#[repr(C)]
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Pod, Zeroable)]
pub struct Tally {
    pub to: Count,
    pub from: Count,
    /// Both ends are in the account.
    pub within: Count,
}

/// Where a bank keeps a [`Tally`] for each account.
#[repr(C)]
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
pub struct Accounts {
    pub at: u64,
    /// Zero without accounts.
    pub room: u64,
}

impl Accounts {
    #[inline(always)]
    pub fn add(&self, host: &mut impl Host, tuple: &Key, wire: Count) {
        let [from, to] = host.accounts(tuple);
        if from == to {
            self.tally(host, to, offset_of!(Tally, within), wire);
        } else {
            self.tally(host, from, offset_of!(Tally, from), wire);
            self.tally(host, to, offset_of!(Tally, to), wire);
        }
    }

    #[inline(always)]
    fn tally(&self, host: &mut impl Host, account: u64, field: usize, wire: Count) {
        // The compiler may multiply before it compares, so it is the product that the verifier must see compared.
        let offset = opaque(account.min(self.room) * size_of::<Tally>() as u64);
        if offset < self.room * size_of::<Tally>() as u64 {
            host.tally(self.at + offset + field as u64, wire);
        }
    }

    #[inline(always)]
    pub fn offset(&self, account: u64) -> u64 {
        self.at + account * size_of::<Tally>() as u64
    }
}

/// A key for an LPM trie of both families. It is kept only for programs written against 0.1.0.
#[doc(hidden)]
#[repr(C)]
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
pub struct TrieAddress {
    family: u32,
    address: [u32; 4],
}

impl TrieAddress {
    /// What every prefix's length grows by.
    pub const FAMILY_BITS: u32 = u32::BITS;

    #[inline(always)]
    pub fn new(address: &[u64; 2], ipv6: bool) -> Self {
        Self { family: ipv6.into(), address: bytemuck::cast(*address) }
    }
}
