//! Choosing a hook for an interface, and attaching to it.

use std::fmt;

use anyhow::{Result, anyhow, bail};
use aya::programs::tc::{SchedClassifierLink, TcAttachOptions};
use aya::programs::xdp::XdpLink;
use aya::programs::{LinkOrder, SchedClassifier, TcAttachType, Xdp, XdpMode};
use freqmon_summary::answer::Direction;
use serde::{Deserialize, Serialize};

use super::driver::Driver;
use super::links::Link;
use super::{Counters, Entry, clsact};

pub(crate) const FIRST_TCX_KERNEL: (u8, u8) = (6, 6);

/// What `--hook` asks for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
pub enum HookChoice {
    /// Native XDP where the driver has it and keeps the link up, else tc
    #[default]
    Auto,
    /// Native XDP, in the driver
    Xdp,
    /// XDP emulated by the kernel: slower than tc, and turns GRO off
    XdpGeneric,
    /// Traffic control, which works on any interface
    Tc,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Hook {
    Xdp,
    XdpGeneric,
    Tc,
}

impl fmt::Display for Hook {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.pad(match self {
            Hook::Xdp => "xdp",
            Hook::XdpGeneric => "xdp-generic",
            Hook::Tc => "tc",
        })
    }
}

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
                Some(drawback) => {
                    return Ok(Self::tc(Some(format!("{drawback}; --hook xdp attaches anyway"))));
                }
                None => Hook::Xdp,
            },
            (HookChoice::Xdp, None) => {
                notes.extend(driver.xdp_drawback());
                Hook::Xdp
            }
            (HookChoice::XdpGeneric, None) => {
                notes.push(
                    "generic XDP turns GRO off, and counts a local sender's aggregate as one packet".into(),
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

    fn tc(reason: Option<String>) -> Self {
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
    _link: Attached,
}

enum Attached {
    Xdp { _link: XdpLink },
    Tc { _link: SchedClassifierLink },
}

/// Attaches `counters` to one direction of `link`. `owner` tells this copy of freqmon from others.
pub fn attach(
    counters: &mut Counters,
    link: &Link,
    direction: Direction,
    choice: HookChoice,
    owner: u32,
) -> Result<Attachment> {
    let driver = Driver::of(&link.name);
    let mut placement = Placement::choose(choice, link, &driver, direction)?;
    if placement.hook != Hook::Tc {
        let mode = if placement.hook == Hook::Xdp { XdpMode::Driver } else { XdpMode::Skb };
        // With multiple buffers the MTU stays free to grow, so that form comes first.
        let attached = match attach_xdp(counters, Entry::XdpMultiBuffer, link, mode)? {
            Err(_) => attach_xdp(counters, Entry::Xdp, link, mode)?,
            attached => attached,
        };
        match attached {
            Ok(_link) => return Ok(Attachment { placement, _link: Attached::Xdp { _link } }),
            Err(reason) if choice == HookChoice::Auto => placement = Placement::tc(Some(reason)),
            Err(reason) => bail!("{reason}; use --hook tc"),
        }
    }

    let program: &mut SchedClassifier =
        counters.program(if link.ethernet { Entry::Tc } else { Entry::TcRaw })?.try_into()?;
    let side = if direction == Direction::Out { TcAttachType::Egress } else { TcAttachType::Ingress };
    let id = if super::is_at_least(FIRST_TCX_KERNEL) {
        program
            .attach_with_options(&link.name, side, TcAttachOptions::TcxOrder(LinkOrder::first()))
            .map_err(|error| anyhow!("tcx refused the program ({})", anyhow!(error).root_cause()))?
    } else {
        let (id, priority) = clsact::attach(program, link, side, owner)?;
        placement.notes.extend((priority > 1).then(|| {
            format!(
                "tc filters with a priority below {priority} run first, and hide the packets that they end"
            )
        }));
        id
    };
    Ok(Attachment { placement, _link: Attached::Tc { _link: program.take_link(id)? } })
}

/// The inner error is why this interface refused. A kernel that refuses the program itself would do so at tc too.
fn attach_xdp(
    counters: &mut Counters,
    entry: Entry,
    link: &Link,
    mode: XdpMode,
) -> Result<Result<XdpLink, String>> {
    let program: &mut Xdp = counters.program(entry)?.try_into()?;
    let attached = program.attach_to_if_index(link.index, mode).and_then(|id| program.take_link(id));
    Ok(attached.map_err(|error| why_no_xdp(&error.into(), link)))
}

fn why_no_xdp(error: &anyhow::Error, link: &Link) -> String {
    let cause = error.root_cause();
    match cause.downcast_ref::<std::io::Error>().and_then(std::io::Error::raw_os_error) {
        Some(libc::EOPNOTSUPP) => "its driver has no native XDP, or none as it is set up".into(),
        Some(libc::EBUSY) => "another XDP program holds the hook".into(),
        Some(libc::EEXIST) => "it, or an interface above or below it, has an XDP program already".into(),
        _ => format!("XDP was refused at MTU {} ({cause})", link.mtu),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_driver_that_would_drop_a_link_gets_xdp_only_when_told_to() {
        let link = Link { ethernet: true, ..Link::default() };
        let choose = |choice, name: &str| {
            let driver = Driver { name: Some(name.into()), ..Driver::default() };
            Placement::choose(choice, &link, &driver, Direction::In).unwrap()
        };
        for name in ["ixgbe", "i40e", "ice", "bonding"] {
            let (auto, forced) = (choose(HookChoice::Auto, name), choose(HookChoice::Xdp, name));
            assert_eq!((auto.hook, forced.hook), (Hook::Tc, Hook::Xdp));
            for text in [&auto.reason.unwrap(), &forced.notes[0]] {
                assert!(text.contains(name) && text.contains("link"), "{text}");
            }
        }
        assert_eq!(
            choose(HookChoice::Auto, "mlx5_core"),
            Placement { hook: Hook::Xdp, ..Placement::tc(None) }
        );
    }
}
