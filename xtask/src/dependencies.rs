//! The crates that are linked into freqmon: their licences, and the notices that packages carry.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Write;
use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use serde_json::Value;

use crate::{cargo, shell};

/// None of these asks more of a binary's distributor than a notice.
const ALLOWED: [&str; 10] = [
    "Apache-2.0",
    "BSD-2-Clause",
    "BSD-3-Clause",
    "bzip2-1.0.6",
    "CDLA-Permissive-2.0",
    "ISC",
    "MIT",
    "MIT-0",
    "Unicode-3.0",
    "Zlib",
];

/// Notices of code that a crate bundles, which lie deeper than the crate's own.
const BUNDLED: [(&str, &str); 1] = [("zstd-sys", "zstd/LICENSE")];

const PREFACE: &str = "\
The freqmon binary is linked statically with the software below.

The Rust standard library: MIT or Apache-2.0. Copyright The Rust Project Developers.
SQLite: public domain.
GCC's runtime library: GPL-3.0 with the GCC Runtime Library Exception.
The GNU C Library: LGPL-2.1 or later, whose text ends this file. Copyright Free Software Foundation, Inc.
Its source is Debian's package glibc. To link freqmon with another, build freqmon from its source.
";
const GLIBC_LICENCE: &str = "/usr/share/common-licenses/LGPL-2.1";

#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Crate {
    name: String,
    version: String,
    /// An SPDX expression.
    licence: String,
    repository: String,
    folder: PathBuf,
}

/// Other people's crates in a package's binaries. Macros and build scripts leave no code of their own there.
fn linked(package: &str, target: &str) -> Result<BTreeSet<Crate>> {
    let ask = |subcommand: &str, args: &[&str]| {
        let manifest = format!("--manifest-path={package}/Cargo.toml");
        shell::output(cargo::command(subcommand).args(["--locked", "--quiet", &manifest]).args(args))
    };
    // The metadata alone would have the features that tests and benchmarks turn on.
    let tree = ask("tree", &["--edges=normal,no-proc-macro", "--prefix=none", "--target", target])?;
    let wanted: BTreeSet<&str> = tree.lines().map(|line| line.trim_end_matches(" (*)")).collect();
    let metadata: Value =
        serde_json::from_str(&ask("metadata", &["--format-version=1", "--filter-platform", target])?)?;
    let crates = metadata["packages"].as_array().context("cargo listed no packages")?.iter().map(|package| {
        let text = |field: &str| package[field].as_str().unwrap_or_default().to_owned();
        let folder = Path::new(&text("manifest_path")).with_file_name("");
        Crate {
            name: text("name"),
            version: text("version"),
            licence: text("license"),
            repository: text("repository"),
            folder,
        }
    });
    // The tree adds a path to our own crates, so they match nothing here.
    Ok(crates.filter(|it| wanted.contains(format!("{} v{}", it.name, it.version).as_str())).collect())
}

/// The crates in the binary and in the kernel program that it embeds. It fails on a licence that is not allowed.
fn shipped(target: &str) -> Result<BTreeSet<Crate>> {
    let mut crates = linked("freqmon-user", target)?;
    crates.extend(linked("freqmon-ebpf", "bpfel-unknown-none")?);
    for Crate { name, licence, .. } in &crates {
        ensure!(
            is_allowed(licence),
            "{name} is under {licence:?}, and freqmon takes only {}",
            ALLOWED.join(", ")
        );
    }
    Ok(crates)
}

/// Whether some choice among the expression's alternatives needs allowed licences only.
fn is_allowed(expression: &str) -> bool {
    fn group<'a>(words: &mut impl Iterator<Item = &'a str>) -> bool {
        let (mut earlier_choice, mut this_choice) = (false, true);
        while let Some(word) = words.next() {
            match word {
                ")" => break,
                "(" => this_choice &= group(words),
                "OR" => (earlier_choice, this_choice) = (earlier_choice || this_choice, true),
                "AND" => {}
                // An exception only adds permissions.
                "WITH" => drop(words.next()),
                licence => this_choice &= ALLOWED.contains(&licence),
            }
        }
        earlier_choice || this_choice
    }
    let spaced = expression.replace('/', " OR ").replace('(', " ( ").replace(')', " ) ");
    !expression.is_empty() && group(&mut spaced.split_whitespace())
}

