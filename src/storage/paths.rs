//! File names and the expansion of what users type into files.

use std::ffi::OsStr;
use std::fs;
use std::path::{Path, PathBuf};

use super::remote;
use crate::error::InFile;
use crate::{Error, ErrorKind, Result};

const WILDCARDS: [char; 3] = ['*', '?', '['];
const MATCHING: glob::MatchOptions =
    glob::MatchOptions { case_sensitive: true, require_literal_separator: false, require_literal_leading_dot: true };

/// The folder that holds `path`; `.` for a bare name.
pub(crate) fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

pub(crate) fn file_name(path: &Path) -> Result<&str> {
    path.file_name()
        .and_then(OsStr::to_str)
        .ok_or_else(|| Error::invalid("a file name in UTF-8 is needed").in_file(path))
}

/// The entries of a folder that are not hidden, sorted by the bytes of their names.
pub(crate) fn list(folder: &Path) -> Result<Vec<PathBuf>> {
    let mut entries: Vec<PathBuf> = match remote::is_remote(folder) {
        true => remote::list(folder, "")?,
        false => {
            fs::read_dir(folder).and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect()).in_file(folder)?
        }
    };
    entries.retain(|entry| !entry.file_name().unwrap_or_default().as_encoded_bytes().starts_with(b"."));
    entries.sort_by(|a, b| a.as_os_str().cmp(b.as_os_str()));
    Ok(entries)
}

/// Whether `path` names no file and has wildcards.
pub(crate) fn is_pattern(path: &Path) -> bool {
    // Brackets in the name of a folder that exists are no wildcard. Of an object, asking that would cost a request.
    let wildcards = if remote::is_remote(path) { &WILDCARDS[..2] } else { &WILDCARDS };
    let is_wild = |part: &Path| part.file_name().and_then(OsStr::to_str).is_some_and(|name| name.contains(wildcards));
    path.ancestors().any(|part| is_wild(part) && !part.exists())
}

/// What a pattern matches, sorted by bytes. Matching nothing is an error.
pub(crate) fn expand(pattern: &Path) -> Result<Vec<PathBuf>> {
    let mut paths = if remote::is_remote(pattern) { matching_objects(pattern) } else { matching_files(pattern) }?;
    if paths.is_empty() {
        return Err(Error::new(ErrorKind::NotFound, "no file matches").in_file(pattern));
    }
    paths.sort_by(|a, b| a.as_os_str().cmp(b.as_os_str()));
    Ok(paths)
}

fn matching_objects(pattern: &Path) -> Result<Vec<PathBuf>> {
    if is_pattern(folder_of(pattern)) {
        return Err(
            Error::invalid("in object storage only the last part of a path may have wildcards").in_file(pattern)
        );
    }
    let name = glob::Pattern::new(file_name(pattern)?).map_err(Error::invalid).in_file(pattern)?;
    let mut objects = remote::list(folder_of(pattern), name.as_str().split(WILDCARDS).next().unwrap_or_default())?;
    objects.retain(|object| file_name(object).is_ok_and(|own| name.matches_with(own, MATCHING)));
    Ok(objects)
}

fn matching_files(pattern: &Path) -> Result<Vec<PathBuf>> {
    let real = pattern.ancestors().find(|folder| folder.exists()).unwrap_or(Path::new(""));
    let escaped =
        Path::new(&glob::Pattern::escape(&real.to_string_lossy())).join(pattern.strip_prefix(real).unwrap_or(pattern));
    let matches = glob::glob_with(&escaped.to_string_lossy(), MATCHING).map_err(Error::invalid).in_file(pattern)?;
    let unreadable = |error: glob::GlobError| Error::new(ErrorKind::Io, error.error()).in_file(error.path());
    matches.collect::<Result<_, _>>().map_err(unreadable)
}

/// Keeps the first of the paths that lead to the same file.
pub(crate) fn each_once(paths: Vec<PathBuf>) -> Result<Vec<PathBuf>> {
    let mut seen = std::collections::HashSet::new();
    let mut kept = Vec::with_capacity(paths.len());
    for path in paths {
        if seen.insert(if remote::is_remote(&path) { path.clone() } else { fs::canonicalize(&path).in_file(&path)? }) {
            kept.push(path);
        }
    }
    Ok(kept)
}

/// Sorts so that `part2` comes before `part10`.
pub(crate) fn sort_naturally(paths: &mut [PathBuf]) {
    paths.sort_by_cached_key(|path| {
        let runs = path.as_os_str().as_encoded_bytes().chunk_by(|a, b| a.is_ascii_digit() == b.is_ascii_digit());
        let padded = |run: &[u8]| match run[0].is_ascii_digit() {
            true => [&[b'0'; 20][run.len().min(20)..], run].concat(),
            false => run.to_vec(),
        };
        runs.flat_map(padded).collect::<Vec<u8>>()
    });
}

pub(crate) fn is_same_folder(a: &Path, b: &Path) -> bool {
    a.canonicalize().is_ok_and(|a| b.canonicalize().is_ok_and(|b| a == b))
}

#[cfg(any(feature = "sources", feature = "s3"))]
pub(crate) fn cache_folder() -> Option<PathBuf> {
    let variable = |name| std::env::var_os(name).filter(|value| !value.is_empty()).map(PathBuf::from);
    let user_cache = || variable("XDG_CACHE_HOME").or_else(|| Some(variable("HOME")?.join(".cache")));
    variable("MINDRECORD_CACHE_DIR").or_else(|| Some(user_cache()?.join("mindrecord")))
}
