//! A model of a file system that keeps only what was synced for sure.
//!
//! A file's bytes last once the file is synced, and a name once its folder is. Of the rest, any part
//! may last, sector by sector and in no order. Only a rename is all or nothing.

use std::collections::{BTreeMap, HashMap};
use std::fs;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use crate::common::Folder;

const SECTOR: usize = 512;
pub const ROOT: Node = 0;

pub type Node = usize;
pub type Name = (Node, String);

pub enum Change {
    /// Gives a node a name, and takes another name away.
    Link {
        to: Name,
        node: Node,
        is_folder: bool,
        from: Option<Name>,
    },
    Unlink(Name),
    Write {
        node: Node,
        at: usize,
        bytes: Vec<u8>,
    },
    Resize {
        node: Node,
        len: usize,
    },
    Sync(Node),
}

#[derive(Clone, Default)]
pub struct Disk {
    names: BTreeMap<Name, (Node, bool)>,
    contents: HashMap<Node, Vec<u8>>,
    /// Of the real files that it was read from.
    pub nodes_by_inode: HashMap<u64, Node>,
}

impl Disk {
    pub fn read(root: &Path) -> Self {
        let mut disk = Disk { nodes_by_inode: [(root.metadata().unwrap().ino(), ROOT)].into(), ..Disk::default() };
        let mut folders = vec![(root.to_owned(), ROOT)];
        while let Some((path, folder)) = folders.pop() {
            for entry in fs::read_dir(path).unwrap().map(Result::unwrap) {
                let (metadata, next) = (entry.metadata().unwrap(), disk.nodes_by_inode.len());
                let node = *disk.nodes_by_inode.entry(metadata.ino()).or_insert(next);
                disk.names.insert((folder, entry.file_name().into_string().unwrap()), (node, metadata.is_dir()));
                match metadata.is_dir() {
                    true => folders.push((entry.path(), node)),
                    false => drop(disk.contents.insert(node, fs::read(entry.path()).unwrap())),
                }
            }
        }
        disk
    }

    /// What is left of `changes`, where `lasts` decides on each piece that was not synced.
    pub fn after(&self, changes: &[Change], lasts: &mut dyn FnMut() -> bool) -> Disk {
        let mut disk = self.clone();
        for (position, change) in changes.iter().enumerate() {
            let (Change::Link { to: (owner, _), .. }
            | Change::Unlink((owner, _))
            | Change::Write { node: owner, .. }
            | Change::Resize { node: owner, .. }
            | Change::Sync(owner)) = change;
            let is_synced =
                changes[position..].iter().any(|later| matches!(later, Change::Sync(node) if node == owner));
            match change {
                Change::Write { node, at, bytes } => {
                    let (content, mut at, mut rest) = (disk.contents.entry(*node).or_default(), *at, &bytes[..]);
                    while let Some(sector @ [_, ..]) = rest.split_off(..rest.len().min(SECTOR - at % SECTOR)) {
                        if is_synced || lasts() {
                            content.extend(vec![0; (at + sector.len()).saturating_sub(content.len())]);
                            content[at..][..sector.len()].copy_from_slice(sector);
                        }
                        at += sector.len();
                    }
                }
                _ if !is_synced && !lasts() => {}
                Change::Link { to, node, is_folder, from } => {
                    from.iter().for_each(|from| _ = disk.names.remove(from));
                    disk.names.insert(to.clone(), (*node, *is_folder));
                }
                Change::Unlink(name) => _ = disk.names.remove(name),
                Change::Resize { node, len } => disk.contents.entry(*node).or_default().resize(*len, 0),
                Change::Sync(_) => {}
            }
        }
        disk
    }

    /// Each path with its node, and whether that is a folder. A folder comes before what is in it.
    fn entries(&self) -> BTreeMap<String, (Node, bool)> {
        let (mut entries, mut folders) = (BTreeMap::new(), vec![(String::new(), ROOT)]);
        while let Some((path, folder)) = folders.pop() {
            for ((_, name), &(node, is_folder)) in self.names.iter().filter(|((parent, _), _)| *parent == folder) {
                entries.insert(format!("{path}{name}"), (node, is_folder));
                folders.extend(is_folder.then(|| (format!("{path}{name}/"), node)));
            }
        }
        entries
    }

    pub fn paths(&self) -> Vec<String> {
        self.entries().into_keys().collect()
    }

    pub fn files(&self) -> BTreeMap<String, &[u8]> {
        let files = self.entries().into_iter().filter(|(_, (_, is_folder))| !is_folder);
        files.map(|(path, (node, _))| (path, self.contents.get(&node).map_or(&[][..], Vec::as_slice))).collect()
    }

    pub fn digest(&self) -> u64 {
        let mut hasher = DefaultHasher::new();
        self.paths().hash(&mut hasher);
        self.files().values().for_each(|content| crc32fast::hash(content).hash(&mut hasher));
        hasher.finish()
    }

    /// As real files, with their hard links.
    pub fn restore(&self) -> Folder {
        let (folder, mut written) = (Folder::in_memory(), HashMap::new());
        for (path, (node, is_folder)) in self.entries() {
            let path = folder.join(&path);
            match written.get(&node) {
                _ if is_folder => fs::create_dir(&path),
                Some(first) => fs::hard_link(first, &path),
                None => fs::write(&path, self.contents.get(&node).map_or(&[][..], Vec::as_slice)),
            }
            .unwrap();
            written.insert(node, path);
        }
        folder
    }
}
