//! Chooses records by direction, and notes what the user should be warned of.

use std::collections::BTreeSet;
use std::hash::{DefaultHasher, Hash, Hasher};

use anyhow::Result;
use freqmon_summary::answer::Direction;
use freqmon_summary::refuse;

use super::link::{Mark, Remark};
use super::{Error, Record};

/// Above any frame of a 1500-byte MTU, whatever its tags.
const LONGEST_USUAL_FRAME: u32 = 1600;
/// After this many records without a mark, `--direction` is refused without waiting for the end.
const MAX_UNMARKED: u64 = 100_000;

#[derive(Default)]
pub(super) struct Review {
    /// None for every record.
    wanted: Option<Mark>,
    records: u64,
    unmarked: u64,
    long: u64,
    encrypted: u64,
    aggregated: u64,
    unknown: u64,
    unknown_types: BTreeSet<u16>,
    forwarding: Forwarding,
}

impl Review {
    pub fn new(direction: Direction) -> Self {
        let wanted = match direction {
            Direction::In => Some(Mark::In),
            Direction::Out => Some(Mark::Out),
            Direction::Both => None,
        };
        Self { wanted, ..Self::default() }
    }

    /// Whether the record is to be counted.
    #[inline(always)]
    pub fn admits(&mut self, record: &Record) -> Result<bool> {
        self.records += 1;
        match (self.wanted, record.link.mark) {
            (None, Mark::In | Mark::Out) => self.forwarding.observe(record),
            (None, _) | (_, Mark::Forwarded) => {}
            (Some(_), Mark::Unmarked) => {
                self.unmarked += 1;
                if self.records == MAX_UNMARKED {
                    self.require_marks()?;
                }
                return Ok(false);
            }
            (Some(wanted), mark) if wanted != mark => return Ok(false),
            _ => {}
        }
        self.long += u64::from(record.length > LONGEST_USUAL_FRAME);
        match record.link.remark {
            None => {}
            Some(Remark::EncryptedWifi) => self.encrypted += 1,
            Some(Remark::AggregatedWifi) => self.aggregated += 1,
            Some(Remark::UnknownLinkType(number)) => {
                self.unknown += 1;
                self.unknown_types.insert(number);
            }
        }
        Ok(true)
    }

    pub fn require_marks(&self) -> Result<()> {
        if self.records > 0 && self.unmarked == self.records {
            refuse!(
                "the capture does not say which way its packets went: leave out --direction and choose by \
                 address with --only, or capture with `tcpdump -i any` or `tcpdump -Q in`"
            );
        }
        Ok(())
    }

    pub fn require_a_known_link_type(&self) -> Result<(), Error> {
        match self.unknown_types.first() {
            Some(&number) if self.unknown == self.records => Err(Error::UnknownLinkType(number)),
            _ => Ok(()),
        }
    }

    pub fn warnings(&self) -> impl Iterator<Item = String> {
        let Self { unmarked, long, encrypted, aggregated, unknown, .. } = *self;
        let types: Vec<String> = self.unknown_types.iter().take(8).map(u16::to_string).collect();
        let types = types.join(", ");
        [
            self.forwarding.is_seen.then(|| {
                "the capture holds forwarded packets twice, marked in and out, and both are counted: \
                 --direction in or --direction out counts each once"
                    .into()
            }),
            (unmarked > 0).then(|| format!("records that name no direction: {unmarked}. --direction leaves them out")),
            (unknown > 0).then(|| {
                format!("records of a link type that is not supported ({types}): {unknown}. They are skipped as not_ip")
            }),
            (encrypted > 0).then(|| {
                format!(
                    "encrypted Wi-Fi frames: {encrypted}. They are skipped as not_ip; `airdecap-ng` decrypts them"
                )
            }),
            (aggregated > 0).then(|| {
                format!(
                    "Wi-Fi frames that hold several packets (A-MSDU): {aggregated}. Each counts as one, for the \
                     addresses of its first"
                )
            }),
            (long > 0).then(|| {
                format!(
                    "records over {LONGEST_USUAL_FRAME} bytes: {long}. Unless the link has jumbo frames, offloads \
                     merged some packets, and each such record counts as one"
                )
            }),
        ]
        .into_iter()
        .flatten()
    }
}

/// Looks for a packet that came in and went out again. A host's own traffic has both marks too, but its
/// replies swap the ends.
#[derive(Default)]
struct Forwarding {
    /// Hashes of the ends of recent incoming packets. One end is enough, as NAT rewrites the other.
    recent: Vec<u64>,
    is_seen: bool,
}

impl Forwarding {
    const SLOTS: usize = 1 << 14;

    fn observe(&mut self, record: &Record) {
        if self.is_seen {
            return;
        }
        let Ok(key) = record.tuple() else { return };
        // A host both hears and sends broadcasts and multicasts, often from one well-known port to the same.
        let (src, dst) = (key.src_addr(), key.dst_addr());
        let is_broadcast = matches!(dst, std::net::IpAddr::V4(address) if address.octets()[3] == 255);
        if dst.is_multicast() || is_broadcast {
            return;
        }
        self.recent.resize(Self::SLOTS, 0);
        for end in [(0, src, key.sport()), (1, dst, key.dport())] {
            let mut hasher = DefaultHasher::new();
            (end, key.proto()).hash(&mut hasher);
            let hash = hasher.finish();
            let slot = &mut self.recent[hash as usize % Self::SLOTS];
            match record.link.mark {
                Mark::In => *slot = hash,
                _ => self.is_seen |= *slot == hash,
            }
        }
    }
}
