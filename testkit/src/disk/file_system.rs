//! The simulated disk's side of the `FileSystem` traits, and the ways in which a call fails.

use std::ffi::OsString;
use std::io::{ErrorKind, Result};
use std::path::{Path, PathBuf};
use std::sync::{Arc, MutexGuard};

use stepwell::{FileSystem, ReadFile, WriteFile};

use super::call::{Call, CallKind, Verdict};
use super::file::{File, Write};
use super::state::{Disk, Image, State};
use super::tree::Inode;

impl Disk {
    fn begin(
        &self,
        call: Call<'_>,
        write: Option<(Inode, Write<&[u8]>)>,
    ) -> (MutexGuard<'_, State>, Verdict) {
        let interceptor = self.state().interceptor.clone();
        let verdict = interceptor.map_or(Verdict::Proceed, |judge| judge(call));
        let mut state = self.state();
        if call.kind >= CallKind::Lock && state.recording.is_some() {
            let image = Image {
                next_call: Some((call.kind, call.path.to_owned())),
                next_write: write.map(|(inode, write)| {
                    (inode, Write { bytes: write.bytes.to_vec(), offset: write.offset })
                }),
                ..state.image()
            };
            state.recording.get_or_insert_default().push(image);
        }
        state.calls += 1;
        (state, verdict)
    }

    /// For the calls that have no effect when they fail.
    pub(super) fn serve(&self, kind: CallKind, path: &Path) -> Result<MutexGuard<'_, State>> {
        let (state, verdict) = self.begin(Call::new(kind, path), None);
        verdict.result().map(|()| state)
    }

    pub(super) fn handle(&self, state: &mut State, inode: Inode, path: &Path) -> Box<Handle> {
        state.open.push(inode);
        state.most_open = state.most_open.max(state.open.len());
        let (disk, path) = (self.clone(), path.to_owned());
        Box::new(Handle { disk, inode, path, mapping: None, is_log: false, is_lock: false })
    }

    fn create_file(&self, path: &Path, is_log: bool) -> Result<Box<dyn WriteFile>> {
        let mut state = self.serve(CallKind::Create, path)?;
        if state.room() == 0 {
            return Err(ErrorKind::StorageFull.into());
        }
        let inode = state.tree.create_file(path, File::empty(is_log))?;
        let mut handle = self.handle(&mut state, inode, path);
        handle.is_log = is_log;
        Ok(handle)
    }
}

impl FileSystem for Disk {
    fn open(&self, path: &Path) -> Result<Box<dyn ReadFile>> {
        let mut state = self.serve(CallKind::Open, path)?;
        let inode = state.tree.find_file(path)?;
        Ok(self.handle(&mut state, inode, path))
    }

    fn open_mapped(&self, path: &Path) -> Result<Box<dyn ReadFile>> {
        let mut state = self.serve(CallKind::Map, path)?;
        let inode = state.tree.find_file(path)?;
        let mut handle = self.handle(&mut state, inode, path);
        handle.mapping = Some(File::mapped(state.tree.file(inode)));
        Ok(handle)
    }

    fn create(&self, path: &Path) -> Result<Box<dyn WriteFile>> {
        self.create_file(path, false)
    }

    fn create_log(&self, path: &Path) -> Result<Box<dyn WriteFile>> {
        self.create_file(path, true)
    }

    fn file_size(&self, path: &Path) -> Result<u64> {
        let tree = &self.serve(CallKind::Size, path)?.tree;
        Ok(tree.file(tree.find_file(path)?).size() as u64)
    }

    fn rename(&self, from: &Path, to: &Path) -> Result<()> {
        let (mut state, verdict) = self.begin(Call::new(CallKind::Rename, to), None);
        if verdict.result().is_ok() || state.rng.bool() {
            state.tree.rename(from, to)?;
        }
        verdict.result()
    }

    fn hard_link(&self, from: &Path, to: &Path) -> Result<()> {
        let tree = &mut self.serve(CallKind::Link, to)?.tree;
        tree.link(to, tree.find_file(from)?)
    }

    fn remove_file(&self, path: &Path) -> Result<()> {
        let tree = &mut self.serve(CallKind::Remove, path)?.tree;
        tree.find_file(path)?;
        tree.unlink(path)
    }

    fn create_dir(&self, path: &Path) -> Result<()> {
        self.serve(CallKind::CreateDir, path)?.tree.create_directory(path)
    }

    fn list(&self, path: &Path) -> Result<Vec<OsString>> {
        let mut state = self.serve(CallKind::List, path)?;
        let mut names = state.tree.list(path)?;
        state.rng.shuffle(&mut names);
        Ok(names)
    }

