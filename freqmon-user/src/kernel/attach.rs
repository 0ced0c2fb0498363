//! Choosing a hook for an interface, and attaching to it.

use std::os::fd::{AsFd, BorrowedFd, OwnedFd};

use anyhow::{Context, Result, bail};
use freqmon_summary::answer::Direction;

use super::driver::Driver;
use super::links::Link;
use super::xdp_features::XdpFeatures;
use super::{Counters, Entry, bpf_link, clsact};

#[doc(hidden)]
pub use crate::compat::attach::*;

pub(crate) const NO_NATIVE_XDP: &str = "its driver has no native XDP, or none as it is set up";
pub(crate) const FIRST_TCX_KERNEL: (u8, u8) = (6, 6);

/// A hook, with what the operator should know about it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Placement {
    pub hook: Hook,
    /// Why this is not the hook that was asked for, or not the fastest.
    pub reason: Option<String>,
    /// What this hook cannot see or may disturb.
    pub notes: Vec<String>,
}

impl Placement {
    /// The hook to try first. Whether a driver has XDP at all shows only on attaching.
    pub fn choose(choice: HookChoice, link: &Link, driver: &Driver, direction: Direction) -> Result<Self> {
        let holder =
            link.xdp_program.map(|id| format!("XDP program {} holds the hook", describe_program(id)));
        let mut notes = Vec::new();
        let hook = match (choice, holder) {
            (HookChoice::Tc, _) => return Ok(Self::tc(None)),
            _ if direction == Direction::Out => return Ok(Self::tc(None)),
            (HookChoice::Auto, _) if !link.ethernet => {
                return Ok(Self::tc(Some("it has no Ethernet header".into())));
            }
            (_, _) if !link.ethernet => bail!("it has no Ethernet header, which XDP needs; use --hook tc"),
            (HookChoice::Auto, Some(holder)) => return Ok(Self::tc(Some(holder))),
            (_, Some(holder)) => bail!("{holder}; use --hook tc, which works beside it"),
            (HookChoice::Auto, None) => match driver.xdp_drawback() {
                Some(_) if XdpFeatures::of(link.index).is_some_and(|features| !features.native) => {
                    return Ok(Self::tc(Some(NO_NATIVE_XDP.into())));
                }
                Some(drawback) => {
                    return Ok(Self::tc(Some(format!("{drawback}; --hook xdp attaches anyway"))));
                }
                None => Hook::Xdp,
            },
            (HookChoice::Xdp, None) => {
                notes.extend(driver.xdp_drawback().map(|it| format!("{it}; --hook tc avoids that")));
                Hook::Xdp
            }
            (HookChoice::XdpGeneric, None) => {
                notes.push(
                    "generic XDP turns GRO off, counts a local sender's aggregate as one packet, and counts what an \
                     ifb shapes twice; --hook tc avoids that".into(),
                );
                Hook::XdpGeneric
            }
        };
        if driver.strips_vlan {
            notes.push(
                "XDP misses the 4 bytes of a VLAN tag that the card strips; --hook tc counts them".into(),
            );
        }
        Ok(Self { hook, reason: None, notes })
    }

    /// The entry point that attaching here tries first. With multiple buffers, XDP leaves the MTU free to grow.
    pub(crate) fn first_entry(&self, link: &Link) -> Entry {
        match self.hook {
            Hook::Tc if link.ethernet => Entry::Tc,
            Hook::Tc => Entry::TcRaw,
            Hook::Xdp | Hook::XdpGeneric => Entry::XdpMultiBuffer,
        }
    }

    pub(crate) fn tc(reason: Option<String>) -> Self {
        Self { hook: Hook::Tc, reason, notes: Vec::new() }
    }
}

fn describe_program(id: u32) -> String {
    program_name(id).map_or_else(|| format!("id {id}"), |name| format!("{name} (id {id})"))
}

/// The kernel tells it only to a process with CAP_SYS_ADMIN.
pub(crate) fn program_name(id: u32) -> Option<String> {
    let info = aya::programs::loaded_programs().map_while(Result::ok).find(|info| info.id() == id)?;
    info.name_as_str().map(str::to_owned)
}

/// A program on a hook. Dropping it detaches the program.
pub struct Attachment {
    pub placement: Placement,
    pub(crate) entry: Entry,
    held_by: HeldBy,
}

enum HeldBy {
    Link(OwnedFd),
    Filter(clsact::Filter),
}

impl Attachment {
    pub(crate) fn is_filter(&self) -> bool {
        matches!(self.held_by, HeldBy::Filter(_))
    }

