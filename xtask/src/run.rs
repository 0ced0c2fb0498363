//! `cargo xtask run`

use std::ffi::OsString;
use std::process::Stdio;

use anyhow::Result;

use crate::cargo::{self, Profile};
use crate::shell;

const XDP: [&str; 2] = ["--hook", "xdp"];

/// It asks for XDP unless the arguments or a configuration choose, or an interface cannot have it.
pub fn run(args: &[OsString]) -> Result<()> {
    let freqmon = cargo::build_freqmon(Profile::Release)?;
    let names = |flag: &str| args.iter().any(|word| word.to_string_lossy().split('=').next() == Some(flag));
    let can_have_xdp = || {
        let mut doctor = shell::as_root(&freqmon);
        doctor.arg("doctor").args(XDP).args(args).stdout(Stdio::null()).stderr(Stdio::null());
        doctor.status().is_ok_and(|status| status.success())
    };
    let hook = (!names("--hook") && !names("--config") && can_have_xdp()).then_some(XDP);
    shell::become_(shell::as_root(&freqmon).arg("run").args(hook.into_iter().flatten()).args(args))
}
