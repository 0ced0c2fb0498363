//! The one way for a test to skip.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::{env, fs, io, thread};

use crate::Namespace;

/// Leaves the test, saying why, unless every [`Need`] is met.
#[macro_export]
macro_rules! require {
    ($($need:expr),+ $(,)?) => {
        $(if !$need.met_or_skip() {
            return;
        })+
    };
}

/// Something that a test cannot run without.
///
/// CI (`CI=true`) provides the first three, so there their absence fails the test.
#[derive(Clone, Copy, Debug)]
pub enum Need<'a> {
    /// The right to make network namespaces and load eBPF, and the tools that set them up.
    Root,
    /// A program on `PATH`.
    Tool(&'a str),
    /// Anything else that CI provides: whether it is there, and its name.
    That(bool, &'a str),
    /// A kind of interface, as in `ip link add type KIND`, that kernels may be built without.
    /// `cargo xtask test --vm` has them all. List it after [`Need::Root`].
    LinkKind(&'a str),
    /// The guest of `cargo xtask test --vm`, whose virtio cards `eth0` and `eth1` share a link.
    Vm,
    /// A file or folder under [`shared`].
    Shared(&'a str),
}

impl Need<'_> {
    /// What is lacking, if anything.
    pub fn lacking(self) -> Option<String> {
        match self {
            Self::Root if !privileged() => Some("root, to make network namespaces and load eBPF".into()),
            Self::Root => ["ip", "nsenter"].into_iter().find_map(|tool| Need::Tool(tool).lacking()),
            Self::Tool(name) => Self::find(name).is_none().then(|| format!("`{name}` on PATH")),
            Self::That(present, what) => (!present).then(|| what.into()),
            Self::LinkKind(kind) => (!kernel_knows(kind)).then(|| format!("a kernel with {kind} interfaces")),
            Self::Vm => (!in_vm()).then(|| "the guest of `cargo xtask test --vm`".into()),
            Self::Shared(path) => (!shared().join(path).exists()).then(|| format!("../shared/{path}")),
        }
    }

    /// Where a program is on `PATH`.
    pub fn find(tool: &str) -> Option<PathBuf> {
        env::split_paths(&env::var_os("PATH")?).map(|folder| folder.join(tool)).find(|path| path.is_file())
    }

    /// What [`require!`] calls.
    #[track_caller]
    pub fn met_or_skip(self) -> bool {
        let Some(lacking) = self.lacking() else { return true };
        let in_ci = env::var("CI").is_ok_and(|value| value == "true");
        let provided = match self {
            Self::Root => in_ci || in_vm(),
            Self::Tool(_) | Self::That(..) => in_ci,
            Self::LinkKind(_) => in_vm(),
            Self::Vm | Self::Shared(_) => false,
        };
        assert!(!provided, "this test may not be skipped here, and needs {lacking}");
        let line = format!("SKIPPED {}: needs {lacking}\n", thread::current().name().unwrap_or("a test"));
        // The test harness captures `eprintln!`, but not the stream itself.
        io::stderr().write_all(line.as_bytes()).expect("standard error is open");
        false
    }
}

/// The folder `shared` beside the checkout, with public captures and the papers, or `$FREQMON_SHARED`.
pub fn shared() -> PathBuf {
    env::var_os("FREQMON_SHARED")
        .map_or_else(|| Path::new(env!("CARGO_MANIFEST_DIR")).join("../../../shared"), PathBuf::from)
}

/// Whether this is the guest of `cargo xtask test --vm`, where emulation calls for smaller loads.
pub fn in_vm() -> bool {
    env::var_os("FREQMON_VM").is_some()
}

/// Root in a container often lacks these, so the user id says too little.
fn privileged() -> bool {
    const NET_ADMIN_AND_SYS_ADMIN: u64 = 1 << 12 | 1 << 21;
    let status = fs::read_to_string("/proc/self/status").unwrap_or_default();
    let effective = status.lines().find_map(|line| line.strip_prefix("CapEff:"));
    effective
        .and_then(|hex| u64::from_str_radix(hex.trim(), 16).ok())
        .is_some_and(|held| held & NET_ADMIN_AND_SYS_ADMIN == NET_ADMIN_AND_SYS_ADMIN)
}

/// A known kind may still refuse for want of arguments, but in other words.
fn kernel_knows(kind: &str) -> bool {
    let attempt = Namespace::new().try_run(&format!("ip link add probe type {kind}"));
    !attempt.stderr.contains("Unknown device type")
}
