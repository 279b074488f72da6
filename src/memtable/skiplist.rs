//! A skiplist with one writer and any number of readers, none of which takes a lock.
//!
//! Nodes live in an arena and are never removed, so readers need no reclamation scheme. That, and
//! keys stored in their nodes, is why this is not `crossbeam-skiplist`: `benches/` compares them.
#![allow(unsafe_code)]

use std::marker::PhantomData;
use std::ptr::{self, NonNull};
use std::slice;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use super::arena::{Arena, Bump};
use super::atomic::{AtomicPtr, AtomicUsize, WriteOnce};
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
/// zeros to at least `ABBREVIATED_LEN`. The value lies elsewhere, so that the nodes that a search
/// visits are close together.
#[repr(C, align(8))]
struct Header {
    previous: Link,
    fixed: WriteOnce<Fixed>,
}

#[derive(Clone, Copy)]
struct Fixed {
    value: NonNull<u8>,
    value_len: u32,
    key_len: u32,
    tag: Tag,
}

/// Null, or a node of the same arena.
type Link = AtomicPtr<Header>;

/// A fully written node in an arena that lives for `'a`. The lifetime is invariant, because a node
/// is a cell of links.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Node<'a>(NonNull<Header>, PhantomData<fn(&'a ()) -> &'a ()>);

// SAFETY: only the atomic links of a node change once it is reachable.
unsafe impl Send for Node<'_> {}
// SAFETY: as above.
unsafe impl Sync for Node<'_> {}

impl<'a> Node<'a> {
    /// `height` is at least one.
    #[inline(always)]
    fn new(
        nodes: &mut Bump<'a>,
        values: &mut Bump<'a, 1>,
        height: usize,
        key: InternalKey<'_>,
        value: &[u8],
    ) -> Self {
        // Batches hold no longer lengths than these.
        let (key_len, value_len) = (key.user.len() as u32, value.len() as u32);
        let links_len = (height * size_of::<Link>()).next_multiple_of(8);
        let key_room = (key_len as usize).max(ABBREVIATED_LEN);
        let start = nodes.take(links_len + size_of::<Header>() + key_room);
        let stored = values.take(value_len as usize);
        let fixed = WriteOnce::new(Fixed { value: stored, value_len, key_len, tag: key.tag });
        // SAFETY: both pieces are fresh and as long as what is written to them. `start` and
        // `links_len` are multiples of eight, so the links and the header are aligned.
        unsafe {
            ptr::copy_nonoverlapping(value.as_ptr(), stored.as_ptr(), value_len as usize);
            let node = start.add(links_len).cast::<Header>();
            for level in 0..height {
                node.cast::<Link>().sub(level + 1).write(Link::default());
            }
            node.write(Header { previous: Link::default(), fixed });
            let key_start = node.add(1).cast::<u8>().as_ptr();
            key_start.write_bytes(0, ABBREVIATED_LEN);
            ptr::copy_nonoverlapping(key.user.as_ptr(), key_start, key_len as usize);
            Self(node, PhantomData)
        }
    }

