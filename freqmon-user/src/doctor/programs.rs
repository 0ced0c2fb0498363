//! The programs that are on an interface's hooks.

use aya::programs::{SchedClassifier, TcAttachType};
use freqmon_summary::answer::Direction;
use netlink_packet_route::RouteNetlinkMessage;
use netlink_packet_route::tc::{TcAttribute, TcFilterBpfOption, TcHandle, TcMessage, TcOption};
use serde::Serialize;

use crate::kernel::attach::{FIRST_TCX_KERNEL, program_name};
use crate::kernel::links::{Link, dump};
use crate::kernel::{self, Entry};
use crate::model::Hook;

#[derive(Serialize)]
pub(super) struct Program {
    /// `xdp` in any mode, or `tc`.
    pub hook: Hook,
    pub direction: Direction,
    /// For a tc filter with no name, its kind. None where only root may ask.
    pub name: Option<String>,
    /// None for a tc filter that is no eBPF program.
    pub id: Option<u32>,
}

impl Program {
    pub fn is_ours(&self) -> bool {
        Entry::ALL.iter().any(|entry| self.name.as_deref() == Some(entry.name()))
    }
}

/// In the order that a packet meets them, and whether the kernel showed them all.
pub(super) fn on(link: &Link) -> (Vec<Program>, bool) {
    let mut programs = Vec::from_iter(link.xdp_program.map(xdp));
    let mut complete = true;
    for direction in [Direction::In, Direction::Out] {
        for found in [tcx(link, direction), filters(link, direction)] {
            complete &= found.is_some();
            programs.extend(found.into_iter().flatten());
        }
    }
    (programs, complete)
}

fn xdp(id: u32) -> Program {
    Program { hook: Hook::Xdp, direction: Direction::In, name: program_name(id), id: Some(id) }
}

fn tcx(link: &Link, direction: Direction) -> Option<Vec<Program>> {
    if !kernel::is_at_least(FIRST_TCX_KERNEL) {
        return Some(Vec::new());
    }
    let side = if direction == Direction::In { TcAttachType::Ingress } else { TcAttachType::Egress };
    let (_, programs) = SchedClassifier::query_tcx(&link.name, side).ok()?;
    let programs = programs.iter().map(|info| (info.name_as_str().map(str::to_owned), Some(info.id())));
    Some(programs.map(|(name, id)| Program { hook: Hook::Tc, direction, name, id }).collect())
}

fn filters(link: &Link, direction: Direction) -> Option<Vec<Program>> {
    let minor = if direction == Direction::In { TcHandle::MIN_INGRESS } else { TcHandle::MIN_EGRESS };
    let mut request = TcMessage::with_index(link.index.cast_signed());
    request.header.parent = TcHandle { minor, ..TcHandle::CLSACT };
    let mut programs = Vec::new();
    let visit = |message| match message {
        // Each priority opens with a message that has no handle and describes no filter.
        RouteNetlinkMessage::NewTrafficFilter(filter) if filter.header.handle != TcHandle::UNSPEC => {
            programs.push(describe(filter, direction));
        }
        _ => {}
    };
    dump(RouteNetlinkMessage::GetTrafficFilter(request), visit).ok()?;
    Some(programs)
}

fn describe(filter: TcMessage, direction: Direction) -> Program {
    let mut program = Program { hook: Hook::Tc, direction, name: None, id: None };
    for attribute in filter.attributes {
        match attribute {
            TcAttribute::Kind(kind) => program.name = program.name.or(Some(format!("{kind} filter"))),
            TcAttribute::Options(options) => options.into_iter().for_each(|option| match option {
                TcOption::Bpf(TcFilterBpfOption::ProgName(name)) => program.name = Some(name),
                TcOption::Bpf(TcFilterBpfOption::ProgId(id)) => program.id = Some(id),
                _ => {}
            }),
            _ => {}
        }
    }
    program
}
