/* What Stepwell adds to LevelDB. After any of it, the directory is still one
 * that LevelDB opens with the same contents. The rules at the top of c.h apply.
 * In C++, DB::StepwellHandle gives the `leveldb_t*`. */
#ifndef STEPWELL_LEVELDB_STEPWELL_H
#define STEPWELL_LEVELDB_STEPWELL_H

#include "leveldb/c.h"
#include "leveldb/stepwell_bridge.h"

#ifdef __cplusplus
extern "C" {
#endif

/* ---- Options ----
 *
 * The environment variable STEPWELL_OPTIONS overrides these four, as in
 * "mapped_reads=off,mapped_log=off,compression=zstd,background_threads=2". */

/* Both are on by default. Under a mapping, a device's error is a SIGBUS and not
 * an "IO error: ". Turning mapped reads off turns the mapped log off too. */
void stepwell_options_set_mapped_reads(leveldb_options_t* options, uint8_t on);
void stepwell_options_set_mapped_log(leveldb_options_t* options, uint8_t on);

/* The codec of new tables, whatever the directory has used so far. It overrides
 * leveldb_options_set_compression, unless it is stepwell_compression_default.
 * LevelDB 1.23 reads only none and Snappy, which have LevelDB's numbers here.
 * A value that is not listed fails the open with "Invalid argument: ". */
enum {
  stepwell_compression_default = -1,
  stepwell_compression_none = 0,
  stepwell_compression_snappy = 1,
  stepwell_compression_zstd = 2,
  stepwell_compression_zlib = 3,
  stepwell_compression_deflate = 4
};
void stepwell_options_set_compression(leveldb_options_t* options, int codec);

/* A database always gets a thread to flush and one to compact, and more only
 * while fewer compactions than this run in the process. 0, the default, stands
 * for the number of cores. */
void stepwell_options_set_background_threads(leveldb_options_t* options, size_t threads);

/* "idb_cmp1", the order of a Chromium or Electron *.indexeddb.leveldb directory.
 * It is for leveldb_options_set_comparator and leveldb_comparator_destroy. Set
 * no filter policy with it: 0 and -0 are one key with two spellings. */
leveldb_comparator_t* stepwell_comparator_create_indexeddb(void);

/* ---- Read-only open ---- */

/* Such a database writes nothing, not even LOG, and takes no lock, so it works
 * beside a running writer. It sees the writes up to its opening, or to its last
 * stepwell_catch_up. Writing to it fails with "Not implemented: ".
 *
 * If the process cannot hold all of its tables open, a read of one that the
 * writer has removed fails with "Stale: ". Catch up, and read again.
 *
 * If the directory now holds fewer writes than the handle has shown, as after a
 * restore, stepwell_catch_up fails with "Replaced: ". Open the database again. */
void stepwell_options_set_read_only(leveldb_options_t* options, uint8_t on);
void stepwell_catch_up(leveldb_t* db, char** errptr);

/* ---- Checkpoints and backups ----
 *
 * Neither stops writers. A destination must be missing or empty. */

/* Makes a database of its own, in the same env, from hard links where it can. */
void stepwell_checkpoint(leveldb_t* db, const char* destination, char** errptr);

typedef struct stepwell_backup_t {
  uint64_t id;      /* Later backups have higher ones. */
  uint64_t created; /* In seconds since 1970. */
  uint64_t files;
  uint64_t bytes; /* Including what other backups share. */
} stepwell_backup_t;

/* Adds a backup to the directory `store`, on the real file system, and copies
 * only the tables that are not there yet. Returns its id, or 0 on failure. */
uint64_t stepwell_backup_create(leveldb_t* db, const char* store, char** errptr);

/* Calls `visit` for each backup, oldest first. */
void stepwell_backup_list(const char* store, void* state,
                          void (*visit)(void* state, const stepwell_backup_t* backup),
                          char** errptr);

/* Both check every byte against the backup's checksums. */
void stepwell_backup_verify(const char* store, uint64_t id, char** errptr);
void stepwell_backup_restore(const char* store, uint64_t id, const char* destination,
                             char** errptr);

/* Removes all but the newest `keep` backups, and returns how many that was. */
size_t stepwell_backup_prune(const char* store, size_t keep, char** errptr);

/* ---- Many keys at once ---- */

/* Removes the keys from `start` up to `limit`, which stays, atomically and
 * durably. NULL leaves that end open, whatever its length: so two NULLs remove
 * every key. Open snapshots and iterators still see the old pairs. */
void stepwell_delete_range(leveldb_t* db, const char* start, size_t start_len, const char* limit,
                           size_t limit_len, char** errptr);

typedef struct stepwell_loader_t stepwell_loader_t;

/* Writes the pairs that `fill` gives its loader straight into tables. If `fill`
 * returns nonzero they appear, atomically and durably. If it returns 0, or a put
 * has failed, the load fails and leaves nothing. Other writes wait meanwhile. */
void stepwell_bulk_load(leveldb_t* db, void* state,
                        uint8_t (*fill)(void* state, stepwell_loader_t* loader), char** errptr);

/* Each key must sort after the one before. Returns 0 once the load has failed. */
uint8_t stepwell_loader_put(stepwell_loader_t* loader, const char* key, size_t key_len,
                            const char* value, size_t value_len);

/* Looks up `count` keys at one moment, and stores what leveldb_get would return
 * for each. After a failure every value is NULL. */
void stepwell_multi_get(leveldb_t* db, const leveldb_readoptions_t* options, size_t count,
                        const char* const* keys, const size_t* key_lens, char** values,
                        size_t* value_lens, char** errptr);

/* ---- Transactions ----
 *
 * They are optimistic and serializable. Reads see one snapshot and the
 * transaction's own writes. Each serves one thread at a time. */

typedef struct stepwell_transaction_t stepwell_transaction_t;

stepwell_transaction_t* stepwell_transaction_begin(leveldb_t* db);

/* Both destroy the transaction. A commit fails with "Conflict: ", and applies
 * nothing, if a key that it read or a stretch that it scanned has changed. */
void stepwell_transaction_commit(stepwell_transaction_t* transaction,
                                 const leveldb_writeoptions_t* options, char** errptr);
void stepwell_transaction_discard(stepwell_transaction_t* transaction);

/* Lends `work` a transaction and commits it, and after a conflict does so again,
 * up to 500 times. If `work` returns 0, this fails and applies nothing. */
void stepwell_transact(leveldb_t* db, const leveldb_writeoptions_t* options, void* state,
                       uint8_t (*work)(void* state, stepwell_transaction_t* transaction),
                       char** errptr);

/* The same for `timeout_millis`, however many attempts that is. Then it fails
 * with "Timed out: ", and applies nothing. No attempt and no commit begins
 * later, but `work` and a commit that has begun are not stopped. */
void stepwell_transact_with_timeout(leveldb_t* db, const leveldb_writeoptions_t* options,
                                    uint64_t timeout_millis, void* state,
                                    uint8_t (*work)(void* state,
                                                    stepwell_transaction_t* transaction),
                                    char** errptr);

/* These work as their namesakes in c.h do. */
char* stepwell_transaction_get(stepwell_transaction_t* transaction, const char* key, size_t key_len,
                               size_t* value_len, char** errptr);
void stepwell_transaction_put(stepwell_transaction_t* transaction, const char* key, size_t key_len,
                              const char* value, size_t value_len, char** errptr);
void stepwell_transaction_delete(stepwell_transaction_t* transaction, const char* key,
                                 size_t key_len, char** errptr);
leveldb_iterator_t* stepwell_transaction_create_iterator(leveldb_t* db,
                                                         stepwell_transaction_t* transaction);

/* ---- Compaction filter ---- */

typedef struct stepwell_compaction_filter_t stepwell_compaction_filter_t;

enum { stepwell_keep = 0, stepwell_remove = 1, stepwell_replace = 2 };

/* `decide` returns one of those for each pair that a compaction merges. To
 * replace, it stores a block from malloc in *new_value, which the library frees.
 * Open snapshots and iterators do not change. leveldb_compact_range passes every
 * pair in its range through the filter. `destructor` works as a comparator's does. */
stepwell_compaction_filter_t* stepwell_compaction_filter_create(
    void* state, void (*destructor)(void* state),
    int (*decide)(void* state, const char* key, size_t key_len, const char* value, size_t value_len,
                  char** new_value, size_t* new_value_len));
void stepwell_compaction_filter_destroy(stepwell_compaction_filter_t* filter);

/* NULL, the default, keeps every pair. */
void stepwell_options_set_compaction_filter(leveldb_options_t* options,
                                            stepwell_compaction_filter_t* filter);

/* ---- Atomic updates ----
 *
 * No write of any kind gets between their read and their write, so they never
 * conflict. A sync that the options ask for follows the write, which stays if
 * the sync fails. */

/* Calls `decide` once with the value of `key`, or with NULL if there is none.
 * It answers as a compaction filter does, and stepwell_keep writes nothing.
 * Other writes wait meanwhile. To replace with NULL and a length, as after a
 * failed malloc, fails with "Invalid argument: ". */
void stepwell_update(leveldb_t* db, const leveldb_writeoptions_t* options, const char* key,
                     size_t key_len, void* state,
                     int (*decide)(void* state, const char* value, size_t value_len,
                                   char** new_value, size_t* new_value_len),
                     char** errptr);

/* Sets `key` to `value` if it has the value `expected`, and returns whether it
 * had, or 0 on failure. For both, NULL stands for no value, whatever its length. */
uint8_t stepwell_compare_and_swap(leveldb_t* db, const leveldb_writeoptions_t* options,
                                  const char* key, size_t key_len, const char* expected,
                                  size_t expected_len, const char* value, size_t value_len,
                                  char** errptr);

/* ---- Key spaces ----
 *
 * A key space is the pairs under one prefix, as a map of their own. Keys get the
 * prefix on the way in and lose it on the way out, and nothing else is stored.
 * So end each prefix in a separator: "order" also has the pairs of "orders".
 *
 * Any number of threads may share one. It may outlive its database, and then
 * fails with "IO error: ", but no call on it may overlap the close. Under a
 * custom comparator, each use fails with "Invalid argument: ". So does one with
 * another database's snapshot or transaction. */

typedef struct stepwell_keyspace_t stepwell_keyspace_t;

stepwell_keyspace_t* stepwell_keyspace_create(leveldb_t* db, const char* prefix, size_t prefix_len);
void stepwell_keyspace_destroy(stepwell_keyspace_t* keyspace);

/* A key space inside `outer`, which expires as that does. */
stepwell_keyspace_t* stepwell_keyspace_create_nested(stepwell_keyspace_t* outer, const char* prefix,
                                                     size_t prefix_len);

/* The same keys, where each put lasts for `lifetime_millis` by the system's
 * clock. Reads through it never show an expired pair, even at a snapshot. Other
 * reads show each value after a frame of 16 bytes, which holds its deadline.
 *
 * From now until the close, background work removes the expired pairs under this
 * prefix. So call this after each open. */
stepwell_keyspace_t* stepwell_keyspace_create_expiring(stepwell_keyspace_t* keyspace,
                                                       uint64_t lifetime_millis);

/* These work as their namesakes for a database do. */
char* stepwell_keyspace_get(stepwell_keyspace_t* keyspace, const leveldb_readoptions_t* options,
                            const char* key, size_t key_len, size_t* value_len, char** errptr);
leveldb_iterator_t* stepwell_keyspace_create_iterator(stepwell_keyspace_t* keyspace,
                                                      const leveldb_readoptions_t* options);
void stepwell_keyspace_put(stepwell_keyspace_t* keyspace, const leveldb_writeoptions_t* options,
                           const char* key, size_t key_len, const char* value, size_t value_len,
                           char** errptr);
void stepwell_keyspace_delete(stepwell_keyspace_t* keyspace, const leveldb_writeoptions_t* options,
                              const char* key, size_t key_len, char** errptr);
void stepwell_keyspace_update(stepwell_keyspace_t* keyspace, const leveldb_writeoptions_t* options,
                              const char* key, size_t key_len, void* state,
                              int (*decide)(void* state, const char* value, size_t value_len,
                                            char** new_value, size_t* new_value_len),
                              char** errptr);
uint8_t stepwell_keyspace_compare_and_swap(stepwell_keyspace_t* keyspace,
                                           const leveldb_writeoptions_t* options, const char* key,
                                           size_t key_len, const char* expected,
                                           size_t expected_len, const char* value, size_t value_len,
                                           char** errptr);

/* A put with a lifetime of its own, which syncs as an update does. Unless the
 * key space is expiring, it fails with "Invalid argument: ". */
void stepwell_keyspace_put_for(stepwell_keyspace_t* keyspace, const leveldb_writeoptions_t* options,
                               const char* key, size_t key_len, const char* value, size_t value_len,
                               uint64_t lifetime_millis, char** errptr);

/* Removes all of its pairs, as stepwell_delete_range does. */
void stepwell_keyspace_clear(stepwell_keyspace_t* keyspace, char** errptr);

/* A key space's part of a batch, which may span several. A lifetime runs from
 * the put into the batch, and leveldb_write reports any failure. */
void stepwell_keyspace_writebatch_put(stepwell_keyspace_t* keyspace, leveldb_writebatch_t* batch,
                                      const char* key, size_t key_len, const char* value,
                                      size_t value_len);
void stepwell_keyspace_writebatch_delete(stepwell_keyspace_t* keyspace, leveldb_writebatch_t* batch,
                                         const char* key, size_t key_len);

/* Calls back for those writes of a batch, such as a change's, that lie in the
 * key space, as it would show them. A put that has expired comes as a delete. */
void stepwell_keyspace_writebatch_iterate(
    stepwell_keyspace_t* keyspace, const leveldb_writebatch_t* batch, void* state,
    void (*on_put)(void* state, const char* key, size_t key_len, const char* value,
                   size_t value_len),
    void (*on_delete)(void* state, const char* key, size_t key_len));

/* A key space's part of a transaction, which may span several. */
char* stepwell_keyspace_transaction_get(stepwell_keyspace_t* keyspace,
                                        stepwell_transaction_t* transaction, const char* key,
                                        size_t key_len, size_t* value_len, char** errptr);
void stepwell_keyspace_transaction_put(stepwell_keyspace_t* keyspace,
                                       stepwell_transaction_t* transaction, const char* key,
                                       size_t key_len, const char* value, size_t value_len,
                                       char** errptr);
void stepwell_keyspace_transaction_delete(stepwell_keyspace_t* keyspace,
                                          stepwell_transaction_t* transaction, const char* key,
                                          size_t key_len, char** errptr);
leveldb_iterator_t* stepwell_keyspace_transaction_create_iterator(
    stepwell_keyspace_t* keyspace, stepwell_transaction_t* transaction);

/* ---- Positions ----
 *
 * A position is a place in a database's history, as a string of letters, digits
 * and hyphens. It means the same after a restart, and in a standby, a checkpoint
 * or a restored backup. Equal positions are equal strings, and a new database is
 * at "start". Any other text fails with "Invalid argument: ". */

/* Keeps up to `bytes` of history on disk, besides the live write-ahead logs. The
 * database remembers this, so an open that does not set it leaves no gap. 0 ends
 * it, and removes what was kept. */
void stepwell_options_set_keep_changes(leveldb_options_t* options, uint64_t bytes);

/* While changes are kept, how long after a write its sync begins at the latest.
 * The default is 50. More than an hour fails the open with "Invalid argument: ". */
void stepwell_options_set_change_sync_delay(leveldb_options_t* options, uint64_t millis);

/* The position that a read with `options` sees: their snapshot's, or else the
 * database's. The caller releases it with leveldb_free. If the database has
 * writes and no history, this returns NULL and fails with "Unrecorded: ". */
char* stepwell_position(leveldb_t* db, const leveldb_readoptions_t* options, char** errptr);

/* Another handle to the same database, which remembers its own last write. Its
 * key spaces and transactions count as it does. leveldb_close releases it, and
 * leaves the database open. It may outlive `db` as a key space may. */
leveldb_t* stepwell_create_tracked(leveldb_t* db);

/* As stepwell_position, for the last write through such a handle. Before the
 * first, it is where the database stood when the handle was made. For any other
 * handle it fails with "Invalid argument: ". */
char* stepwell_last_write(leveldb_t* tracked, char** errptr);

/* How far `earlier` lags behind `position`: the puts and deletes between the two,
 * with one for each range delete and bulk load. Returns -1 on failure. It also
 * returns -1, with no error, if `earlier` is the later one or in another history. */
int64_t stepwell_position_writes_since(const char* position, const char* earlier, char** errptr);

/* ---- The change feed ----
 *
 * A feed yields the changes after a position, in order and each once, as soon as
 * they would survive a power cut. On a read-only handle it follows the writer's
 * process, and needs no stepwell_catch_up. It never skips a change, and fails
 * instead, when it is created or when it gets there:
 *
 *   "Changes gone: "    The next change is no longer kept.
 *   "Other history: "   The database has not passed through the position.
 *   "Unrecorded: "      Another engine has written next, or no changes are kept. */

typedef struct stepwell_feed_t stepwell_feed_t;
typedef struct stepwell_change_t stepwell_change_t;

/* Returns a feed for the caller to destroy, or NULL on failure. A feed serves one
 * thread at a time. Another thread may close the database at any moment, which
 * ends a wait with "IO error: ". */
stepwell_feed_t* stepwell_changes_since(leveldb_t* db, const char* position, char** errptr);
void stepwell_feed_destroy(stepwell_feed_t* feed);

/* Returns NULL if no change has come within `timeout_millis`, and on failure,
 * after which the feed stands where it stood. The caller destroys the change,
 * which needs neither the feed nor the database. Threads may share it. */
stepwell_change_t* stepwell_feed_next_timeout(stepwell_feed_t* feed, uint64_t timeout_millis,
                                              char** errptr);
void stepwell_change_destroy(stepwell_change_t* change);

/* A batch is also a put, a delete, an update or a transaction. A bulk load comes
 * in parts of about a megabyte, whose pairs all appeared with the last. Later
 * versions may add kinds. */
enum {
  stepwell_change_kind_batch = 1,
  stepwell_change_kind_delete_range = 2,
  stepwell_change_kind_load_part = 3,
  stepwell_change_kind_last_load_part = 4
};
int stepwell_change_kind(const stepwell_change_t* change);

/* Where to resume after the change, and before it. For a part of a load that is
 * not the last, they are the same. What these and the next three return lasts as
 * long as the change does. */
const char* stepwell_change_position(const stepwell_change_t* change);
const char* stepwell_change_previous(const stepwell_change_t* change);

/* For leveldb_writebatch_iterate. NULL for a range delete. */
const leveldb_writebatch_t* stepwell_change_writes(const stepwell_change_t* change);

/* The bounds of a range delete, and whether each is itself deleted. They return
 * NULL for an open end, and for any other kind of change. */
const char* stepwell_change_range_start(const stepwell_change_t* change, size_t* key_len,
                                        uint8_t* is_included);
const char* stepwell_change_range_end(const stepwell_change_t* change, size_t* key_len,
                                      uint8_t* is_included);

/* A versioned form with a checksum, which does not hold its own length. The
 * caller releases it with leveldb_free. Bytes that are cut short or damaged fail
 * with "Corruption: ", and those that are no change, or a later version's, with
 * "Invalid argument: ". Both return NULL on failure. */
char* stepwell_change_to_bytes(const stepwell_change_t* change, size_t* len, char** errptr);
stepwell_change_t* stepwell_change_from_bytes(const char* bytes, size_t len, char** errptr);

/* Makes another database's change in this one, its standby, and moves the
 * position with it. It syncs as an update does. A new database, a checkpoint or
 * a restored backup can be a standby, until its first write of its own.
 *
 * A change that does not come next fails with "Out of order: ". After any
 * failure, resume at stepwell_position. */
void stepwell_apply_change(leveldb_t* db, const leveldb_writeoptions_t* options,
                           const stepwell_change_t* change, char** errptr);

/* ---- Statistics ----
 *
 * leveldb_property_value also knows these. All but the first are numbers.
 *
 *   stepwell.prometheus               every figure, in Prometheus's text format
 *   stepwell.reads                    keys looked up since the open
 *   stepwell.seeks                    seeks of iterators
 *   stepwell.writes                   puts, deletes, range deletes and loaded pairs
 *   stepwell.conflicts                commits that failed by a conflict
 *   stepwell.snapshots                open snapshots and transactions
 *   stepwell.oldest-snapshot-millis   the age of the oldest of them, or 0
 *   stepwell.kept-change-bytes        the disk space of the kept changes */

typedef struct stepwell_level_stats_t {
  uint64_t tables;
  uint64_t bytes;
  uint64_t bytes_read;    /* By compactions into this level. */
  uint64_t bytes_written; /* By those, and by flushes. */
  uint64_t micros;        /* How long they took. */
} stepwell_level_stats_t;

/* Counts start at the open. Later versions may add fields at the end. */
typedef struct stepwell_stats_t {
  stepwell_level_stats_t levels[7];
  uint64_t bytes_written;            /* By callers. */
  double write_amplification;        /* Bytes written to tables for each of those. */
  uint64_t read_amplification;       /* How many tables a read may have to consult. */
  uint64_t pending_compaction_bytes; /* What the levels hold beyond their sizes. */
  uint64_t memtable_bytes;
  uint64_t cache_bytes; /* This and the cache's counts cover all who share it. */
  uint64_t index_bytes; /* Indexes and filters of open tables. */
  uint64_t cache_hits;
  uint64_t cache_misses;
  uint64_t table_hits;    /* Lookups that found their key in a table. */
  uint64_t filter_hits;   /* Tables that a filter spared a lookup. */
  uint64_t filter_misses; /* Blocks that lookups read in vain. */
  uint64_t stalls;        /* Writes that were delayed for background work. */
  uint64_t stall_micros;
} stepwell_stats_t;

/* Pass sizeof *stats for `size`. */
void stepwell_get_stats(leveldb_t* db, stepwell_stats_t* stats, size_t size, char** errptr);

/* Gives the latest failure of background work, which may have been overcome since. */
void stepwell_get_background_error(leveldb_t* db, char** errptr);

#ifdef __cplusplus
}
#endif

#endif
