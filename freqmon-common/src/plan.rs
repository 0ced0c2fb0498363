//! What to count and where: fixed before the first packet.
//!
//! In the kernel the plan is read-only data, so the verifier knows every field, bounds every offset by it,
//! and deletes the code for whatever the plan does not use.

use bytemuck::{Pod, Zeroable};

use crate::accounts::Accounts;
use crate::field::FieldSet;
use crate::filter::Filter;
use crate::frequent::Table;
use crate::key::{Hasher, Key};
use crate::key_plan::{DetailKeyPlan, KeyPlan};
use crate::lazy::TableLayout;
use crate::packing::Packing;
use crate::program::Program;
use crate::rounds::Rounds;
use crate::sample::Sampling;
use crate::sampler::Sampler;

pub const MAX_VIEWS: usize = 16;
/// The most keys of a plain plan. Each has code of its own, and more copies would slow the start.
pub const PLAIN_KEYS: usize = 4;
/// The most interfaces that one pattern can have at a time.
pub const MAX_MEMBERS: u32 = 16_384;

/// What is done with a packet's keys.
#[repr(transparent)]
#[derive(Clone, Copy, Debug, PartialEq, Eq, Pod, Zeroable)]
pub struct Method(u64);

impl Method {
    /// FREQUENT as in the paper: a table for each view, always in order.
    pub const FREQUENT: Self = Self(0);
    pub const MAJORITY: Self = Self(1);
    pub const ROUNDS: Self = Self(2);
    /// FREQUENT over a random sample.
    pub const SAMPLED: Self = Self(3);
    /// FREQUENT with a table for each key, ordered lazily. It is the default.
    pub const LAZY: Self = Self(4);
}

#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
pub struct Plan {
    /// The CPUs that have banks: bank `side * cpus + cpu` belongs to `cpu`.
    pub cpus: u64,
    /// Nonzero where more CPUs can come online. Until they have banks, they share bank `2 * cpus + side`.
    pub has_shared_banks: u64,
    /// Nonzero where several interfaces share the program, each with a set of banks. The numbers above then count
    /// from the first bank of the packet's interface.
    pub has_several_sets: u64,
    /// Nonzero where one packet can preempt another on its CPU (PREEMPT_RT).
    pub preemptible: u64,
    /// The offset of a `Count` per member of an interface pattern, or 0 for a single interface.
    pub members_at: u64,
    /// The fields that the parser must fill.
    pub fields: FieldSet,
    /// Nonzero to key a tunnelled packet by its inner header.
    pub inside: u64,
    pub accounts: Accounts,
    pub method: Method,
    /// For [`Method::LAZY`]: the offset that [`TableLayout::new`] describes, and
    /// the keys. The other methods use `views`.
    pub merged_at: u64,
    pub key_count: u64,
    pub first_table: TableLayout,
    pub keys: [KeyPlan; MAX_VIEWS],
    pub detail_keys: [DetailKeyPlan; MAX_VIEWS],
    pub sampling: Sampling,
    pub sampler: Sampler,
    pub hasher: Hasher,
    pub views: [ViewPlan; MAX_VIEWS],
    /// A packet is counted if it passes this, and the first filter of `program`.
    pub filter: Filter,
    /// One for each of `views`.
    pub packings: [Packing; MAX_VIEWS],
    pub program: Program,
}

impl Plan {
    /// Whether it counts every packet, and by nothing but its outer 5-tuple.
    #[inline(always)]
    pub fn is_plain(&self) -> bool {
        let filters = self.filter.rule_count | self.program.ends[0];
        filters | self.fields.0 | self.inside == 0
            && self.detail_keys[0].is_unused()
            && self.keys[PLAIN_KEYS].is_unused()
    }
}

#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
pub struct ViewPlan {
    /// Zero when the view before has the same key.
    pub new_key: u64,
    /// For IPv4 and for IPv6.
    pub masks: [Key; 2],
    /// The view's number from 1, in the place of [`Key::TAG`]; zero after the last view.
    pub tag: u64,
    /// Of these three, only what the [`Method`] uses is laid out.
    pub table: Table,
    pub rounds: Rounds,
    pub vote_at: u64,
}
