//! Writing, checking and merging the files.

use std::collections::HashMap;
use std::fs::{self, File};
use std::io::{Read, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use freqmon_summary::stored::bytes::{Damaged, Reader};
use freqmon_summary::stored::{Absence, Bundle, Sided, TimedSample};
use freqmon_summary::{Summary, View, refuse};
use sha2::{Digest, Sha256};

use crate::model::InterfaceName;
use crate::model::database::refuse_history;
use crate::model::summary_file::{InterfaceFile, MAGIC, VERSION, interfaces_in};

/// Over ten times what the most accounts take.
const MAX_BYTES: u64 = 256 << 20;

/// What a file holds.
struct Content {
    bundle: Bundle,
    samples: Vec<TimedSample>,
    absences: Vec<Absence>,
    /// Of the bundle, however it was compressed.
    digest: [u8; 32],
    /// The interfaces that it holds apart too.
    apart: Vec<InterfaceFile>,
}

impl Content {
    fn read(body: &[u8], version: u32) -> Result<Self, Damaged> {
        let mut reader = Reader(body);
        let bundle = Bundle::read(&mut reader)?;
        let digest = Sha256::digest(&body[..body.len() - reader.0.len()]).into();
        let samples = if version > 1 { TimedSample::read_all(&mut reader)? } else { Vec::new() };
        let has_more = version > 1 && !reader.0.is_empty();
        let absences = if has_more { Absence::read_all(&mut reader)? } else { Vec::new() };
        reader.finish().map(|()| Self { bundle, samples, absences, digest, apart: Vec::new() })
    }
}

fn decode(mut source: impl Read) -> Result<Content> {
    let mut file = Vec::new();
    source.by_ref().take(MAGIC.len() as u64).read_to_end(&mut file)?;
    ensure!(
        file == MAGIC,
        "it is not a saved summary, or its start is damaged: `freqmon top --save FILE` makes one, and `freqmon read` \
         takes a capture"
    );
    source.take(MAX_BYTES).read_to_end(&mut file)?;
    let checked =
        file.split_last_chunk::<32>().filter(|(rest, checksum)| Sha256::digest(rest)[..] == checksum[..]);
    let Some((version, packed)) = checked.and_then(|(rest, _)| rest.get(MAGIC.len()..)?.split_first_chunk())
    else {
        bail!("it is damaged or cut short, for its checksum is wrong: copy or save it again");
    };
    let version = u32::from_be_bytes(*version);
    ensure!(
        (1..=VERSION).contains(&version),
        "it has format {version}, and this freqmon reads up to format {VERSION}: upgrade freqmon"
    );
    let apart = interfaces_in(packed).map(|(name, file)| (name.to_owned(), file.to_vec())).collect();
    Ok(Content { apart, ..unpack(packed, version).context("it is damaged")? })
}

fn load(path: &Path) -> Result<Content> {
    let decoded = match path.to_str() {
        Some("-") => decode(std::io::stdin()),
        _ => refuse_history(path).and_then(|()| decode(File::open(path)?)),
    };
    decoded.with_context(|| cannot_merge(path))
}

fn cannot_merge(path: &Path) -> String {
    format!("cannot merge {}", path.display())
}

/// A file's bundle, and the interfaces or patterns that it holds apart too.
pub(super) fn inspect(path: &Path) -> Result<(Bundle, Vec<String>)> {
    load(path).map(|content| (content.bundle, content.apart.into_iter().map(|(name, _)| name).collect()))
}

/// No names ask for every interface.
pub(super) fn is_asked(interfaces: &[InterfaceName], name: &str) -> bool {
    interfaces.is_empty() || interfaces.iter().any(|asked| asked.matches(name))
}

/// What a file holds of these interfaces, decoded one piece at a time.
fn load_asked<'a>(
    path: &'a Path,
    interfaces: &[InterfaceName],
) -> impl Iterator<Item = Result<Content>> + use<'a> {
    let mut apart = Vec::new();
    let whole = load(path).and_then(|mut content| {
        let names = &content.bundle.interfaces;
        if interfaces.is_empty() || (!names.is_empty() && names.iter().all(|name| is_asked(interfaces, name)))
        {
            return Ok(Some(content));
        }
        content.apart.retain(|(name, _)| is_asked(interfaces, name));
        // The members of a pattern are held together, so one of them cannot be had alone.
        let held: Vec<InterfaceName> =
            content.apart.iter().filter_map(|(name, _)| name.parse().ok()).collect();
        if held.is_empty() || names.iter().any(|name| is_asked(interfaces, name) && !is_asked(&held, name)) {
            refuse!("{} does not hold that interface apart: give --iface when you --save", path.display());
        }
        apart = content.apart;
        Ok(None)
    });
    let pieces =
        apart.into_iter().map(move |(_, file)| decode(&file[..]).with_context(|| cannot_merge(path)));
    whole.transpose().into_iter().chain(pieces)
}