    #[inline(always)]
    fn header(self) -> &'a Header {
        // SAFETY: `new` wrote the header, and it lives for `'a`.
        unsafe { self.0.as_ref() }
    }

    #[inline(always)]
    fn key(self) -> InternalKey<'a> {
        let Fixed { key_len, tag, .. } = self.header().fixed.get();
        // SAFETY: `new` wrote that many bytes after the header.
        let user =
            unsafe { slice::from_raw_parts(self.0.add(1).cast().as_ptr(), key_len as usize) };
        InternalKey { user, tag }
    }

    #[inline(always)]
    fn is_before(self, sought: Sought<'_>) -> bool {
        // SAFETY: `new` wrote at least that many bytes after the header.
        let abbreviated = u128::from_be_bytes(unsafe { self.0.add(1).cast().read() });
        match sought.abbreviated {
            Some(wanted) if abbreviated != wanted => abbreviated < wanted,
            _ => sought.target.is_after(self.key()),
        }
    }

    #[inline(always)]
    fn value(self) -> &'a [u8] {
        let Fixed { value, value_len, .. } = self.header().fixed.get();
        // SAFETY: `new` wrote that many bytes there.
        unsafe { slice::from_raw_parts(value.as_ptr(), value_len as usize) }
    }

    /// # Safety
    ///
    /// The node's height must exceed `level`. So it does if a link at `level` or above led to it.
    #[inline(always)]
    unsafe fn link(self, level: usize) -> &'a Link {
        // SAFETY: such a node has more than `level` links before its header.
        unsafe { self.0.cast::<Link>().sub(level + 1).as_ref() }
    }

    #[inline(always)]
    fn bottom_link(self) -> &'a Link {
        // SAFETY: every node has one link.
        unsafe { self.link(0) }
    }

    /// # Safety
    ///
    /// As for [`link`](Self::link).
    #[inline(always)]
    unsafe fn next_at(self, level: usize) -> Option<Self> {
        // SAFETY: the caller's promise.
        Some(Self(NonNull::new(unsafe { self.link(level) }.load(Acquire))?, PhantomData))
    }

    #[inline(always)]
    fn next(self) -> Option<Self> {
        // SAFETY: every node has one link.
        unsafe { self.next_at(0) }
    }

    /// May pass over a node that is being inserted, whose write no reader can see yet.
    #[inline(always)]
    fn previous(self) -> Option<Self> {
        Some(Self(NonNull::new(self.header().previous.load(Acquire))?, PhantomData))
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

pub(super) struct Skiplist<'a> {
    /// As tall as a node can be.
    head: Node<'a>,
    height: AtomicUsize,
}

