//! Writing and shuffled reading, each beside the machine's own limit in the same run.
//!
//! `cargo bench --bench engine -- small table` runs only those workloads.

mod limits;
mod workloads;

use std::hint::black_box;
use std::time::Instant;

use limits::Flat;
use mindrecord::{Batch, Dataset, Reader, Result, Writer};

const REPEATS: usize = 5;
const BATCH_ROWS: usize = 256;

fn seconds(work: impl FnOnce() -> Result<()>) -> Result<f64> {
    let started = Instant::now();
    work().map(|()| started.elapsed().as_secs_f64())
}

fn main() -> Result<()> {
    let chosen: Vec<String> = std::env::args().skip(1).filter(|argument| !argument.starts_with('-')).collect();
    println!("Thousand rows a second, median of {REPEATS}; checksums on, commits synced, opening included.\n");
    println!(
        "| Workload | Write | Write limit | Share | Shuffled read | Copy limit | Share |\n|---|--:|--:|--:|--:|--:|--:|"
    );
    for name in
        workloads::NAMES.into_iter().filter(|name| chosen.is_empty() || chosen.iter().any(|chosen| chosen == name))
    {
        let rows = workloads::generate(name);
        let flat = Flat::new(&rows);
        let mut order: Vec<u64> = (0..rows.len()).collect();
        fastrand::Rng::with_seed(1).shuffle(&mut order);
        let repeats: Vec<[f64; 4]> = (0..REPEATS).map(|_| measure(&rows, &flat, &order)).collect::<Result<_>>()?;
        let [write, write_limit, read, copy_limit] = std::array::from_fn(|measure| {
            let mut times: Vec<f64> = repeats.iter().map(|repeat| repeat[measure]).collect();
            times.sort_by(f64::total_cmp);
            rows.len() as f64 / times[REPEATS / 2] / 1000.0
        });
        let (write_share, read_share) = (100.0 * write / write_limit, 100.0 * read / copy_limit);
        println!(
            "| {name} | {write:.1} | {write_limit:.1} | {write_share:.0}% | {read:.1} | {copy_limit:.1} | {read_share:.0}% |"
        );
    }
    Ok(())
}

fn measure(rows: &Batch, flat: &Flat, order: &[u64]) -> Result<[f64; 4]> {
    let folder = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR"))?;
    let (ours, bare) = (folder.path().join("set"), folder.path().join("bare"));
    let write = || {
        let mut writer = Writer::create(&ours, rows.schema())?;
        writer.write_batch(rows)?;
        writer.commit().map(drop)
    };
    let read = || {
        let (reader, mut batch) = (Reader::open(&ours)?, Batch::new(rows.schema()));
        order.chunks(BATCH_ROWS).try_for_each(|rows| reader.take_into(rows, black_box(&mut batch)))
    };
    Ok([
        seconds(write)?,
        seconds(|| Ok(flat.write(&bare)?))?,
        seconds(read)?,
        seconds(|| Ok(flat.copy(&bare, order.chunks(BATCH_ROWS))?))?,
    ])
}
