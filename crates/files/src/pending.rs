//! Output files.

use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};

/// A file that takes its name only once it is whole, so that a failure leaves any old one as it was.
pub struct PendingFile {
    pub file: tempfile::NamedTempFile,
    path: PathBuf,
}

impl PendingFile {
    /// Made before the work is done, so that a wrong path costs none of it.
    pub fn create(path: &Path) -> Result<Self> {
        ensure!(!path.exists() || path.is_file(), "cannot write {}: it is not a plain file", path.display());
        let directory = path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."));
        let file = tempfile::Builder::new().make_in(directory, |name| std::fs::File::create_new(name));
        Ok(Self { file: file.with_context(|| format!("cannot write {}", path.display()))?, path: path.to_owned() })
    }

    /// Adds the last bytes, and puts the file in place.
    pub fn write(mut self, bytes: &[u8]) -> Result<()> {
        let written = self.file.write_all(bytes).and_then(|()| self.file.as_file().sync_all());
        let placed = written.and_then(|()| Ok(self.file.persist(&self.path)?));
        placed.map(drop).with_context(|| format!("cannot write {}", self.path.display()))
    }
}