impl<'a> Skiplist<'a> {
    /// The last node that `is_before` holds for, or the head, and the node after it. `visit` gets
    /// the last such node of each level.
    #[inline(always)]
    fn search(
        &self,
        is_before: impl Fn(Node<'a>) -> bool,
        mut visit: impl FnMut(usize, Node<'a>),
    ) -> (Node<'a>, Option<Node<'a>>) {
        let (mut node, mut after) = (self.head, None);
        for level in (0..self.height.load(Relaxed)).rev() {
            after = loop {
                // Whichever way the comparison goes, the node after it is then on its way.
                // SAFETY: the node is the head, or a link at this level or above led to it.
                prefetch::line(unsafe { node.link(level.saturating_sub(1)) }.load(Relaxed));
                // SAFETY: as above.
                match unsafe { node.next_at(level) } {
                    Some(next) if Some(next) != after && is_before(next) => node = next,
                    next => break next,
                }
            };
            visit(level, node);
        }
        (node, after)
    }

    #[inline]
    fn first_from(&self, target: Target<'_>) -> Option<Node<'a>> {
        let sought = Sought::new(target);
        self.search(|node| node.is_before(sought), |_, _| ()).1
    }

    /// The first entry at or after `target`.
    #[inline]
    pub(super) fn entry_from(&self, target: Target<'_>) -> Option<(InternalKey<'a>, &'a [u8])> {
        let node = self.first_from(target)?;
        Some((node.key(), node.value()))
    }

    /// About how many entries lie at or after `start` and before `end`. They are counted on the
    /// highest level that has enough of them for a fair sample.
    pub(super) fn count_between(&self, start: Option<Target<'_>>, end: Option<Target<'_>>) -> u64 {
        const SAMPLE: u64 = 64;
        let mut before = [self.head; MAX_HEIGHT];
        let is_before = |node: Node<'a>| start.is_some_and(|start| start.is_after(node.key()));
        self.search(is_before, |level, node| before[level] = node);
        let count_on = |level: usize| {
            // SAFETY: each node is the head, or a link at this level or above led to it.
            let next = |node: &Node<'a>| unsafe { node.next_at(level) };
            let nodes = std::iter::successors(next(&before[level]), next);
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
pub(super) struct SkiplistWriter<'a> {
    list: &'a Skiplist<'a>,
    nodes: Bump<'a>,
    values: Bump<'a, 1>,
    /// On each level, the last node at or before the latest insert. Rising keys need no search.
    latest: [Node<'a>; MAX_HEIGHT],
    /// Whether `latest` is to stay before the next insert, where a later version of its key would go.
    stays_before: bool,
    random: u64,
}

impl<'a> SkiplistWriter<'a> {
    pub(super) fn new(arena: &'a Arena) -> Self {
        let (mut nodes, mut values) = (Bump::new(arena), Bump::new(arena));
        let head = Node::new(&mut nodes, &mut values, MAX_HEIGHT, InternalKey::newest(&[]), &[]);
        let list = nodes.store(Skiplist { head, height: AtomicUsize::new(1) });
        Self {
            list,
            nodes,
            values,
            latest: [head; MAX_HEIGHT],
            stays_before: false,
            random: 0x9e37_79b9_7f4a_7c15,
        }
    }

    pub(super) fn list(&self) -> &'a Skiplist<'a> {
        self.list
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

    /// Moves `latest` to just before `target`.
    #[inline(always)]
    fn move_to(&mut self, target: Target<'_>) {
        let (list, sought) = (self.list, Sought::new(target));
        let latest = self.latest[0];
        let follows_latest = (latest == list.head || latest.is_before(sought))
            && latest.next().is_none_or(|next| !next.is_before(sought));
        if !follows_latest {
            list.search(|node| node.is_before(sought), |level, node| self.latest[level] = node);
        }
    }

    /// The first entry at or after `target`, for a caller that goes on to insert there. That insert
    /// then needs no search.
    #[inline]
    pub(super) fn entry_before_insert(
        &mut self,
        target: Target<'_>,
    ) -> Option<(InternalKey<'a>, &'a [u8])> {
        self.move_to(target);
        self.stays_before = true;
        self.latest[0].next().map(|node| (node.key(), node.value()))
    }

    #[inline]
    pub(super) fn insert(&mut self, key: InternalKey<'_>, value: &[u8], order: &KeyOrder) {
        let (list, height) = (self.list, self.random_height());
        self.move_to(Target::new(key, order));
        let stays_before = std::mem::take(&mut self.stays_before);
        let node = Node::new(&mut self.nodes, &mut self.values, height, key, value);
        let before = self.latest[0];
        if before != list.head {
            node.header().previous.store(before.0.as_ptr(), Relaxed);
        }
        // The bottom link comes before any pointer to the node, backward ones included.
        for (level, before) in self.latest[..height].iter_mut().enumerate() {
            // SAFETY: the new node is this tall, and `before` is a node of this level.
            let (own_link, link_to_it) = unsafe { (node.link(level), before.link(level)) };
            own_link.store(link_to_it.load(Relaxed), Relaxed);
            link_to_it.store(node.0.as_ptr(), Release);
            if !stays_before {
                *before = node;
            }
        }
        if let Some(after) = node.next() {
            after.header().previous.store(node.0.as_ptr(), Release);
        }
        if height > list.height.load(Relaxed) {
            list.height.store(height, Relaxed);
        }
    }
}

pub(super) struct SkiplistCursor<'a> {
    list: &'a Skiplist<'a>,
    node: Option<Node<'a>>,
}

impl<'a> SkiplistCursor<'a> {
    pub(super) fn new(list: &'a Skiplist<'a>) -> Self {
        Self { list, node: None }
    }

    fn move_to_last(&mut self, is_before: impl Fn(Node<'a>) -> bool) -> Result<()> {
        let node = self.list.search(is_before, |_, _| ()).0;
        self.node = (node != self.list.head).then_some(node);
        Ok(())
    }
}

impl Cursor for SkiplistCursor<'_> {
    #[inline(always)]
    fn key(&self) -> Option<InternalKey<'_>> {
        self.node.map(Node::key)
    }

    #[inline(always)]
    fn value(&self) -> &[u8] {
        self.node.map_or(&[], Node::value)
    }

    fn first(&mut self) -> Result<()> {
        self.node = self.list.head.next();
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
        self.node = self.node.and_then(Node::next);
        if let Some(ahead) = self.node.and_then(Node::next) {
            prefetch::line(ahead.bottom_link().load(Relaxed));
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