    /// Puts the same entry point of other counters in its program's place. Each packet runs exactly one of the two.
    pub(crate) fn replace_program(&self, program: BorrowedFd) -> Result<()> {
        match &self.held_by {
            HeldBy::Link(link) => bpf_link::update(link.as_fd(), program),
            HeldBy::Filter(filter) => filter.replace(program, self.entry.name()),
        }
        .context("its program could not be replaced")
    }

    pub(crate) fn is_tcx(&self) -> bool {
        self.placement.hook == Hook::Tc && !self.is_filter()
    }
}

/// Why an interface refused XDP. A kernel that refuses the program itself would do so at tc too.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
struct XdpRefused(String);

/// Gives an entry point's descriptor, so that the [`Counters`] stay free while the kernel makes a caller wait.
type Programs<'a> = &'a mut dyn FnMut(Entry) -> Result<OwnedFd>;

/// Attaches `counters` to one direction of `link`. `owner` tells this copy of freqmon from others.
pub fn attach(
    counters: &mut Counters,
    link: &Link,
    direction: Direction,
    choice: HookChoice,
    owner: u32,
) -> Result<Attachment> {
    attach_with(&mut |entry| counters.descriptor(entry), link, direction, choice, owner)
}

pub(crate) fn attach_with(
    programs: Programs,
    link: &Link,
    direction: Direction,
    choice: HookChoice,
    owner: u32,
) -> Result<Attachment> {
    let placement = Placement::choose(choice, link, &Driver::of(&link.name), direction)?;
    attach_at(programs, link, direction, placement, owner).or_else(|error| {
        let XdpRefused(reason) = error.downcast()?;
        if choice != HookChoice::Auto {
            bail!("{reason}; use --hook tc");
        }
        attach_at(programs, link, direction, Placement::tc(Some(reason)), owner)
    })
}

/// Attaches to this hook and no other.
pub(crate) fn attach_at(
    programs: Programs,
    link: &Link,
    direction: Direction,
    mut placement: Placement,
    owner: u32,
) -> Result<Attachment> {
    let mut entry = placement.first_entry(link);
    let held_by = if placement.hook != Hook::Tc {
        let mut attach = |entry| {
            anyhow::Ok(bpf_link::xdp(programs(entry)?.as_fd(), link.index, placement.hook == Hook::Xdp))
        };
        let mut attached = attach(entry)?;
        if attached.is_err() {
            entry = Entry::Xdp;
            attached = attach(entry)?;
        }
        HeldBy::Link(attached.map_err(|error| XdpRefused(why_no_xdp(&error, link)))?)
    } else if super::is_at_least(FIRST_TCX_KERNEL) {
        let attached = bpf_link::tcx(programs(entry)?.as_fd(), link.index, direction);
        HeldBy::Link(attached.context("tcx refused the program")?)
    } else {
        let filter = clsact::attach(programs(entry)?.as_fd(), entry.name(), link, direction, owner)?;
        let priority = filter.priority;
        placement.notes.extend((priority > 1).then(|| {
            format!(
                "tc filters with a priority below {priority} run first, and hide the packets that they end"
            )
        }));
        HeldBy::Filter(filter)
    };
    Ok(Attachment { placement, entry, held_by })
}

fn why_no_xdp(error: &std::io::Error, link: &Link) -> String {
    match error.raw_os_error() {
        Some(libc::EOPNOTSUPP) => NO_NATIVE_XDP.into(),
        Some(libc::EBUSY) => "another XDP program holds the hook".into(),
        Some(libc::EEXIST) => "it, or an interface above or below it, has an XDP program already".into(),
        _ => format!("XDP was refused at MTU {} ({error})", link.mtu),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_driver_gets_xdp_unasked_only_if_attaching_changes_nothing() {
        let link = Link { ethernet: true, ..Link::default() };
        let choose = |choice, name: &str| {
            let driver = Driver { name: Some(name.into()), ..Driver::default() };
            Placement::choose(choice, &link, &driver, Direction::In).unwrap()
        };
        for name in "ixgbe ice bonding mlx4_en mlx5_core ena mvneta veth virtio_net unheard_of".split(' ') {
            let (auto, forced) = (choose(HookChoice::Auto, name), choose(HookChoice::Xdp, name));
            assert_eq!((auto.hook, forced.hook), (Hook::Tc, Hook::Xdp));
            for text in [&auto.reason.unwrap(), &forced.notes[0]] {
                assert!(text.contains(name) && text.contains("--hook"), "{text}");
            }
        }
        assert_eq!(choose(HookChoice::Auto, "sfc"), Placement { hook: Hook::Xdp, ..Placement::tc(None) });
    }
}
