//! Paths that a release has made public, for programs that still use them.

use crate::bank::{Count, Host, Views};
use crate::count::in_view;
use crate::key::{Hasher, Key};
use crate::plan::{Plan, ViewPlan};

pub mod rounds {
    pub use crate::rounds::{Candidate as Entrant, WinnerTable as Heats};
}

pub mod steer {
    pub use crate::hints::{opaque, opaque_ref};
}

impl Views for Plan {
    fn add(&self, host: &mut impl Host, key: &Key, hash: u32, wire: Count) {
        in_view(self, host, key, hash, wire);
    }
}

impl ViewPlan {
    /// Writes this view's part of `tuple` to `key`, and returns its hash.
    #[doc(hidden)]
    pub fn project(&self, tuple: &Key, hasher: &Hasher, key: &mut Key) -> u32 {
        let sum = if tuple.is_ipv6() {
            *key = tuple.masked(&self.masks[1]);
            hasher.short_sum(key).wrapping_add(hasher.long_sum(key))
        } else {
            let Key { src, dst, rest } = tuple.masked(&self.masks[0]);
            *key = Key { src: [src[0], 0], dst: [dst[0], 0], rest };
            hasher.short_sum(key)
        };
        Hasher::finish(sum)
    }
}
