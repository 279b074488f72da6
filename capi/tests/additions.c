/* The functions of stepwell.h, but for those in keyspaces.c and changes.c. */
#include <leveldb/stepwell.h>
#include <limits.h>
#include <pthread.h>
#include <time.h>

#include "fixture.h"

static const char* contents_of(const char* name) {
  leveldb_t* db = open_with(leveldb_options_create(), name);
  const char* pairs = scan(db);
  leveldb_close(db);
  return pairs;
}

static void a_read_only_handle_follows_the_writer(void) {
  leveldb_t* writer = open_with(creating(), "followed");
  put(writer, "a", "1");
  leveldb_options_t* options = leveldb_options_create();
  stepwell_options_set_read_only(options, 1);
  leveldb_t* reader = open_with(options, "followed");
  put(writer, "b", "2");
  compact(writer);
  CHECK_TEXT(scan(reader), "a=1");
  stepwell_catch_up(reader, &error);
  CHECK_TEXT(scan(reader), "a=1 b=2");
  leveldb_delete(reader, writes, "a", 1, &error);
  CHECK(failed_with("Not implemented: "));
  leveldb_close(reader);
  leveldb_close(writer);
}

static void a_read_only_handle_never_goes_backwards(void) {
  leveldb_env_t* env = stepwell_create_memory_env();
  leveldb_options_t* options = creating();
  leveldb_options_set_env(options, env);
  leveldb_t* writer = leveldb_open(options, "replaced", &error);
  CHECK(writer);
  put_many(writer, 10);
  leveldb_close(writer);
  stepwell_options_set_read_only(options, 1);
  leveldb_t* reader = leveldb_open(options, "replaced", &error);
  CHECK(reader);

  stepwell_options_set_read_only(options, 0);
  leveldb_destroy_db(options, "replaced", &error);
  leveldb_close(open_with(options, "replaced"));
  stepwell_catch_up(reader, &error);
  CHECK(failed_with("Replaced: "));
  leveldb_close(reader);
  leveldb_env_destroy(env);
}

/* The size of a table and of the live log, after the same writes. */
static void measure(leveldb_options_t* options, const char* name, uint64_t* table, long* log) {
  leveldb_t* db = open_with(options, name);
  put_many(db, 1000);
  char path[64];
  snprintf(path, sizeof path, "%s/000001.log", name);
  FILE* file = fopen(path, "rb");
  CHECK(file && fseek(file, 0, SEEK_END) == 0);
  *log = ftell(file);
  fclose(file);
  compact(db);
  const char *start = "", *limit = "z";
  size_t start_len = 0, limit_len = 1;
  leveldb_approximate_sizes(db, 1, &start, &start_len, &limit, &limit_len, table);
  leveldb_close(db);
}

_Static_assert((int)stepwell_compression_none == (int)leveldb_no_compression &&
                   (int)stepwell_compression_snappy == (int)leveldb_snappy_compression,
               "LevelDB's two constants mean the same to both setters");

static void the_codec_and_the_mappings_can_be_chosen(void) {
  uint64_t none, snappy, deflate;
  long plain, implied, log;
  leveldb_options_t* options = creating();
  stepwell_options_set_compression(options, stepwell_compression_none);
  stepwell_options_set_mapped_log(options, 0);
  measure(options, "none", &none, &plain);
  options = creating();
  stepwell_options_set_mapped_reads(options, 0);
  stepwell_options_set_background_threads(options, 1);
  measure(options, "snappy", &snappy, &implied);
  options = creating();
  leveldb_options_set_compression(options, leveldb_no_compression);
  stepwell_options_set_compression(options, stepwell_compression_deflate);
  measure(options, "deflate", &deflate, &log);
  CHECK(none > 100000 && snappy < none / 2 && deflate < snappy / 2);
  /* Reserved space would end at a block's boundary. */
  CHECK(plain % 32768 != 0 && implied == plain && log >= plain);

  options = creating();
  stepwell_options_set_compression(options, stepwell_compression_deflate + 1);
  CHECK(!leveldb_open(options, "unknown", &error) && failed_with("Invalid argument: "));
  leveldb_options_destroy(options);
}

