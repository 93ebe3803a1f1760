//! One pass over a CSV file: where each row starts, and what each column holds.

use serde::{Deserialize, Serialize};

use super::dialect::{self, Dialect};
use super::infer::Seen;
use super::split::{Cells, Flaw, Splitter};
use crate::sources::SourceOptions;
use crate::sources::shared::offsets::Scanned;
use crate::sources::shared::text::{TextFile, utf8};
use crate::{Error, Limit, Result};

#[derive(Serialize, Deserialize)]
pub(super) struct Facts {
    pub dialect: Dialect,
    pub header: Option<Vec<String>>,
    /// One for each column; none if the file has no records.
    pub columns: Vec<Seen>,
    /// Rows that are flawed or of another width, and the number of the first.
    pub bad_rows: u64,
    pub first_bad_row: u64,
    /// Rows of nothing but delimiters.
    pub empty_rows: u64,
    /// In a file of one column, where they may have been meant as gaps.
    pub blank_lines: u64,
}

pub(super) fn scan(text: &TextFile, options: &SourceOptions, decimal: Option<u8>) -> Result<Scanned<Facts>> {
    let dialect = dialect::detect(text, options)?;
    let (splitter, start) = (Splitter::new(dialect.delimiter, dialect.spaced), dialect.start);
    let mut wants_header = super::has_header(options);
    let width = options.names.as_ref().filter(|_| !wants_header).map_or(0, Vec::len);
    let mut facts = Facts {
        dialect,
        header: None,
        columns: vec![Seen::default(); width],
        bad_rows: 0,
        first_bad_row: 0,
        empty_rows: 0,
        blank_lines: 0,
    };
    let (mut starts, mut blank_lines) = (Vec::new(), 0);

    text.scan(start, |piece, piece_start, is_last| {
        let (mut used, mut cells) = (0, Cells::new());
        while used < piece.len() {
            let (offset, (len, flaw)) = (piece_start + used as u64, splitter.record(&piece[used..], &mut cells));
            if flaw == Some(Flaw::OpenQuote) && !is_last {
                break;
            }
            let is_blank =
                cells.len() <= 1 && facts.columns.len() != 1 && piece[used..used + len].trim_ascii().is_empty();
            used += len;
            if flaw.is_none() && (cells.is_empty() || is_blank) {
                blank_lines += u64::from(facts.columns.len() == 1);
                continue;
            }
            if facts.columns.is_empty() {
                check_first_record(&cells, flaw).map_err(|error| text.place(error, offset))?;
                facts.columns = vec![Seen::default(); cells.len()];
            }
            if std::mem::take(&mut wants_header) {
                let name = |cell: &[u8]| {
                    Ok(utf8(cell)?
                        .trim_matches(|c: char| (c.is_whitespace() && !options.as_mindspore) || c == '\u{feff}')
                        .to_owned())
                };
                facts.header = Some(
                    cells
                        .iter()
                        .map(|cell| name(cell))
                        .collect::<Result<_>>()
                        .map_err(|error| text.place(error, offset))?,
                );
                continue;
            }
            if check_record(&cells, flaw, facts.columns.len()).is_ok() {
                facts
                    .columns
                    .iter_mut()
                    .zip(&cells)
                    .for_each(|(seen, cell)| seen.add(cell, decimal, starts.len() as u64));
                facts.empty_rows += u64::from(cells.len() > 1 && cells.iter().all(|cell| cell.is_empty()));
            } else {
                facts.first_bad_row = if facts.bad_rows == 0 { starts.len() as u64 } else { facts.first_bad_row };
                facts.bad_rows += 1;
            }
            facts.blank_lines = blank_lines;
            starts.push(offset);
        }
        Ok(used)
    })?;
    Ok(Scanned { starts, facts })
}

fn check_first_record(cells: &Cells<'_>, flaw: Option<Flaw>) -> Result<()> {
    Limit::Fields.check(cells.len() as u64, "the number of columns")?;
    check_record(cells, flaw, cells.len())
}

/// Fails unless the record is sound and has `width` values.
#[inline]
pub(super) fn check_record(cells: &Cells<'_>, flaw: Option<Flaw>, width: usize) -> Result<()> {
    let quoting = "quote the whole value, and double each quote inside it";
    match flaw {
        None if cells.len() == width => Ok(()),
        None => Err(Error::damaged(format!("there are {} values for {width} columns", cells.len()))
            .with_remedy("mend the line, or check --delimiter, and --skip-lines if there is a title")),
        Some(Flaw::OpenQuote) => Err(Error::damaged("a quote is never closed").with_remedy(quoting)),
        Some(Flaw::TextAfterQuote) => Err(Error::damaged("text follows a closing quote").with_remedy(quoting)),
    }
}
