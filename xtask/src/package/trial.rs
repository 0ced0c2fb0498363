//! `cargo xtask try-package`: installs, runs, upgrades, removes and purges the packages, as an operator would.
//!
//! It works on a throwaway layer over `/etc`, `/usr` and `/var`, so the machine stays as it was. It starts the
//! daemon itself, with the settings of the installed unit.

use std::fs::{self, Permissions};
use std::os::unix::fs::{PermissionsExt, chown};
use std::os::unix::net::UnixDatagram;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, ensure};
use freqmon_lab::{Count, Freqmon, Outcome, PATIENCE, Pair, Process, Signal, Udp, eventually};
use nix::sched::{CloneFlags, unshare};
use nix::unistd::User;

use super::VERSION;
use super::archive::{CONFIG, deb_path, tarball_path};
use super::binary::Architecture;
use super::contents::{BINARY, EXAMPLE_CONFIG, UNIT};
use crate::{packages, shell};

const HISTORY: &str = "/var/lib/freqmon/history.db";
/// In tenths, on the scale of `systemd-analyze security`, where 10 is a service with no protection.
const MOST_EXPOSURE: u32 = 25;

pub fn run() -> Result<()> {
    let architecture =
        Architecture::ALL.into_iter().find(|it| it.is_native()).context("no package runs here")?;
    let (deb, tarball) = (deb_path(architecture), tarball_path(architecture));
    ensure!(deb.exists() && tarball.exists(), "there is no package yet: run `cargo xtask package`");
    packages::require(
        [
            ("systemd-analyze", "systemd"),
            ("setpriv", "util-linux"),
            ("ip", "iproute2"),
            ("lintian", "lintian"),
        ],
        false,
    )?;
    shell::continue_as_root("to install packages on a throwaway layer", &[])?;

    println!("== lintian");
    shell::run(Command::new("lintian").args(["--allow-root", "--fail-on=error,warning"]).arg(&deb))?;

    cover_the_machine()?;
    let pair = Pair::new();
    dpkg("--purge", "freqmon")?;
    try_deb(&pair, &deb, &older(&deb)?)?;
    try_tarball(&pair, &tarball)?;
    println!("Both packages work.");
    Ok(())
}

fn try_deb(pair: &Pair, deb: &Path, older: &Path) -> Result<()> {
    let prefix = Path::new("/usr");
    println!("== Install");
    dpkg("--install", older)?;
    let edited = fs::read_to_string(CONFIG)? + "\n[[label]]\nname = 'kept'\nprefixes = ['192.0.2.0/24']\n";
    fs::write(CONFIG, &edited)?;
    let unit = Unit::read(prefix)?;
    unit.analyse()?;
    let service = unit.start(pair)?;
    let before = service.count(pair)?;

    println!("== Upgrade, while it runs");
    dpkg("--install", deb)?;
    service.stop();
    let service = unit.start(pair)?;
    let sent = before + service.count(pair)?;
    service.stop();
    ensure_history_holds(prefix, sent)?;

    println!("== Remove, and install again");
    dpkg("--remove", "freqmon")?;
    ensure!(!prefix.join(BINARY).exists() && !prefix.join(UNIT).exists(), "removing left the program");
    dpkg("--install", deb)?;
    ensure!(fs::read_to_string(CONFIG)? == edited, "the operator's configuration is lost");
    ensure_history_holds(prefix, sent)?;

    println!("== Purge");
    dpkg("--purge", "freqmon")?;
    for folder in ["/etc/freqmon", "/var/lib/freqmon", "/usr/share/doc/freqmon"] {
        ensure!(!Path::new(folder).exists(), "purging left {folder}");
    }
    Ok(())
}

