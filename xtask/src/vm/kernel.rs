//! Debian's kernels, downloaded and unpacked but never installed.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result};

use super::admin_tool;
use crate::shell;

pub struct Kernel {
    /// As `uname -r` prints it.
    pub release: String,
    folder: PathBuf,
}

/// The release's own kernel, the newest series backported to it, and that series with PREEMPT_RT.
pub fn default_packages() -> Result<Vec<String>> {
    let backports = shell::output(Command::new("apt-cache").args(["pkgnames", "linux-image-"]))?;
    let series = |name: &str| {
        let (major, minor) = name.strip_prefix("linux-image-")?.strip_suffix("-amd64")?.split_once('.')?;
        Some((major.parse::<u32>().ok()?, minor.parse::<u32>().ok()?))
    };
    let flavours = match backports.lines().filter_map(series).max() {
        Some((major, minor)) => {
            vec!["amd64".into(), format!("{major}.{minor}-amd64"), format!("{major}.{minor}-rt-amd64")]
        }
        None => vec!["amd64".into(), "rt-amd64".to_owned()],
    };
    Ok(flavours.iter().map(|flavour| format!("linux-image-{flavour}")).collect())
}

impl Kernel {
    /// `package` holds a kernel, or depends on the one that does.
    pub fn fetch(package: &str, cache: &Path) -> Result<Self> {
        let depends = shell::output(Command::new("apt-cache").args(["depends", package]).env("LC_ALL", "C"))
            .with_context(|| format!("apt does not know {package}: run `apt-get update`"))?;
        let release = depends
            .lines()
            .find_map(|line| line.trim().strip_prefix("Depends: linux-image-"))
            .or(package.strip_prefix("linux-image-"))
            .with_context(|| format!("{package} is no linux-image package"))?;
        let kernel =
            Self { release: release.trim_end_matches("-unsigned").into(), folder: cache.join(release) };
        if !kernel.folder.exists() {
            fs::create_dir_all(cache)?;
            let staging = tempfile::tempdir_in(cache)?;
            let package = format!("linux-image-{release}");
            shell::run(Command::new("apt-get").args(["download", &package]).current_dir(&staging))?;
            let archive = fs::read_dir(&staging)?.next().context("apt-get downloaded nothing")??.path();
            let unpacked = staging.path().join("unpacked");
            shell::run(Command::new("dpkg-deb").arg("--extract").arg(archive).arg(&unpacked))?;
            shell::run(
                admin_tool("depmod").arg("--basedir").arg(module_root(&unpacked)).arg(&kernel.release),
            )?;
            fs::rename(unpacked, &kernel.folder)?;
        }
        Ok(kernel)
    }

    pub fn image(&self) -> PathBuf {
        self.folder.join(format!("boot/vmlinuz-{}", self.release))
    }

    /// The files of these modules and of all that they depend on, in an order in which they load.
    pub fn modules(&self, names: &[&str]) -> Result<Vec<PathBuf>> {
        let mut modprobe = admin_tool("modprobe");
        modprobe.args([
            "--show-depends",
            "--config",
            "/dev/null",
            "--set-version",
            &self.release,
            "--dirname",
        ]);
        let plan = shell::output(modprobe.arg(module_root(&self.folder)).arg("--all").args(names))?;
        let mut files = Vec::new();
        for file in plan.lines().filter_map(|line| Some(PathBuf::from(line.strip_prefix("insmod ")?.trim())))
        {
            if !files.contains(&file) {
                files.push(file);
            }
        }
        Ok(files)
    }
}

/// Newer packages keep `lib/modules` under `usr`.
fn module_root(unpacked: &Path) -> PathBuf {
    if unpacked.join("lib/modules").exists() { unpacked.into() } else { unpacked.join("usr") }
}
