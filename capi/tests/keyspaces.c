/* Key spaces and expiry. */
#include <leveldb/stepwell.h>

#include "fixture.h"

enum { HOUR = 3600 * 1000 };

static stepwell_keyspace_t* keyspace(leveldb_t* db, const char* prefix) {
  return stepwell_keyspace_create(db, prefix, strlen(prefix));
}

static stepwell_keyspace_t* expiring(leveldb_t* db, const char* prefix, uint64_t millis) {
  stepwell_keyspace_t* plain = keyspace(db, prefix);
  stepwell_keyspace_t* made = stepwell_keyspace_create_expiring(plain, millis);
  stepwell_keyspace_destroy(plain);
  return made;
}

static void put_in(stepwell_keyspace_t* space, const char* key, const char* value) {
  stepwell_keyspace_put(space, writes, key, strlen(key), value, strlen(value), &error);
}

static const char* get_in(stepwell_keyspace_t* space, const char* key) {
  size_t len = 99;
  char* value = stepwell_keyspace_get(space, reads, key, strlen(key), &len, &error);
  CHECK(value || len == 0);
  return text_of(value, len);
}

static const char* scan_in(stepwell_keyspace_t* space) {
  return pairs_of(stepwell_keyspace_create_iterator(space, reads));
}

static int append_x(void* state, const char* value, size_t value_len, char** new_value,
                    size_t* new_value_len) {
  (void)state;
  *new_value = malloc(*new_value_len = value_len + 1);
  if (value) memcpy(*new_value, value, value_len);
  (*new_value)[value_len] = 'x';
  return stepwell_replace;
}

static void a_key_space_has_only_the_pairs_under_its_prefix(void) {
  leveldb_t* db = open_with(creating(), "prefixes");
  stepwell_keyspace_t* outer = keyspace(db, "m/");
  stepwell_keyspace_t* inner = stepwell_keyspace_create_nested(outer, "n/", 2);
  put(db, "a", "before");
  put(db, "z", "after");
  for (uint8_t sync = 0; sync < 2; sync++) {
    leveldb_writeoptions_set_sync(writes, !sync);
    put_in(outer, "a", "1");
    put_in(outer, "b", "2");
    put_in(inner, "c", "3");
    stepwell_keyspace_delete(outer, writes, "b", 1, &error);
    CHECK_TEXT(scan(db), "a=before m/a=1 m/n/c=3 z=after");
    CHECK_TEXT(scan_in(outer), "a=1 n/c=3");
    CHECK_TEXT(get_in(inner, "c"), "3");
    CHECK_TEXT(get_in(inner, "a"), "(absent)");

    leveldb_iterator_t* iterator = stepwell_keyspace_create_iterator(outer, reads);
    leveldb_iter_seek(iterator, "b", 1);
    CHECK_TEXT(pair_at(iterator), "n/c=3");
    leveldb_iter_seek_to_last(iterator);
    leveldb_iter_prev(iterator);
    CHECK_TEXT(pair_at(iterator), "a=1");
    leveldb_iter_prev(iterator);
    CHECK_TEXT(pair_at(iterator), "(end)");
    leveldb_iter_destroy(iterator);

    stepwell_keyspace_update(outer, writes, "a", 1, NULL, append_x, &error);
    CHECK(stepwell_keyspace_compare_and_swap(inner, writes, "c", 1, "3", 1, "44", 2, &error));
    CHECK(!stepwell_keyspace_compare_and_swap(inner, writes, "c", 1, NULL, 0, "5", 1, &error));
    CHECK_TEXT(scan_in(outer), "a=1x n/c=44");
    stepwell_keyspace_clear(outer, &error);
    CHECK_TEXT(scan(db), "a=before z=after");
  }
  stepwell_keyspace_destroy(outer);
  stepwell_keyspace_destroy(inner);
  stepwell_keyspace_destroy(NULL);
  leveldb_close(db);
}

static uint64_t cache_bytes(leveldb_t* db) {
  stepwell_stats_t stats;
  stepwell_get_stats(db, &stats, sizeof stats, &error);
  return stats.cache_bytes;
}

