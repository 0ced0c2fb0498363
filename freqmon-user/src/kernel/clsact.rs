//! Attaching to tc as a filter of the clsact qdisc, on kernels that have no tcx.

use std::io;
use std::os::fd::{AsRawFd, BorrowedFd};

use anyhow::{Context, Result, bail};
use freqmon_summary::answer::Direction;
use netlink_packet_core::{NLM_F_CREATE, NLM_F_EXCL, NLM_F_REPLACE};
use netlink_packet_route::RouteNetlinkMessage;
use netlink_packet_route::tc::{TcAttribute, TcBpfFlags, TcFilterBpfOption, TcHandle, TcMessage, TcOption};

use super::links::Link;
use super::netlink::{command, dump};

/// freqmon cannot use a priority while a filter of another kind has it.
const LAST_PRIORITY: u16 = 16;

/// Dropping it deletes the filter.
pub(super) struct Filter {
    pub priority: u16,
    identity: TcMessage,
}

impl Filter {
    /// Each packet runs either the filter's old program or this one.
    pub fn replace(&self, program: BorrowedFd, name: &str) -> io::Result<()> {
        put(self.identity.clone(), program, name, NLM_F_REPLACE)
    }
}

impl Drop for Filter {
    fn drop(&mut self) {
        delete(std::mem::take(&mut self.identity));
    }
}

/// Such a filter outlives a crash. Its handle is `owner`, so the next start finds it and takes its place,
/// and leaves the filters of other copies of freqmon alone.
pub(super) fn attach(
    program: BorrowedFd,
    name: &str,
    link: &Link,
    direction: Direction,
    owner: u32,
) -> Result<Filter> {
    add_qdisc(link, direction)?;
    let identity = |priority: u16| {
        let minor = if direction == Direction::Out { TcHandle::MIN_EGRESS } else { TcHandle::MIN_INGRESS };
        let mut filter = TcMessage::with_index(link.index.cast_signed());
        filter.header.parent = TcHandle { minor, ..TcHandle::CLSACT };
        filter.header.handle = owner.max(1).into();
        filter.header.info = u32::from(priority) << 16 | u32::from((libc::ETH_P_ALL as u16).to_be());
        filter.attributes.push(TcAttribute::Kind("bpf".into()));
        filter
    };
    (1..=LAST_PRIORITY).map(identity).for_each(delete);
    let add = |priority| {
        put(identity(priority), program, name, NLM_F_CREATE | NLM_F_EXCL)
            .map(|()| Filter { priority, identity: identity(priority) })
    };
    let added = (1..LAST_PRIORITY).find_map(|priority| add(priority).ok());
    added.map_or_else(|| add(LAST_PRIORITY), Ok).context("tc refused the filter")
}

fn put(mut filter: TcMessage, program: BorrowedFd, name: &str, flags: u16) -> io::Result<()> {
    let options = [
        TcFilterBpfOption::ProgFd(program.as_raw_fd().cast_unsigned()),
        TcFilterBpfOption::ProgName(name.into()),
        TcFilterBpfOption::Flags(TcBpfFlags::DirectAction),
    ];
    filter.attributes.push(TcAttribute::Options(options.map(TcOption::Bpf).into()));
    command(RouteNetlinkMessage::NewTrafficFilter(filter), flags)
}

/// There may be no such filter, or no such interface any more.
fn delete(filter: TcMessage) {
    let _ = command(RouteNetlinkMessage::DelTrafficFilter(filter), 0);
}

fn add_qdisc(link: &Link, direction: Direction) -> Result<()> {
    let mut qdisc = TcMessage::with_index(link.index.cast_signed());
    (qdisc.header.parent, qdisc.header.handle) =
        (TcHandle::CLSACT, TcHandle { minor: 0, ..TcHandle::CLSACT });
    qdisc.attributes.push(TcAttribute::Kind("clsact".into()));
    let Err(error) = command(RouteNetlinkMessage::NewQueueDiscipline(qdisc), NLM_F_CREATE | NLM_F_EXCL)
    else {
        return Ok(());
    };
    match ingress_qdisc(link)?.as_deref() {
        None => bail!("cannot add the clsact qdisc ({error}): load the module sch_ingress"),
        // It would accept the filter, and run it on incoming packets.
        Some("ingress") if direction == Direction::Out => {
            bail!("its ingress qdisc has no outgoing hook: replace it with clsact, or use --direction in")
        }
        Some(_) => Ok(()),
    }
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
