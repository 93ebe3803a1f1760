use std::io::{self, Write};
use std::path::PathBuf;

use clap::Args;
use mindrecord::sources::read_schema;
use mindrecord::{Export, Loss, Repair, Repaired};
use serde_json::json;

use super::describe_files;
use crate::failure::{Failure, Outcome};
use crate::interrupt;
use crate::key::KeyArguments;
use crate::source::with;
use crate::terminal::{self, count, printable};

/// Copy every intact row of a damaged MindRecord set to a new one, and list the rows that are lost
#[derive(Args)]
#[command(after_help = "\
The input is never changed. The exit status is 0 if the new set was written, whatever was lost.

Examples:
  mindrecord repair train.mindrecord -o mended.mindrecord
  mindrecord repair unfinished.mindrecord -o mended.mindrecord --schema schema.json")]
pub struct Arguments {
    /// A set's name or one of its shards; or files, folders and patterns
    #[arg(required = true, value_name = "SOURCE")]
    sources: Vec<PathBuf>,
    /// The name of the new set
    #[arg(short, long, value_name = "OUT")]
    output: PathBuf,
    /// For files without a header: the writer's schema as JSON, such as {"label": {"type": "int32"}}
    #[arg(long, value_name = "FILE")]
    schema: Option<PathBuf>,
    /// Replace the output if it exists
    #[arg(long)]
    overwrite: bool,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    key: KeyArguments,
}

pub fn run(arguments: &Arguments) -> Outcome {
    if Export::of_path(&arguments.output).is_some() {
        return Err(Failure::usage(
            "a repaired set is MindRecord; give it another ending, and export it with `convert`",
        ));
    }
    let repair = with(Repair::new().overwrite(arguments.overwrite), &arguments.key.key()?, Repair::key);
    let repair = with(repair, &arguments.schema.as_ref().map(read_schema).transpose()?, Repair::schema);
    let repaired = interrupt::cancellable(|| repair.run(&arguments.sources, &arguments.output))??;
    let mut out = io::stdout().lock();
    if arguments.json {
        return Ok(terminal::write_json(&mut out, &as_json(&repaired))?);
    }
    for Loss { file, rows, cause, .. } in &repaired.lost {
        let what = match rows {
            None => "the whole file".to_owned(),
            Some(rows) if rows.end - rows.start == 1 => format!("row {}", rows.start),
            Some(rows) => format!("rows {} to {}", rows.start, rows.end - 1),
        };
        writeln!(out, "{}", printable(format_args!("lost: {}: {what}: {}", file.display(), cause.message())))?;
    }
    repaired.warnings.iter().for_each(|warning| terminal::warn(warning));
    if repaired.unchecked_rows > 0 {
        terminal::warn(&format!(
            "{} had no checksum, and may hold altered values",
            count(repaired.unchecked_rows, "row")
        ));
    }
    let files = match repaired.lost.iter().filter(|loss| loss.rows.is_none()).count() {
        0 => String::new(),
        files => format!(" and {}", count(files as u64, "file")),
    };
    let (saved, lost) = (count(repaired.rows, "row"), count(repaired.lost_rows(), "row"));
    terminal::say(format_args!("saved {saved} to {}; lost {lost}{files}", describe_files(&repaired.files)));
    Ok(())
}

fn as_json(repaired: &Repaired) -> serde_json::Value {
    let loss = |Loss { file, rows, cause, .. }: &Loss| {
        let (start, end) = rows.as_ref().map(|rows| (rows.start, rows.end)).unzip();
        json!({"file": file.to_string_lossy(), "start": start, "end": end, "cause": cause.message()})
    };
    json!({
        "files": repaired.files.iter().map(|file| file.to_string_lossy()).collect::<Vec<_>>(),
        "rows": repaired.rows,
        "unchecked_rows": repaired.unchecked_rows,
        "lost_rows": repaired.lost_rows(),
        "lost": repaired.lost.iter().map(loss).collect::<Vec<_>>(),
        "warnings": repaired.warnings,
    })
}
