//! PASCAL VOC, in the official layout or as labelling tools leave it.

use std::collections::{BTreeMap, HashMap};
use std::path::{Path, PathBuf};

use rayon::prelude::*;

use super::detect::Probe;
use super::options::choose;
use super::registry::Registration;
use super::shared::boxes::{self, Object};
use super::shared::classes::Classes;
use super::shared::files::{self, child, lowercase_name};
use super::shared::pictures::{Annotated, PictureColumn, Root, has_image_extension};
use super::shared::text;
use super::{Format, Source, SourceOptions};
use crate::storage::paths;
use crate::{DType, Error, ErrorKind, Field, Result, content, threads};

pub(super) const FORMAT: Registration = Registration {
    format: Format::Voc,
    name: "voc",
    options: &["task", "usage", "images", "classes", "label-map", "encoding", "file-names", "allow-outside"],
    detect: |probe: &Probe| Ok(probe.path.is_dir() && dataset_folder(&probe.path).is_some()),
    open,
};

fn is_xml(path: &Path) -> bool {
    lowercase_name(path).ends_with(".xml")
}

fn annotation_folder(root: &Path) -> Option<PathBuf> {
    let has_xml = |folder: &PathBuf| paths::list(folder).is_ok_and(|entries| entries.iter().any(|entry| is_xml(entry)));
    let has_pictures = || paths::list(root).is_ok_and(|entries| entries.iter().any(|entry| has_image_extension(entry)));
    let named =
        ["Annotations", "annotation", "xmls", "labels"].iter().filter_map(|name| child(root, name)).find(has_xml);
    named.or_else(|| Some(root.to_owned()).filter(|root| has_xml(root) && has_pictures()))
}

/// `folder`, or the one year inside a `VOCdevkit`.
fn dataset_folder(folder: &Path) -> Option<PathBuf> {
    if child(folder, "SegmentationClass").is_some() || annotation_folder(folder).is_some() {
        return Some(folder.to_owned());
    }
    let inner = paths::list(folder)
        .ok()?
        .into_iter()
        .filter(|entry| entry.is_dir() && lowercase_name(entry).starts_with("voc"));
    let [only] = <[PathBuf; 1]>::try_from(inner.collect::<Vec<_>>()).ok()?;
    (!only.is_symlink()).then(|| dataset_folder(&only)).flatten()
}

/// The names of a folder's files by their stems. Of several with one stem, that with the `usual` extension wins.
fn by_stem(folder: &Path, usual: &str, belongs: fn(&Path) -> bool) -> Result<BTreeMap<String, String>> {
    let mut names = BTreeMap::new();
    for file in paths::list(folder)?.iter().filter(|file| belongs(file)) {
        let name = paths::file_name(file)?;
        let (stem, extension) = name.rsplit_once('.').unwrap_or((name, ""));
        if extension == usual || !names.contains_key(stem) {
            names.insert(stem.to_owned(), name.to_owned());
        }
    }
    Ok(names)
}

