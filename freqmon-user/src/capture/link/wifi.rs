//! 802.11, and the radio headers that monitors put before it.

use freqmon_common::packet::{Frame, Skip, ether_type};

use super::{Link, Remark, Start, le16, le32};

const SNAP: [u8; 3] = [0xaa, 0xaa, 3];

impl Link<'_> {
    pub(super) fn radiotap(&mut self) -> Start {
        const HAS_TIMER: u32 = 1;
        const HAS_FLAGS: u32 = 2;
        const MORE_PRESENCE_WORDS: u32 = 1 << 31;
        const PADDED: u8 = 0x20;
        let data = self.data;
        let present = le32(data, 4)?;
        let mut at = 8;
        while le32(data, at - 4)? & MORE_PRESENCE_WORDS != 0 {
            at += 4;
        }
        if present & HAS_TIMER != 0 {
            at = at.next_multiple_of(8) + 8;
        }
        let is_padded = present & HAS_FLAGS != 0 && data.field::<u8>(at)? & PADDED != 0;
        self.skip(le16(data, 2)?.into())?.wifi(is_padded)
    }

    /// Drivers write either header under Prism's link type.
    pub(super) fn prism_or_avs(&mut self) -> Start {
        const PRISM_BYTES: usize = 144;
        let bytes = match self.data.field::<[u8; 4]>(0)? {
            [0x80, 0x21, 0x10, 1 | 2] => u32::from_be(self.data.field(4)?) as usize,
            _ => PRISM_BYTES,
        };
        self.skip(bytes)?.wifi(false)
    }

    pub(super) fn wifi(&mut self, is_padded: bool) -> Start {
        // In the first byte: the version, the type, and the subtypes without a body.
        const KIND: u8 = 0x4f;
        const DATA: u8 = 0x08;
        const QOS: u8 = 0x80;
        // In the second.
        const FOUR_ADDRESSES: u8 = 0x03;
        const PROTECTED: u8 = 0x40;
        const HT_CONTROL: u8 = 0x80;
        // In the QoS field.
        const A_MSDU: u8 = 0x80;
        const SUBFRAME_HEADER_BYTES: usize = 14;

        let data = self.data;
        let [kind, flags]: [u8; 2] = data.field(0)?;
        if kind & KIND != DATA {
            return Err(Skip::NotIp);
        }
        if flags & PROTECTED != 0 {
            self.remark = Some(Remark::EncryptedWifi);
            return Err(Skip::NotIp);
        }
        let is_later_fragment = data.field::<u8>(22)? & 0x0f != 0;
        if is_later_fragment {
            return Err(Skip::NotIp);
        }
        let mut at: usize = if flags & FOUR_ADDRESSES == FOUR_ADDRESSES { 30 } else { 24 };
        let is_aggregate = kind & QOS != 0 && data.field::<u8>(at)? & A_MSDU != 0;
        if kind & QOS != 0 {
            at += if flags & HT_CONTROL != 0 { 6 } else { 2 };
        }
        if is_padded {
            at = at.next_multiple_of(4);
        }
        if is_aggregate {
            let first = SUBFRAME_HEADER_BYTES + usize::from(data.be16(at + 12)?);
            if data.len() > at + first + SUBFRAME_HEADER_BYTES {
                self.remark = Some(Remark::AggregatedWifi);
            }
            at += SUBFRAME_HEADER_BYTES;
        }

        // Nothing reliably announces a mesh control field, or the padding of drivers that have no flag for it.
        let mesh_flags = usize::from(data.field::<u8>(at)?);
        let after_mesh = (mesh_flags < 3).then(|| at + 6 + 6 * mesh_flags);
        let mut places = [Some(at), after_mesh, Some(at.next_multiple_of(4))].into_iter().flatten();
        Ok((ether_type::LLC, places.find(|&place| data.load(place) == Some(SNAP)).unwrap_or(at)))
    }
}
