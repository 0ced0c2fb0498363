//! Packing the files. Every date is that of the last commit, so the same binary gives the same archive.

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result};

use super::binary::Architecture;
use super::contents::{BINARY, DOCS, EXAMPLE_CONFIG, Files, UNIT};
use super::{VERSION, folder};
use crate::shell;

pub const CONFIG: &str = "/etc/freqmon/freqmon.toml";

pub fn deb_path(architecture: Architecture) -> PathBuf {
    folder().join(format!("freqmon_{VERSION}_{}.deb", architecture.debian_name()))
}

pub fn tarball_path(architecture: Architecture) -> PathBuf {
    folder().join(format!("{}.tar.xz", tarball_stem(architecture)))
}

fn tarball_stem(architecture: Architecture) -> String {
    format!("freqmon-{VERSION}-{}-linux", architecture.name())
}

pub fn deb(files: &Files, architecture: Architecture) -> Result<PathBuf> {
    let tree = tempfile::tempdir()?;
    let put = |path: &str, bytes: &[u8]| write(&tree.path().join(path.trim_start_matches('/')), bytes);
    for (path, bytes) in files {
        // Debian's zsh looks for packages' completions under a name of its own.
        put(&format!("usr/{}", path.replace("zsh/site-functions", "zsh/vendor-completions")), bytes)?;
    }
    put(CONFIG, &files[EXAMPLE_CONFIG])?;
    let read = |name: &str| fs::read_to_string(shell::root().join("contrib/debian").join(name));
    let changelog = read("changelog")?.replace("@VERSION@", VERSION).replace("@DATE@", &commit_date("%cD")?);
    put(&format!("usr/{DOCS}/changelog"), changelog.as_bytes())?;
    put("usr/share/lintian/overrides/freqmon", read("lintian-overrides")?.as_bytes())?;
    let compressed =
        ["usr/share/man".to_owned(), format!("usr/{DOCS}/THIRD-PARTY"), format!("usr/{DOCS}/changelog")];
    shell::run(
        Command::new("gzip").args(["--best", "--no-name", "--recursive"]).args(compressed).current_dir(&tree),
    )?;

    for script in ["postinst", "prerm", "postrm"] {
        put(&format!("DEBIAN/{script}"), read(script)?.as_bytes())?;
    }
    let kibibytes: usize = files.values().map(|bytes| bytes.len().div_ceil(1024)).sum();
    let control = read("control")?
        .replace("@VERSION@", VERSION)
        .replace("@ARCHITECTURE@", architecture.debian_name())
        .replace("@KIBIBYTES@", &kibibytes.to_string());
    put("DEBIAN/control", control.as_bytes())?;
    put("DEBIAN/conffiles", format!("{CONFIG}\n").as_bytes())?;
    let sums = "find usr -type f | sort | xargs md5sum";
    put(
        "DEBIAN/md5sums",
        shell::output(Command::new("sh").args(["-c", sums]).current_dir(&tree))?.as_bytes(),
    )?;

    open_to_all(tree.path())?;

    let path = deb_path(architecture);
    let mut pack = Command::new("dpkg-deb");
    pack.args(["--root-owner-group", "-Zxz", "--build"]).arg(tree.path()).arg(&path);
    shell::output(pack.env("SOURCE_DATE_EPOCH", commit_time()?))?;
    Ok(path)
}

/// It unpacks into `/usr/local`, where systemd, man and the shells all look.
pub fn tarball(files: &Files, architecture: Architecture) -> Result<PathBuf> {
    let (parent, stem) = (tempfile::tempdir()?, tarball_stem(architecture));
    let tree = parent.path().join(&stem);
    for (path, bytes) in files {
        write(&tree.join(path), bytes)?;
    }
    let unit =
        str::from_utf8(&files[UNIT])?.replace(&format!("/usr/{BINARY}"), &format!("/usr/local/{BINARY}"));
    write(&tree.join(UNIT), unit.as_bytes())?;
    open_to_all(&tree)?;

    let path = tarball_path(architecture);
    let mut pack = Command::new("tar");
    pack.args(["--create", "--xz", "--sort=name", "--owner=0", "--group=0", "--numeric-owner"]);
    pack.arg(format!("--mtime=@{}", commit_time()?)).arg("--file").arg(&path).arg(stem).current_dir(&parent);
    shell::run(&mut pack)?;
    Ok(path)
}

fn write(path: &Path, bytes: &[u8]) -> Result<()> {
    fs::create_dir_all(path.parent().context("a file has a folder")?)?;
    fs::write(path, bytes)?;
    let is_program = path.ends_with(BINARY) || bytes.starts_with(b"#!");
    Ok(fs::set_permissions(path, Permissions::from_mode(if is_program { 0o755 } else { 0o644 }))?)
}

/// Undoes the builder's umask.
fn open_to_all(tree: &Path) -> Result<()> {
    shell::run(Command::new("chmod").args(["--recursive", "u=rwX,go=rX"]).arg(tree))
}

fn commit_time() -> Result<String> {
    commit_date("%ct")
}

fn commit_date(format: &str) -> Result<String> {
    Ok(shell::output(shell::git("log").args(["--max-count=1", &format!("--format={format}")]))?.trim().into())
}
