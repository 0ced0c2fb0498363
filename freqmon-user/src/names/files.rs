//! Files that give addresses names, known by their content: leases of dnsmasq or Kea, and hosts files.

use std::collections::HashMap;
use std::fs::{self, File};
use std::io::Read;
use std::net::IpAddr;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use anyhow::{Context, Result, ensure};

/// Room for about a million leases.
const MAX_BYTES: u64 = 128 << 20;
/// The longest name in DNS.
const MAX_NAME_CHARACTERS: usize = 253;
/// Kea's cleanup moves older leases to files with these endings, oldest first.
const KEA_ENDINGS: [&str; 3] = [".2", ".1", ".completed"];

type Table = HashMap<IpAddr, String>;

pub(super) struct NameFile {
    path: PathBuf,
    /// Whether the user named it. Any other may well be missing.
    is_required: bool,
    /// The time and size of each part, as it was read.
    stamps: Vec<(Option<SystemTime>, u64)>,
    pub names: Table,
}

impl NameFile {
    pub fn new(path: PathBuf, is_required: bool) -> Self {
        Self { path, is_required, stamps: Vec::new(), names: Table::new() }
    }

    /// Returns whether it has changed.
    pub fn refresh(&mut self) -> Result<bool> {
        match self.read() {
            Err(_) if !self.is_required => Ok(false),
            outcome => outcome.with_context(|| format!("cannot read names from {}", self.path.display())),
        }
    }

    fn read(&mut self) -> Result<bool> {
        // Opening a pipe could wait for ever.
        ensure!(fs::metadata(&self.path)?.is_file(), "it is not a plain file");
        let older = KEA_ENDINGS.map(|ending| {
            let mut path = self.path.clone().into_os_string();
            path.push(ending);
            PathBuf::from(path)
        });
        let parts = older.iter().chain([&self.path]).filter_map(|path| fs::metadata(path).ok());
        let stamps: Vec<_> = parts.map(|it| (it.modified().ok(), it.len())).collect();
        if stamps == self.stamps {
            return Ok(false);
        }
        let (newest, mut names) = (text_of(&self.path)?, Table::new());
        if newest.starts_with("address,") {
            for path in older.iter().filter(|path| path.is_file()) {
                read_kea(&text_of(path)?, &mut names);
            }
            read_kea(&newest, &mut names);
        } else {
            ensure!(
                read_lines(&newest, &mut names),
                "it is no hosts file, nor a lease file of dnsmasq or Kea: a line should read like \
                 `192.168.1.7 printer`"
            );
        }
        (self.stamps, self.names) = (stamps, names);
        Ok(true)
    }
}

fn text_of(path: &Path) -> Result<String> {
    let mut bytes = Vec::new();
    File::open(path)?.take(MAX_BYTES + 1).read_to_end(&mut bytes)?;
    ensure!(bytes.len() as u64 <= MAX_BYTES, "it is over {} MiB, the limit", MAX_BYTES >> 20);
    Ok(String::from_utf8_lossy(&bytes).trim_start_matches('\u{feff}').replace('\r', "\n"))
}

fn tidy(name: &str) -> Option<String> {
    let name = name.trim().trim_end_matches('.');
    (!name.is_empty() && name != "*").then(|| name.chars().take(MAX_NAME_CHARACTERS).collect())
}

/// Takes `ADDRESS NAME...` and dnsmasq's `EXPIRY MAC ADDRESS NAME ID`. Returns false if it has lines, and none is such.
fn read_lines(text: &str, names: &mut Table) -> bool {
    let (mut known, mut unknown) = (false, false);
    for line in text.lines() {
        let words: Vec<&str> =
            line.split('#').next().unwrap_or_default().split_whitespace().take(4).collect();
        let (address, name) = match words[..] {
            [] | ["duid", _] => continue,
            [expiry, _, address, name] if expiry.parse::<u64>().is_ok() => (address, name),
            [address, name, ..] => (address, name),
            [address] => (address, ""),
        };
        let address = address.parse::<IpAddr>().ok();
        (known, unknown) = (known || address.is_some(), unknown || address.is_none());
        // Lists of blocked sites give thousands of names to 0.0.0.0.
        if let Some((address, name)) = address.filter(|it| !it.is_unspecified()).zip(tidy(name)) {
            names.entry(address).or_insert(name);
        }
    }
    known || !unknown
}