/// Decodes ever longer starts of the body, so that a small file that unpacks to nonsense is refused at once.
fn unpack(packed: &[u8], version: u32) -> Result<Content> {
    let (mut unpacker, mut body) = (zstd::Decoder::with_buffer(packed)?, Vec::new());
    for limit in [MAX_BYTES >> 8, MAX_BYTES >> 4, MAX_BYTES] {
        unpacker.by_ref().take(limit + 1 - body.len() as u64).read_to_end(&mut body)?;
        match Content::read(&body, version) {
            Ok(content) if body.len() as u64 <= limit => return Ok(content),
            Err(damage) if body.len() as u64 <= limit || !damage.is_cut() => return Err(damage.into()),
            _ => {}
        }
    }
    bail!("it unpacks to over {} MiB, the limit for a summary", MAX_BYTES >> 20)
}

/// Writes an [`encode`]d bundle. Whatever fails, `path` holds the old file or the new one, whole.
pub fn write(path: &Path, file: &[u8]) -> Result<()> {
    let replace = || {
        if path.metadata().is_ok_and(|it| !it.is_file()) {
            return fs::write(path, file);
        }
        let target = path.canonicalize().unwrap_or_else(|_| path.to_owned());
        let draft = target.with_added_extension(format!("{:08x}.part", rand::random::<u32>()));
        let mut out = File::create_new(&draft)?;
        let written =
            out.write_all(file).and_then(|()| out.sync_all()).and_then(|()| fs::rename(&draft, target));
        written.inspect_err(|_| drop(fs::remove_file(&draft)))
    };
    replace().with_context(|| format!("cannot save the summary as {}", path.display()))
}

/// Merges the files at once, with one in memory at a time. `-` is standard input.
pub fn merge(paths: &[PathBuf]) -> Result<Bundle> {
    merge_with_samples(paths, &[], &mut |_, _| ())
}

/// The same for these interfaces, and `visit` gets the samples and the absences of each file.
pub(super) fn merge_with_samples(
    paths: &[PathBuf],
    interfaces: &[InterfaceName],
    visit: &mut dyn FnMut(Vec<TimedSample>, Vec<Absence>),
) -> Result<Bundle> {
    let mut seen: HashMap<[u8; 32], &Path> = HashMap::new();
    let contents =
        paths.iter().flat_map(|path| load_asked(path, interfaces).map(move |content| (path, content)));
    let mut bundles = contents.map(|(path, content)| {
        let Content { bundle, samples, absences, digest, .. } = content?;
        if let Some(earlier) = seen.insert(digest, path) {
            let (earlier, path) = (earlier.display(), path.display());
            refuse!("{earlier} and {path} hold the same summary, which would count twice: leave one out");
        }
        visit(samples, absences);
        anyhow::Ok((path, bundle))
    });
    let (first_path, first) = bundles.next().context("there is no file to merge")??;
    let views = first.view_names();
    let mut common = views.clone();
    let others = bundles.map(|next| {
        let (path, mut bundle) = next?;
        let own = bundle.view_names();
        if !common.iter().any(|view| own.contains(view)) && own != views {
            let names = |views: &[View]| views.iter().map(View::to_string).collect::<Vec<_>>().join(", ");
            refuse!(
                "{} holds {}, and {} holds {}: only the same views merge, so save all with the same --by and --metric",
                first_path.display(),
                names(&common),
                path.display(),
                names(&own)
            );
        }
        common.retain(|view| own.contains(view));
        let mut held = std::mem::take(&mut bundle.views);
        let in_order = |&view: &View| match held.iter().position(|sum| sum.whole.view == view) {
            Some(place) => held.swap_remove(place),
            None => Sided { whole: Summary::empty(view, 0), apart: None },
        };
        anyhow::Ok(Bundle { views: views.iter().map(in_order).collect(), ..bundle })
    });
    let mut sum = Bundle::merge(&views, [Ok(first)].into_iter().chain(others))?;
    // A view that any file lacks would miss that file's traffic.
    sum.views.retain(|sided| common.contains(&sided.whole.view));
    Ok(sum)
}
