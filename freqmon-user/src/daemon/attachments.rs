//! The programs on their hooks: attaching, detaching, replacing, and moving to another hook.
//!
//! Each step can wait seconds for the kernel, so none is taken while the [`Shared`] lock is held.

use std::collections::BTreeMap;
use std::os::fd::AsFd;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use freqmon_summary::answer::Direction;
use nix::sched::{CpuSet, sched_getaffinity, sched_setaffinity};
use nix::unistd::Pid;
use parking_lot::Mutex;

use super::source::{Place, Shared};
use crate::kernel::attach::{Attachment, Placement, attach_at, attach_with};
use crate::kernel::driver::Driver;
use crate::kernel::links::{Link, Links};
use crate::kernel::{Counters, Entry};
use crate::model::{Hook, HookChoice};

/// Time for the packets that were under way at an attachment or a detachment to pass.
const IN_FLIGHT: Duration = Duration::from_millis(50);
/// So many interfaces move together, and then changes to the links get a turn.
const MOVED_AT_ONCE: usize = 64;
/// From about here, the kernel takes seconds to remove them all.
const MANY_TCX_LINKS: usize = 200;

pub(super) struct Attachments {
    shared: Arc<Mutex<Shared>>,
    owner: u32,
    choice: HookChoice,
    held: BTreeMap<Place, Held>,
    has_warned_of_many: bool,
}

struct Held {
    index: u32,
    attachment: Attachment,
    /// False from a reload until it has been compared with the choice.
    is_settled: bool,
}

struct Move {
    place: Place,
    link: Link,
    to: Placement,
    /// False for the stop at tc between two modes of XDP, which cannot share an interface.
    is_last: bool,
}

impl Attachments {
    pub fn new(shared: Arc<Mutex<Shared>>, owner: u32, choice: HookChoice) -> Self {
        Self { shared, owner, choice, held: BTreeMap::new(), has_warned_of_many: false }
    }

    /// Detaches where `is_over` says so, given the interface's index. Returns those places.
    pub fn detach(&mut self, is_over: impl Fn(&Place, u32, &Attachment) -> bool) -> Vec<(Place, u32)> {
        let over = self.held.extract_if(.., |place, held| is_over(place, held.index, &held.attachment));
        over.map(|(place, held)| (place, held.index)).collect()
    }

    /// Tells the member how it went.
    pub fn attach(&mut self, place: Place, link: &Link) {
        let added =
            self.prepare_for_xdp(&place).and_then(|()| self.shared.lock().add_member(&place, link.index));
        let attached = added.and_then(|()| {
            attach_with(&mut self.programs(&place), link, place.direction(), self.choice, self.owner)
        });
        // Whether it is up comes only from the notifications, in their order. A newer state would be undone by the
        // older one that is still in hand, which makes a false gap.
        let now = Link { up: link.up, ..Links::read_one(link.index).unwrap_or_else(|| link.clone()) };
        let mut shared = self.shared.lock();
        let (member, counters) = shared.at(&place);
        match attached {
            Ok(attachment) => {
                member.attached(&now, attachment.placement.clone());
                self.held.insert(place, Held { index: link.index, attachment, is_settled: true });
            }
            Err(error) => member.failed(counters, link.index, &error),
        }
    }

    /// A shared program goes by a packet's interface, which at XDP on a bond is one of the cards under it. So counters
    /// get a program of their own before XDP is forced on them.
    fn prepare_for_xdp(&mut self, place: &Place) -> Result<()> {
        if place.is_outgoing || !self.choice.forces_xdp() {
            return Ok(());
        }
        let load =
            Some(&*self.shared.lock().at(place).1).filter(|it| it.shares_its_program()).map(Counters::alone);
        load.map_or(Ok(()), |load| self.replace_counters(place.source, Direction::In, load()?))
    }

    /// Has `new` count one direction of a source, with no packet lost or counted twice. After an error, nothing
    /// has changed.
    pub fn replace_counters(&mut self, source: usize, direction: Direction, new: Counters) -> Result<()> {
        let mut programs = Vec::new();
        for (place, held) in
            self.held.iter().filter(|(it, _)| (it.source, it.direction()) == (source, direction))
        {
            programs.push((place.clone(), new.descriptor(held.attachment.entry)?));
        }
        self.shared.lock().sources[source].counters_of(direction).hand_over_to(new)?;
        for (place, program) in programs {
            let Held { index, ref attachment, .. } = self.held[&place];
            if let Err(error) = attachment.replace_program(program.as_fd()) {
                // The interface has most likely just gone. If not, it gets a gap and is attached anew.
                self.held.remove(&place);
                let mut shared = self.shared.lock();
                let (member, counters) = shared.at(&place);
                member.failed(counters, index, &error);
            }
        }
        self.shared.lock().sources[source].counters_of(direction).retire_predecessors();
        Ok(())
    }

    pub fn warn_if_many(&mut self) {
        let links = self.held.values().filter(|held| held.attachment.is_tcx());
        if !self.has_warned_of_many && links.count() > MANY_TCX_LINKS {
            self.has_warned_of_many = true;
            log::warn!(
                "the kernel takes some 10 ms to remove each tc attachment, so deleting hundreds of watched \
                 interfaces at once, or stopping, takes seconds; counting goes on meanwhile"
            );
        }
    }