    fn sync_dir(&self, path: &Path) -> Result<()> {
        let (mut state, verdict) = self.begin(Call::new(CallKind::SyncDir, path), None);
        let state = &mut *state;
        if verdict == Verdict::Proceed || verdict != Verdict::Ignore && state.rng.bool() {
            state.tree.sync_directory(path)?;
            state.tree.collect_garbage(state.open.iter().copied());
        }
        verdict.result()
    }

    fn remove_dir(&self, path: &Path) -> Result<()> {
        let tree = &mut self.serve(CallKind::RemoveDir, path)?.tree;
        if !tree.list(path)?.is_empty() {
            return Err(ErrorKind::DirectoryNotEmpty.into());
        }
        tree.unlink(path)
    }

    fn lock(&self, path: &Path) -> Result<Box<dyn Send + Sync>> {
        let mut state = self.serve(CallKind::Lock, path)?;
        let tree = &mut state.tree;
        let inode = tree.find_file(path).or_else(|_| tree.create_file(path, File::empty(false)))?;
        if !state.locked.insert(inode) {
            return Err(ErrorKind::WouldBlock.into());
        }
        let mut handle = self.handle(&mut state, inode, path);
        handle.is_lock = true;
        Ok(handle)
    }
}

pub(super) struct Handle {
    disk: Disk,
    inode: Inode,
    path: PathBuf,
    mapping: Option<Arc<File>>,
    is_log: bool,
    is_lock: bool,
}

impl Handle {
    pub(super) fn write(&self, write: Write<&[u8]>) -> Result<()> {
        let kind = if write.offset.is_some() { CallKind::Write } else { CallKind::Append };
        let call = Call::new(kind, &self.path);
        let (mut state, verdict) = self.disk.begin(call, Some((self.inode, write)));
        let (room, whole) = (state.room(), write.bytes.len());
        let len = if verdict.result().is_ok() { whole } else { state.rng.usize(..=whole) };
        let part = Write { bytes: &write.bytes[..len], ..write };
        state.tree.file_mut(self.inode).write(part, room)?;
        verdict.result()
    }

    #[track_caller]
    pub(super) fn sync_file(&self) -> Result<()> {
        let call = Call::new(CallKind::Sync, &self.path);
        let (mut state, verdict) = self.disk.begin(call, None);
        let State { tree, rng, .. } = &mut *state;
        match verdict {
            Verdict::Ignore => {}
            Verdict::Fail(_) if rng.u8(..3) > 0 => tree.file_mut(self.inode).drop_dirty_pages(rng),
            _ => tree.file_mut(self.inode).sync(),
        }
        verdict.result()
    }
}

impl ReadFile for Handle {
    fn size(&self) -> Result<u64> {
        Ok(self.disk.serve(CallKind::Size, &self.path)?.tree.file(self.inode).size() as u64)
    }

    /// Some reads are short, as any may be.
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> Result<usize> {
        let mut state = self.disk.serve(CallKind::Read, &self.path)?;
        let offset = usize::try_from(offset).unwrap_or(usize::MAX);
        let mut len = state.tree.file(self.inode).size().saturating_sub(offset).min(buffer.len());
        if len > 1 && state.rng.u8(..8) == 0 {
            len = state.rng.usize(1..len);
        }
        if state.tree.file(self.inode).can_forget() && state.rng.u8(..4) == 0 {
            state.tree.file_mut(self.inode).forget(offset..offset + len);
        }
        state.tree.file(self.inode).read(&mut buffer[..len], offset);
        state.bytes_read += len as u64;
        Ok(len)
    }

    fn mapping(&self) -> Option<&[u8]> {
        self.mapping.as_ref().and_then(|file| file.mapping())
    }
}

impl WriteFile for Handle {
    fn append(&mut self, bytes: &[u8]) -> Result<()> {
        self.write(Write { bytes, offset: None })
    }

    fn sync(&mut self) -> Result<()> {
        self.sync_file()
    }

    fn trim(&mut self) -> Result<()> {
        self.disk.serve(CallKind::Trim, &self.path)?.tree.file_mut(self.inode).trim();
        Ok(())
    }

    fn appends_in_memory(&self) -> bool {
        self.is_log
    }

    fn sync_handle(&self) -> Option<Box<dyn WriteFile>> {
        let mut state = self.disk.state();
        let is_offered = self.is_log && state.has_sync_handles;
        is_offered.then(|| self.disk.handle(&mut state, self.inode, &self.path) as _)
    }
}

impl Drop for Handle {
    fn drop(&mut self) {
        let mut state = self.disk.state();
        let index = state.open.iter().rposition(|&inode| inode == self.inode);
        state.open.swap_remove(index.expect("an open file"));
        if self.is_lock {
            state.locked.remove(&self.inode);
        }
    }
}