fn try_tarball(pair: &Pair, tarball: &Path) -> Result<()> {
    println!("== The tarball");
    let prefix = Path::new("/usr/local");
    let mut unpack = Command::new("tar");
    unpack.args(["--extract", "--strip-components=1", "--no-overwrite-dir", "--file"]).arg(tarball);
    shell::run(unpack.current_dir(prefix))?;
    shell::run(
        Command::new("install").args(["-D", "--mode=644"]).arg(prefix.join(EXAMPLE_CONFIG)).arg(CONFIG),
    )?;
    let unit = Unit::read(prefix)?;
    unit.analyse()?;
    let service = unit.start(pair)?;
    let sent = service.count(pair)?;
    service.stop();

    // A static glibc crashes here, unless it is kept from loading the services of nsswitch.conf.
    fs::write("/etc/nsswitch.conf", "passwd: files systemd\ngroup: files systemd\n")?;
    for flag in ["--user", "--socket-group"] {
        let mut run = Freqmon::at(prefix.join(BINARY))
            .command_in(&pair.near, &format!("run --iface eth0 {flag} nosuch"));
        Process::spawn(&mut run).wait().assert_refused(1, &[flag, "nosuch"]);
    }
    ensure_history_holds(prefix, sent)
}

/// From here on, this process and its children write to a layer in memory, and see no service manager.
fn cover_the_machine() -> Result<()> {
    unshare(CloneFlags::CLONE_NEWNS)?;
    let mount = |args: &[&str]| shell::run(Command::new("mount").arg("--no-mtab").args(args));
    mount(&["--make-rprivate", "/"])?;
    mount(&["--types=tmpfs", "--options=mode=755", "none", "/run"])?;
    for name in ["etc", "usr", "var"] {
        let [upper, work] = ["upper", "work"].map(|part| format!("/run/layer/{name}/{part}"));
        [&upper, &work].into_iter().try_for_each(fs::create_dir_all)?;
        let options = format!("--options=lowerdir=/{name},upperdir={upper},workdir={work}");
        mount(&["--types=overlay", &options, "none", &format!("/{name}")])?;
    }
    Ok(())
}

fn dpkg(action: &str, package: impl AsRef<Path>) -> Result<()> {
    let mut dpkg = Command::new("dpkg");
    shell::run(dpkg.env("PATH", shell::search_path()).args(["--no-triggers", action]).arg(package.as_ref()))
}

/// The same package under an earlier version, to upgrade from.
fn older(deb: &Path) -> Result<PathBuf> {
    let (tree, older) = (Path::new("/run/older"), PathBuf::from("/run/older.deb"));
    shell::run(Command::new("dpkg-deb").arg("--raw-extract").args([deb, tree]))?;
    let control = tree.join("DEBIAN/control");
    let version = format!("Version: {VERSION}");
    fs::write(&control, fs::read_to_string(&control)?.replace(&version, &format!("{version}~older")))?;
    shell::output(Command::new("dpkg-deb").args(["-Znone", "--build"]).args([tree, &older]))?;
    Ok(older)
}

fn ensure_history_holds(prefix: &Path, sent: Count) -> Result<()> {
    let top =
        Freqmon::at(prefix.join(BINARY)).run(&format!("top --history {HISTORY} --from=-1h --format json"));
    let stored = Count::of(&top.json()["total"]);
    ensure!(stored == sent, "the history holds {stored:?} of {sent:?}");
    println!("The history holds all {} packets.", sent.packets);
    Ok(())
}

struct Unit {
    prefix: PathBuf,
    text: String,
}

impl Unit {
    fn read(prefix: &Path) -> Result<Self> {
        Ok(Self { prefix: prefix.into(), text: fs::read_to_string(prefix.join(UNIT))? })
    }

    fn get(&self, key: &str) -> Result<&str> {
        let value = self.text.lines().find_map(|line| line.strip_prefix(key)?.strip_prefix('='));
        value.with_context(|| format!("the unit has no {key}"))
    }

