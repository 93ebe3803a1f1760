//! Writes a struct to three shards, and reads it back by number, by query and as a batch.

use mindrecord::{Dataset, Query, Reader, Result, Schema, WriteOptions};
use serde::{Deserialize, Serialize};

#[derive(Debug, Serialize, Deserialize)]
struct Sentence {
    text: String,
    label: u8,
    tokens: Vec<i32>,
}

fn main() -> Result<()> {
    let folder = tempfile::tempdir()?;
    let path = folder.path().join("sentences.mindrecord");

    let mut writer = WriteOptions::new().shards(3).create(&path, &Schema::of::<Sentence>()?)?;
    for i in 0..100 {
        writer.write(&Sentence { text: format!("sentence {i}"), label: i % 4, tokens: (0..i.into()).collect() })?;
    }
    writer.commit()?;

    let reader = Reader::open(&path)?;
    println!("{:?}", reader.read::<Sentence>(5)?);
    println!("{} rows have label 3", reader.find(&Query::eq("label", 3))?.len());
    println!("{:?}", reader.take(&[97, 2, 40])?.column("label")?.as_slice::<u8>()?);
    Ok(())
}
