//! Accounts as an ordinary view: keys that hold a name, and rows that are exact.

mod long_names;

use std::fmt;
use std::str::FromStr;

use freqmon_common::Key;
pub use freqmon_common::accounts::MAX_PREFIXES;

use crate::{Invalid, refuse};
use long_names::{Keep, Packed};

#[doc(hidden)]
pub use crate::compat::account::*;

pub const MAX_NAME_BYTES: usize = 255;
pub const MAX_ACCOUNTS: u32 = 100_000;
/// [`Summary::counters`](crate::Summary::counters) for accounts: three rows each, and room for the names that
/// come and go over the years, so that no merge cuts a row.
pub const MAX_ROWS: u32 = 1 << 20;
/// The bits of a [`Key`] that an [`AccountKey`] uses.
pub const MASK: Key = Key { src: [u64::MAX; 2], dst: [u64::MAX; 2], rest: Key::PROTO };

/// Which end of a packet the account is. The numbers are stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Side {
    /// One end or both. The packet counts once.
    Either,
    To,
    From,
}

impl Side {
    const ALL: [Side; 3] = [Side::Either, Side::To, Side::From];

    pub fn of(key: &Key) -> Side {
        AccountKey::from(*key).side
    }

    /// The key of this side of the same account.
    pub fn key(self, account: &Key) -> Key {
        AccountKey { side: self, ..AccountKey::from(*account) }.into()
    }

    pub(crate) fn numbered(number: u8) -> Side {
        Self::ALL.get(usize::from(number)).copied().unwrap_or(Side::Either)
    }

    fn suffix(self) -> &'static str {
        match self {
            Side::Either => "",
            Side::To => ",to",
            Side::From => ",from",
        }
    }
}

/// One side of an account, written `NAME`, `NAME,to` or `NAME,from`.
///
/// A row holds it packed into a [`Key`], which has no address family. Only the two conversions below know how.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct AccountKey {
    name: Packed,
    pub side: Side,
}

impl AccountKey {
    /// For an account that is configured or stored. None if the name is too long.
    pub(crate) fn new(name: &[u8], side: Side) -> Option<Self> {
        Self::kept(name, side, Keep::Always)
    }

    fn kept(name: &[u8], side: Side, keep: Keep) -> Option<Self> {
        (name.len() <= MAX_NAME_BYTES).then(|| Self { name: long_names::pack(name, keep), side })
    }

    pub(crate) fn put_name(&self, out: &mut Vec<u8>) {
        long_names::unpack(&self.name, |name| out.extend_from_slice(name));
    }

    pub fn name(&self) -> String {
        long_names::unpack(&self.name, |name| String::from_utf8_lossy(name).into_owned())
    }
}

impl From<AccountKey> for Key {
    fn from(AccountKey { name, side }: AccountKey) -> Self {
        let [src, dst] = bytemuck::cast(name);
        Key { src, dst, rest: (side as u64) << Key::PROTO_SHIFT }
    }
}

impl From<Key> for AccountKey {
    fn from(key: Key) -> Self {
        Self { name: bytemuck::cast([key.src, key.dst]), side: Side::numbered(key.proto()) }
    }
}

impl FromStr for AccountKey {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let sided =
            [Side::To, Side::From].into_iter().find_map(|it| Some((text.strip_suffix(it.suffix())?, it)));
        let (name, side) = sided.unwrap_or((text, Side::Either));
        match Self::kept(name.as_bytes(), side, Keep::AWhile)
            .filter(|_| !name.is_empty() && !name.contains('\0'))
        {
            Some(key) => Ok(key),
            None => refuse!("{name:?} cannot name an account: use 1 to {MAX_NAME_BYTES} bytes of text"),
        }
    }
}

impl fmt::Display for AccountKey {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}{}", self.name(), self.side.suffix())
    }
}

/// The key of a configured account. None if nothing can be an account under this name.
pub fn key_of_name(name: &str) -> Option<Key> {
    let is_sided = [Side::To, Side::From].into_iter().any(|side| name.ends_with(side.suffix()));
    let is_fit = !name.is_empty() && !name.contains('\0') && !is_sided;
    is_fit.then(|| AccountKey::new(name.as_bytes(), Side::Either))?.map(Key::from)
}

pub fn parse_key(text: &str) -> Result<Key, Invalid> {
    text.parse::<AccountKey>().map(Key::from)
}

pub fn format_key(key: &Key) -> String {
    AccountKey::from(*key).to_string()
}
