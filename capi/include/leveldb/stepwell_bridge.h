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

/* The files of either kind of env. A missing path fails with "NotFound: ". */
void stepwell_env_list(leveldb_env_t* env, const char* dir, void* state, stepwell_visit_t visit,
                       char** errptr);
uint64_t stepwell_env_file_size(leveldb_env_t* env, const char* path, char** errptr);
void stepwell_env_rename(leveldb_env_t* env, const char* from, const char* to, char** errptr);
void stepwell_env_remove_file(leveldb_env_t* env, const char* path, char** errptr);
void stepwell_env_create_dir(leveldb_env_t* env, const char* path, char** errptr);
void stepwell_env_remove_dir(leveldb_env_t* env, const char* path, char** errptr);

#ifdef __cplusplus
}
#endif

#endif