static void reads_in_a_key_space_follow_the_read_options(void) {
  leveldb_t *db = open_with(creating(), "options"), *other = open_with(creating(), "foreign");
  stepwell_keyspace_t *space = keyspace(db, "s/"), *foreign = keyspace(other, "s/");
  put_in(space, "a", "old");
  const leveldb_snapshot_t* snapshot = leveldb_create_snapshot(db);
  put_in(space, "a", "new");
  compact(db);

  for (uint8_t fill_cache = 0; fill_cache < 2; fill_cache++) {
    leveldb_readoptions_set_fill_cache(reads, fill_cache);
    leveldb_readoptions_set_snapshot(reads, NULL);
    CHECK_TEXT(get_in(space, "a"), "new");
    leveldb_readoptions_set_snapshot(reads, snapshot);
    CHECK_TEXT(get_in(space, "a"), "old");
    CHECK_TEXT(scan_in(space), "a=old");
    CHECK((cache_bytes(db) > 0) == fill_cache);
  }
  get_in(foreign, "a");
  CHECK(failed_with("Invalid argument: the snapshot belongs to another"));
  leveldb_release_snapshot(db, snapshot);
  scan_in(space);
  CHECK(failed_with("Invalid argument: the snapshot has been released"));
  leveldb_readoptions_set_snapshot(reads, NULL);
  stepwell_keyspace_destroy(space);
  stepwell_keyspace_destroy(foreign);
  leveldb_close(db);
  leveldb_close(other);
}

static void a_batch_and_a_transaction_span_key_spaces(void) {
  leveldb_t *db = open_with(creating(), "atomic"), *other = open_with(creating(), "foreign");
  stepwell_keyspace_t *orders = keyspace(db, "o/"), *stock = keyspace(db, "s/");
  put_in(stock, "tea", "1");
  leveldb_writebatch_t* batch = leveldb_writebatch_create();
  stepwell_keyspace_writebatch_put(orders, batch, "1", 1, "tea", 3);
  stepwell_keyspace_writebatch_delete(stock, batch, "tea", 3);
  stepwell_keyspace_writebatch_put(stock, batch, "milk", 4, "1", 1);
  char text[256] = "";
  stepwell_keyspace_writebatch_iterate(stock, batch, text, note_put, note_delete);
  CHECK_TEXT(text, "-tea;milk=1;");
  leveldb_write(db, writes, batch, &error);
  leveldb_writebatch_destroy(batch);
  CHECK_TEXT(scan(db), "o/1=tea s/milk=1");

  for (int intrudes = 1; intrudes >= 0; intrudes--) {
    stepwell_transaction_t* sale = stepwell_transaction_begin(db);
    size_t len;
    char* left = stepwell_keyspace_transaction_get(stock, sale, "milk", 4, &len, &error);
    CHECK_TEXT(text_of(left, len), intrudes ? "1" : "2");
    stepwell_keyspace_transaction_delete(stock, sale, "milk", 4, &error);
    stepwell_keyspace_transaction_put(orders, sale, "2", 1, "milk", 4, &error);
    CHECK_TEXT(pairs_of(stepwell_keyspace_transaction_create_iterator(orders, sale)),
               "1=tea 2=milk");
    if (intrudes) put_in(stock, "milk", "2");
    stepwell_transaction_commit(sale, writes, &error);
    CHECK(intrudes ? failed_with("Conflict: ") : !error);
    CHECK_TEXT(scan(db), intrudes ? "o/1=tea s/milk=2" : "o/1=tea o/2=milk");
  }

  stepwell_transaction_t* foreign = stepwell_transaction_begin(other);
  stepwell_keyspace_transaction_put(orders, foreign, "3", 1, "", 0, &error);
  CHECK(failed_with("Invalid argument: "));
  stepwell_transaction_discard(foreign);
  stepwell_keyspace_destroy(orders);
  stepwell_keyspace_destroy(stock);
  leveldb_close(db);
  leveldb_close(other);
}

