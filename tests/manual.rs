//! The Markdown pages: every relative link leads to a file, and every anchor to a heading.

use std::fs;
use std::path::{Path, PathBuf};

fn pages_in(folder: &Path) -> impl Iterator<Item = PathBuf> {
    let paths = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    paths.filter(|path| path.extension().is_some_and(|extension| extension == "md"))
}

/// The lines outside fenced code.
fn prose(page: &str) -> impl Iterator<Item = &str> {
    page.split("```").step_by(2).flat_map(str::lines)
}

/// As GitHub makes them from the headings.
fn anchors(page: &str) -> impl Iterator<Item = String> {
    let headings =
        prose(page).filter_map(|line| line.strip_prefix('#')?.trim_start_matches('#').strip_prefix(' '));
    headings.map(|heading| {
        let kept = heading.replace(|c: char| !c.is_alphanumeric() && !"-_ ".contains(c), "");
        kept.to_lowercase().replace(' ', "-")
    })
}

fn relative_links(page: &str) -> impl Iterator<Item = &str> {
    let targets = prose(page).flat_map(|line| line.split("](").skip(1));
    targets.filter_map(|rest| Some(rest.split_once(')')?.0)).filter(|target| !target.contains("://"))
}

fn resolves(from: &Path, link: &str) -> bool {
    let (file, anchor) = link.split_once('#').unwrap_or((link, ""));
    let target = if file.is_empty() { from.to_owned() } else { from.parent().unwrap().join(file) };
    match anchor {
        "" => target.exists(),
        _ => fs::read_to_string(target).is_ok_and(|page| anchors(&page).any(|found| found == anchor)),
    }
}

#[test]
fn every_link_resolves() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap();
    let (mut checked, mut broken) = (0, Vec::new());
    for path in ["", "docs", "docs/internals"]
        .into_iter()
        .flat_map(|folder| pages_in(&root.join(folder)).collect::<Vec<_>>())
    {
        for link in relative_links(&fs::read_to_string(&path).unwrap()) {
            checked += 1;
            if !resolves(&path, link) {
                broken.push(format!("{}: {link}", path.strip_prefix(root).unwrap().display()));
            }
        }
    }
    assert!(broken.is_empty(), "these links lead nowhere:\n{}", broken.join("\n"));
    assert!(checked > 100, "only {checked} links were found");
    for wrong in ["docs/absent.md", "#absent", "docs/install.md#absent"] {
        assert!(!resolves(&root.join("README.md"), wrong), "{wrong}");
    }
}
