/* What Stepwell promises where LevelDB would crash, or would say nothing. */
#include <dirent.h>
#include <leveldb/stepwell.h>
#include <stdatomic.h>
#include <unistd.h>

#include "fixture.h"

typedef struct {
  atomic_int calls;
  int destroyed;
  char last_line[1024];
} Witness;

static void on_destroy(void* state) { ((Witness*)state)->destroyed++; }

static const char* on_name(void* state) {
  CHECK(!((Witness*)state)->destroyed);
  return "test.Witness";
}

static int on_compare(void* state, const char* a, size_t a_len, const char* b, size_t b_len) {
  Witness* witness = state;
  CHECK(!witness->destroyed);
  witness->calls++;
  int order = memcmp(a, b, a_len < b_len ? a_len : b_len);
  return order ? order : (int)a_len - (int)b_len;
}

static void on_log(void* state, const char* line) {
  Witness* witness = state;
  CHECK(!witness->destroyed);
  witness->calls++;
  snprintf(witness->last_line, sizeof witness->last_line, "%s", line);
}

/* Damages the one file in `dir` whose name holds `part`. */
static void flip_byte(const char* dir, const char* part, long offset) {
  char path[1024];
  int count = 0;
  DIR* listing = opendir(dir);
  for (struct dirent* entry; (entry = readdir(listing));) {
    if (!strstr(entry->d_name, part)) continue;
    snprintf(path, sizeof path, "%s/%s", dir, entry->d_name);
    count++;
  }
  closedir(listing);
  CHECK(count == 1);
  FILE* file = fopen(path, "r+b");
  fseek(file, offset, SEEK_SET);
  int byte = fgetc(file);
  CHECK(byte != EOF);
  fseek(file, offset, SEEK_SET);
  fputc(byte ^ 1, file);
  fclose(file);
}

static int lines_with(const char* path, const char* text) {
  FILE* file = fopen(path, "r");
  char line[1024];
  int count = 0;
  while (file && fgets(line, sizeof line, file)) count += strstr(line, text) != NULL;
  if (file) fclose(file);
  return count;
}

static void handles_may_be_destroyed_in_any_order(void) {
  enum { DB, OPTIONS, COMPARATOR, LOGGER, ITERATOR, SNAPSHOT, CACHE, ENV, HANDLES };
  /* Each rotation, forward and backward, so that every handle goes before every other. */
  for (int round = 0; round < 2 * HANDLES; round++) {
    Witness order = {0}, log = {0};
    leveldb_comparator_t* comparator =
        leveldb_comparator_create(&order, on_destroy, on_compare, on_name);
    leveldb_logger_t* logger = stepwell_logger_create(&log, on_destroy, on_log);
    leveldb_cache_t* cache = leveldb_cache_create_lru(1 << 20);
    leveldb_env_t* env = stepwell_create_memory_env();
    leveldb_options_t* options = creating();
    leveldb_options_set_comparator(options, comparator);
    leveldb_options_set_info_log(options, logger);
    leveldb_options_set_cache(options, cache);
    leveldb_options_set_env(options, env);
    leveldb_t* db = leveldb_open(options, "db", &error);
    put(db, "a", "in a table");
    compact(db);
    put(db, "b", "in memory");
    leveldb_iterator_t* iterator = leveldb_create_iterator(db, reads);
    leveldb_iter_seek_to_first(iterator);
    const leveldb_snapshot_t* snapshot = leveldb_create_snapshot(db);

    int calls_at_close = 0;
    for (int step = 0; step < HANDLES; step++) {
      switch ((round + (round < HANDLES ? step : HANDLES - step)) % HANDLES) {
        case DB: leveldb_close(db), db = NULL, calls_at_close = order.calls + log.calls; break;
        case OPTIONS: leveldb_options_destroy(options); break;
        case COMPARATOR: leveldb_comparator_destroy(comparator), comparator = NULL; break;
        case LOGGER: stepwell_logger_destroy(logger), logger = NULL; break;
        case ITERATOR: leveldb_iter_destroy(iterator), iterator = NULL; break;
        case SNAPSHOT: leveldb_release_snapshot(db, snapshot); break;
        case CACHE: leveldb_cache_destroy(cache); break;
        case ENV: leveldb_env_destroy(env); break;
      }
      if (db) CHECK_TEXT(scan(db), "a=in a table b=in memory");
      if (iterator && leveldb_iter_valid(iterator)) CHECK_TEXT(pair_at(iterator), "a=in a table");
      if (iterator) {
        leveldb_iter_seek(iterator, "a", 1);
        leveldb_iter_get_error(iterator, &error);
        CHECK(db ? !error : failed_with("IO error: ") && !leveldb_iter_valid(iterator));
      }
      CHECK(order.destroyed == (!db && !comparator) && log.destroyed == (!db && !logger));
      CHECK(db || order.calls + log.calls == calls_at_close);
    }
  }
}

