//! How large a statement may be, and the stack that parsing it takes.

/// The length of a statement's text.
pub(super) const MAX_BYTES: usize = 16 << 20;
/// A token and its share of the syntax tree take up to a kilobyte while a statement is parsed.
pub(super) const MAX_TOKENS: usize = 1_000_000;

/// The same as in SQLite.
pub(super) const MAX_PARAMETERS: usize = 32_766;

/// What `sqlparser` may do on a stack of some size. It recurses once for each level of nesting, and
/// it builds a chain of operators as a tree of the chain's length, which is dropped by recursion.
pub(super) struct StackBudget {
    pub(super) nesting: usize,
    pub(super) operators: usize,
}

/// Without optimization, a level takes up to 100 KiB to parse and an operator 7 KiB to lower, so this
/// needs under half of a 2 MiB stack.
pub(super) const ON_CALLERS_STACK: StackBudget = StackBudget { nesting: 8, operators: 64 };
/// A statement that needs more is parsed by a thread of its own, which costs tens of microseconds.
pub(super) const ON_OWN_STACK: StackBudget = StackBudget { nesting: 100, operators: 50_000 };
/// An operator takes about 100 bytes to drop, and up to 2 KiB to print, which `sqlparser` does if the
/// program logs at debug level. Only the pages that are touched take memory.
pub(super) const OWN_STACK_BYTES: usize = 128 << 20;
