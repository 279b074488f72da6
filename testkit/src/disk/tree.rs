//! The names on the simulated disk. A clone shares whatever neither side has changed.

use std::collections::{BTreeMap, BTreeSet};
use std::ffi::{OsStr, OsString};
use std::io::{ErrorKind, Result};
use std::path::{Component, Path, PathBuf};
use std::sync::Arc;

use super::file::File;
use crate::random::Rng;

pub(super) type Inode = usize;
const ROOT: Inode = 0;

#[derive(Clone)]
pub(super) struct Tree {
    files: BTreeMap<Inode, Arc<File>>,
    directories: BTreeMap<Inode, Arc<Directory>>,
    next_inode: Inode,
}

/// Names that change together or not at all. `None` removes one.
type Change = Vec<(OsString, Option<Inode>)>;
type Names = BTreeMap<OsString, Inode>;

#[derive(Clone, Default)]
struct Directory {
    names: Names,
    synced: Names,
    unsynced: Vec<Change>,
}

fn apply(names: &mut Names, change: &Change) {
    for (name, inode) in change {
        match inode {
            Some(inode) => names.insert(name.clone(), *inode),
            None => names.remove(name),
        };
    }
}

impl Default for Tree {
    fn default() -> Self {
        Self { files: BTreeMap::new(), directories: [(ROOT, Arc::default())].into(), next_inode: 1 }
    }
}

impl Tree {
    fn directory(&self, inode: Inode) -> Result<&Directory> {
        Ok(self.directories.get(&inode).ok_or(ErrorKind::NotADirectory)?)
    }

    /// Relative paths start at the root.
    pub(super) fn find(&self, path: &Path) -> Result<Inode> {
        let mut trail = vec![ROOT];
        for component in path.components() {
            match component {
                Component::Normal(name) => {
                    let names = &self.directory(trail[trail.len() - 1])?.names;
                    trail.push(*names.get(name).ok_or(ErrorKind::NotFound)?);
                }
                Component::ParentDir if trail.len() > 1 => drop(trail.pop()),
                _ => {}
            }
        }
        Ok(trail[trail.len() - 1])
    }

    pub(super) fn find_file(&self, path: &Path) -> Result<Inode> {
        let inode = Some(self.find(path)?).filter(|inode| self.files.contains_key(inode));
        Ok(inode.ok_or(ErrorKind::IsADirectory)?)
    }

