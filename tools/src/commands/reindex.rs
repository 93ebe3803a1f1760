use std::path::PathBuf;

use clap::Args;

use super::describe_files;
use crate::failure::Outcome;
use crate::key::KeyArguments;
use crate::terminal;

/// Rebuild the .db indexes of MindRecord files from the data
#[derive(Args)]
#[command(after_help = "\
Examples:
  mindrecord reindex train.mindrecord
  mindrecord reindex data/")]
pub struct Arguments {
    /// A set's name or one of its shards, a folder or a pattern
    #[arg(required = true, value_name = "SOURCE")]
    sources: Vec<PathBuf>,
    #[command(flatten)]
    key: KeyArguments,
}

pub fn run(arguments: &Arguments) -> Outcome {
    let (options, mut done) = (arguments.key.write_options()?, Vec::<PathBuf>::new());
    for source in &arguments.sources {
        // A shell's `train*` names every shard and index, and the first of them has done the set.
        if !done.iter().any(|file| {
            file == source || (source.extension() == Some("db".as_ref()) && *file == source.with_extension(""))
        }) {
            let files = options.reindex(source)?;
            terminal::say(format_args!("reindexed {}", describe_files(&files)));
            done.extend(files);
        }
    }
    Ok(())
}
