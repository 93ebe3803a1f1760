//! The header, the page table, the two payloads of a row, and queries.

use std::sync::LazyLock;

use fastrand::Rng;
use mindrecord::DType::*;
use mindrecord::{Batch, Dataset, Field, Query, Reader, Schema, WriteOptions, fuzzing};

use crate::{Target, join, next_part, random, sets};

pub const HEADER: Target = Target {
    seeds: || {
        let json = |file: Vec<u8>| file[8..][..u64::from_le_bytes(*file.first_chunk().unwrap()) as usize].to_vec();
        (0..24).map(|seed| json(sets::files(seed, &WriteOptions::new()).swap_remove(0))).collect()
    },
    run: fuzzing::header,
};

pub const PAGES: Target = Target {
    seeds: || {
        let two_groups = [64, 100, 0, 80, 0, 0, 5, 0, 1, 90, 0, 0, 1, 50, 2, 30, 1, 5, 7, 0];
        let reordered = [8, 1, 200, 40, 7, 0, 2, 0, 3, 99, 7, 9, 0, 1];
        [&two_groups[..], &reordered].map(|table| table.iter().flat_map(|n: &u64| n.to_le_bytes()).collect()).into()
    },
    run: |input| fuzzing::page_table(&input.as_chunks().0.iter().map(|n| u64::from_le_bytes(*n)).collect::<Vec<_>>()),
};

pub const SCALARS: Target = Target { seeds: || row_seeds(&SCALAR_FIELDS), run: |input| row(&SCALAR_FIELDS, input) };

/// The first byte chooses the schema.
pub const BLOBS: Target = Target {
    seeds: || {
        let of_schema = |choice: u8| {
            row_seeds(&schema_of(choice)).into_iter().take(2).map(move |seed| [vec![choice], seed].concat())
        };
        (0..=u8::MAX).flat_map(of_schema).collect()
    },
    run: |input| input.split_first().into_iter().for_each(|(&choice, rest)| row(&schema_of(choice), rest)),
};

static SCALAR_FIELDS: LazyLock<Schema> = LazyLock::new(|| {
    let dtypes = [Bool, Int8, Int32, Int64, UInt16, UInt64, Float16, Float32, Float64, String];
    let fields = dtypes.iter().zip('a'..).map(|(&dtype, name)| Field::new(name, dtype));
    Schema::new(fields.chain([Field::new("x", Int32).nullable(), Field::new("y", String).nullable()])).unwrap()
});

fn schema_of(choice: u8) -> Schema {
    random::schema(&mut Rng::with_seed(choice.into()))
}

fn row_seeds(schema: &Schema) -> Vec<Vec<u8>> {
    let rows = random::rows(&mut Rng::with_seed(1), schema, 8);
    rows.iter().map(|row| join(&fuzzing::payloads(schema, row))).collect()
}

fn row(schema: &Schema, mut input: &[u8]) {
    fuzzing::row(schema, next_part(&mut input), input);
}

/// The index must answer as a scan of the same rows in memory does.
pub const QUERY: Target = Target {
    seeds: || {
        let queries = [
            "c = 1 or (d >= -2 and not_a_field < 3)",
            "j in ('a', 'b', '''; --') and x is not null",
            "\"f\" > 9223372036854775808 or `h` <= 0.1 or a = true",
            "b not in (0, 1, -1) and (y != \"007\" or y is null) and i < 1e19",
            "f = 1 or e != 2.0",
        ];
        queries.map(Vec::from).into()
    },
    run: |input| {
        static DATA: LazyLock<(Batch, Reader)> = LazyLock::new(|| {
            let (rows, folder) = (random::rows(&mut Rng::with_seed(2), &SCALAR_FIELDS, 40), crate::folder());
            let (batch, path) = (Batch::from_rows(&SCALAR_FIELDS, rows).unwrap(), folder.path().join("set"));
            let mut writer = WriteOptions::new().index_all_scalars(true).create(&path, &SCALAR_FIELDS).unwrap();
            writer.write_batch(&batch).and_then(|()| writer.commit()).unwrap();
            (batch, Reader::open(path).unwrap())
        });
        let Some(query) = str::from_utf8(input).ok().and_then(|text| text.parse::<Query>().ok()) else { return };
        assert_eq!(DATA.0.find(&query).ok(), DATA.1.find(&query).ok());
    },
};
