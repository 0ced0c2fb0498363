//! Attaching to tc as a filter of the clsact qdisc, on kernels that have no tcx.

use anyhow::{Result, bail};
use aya::programs::tc::{
    self, NlOptions, SchedClassifierLink, SchedClassifierLinkId, TcAttachOptions, TcHandle,
};
use aya::programs::{Link as _, SchedClassifier, TcAttachType};
use netlink_packet_route::RouteNetlinkMessage;
use netlink_packet_route::tc::{TcAttribute, TcMessage};

use super::links::Link;
use super::netlink::dump;

/// A priority is closed to freqmon while a filter of another kind has it.
const LAST_PRIORITY: u16 = 16;

/// Such a filter outlives a crash. Its handle is `owner`, so the next start finds it and takes its place,
/// and leaves the filters of other copies of freqmon alone. It returns the priority that it got.
pub(super) fn attach(
    program: &mut SchedClassifier,
    link: &Link,
    side: TcAttachType,
    owner: u32,
) -> Result<(SchedClassifierLinkId, u16)> {
    if let Err(error) = tc::qdisc_add_clsact(&link.name) {
        match ingress_qdisc(link)?.as_deref() {
            None => bail!("cannot add the clsact qdisc ({error}): load the module sch_ingress"),
            // It would accept the filter, and run it on incoming packets.
            Some("ingress") if side == TcAttachType::Egress => {
                bail!("its ingress qdisc has no outgoing hook: replace it with clsact, or use --direction in")
            }
            Some(_) => {}
        }
    }
    let handle = TcHandle::from(owner.max(1));
    for priority in 1..=LAST_PRIORITY {
        // Mostly there is no such filter.
        let _ = SchedClassifierLink::attached(&link.name, side, priority, handle, None)?.detach();
    }
    let mut attach = |priority| {
        let options = TcAttachOptions::Netlink(NlOptions { priority, handle, classid: None });
        program.attach_with_options(&link.name, side, options).map(|id| (id, priority))
    };
    Ok((1..LAST_PRIORITY)
        .find_map(|priority| attach(priority).ok())
        .map_or_else(|| attach(LAST_PRIORITY), Ok)?)
}

fn ingress_qdisc(link: &Link) -> Result<Option<String>> {
    let mut found = None;
    dump(RouteNetlinkMessage::GetQueueDiscipline(TcMessage::default()), |message| {
        let RouteNetlinkMessage::NewQueueDiscipline(qdisc) = message else { return };
        for attribute in qdisc.attributes.into_iter().filter(|_| qdisc.header.index == link.index as i32) {
            match attribute {
                TcAttribute::Kind(kind) if kind == "ingress" || kind == "clsact" => found = Some(kind),
                _ => {}
            }
        }
    })?;
    Ok(found)
}
