//! Listing, uploading and removing objects.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use futures_util::future::try_join_all;
use object_store::aws::AmazonS3;
use object_store::{MultipartUpload, ObjectStore, ObjectStoreExt};

use super::client::{Bucket, Client};
use crate::error::InFile;
use crate::storage::{DataFile, Storage};
use crate::{Cancel, Result};

/// A larger file goes up in parts of at least this size.
const PART_BYTES: u64 = 8 << 20;
const MOST_PARTS: u64 = 10_000;
const PARTS_AT_ONCE: usize = 4;

fn connect(path: &Path) -> Result<(&'static Client, Arc<AmazonS3>, object_store::path::Path)> {
    let (client, (bucket, key)) = (Client::get()?, Bucket::of(path).in_file(path)?);
    Ok((client, client.store(&bucket).in_file(path)?, key))
}

/// The objects directly under `folder`.
pub(crate) fn list(folder: &Path) -> Result<Vec<PathBuf>> {
    let (client, store, prefix) = connect(folder)?;
    let marker = prefix.clone();
    let listing = client.wait_for(async move { store.list_with_delimiter(Some(&prefix)).await }).in_file(folder)?;
    // Consoles make a folder as an empty object of its name.
    let objects = listing.objects.iter().filter(|object| object.location != marker);
    Ok(objects.filter_map(|object| Some(folder.join(object.location.filename()?))).collect())
}

pub(crate) fn delete(path: &Path) -> Result<()> {
    let (client, store, key) = connect(path)?;
    client.wait_for(async move { store.delete(&key).await }).in_file(path)
}

/// The object appears whole or not at all.
pub(crate) fn upload(from: &Path, to: &Path) -> Result<()> {
    let ((client, store, key), file) = (connect(to)?, Storage::new(true).open(from)?);
    if file.len() <= PART_BYTES {
        let bytes = file.read(0, file.len() as usize)?.into_owned();
        return client.wait_for(async move { store.put(&key, bytes.into()).await.map(drop) }).in_file(to);
    }
    let mut upload = client.wait_for(async move { store.put_multipart(&key).await }).in_file(to)?;
    let sent = send_parts(client, &file, &mut *upload);
    let is_sent = sent.is_ok();
    // Parts that are neither joined nor dropped are billed for good, so this runs even after a cancel.
    let end = async move {
        let completed = if is_sent { upload.complete().await.map(drop) } else { Ok(()) };
        if !is_sent || completed.is_err() {
            let _ = upload.abort().await;
        }
        completed
    };
    sent.and(Cancel::new().run(|| client.wait_for(end))).in_file(to)
}

fn send_parts(client: &Client, file: &DataFile, upload: &mut dyn MultipartUpload) -> Result<()> {
    let size = PART_BYTES.max(file.len().div_ceil(MOST_PARTS)) as usize;
    for starts in (0..file.len()).step_by(size).collect::<Vec<u64>>().chunks(PARTS_AT_ONCE) {
        let part = |&start: &u64| Ok(upload.put_part(file.read_up_to(start, size)?.into_owned().into()));
        client.wait_for(try_join_all(starts.iter().map(part).collect::<Result<Vec<_>>>()?))?;
    }
    Ok(())
}
