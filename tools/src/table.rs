//! Rows as a table that fits the terminal.

use std::io::{self, Write};

use console::{Alignment, measure_text_width, pad_str};
use indicatif::HumanBytes;
use mindrecord::{Array, Field, Value};

use crate::terminal::printable;

const GAP: &str = "  ";
const NARROWEST: usize = 6;
/// More than any terminal shows of one cell.
const LONGEST_CELL: usize = 300;

/// Column widths, chosen from the first rows.
pub struct Table {
    columns: Vec<(usize, Alignment)>,
}

impl Table {
    /// Text is cut to fit `width`, the widest column first. Numbers are never cut.
    pub fn fitting(rows: &[Vec<String>], is_number: &[bool], width: usize) -> Self {
        let widest = |column: usize| rows.iter().map(|row| measure_text_width(&row[column])).max().unwrap_or(0);
        let mut widths: Vec<usize> = (0..is_number.len()).map(widest).collect();
        let mut excess = (widths.iter().sum::<usize>() + GAP.len() * (widths.len() - 1)).saturating_sub(width);
        while excess > 0 {
            let cuttable =
                widths.iter_mut().zip(is_number).filter(|(width, is_number)| !**is_number && **width > NARROWEST);
            let Some((widest, _)) = cuttable.max_by_key(|(width, _)| **width) else { break };
            (*widest, excess) = (*widest - 1, excess - 1);
        }
        let alignments = is_number.iter().map(|&is_number| if is_number { Alignment::Right } else { Alignment::Left });
        Table { columns: widths.into_iter().zip(alignments).collect() }
    }

    pub fn write_row(&self, out: &mut impl Write, cells: &[String]) -> io::Result<()> {
        let pad = |(cell, &(width, alignment)): (&String, &(usize, Alignment))| {
            let must_cut = alignment == Alignment::Left && measure_text_width(cell) > width;
            pad_str(cell, width, alignment, must_cut.then_some("…")).into_owned()
        };
        writeln!(out, "{}", cells.iter().zip(&self.columns).map(pad).collect::<Vec<_>>().join(GAP).trim_end())
    }

    pub fn write_rule(&self, out: &mut impl Write) -> io::Result<()> {
        writeln!(out, "{}", self.columns.iter().map(|(width, _)| "─".repeat(*width)).collect::<Vec<_>>().join(GAP))
    }
}

pub fn is_number(field: &Field) -> bool {
    field.is_scalar() && field.dtype().size().is_some() && field.classes().is_empty()
}

/// A value in a few words.
pub fn cell(value: &Value<'_>, field: &Field) -> String {
    match value {
        Value::Str(text) => printable(text.chars().take(LONGEST_CELL).collect::<String>()),
        Value::Bytes(bytes) => format!("<{}>", HumanBytes(bytes.len() as u64)),
        Value::Array(array) => array_cell(array, field),
        Value::Float32(float) => format!("{float:?}"),
        Value::Float64(float) => format!("{float:?}"),
        number => match number.as_i64().and_then(|number| field.classes().get(&number)) {
            Some(class) => printable(format_args!("{number} ({class})")),
            None => number.to_string(),
        },
    }
}

fn array_cell(array: &Array<'_>, field: &Field) -> String {
    if array.shape().iter().map(|&dim| dim.max(1)).product::<usize>() <= 16 {
        return nested(array.shape(), &mut array.iter().map(|element| cell(&element, field)));
    }
    let dims: Vec<String> = array.shape().iter().map(usize::to_string).collect();
    format!("<{}[{}]>", array.dtype(), dims.join(","))
}

fn nested(dims: &[usize], elements: &mut dyn Iterator<Item = String>) -> String {
    match dims.split_first() {
        Some((&length, inner)) => {
            format!("[{}]", (0..length).map(|_| nested(inner, elements)).collect::<Vec<_>>().join(", "))
        }
        None => elements.next().unwrap_or_default(),
    }
}
