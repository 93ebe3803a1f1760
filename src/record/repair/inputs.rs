//! The files of a damaged set, each opened as far as it can be.

use std::path::{Path, PathBuf};

use crate::error::InFile;
use crate::format::header::Header;
use crate::record::discover::{self, Found};
use crate::record::read_options::layout_like;
use crate::record::shard::Shard;
use crate::record::{ReadOptions, names};
use crate::storage::{DataFile, Storage, paths, remote, settle};
use crate::{Dataset, Error, ErrorKind, Result};

pub(super) enum Input {
    /// Its header is sound. Its pages may not be, or may be cut off.
    Whole(Box<Shard>),
    Headless(DataFile, Error),
    Gone(PathBuf, Error),
}

impl Input {
    pub fn shard(&self) -> Option<&Shard> {
        if let Input::Whole(shard) = self { Some(shard) } else { None }
    }

    pub fn file(&self) -> Option<&DataFile> {
        match self {
            Input::Whole(shard) => Some(&shard.file),
            Input::Headless(file, _) => Some(file),
            Input::Gone(..) => None,
        }
    }

    pub fn lack_of_schema(&self) -> Error {
        match self {
            Input::Headless(file, why) => Error::damaged(why.message())
                .in_file(file.path())
                .with_remedy("give the schema of its rows (--schema), and they will be searched for"),
            Input::Gone(_, why) => why.copy(),
            Input::Whole(shard) => Error::damaged("there is no schema").in_file(shard.file.path()),
        }
    }
}

/// At least one input.
pub(super) fn open(sources: &[PathBuf], options: &ReadOptions) -> Result<Vec<Input>> {
    // Plain reads, so that a bad sector costs its rows and not the process.
    let context = options.clone().plain_reads(true).on_warning(|_| {}).lenient().context();
    let (storage, mut inputs, mut like) = (&context.storage, Vec::<Input>::new(), None);
    let paths = files(storage, sources)?;
    let found: Vec<Result<Found>> = paths.iter().map(|path| Found::open(storage, path)).collect();
    let is_key_right = found.iter().flatten().any(|found| found.file.key().is_some());
    let set = set_header(&found).filter(|_| matches!(sources, [only] if !only.is_dir() && !paths::is_pattern(only)));
    for (position, (path, found)) in paths.into_iter().zip(found).enumerate() {
        let shard = match found {
            Ok(found) if set.as_ref().is_some_and(|set| !found.is_sibling(set, position)) => {
                inputs.push(Input::Gone(path, Error::damaged("the file is from other data, or is another shard")));
                continue;
            }
            Ok(found) => {
                let layout = layout_like(&found.header, like.as_ref(), false).in_file(&path);
                layout.and_then(|layout| Shard::however_short(found, layout, position, 0, &context))
            }
            // A damaged length looks like a header past the limit, and a damaged segment like a wrong key.
            Err(why) if why.kind() == ErrorKind::Limit || (why.kind() == ErrorKind::Key && is_key_right) => {
                Err(Error::damaged(why.message()))
            }
            Err(why) => Err(why),
        };
        inputs.push(match shard {
            Ok(shard) => {
                like.get_or_insert_with(|| shard.schema().clone());
                Input::Whole(Box::new(shard))
            }
            Err(why) if matches!(why.kind(), ErrorKind::Damaged | ErrorKind::NotFound | ErrorKind::Io) => {
                match storage.open_decrypted(&path) {
                    Ok(file) => Input::Headless(file, why),
                    Err(why) => Input::Gone(path, why),
                }
            }
            Err(error) => return Err(error),
        });
    }
    Ok(inputs)
}

/// The header of the set that most of these files are shards of, each in its place.
fn set_header(files: &[Result<Found>]) -> Option<Header> {
    let sound = || files.iter().enumerate().filter_map(|(position, found)| Some((position, found.as_ref().ok()?)));
    let mut votes: Vec<(&Header, usize)> = Vec::new();
    for (position, found) in sound().filter(|(_, found)| found.header.shard_names.len() == files.len()) {
        match votes.iter_mut().find(|(set, _)| found.is_sibling(set, position)) {
            Some((_, count)) => *count += 1,
            None => votes.push((&found.header, usize::from(found.is_sibling(&found.header, position)))),
        }
    }
    votes.into_iter().rev().max_by_key(|(_, count)| *count).map(|(header, _)| header.clone())
}

fn files(storage: &Storage, sources: &[PathBuf]) -> Result<Vec<PathBuf>> {
    let mut files = Vec::new();
    for source in sources {
        // A failing network would be taken for damage.
        remote::refuse_change(source)?;
        settle(source)?;
        if source.is_dir() || paths::is_pattern(source) {
            files.extend(discover::data_files_among(source)?);
        } else if sources.len() == 1 {
            return set_of(storage, &discover::data_file_of(source));
        } else {
            files.push(discover::data_file_of(source));
        }
    }
    if files.is_empty() { Err(Error::invalid("the list of files is empty")) } else { paths::each_once(files) }
}

/// The files that any sound header names for the set that `path` is a shard or the name of.
fn set_of(storage: &Storage, path: &Path) -> Result<Vec<PathBuf>> {
    if let Ok(set) = discover::whole_set(storage, path) {
        return Ok(set.iter().map(|found| found.file.path().to_owned()).collect());
    }
    let (name, exists) = (paths::file_name(path)?, path.exists());
    let neighbours = names::numbered(&path.with_file_name(name.trim_end_matches(|c: char| c.is_ascii_digit())))?;
    let headers = [path.to_owned()].into_iter().chain(neighbours).filter_map(|file| Found::open(storage, &file).ok());
    let is_its_set =
        |names: &[String]| names.iter().any(|known| known == name) || names::SetName::of(names).base == name;
    match headers.map(|found| found.header.shard_names).find(|names| is_its_set(names)) {
        Some(names) => Ok(names.iter().map(|name| path.with_file_name(name)).collect()),
        None if exists || names::numbered(path)?.is_empty() => Ok(vec![path.to_owned()]),
        None => names::numbered(path),
    }
}
