/* The C API of LevelDB 1.23, as Stepwell provides it.
 *
 * Errors. A function that can fail takes `char** errptr`, which points to NULL
 * or to an earlier message. Success leaves it alone. Failure frees the earlier
 * message and stores a new one, which the caller releases with leveldb_free.
 * A message begins with its class: "Corruption: ", "IO error: ",
 * "Invalid argument: ", "Not implemented: " or "NotFound: ".
 *
 * Bytes. A key or value is a pointer and a length. The pointer may be NULL if
 * the length is 0. No other pointer may be NULL unless its function says so.
 *
 * Paths. On Unix a path is its bytes. On Windows it is UTF-8, of any length.
 * It is read in the ANSI code page, as LevelDB reads it, if it is not valid
 * UTF-8 or if it exists only when read that way. Returned names are UTF-8.
 *
 * Handles. They may be destroyed in any order, and destroying NULL does
 * nothing. None may be destroyed or changed while another thread uses it.
 *
 * Threads. Any number may share a database, a snapshot, a cache or options.
 * An iterator or a batch serves one thread at a time.
 *
 * Callbacks. They may run on any thread, and on several at once. They must
 * return normally, and must not call the database that called them. None runs
 * after leveldb_close has returned. */
#ifndef STEPWELL_LEVELDB_C_H
#define STEPWELL_LEVELDB_C_H

#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include "leveldb/export.h"

