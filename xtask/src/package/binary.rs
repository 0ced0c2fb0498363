//! The static binary for one architecture.
//!
//! It links glibc: some dependencies hold C, and Debian has no cross compiler for musl.

use std::env;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::Result;

use crate::packages::Tool;
use crate::{cargo, shell};

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Architecture {
    #[value(name = "x86_64")]
    X86_64,
    Aarch64,
}

impl Architecture {
    pub const ALL: [Self; 2] = [Self::X86_64, Self::Aarch64];

    pub fn name(self) -> &'static str {
        match self {
            Self::X86_64 => "x86_64",
            Self::Aarch64 => "aarch64",
        }
    }

    pub fn debian_name(self) -> &'static str {
        match self {
            Self::X86_64 => "amd64",
            Self::Aarch64 => "arm64",
        }
    }

    pub fn target(self) -> String {
        format!("{}-unknown-linux-gnu", self.name())
    }

    pub fn is_native(self) -> bool {
        self.name() == env::consts::ARCH
    }

    /// The compiler and the emulator that a machine of the other architecture needs.
    fn foreign_tools(self) -> Option<[Tool; 2]> {
        let tools = match self {
            Self::X86_64 => {
                [("x86_64-linux-gnu-gcc", "crossbuild-essential-amd64"), ("qemu-x86_64", "qemu-user")]
            }
            Self::Aarch64 => {
                [("aarch64-linux-gnu-gcc", "crossbuild-essential-arm64"), ("qemu-aarch64", "qemu-user")]
            }
        };
        (!self.is_native()).then_some(tools)
    }

    pub fn tools(self) -> impl Iterator<Item = Tool> {
        self.foreign_tools().into_iter().flatten()
    }
}

pub struct Binary {
    pub architecture: Architecture,
    pub path: PathBuf,
}

impl Binary {
    pub fn build(architecture: Architecture) -> Result<Self> {
        let target = architecture.target();
        add_standard_library(&target)?;
        let mut build = cargo::command("build");
        build.args(["--locked", "--release", "--package", "freqmon-user", "--target", &target]);
        build.args(["--target-dir", "target/static"]);
        if let Some([(compiler, _), _]) = architecture.foreign_tools() {
            build.env(format!("CARGO_TARGET_{}_LINKER", target.to_uppercase().replace('-', "_")), compiler);
        }
        // Panics and C assertions name their source files.
        let renamed = cargo::neutral_names()?;
        let flags = |name: &str| -> Vec<String> {
            renamed.iter().map(|(from, to)| format!("{name}={}={to}", from.display())).collect()
        };
        let rust_flags = [vec!["-Ctarget-feature=+crt-static".into()], flags("--remap-path-prefix")].concat();
        build.env("CARGO_ENCODED_RUSTFLAGS", rust_flags.join("\x1f"));
        build.env("CFLAGS", flags("-ffile-prefix-map").join(" "));
        Ok(Self { architecture, path: cargo::executable(&mut build, "freqmon")? })
    }

    /// A command that runs it, under emulation if need be.
    pub fn command(&self) -> Command {
        let Some([_, (emulator, _)]) = self.architecture.foreign_tools() else {
            return Command::new(&self.path);
        };
        let mut command = Command::new(emulator);
        command.arg(&self.path);
        command
    }
}

fn add_standard_library(target: &str) -> Result<()> {
    let folder = shell::output(Command::new("rustc").args(["--print=target-libdir", "--target", target]))?;
    if Path::new(folder.trim()).exists() {
        return Ok(());
    }
    shell::run(Command::new("rustup").args(["target", "add", target]))
}
