//! One file a subcommand: its arguments, and a `run` that calls the library.

pub mod cat;
pub mod completions;
pub mod convert;
pub mod info;
pub mod mv;
pub mod preview;
pub mod reindex;
pub mod repair;
pub mod verify;

use std::path::{Path, PathBuf};

use mindrecord::Reader;
use mindrecord::sources::{Format, Source};

use crate::failure::{Failure, Outcome};

/// Such as "a.mindrecord" or "a.mindrecord0 to a.mindrecord3 (4 shards)".
fn describe_files(files: &[PathBuf]) -> String {
    match files {
        [first, .., last] => format!("{} to {} ({} shards)", first.display(), last.display(), files.len()),
        _ => files.iter().map(|only| only.display().to_string()).collect(),
    }
}

/// Re-sharding a set onto its own name is fine. Putting MindRecord where a CSV was is a slip.
fn refuse_to_replace_source(source: &Source, output: &Path, is_export: bool) -> Outcome {
    let is_output = |file: &PathBuf| {
        file == output || output.canonicalize().is_ok_and(|output| file.canonicalize().is_ok_and(|file| file == output))
    };
    if (is_export || source.format() != Format::MindRecord) && source.files().iter().any(is_output) {
        return Err(Failure::usage(format_args!("{} is the source itself; choose another output", output.display())));
    }
    Ok(())
}

fn is_encrypted(source: &Source) -> bool {
    source.as_mindrecord().is_some_and(Reader::is_encrypted)
}