#ifdef __cplusplus
extern "C" {
#endif

typedef struct leveldb_t leveldb_t;
typedef struct leveldb_options_t leveldb_options_t;
typedef struct leveldb_readoptions_t leveldb_readoptions_t;
typedef struct leveldb_writeoptions_t leveldb_writeoptions_t;
typedef struct leveldb_writebatch_t leveldb_writebatch_t;
typedef struct leveldb_iterator_t leveldb_iterator_t;
typedef struct leveldb_snapshot_t leveldb_snapshot_t;
typedef struct leveldb_comparator_t leveldb_comparator_t;
typedef struct leveldb_filterpolicy_t leveldb_filterpolicy_t;
typedef struct leveldb_cache_t leveldb_cache_t;
typedef struct leveldb_env_t leveldb_env_t;
typedef struct leveldb_logger_t leveldb_logger_t;

/* No function takes these, in LevelDB either. */
typedef struct leveldb_filelock_t leveldb_filelock_t;
typedef struct leveldb_randomfile_t leveldb_randomfile_t;
typedef struct leveldb_seqfile_t leveldb_seqfile_t;
typedef struct leveldb_writablefile_t leveldb_writablefile_t;

/* ---- Options for opening ---- */

leveldb_options_t* leveldb_options_create(void);
void leveldb_options_destroy(leveldb_options_t* options);

/* These three are off by default. With paranoid checks, an open refuses a
 * damaged log. Without, it keeps the writes before the damage and reports it. */
void leveldb_options_set_create_if_missing(leveldb_options_t* options, uint8_t on);
void leveldb_options_set_error_if_exists(leveldb_options_t* options, uint8_t on);
void leveldb_options_set_paranoid_checks(leveldb_options_t* options, uint8_t on);

/* A number outside its range is moved to the nearest end of it.
 *
 *                            default   range
 *   write_buffer_size        4 MiB     64 KiB to 1 GiB
 *   max_file_size            2 MiB     1 MiB to 1 GiB
 *   block_size               4 KiB     1 KiB to 4 MiB
 *   block_restart_interval   16        1 and up
 *   max_open_files           1000      74 to 50000
 *
 * Unless their size is set, tables grow with the database, and blocks are
 * halved where that takes little more space. */
void leveldb_options_set_write_buffer_size(leveldb_options_t* options, size_t bytes);
void leveldb_options_set_max_file_size(leveldb_options_t* options, size_t bytes);
void leveldb_options_set_block_size(leveldb_options_t* options, size_t bytes);
void leveldb_options_set_block_restart_interval(leveldb_options_t* options, int keys);
void leveldb_options_set_max_open_files(leveldb_options_t* options, int files);

/* Snappy is the default. Under it, a database that already uses deflate, zlib
 * or zstd keeps that codec. Any other number makes the open fail. */
enum { leveldb_no_compression = 0, leveldb_snappy_compression = 1 };
void leveldb_options_set_compression(leveldb_options_t* options, int codec);

/* NULL restores the default: the order of bytes, no filter, a cache of 8 MiB,
 * the real file system, and the file LOG in the database's directory. */
void leveldb_options_set_comparator(leveldb_options_t* options, leveldb_comparator_t* comparator);
void leveldb_options_set_filter_policy(leveldb_options_t* options, leveldb_filterpolicy_t* policy);
void leveldb_options_set_cache(leveldb_options_t* options, leveldb_cache_t* cache);
void leveldb_options_set_env(leveldb_options_t* options, leveldb_env_t* env);
void leveldb_options_set_info_log(leveldb_options_t* options, leveldb_logger_t* logger);

/* ---- Databases ---- */

/* Opens the directory `name`. Returns NULL on failure. */
leveldb_t* leveldb_open(const leveldb_options_t* options, const char* name, char** errptr);

/* Releases the directory's lock. Iterators that remain fail at their next move. */
void leveldb_close(leveldb_t* db);

/* Removes a closed database's files, and its directory if that leaves it empty. */
void leveldb_destroy_db(const leveldb_options_t* options, const char* name, char** errptr);

/* Rebuilds a closed database from whatever can still be read of it. */
void leveldb_repair_db(const leveldb_options_t* options, const char* name, char** errptr);

/* Compacts the keys from `first` to `last`, both included. NULL leaves that
 * end open. A failure goes to the log. */
void leveldb_compact_range(leveldb_t* db, const char* first, size_t first_len, const char* last,
                           size_t last_len);

/* Stores in sizes[i] about how many bytes lie from starts[i] up to limits[i]. */
void leveldb_approximate_sizes(leveldb_t* db, int count, const char* const* starts,
                               const size_t* start_lens, const char* const* limits,
                               const size_t* limit_lens, uint64_t* sizes);

/* Returns a string for leveldb_free, or NULL unless `name` is one of these:
 *
 *   leveldb.stats                      a table of the levels and their compactions
 *   leveldb.sstables                   each table's number, size and keys
 *   leveldb.num-files-at-level<N>      the number of tables in level N, from 0 to 6
 *   leveldb.approximate-memory-usage   bytes in memtables, indexes and the cache
 *   stepwell.version                   Stepwell's own, which LevelDB does not know */
char* leveldb_property_value(leveldb_t* db, const char* name);

/* ---- Writing ---- */

leveldb_writeoptions_t* leveldb_writeoptions_create(void);
void leveldb_writeoptions_destroy(leveldb_writeoptions_t* options);

/* Every write that has returned survives a crash of the process. With `sync`,
 * it and all earlier ones survive a power cut too. Off by default. */
void leveldb_writeoptions_set_sync(leveldb_writeoptions_t* options, uint8_t on);

void leveldb_put(leveldb_t* db, const leveldb_writeoptions_t* options, const char* key,
                 size_t key_len, const char* value, size_t value_len, char** errptr);
void leveldb_delete(leveldb_t* db, const leveldb_writeoptions_t* options, const char* key,
                    size_t key_len, char** errptr);

/* Applies all of `batch`, in order, or none of it. */
void leveldb_write(leveldb_t* db, const leveldb_writeoptions_t* options,
                   leveldb_writebatch_t* batch, char** errptr);

/* A batch copies the bytes that it is given. */
leveldb_writebatch_t* leveldb_writebatch_create(void);
void leveldb_writebatch_destroy(leveldb_writebatch_t* batch);
void leveldb_writebatch_clear(leveldb_writebatch_t* batch);
void leveldb_writebatch_put(leveldb_writebatch_t* batch, const char* key, size_t key_len,
                            const char* value, size_t value_len);
void leveldb_writebatch_delete(leveldb_writebatch_t* batch, const char* key, size_t key_len);
void leveldb_writebatch_append(leveldb_writebatch_t* batch, const leveldb_writebatch_t* source);

/* Calls back for each write in order. The callbacks must not change the batch. */
void leveldb_writebatch_iterate(const leveldb_writebatch_t* batch, void* state,
                                void (*on_put)(void* state, const char* key, size_t key_len,
                                               const char* value, size_t value_len),
                                void (*on_delete)(void* state, const char* key, size_t key_len));

/* ---- Reading ---- */

leveldb_readoptions_t* leveldb_readoptions_create(void);
void leveldb_readoptions_destroy(leveldb_readoptions_t* options);

/* Has no effect: checksums are always verified. */
void leveldb_readoptions_set_verify_checksums(leveldb_readoptions_t* options, uint8_t on);

/* Whether the blocks that are read may enter the cache. On by default. */
void leveldb_readoptions_set_fill_cache(leveldb_readoptions_t* options, uint8_t on);

/* NULL, the default, reads the latest writes. Reads fail once the snapshot is released. */
void leveldb_readoptions_set_snapshot(leveldb_readoptions_t* options,
                                      const leveldb_snapshot_t* snapshot);

/* The database as it is now. After a close, release it with NULL for `db`. */
const leveldb_snapshot_t* leveldb_create_snapshot(leveldb_t* db);
void leveldb_release_snapshot(leveldb_t* db, const leveldb_snapshot_t* snapshot);

/* Returns a copy of the value for leveldb_free, even if it is empty. Returns
 * NULL and a length of 0 if the key is absent or the read fails. */
char* leveldb_get(leveldb_t* db, const leveldb_readoptions_t* options, const char* key,
                  size_t key_len, size_t* value_len, char** errptr);

/* An iterator sees the pairs as they were when it was made. It is not valid
 * before its first seek, after stepping off either end, and after a failure. */
leveldb_iterator_t* leveldb_create_iterator(leveldb_t* db, const leveldb_readoptions_t* options);
void leveldb_iter_destroy(leveldb_iterator_t* iterator);
uint8_t leveldb_iter_valid(const leveldb_iterator_t* iterator);

void leveldb_iter_seek_to_first(leveldb_iterator_t* iterator);
void leveldb_iter_seek_to_last(leveldb_iterator_t* iterator);

/* Moves to the first pair at or after `key`. */
void leveldb_iter_seek(leveldb_iterator_t* iterator, const char* key, size_t key_len);

/* These do nothing to an iterator that is not valid. */
void leveldb_iter_next(leveldb_iterator_t* iterator);
void leveldb_iter_prev(leveldb_iterator_t* iterator);

/* The bytes are lent until the iterator moves or is destroyed. One that is not
 * valid gives a length of 0. */
const char* leveldb_iter_key(const leveldb_iterator_t* iterator, size_t* key_len);
const char* leveldb_iter_value(const leveldb_iterator_t* iterator, size_t* value_len);

/* Gives the iterator's first failure, which has also gone to the log. Only this
 * tells a scan that ended early from one that reached the end. */
void leveldb_iter_get_error(const leveldb_iterator_t* iterator, char** errptr);

/* ---- Comparators and filters ----
 *
 * `destructor` gets `state` when the handle is destroyed, or, if a database is
 * still using it then, when that closes. It may be NULL. */

/* `compare` returns a number below, at or above 0, as memcmp does. A database
 * stores the name, and refuses to open under any other. */
leveldb_comparator_t* leveldb_comparator_create(
    void* state, void (*destructor)(void* state),
    int (*compare)(void* state, const char* a, size_t a_len, const char* b, size_t b_len),
    const char* (*name)(void* state));
void leveldb_comparator_destroy(leveldb_comparator_t* comparator);

/* `create_filter` summarises the keys of a table in a block from malloc, which
 * the library frees. `key_may_match` must return nonzero for each of those keys,
 * and for any key that the comparator takes as equal to one. */
leveldb_filterpolicy_t* leveldb_filterpolicy_create(
    void* state, void (*destructor)(void* state),
    char* (*create_filter)(void* state, const char* const* keys, const size_t* key_lens, int count,
                           size_t* filter_len),
    uint8_t (*key_may_match)(void* state, const char* key, size_t key_len, const char* filter,
                             size_t filter_len),
    const char* (*name)(void* state));

/* At 10 bits, about 1% of absent keys pass. The filter hashes bytes, so it does
 * not suit a comparator under which different bytes can be the same key. */
leveldb_filterpolicy_t* leveldb_filterpolicy_create_bloom(int bits_per_key);
void leveldb_filterpolicy_destroy(leveldb_filterpolicy_t* policy);

/* ---- The rest ---- */

/* A cache of `capacity` bytes of blocks, which databases may share. */
leveldb_cache_t* leveldb_cache_create_lru(size_t capacity);
void leveldb_cache_destroy(leveldb_cache_t* cache);

leveldb_env_t* leveldb_create_default_env(void);
void leveldb_env_destroy(leveldb_env_t* env);

/* Creates a directory for tests, which the variable TEST_TMPDIR can name.
 * Returns its path for leveldb_free. */
char* leveldb_env_get_test_directory(leveldb_env_t* env);

/* The same as free. */
void leveldb_free(void* block);

/* The version of LevelDB whose API this is: 1 and 23. */
int leveldb_major_version(void);
int leveldb_minor_version(void);

#ifdef __cplusplus
}
#endif

#endif
