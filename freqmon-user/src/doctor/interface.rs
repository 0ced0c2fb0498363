//! One interface: what it is, and where the daemon would attach to it.

use freqmon_summary::answer::Direction;
use serde::Serialize;

use super::programs::{self, Program};
use super::{Finding, Level};
use crate::kernel::attach::{NO_NATIVE_XDP, Placement};
use crate::kernel::driver::Driver;
use crate::kernel::links::{Link, Links};
use crate::kernel::xdp_features::XdpFeatures;
use crate::model::{Hook, HookChoice, Settings};

/// The lowest limit among common drivers on a frame that XDP holds in one buffer.
const SINGLE_BUFFER_MTU: u32 = 3046;

#[derive(Serialize)]
pub(super) struct Interface {
    pub name: String,
    pub driver: Option<String>,
    pub mtu: u32,
    pub up: bool,
    /// Those that are on, as `ethtool --offload` names them.
    pub offloads: Vec<&'static str>,
    /// What is on its hooks already.
    pub programs: Vec<Program>,
    pub hooks: Vec<Forecast>,
}

/// The hook that one direction would get.
#[derive(Serialize)]
pub(super) struct Forecast {
    pub direction: Direction,
    /// None if `run` would refuse.
    pub hook: Option<Hook>,
    /// False where the driver may yet refuse XDP, which shows only on attaching.
    pub certain: bool,
}

impl Interface {
    pub fn examine(link: &Link, links: &Links, settings: &Settings, findings: &mut Vec<Finding>) -> Self {
        let driver = Driver::of(&link.name);
        let mut visit = Visit { link, driver: &driver, choice: settings.hook, findings };
        if !link.up {
            let fix = format!("check its cable, and `ip link set {} up`", link.name);
            visit.find(Level::Warning, "it is down, so there is nothing to count yet", fix);
        }
        if link.parent.is_some() || links.0.values().any(|port| port.controller == Some(link.index)) {
            visit
                .quote(Level::Note, "it is stacked on other interfaces, and a query over both leaves it out");
        }
        let hooks: Vec<_> = settings.direction.each().iter().map(|&way| visit.forecast(way)).collect();
        let programs = visit.programs(&hooks);
        let Driver { gro, gso, tso, lro, strips_vlan, .. } = driver;
        let offloads = [("gro", gro), ("gso", gso), ("tso", tso), ("lro", lro), ("rxvlan", strips_vlan)];
        Self {
            name: link.name.clone(),
            driver: driver.name,
            mtu: link.mtu,
            up: link.up,
            offloads: offloads.into_iter().filter_map(|(name, on)| on.then_some(name)).collect(),
            programs,
            hooks,
        }
    }
}

struct Visit<'a> {
    link: &'a Link,
    driver: &'a Driver,
    choice: HookChoice,
    findings: &'a mut Vec<Finding>,
}

impl Visit<'_> {
    fn find(&mut self, level: Level, text: impl Into<String>, fix: impl Into<String>) {
        self.findings.push(Finding::new(level, &self.link.name, text, fix));
    }

    fn quote(&mut self, level: Level, message: impl ToString) {
        self.findings.push(Finding::quoting(level, &self.link.name, message));
    }

    /// The daemon's own choice, and then what the driver would answer to it.
    fn forecast(&mut self, direction: Direction) -> Forecast {
        let certainly = |hook| Forecast { direction, hook, certain: true };
        let placement = match Placement::choose(self.choice, self.link, self.driver, direction) {
            Ok(placement) => placement,
            Err(error) => {
                self.quote(Level::Problem, error);
                return certainly(None);
            }
        };
        let features = (placement.hook == Hook::Xdp).then(|| XdpFeatures::of(self.link.index)).flatten();
        if features.is_some_and(|features| !features.native) {
            if self.choice != HookChoice::Auto {
                self.find(Level::Problem, NO_NATIVE_XDP, "use --hook tc");
                return certainly(None);
            }
            self.quote(Level::Note, format!("tc counts incoming packets, because {NO_NATIVE_XDP}"));
            return certainly(Some(Hook::Tc));
        }
        if let Some(reason) = &placement.reason {
            self.quote(Level::Note, format!("tc counts incoming packets, because {reason}"));
        }
        let level = if placement.hook == Hook::Tc || self.choice == HookChoice::Auto {
            Level::Note
        } else {
            Level::Warning
        };
        placement.notes.iter().for_each(|note| self.quote(level, note));
        let certain = placement.hook != Hook::Xdp || self.driver_will_accept(features);
        Forecast { direction, hook: Some(placement.hook), certain }
    }

    fn driver_will_accept(&mut self, features: Option<XdpFeatures>) -> bool {
        let Link { name, mtu, .. } = self.link;
        let is_too_long = *mtu > SINGLE_BUFFER_MTU && !features.is_some_and(|it| it.multi_buffer);
        if is_too_long {
            let fix = format!("use --hook tc, or an MTU of at most {SINGLE_BUFFER_MTU}");
            self.find(Level::Warning, format!("its driver may refuse XDP at MTU {mtu}"), fix);
        }
        if self.driver.lro {
            let fix = format!("ethtool --offload {name} lro off");
            self.find(Level::Warning, "most drivers refuse XDP while LRO is on", fix);
        }
        features.is_some() && !is_too_long && !self.driver.lro
    }

    fn programs(&mut self, hooks: &[Forecast]) -> Vec<Program> {
        let (programs, complete) = programs::on(self.link);
        if !complete {
            self.find(Level::Note, "its tc programs could not all be listed", "run doctor as root");
        }
        if programs.iter().any(Program::is_ours) {
            let text = "freqmon is attached already, and these are the hooks that a second copy would take";
            self.find(Level::Note, text, "`freqmon status` shows those of the first");
        }
        let counts_after_xdp =
            hooks.iter().any(|it| it.direction == Direction::In && it.hook == Some(Hook::Tc));
        if counts_after_xdp && programs.iter().any(|it| it.hook == Hook::Xdp && !it.is_ours()) {
            let text = "packets that its XDP program drops or redirects never reach tc, and are not counted";
            self.find(Level::Warning, text, "watch the coverage in `freqmon status`, or detach that program");
        }
        programs
    }
}
