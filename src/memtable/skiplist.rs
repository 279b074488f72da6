//! A skiplist with one writer and any number of readers, none of which takes a lock.
//!
//! Nodes live in an arena and are never removed, so readers need no reclamation scheme. That, and
//! keys stored in their nodes, is why this is not `crossbeam-skiplist`: `benches/` compares them.
#![allow(unsafe_code)]

use std::ptr::{self, NonNull};
use std::slice;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicPtr, AtomicUsize};

use super::arena::{Arena, Bump};
use crate::comparator::KeyOrder;
use crate::cursor::Cursor;
use crate::error::Result;
use crate::format::key::{InternalKey, Tag, Target};
use crate::format::prefetch;

const MAX_HEIGHT: usize = 14;
/// One node in this many reaches the next level.
const BRANCHING: u64 = 4;
/// So many bytes of a key go into [`KeyOrder::abbreviate`].
const ABBREVIATED_LEN: usize = size_of::<u128>();

/// In memory a node is its links, highest first, then this header, then its key, padded with
/// zeros to at least `ABBREVIATED_LEN`. The value lies elsewhere, so that the nodes that a search visits are
/// close together.
#[repr(C, align(8))]
struct Header {
    previous: AtomicPtr<Header>,
    value: NonNull<u8>,
    value_len: u32,
    key_len: u32,
    tag: Tag,
}

/// A fully written node. It must not be used after the list that it came from is dropped.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Node(NonNull<Header>);

// SAFETY: only the atomic links of a node change once it is reachable.
unsafe impl Send for Node {}
// SAFETY: as above.
unsafe impl Sync for Node {}

impl Node {
    fn new(
        (arena, nodes, values): (&Arena, &mut Bump, &mut Bump),
        height: usize,
        key: InternalKey<'_>,
        value: &[u8],
    ) -> Self {
        // Batches hold no longer lengths than these.
        let (key_len, value_len) = (key.user.len() as u32, value.len() as u32);
        let links_len = (height * size_of::<AtomicPtr<Header>>()).next_multiple_of(8);
        let key_room = (key_len as usize).next_multiple_of(8).max(ABBREVIATED_LEN);
        let len = links_len + size_of::<Header>() + key_room;
        let start = nodes.take(arena, len);
        let stored = values.take(arena, value_len as usize);
        let previous = AtomicPtr::default();
        let header = Header { previous, value: stored, value_len, key_len, tag: key.tag };
        // SAFETY: both pieces are fresh and as long as what is written to them. Every length taken
        // from `nodes` is a multiple of eight, so the links and the header are aligned.
        unsafe {
            ptr::copy_nonoverlapping(value.as_ptr(), stored.as_ptr(), value_len as usize);
            let node = start.add(links_len).cast::<Header>();
            for level in 0..height {
                node.cast::<AtomicPtr<Header>>().sub(level + 1).write(AtomicPtr::default());
            }
            node.write(header);
            let key_start = node.add(1).cast::<u8>().as_ptr();
            key_start.write_bytes(0, ABBREVIATED_LEN);
            ptr::copy_nonoverlapping(key.user.as_ptr(), key_start, key_len as usize);
            Self(node)
        }
    }

    #[inline(always)]
    fn header(&self) -> &Header {
        // SAFETY: the header is written, and the list is alive.
        unsafe { self.0.as_ref() }
    }

