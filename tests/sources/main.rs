//! Each source format, on files made here and on the third-party samples.
#![cfg(feature = "sources")]

#[path = "../common/mod.rs"]
mod common;
mod csv;
mod jsonl;
mod mnist;

use std::io::Write;
use std::path::Path;
use std::sync::{Arc, Mutex};

use mindrecord::sources::{Source, SourceOptions};
use mindrecord::{Convert, Dataset, Reader, Result, WriteOptions};

/// Options whose warnings can be looked at.
fn listening() -> (SourceOptions, Arc<Mutex<Vec<String>>>) {
    let (read, warnings) = common::listening();
    (SourceOptions::new().read_options(read), warnings)
}

fn quiet() -> SourceOptions {
    listening().0
}

/// Opens `content` as a file called `name`, which stays readable after its folder has gone.
fn open_as(name: &str, content: impl AsRef<[u8]>, options: &SourceOptions) -> Result<Source> {
    options.open(common::Folder::new().write(name, content))
}

/// All rows as `cat` prints them, or the first error.
fn cat(data: &impl Dataset) -> Result<String> {
    let lines: Result<Vec<String>> = data.rows().map(|row| Ok(serde_json::to_string(&row?).unwrap())).collect();
    Ok(lines?.join("\n"))
}

/// Opens a source, and checks that plain reads and a conversion give the same schema and rows.
fn open_checked(path: impl AsRef<Path>, options: &SourceOptions) -> Source {
    let (source, folder) = (options.open(&path).unwrap(), common::Folder::new());
    let plain = options.clone().read_options(common::listening().0.plain_reads(true)).open(&path).unwrap();
    Convert::new().write_options(WriteOptions::new().compact(true)).run(&plain, folder.join("set")).unwrap();
    let converted = Reader::open(folder.join("set")).unwrap();
    assert_eq!(converted.schema(), source.schema());
    assert!(common::rows_of(&converted) == common::rows_of(&source), "{}", path.as_ref().display());
    source
}

fn gzip(content: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(content).unwrap();
    encoder.finish().unwrap()
}

/// The same text as editors and spreadsheets save it, each with the `--encoding` it needs.
fn saved_forms(text: &str) -> Vec<(Vec<u8>, Option<&'static str>)> {
    let utf16 = |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect::<Vec<u8>>();
    let marked = format!("\u{feff}{text}");
    let mut forms = vec![
        marked.clone().into_bytes(),
        text.replace('\n', "\r\n").into_bytes(),
        text.replace('\n', "\r").into_bytes(),
        format!("\n{}\n", text.replace('\n', "\r\n\r\n")).into_bytes(),
        text.trim_end().as_bytes().to_vec(),
        utf16(&marked.replace('\n', "\r\n"), u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(text, u16::to_le_bytes),
        gzip(marked.as_bytes()),
    ]
    .into_iter()
    .map(|form| (form, None))
    .collect::<Vec<_>>();
    for (encoding, name) in [(encoding_rs::GBK, "gbk"), (encoding_rs::WINDOWS_1252, "cp1252")] {
        let (bytes, _, lost) = encoding.encode(text);
        forms.extend((!lost).then(|| (bytes.into_owned(), Some(name))));
    }
    forms
}

fn with_encoding(options: SourceOptions, encoding: Option<&str>) -> SourceOptions {
    encoding.map_or(options.clone(), |name| options.encoding(name))
}
