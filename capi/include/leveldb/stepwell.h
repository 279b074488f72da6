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

/* The codec of new tables, whatever the directory has used so far. LevelDB 1.23
 * reads only none and Snappy. The default follows leveldb_options_set_compression.
 * Any other value fails the open with "Invalid argument: ". */
enum {
  stepwell_codec_default = 0,
  stepwell_codec_none = 1,
  stepwell_codec_snappy = 2,
  stepwell_codec_zstd = 3,
  stepwell_codec_zlib = 4,
  stepwell_codec_deflate = 5
};
void stepwell_options_set_codec(leveldb_options_t* options, int codec);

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
 * writer has removed fails with "Stale: ". Catch up, and read again. */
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

/* ---- Statistics ---- */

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
