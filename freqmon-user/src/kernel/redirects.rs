//! Where an interface's tc filters redirect outgoing packets. An ifb hands them back, so they pass tc twice.
//!
//! A returned packet names the ifb as the interface that it came from. So does one that an interface further up
//! has shaped and that passes here only once, which is why the filters must be read.

use std::collections::{BTreeMap, BTreeSet};
use std::io;

use netlink_packet_core::{Emitable, NlasIterator};
use netlink_packet_route::RouteNetlinkMessage;
use netlink_packet_route::tc::{TcHandle, TcHeader, TcMessage};

use super::netlink::dump_payloads;

// From linux/pkt_cls.h and linux/tc_act/tc_mirred.h.
const ACTION_KIND: u16 = 1;
const ACTION_OPTIONS: u16 = 2;
const MIRRED_PARAMETERS: u16 = 2;
const EGRESS_REDIRECT: u32 = 1;
/// An action lies in a list, in a filter's options.
const ACTION_DEPTH: u32 = 3;

/// For each of `indexes`, the interfaces that it redirects to, from its clsact qdisc or any other.
pub(crate) fn of(indexes: &BTreeSet<u32>) -> io::Result<BTreeMap<u32, BTreeSet<u32>>> {
    let mut parents = Vec::new();
    dump_payloads(RouteNetlinkMessage::GetQueueDiscipline(TcMessage::default()), |payload| {
        let Ok(TcHeader { index, handle, parent, .. }) = TcHeader::parse(payload) else { return };
        if parent == TcHandle::CLSACT {
            parents.push((index, TcHandle { minor: TcHandle::MIN_EGRESS, ..TcHandle::CLSACT }));
        } else if handle != TcHandle::UNSPEC {
            parents.push((index, handle));
        }
    })?;
    let mut targets: BTreeMap<_, _> = indexes.iter().map(|&index| (index, BTreeSet::new())).collect();
    for (index, parent) in parents {
        let Some(targets) = targets.get_mut(&index.cast_unsigned()) else { continue };
        let mut request = TcMessage::with_index(index);
        request.header.parent = parent;
        let header_bytes = request.header.buffer_len();
        dump_payloads(RouteNetlinkMessage::GetTrafficFilter(request), |payload| {
            find_targets(payload.get(header_bytes..).unwrap_or_default(), ACTION_DEPTH, targets);
        })?;
    }
    Ok(targets)
}

/// Each kind of filter keeps its actions under another number, so this looks under them all.
fn find_targets(attributes: &[u8], depth: u32, targets: &mut BTreeSet<u32>) {
    if depth == 0 {
        targets.extend(redirect_target(attributes));
        return;
    }
    for attribute in NlasIterator::new(attributes).map_while(Result::ok) {
        find_targets(attribute.value(), depth - 1, targets);
    }
}

fn redirect_target(action: &[u8]) -> Option<u32> {
    let value = |attributes: &[u8], kind| {
        let mut all = NlasIterator::new(attributes).map_while(Result::ok);
        all.find(|attribute| attribute.kind() == kind).map(|attribute| attribute.value().to_vec())
    };
    value(action, ACTION_KIND).filter(|kind| kind == b"mirred\0")?;
    let parameters = value(&value(action, ACTION_OPTIONS)?, MIRRED_PARAMETERS)?;
    // `struct tc_mirred`, after the five words that every action has.
    let [what, target]: [u32; 2] = bytemuck::pod_read_unaligned(parameters.get(20..28)?);
    (what == EGRESS_REDIRECT).then_some(target)
}
