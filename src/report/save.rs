//! `--save`: summaries written so that a crash or a full disk leaves the last good file whole.

use std::collections::HashSet;
use std::fs::{self, File};
use std::io::{self, BufReader, Read};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use tempfile::NamedTempFile;

use super::words::strftime;
use crate::engine::Snapshot;
use crate::summary::{MAGIC, Summary};

#[derive(Debug, thiserror::Error)]
#[error("cannot save to {}: {cause}", .path.display())]
pub(crate) struct SaveError {
    path: PathBuf,
    cause: io::Error,
}

pub(crate) struct Saver {
    path: PathBuf,
    /// Whether dated files from before this run hold other traffic, as they do for a live capture.
    adds_to_old_files: bool,
    /// Otherwise, the dated files that this run wrote.
    written: HashSet<PathBuf>,
}

impl Saver {
    pub fn new(path: PathBuf, is_live: bool) -> Self {
        // Follow a link, where renaming would replace it.
        let path = if path.is_symlink() { path.canonicalize().unwrap_or(path) } else { path };
        Self { path, adds_to_old_files: is_live, written: HashSet::new() }
    }

    /// Whether the name has strftime codes, so that each interval gets a file.
    pub fn is_dated(&self) -> bool {
        has_codes(&self.path)
    }

    /// Whether saving would replace `other`.
    pub fn replaces(&self, other: &Path) -> bool {
        self.path.canonicalize().is_ok_and(|own| other.canonicalize().is_ok_and(|other| own == other))
    }

    /// The folder below which all files are written.
    pub fn folder(&self) -> &Path {
        folder_of(self.path.ancestors().take_while(|path| has_codes(path)).last().unwrap_or(&self.path))
    }

    /// Makes the folder of dated files, and fails now if saving would fail later, as far as that can be known.
    pub fn prepare(&self) -> Result<(), SaveError> {
        let prepare = || {
            holds_summary(&self.path_for(None)?)?;
            if self.is_dated() {
                fs::create_dir_all(self.folder())?;
            }
            temporary(self.folder()).map(drop)
        };
        prepare().map_err(|cause| SaveError { path: self.path.clone(), cause })
    }

    fn path_for(&self, snapshot: Option<&Snapshot>) -> io::Result<PathBuf> {
        if !self.is_dated() {
            return Ok(self.path.clone());
        }
        let start = snapshot
            .and_then(|snapshot| snapshot.span)
            .map_or_else(|| SystemTime::now().into(), |span| span.start);
        let named = strftime(self.path.as_os_str().as_bytes(), start);
        named
            .map(PathBuf::from)
            .map_err(|error| io::Error::other(format!("{error}. Write %% for a percent sign")))
    }

    /// Replaces the file. Intervals whose names are the same add up in theirs.
    pub fn save(&mut self, snapshot: &Snapshot) -> Result<(), SaveError> {
        let path =
            self.path_for(Some(snapshot)).map_err(|cause| SaveError { path: self.path.clone(), cause })?;
        self.write(&path, snapshot.to_summary()).map_err(|cause| SaveError { path, cause })
    }

    fn write(&mut self, path: &Path, mut summary: Summary) -> io::Result<()> {
        let exists = holds_summary(path)?;
        if self.is_dated() {
            fs::create_dir_all(folder_of(path))?;
            let adds = self.adds_to_old_files || !self.written.insert(path.into());
            if exists && adds {
                let cannot_add = |cause: String| {
                    io::Error::other(format!("cannot add to the summary that is there: {cause}"))
                };
                let earlier = Summary::load(BufReader::new(File::open(path)?))
                    .map_err(|error| cannot_add(error.to_string()))?;
                summary.merge(&earlier).map_err(|error| cannot_add(error.to_string()))?;
            }
        }
        let mut file = temporary(folder_of(path))?;
        if let Ok(old) = path.metadata() {
            file.as_file().set_permissions(old.permissions())?;
        }
        summary.save(file.as_file_mut())?;
        file.as_file().sync_all()?;
        file.persist(path).map(drop).map_err(|failed| failed.error)
    }
}

fn has_codes(path: &Path) -> bool {
    path.as_os_str().as_bytes().contains(&b'%')
}

fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// A hidden file, so that one left by a crash is not picked up by `-r *`.
fn temporary(folder: &Path) -> io::Result<NamedTempFile> {
    let create = |path: &Path| File::create_new(path);
    tempfile::Builder::new().prefix(".flowmon-").make_in(folder, create)
}

/// Whether there is a summary at `path`. Anything else there is an error, unless it is an empty file.
fn holds_summary(path: &Path) -> io::Result<bool> {
    let metadata = match path.metadata() {
        Err(error)
            if error.kind() == io::ErrorKind::NotFound && !path.as_os_str().as_bytes().ends_with(b"/") =>
        {
            return Ok(false);
        }
        metadata => metadata?,
    };
    if !metadata.is_file() {
        return Err(io::Error::other("it is not a regular file"));
    }
    let mut head = Vec::new();
    File::open(path)?.take(MAGIC.len() as u64).read_to_end(&mut head)?;
    if !MAGIC.starts_with(&head) {
        return Err(io::Error::other(
            "it holds a capture or other data, and only summaries are overwritten. Choose another name",
        ));
    }
    Ok(!head.is_empty())
}
