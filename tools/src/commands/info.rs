use std::io::{self, Write};
use std::sync::Arc;

use clap::Args;
use indicatif::{HumanBytes, HumanCount};
use mindrecord::sources::Source;
use mindrecord::{Dataset, Field, ShardInfo};
use serde_json::json;

use crate::failure::Outcome;
use crate::source::SourceArguments;
use crate::stats::{ColumnStats, Stats};
use crate::table::Table;
use crate::terminal::{self, count, printable};

const FILES_LISTED: usize = 8;
const CLASSES_LISTED: usize = 12;
const COUNTS_LISTED: usize = 20;

/// Show a source's format, rows, fields and files
#[derive(Args)]
#[command(after_help = "\
Examples:
  mindrecord info train.mindrecord
  mindrecord info prices.csv --stats
  mindrecord info mnist/ --json")]
pub struct Arguments {
    /// Print one JSON object
    #[arg(long)]
    json: bool,
    /// Read every row, and show the ranges, gaps and class counts of each field
    #[arg(long)]
    stats: bool,
    /// With --stats: read only these columns
    #[arg(long, value_name = "A,B", value_delimiter = ',', requires = "stats")]
    columns: Option<Vec<String>>,
    #[command(flatten)]
    source: SourceArguments,
}

pub fn run(arguments: &Arguments) -> Outcome {
    let (source, mut out) = (Arc::new(arguments.source.open()?), io::stdout().lock());
    let chosen: Arc<dyn Dataset> = match &arguments.columns {
        Some(columns) => Arc::new(Arc::clone(&source).select(columns)?),
        None => Arc::clone(&source) as _,
    };
    let stats = || arguments.stats.then(|| Stats::of(chosen)).transpose();
    if !arguments.json {
        describe(&source, &mut out)?;
        return Ok(stats()?.iter().try_for_each(|stats| describe_stats(stats, &mut out))?);
    }
    let mut info = as_json(&source);
    if let Some(stats) = stats()? {
        info["bad_rows"] = stats.bad_rows.into();
        info["stats"] = stats.columns.iter().map(ColumnStats::as_json).collect();
    }
    Ok(terminal::write_json(&mut out, &info)?)
}

fn describe_stats(stats: &Stats, out: &mut impl Write) -> io::Result<()> {
    writeln!(out, "values")?;
    let mut lines = Vec::new();
    for column in &stats.columns {
        lines.push(vec![format!("  {}", printable(column.field.name())), column.describe()]);
        let Some(mut classes) = column.classes() else { continue };
        let more = classes.len().saturating_sub(COUNTS_LISTED);
        if more > 0 {
            classes.sort_by_key(|(.., count)| std::cmp::Reverse(*count));
        }
        for (_, name, count) in classes.iter().take(COUNTS_LISTED) {
            let name = printable(name.chars().take(60).collect::<String>());
            lines.push(vec![String::new(), format!("  {name}: {}", HumanCount(*count))]);
        }
        lines.extend((more > 0).then(|| vec![String::new(), format!("  and {more} rarer; --json lists all")]));
    }
    let table = Table::fitting(&lines, &[false; 2], usize::MAX);
    lines.iter().try_for_each(|line| table.write_row(out, line))?;
    if stats.bad_rows > 0 {
        terminal::warn(&format!("left out: {} that cannot be read; `cat` says why", count(stats.bad_rows, "row")));
    }
    Ok(())
}

fn as_json(source: &Source) -> serde_json::Value {
    let mut info = json!({
        "format": source.format().name(),
        "rows": source.len(),
        "fields": source.schema().fields(),
        "files": source.files().iter().map(|file| file.to_string_lossy()).collect::<Vec<_>>(),
    });
    if let Some(reader) = source.as_mindrecord() {
        let shard = |shard: &ShardInfo| {
            json!({
                "path": shard.path.to_string_lossy(),
                "rows": shard.rows,
                "data_bytes": shard.data_bytes,
                "version": shard.version,
                "header_size": shard.header_size,
                "page_size": shard.page_size,
                "fingerprint": shard.fingerprint.map(|fingerprint| format!("{fingerprint:016x}")),
            })
        };
        info["description"] = reader.description().into();
        info["encrypted"] = reader.is_encrypted().into();
        info["index_fields"] = reader.index_fields().into();
        info["shards"] = reader.files().iter().map(shard).collect();
    }
    info
}

fn describe(source: &Source, out: &mut impl Write) -> io::Result<()> {
    let shards = source.as_mindrecord().map(|reader| reader.files()).unwrap_or_default();
    writeln!(
        out,
        "format  {}{}",
        source.format(),
        shards.first().map_or(String::new(), |shard| format!(" {}", shard.version))
    )?;
    writeln!(out, "rows    {}", HumanCount(source.len()))?;
    if let Some(reader) = source.as_mindrecord() {
        writeln!(
            out,
            "size    {} of rows{}",
            HumanBytes(shards.iter().map(|shard| shard.data_bytes).sum()),
            if reader.is_encrypted() { ", encrypted" } else { "" }
        )?;
        if !reader.description().is_empty() {
            writeln!(out, "about   {}", printable(reader.description()))?;
        }
    }

    writeln!(out, "fields")?;
    let indexed = source.as_mindrecord().map(|reader| reader.index_fields()).unwrap_or_default();
    let line =
        |field: &Field| vec![format!("  {}", printable(field.name())), field.to_string(), remarks(field, &indexed)];
    let lines: Vec<Vec<String>> = source.schema().fields().iter().map(line).collect();
    let table = Table::fitting(&lines, &[false; 3], usize::MAX);
    lines.iter().try_for_each(|line| table.write_row(out, line))?;

    writeln!(out, "files")?;
    for (number, file) in source.files().iter().enumerate().take(FILES_LISTED) {
        let rows = shards.get(number).map_or(String::new(), |shard| format!("  {}", count(shard.rows, "row")));
        writeln!(out, "  {}{rows}", printable(file.display()))?;
    }
    match source.files().len().saturating_sub(FILES_LISTED) {
        0 => Ok(()),
        more => writeln!(out, "  and {more} more"),
    }
}

fn remarks(field: &Field, indexed: &[&str]) -> String {
    let mut remarks = Vec::new();
    if indexed.contains(&field.name()) {
        remarks.push("indexed".to_owned());
    }
    if field.is_nullable() {
        remarks.push("may be missing".to_owned());
    }
    if !field.classes().is_empty() {
        let listed: Vec<String> =
            field.classes().iter().take(CLASSES_LISTED).map(|(number, name)| format!("{number}={name}")).collect();
        let more = field.classes().len().saturating_sub(CLASSES_LISTED);
        remarks.push(format!(
            "classes: {}{}",
            listed.join(" "),
            if more > 0 { format!(" and {more} more") } else { String::new() }
        ));
    }
    remarks.extend(field.metadata().iter().map(|(key, value)| format!("{key}: {value}")));
    printable(remarks.join(", "))
}
