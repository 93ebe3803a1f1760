//! How the shards of a set are named.

use std::path::{Path, PathBuf};

use crate::storage::paths;
use crate::{Error, Result, limits};

/// A set's name, and the width of the numbers after it.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct SetName {
    pub base: String,
    width: usize,
}

impl SetName {
    /// The name of a new set at `path`, refused if MindSpore could not open it.
    pub fn for_output(path: &Path) -> Result<String> {
        let name = paths::file_name(path)?;
        let problem = if path.is_dir() || path.as_os_str().as_encoded_bytes().ends_with(b"/") {
            "this is a folder"
        } else if name.contains(|c: char| "\\:*?\"<>&;'`|".contains(c) || c.is_control()) || name.trim() != name {
            "MindSpore refuses a file name with any of \\ : * ? \" < > & ; ' ` | or with a space at either end"
        } else if name.ends_with(".db") {
            "a name that ends in .db is taken for an index"
        } else {
            return Ok(name.to_owned());
        };
        Err(Error::invalid(problem).in_file(path).with_remedy("name a file such as data/train.mindrecord"))
    }

    /// The name that existing shards have in common; the first shard's if they follow no pattern.
    pub fn of(names: &[String]) -> Self {
        let with_width = |width: usize| {
            let name = SetName { base: names.get(1)?.strip_suffix(&format!("{:0width$}", 1))?.to_owned(), width };
            // A single file that an append has given company keeps its bare name.
            let fits = |(i, shard): (usize, &String)| *shard == name.shard(i) || (i == 0 && *shard == name.base);
            (!name.base.is_empty() && names.iter().enumerate().all(fits)).then_some(name)
        };
        (1..=width_for(names.len()))
            .rev()
            .find_map(with_width)
            .unwrap_or_else(|| SetName { base: names[0].clone(), width: 1 })
    }

    pub fn shard(&self, number: usize) -> String {
        format!("{}{number:0width$}", self.base, width = self.width)
    }
}

fn width_for(count: usize) -> usize {
    count.saturating_sub(1).max(1).ilog10() as usize + 1
}

/// The names that MindSpore gives to `count` shards.
pub(super) fn shard_names(base: &str, count: usize) -> Vec<String> {
    let name = SetName { base: base.to_owned(), width: width_for(count) };
    if count == 1 { vec![name.base] } else { (0..count).map(|number| name.shard(number)).collect() }
}

/// The existing files that could be the first shard of a set of several called `path`.
pub(super) fn first_shards(path: &Path) -> impl Iterator<Item = PathBuf> {
    let numbered = move |width| {
        let mut name = path.as_os_str().to_owned();
        name.push("0".repeat(width));
        PathBuf::from(name)
    };
    (1..=width_for(limits::SHARDS)).map(numbered).filter(|shard| shard.is_file())
}

/// What the other shards are called if each was renamed as shard `position` was, to `now`.
pub(super) fn renamed_alike(names: &[String], position: usize, now: &str) -> Vec<Vec<String>> {
    let set = SetName::of(names);
    let numbers: Option<Vec<&str>> = names.iter().map(|name| name.strip_prefix(&set.base)).collect();
    let Some(numbers) = numbers else { return Vec::new() };
    let around = |(at, number): (usize, &str)| {
        numbers.iter().map(|other| format!("{}{other}{}", &now[..at], &now[at + number.len()..])).collect()
    };
    now.rmatch_indices(numbers[position]).map(around).collect()
}
