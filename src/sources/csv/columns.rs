//! The names, types and defaults of the columns, from what the files hold and what the user gave.

use std::collections::{HashMap, HashSet};

use super::infer::{self, Seen};
use super::{CsvFile, has_header};
use crate::sources::SourceOptions;
use crate::{DType, Error, Field, Result, Schema, Value};

/// How the cells of one column become values.
pub(super) struct Column {
    /// What a gap becomes.
    pub default: Value<'static>,
    /// The decimal mark in each file.
    pub decimals: Vec<u8>,
}

pub(super) fn plan(
    files: &[CsvFile],
    options: &SourceOptions,
    declared: Option<&Schema>,
    decimal: Option<u8>,
) -> Result<(Schema, Vec<Column>)> {
    let names = names(files, options)?;
    let by_name = Schema::new(names.iter().map(|name| Field::new(name, DType::String)))?;
    let (mut types, mut defaults) = (vec![options.all_types; names.len()], vec![None; names.len()]);
    for (name, dtype) in &options.types {
        types[by_name.position(name)?] = Some(*dtype);
    }
    for (name, text) in &options.defaults {
        defaults[by_name.position(name)?] = Some(text.as_bytes());
    }

    let plan_column = |(column, name): (usize, &String)| {
        let declared =
            declared.and_then(|schema| schema.field(name).ok().cloned()).or_else(|| options.field_like(name));
        let declared = declared.filter(|_| types[column].is_none());
        let given_type = types[column].or(declared.as_ref().map(Field::dtype));
        let is_text = given_type.is_some_and(|dtype| dtype.size().is_none());
        let decimal_in =
            |file: &CsvFile| decimal.or(is_text.then_some(b'.')).map_or_else(|| decimal_of(file, column), Ok);
        let decimals: Vec<u8> =
            files.iter().map(decimal_in).collect::<Result<_>>().map_err(|error| error.in_field(name))?;
        let mut seen = files
            .iter()
            .zip(&decimals)
            .fold(Seen::default(), |all, (file, &mark)| all.merge(file.seen(column).with_decimal(mark)));
        if let Some(default) = defaults[column] {
            seen = seen.without_gaps();
            seen.add(default, None, 0);
        }
        let dtype = given_type.unwrap_or(seen.dtype());
        if let Some((file, odd)) = files
            .iter()
            .find_map(|file| Some((file, file.seen(column).odd_text()?)))
            .filter(|_| given_type.is_none() && dtype == DType::String)
        {
            let remark = Error::mismatch("this value makes the column text, though most are numbers")
                .in_field(name)
                .with_remedy("--types overrules that");
            options.warnings().warn(file.text.place(remark, file.scanned.starts[odd as usize]));
        }
        let default = match defaults[column] {
            Some(text) => infer::parse(text.into(), dtype, b'.', false)
                .map_err(|error| Error::invalid(error.message()).in_field(name))?,
            None if dtype.size().is_none()
                && declared.as_ref().is_none_or(|field| field.is_scalar() && !field.is_nullable()) =>
            {
                infer::parse(Default::default(), dtype, b'.', false)?
            }
            None => Value::Null,
        };
        let field = Field::new(name, dtype);
        let written = files[0].scanned.facts.header.as_ref().and_then(|header| header.get(column));
        let is_unnamed = options.as_mindspore && written.is_some_and(String::is_empty);
        let field = if is_unnamed { field.with_metadata("unnamed", "true") } else { field };
        let field = declared.unwrap_or(if default.is_null() && seen.has_gaps() { field.nullable() } else { field });
        Ok((field, Column { default: default.into_owned(), decimals }))
    };
    let (fields, columns): (Vec<Field>, _) = names.iter().enumerate().map(plan_column).collect::<Result<_>>()?;
    Ok((Schema::new(fields)?, columns))
}

