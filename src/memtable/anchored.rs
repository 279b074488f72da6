//! A value that borrows from an arena, and keeps that arena alive.
#![allow(unsafe_code)]

use std::mem::MaybeUninit;
use std::sync::Arc;

use super::arena::Arena;

/// Names a type apart from its lifetime. Implement it for the type at `'static`.
pub(super) trait InArena {
    type Borrowing<'a>: 'a;
}

/// The value is stored as if its arena lived for ever, and only closures that work for every
/// lifetime get to see it. Such a closure cannot return a borrow that outlives the `Anchored`, nor
/// store a pointer into one arena in the value of another: neither would compile.
pub(super) struct Anchored<T: InArena> {
    /// Always initialised. The wrapper keeps the compiler from assuming that the references in it
    /// stay valid throughout a function that takes the `Anchored` and drops it.
    value: MaybeUninit<T::Borrowing<'static>>,
    arena: Arc<Arena>,
}

impl<T: InArena> Anchored<T> {
    /// Builds a value in a new arena.
    pub(super) fn new(build: impl for<'a> FnOnce(&'a Arena) -> T::Borrowing<'a>) -> Self {
        let arena = Arc::new(Arena::default());
        // SAFETY: the arena does not move, and every holder of what `build` makes shares it.
        let value = build(unsafe { &*Arc::as_ptr(&arena) });
        Self { value: MaybeUninit::new(value), arena }
    }

    /// Builds another value in the same arena. The `&'a ()` only names the lifetime, which a bound
    /// cannot take from an associated type.
    #[inline]
    pub(super) fn derive<U: InArena>(
        &self,
        build: impl for<'a> FnOnce(&T::Borrowing<'a>, &'a ()) -> U::Borrowing<'a>,
    ) -> Anchored<U> {
        // SAFETY: the value is initialised.
        let value = build(unsafe { self.value.assume_init_ref() }, &());
        Anchored { value: MaybeUninit::new(value), arena: self.arena.clone() }
    }

    #[inline(always)]
    pub(super) fn with<'s, R>(&'s self, read: impl for<'a> FnOnce(&'s T::Borrowing<'a>) -> R) -> R {
        // SAFETY: the value is initialised.
        read(unsafe { self.value.assume_init_ref() })
    }

    #[inline(always)]
    pub(super) fn with_mut<'s, R>(
        &'s mut self,
        change: impl for<'a> FnOnce(&'s mut T::Borrowing<'a>) -> R,
    ) -> R {
        // SAFETY: the value is initialised.
        change(unsafe { self.value.assume_init_mut() })
    }
}

impl<T: InArena> Drop for Anchored<T> {
    fn drop(&mut self) {
        // SAFETY: the value is initialised, and the arena is dropped after this.
        unsafe { self.value.assume_init_drop() }
    }
}
