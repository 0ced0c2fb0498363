//! Names that do not fit a key. The key holds a digest, and this process remembers the name.
//!
//! A digest is never stored or sent: every format holds the whole name.

use std::collections::VecDeque;
use std::sync::{Arc, LazyLock, PoisonError, RwLock};

use hashbrown::HashMap;
use sha2::{Digest, Sha256};

/// What a key has for a name: the name padded with zeros, or [`MARK`] and a digest.
pub(super) type Packed = [u8; 32];
/// No text in UTF-8 has this byte.
const MARK: u8 = 0xff;
/// Far more than the questions that can be under way at once.
const MAX_ASKED: usize = 4096;

/// How long a name is remembered.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Keep {
    /// That of an account in a configuration or in stored rows.
    Always,
    /// One from a question, so that clients cannot fill the memory.
    AWhile,
}

#[derive(Default)]
struct Names {
    known: HashMap<Packed, (Arc<[u8]>, Keep)>,
    /// Oldest first.
    asked: VecDeque<Packed>,
}

static NAMES: LazyLock<RwLock<Names>> = LazyLock::new(RwLock::default);

pub(super) fn pack(name: &[u8], keep: Keep) -> Packed {
    let mut packed = Packed::default();
    if let Some(start) = packed.get_mut(..name.len()).filter(|_| name.first() != Some(&MARK)) {
        start.copy_from_slice(name);
        return packed;
    }
    packed = Sha256::digest(name).into();
    packed[0] = MARK;
    let kept = NAMES.read().unwrap_or_else(PoisonError::into_inner).known.get(&packed).map(|it| it.1);
    if kept != Some(Keep::Always) {
        NAMES.write().unwrap_or_else(PoisonError::into_inner).remember(packed, name, keep);
    }
    packed
}

/// Gives `with` the name. It is empty for a digest that this process has not made.
pub(super) fn unpack<T>(packed: &Packed, with: impl FnOnce(&[u8]) -> T) -> T {
    if packed[0] != MARK {
        return with(packed.split(|&byte| byte == 0).next().unwrap_or_default());
    }
    let name = NAMES.read().unwrap_or_else(PoisonError::into_inner).known.get(packed).map(|it| it.0.clone());
    with(name.as_deref().unwrap_or_default())
}

impl Names {
    fn remember(&mut self, packed: Packed, name: &[u8], keep: Keep) {
        let (_, kept) = self.known.entry(packed).or_insert_with(|| (name.into(), keep));
        if keep == Keep::Always {
            *kept = keep;
            return;
        }
        self.asked.retain(|it| *it != packed);
        self.asked.push_back(packed);
        if self.asked.len() > MAX_ASKED
            && let Some(oldest) = self.asked.pop_front()
            && self.known.get(&oldest).is_some_and(|(_, kept)| *kept == Keep::AWhile)
        {
            self.known.remove(&oldest);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn questions_push_out_each_other_but_no_account() {
        let mut names = Names::default();
        let packed = |number: usize| bytemuck::cast([number as u64; 4]);
        names.remember(packed(0), b"asked, then configured", Keep::AWhile);
        names.remember(packed(0), b"asked, then configured", Keep::Always);
        (1..MAX_ASKED + 10).for_each(|number| names.remember(packed(number), b"asked", Keep::AWhile));
        assert_eq!(names.known.len(), MAX_ASKED + 1);
        assert!(names.known.contains_key(&packed(0)) && !names.known.contains_key(&packed(1)));
    }
}
