//! Plain text: each line that is not empty is a row.

use std::path::PathBuf;

use super::detect::Probe;
use super::registry::Registration;
use super::shared::files;
use super::shared::lines::{LineDataset, LineParser, Lines};
use super::{Format, Source, SourceOptions};
use crate::{DType, Field, Result, Schema, Value};

pub(super) const FORMAT: Registration =
    Registration { format: Format::Text, name: "text", options: &["encoding"], detect, open };

fn detect(probe: &Probe) -> Result<bool> {
    let is_markup = probe
        .lines()
        .next()
        .is_some_and(|first| ["<?xml", "<!DOCTYPE", "<html", "<annotation"].iter().any(|tag| first.starts_with(tag)));
    Ok(probe.text.is_some() && (probe.extension() == "txt" || (!probe.start.is_empty() && !is_markup)))
}

fn open(items: &[PathBuf], options: &SourceOptions) -> Result<Source> {
    let paths = files::expand(items, "text file", |file| detect(&Probe::new(file, options.encoding.as_deref())?))?;
    let lines = Lines::<()>::open(&paths, options, "text", |(), _, _| true)?;
    Ok(Source::new(
        Format::Text,
        paths,
        LineDataset { lines, parser: WholeLine(Schema::new([Field::new("text", DType::String)])?) },
    ))
}

struct WholeLine(Schema);

impl LineParser for WholeLine {
    fn schema(&self) -> &Schema {
        &self.0
    }

    fn parse<'a>(&self, line: &'a str, columns: &[usize], put: &mut dyn FnMut(Value<'a>)) -> Result<()> {
        columns.iter().for_each(|_| put(line.into()));
        Ok(())
    }
}
