// Without this file the compiler could find LevelDB's own, which does not fit these headers.
#error "Stepwell does not provide leveldb::TableBuilder. See docs/migrating.md in its source."
