/* What LevelDB offers only in C++, as C functions. The C++ headers are written
 * on these, and C may call them too. The rules at the top of c.h apply. */
#ifndef STEPWELL_LEVELDB_STEPWELL_BRIDGE_H
#define STEPWELL_LEVELDB_STEPWELL_BRIDGE_H

#include "leveldb/c.h"

#ifdef __cplusplus
extern "C" {
#endif

/* Receives bytes that are lent for the length of the call. */
typedef void (*stepwell_visit_t)(void* state, const char* bytes, size_t len);

/* Lends the value of `key` to `visit`, with no copy. Returns whether there is one. */
uint8_t stepwell_get_with(leveldb_t* db, const leveldb_readoptions_t* options, const char* key,
                          size_t key_len, void* state, stepwell_visit_t visit, char** errptr);

/* A logger for leveldb_options_set_info_log. A message is one line, without its
 * end. `destructor` works as a comparator's does. */
leveldb_logger_t* stepwell_logger_create(void* state, void (*destructor)(void* state),
                                         void (*log)(void* state, const char* message));
void stepwell_logger_destroy(leveldb_logger_t* logger);

/* Adds a line to the database's messages. */
void stepwell_log(leveldb_t* db, const char* message);

/* A comparator that also makes indexes smaller. `shorten` may overwrite `key`
 * with a shorter one that lies between it and `limit`, and returns its length. */
leveldb_comparator_t* stepwell_comparator_create(
    void* state, void (*destructor)(void* state),
    int (*compare)(void* state, const char* a, size_t a_len, const char* b, size_t b_len),
    const char* (*name)(void* state),
    size_t (*shorten)(void* state, char* key, size_t key_len, const char* limit, size_t limit_len));

/* The Bloom filter itself, for a policy that wraps it. The filter is for
 * leveldb_free, and is NULL only if memory has run out. */
char* stepwell_bloom_create(int bits_per_key, const char* const* keys, const size_t* key_lens,
                            size_t count, size_t* filter_len);
uint8_t stepwell_bloom_may_match(const char* key, size_t key_len, const char* filter,
                                 size_t filter_len);

/* The bytes that each holds now. */
size_t stepwell_cache_size(const leveldb_cache_t* cache);
size_t stepwell_writebatch_size(const leveldb_writebatch_t* batch);

/* An empty file system in memory, for leveldb_options_set_env and leveldb_env_destroy. */
leveldb_env_t* stepwell_create_memory_env(void);

/* The files of any env. A missing path fails with "NotFound: ". */
void stepwell_env_list(leveldb_env_t* env, const char* dir, void* state, stepwell_visit_t visit,
                       char** errptr);
uint64_t stepwell_env_file_size(leveldb_env_t* env, const char* path, char** errptr);
void stepwell_env_rename(leveldb_env_t* env, const char* from, const char* to, char** errptr);
void stepwell_env_remove_file(leveldb_env_t* env, const char* path, char** errptr);
void stepwell_env_create_dir(leveldb_env_t* env, const char* path, char** errptr);
void stepwell_env_remove_dir(leveldb_env_t* env, const char* path, char** errptr);

/* ---- Files of the default env, or of one in memory ---- */

enum {
  stepwell_open_sequential = 0, /* To read from front to back. */
  stepwell_open_random = 1,     /* To read anywhere up to its end, on several threads at once. */
  stepwell_open_truncate = 2,   /* To write. It is created, or emptied. */
  stepwell_open_append = 3,     /* To write. It is created, or kept. */
  stepwell_open_lock = 4        /* To hold its lock. If another does, "IO error: lock ". */
};

typedef struct stepwell_file_t stepwell_file_t;

stepwell_file_t* stepwell_env_open(leveldb_env_t* env, const char* path, int mode, char** errptr);

/* Returns how many bytes it has read, which is less than `len` only at the end of the file. */
size_t stepwell_file_read(const stepwell_file_t* file, uint64_t offset, char* buffer, size_t len,
                          char** errptr);

/* What is appended survives a crash of the process. After a sync, it and the
 * file's name survive a power cut. */
void stepwell_file_append(stepwell_file_t* file, const char* bytes, size_t len, char** errptr);
void stepwell_file_sync(stepwell_file_t* file, char** errptr);
void stepwell_file_close(stepwell_file_t* file);

/* ---- Files and envs of the caller's own ----
 *
 * None of these functions may be NULL. Their `errptr` points to NULL. To fail,
 * they store a message from malloc there, which begins with its class. The
 * library copies each struct of them. */

typedef struct stepwell_file_functions_t {
  /* Returns how many bytes it has read, which is 0 only at the end of the file.
   * In a sequential file, no read begins before the end of the last one. */
  size_t (*read)(void* file, uint64_t offset, char* buffer, size_t len, char** errptr);
  /* These two promise what stepwell_file_append and stepwell_file_sync do. */
  void (*append)(void* file, const char* bytes, size_t len, char** errptr);
  void (*sync)(void* file, char** errptr);
  /* Called once for each file, also if the function that took the file fails. */
  void (*close)(void* file, char** errptr);
} stepwell_file_functions_t;

typedef struct stepwell_env_functions_t {
  /* Returns the first argument of the file's functions. Tables are read in the
   * mode stepwell_open_random, and other files in stepwell_open_sequential. */
  void* (*open)(void* state, const char* path, int mode, char** errptr);
  /* A failure is taken for that of a missing file only if this denies it, and
   * either its class is "NotFound: " or `list` does not name the file. */
  uint8_t (*exists)(void* state, const char* path);
  void (*list)(void* state, const char* dir, void* visit_state, stepwell_visit_t visit,
               char** errptr);
  uint64_t (*file_size)(void* state, const char* path, char** errptr);
  /* Replaces any file at `to`, in one step. */
  void (*rename)(void* state, const char* from, const char* to, char** errptr);
  void (*remove_file)(void* state, const char* path, char** errptr);
  /* These two may fail in an env that has no directories. */
  void (*create_dir)(void* state, const char* path, char** errptr);
  void (*remove_dir)(void* state, const char* path, char** errptr);
  stepwell_file_functions_t file;
} stepwell_env_functions_t;

/* An env for leveldb_options_set_env and leveldb_env_destroy. A database in it
 * writes no LOG, and leveldb_close closes all of its files. `destructor` runs
 * once the handle and the options and databases that have it are gone. */
leveldb_env_t* stepwell_env_create(void* state, void (*destructor)(void* state),
                                   const stepwell_env_functions_t* functions);

/* Appends to `output` the records of the log, MANIFEST or table at `path`, as
 * the text of LevelDB's DumpFile, with one append for each item. Then it closes
 * `output`. */
void stepwell_dump_file(leveldb_env_t* env, const char* path, void* output,
                        const stepwell_file_functions_t* functions, char** errptr);

/* ---- Standalone tables ----
 *
 * Of the options, these count: the comparator, the filter policy, the codec, the
 * size and restart interval of blocks, paranoid_checks, and the cache if there is
 * one. Of the read options, fill_cache does. */

typedef struct stepwell_table_t stepwell_table_t;
typedef struct stepwell_table_writer_t stepwell_table_writer_t;

/* `file` has `size` bytes. It is closed when the table and its iterators are gone. */
stepwell_table_t* stepwell_table_open(const leveldb_options_t* options, void* file,
                                      const stepwell_file_functions_t* functions, uint64_t size,
                                      char** errptr);
leveldb_iterator_t* stepwell_table_create_iterator(const stepwell_table_t* table,
                                                   const leveldb_readoptions_t* options);

/* The offset of the block that has `key` or would have it, or else one near the end of the file. */
uint64_t stepwell_table_offset_of(const stepwell_table_t* table, const char* key, size_t key_len);
void stepwell_table_close(stepwell_table_t* table);

/* `file` is empty. Each block is appended as soon as it is full. */
stepwell_table_writer_t* stepwell_table_writer_create(const leveldb_options_t* options, void* file,
                                                      const stepwell_file_functions_t* functions,
                                                      char** errptr);

/* Gives later blocks the codec, the size and the restart interval of `options`. */
void stepwell_table_writer_set_block_options(stepwell_table_writer_t* writer,
                                             const leveldb_options_t* options, char** errptr);

/* Refuses a key that does not sort after the one before. */
void stepwell_table_writer_add(stepwell_table_writer_t* writer, const char* key, size_t key_len,
                               const char* value, size_t value_len, char** errptr);
void stepwell_table_writer_end_block(stepwell_table_writer_t* writer, char** errptr);

/* Writes the rest of the table, and syncs and closes the file. Without this it is no table. */
void stepwell_table_writer_finish(stepwell_table_writer_t* writer, char** errptr);
void stepwell_table_writer_destroy(stepwell_table_writer_t* writer);

#ifdef __cplusplus
}
#endif

#endif
