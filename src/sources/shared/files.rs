//! From the paths a user gives to the files of a format.

use std::path::{Path, PathBuf};

use crate::storage::paths;
use crate::{Error, ErrorKind, Result};

/// The files that `items` name, in order and each once. A pattern gives all the files it matches,
/// and a folder those that `belongs` accepts.
pub(crate) fn expand(items: &[PathBuf], what: &str, belongs: impl Fn(&Path) -> Result<bool>) -> Result<Vec<PathBuf>> {
    let mut files = Vec::new();
    for item in items {
        let before = files.len();
        if item.is_dir() {
            for entry in paths::list(item)? {
                if entry.is_file() && belongs(&entry)? {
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
