//! `cargo xtask test --vm`: the kernel tests on Debian's kernels, under emulation and without root.

mod initramfs;
mod kernel;

use std::fs::{self, File};
use std::io::{BufRead, BufReader, Write};
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Instant;

use anyhow::{Context, Result, ensure};

use self::kernel::Kernel;
use crate::cargo::{self, Profile};
use crate::packages::Tool;
use crate::shell;

/// The tests that depend most on the kernel's version, or need links that the host may lack.
const KERNEL_TESTS: [&str; 17] = [
    "kernel::",
    "live::counting::every_packet_case",
    "live::counting::totals_and_the_heavy_key",
    "live::hooks::another_",
    "live::hooks::before_tcx",
    "live::hotplug::a_real_cpu",
    "live::interfaces::a_bond",
    "live::interfaces::an_interface_that_is_renamed",
    "live::lifecycle::a_step_of_the_wall_clock",
    "live::lifecycle::after_sigkill",
    "live::links::",
    "live::memory::it_keeps_within_its_cgroup",
    "live::moving::a_reload",
    "live::privileges::as_another_user",
    "live::promiscuous::",
    "live::shaping::",
    "live::tunnels::",
];
const MEMORY: &str = "2G";
const TIME_LIMIT: &str = "45m";
/// Wide vectors and fast strings are slow to emulate. Without RDRAND, the guest would wait for entropy.
const PROCESSOR: &str = "qemu64,+rdrand,+popcnt";
/// With fixed addresses, QEMU translates a program once and not at each start.
const SHORTCUTS: &str = "mitigations=off norandmaps init_on_alloc=0";
/// What the guest prints last, before the test binary's exit status.
const VERDICT: &str = "tests ended with status ";

pub fn tools() -> impl Iterator<Item = Tool> {
    let host =
        [("qemu-system-x86_64", "qemu-system-x86"), ("cpio", "cpio"), ("depmod", "kmod"), ("xz", "xz-utils")];
    host.into_iter().chain([("busybox", "busybox-static")]).chain(initramfs::TOOLS)
}

pub fn test(packages: &[String], harness_args: &[String]) -> Result<()> {
    ensure!(cfg!(target_arch = "x86_64"), "--vm boots amd64 kernels with this machine's programs");
    let packages = if packages.is_empty() { kernel::default_packages()? } else { packages.to_vec() };
    let freqmon = cargo::build_freqmon(Profile::Dev)?;
    let tests = cargo::executable(cargo::command("build").args(["--workspace", "--test", "e2e"]), "e2e")?;
    let folder = freqmon.ancestors().nth(2).context("freqmon is not in a target folder")?.join("vm");
    let args = with_default_tests(&tests, harness_args)?;

    let mut verdicts = Vec::new();
    for (index, package) in packages.iter().enumerate() {
        let kernel = Kernel::fetch(package, &folder)?;
        let archive = initramfs::build(&kernel, &freqmon, &tests, &args)?;
        // Indexing by CPU can be wrong in ways that two of them hide.
        let cpus = if index == packages.len() / 2 { 4 } else { 2 };
        let (log, start) = (folder.join(format!("{}.log", kernel.release)), Instant::now());
        let passed = boot(&kernel, archive.path(), cpus, &log)?;
        let (release, seconds) = (kernel.release, start.elapsed().as_secs());
        let verdict = if passed { "ok" } else { "FAILED" };
        verdicts
            .push((passed, format!("{release}, {cpus} CPUs: {verdict} in {seconds} s ({})", log.display())));
    }
    for (_, line) in &verdicts {
        println!("{line}");
    }
    ensure!(verdicts.iter().all(|(passed, _)| *passed), "the tests did not pass on every kernel");
    Ok(())
}

/// Adds [`KERNEL_TESTS`] unless `harness_args` name some.
fn with_default_tests(tests: &Path, harness_args: &[String]) -> Result<Vec<String>> {
    let mut args = harness_args.to_vec();
    let words_before = [""].into_iter().chain(harness_args.iter().map(String::as_str));
    if harness_args.iter().zip(words_before).all(|(word, before)| word.starts_with('-') || before == "--skip")
    {
        let known = shell::output(Command::new(tests).arg("--list"))?;
        for name in KERNEL_TESTS {
            ensure!(known.contains(name), "no test is called {name} any more: mend the list in {}", file!());
            args.push(name.into());
        }
    }
    Ok(args)
}

/// Runs one guest, copying its console to ours and to `log`, and says whether its tests passed.
fn boot(kernel: &Kernel, initramfs: &Path, cpus: u32, log: &Path) -> Result<bool> {
    let mut qemu = Command::new("timeout");
    qemu.args(["--foreground", TIME_LIMIT, "qemu-system-x86_64", "-accel", "tcg", "-cpu", PROCESSOR])
        .args(["-smp", &cpus.to_string(), "-m", MEMORY])
        .args(["-nodefaults", "-no-reboot", "-display", "none", "-serial", "stdio"])
        .args([
            "-append",
            &format!("console=ttyS0 quiet loglevel=3 panic=-1 oops=panic {SHORTCUTS}"),
            "-kernel",
        ])
        .arg(kernel.image())
        .arg("-initrd")
        .arg(initramfs);
    // Two virtio cards on a hub inside QEMU: a real driver, on a link that reaches nothing else.
    for card in ["near", "far"] {
        qemu.args(["-netdev", &format!("hubport,id={card},hubid=0")]);
        qemu.args(["-device", &format!("virtio-net-pci,netdev={card},romfile=")]);
    }
    let mut guest = qemu.stdin(Stdio::null()).stdout(Stdio::piped()).spawn().context("cannot start QEMU")?;
    let mut copy = File::create(log)?;
    for line in BufReader::new(guest.stdout.take().context("QEMU has no console")?).split(b'\n') {
        let line = line?;
        let line = String::from_utf8_lossy(line.trim_ascii_end());
        println!("{line}");
        writeln!(copy, "{line}")?;
    }
    let finished = guest.wait()?.success();
    Ok(finished && fs::read_to_string(log)?.lines().any(|line| line.strip_prefix(VERDICT) == Some("0")))
}

/// A program that may live outside an ordinary user's `PATH`.
fn admin_tool(name: &str) -> Command {
    let mut command = Command::new(name);
    command.env("PATH", shell::search_path());
    command
}
