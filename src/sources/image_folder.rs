//! Pictures in one folder for each class.

use std::fs;
use std::path::{Path, PathBuf};

use super::detect::Probe;
use super::registry::Registration;
use super::shared::classes::Classes;
use super::shared::files;
use super::shared::pictures::{Annotated, PictureColumn, has_image_extension, starts_as_image};
use super::{Format, Source, SourceOptions};
use crate::error::InFile;
use crate::storage::{Storage, paths};
use crate::{DType, Error, ErrorKind, Field, Result};

pub(super) const FORMAT: Registration = Registration {
    format: Format::ImageFolder,
    name: "imagefolder",
    options: &["usage", "classes", "label-map", "extensions", "encoding", "file-names", "allow-outside"],
    detect,
    open,
};

const SPLITS: [&str; 7] = ["train", "training", "val", "valid", "validation", "test", "testing"];
/// What archivers and network drives leave behind without hiding it.
const LITTER: [&str; 3] = ["__macosx", "@eadir", "__pycache__"];

fn detect(probe: &Probe) -> Result<bool> {
    fn has_pictures(folder: &Path, depth: u32) -> bool {
        let entries = paths::list(folder).unwrap_or_default();
        entries.iter().any(|entry| has_image_extension(entry))
            || (depth > 0 && entries.iter().take(50).any(|entry| entry.is_dir() && has_pictures(entry, depth - 1)))
    }
    // Pictures that a list beside them names are that list's dataset.
    if probe.entries.iter().any(|name| name.ends_with(".manifest") || name.ends_with("manifest.json")) {
        return Ok(false);
    }
    let mostly_pictures =
        2 * probe.entries.iter().filter(|name| has_image_extension(Path::new(name))).count() > probe.entries.len();
    Ok(mostly_pictures
        || probe
            .entries
            .iter()
            .take(200)
            .map(|name| probe.path.join(name))
            .any(|entry| entry.is_dir() && has_pictures(&entry, 2)))
}

/// Walks folders, and counts what it leaves out.
struct Walker<'a> {
    options: &'a SourceOptions,
    hidden: usize,
    not_pictures: usize,
}

impl Walker<'_> {
    /// The names of a folder's subfolders and of its pictures, each sorted.
    fn list(&mut self, folder: &Path) -> Result<(Vec<String>, Vec<String>)> {
        let (mut folders, mut pictures) = (Vec::new(), Vec::new());
        for entry in fs::read_dir(folder).in_file(folder)? {
            let path = entry.in_file(folder)?.path();
            let name = paths::file_name(&path)?.to_owned();
            // A broken link is kept, to fail as a row.
            let metadata = fs::metadata(&path).ok();
            if !self.options.as_mindspore && (name.starts_with('.') || LITTER.contains(&name.to_lowercase().as_str())) {
                self.hidden += 1;
            } else if metadata.as_ref().is_some_and(fs::Metadata::is_dir) {
                folders.push(name);
            } else if self.options.has_extension(&name) && (self.options.as_mindspore || is_picture(&path, metadata)) {
                pictures.push(name);
            } else {
                self.not_pictures += 1;
            }
        }
        folders.sort_unstable();
        pictures.sort_unstable();
        Ok((folders, pictures))
    }

    /// Appends the pictures at any depth under `root/folder`, relative to `root`.
    fn gather(&mut self, root: &Path, folder: &str, above: &mut Vec<PathBuf>, found: &mut Vec<String>) -> Result<()> {
        let real = root.join(folder).canonicalize().in_file(root.join(folder))?;
        // A link back up would never end.
        if above.iter().any(|ancestor| ancestor.starts_with(&real)) {
            return Ok(());
        }
        let (folders, pictures) = self.list(&root.join(folder))?;
        found.extend(pictures.iter().map(|name| format!("{folder}/{name}")));
        above.push(real);
        folders.iter().try_for_each(|inner| self.gather(root, &format!("{folder}/{inner}"), above, found))?;
        above.pop();
        Ok(())
    }

    /// The folders that hold the class folders, as prefixes: the root, its splits, or its one wrapper.
    fn parents(&self, root: &Path, folders: &[String]) -> Result<Vec<String>> {
        let is_split = |name: &&String| SPLITS.contains(&name.to_lowercase().as_str());
        // One folder called `train` among others is a class of vehicles.
        let splits: Vec<&String> = folders.iter().filter(is_split).collect();
        let candidates = match folders {
            _ if self.options.as_mindspore => Vec::new(),
            [only] => vec![only],
            _ if splits.len() > 1 => splits,
            _ => Vec::new(),
        };
        let mut parents = Vec::new();
        for name in candidates {
            let (inner, pictures) = Walker { ..*self }.list(&root.join(name))?;
            let strays_allowed = if is_split(&name) { inner.len() } else { 0 };
            parents.extend((!inner.is_empty() && pictures.len() <= strays_allowed).then(|| format!("{name}/")));
        }
        Ok(if parents.is_empty() { vec![String::new()] } else { parents })
    }
}