    fn programs(&self, place: &Place) -> impl FnMut(Entry) -> Result<std::os::fd::OwnedFd> {
        |entry| self.shared.lock().at(place).1.descriptor(entry)
    }

    /// Even the same choice again has a move tried that could not be made before.
    pub fn choose(&mut self, choice: HookChoice) {
        self.choice = choice;
        self.held.iter_mut().for_each(|(place, held)| held.is_settled = place.is_outgoing);
    }

    /// Moves some attachments to the hook that `choice` now asks for. Returns whether more may be left.
    pub fn follow_choice(&mut self, links: &Links) -> Result<bool> {
        let unsettled = self.held.iter().filter(|(_, held)| !held.is_settled);
        let behind: Vec<Place> = unsettled.take(MOVED_AT_ONCE).map(|(place, _)| place.clone()).collect();
        let mut groups: BTreeMap<(usize, bool), Vec<Move>> = BTreeMap::new();
        for place in &behind {
            if let Some(step) = self.plan_move(place, links) {
                groups.entry((place.source, step.to.hook == Hook::Tc)).or_default().push(step);
            }
        }
        for ((source, to_tc), moves) in groups {
            self.make_moves(source, to_tc, moves, links)?;
        }
        Ok(!behind.is_empty())
    }

    fn plan_move(&mut self, place: &Place, links: &Links) -> Option<Move> {
        self.held.get_mut(place)?.is_settled = true;
        if let Err(error) = self.prepare_for_xdp(place) {
            self.shared.lock().at(place).0.could_not_move(&error);
            return None;
        }
        let held = self.held.get_mut(place)?;
        let from = held.attachment.placement.hook;
        // No notification tells of another XDP program.
        let mut link = Links::read_one(held.index).or_else(|| links.0.get(&held.index).cloned())?;
        link.xdp_program = link.xdp_program.filter(|_| from == Hook::Tc);
        match Placement::choose(self.choice, &link, &Driver::of(&link.name), Direction::In) {
            Ok(to) if to.hook == from => {
                held.attachment.placement.reason = to.reason;
                self.shared.lock().at(place).0.moved(held.attachment.placement.clone());
                None
            }
            Ok(to) if from != Hook::Tc && to.hook != Hook::Tc => {
                Some(Move { place: place.clone(), link, to: Placement::tc(None), is_last: false })
            }
            Ok(to) => Some(Move { place: place.clone(), link, to, is_last: true }),
            Err(error) => {
                self.shared.lock().at(place).0.could_not_move(&error);
                None
            }
        }
    }

    /// Both hooks are attached for a moment, and on each CPU only one of them counts. A CPU takes a packet from XDP
    /// to tc without letting a thread run, so none is between the two when this thread changes that CPU over.
    fn make_moves(&mut self, source: usize, to_tc: bool, moves: Vec<Move>, links: &Links) -> Result<()> {
        let (shared, stacks) = (self.shared.clone(), links.stacks());
        let set = |moves: &mut dyn Iterator<Item = &Move>, cpus_at_tc| {
            // On a bond, XDP runs on the cards under it.
            let under = |index| stacks.get(&index).into_iter().flatten().copied().chain([index]);
            let paths = moves.flat_map(|step| under(step.link.index)).map(|index| [index, index]);
            // Incoming packets have the first counters.
            shared.lock().sources[source].counters[0].replace_exceptions(paths, cpus_at_tc)
        };
        let cpus = shared.lock().sources[source].counters[0].layout().plan.cpus as u32;

        set(&mut moves.iter(), if to_tc { 0 } else { cpus })?;
        let mut attached = Vec::new();
        for step in moves {
            let (place, to) = (&step.place, step.to.clone());
            let result = attach_at(&mut self.programs(place), &step.link, Direction::In, to, self.owner);
            match result {
                Ok(attachment) => attached.push((step, attachment)),
                Err(error) => shared.lock().at(place).0.could_not_move(&error),
            }
        }
        std::thread::sleep(IN_FLIGHT);
        for turn in 0..cpus {
            let cpu = if to_tc { turn } else { cpus - 1 - turn };
            on_cpu(cpu, || set(&mut attached.iter().map(|(step, _)| step), cpu + u32::from(to_tc)))?;
        }
        for (Move { place, link, is_last, .. }, attachment) in attached {
            let placement = attachment.placement.clone();
            drop(
                self.held.insert(place.clone(), Held { index: link.index, attachment, is_settled: is_last }),
            );
            shared.lock().at(&place).0.moved(placement);
        }
        std::thread::sleep(IN_FLIGHT);
        set(&mut std::iter::empty(), 0)
    }
}

/// Runs `work` on that CPU, or where it is if the CPU is offline or closed to this process.
fn on_cpu<T>(cpu: u32, work: impl FnOnce() -> T) -> T {
    let (this_thread, mut only) = (Pid::from_raw(0), CpuSet::new());
    let Ok(allowed) = sched_getaffinity(this_thread) else { return work() };
    let _ = only.set(cpu as usize).and_then(|()| sched_setaffinity(this_thread, &only));
    let result = work();
    let _ = sched_setaffinity(this_thread, &allowed);
    result
}
