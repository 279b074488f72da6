//! The keys of a table's index. In bytewise order they are the very ones that LevelDB picks, so that
//! an uncompressed table is the same file, whichever library wrote it.

use std::borrow::Cow;

use crate::comparator::{KeyOrder, common_prefix_len};

/// A key at or after `last`, which ends a block, and before `next`, which begins the next one.
pub(super) fn between<'a>(order: &KeyOrder, last: &'a [u8], next: Option<&[u8]>) -> Cow<'a, [u8]> {
    if !order.is_bytewise() {
        return order.separator(last, next).map_or(last.into(), Cow::Owned);
    }
    let byte_to_raise = match next {
        None => last.iter().position(|&byte| byte != 0xff),
        Some(next) => {
            let at = common_prefix_len(last, next);
            let has_room = |(&low, &high): (&u8, &u8)| high.saturating_sub(low) > 1;
            last.get(at).zip(next.get(at)).is_some_and(has_room).then_some(at)
        }
    };
    let Some(at) = byte_to_raise else { return last.into() };
    [&last[..at], &[last[at] + 1]].concat().into()
}