    fn place<'a>(&self, path: &'a Path) -> Result<(Inode, &'a OsStr)> {
        let (parent, name) = path.parent().zip(path.file_name()).ok_or(ErrorKind::AlreadyExists)?;
        let parent = self.find(parent)?;
        self.directory(parent)?;
        Ok((parent, name))
    }

    fn change(&mut self, directory: Inode, change: Change) {
        let directory = Arc::make_mut(self.directories.get_mut(&directory).expect("a directory"));
        apply(&mut directory.names, &change);
        directory.unsynced.push(change);
    }

    pub(super) fn file(&self, inode: Inode) -> &Arc<File> {
        &self.files[&inode]
    }

    pub(super) fn file_mut(&mut self, inode: Inode) -> &mut File {
        Arc::make_mut(self.files.get_mut(&inode).expect("an open file"))
    }

    pub(super) fn link(&mut self, path: &Path, inode: Inode) -> Result<()> {
        let (parent, name) = self.place(path)?;
        if self.find(path).is_ok() {
            return Err(ErrorKind::AlreadyExists.into());
        }
        self.change(parent, vec![(name.into(), Some(inode))]);
        Ok(())
    }

    fn link_new(&mut self, path: &Path) -> Result<Inode> {
        self.link(path, self.next_inode)?;
        self.next_inode += 1;
        Ok(self.next_inode - 1)
    }

    pub(super) fn create_file(&mut self, path: &Path, file: File) -> Result<Inode> {
        let inode = self.link_new(path)?;
        self.files.insert(inode, Arc::new(file));
        Ok(inode)
    }

    pub(super) fn create_directory(&mut self, path: &Path) -> Result<()> {
        let inode = self.link_new(path)?;
        self.directories.insert(inode, Arc::default());
        Ok(())
    }

    pub(super) fn unlink(&mut self, path: &Path) -> Result<()> {
        let (parent, name) = self.place(path)?;
        self.change(parent, vec![(name.into(), None)]);
        Ok(())
    }

    /// Between two directories, each half is durable only when its own directory is synced.
    pub(super) fn rename(&mut self, from: &Path, to: &Path) -> Result<()> {
        let (inode, source, target) = (self.find(from)?, self.place(from)?, self.place(to)?);
        if self.list(to).is_ok_and(|names| !names.is_empty()) {
            return Err(ErrorKind::DirectoryNotEmpty.into());
        }
        let (removal, addition) = ((source.1.into(), None), (target.1.into(), Some(inode)));
        if source.0 == target.0 {
            self.change(source.0, vec![removal, addition]);
        } else {
            self.change(source.0, vec![removal]);
            self.change(target.0, vec![addition]);
        }
        Ok(())
    }

    pub(super) fn list(&self, path: &Path) -> Result<Vec<OsString>> {
        Ok(self.directory(self.find(path)?)?.names.keys().cloned().collect())
    }

    pub(super) fn sync_directory(&mut self, path: &Path) -> Result<()> {
        let inode = self.find(path)?;
        let names = self.directory(inode)?.names.clone();
        let synced = Directory { synced: names.clone(), names, unsynced: Vec::new() };
        self.directories.insert(inode, Arc::new(synced));
        Ok(())
    }

    /// Every file below `path`, by its relative path.
    pub(super) fn walk(&self, path: &Path) -> Vec<(PathBuf, Inode)> {
        let mut found = Vec::new();
        let mut pending = Vec::from_iter(self.find(path).map(|inode| (PathBuf::new(), inode)));
        while let Some((path, inode)) = pending.pop() {
            match self.directories.get(&inode) {
                Some(directory) => pending
                    .extend(directory.names.iter().map(|(name, &inode)| (path.join(name), inode))),
                None => found.push((path, inode)),
            }
        }
        found
    }

    /// The space taken by the files that have a name or are `open`.
    pub(super) fn used(&self, open: impl Iterator<Item = Inode>) -> usize {
        let named = self.directories.values().flat_map(|directory| directory.names.values());
        let inodes: BTreeSet<_> = named.copied().chain(open).collect();
        inodes.iter().filter_map(|inode| self.files.get(inode)).map(|file| file.size()).sum()
    }

    /// Drops the files that are not `open`, and that no power cut could bring back.
    pub(super) fn collect_garbage(&mut self, open: impl Iterator<Item = Inode>) {
        let mut needed: BTreeSet<_> = open.collect();
        for directory in self.directories.values() {
            needed.extend(directory.synced.values());
            needed.extend(directory.unsynced.iter().flatten().filter_map(|(_, inode)| *inode));
        }
        self.files.retain(|inode, _| needed.contains(inode));
    }

    pub(super) fn after_power_cut(&self, rng: &mut Rng) -> Self {
        let mut after = self.clone();
        for directory in after.directories.values_mut().filter(|d| !d.unsynced.is_empty()) {
            let mut names = directory.synced.clone();
            let (style, chosen) = (rng.u8(..8), rng.usize(..directory.unsynced.len()));
            for (index, change) in directory.unsynced.iter().enumerate() {
                let survives = match style {
                    0 => true,
                    1 => false,
                    2 => index < chosen,
                    3 => index >= chosen,
                    4 => index != chosen,
                    _ => rng.bool(),
                };
                if survives {
                    apply(&mut names, change);
                }
            }
            *directory = Arc::new(Directory { synced: names.clone(), names, unsynced: Vec::new() });
        }
        after.collect_garbage([].into_iter());
        for file in after.files.values_mut().filter(|file| !file.is_durable()) {
            *file = Arc::new(file.after_power_cut(rng));
        }
        after
    }
}
