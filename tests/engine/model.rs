//! Writer, append and reader against a list of rows in memory.

use fastrand::Rng;
use mindrecord::{Convert, Dataset, Reader, WriteOptions};

use crate::common::{Folder, listening, random, rows_of, tiny, write};

fn random_options(rng: &mut Rng, rows: usize) -> WriteOptions {
    let options = tiny().compact(rng.u8(..3) == 0);
    match rng.u8(..5) {
        0 => options.shards(rng.usize(1..12)),
        1 => options.shards(rng.usize(1..5)).expected_rows(rng.u64(..=2 * rows as u64)),
        2 => options.shard_size(rng.u64(20_000..90_000)),
        _ => options,
    }
}

#[test]
fn what_is_written_and_appended_is_what_is_read() {
    for seed in 0..60 {
        let (rng, folder) = (&mut Rng::with_seed(seed), Folder::new());
        let (path, schema) = (folder.join("set"), random::schema(rng));
        let count = rng.choice([0, 1, 5, 300, 700]).unwrap();
        let mut model = random::rows(rng, &schema, count);
        write(&random_options(rng, count), &path, &schema, &model);
        for _ in 0..rng.u8(..3) {
            let options = if rng.bool() { WriteOptions::new() } else { WriteOptions::new().shard_size(50_000) };
            let (mut writer, count) = (options.append(&path).unwrap(), rng.usize(..200));
            for row in random::rows(rng, &schema, count) {
                writer.write_values(&row).unwrap();
                model.push(row);
            }
            let summary = writer.commit().unwrap();
            assert_eq!((summary.rows, summary.rows_added), (model.len() as u64, count as u64), "seed {seed}");
        }

        let (options, warnings) = listening();
        let reader = options.plain_reads(rng.bool()).open(&path).unwrap();
        assert_eq!(reader.schema(), &schema, "seed {seed}");
        let picks: Vec<u64> = (0..model.len().min(50)).map(|_| rng.u64(..model.len() as u64)).collect();
        let picked: Vec<_> = picks.iter().map(|&row| model[row as usize].clone()).collect();
        assert_eq!(rows_of(&reader.take(&picks).unwrap()), picked, "seed {seed}");
        assert_eq!(rows_of(&reader), model, "seed {seed}");

        let column = rng.usize(..schema.fields().len());
        let selected = (&reader).select([schema.fields()[column].name()]).unwrap();
        let expected: Vec<_> = picked.iter().map(|row| vec![row[column].clone()]).collect();
        assert_eq!(rows_of(&selected.take(&picks).unwrap()), expected, "seed {seed}");

        let report = reader.verify().unwrap();
        assert!(report.is_ok() && report.warnings.is_empty() && report.unchecked_rows == 0, "seed {seed}: {report:?}");
        assert_eq!(*warnings.lock().unwrap(), [""; 0], "seed {seed}");
        assert_eq!(folder.names().len(), 2 * reader.files().len(), "seed {seed}: {:?}", folder.names());
    }
}

#[test]
fn the_same_rows_give_the_same_bytes_on_any_number_of_threads_and_by_any_route() {
    let rng = &mut Rng::with_seed(7);
    let schema = random::schema(rng);
    let rows = random::rows(rng, &schema, 1500);
    let (direct, options) = (Folder::new(), tiny().shards(3));
    write(&options, &direct.join("set"), &schema, &rows);
    let reader = Reader::open(direct.join("set")).unwrap();
    for threads in [1, 2, 5] {
        let converted = Folder::new();
        Convert::new().write_options(options.clone()).threads(threads).run(&reader, converted.join("set")).unwrap();
        assert!(converted.contents() == direct.contents(), "{threads} threads");
    }
}

#[test]
fn many_threads_share_one_reader() {
    let (rng, folder) = (&mut Rng::with_seed(3), Folder::new());
    let schema = random::schema(rng);
    let model = random::rows(rng, &schema, 2000);
    write(&tiny().shards(4), &folder.join("set"), &schema, &model);
    let reader = Reader::open(folder.join("set")).unwrap();
    std::thread::scope(|scope| {
        for seed in 0..8 {
            let (reader, model, mut rng) = (&reader, &model, Rng::with_seed(seed));
            scope.spawn(move || {
                (0..500)
                    .map(|_| rng.usize(..2000))
                    .for_each(|row| assert_eq!(reader.get(row as u64).unwrap().values(), model[row]))
            });
        }
    });
}
