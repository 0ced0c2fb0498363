//! The guest's whole file system: the tests, the programs that they call, and kernel modules.

use std::fs::{self, File, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result};
use tempfile::NamedTempFile;

use super::VERDICT;
use super::kernel::Kernel;
use crate::packages::{self, Tool};
use crate::shell;

/// What the kernel tests call. Busybox supplies the rest, but its own `ip` and `setpriv` do too little.
pub const TOOLS: [Tool; 12] = [
    ("ip", "iproute2"),
    ("tc", "iproute2"),
    ("ss", "iproute2"),
    ("setarch", "util-linux"),
    ("nsenter", "util-linux"),
    ("setpriv", "util-linux"),
    ("ethtool", "ethtool"),
    ("iperf3", "iperf3"),
    ("tcpdump", "tcpdump"),
    ("curl", "curl"),
    ("wg", "wireguard-tools"),
    ("pppd", "ppp"),
];

const MODULES: &str = "virtio_pci virtio_net veth tun bridge macvlan vxlan 8021q bonding wireguard ipip \
                       ip_gre sit ip6_gre ip6_tunnel ip_vti ip6_vti xfrm_interface xfrm_user esp4 esp6 authenc \
                       crypto_null ppp_async ifb sch_ingress sch_htb sch_tbf cls_bpf cls_u32 act_mirred tcp_diag";

pub fn build(
    kernel: &Kernel,
    freqmon: &Path,
    tests: &Path,
    harness_args: &[String],
) -> Result<NamedTempFile> {
    let folder = tempfile::tempdir()?;
    let tree = Tree(folder.path());
    fs::set_permissions(tree.0, Permissions::from_mode(0o755))?;
    for (name, _) in TOOLS.into_iter().chain([("busybox", "")]) {
        let program = packages::find(name).with_context(|| format!("{name} is missing"))?;
        tree.add_program(&program, &Path::new("/bin").join(name))?;
    }
    // The test binary knows freqmon by its path on this machine.
    tree.add_program(freqmon, freqmon)?;
    tree.add_program(tests, Path::new("/bin/e2e"))?;

    fs::create_dir(tree.0.join("modules"))?;
    for (position, module) in kernel.modules(&Vec::from_iter(MODULES.split(' ')))?.iter().enumerate() {
        let name = module.file_prefix().unwrap_or_default().display();
        let copy = File::create(tree.0.join(format!("modules/{position:03}-{name}.ko")))?;
        // With --force, xz copies a module that is not compressed.
        shell::run(
            Command::new("xz").args(["--decompress", "--stdout", "--force"]).arg(module).stdout(copy),
        )?;
    }

    fs::write(tree.0.join("harness-args"), harness_args.join("\n"))?;
    fs::write(tree.0.join("init"), include_str!("init.sh").replace("@VERDICT@", VERDICT))?;
    fs::set_permissions(tree.0.join("init"), Permissions::from_mode(0o755))?;

    let archive = NamedTempFile::new()?;
    let pack = "find . | cpio --create --format=newc --owner=0:0 --quiet";
    shell::run(Command::new("sh").args(["-c", pack]).current_dir(tree.0).stdout(archive.reopen()?))?;
    Ok(archive)
}

/// The folder that becomes the guest's `/`.
struct Tree<'a>(&'a Path);

impl Tree<'_> {
    /// Adds a program and the shared libraries that it needs.
    fn add_program(&self, program: &Path, in_guest: &Path) -> Result<()> {
        self.add(program, in_guest)?;
        // ldd fails on a static program, which needs nothing.
        let libraries = Command::new("ldd").arg(program).output().context("cannot start ldd")?.stdout;
        String::from_utf8(libraries)?
            .split_whitespace()
            .filter(|word| word.starts_with('/'))
            .try_for_each(|library| self.add(library.as_ref(), library.as_ref()))
    }

    fn add(&self, file: &Path, in_guest: &Path) -> Result<()> {
        let copy = self.0.join(in_guest.strip_prefix("/")?);
        if !copy.exists() {
            fs::create_dir_all(copy.parent().context("a file has a folder")?)?;
            fs::copy(file, copy).with_context(|| format!("cannot copy {}", file.display()))?;
        }
        Ok(())
    }
}
