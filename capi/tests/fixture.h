/* Short forms of the C API for the test programs, which run in an empty directory. */
#ifndef FIXTURE_H
#define FIXTURE_H

#include <leveldb/c.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define CHECK(condition)                                                                        \
  do {                                                                                          \
    if (!(condition)) {                                                                         \
      fprintf(stderr, "%s:%d: not true: %s (error: %s)\n", __FILE__, __LINE__, #condition,      \
              error ? error : "none");                                                          \
      exit(1);                                                                                  \
    }                                                                                           \
  } while (0)
#define CHECK_TEXT(actual, expected) CHECK(is_same(actual, expected))

static _Thread_local char* error;
static leveldb_readoptions_t* reads;
static leveldb_writeoptions_t* writes;

static inline void set_up(void) {
  reads = leveldb_readoptions_create();
  writes = leveldb_writeoptions_create();
}

static inline void tear_down(void) {
  CHECK(!error);
  leveldb_readoptions_destroy(reads);
  leveldb_writeoptions_destroy(writes);
}

static inline int is_same(const char* actual, const char* expected) {
  if (strcmp(actual, expected) == 0) return 1;
  fprintf(stderr, "got \"%s\", expected \"%s\"\n", actual, expected);
  return 0;
}

/* Whether there is an error that begins so. If there is, it is cleared. */
static inline int failed_with(const char* start) {
  if (!error || strncmp(error, start, strlen(start)) != 0) return 0;
  leveldb_free(error);
  error = NULL;
  return 1;
}

static inline leveldb_options_t* creating(void) {
  leveldb_options_t* options = leveldb_options_create();
  leveldb_options_set_create_if_missing(options, 1);
  return options;
}

/* Destroys the options. */
static inline leveldb_t* open_with(leveldb_options_t* options, const char* name) {
  leveldb_t* db = leveldb_open(options, name, &error);
  leveldb_options_destroy(options);
  CHECK(db && !error);
  return db;
}

static inline void put(leveldb_t* db, const char* key, const char* value) {
  leveldb_put(db, writes, key, strlen(key), value, strlen(value), &error);
  CHECK(!error);
}

/* Puts "key00000" and so on, each with a value of 100 bytes. */
static inline void put_many(leveldb_t* db, int count) {
  for (int n = 0; n < count; n++) {
    char key[16], value[101];
    snprintf(key, sizeof key, "key%05d", n);
    snprintf(value, sizeof value, "%0100d", n);
    put(db, key, value);
  }
}

static inline void compact(leveldb_t* db) { leveldb_compact_range(db, NULL, 0, NULL, 0); }

/* Frees a value, and returns its text until the next call. */
static inline const char* text_of(char* value, size_t len) {
  static _Thread_local char text[256];
  if (!value) return "(absent)";
  snprintf(text, sizeof text, "%.*s", (int)len, value);
  leveldb_free(value);
  return text;
}

static inline const char* get(leveldb_t* db, const char* key) {
  size_t len = 99;
  char* value = leveldb_get(db, reads, key, strlen(key), &len, &error);
  CHECK(value || len == 0);
  return text_of(value, len);
}

/* "key=value" at the iterator's position, until the next call. */
static inline const char* pair_at(const leveldb_iterator_t* iterator) {
  static char text[256];
  if (!leveldb_iter_valid(iterator)) return "(end)";
  size_t key_len, value_len;
  const char* key = leveldb_iter_key(iterator, &key_len);
  const char* value = leveldb_iter_value(iterator, &value_len);
  snprintf(text, sizeof text, "%.*s=%.*s", (int)key_len, key, (int)value_len, value);
  return text;
}

/* Destroys an iterator, and returns its pairs until the next call. */
static inline const char* pairs_of(leveldb_iterator_t* iterator) {
  static char text[1024];
  size_t len = 0;
  text[0] = '\0';
  for (leveldb_iter_seek_to_first(iterator); leveldb_iter_valid(iterator);
       leveldb_iter_next(iterator)) {
    len += (size_t)snprintf(text + len, sizeof text - len, "%s%s", len ? " " : "", pair_at(iterator));
    CHECK(len < sizeof text);
  }
  leveldb_iter_get_error(iterator, &error);
  leveldb_iter_destroy(iterator);
  return text;
}

static inline const char* scan(leveldb_t* db) {
  return pairs_of(leveldb_create_iterator(db, reads));
}

/* The value of a property that is a number. */
static inline long long figure(leveldb_t* db, const char* name) {
  char *text = leveldb_property_value(db, name), *end;
  CHECK(text);
  long long number = strtoll(text, &end, 10);
  CHECK(end != text && !*end);
  leveldb_free(text);
  return number;
}

/* The callbacks of a batch's iteration. They add to a text of up to 256 bytes. */
static inline void note_put(void* text, const char* key, size_t key_len, const char* value,
                            size_t value_len) {
  size_t len = strlen(text);
  snprintf((char*)text + len, 256 - len, "%.*s=%.*s;", (int)key_len, key, (int)value_len, value);
}

static inline void note_delete(void* text, const char* key, size_t key_len) {
  size_t len = strlen(text);
  snprintf((char*)text + len, 256 - len, "-%.*s;", (int)key_len, key);
}

#endif
