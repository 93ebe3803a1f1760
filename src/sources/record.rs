//! MindRecord among the sources.

use std::path::PathBuf;

use super::registry::Registration;
use super::{Format, Source, SourceOptions};
use crate::Result;
use crate::record::is_mindrecord;

pub(super) const FORMAT: Registration = Registration {
    format: Format::MindRecord,
    name: "mindrecord",
    options: &[],
    detect: |probe| is_mindrecord(&probe.path),
    open,
};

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
