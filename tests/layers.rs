//! Imports go one way. See ARCHITECTURE.md.

use std::collections::HashMap;
use std::fs;
use std::path::{Path, PathBuf};

/// Each crate's top-level modules, lowest first. A module imports only those before it, so there is no circle.
const CRATES: &[(&str, &str)] = &[
    (
        "freqmon-common",
        "hints traffic key service field record packing packet prefix_table origin bank accounts filter program frequent lazy \
         majority sampler rounds key_plan sample plan exception count",
    ),
    (
        "freqmon-summary",
        "span algorithm protocols field selection account view filter summary sample prefix_table networks labels rate prefixes query answer account_numbers \
         evidence counting harvest recorder stored windows evaluate explain algorithms alerts",
    ),
    (
        "freqmon-user",
        "heap https names model kernel memory tables config capture saved daemon drill history alerts clickhouse ipfix report api web \
         output doctor watch cli",
    ),
];

/// They belong to no layer. `compat` only keeps released paths alive.
const OUTSIDE: [&str; 4] = ["lib", "main", "static_glibc", "compat"];

fn sources(folder: &Path) -> Vec<PathBuf> {
    let paths = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let each = |path: PathBuf| if path.is_dir() { sources(&path) } else { vec![path] };
    paths.flat_map(each).filter(|path| path.extension().is_some_and(|it| it == "rs")).collect()
}

/// Without comments, and without the unit tests at its end.
fn code(text: &str) -> String {
    let lines = text.split("#[cfg(test)]\nmod tests {").next().unwrap().lines();
    lines.filter(|line| !line.trim_start().starts_with("//")).collect::<Vec<_>>().join("\n")
}

/// The first name of each path that follows `prefix`, which may be a group in braces.
fn names_after<'a>(code: &'a str, prefix: &str) -> Vec<&'a str> {
    let word =
        |text: &'a str| text.trim_start().split(|c: char| !c.is_alphanumeric() && c != '_').next().unwrap();
    let mut names = Vec::new();
    for rest in code.split(prefix).skip(1) {
        if !rest.starts_with('{') {
            names.push(word(rest));
            continue;
        }
        let mut depth = 0;
        for (at, c) in rest.char_indices() {
            depth += i32::from(c == '{') - i32::from(c == '}');
            match (depth, c) {
                (0, _) => break,
                (1, '{' | ',') => names.push(word(&rest[at + 1..])),
                _ => {}
            }
        }
    }
    names
}

/// The imports that do not go down, in the crate at `root` with its modules in this order.
fn faults(root: &Path, order: &str) -> Vec<String> {
    let order: Vec<&str> = order.split_whitespace().collect();
    let lib = code(&fs::read_to_string(root.join("lib.rs")).unwrap());
    let mut homes: HashMap<&str, usize> =
        order.iter().zip(0..).map(|(&module, rank)| (module, rank)).collect();
    for (rank, module) in order.iter().enumerate() {
        for name in names_after(&lib, &format!("pub use {module}::")) {
            homes.entry(name).or_insert(rank);
        }
    }

    let mut faults = Vec::new();
    for path in sources(root) {
        let inside = path.strip_prefix(root).unwrap().with_extension("");
        let module = inside.iter().next().unwrap().to_str().unwrap();
        if OUTSIDE.contains(&module) || inside.ends_with("tests") {
            continue;
        }
        let Some(own) = order.iter().position(|&it| it == module) else {
            faults.push(format!("{module} has no place in the order"));
            continue;
        };
        let depth = inside.iter().count() - usize::from(inside.ends_with("mod"));
        let code = code(&fs::read_to_string(&path).unwrap());
        for name in [names_after(&code, "crate::"), names_after(&code, &"super::".repeat(depth))].concat() {
            if let Some(&rank) = homes.get(name).filter(|&&rank| rank > own) {
                faults.push(format!("{} imports {name} from {}, above it", inside.display(), order[rank]));
            }
        }
    }
    faults
}

#[test]
fn every_module_imports_only_those_below_it() {
    for (name, order) in CRATES {
        let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("..").join(name).join("src");
        assert_eq!(faults(&root, order), [""; 0], "in {name}");
    }
}

#[test]
fn an_import_from_above_is_found_however_it_is_written() {
    let folder = tempfile::tempdir().unwrap();
    let write = |name: &str, text: &str| fs::write(folder.path().join(name), text).unwrap();
    write("lib.rs", "pub use high::{Other, Thing};");
    write("high.rs", "use crate::low::Part;");
    for import in ["use crate::high::Thing;", "use crate::{low::{A, B}, Thing};", "super::high::call();"] {
        write("low.rs", import);
        assert_eq!(faults(folder.path(), "low high").len(), 1, "{import}");
    }
    write("low.rs", "// crate::high");
    assert_eq!((faults(folder.path(), "low high").len(), faults(folder.path(), "high").len()), (0, 1));
}