static void misuse_is_an_error(void) {
  Witness order = {0};
  leveldb_comparator_t* comparator = leveldb_comparator_create(&order, NULL, on_compare, on_name);
  leveldb_options_t* options = creating();
  leveldb_options_set_comparator(options, comparator);
  leveldb_comparator_destroy(comparator);
  CHECK(!leveldb_open(options, "refused", &error) && failed_with("Invalid argument: "));
  leveldb_options_set_comparator(options, NULL);
  leveldb_options_set_compression(options, 4);
  CHECK(!leveldb_open(options, "refused", &error) && failed_with("Invalid argument: compression"));
  leveldb_options_set_compression(options, leveldb_no_compression);
  CHECK(!leveldb_open(options, "", &error) && failed_with("Invalid argument: "));
  CHECK(access("refused", F_OK) != 0);

  leveldb_t *db = open_with(options, "one"), *other = open_with(creating(), "other");
  const leveldb_snapshot_t* snapshot = leveldb_create_snapshot(db);
  leveldb_readoptions_set_snapshot(reads, snapshot);
  get(other, "a");
  CHECK(failed_with("Invalid argument: the snapshot belongs to another"));
  leveldb_release_snapshot(db, snapshot);
  scan(db);
  CHECK(failed_with("Invalid argument: the snapshot has been released"));
  leveldb_readoptions_set_snapshot(reads, NULL);

  size_t huge = ((size_t)64 << 20) + 1;
  char* key = malloc(huge);
  key[0] = 'k';
  leveldb_put(db, writes, key, huge, NULL, 0, &error);
  CHECK(failed_with("Invalid argument: a key of"));
  free(key);
  leveldb_close(other);
  leveldb_close(db);
}

static void odd_but_harmless_calls_work(void) {
  leveldb_t* db = open_with(creating(), "odd");
  leveldb_put(db, writes, NULL, 0, NULL, 0, &error);
  leveldb_writebatch_t* batch = leveldb_writebatch_create();
  leveldb_writebatch_put(batch, "a", 1, "1", 1);
  size_t once = stepwell_writebatch_size(batch), len;
  leveldb_writebatch_append(batch, batch);
  CHECK(stepwell_writebatch_size(batch) == 2 * once);
  leveldb_write(db, writes, batch, &error);
  leveldb_writebatch_destroy(batch);
  CHECK_TEXT(scan(db), "= a=1");

  put_many(db, 200);
  compact(db);
  leveldb_iterator_t* iterator = leveldb_create_iterator(db, reads);
  leveldb_iter_next(iterator);
  leveldb_iter_prev(iterator);
  CHECK(!leveldb_iter_valid(iterator) && leveldb_iter_key(iterator, &len) && len == 0);
  /* The target is the iterator's own key, which the seek overwrites. */
  leveldb_iter_seek(iterator, "key00123", 8);
  const char* own = leveldb_iter_key(iterator, &len);
  leveldb_iter_seek(iterator, own, len);
  CHECK(strncmp(pair_at(iterator), "key00123=", 9) == 0);
  leveldb_iter_destroy(iterator);
  leveldb_close(db);
  /* A healthy database says which engine has opened it, and no more. */
  CHECK(lines_with("odd/LOG", "") == 1 && lines_with("odd/LOG", " Stepwell 0.") == 1);
}

static void scan_without_checking(leveldb_t* db) {
  leveldb_iterator_t* iterator = leveldb_create_iterator(db, reads);
  leveldb_iter_seek_to_first(iterator);
  leveldb_iter_seek_to_first(iterator);
  CHECK(!leveldb_iter_valid(iterator));
  leveldb_iter_destroy(iterator);
}

static void damage_in_a_table_is_always_found_and_logged(void) {
  leveldb_options_t* options = creating();
  leveldb_options_set_compression(options, leveldb_no_compression);
  leveldb_t* db = open_with(options, "table");
  put_many(db, 200);
  compact(db);
  leveldb_close(db);
  flip_byte("table", ".ldb", 50);

  leveldb_readoptions_set_verify_checksums(reads, 0);
  db = open_with(creating(), "table");
  CHECK_TEXT(get(db, "key00000"), "(absent)");
  CHECK(failed_with("Corruption: "));
  scan_without_checking(db);
  leveldb_close(db);
  CHECK(lines_with("table/LOG", "a scan ended early: Corruption: ") == 1);

  Witness log = {0};
  leveldb_logger_t* logger = stepwell_logger_create(&log, NULL, on_log);
  options = creating();
  leveldb_options_set_info_log(options, logger);
  db = open_with(options, "table");
  scan_without_checking(db);
  CHECK(strstr(log.last_line, ".ldb is damaged at offset 0"));
  leveldb_close(db);
  stepwell_logger_destroy(logger);

  options = creating();
  stepwell_options_set_read_only(options, 1);
  db = open_with(options, "table");
  scan(db);
  CHECK(failed_with("Corruption: "));
  leveldb_close(db);
  CHECK(lines_with("table/LOG", "a scan ended early") == 1);

  options = creating();
  leveldb_repair_db(options, "table", &error);
  db = open_with(options, "table");
  CHECK_TEXT(get(db, "key00000"), "(absent)");
  CHECK(!error && atoi(get(db, "key00199")) == 199);
  leveldb_close(db);
  CHECK(lines_with("table/LOG", "repair lost writes to keys") == 1);
}

static void damage_in_a_log_is_refused_or_reported(void) {
  leveldb_t* db = open_with(creating(), "log");
  put_many(db, 10);
  leveldb_close(db);
  flip_byte("log", ".log", 700);

  leveldb_options_t* options = creating();
  leveldb_options_set_paranoid_checks(options, 1);
  CHECK(!leveldb_open(options, "log", &error) && failed_with("Corruption: "));
  leveldb_options_set_paranoid_checks(options, 0);
  db = open_with(options, "log");
  CHECK(atoi(get(db, "key00001")) == 1);
  CHECK(lines_with("log/LOG", "recovery kept") == 1);
  leveldb_close(db);
}

int main(void) {
  set_up();
  handles_may_be_destroyed_in_any_order();
  misuse_is_an_error();
  odd_but_harmless_calls_work();
  damage_in_a_table_is_always_found_and_logged();
  damage_in_a_log_is_refused_or_reported();
  tear_down();
  return 0;
}
