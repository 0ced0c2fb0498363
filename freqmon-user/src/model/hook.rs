//! Where in the kernel packets are seen.

use std::fmt;

use serde::{Deserialize, Serialize};

/// What `--hook` asks for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
pub enum HookChoice {
    /// Native XDP where attaching it is known to change nothing, else tc
    #[default]
    Auto,
    /// Native XDP, in the driver, which may reset the link or turn offloads off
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

impl HookChoice {
    pub(crate) fn forces_xdp(self) -> bool {
        matches!(self, Self::Xdp | Self::XdpGeneric)
    }
}