/// Goes by the extension where there is a known one, so that opening reads no picture.
fn is_picture(path: &Path, metadata: Option<fs::Metadata>) -> bool {
    let sniff = || Storage::new(true).open(path).and_then(|file| starts_as_image(&file)).unwrap_or(false);
    metadata.is_none_or(|metadata| metadata.len() > 0) && (has_image_extension(path) || sniff())
}

fn open(items: &[PathBuf], options: &SourceOptions) -> Result<Source> {
    let root = files::only(items, "imagefolder")?;
    let mut walker = Walker { options, hidden: 0, not_pictures: 0 };
    let (folders, loose) = walker.list(root)?;
    if folders.is_empty() && !options.as_mindspore {
        options.refuse(&["usage", "classes", "label-map"], "a folder without class folders")?;
        options.count(
            root,
            walker.hidden + walker.not_pictures,
            "hidden files and files that are not pictures, left out",
        );
        let data =
            Annotated::new(
                vec![PictureColumn::images(root, loose, options)?],
                Vec::new(),
                options,
                |_| Ok(Vec::new()),
            )?;
        return Ok(Source::new(Format::ImageFolder, vec![root.to_owned()], data));
    }

    let (parents, mut unclassed) = (walker.parents(root, &folders)?, loose.len());
    let mut class_folders = Vec::new();
    for parent in &parents {
        let (inner, strays) =
            if parent.is_empty() { (folders.clone(), Vec::new()) } else { walker.list(&root.join(parent))? };
        unclassed += strays.len();
        class_folders.extend(inner.into_iter().map(|class| (parent, class)));
    }
    let classes = Classes::new(options, DType::Int32, class_folders.iter().map(|(_, class)| class.as_str()))?;
    let absent: Vec<&str> = classes
        .names()
        .filter(|name| classes.are_given && class_folders.iter().all(|(_, class)| class != name))
        .collect();
    if !absent.is_empty() && options.classes.is_some() {
        return Err(
            Error::new(ErrorKind::NotFound, format!("there is no folder for the class {:?}", absent[0])).in_file(root)
        );
    }
    let is_usage = |parent: &str| {
        options.usage.as_ref().is_none_or(|usage| usage == "all" || parent.eq_ignore_ascii_case(&format!("{usage}/")))
    };
    if !parents.iter().any(|parent| is_usage(parent)) {
        return Err(Error::invalid("no folder of that usage holds class folders")
            .in_file(root)
            .with_remedy("leave --usage out, or name that folder"));
    }

    let (mut names, mut labels, above) = (Vec::new(), Vec::new(), &mut vec![root.canonicalize().in_file(root)?]);
    for (parent, class) in class_folders.iter().filter(|(parent, _)| is_usage(parent)) {
        if let Some(label) = classes.number(class) {
            walker.gather(root, &format!("{parent}{class}"), above, &mut names)?;
            labels.resize(names.len(), label);
        }
    }
    for split in folders.iter().filter(|name| !parents[0].is_empty() && !parents.contains(&format!("{name}/"))) {
        let mut others = Vec::new();
        walker.gather(root, split, above, &mut others)?;
        unclassed += others.len();
    }
    options.count(root, walker.hidden, "hidden files and folders, left out");
    options.count(root, walker.not_pictures, "files that are empty or not pictures, left out");
    options.count(root, unclassed, "pictures in no class folder, left out");
    options.count(root, absent.len(), "classes of the label map that have no folder");
    options.count(
        root,
        class_folders.iter().filter(|(_, class)| classes.number(class).is_none()).count(),
        "folders of other classes, left out",
    );
    let (images, label) =
        (PictureColumn::images(root, names, options)?, classes.label(Field::new("label", DType::Int32)));
    let data = Annotated::new(vec![images], vec![label], options, move |row| Ok(vec![labels[row].into()]))?;
    Ok(Source::new(Format::ImageFolder, vec![root.to_owned()], data))
}