    #[inline(always)]
    fn key(&self) -> InternalKey<'_> {
        let Header { key_len, tag, .. } = *self.header();
        // SAFETY: `new` wrote that many bytes after the header.
        let user =
            unsafe { slice::from_raw_parts(self.0.add(1).cast().as_ptr(), key_len as usize) };
        InternalKey { user, tag }
    }

    #[inline(always)]
    fn is_before(&self, sought: Sought<'_>) -> bool {
        // SAFETY: `new` wrote at least that many bytes after the header.
        let abbreviated = u128::from_be_bytes(unsafe { self.0.add(1).cast().read() });
        match sought.abbreviated {
            Some(wanted) if abbreviated != wanted => abbreviated < wanted,
            _ => sought.target.is_after(self.key()),
        }
    }

    #[inline(always)]
    fn value(&self) -> &[u8] {
        let Header { value, value_len, .. } = *self.header();
        // SAFETY: `new` wrote that many bytes there.
        unsafe { slice::from_raw_parts(value.as_ptr(), value_len as usize) }
    }

    /// The node must be the head, or have been reached at `level` or above, or be that tall.
    #[inline(always)]
    fn link(&self, level: usize) -> &AtomicPtr<Header> {
        // SAFETY: such a node has more than `level` links before its header.
        unsafe { self.0.cast::<AtomicPtr<Header>>().sub(level + 1).as_ref() }
    }

    #[inline(always)]
    fn next(self, level: usize) -> Option<Self> {
        NonNull::new(self.link(level).load(Acquire)).map(Self)
    }

    /// May pass over a node that is being inserted, whose write no reader can see yet.
    #[inline(always)]
    fn previous(self) -> Option<Self> {
        NonNull::new(self.header().previous.load(Acquire)).map(Self)
    }
}

/// A target, ready to be compared with many nodes.
#[derive(Clone, Copy)]
struct Sought<'a> {
    target: Target<'a>,
    abbreviated: Option<u128>,
}

impl<'a> Sought<'a> {
    #[inline(always)]
    fn new(target: Target<'a>) -> Self {
        Self { target, abbreviated: target.order.abbreviate(target.key.user) }
    }
}

pub(super) struct Skiplist {
    arena: Arena,
    head: Node,
    height: AtomicUsize,
}

impl Skiplist {
    /// The last node that `is_before` holds for, or the head, and the node after it. `visit` gets
    /// the last such node of each level.
    #[inline(always)]
    fn search(
        &self,
        is_before: impl Fn(Node) -> bool,
        mut visit: impl FnMut(usize, Node),
    ) -> (Node, Option<Node>) {
        let (mut node, mut after) = (self.head, None);
        for level in (0..self.height.load(Relaxed)).rev() {
            after = loop {
                // Whichever way the comparison goes, the node after it is then on its way.
                prefetch::line(node.link(level.saturating_sub(1)).load(Relaxed));
                match node.next(level) {
                    Some(next) if Some(next) != after && is_before(next) => node = next,
                    next => break next,
                }
            };
            visit(level, node);
        }
        (node, after)
    }

    #[inline]
    fn first_from(&self, target: Target<'_>) -> Option<Node> {
        let sought = Sought::new(target);
        self.search(|node| node.is_before(sought), |_, _| ()).1
    }

    /// Calls `found` with the first entry at or after `target`.
    #[inline]
    pub(super) fn with_entry<R>(
        &self,
        target: Target<'_>,
        found: impl FnOnce(InternalKey<'_>, &[u8]) -> Option<R>,
    ) -> Option<R> {
        let node = self.first_from(target)?;
        found(node.key(), node.value())
    }

    /// About how many entries lie at or after `start` and before `end`. They are counted on the
    /// highest level that has enough of them for a fair sample.
    pub(super) fn count_between(&self, start: Option<Target<'_>>, end: Option<Target<'_>>) -> u64 {
        const SAMPLE: u64 = 64;
        let mut before = [self.head; MAX_HEIGHT];
        let is_before = |node: Node| start.is_some_and(|start| start.is_after(node.key()));
        self.search(is_before, |level, node| before[level] = node);
        let count_on = |level: usize| {
            let nodes = std::iter::successors(before[level].next(level), |node| node.next(level));
            nodes.take_while(|node| end.is_none_or(|end| end.is_after(node.key()))).count() as u64
        };
        let mut counts = (1..MAX_HEIGHT).rev().map(|level| (level, count_on(level)));
        match counts.find(|&(_, count)| count >= SAMPLE) {
            Some((level, count)) => count * BRANCHING.pow(level as u32),
            None => count_on(0),
        }
    }
}

/// The one way to add to a list.
pub(super) struct SkiplistWriter {
    list: Arc<Skiplist>,
    nodes: Bump,
    values: Bump,
    /// On each level, the last node at or before the latest insert. Rising keys need no search.
    latest: [Node; MAX_HEIGHT],
    random: u64,
}

impl SkiplistWriter {
    pub(super) fn new() -> Self {
        let (arena, mut nodes, mut values) = (Arena::default(), Bump::new(), Bump::new());
        let memory = (&arena, &mut nodes, &mut values);
        let head = Node::new(memory, MAX_HEIGHT, InternalKey::newest(&[]), &[]);
        let list = Arc::new(Skiplist { arena, head, height: AtomicUsize::new(1) });
        Self { list, nodes, values, latest: [head; MAX_HEIGHT], random: 0x9e37_79b9_7f4a_7c15 }
    }

