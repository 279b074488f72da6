//! What a database once held, as far as its files still show.

mod as_of;
mod key_list;
mod sequences;
mod versions;

pub use as_of::AsOf;
pub use key_list::KeyList;
pub use sequences::Sequences;
pub use versions::{Chosen, KeyHistory, Version, for_each_key, versions};