    fn analyse(&self) -> Result<()> {
        let analyse = |args: &[&str]| {
            Outcome::of(Command::new("systemd-analyze").args(args).arg(self.prefix.join(UNIT)))
        };
        let verified = analyse(&["verify"]);
        // It only warns of a setting that it does not know.
        ensure!(verified.code == Some(0) && !verified.stderr.contains("freqmon"), "{}", verified.stderr);
        let judged = analyse(&["security", "--offline=true", &format!("--threshold={MOST_EXPOSURE}")]);
        println!("{}", judged.success().lines().last().unwrap_or_default());
        Ok(())
    }

    /// Starts the daemon as the unit's user, with the unit's capabilities, and waits until it says that it is ready.
    fn start(&self, pair: &Pair) -> Result<Service> {
        let user = User::from_name(self.get("User")?)?.context("the unit's user does not exist")?;
        for (parent, key) in [("/run", "RuntimeDirectory"), ("/var/lib", "StateDirectory")] {
            let folder = Path::new(parent).join(self.get(key)?);
            fs::create_dir_all(&folder)?;
            chown(folder, Some(user.uid.as_raw()), Some(user.gid.as_raw()))?;
        }
        let address = "/run/notify";
        let _ = fs::remove_file(address);
        let manager = UnixDatagram::bind(address)?;
        manager.set_read_timeout(Some(PATIENCE))?;
        fs::set_permissions(address, Permissions::from_mode(0o777))?;

        let set = |key| {
            anyhow::Ok(format!(
                "-all,{}",
                self.get(key)?.replace("CAP_", "+").replace(' ', ",").to_lowercase()
            ))
        };
        let (ambient, bounding) = (set("AmbientCapabilities")?, set("CapabilityBoundingSet")?);
        let mut command = pair.near.command_line(&format!(
            "setpriv --reuid={} --regid={} --init-groups --no-new-privs --inh-caps={ambient} \
             --ambient-caps={ambient} --bounding-set={bounding} {}",
            self.get("User")?,
            self.get("Group")?,
            self.get("ExecStart")?,
        ));
        command
            .env("NOTIFY_SOCKET", address)
            .env("WATCHDOG_USEC", format!("{}000000", self.get("WatchdogSec")?));
        let service = Service {
            daemon: Process::spawn(&mut command),
            manager,
            client: Freqmon::at(self.prefix.join(BINARY)),
        };
        service.hear("READY=1");
        service.client.run("status").success();
        ensure!(service.daemon.proc_status("Uid").split_whitespace().all(|id| id == user.uid.to_string()));
        ensure!(u64::from_str_radix(&service.daemon.proc_status("CapEff"), 16)?.count_ones() == 3);
        Ok(service)
    }
}

struct Service {
    daemon: Process,
    manager: UnixDatagram,
    client: Freqmon,
}

impl Service {
    fn hear(&self, wanted: &str) {
        eventually(wanted, || {
            let mut message = [0; 256];
            let length =
                self.manager.recv(&mut message).unwrap_or_else(|error| panic!("no {wanted}: {error}"));
            String::from_utf8_lossy(&message[..length]).lines().any(|line| line == wanted).then_some(())
        });
    }

    /// Sends traffic that the daemon must count exactly.
    fn count(&self, pair: &Pair) -> Result<Count> {
        let sent = Udp::new(Pair::FAR, Pair::NEAR).count(1000).send(&pair.far);
        let top = eventually("the packets to be counted", || {
            self.hear("WATCHDOG=1");
            let top = self.client.run("top --window all --format json").json();
            (Count::of(&top["total"]).packets >= sent.packets).then_some(top)
        });
        let row = &top["rows"][0];
        ensure!(row["key"] == Pair::FAR.to_string() && Count::of(row) == sent, "sent {sent:?}, but: {top}");
        print!("{}", self.client.run("top --window all").success());
        Ok(sent)
    }

    fn stop(mut self) {
        self.daemon.signal(Signal::SIGTERM);
        self.hear("STOPPING=1");
        self.daemon.wait().success();
    }
}