static void an_expired_pair_is_absent(void) {
  leveldb_t* db = open_with(creating(), "expiry");
  stepwell_keyspace_t *lasting = expiring(db, "s/", HOUR), *fleeting = expiring(db, "s/", 0);
  stepwell_keyspace_t *nested = stepwell_keyspace_create_nested(fleeting, "n/", 2),
                      *plain = keyspace(db, "s/");
  put_in(lasting, "a", "1");
  put_in(fleeting, "b", "2");
  put_in(nested, "c", "3");
  stepwell_keyspace_put_for(fleeting, writes, "d", 1, "4", 1, UINT64_MAX, &error);
  stepwell_keyspace_put_for(lasting, writes, "e", 1, "5", 1, 20, &error);
  while (strcmp(get_in(lasting, "e"), "5") == 0) continue;
  CHECK_TEXT(scan_in(lasting), "a=1 d=4");
  stepwell_keyspace_update(lasting, writes, "b", 1, NULL, append_x, &error);
  CHECK(stepwell_keyspace_compare_and_swap(lasting, writes, "e", 1, NULL, 0, "6", 1, &error));
  CHECK_TEXT(scan_in(lasting), "a=1 b=x d=4 e=6");

  size_t len;
  leveldb_free(stepwell_keyspace_get(plain, reads, "a", 1, &len, &error));
  CHECK(len == 16 + 1);
  stepwell_keyspace_put_for(plain, writes, "f", 1, "7", 1, HOUR, &error);
  CHECK(failed_with("Invalid argument: "));

  leveldb_writebatch_t* batch = leveldb_writebatch_create();
  stepwell_keyspace_writebatch_put(lasting, batch, "g", 1, "8", 1);
  stepwell_keyspace_writebatch_put(fleeting, batch, "h", 1, "9", 1);
  char text[256] = "";
  stepwell_keyspace_writebatch_iterate(lasting, batch, text, note_put, note_delete);
  CHECK_TEXT(text, "g=8;-h;");
  leveldb_writebatch_destroy(batch);

  compact(db);
  CHECK_TEXT(get(db, "s/n/c"), "(absent)");
  stepwell_keyspace_t* all[] = {lasting, fleeting, nested, plain};
  for (int n = 0; n < 4; n++) stepwell_keyspace_destroy(all[n]);
  leveldb_close(db);
}

static void check_that_each_use_fails(stepwell_keyspace_t* space, const char* class) {
  put_in(space, "a", "1");
  CHECK(failed_with(class));
  stepwell_keyspace_delete(space, writes, "a", 1, &error);
  CHECK(failed_with(class));
  get_in(space, "a");
  CHECK(failed_with(class));
  scan_in(space);
  CHECK(failed_with(class));
  stepwell_keyspace_update(space, writes, "a", 1, NULL, append_x, &error);
  CHECK(failed_with(class));
  CHECK(!stepwell_keyspace_compare_and_swap(space, writes, "b", 1, NULL, 0, "", 0, &error));
  CHECK(failed_with(class));
  stepwell_keyspace_clear(space, &error);
  CHECK(failed_with(class));
}

static void a_key_space_may_outlive_its_database(void) {
  leveldb_t* db = open_with(creating(), "closed");
  stepwell_keyspace_t* space = keyspace(db, "s/");
  put_in(space, "a", "1");
  leveldb_close(db);
  stepwell_keyspace_t* late = stepwell_keyspace_create_expiring(space, HOUR);
  /* They do not hold the lock. */
  db = open_with(creating(), "closed");
  check_that_each_use_fails(space, "IO error: ");
  check_that_each_use_fails(late, "IO error: ");
  CHECK_TEXT(scan(db), "s/a=1");
  leveldb_close(db);
  stepwell_keyspace_destroy(space);
  stepwell_keyspace_destroy(late);
}

static void a_custom_comparator_is_refused(void) {
  leveldb_comparator_t* comparator = stepwell_comparator_create_indexeddb();
  leveldb_options_t* options = creating();
  leveldb_options_set_comparator(options, comparator);
  leveldb_t* db = open_with(options, "ordered");
  stepwell_keyspace_t* space = keyspace(db, "s/");
  check_that_each_use_fails(space, "Invalid argument: ");
  leveldb_writebatch_t* batch = leveldb_writebatch_create();
  stepwell_keyspace_writebatch_put(space, batch, "a", 1, "1", 1);
  leveldb_write(db, writes, batch, &error);
  CHECK(failed_with("Invalid argument: "));
  leveldb_writebatch_destroy(batch);
  stepwell_keyspace_destroy(space);
  leveldb_close(db);
  leveldb_comparator_destroy(comparator);
}

int main(void) {
  set_up();
  a_key_space_has_only_the_pairs_under_its_prefix();
  reads_in_a_key_space_follow_the_read_options();
  a_batch_and_a_transaction_span_key_spaces();
  an_expired_pair_is_absent();
  a_key_space_may_outlive_its_database();
  a_custom_comparator_is_refused();
  tear_down();
  return 0;
}
