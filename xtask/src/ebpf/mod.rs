//! Building the kernel programs. Their objects are committed, so that users need plain stable Rust only.

mod back_edges;
mod stack;

use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

use anyhow::{Context, Result, ensure};
use sha2::{Digest, Sha256};

use crate::{cargo, packages, shell};

/// The last release that uses rustc's own LLVM.
const LINKER_VERSION: &str = "0.10.3";
const TARGET: &str = "bpfel-unknown-none";
/// Each binary of freqmon-ebpf, its features, and where its object is committed.
const OBJECTS: [(&str, &str, &str); 3] = [
    ("bench", "", "xtask/measure/src/bench/bench.bpf.o"),
    ("freqmon", "", "freqmon-user/src/kernel/freqmon.bpf.o"),
    ("freqmon", "papers", "freqmon-user/src/kernel/papers.bpf.o"),
];
/// Objects differ from one checkout to the next, so this hash of their sources shows when they are stale.
const FINGERPRINT: &str = "freqmon-user/src/kernel/freqmon.bpf.sha256";
const SOURCES: [&str; 5] = [
    "freqmon-common/src",
    "freqmon-ebpf/src",
    "freqmon-ebpf/bench",
    "freqmon-ebpf/Cargo.toml",
    "freqmon-ebpf/Cargo.lock",
];

pub fn build() -> Result<()> {
    let mut path = env::split_paths(&shell::search_path()).collect::<Vec<_>>();
    path.insert(0, linker_folder()?);
    for (binary, features, committed) in OBJECTS {
        let arguments = ["--bin", binary, "--features", features];
        shell::run(for_bpf("build")?.args(arguments).env("PATH", env::join_paths(&path)?))?;
        let object =
            without_debug_info(&fs::read(target_folder().join(TARGET).join("release").join(binary))?)?;
        back_edges::check(&object)?;
        println!("{committed}: {} bytes of stack", stack::check(&object)?);
        for (local, _) in cargo::neutral_names()? {
            let local = local.as_os_str().as_encoded_bytes();
            ensure!(
                !object.windows(local.len()).any(|bytes| bytes == local),
                "{committed} would hold a local path"
            );
        }
        fs::write(shell::root().join(committed), object)?;
    }
    Ok(fs::write(shell::root().join(FINGERPRINT), fingerprint()?)?)
}

pub fn lint() -> Result<()> {
    shell::run(for_bpf("clippy")?.args(["--", "-D", "warnings"]))
}

fn target_folder() -> PathBuf {
    shell::root().join("target/ebpf")
}

fn for_bpf(subcommand: &str) -> Result<Command> {
    let library = core_sources()?;
    // The BTF, which the kernel needs, names every source file.
    let remapped = [cargo::neutral_names()?, vec![(library.clone(), "rust")]].concat();
    let mut flags =
        [r#"--cfg=bpf_target_arch="x86_64""#, "-Cdebuginfo=2", "-Clink-arg=--btf", "-Ctarget-cpu=v3"]
            .map(String::from)
            .to_vec();
    // Otherwise zeroing a key becomes a call to a loop over bytes.
    flags.push("-Clink-arg=--disable-expand-memcpy-in-order".into());
    flags.extend(remapped.iter().map(|(from, to)| format!("--remap-path-prefix={}={to}", from.display())));

    let mut cargo = cargo::command(subcommand);
    cargo
        .args(["--locked", "--release", "--target", TARGET, "-Zbuild-std=core"])
        .args(["--manifest-path", "freqmon-ebpf/Cargo.toml", "--target-dir"])
        .arg(target_folder())
        // The target has no prebuilt `core`, and building one is not stable yet.
        .env("RUSTC_BOOTSTRAP", "1")
        .env("__CARGO_TESTS_ONLY_SRC_ROOT", library)
        .env("CARGO_ENCODED_RUSTFLAGS", flags.join("\x1f"));
    Ok(cargo)
}

fn cache(name: &str) -> Result<PathBuf> {
    Ok(env::home_dir().context("there is no home folder")?.join(".cache/freqmon").join(name))
}

fn linker_folder() -> Result<PathBuf> {
    let root = cache(&format!("bpf-linker-{LINKER_VERSION}"))?;
    if !root.join("bin/bpf-linker").exists() {
        let package = format!("bpf-linker@{LINKER_VERSION}");
        shell::run(cargo::command("install").args([&package, "--locked", "--root"]).arg(&root))?;
    }
    Ok(root.join("bin"))
}

/// The sources of `core` for this compiler: rustup's, or conda-forge's where rustup cannot download.
pub fn core_sources() -> Result<PathBuf> {
    const LIBRARY: &str = "lib/rustlib/src/rust/library";
    let rustc = |argument: &str| shell::output(Command::new("rustc").arg(argument));
    let version = rustc("--version")?.split_whitespace().nth(1).context("rustc gave no version")?.to_owned();
    let conda = cache(&format!("rust-src-{version}"))?;
    let places = [Path::new(rustc("--print=sysroot")?.trim()).join(LIBRARY), conda.join(LIBRARY)];
    let found = || places.iter().find(|place| place.join("core").exists()).cloned();

    if found().is_none()
        && shell::run(Command::new("rustup").args(["component", "add", "rust-src"])).is_err()
        && packages::find("micromamba").is_some()
    {
        let package = format!("rust-src={version}");
        let arguments =
            ["create", "--yes", "--quiet", "--no-deps", "--channel", "conda-forge", &package, "--prefix"];
        shell::run(Command::new("micromamba").args(arguments).arg(&conda))?;
    }
    found().context("the sources of `core` are missing: run `rustup component add rust-src`")
}

/// The linker derives BTF from DWARF, which is then dead weight.
fn without_debug_info(object: &[u8]) -> Result<Vec<u8>> {
    let mut builder = object::build::elf::Builder::read(object)?;
    for section in builder.sections.iter_mut() {
        section.delete =
            [".debug", ".rel.debug", ".rel.BTF.ext"].iter().any(|it| section.name.starts_with(it.as_bytes()));
    }
    // LLVM keeps the names of sections among those of symbols, and the builder cannot.
    let names = builder.sections.add();
    names.name = ".shstrtab".into();
    names.sh_type = object::elf::SHT_STRTAB;
    names.data = object::build::elf::SectionData::SectionString;
    let mut stripped = Vec::new();
    builder.write(&mut stripped)?;
    Ok(stripped)
}

fn fingerprint() -> Result<String> {
    let mut hash = Sha256::new();
    let mut pending: Vec<PathBuf> = SOURCES.map(PathBuf::from).into();
    while let Some(path) = pending.pop() {
        let place = shell::root().join(&path);
        if place.is_dir() {
            let mut names =
                fs::read_dir(place)?.map(|entry| Ok(entry?.file_name())).collect::<Result<Vec<_>>>()?;
            names.sort();
            pending.extend(names.iter().map(|name| path.join(name)));
        } else {
            hash.update(path.as_os_str().as_encoded_bytes());
            hash.update(fs::read(place)?);
        }
    }
    Ok(hex::encode(hash.finalize()) + "\n")
}

#[test]
fn the_committed_objects_were_built_from_these_sources() {
    let committed = fs::read_to_string(shell::root().join(FINGERPRINT)).unwrap();
    assert_eq!(
        committed,
        fingerprint().unwrap(),
        "the kernel program is stale: run `cargo xtask build-ebpf`"
    );
}
