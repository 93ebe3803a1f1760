//! Four ranks read part of an epoch and save their position; three finish it.
//!
//! The ranks are threads here. They share nothing but the files and the saved state, so they could
//! as well be processes on several machines.

use std::path::Path;

use mindrecord::loader::{Loader, State};
use mindrecord::sampling::{Sampler, Sharding, Shuffle};
use mindrecord::{Convert, DType, Field, FromFn, Reader, Result, Schema, WriteOptions};

/// Takes up to `steps` batches, and returns the ids it saw and its position.
fn train(path: &Path, sharding: Sharding, checkpoint: Option<&str>, steps: usize) -> Result<(Vec<u32>, State)> {
    let mut loader =
        Loader::new(Reader::open(path)?, 32).sampler(Sampler::shuffled(Shuffle::Global)).seed(7).sharding(sharding);
    if let Some(json) = checkpoint {
        loader.resume(&json.parse()?)?;
    }
    let mut seen = Vec::new();
    for step in loader.by_ref().take(steps) {
        let step = step?;
        let ids = step.batch.column("id")?.as_slice::<u32>()?;
        // The mask is false for the repeats that give all ranks the same number of rows.
        seen.extend(ids.iter().zip(&step.mask).filter(|(_, is_real)| **is_real).map(|(id, _)| id));
    }
    Ok((seen, loader.state()?))
}

/// Runs all ranks, and returns what they saw between them and one rank's state.
fn job(path: &Path, ranks: u64, checkpoint: Option<&str>, steps: usize) -> Result<(Vec<u32>, String)> {
    let results: Vec<(Vec<u32>, State)> = std::thread::scope(|scope| {
        let threads: Vec<_> = (0..ranks)
            .map(|rank| scope.spawn(move || train(path, Sharding::new(ranks, rank)?, checkpoint, steps)))
            .collect();
        threads.into_iter().map(|thread| thread.join().expect("no rank panics")).collect::<Result<_>>()
    })?;
    Ok((results.iter().flat_map(|(seen, _)| seen.clone()).collect(), results[0].1.to_string()))
}

fn main() -> Result<()> {
    let folder = tempfile::tempdir()?;
    let path = folder.path().join("train.mindrecord");
    let data = FromFn::new(&Schema::new([Field::new("id", DType::UInt32)])?, 10_000, |row| Ok(vec![row.into()]));
    Convert::new().write_options(WriteOptions::new().shards(2)).run(&data, &path)?;

    let (mut seen, checkpoint) = job(&path, 4, None, 30)?;
    println!("4 ranks read {} rows and saved {checkpoint}", seen.len());
    let (rest, _) = job(&path, 3, Some(&checkpoint), usize::MAX)?;
    println!("3 ranks read the other {}", rest.len());

    seen.extend(rest);
    seen.sort_unstable();
    assert!(seen.into_iter().eq(0..10_000), "every row came exactly once");
    Ok(())
}