fn decimal_of(file: &CsvFile, column: usize) -> Result<u8> {
    let facts = &file.scanned.facts;
    file.seen(column).decimal(&facts.columns, facts.dialect.delimiter).ok_or_else(|| {
        Error::invalid("numbers like 1,234 or 1.234 here could be fractions or thousands")
            .in_file(file.text.path())
            .with_remedy("pass --decimal , or --decimal .")
    })
}

fn names(files: &[CsvFile], options: &SourceOptions) -> Result<Vec<String>> {
    let mut with_records = files.iter().filter(|file| !file.scanned.facts.columns.is_empty());
    let Some(first) = with_records.next() else {
        return Err(Error::damaged("the file is empty").in_file(files[0].text.path()));
    };
    let facts = &first.scanned.facts;
    if let Some(other) = with_records.find(|other| {
        (&other.scanned.facts.header, other.scanned.facts.columns.len()) != (&facts.header, facts.columns.len())
    }) {
        let describe = |file: &CsvFile| {
            file.scanned
                .facts
                .header
                .as_ref()
                .map_or(file.scanned.facts.columns.len().to_string(), |names| format!("{names:?}"))
        };
        return Err(Error::mismatch(format!(
            "the columns are {}, and in {} they are {}",
            describe(other),
            first.text.path().display(),
            describe(first)
        ))
        .in_file(other.text.path())
        .with_remedy("read files with the same columns together, and pass --no-header if they have no header"));
    }
    if let Some(given) = &options.names {
        if given.len() != facts.columns.len() {
            return Err(Error::invalid(format!("{} names are given for {} columns", given.len(), facts.columns.len()))
                .in_file(first.text.path()));
        }
        return Ok(given.clone());
    }

    let mut names = facts.header.clone().unwrap_or_else(|| vec![String::new(); facts.columns.len()]);
    if has_header(options) {
        if options.header.is_none() && looks_like_data(&names, &facts.columns) {
            return Err(Error::invalid(
                "the first line holds numbers, so it may be data rather than the names of the columns",
            )
            .in_file(first.text.path())
            .with_remedy("pass --no-header or --names if it is data, and --header if not"));
        }
        // A delimiter at the end of every line makes no column.
        let is_surplus =
            |column: usize| files.iter().all(|file| file.scanned.starts.is_empty() || file.seen(column).is_all_empty());
        while !options.as_mindspore
            && names.len() > 1
            && names[names.len() - 1].is_empty()
            && is_surplus(names.len() - 1)
        {
            names.pop();
        }
    }
    Ok(make_distinct(names))
}

/// Whether every column of numbers has a number for a name, and not a year.
fn looks_like_data(header: &[String], columns: &[Seen]) -> bool {
    let is_value = |name: &String| {
        infer::looks_numeric(name.as_bytes()) && !name.parse().is_ok_and(|year: u32| (1900..2100).contains(&year))
    };
    let is_numeric = |seen: &Seen| matches!(seen.dtype(), DType::Int64 | DType::Float64);
    let numeric: Vec<&String> =
        header.iter().zip(columns).filter(|(_, seen)| is_numeric(seen)).map(|(name, _)| name).collect();
    header.iter().all(is_value)
        || (numeric.iter().any(|name| is_value(name))
            && numeric.iter().all(|name| infer::looks_numeric(name.as_bytes()) || name.is_empty()))
}

/// An empty name becomes `column_N`, counted from 0, and a repeated one gets `_2`, `_3` and so on.
fn make_distinct(names: Vec<String>) -> Vec<String> {
    let given: HashSet<String> = names.iter().cloned().collect();
    let (mut used, mut last_numbers) = (HashSet::new(), HashMap::new());
    let make = |(column, name): (usize, String)| {
        let base = if name.is_empty() { format!("column_{column}") } else { name.clone() };
        let (mut distinct, number) = (base.clone(), last_numbers.entry(base.clone()).or_insert(1));
        while (distinct != name && given.contains(&distinct)) || !used.insert(distinct.clone()) {
            *number += 1;
            distinct = format!("{base}_{number}");
        }
        distinct
    };
    names.into_iter().enumerate().map(make).collect()
}
