//! Putting counts in a file: wholly and once, or not at all.
//!
//! Renaming the new file into place is the only step that changes what is stored, and the last
//! that can fail. So after any failure the same counts can simply be stored again.

use std::fs::{self, File, TryLockError};
use std::io::{self, BufRead, BufReader};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use tempfile::NamedTempFile;

use crate::summary::{AddError, Archive, Labels, LoadError, MAGIC};

/// How long another run may keep the folder locked before this attempt fails.
const LOCK_TIMEOUT: Duration = Duration::from_secs(10);
const LOCK_POLL_INTERVAL: Duration = Duration::from_millis(5);
/// The most names that are tried for one file: `NAME`, `NAME.2` and so on.
const MAX_NAMES: u32 = 100;
const TEMPORARY_PREFIX: &str = ".flowmon-";

/// What becomes of a summary that is there.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Mode {
    Overwrite,
    /// It is replaced, and kept as `NAME.old`.
    Replace,
    Add,
    /// The same, for counts from this host, whose labels can complete those of earlier intervals.
    AddLive,
}

pub(super) enum Existing {
    Nothing,
    Summaries(Archive),
    /// Something that must not be lost, and why it cannot be used.
    Unreadable(String),
}

/// Where counts went.
#[derive(Debug, Default)]
pub(super) struct Stored {
    pub path: PathBuf,
    /// Why the file that was meant could not take them.
    pub obstacle: Option<Obstacle>,
    /// Where the summary that they replaced is now.
    pub kept: Option<PathBuf>,
}

#[derive(Debug, PartialEq, Eq)]
pub(super) enum Obstacle {
    OtherKey(String),
    Unreadable(String),
}

/// The steps at which tests make storing fail.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Step {
    Lock,
    Read,
    Write,
    Sync,
    KeepOld,
    Rename,
}

#[cfg(test)]
thread_local! {
    pub(super) static FAILING: std::cell::Cell<Option<Step>> = const { std::cell::Cell::new(None) };
}

fn begin(_step: Step) -> io::Result<()> {
    #[cfg(test)]
    if FAILING.get() == Some(_step) {
        return Err(io::ErrorKind::StorageFull.into());
    }
    Ok(())
}

pub(super) fn store(meant: &Path, counts: &Archive, mode: Mode) -> io::Result<Stored> {
    fs::create_dir_all(folder_of(meant))?;
    let _lock = lock(folder_of(meant))?;
    let mut stored = Stored::default();
    for path in names(meant) {
        let (merged, keeps_old) = match (read_existing(&path)?, mode) {
            (Existing::Nothing, _) | (Existing::Summaries(_), Mode::Overwrite) => (None, false),
            (Existing::Summaries(_), Mode::Replace) => (None, true),
            (Existing::Summaries(earlier), Mode::Add | Mode::AddLive) => match add(earlier, counts, mode) {
                Ok(merged) => (Some(merged), false),
                Err(obstacle) => {
                    stored.obstacle.get_or_insert(obstacle);
                    continue;
                }
            },
            (Existing::Unreadable(cause), Mode::Overwrite) => {
                return Err(io::Error::other(format!("{cause}, so it is not overwritten")));
            }
            (Existing::Unreadable(cause), _) => {
                stored.obstacle.get_or_insert(Obstacle::Unreadable(cause));
                continue;
            }
        };
        let file = write_beside(&path, merged.as_ref().unwrap_or(counts))?;
        drop(merged);
        let kept = if keeps_old { Some(keep_old(&path)?) } else { None };
        begin(Step::Rename)?;
        file.persist(&path).map_err(|failed| failed.error)?;
        // The counts are stored now, so a failure here must not have them stored again.
        let _ = File::open(folder_of(&path)).and_then(|folder| folder.sync_all());
        return Ok(Stored { path, kept, ..stored });
    }
    Err(io::Error::other(format!("it and the {} names after it all hold other data", MAX_NAMES - 1)))
}

fn add(mut earlier: Archive, counts: &Archive, mode: Mode) -> Result<Archive, Obstacle> {
    for part in counts.parts() {
        if earlier.admit(part.settings()).is_err() {
            let key = earlier.parts().iter().map(|part| part.settings().grouping().to_string()).next();
            return Err(Obstacle::OtherKey(key.unwrap_or_default()));
        }
        earlier.absorb(part);
    }
    let labels = Labels::agreed(&counts.parts().iter().collect::<Vec<_>>());
    if mode == Mode::AddLive && !labels.is_empty() {
        earlier.relabel(|key| labels.get(key));
    }
    Ok(earlier)
}

