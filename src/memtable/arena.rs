//! Memory that is handed out piece by piece and freed all at once.
#![allow(unsafe_code)]

use std::alloc::{self, Layout};
use std::mem;
use std::ptr::NonNull;

use memmap2::MmapMut;

use crate::format::prefetch;
use crate::sync::Mutex;

const ALIGN: usize = 8;
const FIRST_CHUNK_LEN: usize = 4 << 10;
const LARGEST_CHUNK_LEN: usize = 64 << 10;

/// Full-size chunks that no arena holds. They are mappings, because an allocator keeps what is freed
/// and a burst of writes would leave the process larger for good. They wait here for the next
/// memtable, which then takes no page faults. Nobody waits for the lock: after a fork, its holder may
/// be gone.
static SPARE: Mutex<Vec<MmapMut>> = Mutex::new(Vec::new());

/// Gives the memory of dropped memtables back to the operating system.
pub(crate) fn release_spare_memory() {
    drop(SPARE.try_lock().map(|mut spare| mem::take(&mut *spare)));
}

/// Owns every piece that a [`Bump`] has taken from it. Pieces never move.
#[derive(Default)]
pub(super) struct Arena(Mutex<Chunks>);

#[derive(Default)]
struct Chunks {
    allocated: Vec<Allocation>,
    mapped: Vec<MmapMut>,
}

impl Drop for Chunks {
    fn drop(&mut self) {
        if !self.mapped.is_empty()
            && let Some(mut spare) = SPARE.try_lock()
        {
            spare.append(&mut self.mapped);
        }
    }
}

struct Allocation(NonNull<u8>, Layout);

// SAFETY: an allocation is plain memory with one owner.
unsafe impl Send for Allocation {}

impl Drop for Allocation {
    fn drop(&mut self) {
        // SAFETY: `Arena::chunk` allocated this pointer with this layout.
        unsafe { alloc::dealloc(self.0.as_ptr(), self.1) }
    }
}

impl Arena {
    fn chunk(&self, len: usize) -> NonNull<u8> {
        let spare = || SPARE.try_lock()?.pop();
        if len == LARGEST_CHUNK_LEN
            && let Some(mut map) = spare().or_else(|| MmapMut::map_anon(len).ok())
        {
            let start = NonNull::from(&mut map[..]).cast();
            self.0.lock().mapped.push(map);
            return start;
        }
        let layout = Layout::from_size_align(len.max(1), ALIGN).expect("a length from a slice");
        // SAFETY: the layout's size is not zero.
        let start = NonNull::new(unsafe { alloc::alloc(layout) });
        let start = start.unwrap_or_else(|| alloc::handle_alloc_error(layout));
        self.0.lock().allocated.push(Allocation(start, layout));
        start
    }
}

/// The unused end of a chunk. It must be used with one [`Arena`] only.
pub(super) struct Bump {
    next: NonNull<u8>,
    room: usize,
    chunk_len: usize,
    used: usize,
}

// SAFETY: nothing else points into the unused end of a chunk.
unsafe impl Send for Bump {}

impl Bump {
    pub(super) fn new() -> Self {
        let next = NonNull::<u64>::dangling().cast();
        Self { next, room: 0, chunk_len: FIRST_CHUNK_LEN, used: 0 }
    }

    /// The bytes handed out or wasted so far.
    #[inline]
    pub(super) fn used(&self) -> usize {
        self.used
    }

    /// `len` uninitialised bytes that live as long as `arena`. They are aligned to eight bytes if
    /// every length so far was a multiple of eight.
    #[inline]
    pub(super) fn take(&mut self, arena: &Arena, len: usize) -> NonNull<u8> {
        self.used += len;
        if len > self.room {
            if len > LARGEST_CHUNK_LEN / 8 {
                return arena.chunk(len);
            }
            self.used += self.room;
            self.room = self.chunk_len.max(len);
            self.next = arena.chunk(self.room);
            self.chunk_len = (self.chunk_len * 2).min(LARGEST_CHUNK_LEN);
        }
        let piece = self.next;
        // SAFETY: `room` bytes of the chunk follow `next`, and `len` is no more than that.
        self.next = unsafe { piece.add(len) };
        self.room -= len;
        prefetch::ahead(self.next.as_ptr());
        piece
    }
}
