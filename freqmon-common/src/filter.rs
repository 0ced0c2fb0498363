//! `--only` and `--except`, as masks over the 5-tuple.

use bytemuck::{Pod, Zeroable};

use crate::Key;
use crate::hints::{opaque, opaque_ref};

pub const MAX_RULES: usize = 64;

#[repr(C)]
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
pub struct Rule {
    pub mask: Key,
    pub value: Key,
    /// One bit. Rules that share it are alternatives.
    pub class: u64,
}

/// A packet passes when it matches a rule of every `required` class, and of no other.
#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
pub struct Filter {
    pub rule_count: u64,
    pub required: u64,
    pub rules: [Rule; MAX_RULES],
}

impl Filter {
    #[inline(always)]
    pub fn passes(&self, tuple: &Key) -> bool {
        let mut matched = 0;
        for rule in self.rules.iter().take(self.rule_count as usize) {
            let difference = opaque(opaque_ref(tuple).masked(&rule.mask).difference(&rule.value));
            // A branch here, or a mask of all ones or none, would have the verifier walk every combination of classes.
            let differs = opaque((difference | opaque(difference.wrapping_neg())) >> 63);
            matched |= (differs ^ 1).wrapping_mul(rule.class);
        }
        matched == self.required
    }
}
