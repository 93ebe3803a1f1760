//! CSV, as programs and spreadsheets save it.

mod columns;
mod dialect;
mod infer;
mod scan;
mod split;

use std::borrow::Cow;
use std::path::{Path, PathBuf};

use self::columns::Column;
use self::infer::Seen;
use self::scan::Facts;
use self::split::{Cells, Splitter};
use super::detect::Probe;
use super::registry::Registration;
use super::shared::offsets::{self, Scanned};
use super::shared::schema_file::{self, Declared};
use super::shared::text::{TextFile, utf8};
use super::shared::{files, json};
use super::{Format, Source, SourceOptions};
use crate::parts::Parts;
use crate::storage::Storage;
use crate::{Dataset, Error, Result, Schema, Value};

pub(super) const FORMAT: Registration = Registration {
    format: Format::Csv,
    name: "csv",
    options: &["encoding", "delimiter", "decimal", "header", "skip-lines", "names", "types", "defaults", "schema"],
    detect,
    open,
};

fn detect(probe: &Probe) -> Result<bool> {
    let Some(text) = &probe.text else { return Ok(false) };
    match (probe.extension().as_str(), dialect::is_tabular(text)) {
        ("csv" | "tsv" | "tab" | "psv", _) | (_, Some(true)) => Ok(true),
        (_, None) => Ok(false),
        (_, Some(false)) => Err(Error::invalid("this could be a table, or lines of text with commas in them")
            .in_file(&probe.path)
            .with_remedy("pass --format csv or --format text")),
    }
}

fn has_header(options: &SourceOptions) -> bool {
    options.header.unwrap_or(options.names.is_none())
}

fn open(items: &[PathBuf], options: &SourceOptions) -> Result<Source> {
    let decimal = match options.decimal {
        None => None,
        Some(mark @ ('.' | ',')) => Some(mark as u8),
        Some(other) => return Err(Error::invalid(format!("the decimal mark is '.' or ',', not {other:?}"))),
    };
    let paths = files::expand(items, "CSV file", |file| {
        Ok(detect(&Probe::new(file, options.encoding.as_deref())?).unwrap_or(true))
    })?;
    let storage = options.storage();
    let files: Vec<CsvFile> =
        paths.iter().map(|path| CsvFile::open(&storage, path, options, decimal)).collect::<Result<_>>()?;
    let declared = schema_file::declared(options)?;
    let (schema, columns) = columns::plan(&files, options, declared.as_ref().map(|declared| &declared.schema), decimal)
        .map_err(|error| error.in_file(&paths[0]))?;
    files.iter().for_each(|file| file.remark(options));
    let parts = Parts::new(files.iter().map(|file| file.scanned.len()))?;
    let csv = Csv { schema, columns, files, parts, may_be_grouped: decimal.is_some() };
    let Some(Declared { schema, row_limit, .. }) = declared else { return Ok(Source::new(Format::Csv, paths, csv)) };
    let chosen =
        csv.select(schema.fields().iter().map(|field| field.name())).map_err(|error| error.in_file(&paths[0]))?;
    Ok(Source::new(Format::Csv, paths, chosen.slice(..row_limit)))
}

struct CsvFile {
    text: TextFile,
    scanned: Scanned<Facts>,
    splitter: Splitter,
}

impl CsvFile {
    fn open(storage: &Storage, path: &Path, options: &SourceOptions, decimal: Option<u8>) -> Result<Self> {
        let text = TextFile::open(storage, path, options.encoding.as_deref())?;
        let SourceOptions { encoding, delimiter, skip_lines, names, as_mindspore, .. } = options;
        let settings = format!(
            "csv {:?}",
            (encoding, delimiter, decimal, skip_lines, has_header(options), names.as_ref().map(Vec::len), as_mindspore)
        );
        let scanned = offsets::cached(&text.file, &settings, || scan::scan(&text, options, decimal))?;
        let splitter = Splitter::new(scanned.facts.dialect.delimiter, scanned.facts.dialect.spaced);
        Ok(CsvFile { text, scanned, splitter })
    }

    fn seen(&self, column: usize) -> Seen {
        self.scanned.facts.columns.get(column).copied().unwrap_or_default()
    }

    /// Says what was decided or noticed that the user might not expect.
    fn remark(&self, options: &SourceOptions) {
        let Facts { dialect, bad_rows, first_bad_row, empty_rows, blank_lines, .. } = &self.scanned.facts;
        let warn =
            |offset: u64, message: String| options.warnings().warn(self.text.place(Error::damaged(message), offset));
        if dialect.title_lines > 0 {
            warn(
                dialect.start,
                "this is taken for the header, and what is above for a title; --skip-lines overrules that".to_owned(),
            );
        }
        if *bad_rows > 0 {
            warn(self.scanned.starts[*first_bad_row as usize], format!("malformed rows: {bad_rows}, the first here"));
        }
        options.count(
            self.text.path(),
            *blank_lines as usize,
            "empty lines between the rows of one column, which are not rows",
        );
        options.count(self.text.path(), *empty_rows as usize, "rows of nothing but delimiters, kept as rows");
    }
}

struct Csv {
    schema: Schema,
    columns: Vec<Column>,
    files: Vec<CsvFile>,
    parts: Parts,
    may_be_grouped: bool,
}

impl Csv {
    fn parse<'a>(
        &self,
        part: usize,
        record: &'a [u8],
        columns: &[usize],
        mut put: impl FnMut(Value<'a>),
    ) -> Result<()> {
        let (file, mut cells) = (&self.files[part], Cells::new());
        let (_, flaw) = file.splitter.record(record, &mut cells);
        scan::check_record(&cells, flaw, file.scanned.facts.columns.len())?;
        for &column in columns {
            let (field, plan, cell) = (&self.schema.fields()[column], &self.columns[column], &cells[column]);
            put(match field.dtype().size() {
                size if cell.is_empty() || (size.is_some() && infer::is_gap(cell)) => match plan.default {
                    Value::Null if !field.is_nullable() => {
                        return Err(Error::mismatch("the value is missing")
                            .in_field(field.name())
                            .with_remedy("give one in --defaults"));
                    }
                    _ => plan.default.clone(),
                },
                // As an export writes them.
                _ if !field.is_scalar() => json::to_value(Some(utf8(cell)?), field)?.into_owned(),
                _ => infer::parse(cell.clone(), field.dtype(), plan.decimals[part], self.may_be_grouped)
                    .map_err(|error| error.in_field(field.name()))?,
            });
        }
        Ok(())
    }
}

impl Dataset for Csv {
    fn schema(&self) -> &Schema {
        &self.schema
    }

    fn len(&self) -> u64 {
        self.parts.len()
    }

    fn read_row<'a>(&'a self, row: u64, columns: &[usize], out: &mut Vec<Value<'a>>) -> Result<()> {
        let (part, row_in_file) = self.parts.locate(row)?;
        let CsvFile { text, scanned, .. } = &self.files[part];
        let (offset, len) = scanned.extent(row_in_file, &text.file);
        match text.file.read(offset, len)? {
            Cow::Borrowed(record) => self.parse(part, record, columns, |value| out.push(value)),
            Cow::Owned(record) => self.parse(part, &record, columns, |value| out.push(value.into_owned())),
        }
        .map_err(|error| text.place(error, offset).at_row(row))
    }

    fn part_lengths(&self) -> Vec<u64> {
        self.parts.lengths()
    }
}