static void add_id(void* ids, const stepwell_backup_t* backup) {
  CHECK(backup->created > 1500000000 && backup->created <= (uint64_t)time(NULL) + 1);
  CHECK(backup->files > 0 && backup->bytes > backup->files);
  *(uint64_t*)ids = *(uint64_t*)ids * 100 + backup->id;
}

static void checkpoints_and_backups_keep_their_moment(void) {
  leveldb_t* db = open_with(creating(), "live");
  put(db, "a", "1");
  stepwell_checkpoint(db, "checkpoint", &error);
  uint64_t first = stepwell_backup_create(db, "store", &error), ids = 0;
  put(db, "b", "2");
  uint64_t second = stepwell_backup_create(db, "store", &error);
  stepwell_backup_list("store", &ids, add_id, &error);
  CHECK(first > 0 && second > first && ids == first * 100 + second);
  stepwell_checkpoint(db, "checkpoint", &error);
  CHECK(failed_with("Invalid argument: "));
  leveldb_close(db);

  CHECK_TEXT(contents_of("checkpoint"), "a=1");
  stepwell_backup_restore("store", first, "restored", &error);
  stepwell_backup_restore("store", second, "restored", &error);
  CHECK(failed_with("Invalid argument: "));
  CHECK_TEXT(contents_of("restored"), "a=1");
  CHECK(stepwell_backup_prune("store", 1, &error) == 1);
  stepwell_backup_verify("store", second, &error);
  CHECK(!error);
  stepwell_backup_verify("store", first, &error);
  CHECK(failed_with("NotFound: "));
}

/* Loads a key for each letter, and gives up at a '!'. */
static uint8_t load_letters(void* letters, stepwell_loader_t* loader) {
  for (const char* letter = letters; *letter; letter++) {
    if (*letter == '!') return 0;
    stepwell_loader_put(loader, letter, 1, "", 0);
  }
  return 1;
}

static void many_keys_come_and_go_at_once(void) {
  leveldb_t* db = open_with(creating(), "many");
  stepwell_bulk_load(db, "acbd", load_letters, &error);
  CHECK(failed_with("Invalid argument: "));
  stepwell_bulk_load(db, "ab!", load_letters, &error);
  CHECK(failed_with("Invalid argument: the caller abandoned"));
  CHECK_TEXT(scan(db), "");
  stepwell_bulk_load(db, "abcdef", load_letters, &error);
  put(db, "e", "5");

  const leveldb_snapshot_t* before = leveldb_create_snapshot(db);
  stepwell_delete_range(db, "b", 1, "d", 1, &error);
  CHECK_TEXT(scan(db), "a= d= e=5 f=");
  stepwell_delete_range(db, "f", 1, NULL, 0, &error);
  stepwell_delete_range(db, NULL, 0, "", 0, &error);
  CHECK_TEXT(scan(db), "a= d= e=5");

  const char* keys[] = {"e", "b", "z"};
  size_t key_lens[] = {1, 1, 1}, lens[3];
  char* values[3];
  leveldb_readoptions_set_snapshot(reads, before);
  stepwell_multi_get(db, reads, 3, keys, key_lens, values, lens, &error);
  CHECK_TEXT(text_of(values[0], lens[0]), "5");
  CHECK_TEXT(text_of(values[1], lens[1]), "");
  CHECK_TEXT(text_of(values[2], lens[2]), "(absent)");
  leveldb_release_snapshot(db, before);
  stepwell_multi_get(db, reads, 3, keys, key_lens, values, lens, &error);
  CHECK(failed_with("Invalid argument: ") && !values[0] && !values[1] && lens[0] == 0);
  leveldb_readoptions_set_snapshot(reads, NULL);
  leveldb_close(db);
}

