//! Telling a source's format from its content and layout.

use std::io;
use std::path::{Path, PathBuf};

use super::registry::{self, FORMATS, Format};
use super::shared::{compression, text};
use crate::record::is_mindrecord;
use crate::storage::{paths, remote};
use crate::{Error, ErrorKind, Result};

/// How many files of a folder are looked into.
const FILES_PROBED: usize = 50;

/// What the detectors may look at.
pub(super) struct Probe {
    pub path: PathBuf,
    /// The names in a folder; empty for a file.
    pub entries: Vec<String>,
    /// The first bytes of a file, decompressed; empty for a folder.
    pub start: Vec<u8>,
    /// The same as text, if it is text.
    pub text: Option<String>,
}

impl Probe {
    pub fn new(path: &Path, encoding: Option<&str>) -> Result<Self> {
        let mut probe = Probe { path: path.to_owned(), entries: Vec::new(), start: Vec::new(), text: None };
        if path.is_dir() {
            probe.entries =
                paths::list(path)?.iter().filter_map(|entry| Some(entry.file_name()?.to_str()?.to_owned())).collect();
        } else if path.exists() || remote::is_remote(path) {
            probe.start = compression::first_bytes(path)?;
            probe.text = text::preview(&probe.start, encoding)?;
        }
        Ok(probe)
    }

    /// The first lines that are not blank, trimmed. The last may be cut.
    pub fn lines(&self) -> impl Iterator<Item = &str> {
        self.text.as_deref().unwrap_or_default().split(['\n', '\r']).map(str::trim).filter(|line| !line.is_empty())
    }

    /// The extension in lower case, not counting that of a compressor.
    pub fn extension(&self) -> String {
        let name = self.path.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
        let name = name.strip_suffix(".gz").unwrap_or(&name);
        name.rsplit_once('.').map_or("", |(_, extension)| extension).to_owned()
    }

    /// The first format that claims the path.
    pub fn format(&self) -> Result<Option<Format>> {
        for registration in FORMATS {
            if (registration.detect)(self)? {
                return Ok(Some(registration.format));
            }
        }
        Ok(None)
    }
}

fn starts_as_tfrecord(path: &Path) -> bool {
    compression::first_bytes(path).is_ok_and(|start| crate::format::tfrecord::payload_len(&start).is_some())
}

/// The one format of all `items`.
pub(super) fn detect(items: &[PathBuf], encoding: Option<&str>) -> Result<Format> {
    let mut found: Vec<(Format, PathBuf)> = Vec::new();
    let mut doubt = None;
    for item in items.iter().take(FILES_PROBED) {
        let candidates = match paths::is_pattern(item) {
            // Each look into an object costs requests.
            true if remote::is_remote(item) => paths::expand(item)?.into_iter().take(2).collect(),
            true => paths::expand(item)?,
            false
                if remote::is_remote(item)
                    && is_mindrecord(item)?
                    && (remote::is_folder(item) || !starts_as_tfrecord(item)) =>
            {
                found.push((Format::MindRecord, item.clone()));
                continue;
            }
            false if items.len() > 1 && item.is_file() => vec![item.clone()],
            false => match Probe::new(item, encoding)?.format()? {
                Some(format) => {
                    found.push((format, item.clone()));
                    continue;
                }
                None if item.is_dir() => paths::list(item)?.into_iter().filter(|entry| entry.is_file()).collect(),
                None if item.exists() || remote::is_remote(item) => Vec::new(),
                None => return Err(Error::from(io::Error::from_raw_os_error(2)).in_file(item)),
            },
        };
        for candidate in candidates.into_iter().take(FILES_PROBED) {
            match Probe::new(&candidate, encoding)?.format() {
                Ok(format) => found.extend(format.map(|format| (format, candidate))),
                Err(error) => doubt = doubt.or(Some(error)),
            }
        }
    }
    // A README or a schema file beside the data does not make it ambiguous.
    let has = |wanted: fn(Format) -> bool| found.iter().any(|(format, _)| wanted(*format));
    let (has_shards, has_other_than_text) =
        (has(|format| format == Format::TfRecord), has(|format| format != Format::Text));
    // A file that could be a table or text is no matter where neither would be read.
    if let Some(error) = doubt.filter(|_| !has(|format| !matches!(format, Format::Text | Format::Csv))) {
        return Err(error);
    }
    let has_class_names = has(|format| matches!(format, Format::Cifar10 | Format::Cifar100));
    found.retain(|(format, path)| match format {
        Format::Text if has_class_names => false,
        Format::Text | Format::JsonLines | Format::Csv if has_shards => false,
        Format::Text => !has_other_than_text || !items.iter().any(|item| item.is_dir() && path.starts_with(item)),
        _ => true,
    });
    let Some((format, first)) = found.first() else {
        return Err(Error::new(ErrorKind::Unsupported, "the format is not recognised")
            .in_file(&items[0])
            .with_remedy(format!("pass --format with one of {}", registry::names())));
    };
    match found.iter().find(|(other, _)| other != format) {
        None => Ok(*format),
        Some((other, path)) => {
            Err(Error::invalid(format!("this looks like {other}, and {} like {format}", first.display()))
                .in_file(path)
                .with_remedy("name only files of one format, or pass --format"))
        }
    }
}
