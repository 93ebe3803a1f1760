//! From the paths a user gives to the files of a format.

use std::path::{Path, PathBuf};

use crate::error::InFile;
use crate::storage::{paths, remote};
use crate::{Error, ErrorKind, Result};

/// The files that `items` name, in order and each once. A pattern gives all the files it matches,
/// and a folder those that `belongs` accepts.
pub(crate) fn expand(items: &[PathBuf], what: &str, belongs: impl Fn(&Path) -> Result<bool>) -> Result<Vec<PathBuf>> {
    let mut files = Vec::new();
    for item in items {
        let before = files.len();
        if item.is_dir() || remote::is_folder(item) {
            for entry in paths::list(item)? {
                if (entry.is_file() || remote::is_remote(&entry)) && belongs(&entry)? {
                    files.push(entry);
                }
            }
        } else if paths::is_pattern(item) {
            files.extend(paths::expand(item)?.into_iter().filter(|file| !file.is_dir()));
        } else {
            files.push(item.clone());
        }
        if files.len() == before {
            return Err(Error::new(ErrorKind::NotFound, format!("there is no {what} here")).in_file(item));
        }
    }
    paths::each_once(files)
}

/// The file's name in lower case.
pub(crate) fn lowercase_name(path: &Path) -> String {
    path.file_name().unwrap_or_default().to_string_lossy().to_lowercase()
}

/// What the names of numbered shards have in common.
pub(crate) fn name_without_digits(path: &Path) -> String {
    lowercase_name(path).replace(char::is_numeric, "")
}

/// The entry of a folder that has this name, or has it in lower case.
pub(crate) fn child(folder: &Path, name: &str) -> Option<PathBuf> {
    [name.to_owned(), name.to_lowercase()].into_iter().map(|name| folder.join(name)).find(|path| path.exists())
}

/// The one path that a format takes.
pub(crate) fn only<'a>(items: &'a [PathBuf], format: &str) -> Result<&'a Path> {
    match items {
        [path] if remote::is_remote(path) => Ok(path),
        [path] => path.metadata().in_file(path).map(|_| path.as_path()),
        _ => Err(Error::invalid(format!("one {format} source is read at a time, and these are {items:?}"))
            .with_remedy("name one, and add the next with --append")),
    }
}