static uint8_t increment(void* commits, stepwell_transaction_t* transaction) {
  size_t len;
  char next[16], *value = stepwell_transaction_get(transaction, "n", 1, &len, &error);
  len = (size_t)snprintf(next, sizeof next, "%d", atoi(text_of(value, len)) + 1);
  stepwell_transaction_put(transaction, "n", 1, next, len, &error);
  return commits && !error;
}

static void* count_to_100(void* db) {
  for (int n = 0; n < 100; n++) stepwell_transact(db, writes, "commit", increment, &error);
  CHECK(!error);
  return NULL;
}

static void transactions_are_serializable(void) {
  leveldb_t* db = open_with(creating(), "transactions");
  put(db, "a", "1");
  for (int intrudes = 1; intrudes >= 0; intrudes--) {
    stepwell_transaction_t* transaction = stepwell_transaction_begin(db);
    stepwell_transaction_delete(transaction, "a", 1, &error);
    stepwell_transaction_put(transaction, "b", 1, "2", 1, &error);
    CHECK_TEXT(pairs_of(stepwell_transaction_create_iterator(db, transaction)),
               intrudes ? "b=2" : "b=2 c=3");
    if (intrudes) put(db, "c", "3");
    stepwell_transaction_commit(transaction, writes, &error);
    CHECK(intrudes ? failed_with("Conflict: ") : !error);
    CHECK_TEXT(scan(db), intrudes ? "a=1 c=3" : "b=2 c=3");
  }

  pthread_t other;
  pthread_create(&other, NULL, count_to_100, db);
  count_to_100(db);
  pthread_join(other, NULL);
  stepwell_transact(db, writes, NULL, increment, &error);
  CHECK(failed_with("Invalid argument: the caller abandoned"));
  stepwell_transaction_t *discarded = stepwell_transaction_begin(db),
                         *late = stepwell_transaction_begin(db);
  increment(NULL, discarded);
  increment(NULL, late);
  stepwell_transaction_discard(discarded);
  CHECK_TEXT(get(db, "n"), "200");
  leveldb_close(db);
  stepwell_transaction_commit(late, writes, &error);
  CHECK(failed_with("IO error: "));
}

typedef struct {
  leveldb_t* db;
  int intrusions;
} Rival;

/* Has a conflict for as long as the rival has intrusions left. */
static uint8_t increment_beside(void* state, stepwell_transaction_t* transaction) {
  Rival* rival = state;
  uint8_t may_commit = increment("commit", transaction);
  if (rival->intrusions > 0) rival->intrusions--, put(rival->db, "n", "10");
  return may_commit;
}

static void a_transaction_tries_until_its_deadline(void) {
  leveldb_t* db = open_with(creating(), "deadline");
  Rival rival = {db, 3};
  stepwell_transact_with_timeout(db, writes, UINT64_MAX, &rival, increment_beside, &error);
  CHECK_TEXT(get(db, "n"), "11");
  CHECK(!error && figure(db, "stepwell.conflicts") == 3);
  stepwell_transact_with_timeout(db, writes, 0, &rival, increment_beside, &error);
  CHECK(failed_with("Timed out: "));
  stepwell_transact_with_timeout(db, writes, UINT64_MAX, NULL, increment, &error);
  CHECK(failed_with("Invalid argument: the caller abandoned"));
  CHECK_TEXT(get(db, "n"), "11");
  rival.intrusions = INT_MAX;
  stepwell_transact_with_timeout(db, writes, 20, &rival, increment_beside, &error);
  CHECK(failed_with("Timed out: "));
  leveldb_close(db);
}

static int add_one(void* state, const char* value, size_t value_len, char** new_value,
                   size_t* new_value_len) {
  (void)state;
  char text[16] = "";
  if (value) memcpy(text, value, value_len);
  *new_value = malloc(sizeof text);
  *new_value_len = (size_t)snprintf(*new_value, sizeof text, "%d", atoi(text) + 1);
  return stepwell_replace;
}

static void* update_100_times(void* db) {
  for (int n = 0; n < 100; n++) stepwell_update(db, writes, "n", 1, NULL, add_one, &error);
  CHECK(!error);
  return NULL;
}

typedef struct {
  int decision;
  size_t new_len;
  int saw_value;
} Answer;