fn open(items: &[PathBuf], options: &SourceOptions) -> Result<Source> {
    let given = files::only(items, "voc")?;
    let missing = |what: &str| Error::new(ErrorKind::NotFound, format!("there is no {what} here")).in_file(given);
    let root = dataset_folder(given).ok_or_else(|| missing("folder of XML files or SegmentationClass"))?;
    let masks = child(&root, "SegmentationClass");
    // Tools that make the official folders leave the unused ones empty.
    let has_masks = masks.as_ref().is_some_and(|masks| paths::list(masks).is_ok_and(|files| !files.is_empty()));
    let tasks = if has_masks && options.classes.is_none() && options.label_map.is_none() {
        ["Segmentation", "Detection"]
    } else {
        ["Detection", "Segmentation"]
    };
    let named = ["JPEGImages", "images", "PNGImages", "imgs"].iter().find_map(|name| child(&root, name));
    let images = options.images.clone().or(named).unwrap_or_else(|| root.clone());
    let image_names = by_stem(&images, "jpg", has_image_extension)?;
    let file_of = |names: &BTreeMap<String, String>, id: &String, extension: &str| {
        names.get(id).cloned().unwrap_or_else(|| format!("{id}.{extension}"))
    };
    let image_column = |ids: &[String]| {
        PictureColumn::images(&images, ids.iter().map(|id| file_of(&image_names, id, "jpg")).collect(), options)
    };

    if choose("task", &options.task, &tasks)? == "Segmentation" {
        options.refuse(&["classes", "label-map"], "the Segmentation task")?;
        let masks = masks.ok_or_else(|| missing("folder SegmentationClass"))?;
        let mask_names = by_stem(&masks, "png", has_image_extension)?;
        let (list, ids) = ids(&root, "Segmentation", &mask_names, options)?;
        let targets =
            PictureColumn::images(&masks, ids.iter().map(|id| file_of(&mask_names, id, "png")).collect(), options)?;
        let targets = PictureColumn { field: Field::new("target", DType::Bytes).holding(content::MASK), ..targets };
        let data = Annotated::new(vec![image_column(&ids)?, targets], Vec::new(), options, |_| Ok(Vec::new()))?;
        return Ok(Source::new(Format::Voc, vec![list], data));
    }

    let folder = annotation_folder(&root).ok_or_else(|| missing("folder of XML files"))?;
    let xml_names = by_stem(&folder, "xml", is_xml)?;
    let (list, mut ids) = ids(&root, "Main", &xml_names, options)?;
    // Classes are numbered over all files, so that every split agrees.
    let everything =
        xml_names.keys().filter(|_| !options.as_mindspore).chain(&ids).collect::<std::collections::BTreeSet<_>>();
    let xml = Root::new(&folder, std::iter::empty(), options)?;
    let read = |id: &String| {
        (id.clone(), xml.open(&file_of(&xml_names, id, "xml")).and_then(|file| boxes::read(file, options)))
    };
    let objects: HashMap<String, Result<Vec<Object>>> =
        threads::pool(None)?.install(|| everything.into_par_iter().map(read).collect());
    let classes =
        Classes::new(options, DType::UInt32, objects.values().flatten().flat_map(|objects| boxes::names(objects)))?;

    let listed = ids.len();
    if classes.are_given || options.as_mindspore {
        ids.retain(|id| {
            objects[id].as_ref().map_or(true, |all| all.iter().any(|object| classes.number(&object.name).is_some()))
        });
    }
    options.count(&list, listed - ids.len(), "images with none of the chosen classes, left out");
    options.count(
        &folder,
        objects.values().filter(|objects| objects.is_err()).count(),
        "annotation files that cannot be read",
    );
    boxes::report(ids.iter().flat_map(|id| objects[id].iter().flatten()), &folder, options);
    if list == root {
        options.count(
            &images,
            image_names.keys().filter(|id| !xml_names.contains_key(*id)).count(),
            "images with no annotation file, left out",
        );
    }
    let (images, fields) = (image_column(&ids)?, boxes::fields(&classes));
    let annotate = move |row: usize| boxes::values(objects[&ids[row]].as_ref().map_err(Error::copy)?, &classes);
    Ok(Source::new(Format::Voc, vec![list], Annotated::new(vec![images], fields, options, annotate)?))
}

/// The list of the chosen usage and its ids; or, without lists, the folder and all `known` ids.
fn ids(
    root: &Path,
    kind: &str,
    known: &BTreeMap<String, String>,
    options: &SourceOptions,
) -> Result<(PathBuf, Vec<String>)> {
    let lists = child(root, "ImageSets").map(|sets| child(&sets, kind).unwrap_or(sets));
    let lists = lists
        .map(|lists| Ok::<_, Error>((by_stem(&lists, "txt", |file| lowercase_name(file).ends_with(".txt"))?, lists)))
        .transpose()?;
    let (names, folder) = lists.unwrap_or_default();
    let default = match names.first_key_value() {
        None => "all",
        Some((only, _)) if names.len() == 1 => only,
        Some(_) => "train",
    };
    let usage = options.usage.as_deref().unwrap_or(default);
    let Some(list) = names.get(usage).map(|name| folder.join(name)) else {
        if usage == "all" {
            return Ok((root.to_owned(), known.keys().cloned().collect()));
        }
        let choices: Vec<&str> = ["all"].into_iter().chain(names.keys().map(String::as_str)).take(20).collect();
        return Err(Error::invalid(format!("there is no list {usage:?}"))
            .in_file(root)
            .with_remedy(format!("pass --usage with one of {}", choices.join(", "))));
    };
    let id_in = |(_, line): (u64, String)| {
        let id = match line.rsplit_once([' ', '\t']) {
            // The lists of single classes add whether the image shows one.
            Some((id, "-1" | "0" | "1")) if !known.contains_key(&line) => id.trim_end(),
            _ => &line,
        };
        // Lists made with `ls` have file names.
        let is_file_name = !known.contains_key(id) && (has_image_extension(Path::new(id)) || is_xml(Path::new(id)));
        id.rsplit_once('.')
            .map(|(stem, _)| stem)
            .filter(|stem| is_file_name && known.contains_key(*stem))
            .unwrap_or(id)
            .to_owned()
    };
    Ok((list.clone(), text::list(&list, options)?.into_iter().map(id_in).collect()))
}
