//! MindRecord among the sources.

use std::path::PathBuf;

use super::detect::Probe;
use super::registry::Registration;
use super::shared::compression;
use super::{Format, Source, SourceOptions};
use crate::Result;
use crate::format::tfrecord::payload_len;
use crate::record::is_mindrecord;

pub(super) const FORMAT: Registration =
    Registration { format: Format::MindRecord, name: "mindrecord", options: &[], detect, open };

/// Both formats start with a length, and after it one TFRecord file in 256 has the `{` of a header.
fn detect(probe: &Probe) -> Result<bool> {
    if payload_len(&probe.start).is_some() || !is_mindrecord(&probe.path)? {
        return Ok(false);
    }
    let files = probe.entries.iter().map(|name| probe.path.join(name)).filter(|file| file.is_file());
    for file in files {
        if is_mindrecord(&file)? && payload_len(&compression::first_bytes(&file)?).is_none() {
            return Ok(true);
        }
    }
    Ok(!probe.path.is_dir())
}

fn open(paths: &[PathBuf], options: &SourceOptions) -> Result<Source> {
    let reader = match paths {
        [path] if !options.only_listed => options.read.open(path)?,
        several => options.read.open_files(several)?,
    };
    if paths.len() > 1 && !options.only_listed {
        reader.incomplete_sets().iter().for_each(|note| options.warnings().warn(note));
    }
    let files = reader.files().into_iter().map(|file| file.path).collect();
    Ok(Source { reader: Some(reader.clone()), ..Source::new(Format::MindRecord, files, reader) })
}
