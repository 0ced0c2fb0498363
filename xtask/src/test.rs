//! `cargo xtask test`

use anyhow::Result;

use crate::{cargo, packages, shell, vm};

#[derive(clap::Args)]
pub struct Options {
    /// Install missing programs with apt-get, where otherwise they are only named
    #[arg(long)]
    install: bool,
    /// Run the kernel tests in QEMU, on Debian's oldest, newest and real-time kernels
    #[arg(long)]
    vm: bool,
    /// Boot this kernel package in place of those three
    #[arg(long, value_name = "PACKAGE", requires = "vm")]
    kernel: Vec<String>,
    /// Parts of the names of the tests to run, and flags for the test harness
    #[arg(trailing_var_arg = true, allow_hyphen_values = true)]
    harness_args: Vec<String>,
}

pub fn run(options: &Options) -> Result<()> {
    if options.vm {
        packages::require(vm::tools(), options.install)?;
        return vm::test(&options.kernel, &options.harness_args);
    }
    match packages::require(packages::for_tests(), options.install) {
        Err(missing) if !options.install => eprintln!("note: {missing}\nTests that need them will skip."),
        result => result?,
    }
    // Built first, so that sudo's password is not asked for minutes before it is needed.
    shell::run(cargo::command("test").args(["--workspace", "--no-run"]))?;
    let mut test = cargo::with_root("test")?;
    shell::become_(test.args(["--workspace", "--no-fail-fast", "--"]).args(&options.harness_args))
}