static int answer(void* state, const char* value, size_t value_len, char** new_value,
                  size_t* new_value_len) {
  (void)value_len, (void)new_value;
  Answer* given = state;
  given->saw_value = value != NULL;
  *new_value_len = given->new_len;
  return given->decision;
}

/* Updates "n" with no bytes, and returns whether it had a value. */
static int update_with(leveldb_t* db, int decision, size_t new_len) {
  Answer given = {decision, new_len, -1};
  stepwell_update(db, writes, "n", 1, &given, answer, &error);
  return given.saw_value;
}

static void an_update_replaces_keeps_or_removes(void) {
  leveldb_t* db = open_with(creating(), "updates");
  pthread_t other;
  pthread_create(&other, NULL, update_100_times, db);
  update_100_times(db);
  pthread_join(other, NULL);
  CHECK(update_with(db, stepwell_keep, 0) == 1 && !error);
  CHECK(update_with(db, stepwell_replace, 5) == 1 && failed_with("Invalid argument: "));
  CHECK_TEXT(scan(db), "n=200");
  CHECK(figure(db, "stepwell.writes") == 200);

  update_with(db, stepwell_replace, 0);
  CHECK_TEXT(scan(db), "n=");
  CHECK(update_with(db, stepwell_remove, 0) == 1 && update_with(db, stepwell_keep, 0) == 0);
  CHECK_TEXT(scan(db), "");
  leveldb_close(db);
}

static void a_swap_tells_an_empty_value_from_none(void) {
  leveldb_t* db = open_with(creating(), "swaps");
  CHECK(!stepwell_compare_and_swap(db, writes, "k", 1, "", 0, "1", 1, &error));
  CHECK(stepwell_compare_and_swap(db, writes, "k", 1, NULL, 9, "", 0, &error));
  CHECK(!stepwell_compare_and_swap(db, writes, "k", 1, NULL, 0, "1", 1, &error));
  CHECK(stepwell_compare_and_swap(db, writes, "k", 1, "", 0, "22", 2, &error));
  CHECK_TEXT(scan(db), "k=22");
  CHECK(stepwell_compare_and_swap(db, writes, "k", 1, "22", 2, NULL, 9, &error));
  CHECK_TEXT(scan(db), "");
  leveldb_close(db);
}

static int tidy(void* state, const char* key, size_t key_len, const char* value, size_t value_len,
                char** new_value, size_t* new_value_len) {
  (void)state, (void)key, (void)key_len;
  if (value_len == 0) return stepwell_remove;
  if (value[0] != ' ') return stepwell_keep;
  *new_value_len = value_len - 1;
  *new_value = memcpy(malloc(value_len), value + 1, *new_value_len);
  return stepwell_replace;
}

static void count(void* calls) { ++*(int*)calls; }

static void a_compaction_filter_drops_and_rewrites(void) {
  int destroyed = 0;
  stepwell_compaction_filter_t* filter = stepwell_compaction_filter_create(&destroyed, count, tidy);
  leveldb_options_t* options = creating();
  stepwell_options_set_compaction_filter(options, filter);
  leveldb_t* db = open_with(options, "filtered");
  stepwell_compaction_filter_destroy(filter);
  put(db, "a", "kept");
  put(db, "b", "");
  put(db, "c", " trimmed");
  compact(db);
  CHECK_TEXT(scan(db), "a=kept c=trimmed");
  CHECK(destroyed == 0);
  leveldb_close(db);
  CHECK(destroyed == 1);
}

