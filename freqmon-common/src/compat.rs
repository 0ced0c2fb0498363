//! Paths that a release has made public, for programs that still use them.

use crate::key::{Hasher, Key};
use crate::plan::ViewPlan;
// For the released `Host::add_to_view`, the one method that reaches up the layers.
pub(crate) use crate::{count::in_view, plan::Plan};

pub mod rounds {
    pub use crate::rounds::{Candidate as Entrant, WinnerTable as Heats};
}

pub mod steer {
    pub use crate::hints::{opaque, opaque_ref};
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
