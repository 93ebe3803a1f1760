//! Writing, appending, renaming and reading against a list of rows in memory.

use std::path::PathBuf;

use fastrand::Rng;
use mindrecord::{Dataset, Key, ReadOptions, Reader, Schema, WriteOptions};

use crate::{Rows, Target, random, rows_of};

/// A byte for the schema, one for the key, then steps of three.
pub const MODEL: Target = Target {
    seeds: || {
        let mut rng = Rng::with_seed(0);
        (0..6).map(|_| (0..14).map(|_| rng.u8(..)).collect()).collect()
    },
    run: |input| {
        let [schema, key, steps @ ..] = input else { return };
        let (folder, mut rng) = (crate::folder(), Rng::with_seed((*schema).into()));
        let key = (key % 4 == 0).then(|| Key::new([*key; 24]).unwrap());
        let (schema, path) = (random::schema(&mut rng), folder.path().join("a"));
        let mut set = Set { schema, key, path, rng, rows: Vec::new(), snapshot: None };
        set.write(WriteOptions::new().compact(true), 0, true, false);
        for &step in steps.as_chunks().0.iter().take(6) {
            set.step(step);
            let files = set.check();
            assert_eq!(std::fs::read_dir(folder.path()).unwrap().count(), 2 * files, "a file is left over");
        }
    },
};

struct Set {
    schema: Schema,
    key: Option<Key>,
    path: PathBuf,
    rng: Rng,
    rows: Rows,
    /// An earlier reader, and the rows that it must still show.
    snapshot: Option<(Reader, Rows)>,
}

impl Set {
    fn read_options(&self) -> ReadOptions {
        let options = ReadOptions::new().on_warning(|warning| panic!("{warning}"));
        self.key.iter().cloned().fold(options, ReadOptions::key)
    }

    fn keyed(&self, options: WriteOptions) -> WriteOptions {
        self.key.iter().cloned().fold(options, WriteOptions::key)
    }

    fn step(&mut self, [kind, layout, count]: [u8; 3]) {
        let sizes = WriteOptions::new().page_size(32 << 10).header_size(16 << 10).compact(layout & 1 == 1);
        let (number, commits) = (u64::from(layout >> 3), kind < 224);
        let new = match layout >> 1 & 3 {
            0 => sizes.shards(1 + number as usize % 12),
            1 => sizes.shards(3).expected_rows(number * 8),
            2 => sizes.shard_size(10_000 + number * 2000),
            _ => sizes.index_all_scalars(true),
        };
        match kind % 8 {
            0 | 1 => self.write(new.overwrite(true), count, commits, false),
            2 | 3 => self.write(WriteOptions::new(), count, commits, true),
            4 => self.write(WriteOptions::new().shard_size(20_000 + number * 2000), count, commits, true),
            5 => drop(self.keyed(WriteOptions::new()).reindex(&self.path).unwrap()),
            6 => {
                let to = self.path.with_file_name(["a", "b", "a longer name"][usize::from(count) % 3]);
                self.keyed(WriteOptions::new()).rename(&self.path, &to).unwrap();
                self.path = to;
            }
            _ => self.snapshot = Some((self.read_options().open(&self.path).unwrap(), self.rows.clone())),
        }
    }

    fn write(&mut self, options: WriteOptions, count: u8, commits: bool, appends: bool) {
        let options = self.keyed(options);
        let mut writer =
            if appends { options.append(&self.path) } else { options.create(&self.path, &self.schema) }.unwrap();
        let rows = random::rows(&mut self.rng, &self.schema, count.into());
        // A row may be too large for a page of a pinned size. It is refused, and nothing else changes.
        let taken: Rows = rows.into_iter().filter(|row| writer.write_values(row).is_ok()).collect();
        if commits {
            writer.commit().unwrap();
            self.rows.truncate(if appends { usize::MAX } else { 0 });
            self.rows.extend(taken);
        }
    }

    /// Returns the number of shards.
    fn check(&mut self) -> usize {
        let reader = self.read_options().plain_reads(self.rng.bool()).open(&self.path).unwrap();
        let mut order: Vec<u64> = (0..self.rows.len() as u64).collect();
        self.rng.shuffle(&mut order);
        let shuffled: Rows = order.iter().map(|&row| self.rows[row as usize].clone()).collect();
        assert_eq!((reader.len(), rows_of(&reader.take(&order).unwrap())), (order.len() as u64, shuffled));
        let report = reader.verify().unwrap();
        assert!(report.is_ok() && report.warnings.is_empty(), "{report:?}");
        self.snapshot.iter().for_each(|(reader, rows)| assert_eq!(&rows_of(reader), rows));
        reader.files().len()
    }
}