static void statistics_fit_the_callers_struct(void) {
  leveldb_t* db = open_with(creating(), "counted");
  put_many(db, 100);
  compact(db);
  get(db, "key00050");
  get(db, "key00050");
  get(db, "key00050 is absent");

  struct {
    stepwell_stats_t known;
    uint64_t from_a_later_version;
  } stats;
  memset(&stats, 0xff, sizeof stats);
  stepwell_get_stats(db, &stats.known, sizeof stats.known.levels, &error);
  CHECK(stats.known.levels[0].tables == 0 && stats.known.bytes_written == UINT64_MAX);
  stepwell_get_stats(db, &stats.known, sizeof stats, &error);
  CHECK(stats.known.bytes_written > 10000 && stats.known.read_amplification == 1);
  CHECK(stats.known.write_amplification > 0.01 && stats.known.write_amplification < 3);
  CHECK(stats.known.cache_hits == 2 && stats.known.cache_misses == 1);
  /* As in LevelDB, there is no filter unless one is asked for. */
  CHECK(stats.known.table_hits == 2 && stats.known.filter_hits == 0);
  CHECK(stats.known.filter_misses == 1 && stats.from_a_later_version == 0);
  stepwell_get_background_error(db, &error);
  leveldb_close(db);
}

static void properties_count_what_callers_do(void) {
  leveldb_t* db = open_with(creating(), "watched");
  put_many(db, 3);
  get(db, "key00001");
  get(db, "absent");
  scan(db);
  CHECK(figure(db, "stepwell.writes") == 3 && figure(db, "stepwell.reads") == 2);
  CHECK(figure(db, "stepwell.seeks") == 1 && figure(db, "stepwell.conflicts") == 0);

  const leveldb_snapshot_t* snapshot = leveldb_create_snapshot(db);
  CHECK(figure(db, "stepwell.snapshots") == 1);
  while (figure(db, "stepwell.oldest-snapshot-millis") == 0) continue;
  leveldb_release_snapshot(db, snapshot);
  CHECK(figure(db, "stepwell.snapshots") + figure(db, "stepwell.oldest-snapshot-millis") == 0);

  char* page = leveldb_property_value(db, "stepwell.prometheus");
  CHECK(page && strstr(page, "\nstepwell_writes_total 3\n"));
  leveldb_free(page);
  CHECK(!leveldb_property_value(db, "stepwell.unknown"));
  leveldb_close(db);
}

static void an_indexeddb_keeps_its_numbers_in_order(void) {
  /* The records 1 and 2 of an object store. By their bytes, 2 comes first. */
  static const char one[13] = {0, 1, 1, 1, 3, 0, 0, 0, 0, 0, 0, (char)0xf0, 0x3f};
  static const char two[13] = {0, 1, 1, 1, 3, 0, 0, 0, 0, 0, 0, 0, 0x40};
  leveldb_comparator_t* comparator = stepwell_comparator_create_indexeddb();
  leveldb_options_t* options = creating();
  leveldb_options_set_comparator(options, comparator);
  leveldb_t* db = open_with(options, "indexeddb");
  leveldb_put(db, writes, two, sizeof two, "2", 1, &error);
  leveldb_put(db, writes, one, sizeof one, "1", 1, &error);
  compact(db);
  leveldb_iterator_t* iterator = leveldb_create_iterator(db, reads);
  leveldb_iter_seek_to_first(iterator);
  size_t len;
  CHECK(leveldb_iter_valid(iterator) && *leveldb_iter_value(iterator, &len) == '1');
  leveldb_iter_destroy(iterator);
  leveldb_close(db);
  leveldb_comparator_destroy(comparator);

  options = creating();
  CHECK(!leveldb_open(options, "indexeddb", &error) && strstr(error, "idb_cmp1"));
  CHECK(failed_with("Invalid argument: "));
  leveldb_options_destroy(options);
}

int main(void) {
  set_up();
  a_read_only_handle_follows_the_writer();
  a_read_only_handle_never_goes_backwards();
  the_codec_and_the_mappings_can_be_chosen();
  checkpoints_and_backups_keep_their_moment();
  many_keys_come_and_go_at_once();
  transactions_are_serializable();
  a_transaction_tries_until_its_deadline();
  an_update_replaces_keeps_or_removes();
  a_swap_tells_an_empty_value_from_none();
  a_compaction_filter_drops_and_rewrites();
  statistics_fit_the_callers_struct();
  properties_count_what_callers_do();
  an_indexeddb_keeps_its_numbers_in_order();
  tear_down();
  return 0;
}
