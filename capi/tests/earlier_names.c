/* The functions that only the headers in fixtures/ declare. It is compiled with those. */
#include <leveldb/stepwell.h>

#include "fixture.h"

static uint64_t table_size(int codec, const char* name) {
  leveldb_options_t* options = creating();
  stepwell_options_set_codec(options, codec);
  leveldb_t* db = open_with(options, name);
  put_many(db, 1000);
  compact(db);
  const char *start = "", *limit = "z";
  size_t start_len = 0, limit_len = 1;
  uint64_t size = 0;
  leveldb_approximate_sizes(db, 1, &start, &start_len, &limit, &limit_len, &size);
  leveldb_close(db);
  return size;
}

static void the_codecs_keep_their_numbers(void) {
  const uint64_t snappy = table_size(stepwell_codec_snappy, "snappy");
  CHECK(table_size(stepwell_codec_none, "none") > 2 * snappy);
  CHECK(table_size(stepwell_codec_deflate, "deflate") < snappy / 2);
  CHECK(table_size(stepwell_codec_default, "default") == snappy);
}

static uint8_t put_one(void* key, stepwell_transaction_t* transaction) {
  stepwell_transaction_put(transaction, key, strlen(key), "1", 1, &error);
  return 1;
}

static void a_transaction_reaches_the_feed(void) {
  leveldb_options_t* options = creating();
  stepwell_options_set_keep_changes(options, 1 << 20);
  leveldb_t* db = open_with(options, "followed");
  stepwell_transact_within(db, writes, UINT64_MAX, "a", put_one, &error);
  stepwell_feed_t* feed = stepwell_feed_create(db, "start", &error);
  CHECK(feed && !error);
  stepwell_change_t* change = stepwell_feed_next(feed, UINT64_MAX, &error);
  CHECK(change && stepwell_change_kind(change) == stepwell_kind_batch);
  CHECK(stepwell_writes_between("start", stepwell_change_position(change), &error) == 1);
  stepwell_change_destroy(change);
  stepwell_feed_destroy(feed);
  leveldb_close(db);
}

int main(void) {
  set_up();
  the_codecs_keep_their_numbers();
  a_transaction_reaches_the_feed();
  tear_down();
  return 0;
}