/// Every shipped crate with its licence, and then each licence text once, with the crates that it covers.
pub fn notices(target: &str) -> Result<String> {
    let crates = shipped(target)?;
    let mut notices = format!("{PREFACE}\nRust crates:\n\n");
    let mut texts: BTreeMap<String, BTreeSet<&str>> = BTreeMap::new();
    for one in &crates {
        writeln!(notices, "  {} {}: {}", one.name, one.version, one.licence)?;
        // Some crates leave the text to another from the same repository.
        let kin =
            crates.iter().filter(|other| !one.repository.is_empty() && other.repository == one.repository);
        let mut found = [one].into_iter().chain(kin).map(Crate::licence_files);
        let files = found.find(|files| !files.as_ref().is_ok_and(Vec::is_empty));
        for file in files.with_context(|| format!("{} comes with no licence text", one.name))?? {
            texts
                .entry(String::from_utf8_lossy(&fs::read(file)?).trim().into())
                .or_default()
                .insert(&one.name);
        }
    }
    let glibc = fs::read_to_string(GLIBC_LICENCE).with_context(|| format!("cannot read {GLIBC_LICENCE}"))?;
    for (text, names) in texts.into_iter().chain([(glibc, ["The GNU C Library"].into())]) {
        writeln!(notices, "\n{}\n{}\n\n{text}", "=".repeat(80), Vec::from_iter(names).join(", "))?;
    }
    Ok(notices)
}

impl Crate {
    fn licence_files(&self) -> Result<Vec<PathBuf>> {
        let is_notice = |path: &PathBuf| {
            let name = path.file_name().unwrap_or_default().to_string_lossy().to_uppercase();
            path.is_file()
                && ["LICEN", "COPYING", "COPYRIGHT", "NOTICE"].iter().any(|it| name.starts_with(it))
        };
        let mut files =
            fs::read_dir(&self.folder)?.map(|entry| Ok(entry?.path())).collect::<Result<Vec<_>>>()?;
        files.retain(is_notice);
        files.extend(
            BUNDLED.iter().filter(|(name, _)| *name == self.name).map(|(_, file)| self.folder.join(file)),
        );
        Ok(files)
    }
}

#[cfg(test)]
mod tests {
    use std::process::Command;

    use super::*;

    const TARGET: &str = "x86_64-unknown-linux-gnu";

    #[test]
    fn every_shipped_crate_has_an_allowed_licence_and_a_notice() {
        let notices = notices(TARGET).unwrap();
        for words in ["\n  aya ", "\n  aya-ebpf ", "Permission is hereby granted", "LESSER GENERAL PUBLIC"] {
            assert!(notices.contains(words), "{words}");
        }
    }

    /// ring needs getrandom 0.2, and rand a later one.
    const LINKED_TWICE: [&str; 1] = ["getrandom"];

    #[test]
    fn no_crate_is_linked_in_two_versions() {
        let crates = Vec::from_iter(linked("freqmon-user", TARGET).unwrap());
        let pairs = crates.windows(2).filter(|pair| pair[0].name == pair[1].name);
        let twice: Vec<&str> = pairs.map(|pair| pair[0].name.as_str()).collect();
        assert_eq!(twice, LINKED_TWICE, "`cargo tree --duplicates` shows who needs them");
    }

    #[test]
    fn every_dependency_is_named_in_its_packages_sources() {
        let metadata = shell::output(cargo::command("metadata").args(["--no-deps", "--format-version=1"]));
        let metadata: Value = serde_json::from_str(&metadata.unwrap()).unwrap();
        let mut unused = Vec::new();
        for package in metadata["packages"].as_array().unwrap() {
            let texts = |list: &str, field: &'static str| {
                package[list].as_array().unwrap().iter().map(move |item| item[field].as_str().unwrap())
            };
            for name in texts("dependencies", "name") {
                let library = if name == "freqmon-user" { "freqmon".into() } else { name.replace('-', "_") };
                let mut search = Command::new("grep");
                search.args(["--recursive", "--quiet", "--include=*.rs", &format!(r"\b{library}::")]);
                search.args(texts("targets", "src_path").map(|path| Path::new(path).with_file_name("")));
                if !search.status().unwrap().success() {
                    unused.push(format!("{name} in {}", package["name"]));
                }
            }
        }
        assert!(unused.is_empty(), "{unused:#?}");
    }

    #[test]
    fn an_expression_needs_one_choice_that_is_allowed_throughout() {
        for allowed in [
            "MIT",
            "GPL-2.0 OR MIT",
            "Unlicense/MIT",
            "ISC AND (GPL-2.0 OR ISC)",
            "Apache-2.0 WITH LLVM-exception",
        ] {
            assert!(is_allowed(allowed), "{allowed}");
        }
        for refused in
            ["", "GPL-3.0", "MIT AND MPL-2.0", "(MIT OR ISC) AND GPL-2.0", "GPL-2.0 OR MIT AND LGPL-2.1"]
        {
            assert!(!is_allowed(refused), "{refused}");
        }
    }
}
