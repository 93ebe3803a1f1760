//! The options of all formats.

use std::path::{Path, PathBuf};

use super::{Format, Source, detect};
use crate::storage::Storage;
use crate::warning::Warnings;
use crate::{DType, Error, ReadOptions, Result, Schema};

/// How to open a source. An option that its format does not take is an error, never ignored.
#[derive(Debug, Clone, Default)]
pub struct SourceOptions {
    format: Option<Format>,
    pub(super) read: ReadOptions,
    pub(super) usage: Option<String>,
    pub(super) schema: Option<Schema>,
    pub(super) schema_file: Option<PathBuf>,
    pub(super) encoding: Option<String>,
    pub(super) delimiter: Option<char>,
    pub(super) decimal: Option<char>,
    pub(super) header: Option<bool>,
    pub(super) skip_lines: Option<u64>,
    pub(super) names: Option<Vec<String>>,
    pub(super) all_types: Option<DType>,
    pub(super) types: Vec<(String, DType)>,
    pub(super) defaults: Vec<(String, String)>,
}

macro_rules! setters {
    ($($(#[$doc:meta])* $name:ident: $given:ty;)*) => {$(
        $(#[$doc])*
        #[must_use]
        pub fn $name(mut self, $name: $given) -> Self {
            self.$name = Some($name.into());
            self
        }
    )*};
}

impl SourceOptions {
    /// Everything detected or at its default.
    pub fn new() -> Self {
        Self::default()
    }

    setters! {
        /// The format, instead of detecting it.
        format: Format;
        /// Which split to read, such as `train`, `test` or `all`.
        usage: impl Into<String>;
        /// The fields to read and their types, instead of inferring them.
        schema: Schema;
        /// The same from a file: MindSpore's schema file, or the output of `mindrecord info --json`.
        schema_file: impl Into<PathBuf>;
        /// The encoding of text that has no byte-order mark, such as `gbk` or `windows-1252`.
        encoding: impl Into<String>;
        /// CSV: the character between values, instead of detecting it.
        delimiter: char;
        /// CSV: the decimal mark, `.` or `,`. The other may then stand between thousands.
        decimal: char;
        /// CSV: whether the first line names the columns. It does, unless `names` are given.
        header: bool;
        /// CSV: how many lines to pass over first, instead of detecting a title.
        skip_lines: u64;
        /// CSV: the type of every column that [`column_type`](Self::column_type) does not name.
        all_types: DType;
    }

    /// Plain reads, checksums and the warning handler, for any format that has them.
    #[must_use]
    pub fn read_options(mut self, options: ReadOptions) -> Self {
        self.read = options;
        self
    }

    /// CSV: the names of the columns.
    #[must_use]
    pub fn names<S: Into<String>>(mut self, names: impl IntoIterator<Item = S>) -> Self {
        self.names = Some(names.into_iter().map(Into::into).collect());
        self
    }

    /// CSV: the type of one column, instead of inferring it.
    #[must_use]
    pub fn column_type(mut self, column: impl Into<String>, dtype: DType) -> Self {
        self.types.push((column.into(), dtype));
        self
    }

    /// CSV: the text that stands in for the gaps in one column.
    #[must_use]
    pub fn column_default(mut self, column: impl Into<String>, value: impl Into<String>) -> Self {
        self.defaults.push((column.into(), value.into()));
        self
    }

    /// Opens a file, a folder or a glob pattern. One MindRecord shard opens its whole set.
    pub fn open(&self, path: impl AsRef<Path>) -> Result<Source> {
        self.open_all([path])
    }

    /// Opens several of one format as one dataset, in the order given. A single path is as for
    /// [`open`](Self::open).
    pub fn open_all<P: AsRef<Path>>(&self, paths: impl IntoIterator<Item = P>) -> Result<Source> {
        let paths: Vec<PathBuf> = paths.into_iter().map(|path| path.as_ref().to_owned()).collect();
        let first = paths.first().ok_or_else(|| Error::invalid("the list of files is empty"))?;
        let format = self.format.map_or_else(|| detect::detect(&paths, self.encoding.as_deref()), Ok)?;
        let registration = format.registration();
        if let Some(option) = self.given().find(|option| !registration.options.contains(option)) {
            return Err(Error::invalid(format!("--{option} does not apply to {format}"))
                .in_file(first)
                .with_remedy("leave it out, or pass --format if this is another format"));
        }
        (registration.open)(&paths, self)
    }

    fn given(&self) -> impl Iterator<Item = &'static str> {
        let options = [
            ("usage", self.usage.is_some()),
            ("schema", self.schema.is_some() || self.schema_file.is_some()),
            ("encoding", self.encoding.is_some()),
            ("delimiter", self.delimiter.is_some()),
            ("decimal", self.decimal.is_some()),
            ("header", self.header.is_some()),
            ("skip-lines", self.skip_lines.is_some()),
            ("names", self.names.is_some()),
            ("types", self.all_types.is_some() || !self.types.is_empty()),
            ("defaults", !self.defaults.is_empty()),
        ];
        options.into_iter().filter_map(|(name, is_given)| is_given.then_some(name))
    }

    pub(super) fn storage(&self) -> Storage {
        Storage::new(self.read.plain_reads)
    }

    pub(super) fn warnings(&self) -> &Warnings {
        &self.read.warnings
    }
}

/// Which of `choices` was given for an option, in any case; the first if none was.
pub(super) fn choose(option: &str, given: &Option<String>, choices: &[&'static str]) -> Result<&'static str> {
    let Some(given) = given else { return Ok(choices[0]) };
    choices.iter().copied().find(|choice| choice.eq_ignore_ascii_case(given)).ok_or_else(|| {
        Error::invalid(format!("there is no {option} {given:?} in this format"))
            .with_remedy(format!("use one of {}", choices.join(", ")))
    })
}