/// Kea appends a line for each change, so the last one for an address holds. It writes a comma in a value as `&#x2c`.
fn read_kea(text: &str, names: &mut Table) {
    let mut lines = text.lines();
    let header: Vec<&str> = lines.next().unwrap_or_default().split(',').collect();
    let columns = ["address", "hostname", "valid_lifetime", "state"];
    let columns = columns.map(|name| header.iter().position(|&it| it == name));
    for line in lines {
        let values: Vec<&str> = line.split(',').collect();
        let [address, name, lifetime, state] = columns.map(|column| values.get(column?).copied());
        let (Some(Ok(address)), Some(name)) = (address.map(str::parse), name) else { continue };
        // States 1 to 3 are declined, expired and released.
        let has_ended = lifetime == Some("0") || matches!(state, Some("1" | "2" | "3"));
        match tidy(&name.replace("&#x2c", ",")).filter(|_| !has_ended) {
            Some(name) => names.insert(address, name),
            None => names.remove(&address),
        };
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn names(files: &[(&str, &str)]) -> Result<Vec<String>> {
        let folder = tempfile::tempdir()?;
        files.iter().try_for_each(|(name, text)| fs::write(folder.path().join(name), text))?;
        let mut file = NameFile::new(folder.path().join(files[0].0), true);
        assert_eq!((file.refresh()?, file.refresh()?), (true, false));
        let mut names: Vec<_> =
            file.names.iter().map(|(address, name)| format!("{address} {name}")).collect();
        names.sort();
        Ok(names)
    }

    #[test]
    fn dnsmasq_leases_of_both_families() {
        let text = "1767614400 02:00:00:00:00:01 10.0.0.5 laptop 01:02:00:00:00:00:01\n\
                    0 02:00:00:00:00:02 10.0.0.6 * *\nduid 00:01:00:01\n1767614400 T77 fd00::5 phone 00:01\n";
        assert_eq!(names(&[("leases", text)]).unwrap(), ["10.0.0.5 laptop", "fd00::5 phone"]);
    }

    #[test]
    fn the_first_name_in_a_hosts_file_holds() {
        let text =
            "\u{feff}10.0.0.5\tnas nas.lan a b # disks\r\n# 10.0.0.6 old\r\n10.0.0.5 other\r\n0.0.0.0 ads";
        assert_eq!(names(&[("hosts", text)]).unwrap(), ["10.0.0.5 nas"]);
        assert!(names(&[("hosts", "")]).unwrap().is_empty());
        assert!(names(&[("hosts", "lease 10.0.0.5 {\n}\n")]).is_err());
    }

    #[test]
    fn the_last_line_for_a_kea_lease_holds_across_a_cleanup() {
        let file = |leases: &[(u8, u32, &str, u8)]| {
            let header =
                "address,hwaddr,client_id,valid_lifetime,expire,subnet_id,fqdn_fwd,fqdn_rev,hostname,state\n";
            leases.iter().fold(header.to_owned(), |text, (host, lifetime, name, state)| {
                format!("{text}10.0.0.{host},02:00,,{lifetime},1767614400,1,0,0,{name},{state}\n")
            })
        };
        let older = file(&[(1, 60, "kept.", 0), (2, 60, "old", 0), (3, 60, "gone", 0), (4, 60, "late", 0)]);
        let newer = file(&[(2, 60, "a&#x2cb", 0), (3, 0, "gone", 0), (4, 60, "late", 2)]);
        assert_eq!(names(&[("kea", &newer), ("kea.2", &older)]).unwrap(), ["10.0.0.1 kept", "10.0.0.2 a,b"]);
    }
}