    pub(super) fn list(&self) -> &Arc<Skiplist> {
        &self.list
    }

    #[inline]
    pub(super) fn memory(&self) -> usize {
        self.nodes.used() + self.values.used()
    }

    #[inline]
    fn random_height(&mut self) -> usize {
        self.random ^= self.random << 13;
        self.random ^= self.random >> 7;
        self.random ^= self.random << 17;
        ((self.random.trailing_zeros() / BRANCHING.ilog2()) as usize + 1).min(MAX_HEIGHT)
    }

    #[inline]
    pub(super) fn insert(&mut self, key: InternalKey<'_>, value: &[u8], order: &KeyOrder) {
        let height = self.random_height();
        let (list, sought) = (&*self.list, Sought::new(Target::new(key, order)));
        let latest = self.latest[0];
        let follows_latest = (latest == list.head || latest.is_before(sought))
            && latest.next(0).is_none_or(|next| !next.is_before(sought));
        if !follows_latest {
            list.search(|node| node.is_before(sought), |level, node| self.latest[level] = node);
        }
        let node = Node::new((&list.arena, &mut self.nodes, &mut self.values), height, key, value);
        let before = self.latest[0];
        if before != list.head {
            node.header().previous.store(before.0.as_ptr(), Relaxed);
        }
        // The bottom link comes before any pointer to the node, backward ones included.
        for (level, before) in self.latest[..height].iter_mut().enumerate() {
            node.link(level).store(before.link(level).load(Relaxed), Relaxed);
            before.link(level).store(node.0.as_ptr(), Release);
            *before = node;
        }
        if let Some(after) = node.next(0) {
            after.header().previous.store(node.0.as_ptr(), Release);
        }
        if height > list.height.load(Relaxed) {
            list.height.store(height, Relaxed);
        }
    }
}

pub(crate) struct SkiplistCursor {
    list: Arc<Skiplist>,
    node: Option<Node>,
}

impl SkiplistCursor {
    pub(super) fn new(list: Arc<Skiplist>) -> Self {
        Self { list, node: None }
    }

    fn move_to_last(&mut self, is_before: impl Fn(Node) -> bool) -> Result<()> {
        let node = self.list.search(is_before, |_, _| ()).0;
        self.node = (node != self.list.head).then_some(node);
        Ok(())
    }
}

impl Cursor for SkiplistCursor {
    #[inline(always)]
    fn key(&self) -> Option<InternalKey<'_>> {
        self.node.as_ref().map(Node::key)
    }

    #[inline(always)]
    fn value(&self) -> &[u8] {
        self.node.as_ref().map_or(&[], Node::value)
    }

    fn first(&mut self) -> Result<()> {
        self.node = self.list.head.next(0);
        Ok(())
    }

    fn last(&mut self) -> Result<()> {
        self.move_to_last(|_| true)
    }

    fn seek(&mut self, target: Target<'_>) -> Result<()> {
        self.node = self.list.first_from(target);
        Ok(())
    }

    fn seek_before(&mut self, target: Target<'_>) -> Result<()> {
        let sought = Sought::new(target);
        self.move_to_last(|node| node.is_before(sought))
    }

    #[inline(always)]
    fn next(&mut self) -> Result<()> {
        self.node = self.node.and_then(|node| node.next(0));
        if let Some(ahead) = self.node.and_then(|node| node.next(0)) {
            prefetch::line(ahead.link(0).load(Relaxed));
            prefetch::slice(ahead.value());
        }
        Ok(())
    }

    #[inline(always)]
    fn prev(&mut self) -> Result<()> {
        self.node = self.node.and_then(Node::previous);
        Ok(())
    }
}
