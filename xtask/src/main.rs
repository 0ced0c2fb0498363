//! `cargo xtask`: everything that a contributor does besides editing.

mod cargo;
mod demo;
mod dependencies;
mod ebpf;
mod package;
mod packages;
mod run;
mod shell;
mod soak;
mod test;
mod vm;

use std::ffi::OsString;
use std::process::ExitCode;

use anyhow::Result;
use clap::Parser;

use crate::cargo::Profile;

/// Builds, runs, tests and measures freqmon
#[derive(Parser)]
#[command(bin_name = "cargo xtask")]
enum Task {
    /// Build freqmon and attach it at XDP, with sudo for the run alone
    #[command(after_help = "Example:\n  cargo xtask run -- --iface eth0")]
    Run(Forwarded),
    /// Send known traffic over a throwaway link, and show freqmon's top 10 beside it
    #[command(after_help = "Example:\n  cargo xtask demo --watch")]
    Demo(demo::Options),
    /// Run every test, with sudo for those that need the kernel
    #[command(after_help = "Examples:\n  cargo xtask test\n  cargo xtask test live::router\n  \
                            cargo xtask test --vm")]
    Test(test::Options),
    /// Measure speed and memory beside the baselines
    #[command(disable_help_flag = true)]
    Bench(Forwarded),
    /// Reproduce the papers' experiments
    #[command(disable_help_flag = true)]
    Papers(Forwarded),
    /// Keep freqmon under traffic, floods, reloads and kills, and account for every packet
    #[command(after_help = "Example:\n  cargo xtask soak --minutes 600")]
    Soak(soak::Options),
    /// Build a .deb and a static tarball for x86-64 and aarch64, in target/packages
    #[command(after_help = "Example:\n  cargo xtask package --arch aarch64 --install")]
    Package(package::Options),
    /// Install, run, upgrade and remove the built packages, on a throwaway layer over this machine
    #[command(after_help = "Example:\n  cargo xtask package && cargo xtask try-package")]
    TryPackage,
    /// Rebuild the committed kernel program, after a change to freqmon-common or freqmon-ebpf
    #[command(after_help = "Example:\n  cargo xtask build-ebpf")]
    BuildEbpf {
        /// Run clippy on it instead
        #[arg(long)]
        lint: bool,
    },
    /// What cargo starts a test or a benchmark through: adds sudo where the kernel is needed
    #[command(hide = true, disable_help_flag = true)]
    Runner(Forwarded),
}

#[derive(clap::Args)]
struct Forwarded {
    /// Passed on as they are
    #[arg(trailing_var_arg = true, allow_hyphen_values = true)]
    args: Vec<OsString>,
}

fn main() -> ExitCode {
    match perform(Task::parse()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error:#}");
            ExitCode::FAILURE
        }
    }
}

fn perform(task: Task) -> Result<()> {
    match task {
        Task::Run(Forwarded { args }) => run::run(&args),
        Task::Demo(options) => demo::run(&options),
        Task::Test(options) => test::run(&options),
        Task::Bench(Forwarded { args }) => measure("bench", &args),
        Task::Papers(Forwarded { args }) => measure("papers", &args),
        Task::Soak(options) => soak::run(&options),
        Task::Package(options) => package::run(&options),
        Task::TryPackage => package::trial::run(),
        Task::BuildEbpf { lint: true } => ebpf::lint(),
        Task::BuildEbpf { lint: false } => ebpf::build(),
        Task::Runner(Forwarded { args }) => cargo::runner(&args),
    }
}

fn measure(what: &str, args: &[OsString]) -> Result<()> {
    cargo::build_freqmon(Profile::Release)?;
    let mut run = if what == "bench" { cargo::with_root("run")? } else { cargo::command("run") };
    shell::become_(run.args(["--release", "--package", "freqmon-measure", "--", what]).args(args))
}
