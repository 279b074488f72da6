//! `ldbdump`, `sstdump` and `stepwell`, run as a user runs them.

mod bitcoin;
mod browser;
mod btree;
mod chromium;
mod corpus;
mod decode;
mod edits;
mod feed;
mod indexed_db;
mod kept_changes;
mod killed;
mod ldbdump;
mod load;
mod load_json;
mod page;
mod past;
mod path_names;
mod program;
mod seeing;
mod sql;
mod sstdump;
mod stepwell;
