//! Encrypted sets, and files that come with a hash trailer.

use std::fs;

use mindrecord::{Dataset, ErrorKind, Key, ReadOptions, Reader, WriteOptions, Writer};
use sha2::Digest;

use crate::common::{Folder, fails, listening, replace_bytes, rows_of, simple_rows, simple_schema, tiny, write};

fn key(len: usize) -> Key {
    Key::new(vec![b'k'; len]).unwrap()
}

#[test]
fn every_operation_works_under_a_key_and_leaves_the_set_encrypted() {
    for (len, options) in
        [(16, tiny()), (24, tiny().shards(3).compact(true)), (32, tiny().compact(true).shard_size(900))]
    {
        let (folder, (read, warnings)) = (Folder::new(), listening());
        let read = read.key(key(len)).plain_reads(len == 24);
        write(&options.key(key(len)).index(["name"]), &folder.join("old"), &simple_schema(), &simple_rows(0..30));
        let snapshot = read.open(folder.join("old")).unwrap();
        let mut writer = WriteOptions::new().key(key(len)).append(folder.join("old")).unwrap();
        simple_rows(30..40).iter().for_each(|row| writer.write_values(row).unwrap());
        writer.commit().unwrap();
        WriteOptions::new().key(key(len)).rename(folder.join("old"), folder.join("new")).unwrap();
        WriteOptions::new().key(key(len)).reindex(folder.join("new")).unwrap();

        let reader = read.open(folder.path()).unwrap();
        assert_eq!((rows_of(&reader), rows_of(&snapshot)), (simple_rows(0..40), simple_rows(0..30)));
        assert_eq!(reader.find(&"name = 'row 35'".parse().unwrap()).unwrap(), [35]);
        let report = reader.verify().unwrap();
        assert!(report.is_ok() && report.warnings.is_empty() && warnings.lock().unwrap().is_empty(), "{report:?}");
        assert!(folder.contents().iter().all(|(_, bytes)| bytes.ends_with(b"AES-GCMENCRYPT")));

        write(&tiny().compact(true).overwrite(true).key(key(len)), &folder.join("new"), &simple_schema(), &[]);
        assert_eq!(folder.names(), ["new", "new.db"]);
    }
}

#[test]
fn a_missing_key_a_wrong_key_and_other_ciphers_are_named() {
    let (folder, read) = (Folder::new(), |len| ReadOptions::new().key(key(len)));
    let (path, plain) = (folder.join("set"), folder.join("plain"));
    write(&tiny().compact(true).key(key(16)), &path, &simple_schema(), &simple_rows(0..3));
    write(&tiny(), &plain, &simple_schema(), &simple_rows(0..3));
    fails(Reader::open(&path), ErrorKind::Key, &["set", "encrypted", "--key-file"]);
    fails(Writer::append(&path), ErrorKind::Key, &["encrypted"]);
    fails(read(24).open(&path), ErrorKind::Key, &["set", "key is wrong"]);
    fails(WriteOptions::new().key(key(16)).append(&plain), ErrorKind::InvalidArgument, &["encryption"]);
    fails(Key::new("short"), ErrorKind::InvalidArgument, &["16, 24 or 32", "not 5"]);
    assert_eq!(rows_of(&read(16).open(&plain).unwrap()), simple_rows(0..3));
    assert!(!format!("{:?}", read(16)).contains("107"));

    let bytes = fs::read(&path).unwrap();
    for (mode, magic) in [("AES-CBC", 0xd9), ("SM4-CBC", 0xda), ("UDF-ENC", 0)] {
        let body = [&bytes[..4], &[magic], &bytes[5..bytes.len() - 14], mode.as_bytes(), b"ENCRYPT"].concat();
        fails(read(16).open(folder.write("other", body)), ErrorKind::Unsupported, &[mode, "only AES-GCM"]);
    }
}

#[test]
fn the_same_rows_never_share_a_nonce() {
    let folder = Folder::new();
    for name in ["a", "b"] {
        write(&tiny().compact(true).key(key(16)), &folder.join(name), &simple_schema(), &simple_rows(0..3));
    }
    let nonces: std::collections::HashSet<Vec<u8>> =
        folder.contents().iter().map(|(_, bytes)| bytes[32..44].to_vec()).collect();
    assert_eq!(nonces.len(), 4);
}

#[test]
fn a_hash_trailer_is_passed_over_by_reads_checked_by_verify_and_dropped_by_an_append() {
    let folder = Folder::new();
    write(&tiny(), &folder.join("set"), &simple_schema(), &simple_rows(0..9));
    let bytes = fs::read(folder.join("set")).unwrap();
    let hashed =
        |digest: &[u8]| folder.write("set", [&bytes, digest, &(digest.len() as u32).to_be_bytes(), b"HASH"].concat());
    let verify = || Reader::open(folder.join("set")).unwrap().verify().unwrap();

    hashed(b"own");
    assert!(verify().is_ok() && verify().warnings[0].contains("user-defined"));
    hashed(&sha2::Sha384::digest(&bytes));
    assert!(verify().is_ok() && verify().warnings.is_empty());
    // In a hole, where nothing else would notice.
    replace_bytes(&folder.join("set"), &[0; 64], &[1]);
    assert!(matches!(&verify().problems[..], [only] if only.to_string().contains("hash trailer")));

    Writer::append(folder.join("set"))
        .and_then(|mut writer| writer.write_values(&simple_rows([9])[0]).and(writer.commit()))
        .unwrap();
    assert!(verify().is_ok() && verify().rows == 10);
}

#[test]
fn shards_under_another_key_are_neither_replaced_nor_left_beside_a_new_set() {
    let (folder, overwriting) = (Folder::new(), tiny().compact(true).overwrite(true));
    write(&overwriting.clone().shards(2).key(key(16)), &folder.join("set"), &simple_schema(), &[]);
    write(&overwriting.clone().key(key(16)), &folder.join("alone7"), &simple_schema(), &[]);
    for name in ["set", "set1"] {
        fails(
            overwriting.clone().key(key(24)).create(folder.join(name), &simple_schema()),
            ErrorKind::AlreadyExists,
            &["another key"],
        );
    }
    write(&overwriting, &folder.join("alone7"), &simple_schema(), &[]);
    fails(
        WriteOptions::new().key(key(16)).join([folder.join("alone7")], folder.join("all")),
        ErrorKind::InvalidArgument,
        &["not encrypt"],
    );
}
