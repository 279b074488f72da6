//! Memory that is handed out piece by piece and freed all at once.
#![allow(unsafe_code)]

use std::alloc::{self, Layout};
use std::ptr::NonNull;

use parking_lot::Mutex;

use crate::format::prefetch;

const ALIGN: usize = 8;
const FIRST_CHUNK_LEN: usize = 4 << 10;
const LARGEST_CHUNK_LEN: usize = 64 << 10;

/// Owns every piece that a [`Bump`] has taken from it. Pieces never move.
#[derive(Default)]
pub(super) struct Arena(Mutex<Vec<Chunk>>);

struct Chunk(NonNull<u8>, Layout);

// SAFETY: a chunk is plain memory with one owner.
unsafe impl Send for Chunk {}

impl Drop for Chunk {
    fn drop(&mut self) {
        // SAFETY: `Arena::chunk` allocated this pointer with this layout.
        unsafe { alloc::dealloc(self.0.as_ptr(), self.1) }
    }
}

impl Arena {
    fn chunk(&self, len: usize) -> NonNull<u8> {
        let layout = Layout::from_size_align(len.max(1), ALIGN).expect("a length from a slice");
        // SAFETY: the layout's size is not zero.
        let start = NonNull::new(unsafe { alloc::alloc(layout) });
        let start = start.unwrap_or_else(|| alloc::handle_alloc_error(layout));
        self.0.lock().push(Chunk(start, layout));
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