/// `NAME`, and the names that are tried if it is taken.
fn names(path: &Path) -> impl Iterator<Item = PathBuf> {
    (1..=MAX_NAMES)
        .map(|number| if number == 1 { path.into() } else { with_suffix(path, &format!(".{number}")) })
}

fn with_suffix(path: &Path, suffix: &str) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(suffix);
    name.into()
}

pub(super) fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// Runs that save to one folder take turns. A file's own lock would not outlast its being replaced.
fn lock(folder: &Path) -> io::Result<File> {
    begin(Step::Lock)?;
    // NFS locks only what is open for writing, which a folder cannot be.
    let lock_file = || File::options().append(true).create(true).open(folder.join(".flowmon-lock"));
    match File::open(folder).and_then(wait_for_lock) {
        Err(error) if error.kind() != io::ErrorKind::TimedOut => lock_file().and_then(wait_for_lock),
        locked => locked,
    }
}

fn wait_for_lock(file: File) -> io::Result<File> {
    let began = Instant::now();
    loop {
        match file.try_lock() {
            Ok(()) => return Ok(file),
            Err(TryLockError::Error(error)) => return Err(error),
            Err(TryLockError::WouldBlock) if began.elapsed() < LOCK_TIMEOUT => {
                std::thread::sleep(LOCK_POLL_INTERVAL)
            }
            Err(TryLockError::WouldBlock) => {
                return Err(io::Error::new(
                    io::ErrorKind::TimedOut,
                    "another program keeps its folder locked",
                ));
            }
        }
    }
}

/// What is at `path`. An error is something that may pass, such as a lack of permission.
pub(super) fn read_existing(path: &Path) -> io::Result<Existing> {
    begin(Step::Read)?;
    let metadata = match path.metadata() {
        Err(error)
            if error.kind() == io::ErrorKind::NotFound && !path.as_os_str().as_bytes().ends_with(b"/") =>
        {
            return Ok(Existing::Nothing);
        }
        metadata => metadata?,
    };
    if !metadata.is_file() {
        return Err(io::Error::other("it is not a regular file"));
    }
    let mut file = BufReader::new(File::open(path)?);
    let mut archive = Archive::default();
    match file.fill_buf()? {
        [] => return Ok(Existing::Nothing),
        head if !head.starts_with(&MAGIC) => {
            return Ok(Existing::Unreadable("it holds a capture or other data".into()));
        }
        _ => {}
    }
    match archive.read(file) {
        Ok(()) => Ok(Existing::Summaries(archive)),
        Err(AddError::Load(LoadError::Io(error))) if error.raw_os_error().is_some() => Err(error),
        Err(error) => Ok(Existing::Unreadable(format!("it cannot be read ({error})"))),
    }
}

/// A hidden file, so that one left by a crash is not picked up by `-r *`.
pub(super) fn temporary(folder: &Path) -> io::Result<NamedTempFile> {
    tempfile::Builder::new().prefix(TEMPORARY_PREFIX).make_in(folder, |path| File::create_new(path))
}

fn write_beside(path: &Path, counts: &Archive) -> io::Result<NamedTempFile> {
    let mut file = temporary(folder_of(path))?;
    if let Ok(old) = path.metadata() {
        file.as_file().set_permissions(old.permissions())?;
    }
    begin(Step::Write)?;
    counts.write(file.as_file_mut())?;
    begin(Step::Sync)?;
    file.as_file().sync_all()?;
    Ok(file)
}

/// Gives the file at `path` a second name, in place of any earlier such copy, and gives that name.
fn keep_old(path: &Path) -> io::Result<PathBuf> {
    begin(Step::KeepOld)?;
    let identity = |path: &Path| path.metadata().map(|metadata| (metadata.dev(), metadata.ino())).ok();
    for name in names(&with_suffix(path, ".old")) {
        // An attempt that failed later has made it already.
        if identity(&name) == identity(path) {
            return Ok(name);
        }
        if !matches!(read_existing(&name)?, Existing::Unreadable(_)) {
            let link = |link: &Path| fs::hard_link(path, link).or_else(|_| copy_to_new(path, link));
            let copy = tempfile::Builder::new().prefix(TEMPORARY_PREFIX).make_in(folder_of(path), link)?;
            return copy.persist(&name).map(|()| name).map_err(|failed| failed.error);
        }
    }
    Err(io::Error::other("no name is free for the summary that it would replace"))
}

/// For file systems that have no hard links.
fn copy_to_new(from: &Path, to: &Path) -> io::Result<()> {
    let mut copy = File::create_new(to)?;
    let copied =
        File::open(from).and_then(|mut file| io::copy(&mut file, &mut copy)).and_then(|_| copy.sync_all());
    if copied.is_err() {
        let _ = fs::remove_file(to);
    }
    copied
}
