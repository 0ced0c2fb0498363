//! The logs of Linux's netfilter and BSD's pf.

use freqmon_common::packet::{Frame, Skip};

use super::{Link, Mark, Start, ip_at, le16, true_ether_type};

// Netfilter's families.
const INET: u8 = 1;
const IPV4: u8 = 2;
const NETDEV: u8 = 5;
const IPV6: u8 = 10;
const BRIDGE: u8 = 7;

impl Link<'_> {
    pub(super) fn nflog(&mut self) -> Start {
        const PACKET_HEADER: u16 = 1;
        const PAYLOAD: u16 = 9;
        let data = self.data;
        let family: u8 = data.field(0)?;
        // Attributes are in the byte order of the capturing host. The first one's type is small, which shows it.
        let big_endian = data.field::<u8>(6)? == 0;
        let short = |at: usize| if big_endian { data.be16(at) } else { le16(data, at) };
        let (mut at, mut protocol) = (4, 0);
        loop {
            let length = usize::from(short(at)?);
            if length < 4 {
                return Err(Skip::NotIp);
            }
            match short(at + 2)? {
                PACKET_HEADER => {
                    protocol = data.be16(at + 4)?;
                    self.mark = mark_of_hook(family, data.field(at + 6)?);
                }
                PAYLOAD => {
                    self.data = &data[at + 4..data.len().min(at + length)];
                    return match family {
                        INET | IPV4 | IPV6 => ip_at(self.data, 0),
                        _ => Ok((true_ether_type(protocol)?, 0)),
                    };
                }
                _ => {}
            }
            at += length.next_multiple_of(4);
        }
    }

    pub(super) fn pflog(&mut self) -> Start {
        let [length, family]: [u8; 2] = self.data.field(0)?;
        self.mark = match self.data.field::<u8>(60)? {
            1 => Mark::In,
            2 => Mark::Out,
            3 => Mark::Forwarded,
            _ => self.mark,
        };
        match family {
            2 | 10 | 24 | 28 | 30 => ip_at(self.data, usize::from(length).next_multiple_of(4)),
            _ => Err(Skip::NotIp),
        }
    }
}

fn mark_of_hook(family: u8, hook: u8) -> Mark {
    match (family, hook) {
        // Prerouting, input and ingress; forward; output and postrouting.
        (INET | IPV4 | IPV6 | BRIDGE, 0 | 1 | 5) => Mark::In,
        (INET | IPV4 | IPV6 | BRIDGE, 2) => Mark::Forwarded,
        (INET | IPV4 | IPV6 | BRIDGE, 3 | 4) => Mark::Out,
        (NETDEV, 0) => Mark::In,
        (NETDEV, 1) => Mark::Out,
        _ => Mark::Unmarked,
    }
}
