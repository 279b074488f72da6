/* Positions, the change feed and standbys. */
#include <leveldb/stepwell.h>
#include <pthread.h>
#include <sched.h>
#include <stdatomic.h>

#include "fixture.h"

enum { HOUR = 3600 * 1000, LOADED_PAIRS = 15 };

typedef struct {
  char text[128];
} Position;

static leveldb_options_t* keeping(uint64_t bytes) {
  leveldb_options_t* options = creating();
  stepwell_options_set_keep_changes(options, bytes);
  return options;
}

static leveldb_t* open_read_only(const char* name) {
  leveldb_options_t* options = leveldb_options_create();
  stepwell_options_set_read_only(options, 1);
  return open_with(options, name);
}

/* Frees the text. */
static Position copy_of(char* text) {
  Position position;
  CHECK(text && strlen(text) < sizeof position.text);
  strcpy(position.text, text);
  leveldb_free(text);
  return position;
}

static Position position_of(leveldb_t* db) { return copy_of(stepwell_position(db, reads, &error)); }

static int64_t between(Position earlier, Position later) {
  return stepwell_position_writes_since(later.text, earlier.text, &error);
}

static stepwell_feed_t* feed_from(leveldb_t* db, const char* position) {
  stepwell_feed_t* feed = stepwell_changes_since(db, position, &error);
  CHECK(feed);
  return feed;
}

static stepwell_change_t* next(stepwell_feed_t* feed) {
  stepwell_change_t* change = stepwell_feed_next_timeout(feed, UINT64_MAX, &error);
  CHECK(change);
  return change;
}

/* Destroys a change, and returns what it does until the next call. */
static const char* shown(stepwell_change_t* change) {
  static _Thread_local char text[256];
  size_t start_len = 9, end_len = 9;
  uint8_t has_start = 9, has_end = 9;
  const char* start = stepwell_change_range_start(change, &start_len, &has_start);
  const char* end = stepwell_change_range_end(change, &end_len, &has_end);
  const leveldb_writebatch_t* batch = stepwell_change_writes(change);
  text[0] = '\0';
  if (stepwell_change_kind(change) == stepwell_change_kind_delete_range) {
    CHECK(!batch);
    snprintf(text, sizeof text, "%c%.*s,%.*s%c", has_start ? '[' : '(', start ? (int)start_len : 4,
             start ? start : "open", end ? (int)end_len : 4, end ? end : "open",
             has_end ? ']' : ')');
  } else {
    CHECK(stepwell_change_kind(change) == stepwell_change_kind_batch);
    CHECK(!start && !end && start_len + end_len + has_start + has_end == 0);
    leveldb_writebatch_iterate(batch, text, note_put, note_delete);
  }
  stepwell_change_destroy(change);
  return text;
}

/* More than one part's worth, and less than two. */
static uint8_t load_large_pairs(void* state, stepwell_loader_t* loader) {
  (void)state;
  static char value[100000];
  for (char key = 'A'; key < 'A' + LOADED_PAIRS; key++) {
    stepwell_loader_put(loader, &key, 1, value, sizeof value);
  }
  return 1;
}

static void count_put(void* count, const char* key, size_t key_len, const char* value,
                      size_t value_len) {
  (void)key, (void)key_len, (void)value, (void)value_len;
  ++*(int*)count;
}

static void refuse_delete(void* state, const char* key, size_t key_len) {
  (void)state, (void)key, (void)key_len;
  CHECK(!"a delete");
}

static void a_database_a_snapshot_and_a_write_have_positions(void) {
  leveldb_t* db = open_with(keeping(1 << 20), "positions");
  Position start = position_of(db);
  CHECK_TEXT(start.text, "start");
  put(db, "a", "1");
  const leveldb_snapshot_t* snapshot = leveldb_create_snapshot(db);
  leveldb_t* mine = stepwell_create_tracked(db);
  stepwell_keyspace_t* space = stepwell_keyspace_create(mine, "s/", 2);
  CHECK(between(start, copy_of(stepwell_last_write(mine, &error))) == 1);
  put(mine, "b", "2");
  put(db, "c", "3");
  CHECK(between(start, copy_of(stepwell_last_write(mine, &error))) == 2);
  stepwell_keyspace_put(space, writes, "d", 1, "4", 1, &error);
  put(db, "e", "5");
  CHECK(between(start, copy_of(stepwell_last_write(mine, &error))) == 4);
  CHECK(!stepwell_last_write(db, &error) && failed_with("Invalid argument: "));
  stepwell_keyspace_destroy(space);

  leveldb_readoptions_set_snapshot(reads, snapshot);
  Position then = position_of(mine);
  leveldb_release_snapshot(db, snapshot);
  CHECK(!stepwell_position(db, reads, &error) && failed_with("Invalid argument: "));
  leveldb_readoptions_set_snapshot(reads, NULL);
  leveldb_close(mine);
  Position now = position_of(db);
  CHECK(between(then, now) == 4 && between(now, now) == 0 && between(now, then) == -1 && !error);
  then.text[strlen(then.text) - 1] = '\0';
  CHECK(between(then, now) == -1 && failed_with("Invalid argument: "));
  leveldb_close(db);
}

static void a_feed_yields_each_kind_of_change_in_order(void) {
  leveldb_t* db = open_with(keeping(16 << 20), "kinds");
  put(db, "a", "1");
  Position first = position_of(db);
  leveldb_writebatch_t* batch = leveldb_writebatch_create();
  leveldb_writebatch_put(batch, "b", 1, "2", 1);
  leveldb_writebatch_delete(batch, "a", 1);
  leveldb_write(db, writes, batch, &error);
  leveldb_writebatch_destroy(batch);
  stepwell_delete_range(db, "", 0, "bb", 2, &error);
  put(db, "c", "3");
  stepwell_delete_range(db, "c", 1, NULL, 0, &error);
  Position before_load = position_of(db);
  stepwell_bulk_load(db, NULL, load_large_pairs, &error);
  Position last = position_of(db);

  leveldb_t* handles[] = {db, open_read_only("kinds")};
  for (int n = 0; n < 2; n++) {
    stepwell_feed_t* feed = feed_from(handles[n], "start");
    stepwell_change_t* change = next(feed);
    CHECK_TEXT(stepwell_change_previous(change), "start");
    CHECK_TEXT(stepwell_change_position(change), first.text);
    CHECK_TEXT(shown(change), "a=1;");
    CHECK_TEXT(shown(next(feed)), "b=2;-a;");
    CHECK_TEXT(shown(next(feed)), "[,bb)");
    CHECK_TEXT(shown(next(feed)), "c=3;");
    CHECK_TEXT(shown(next(feed)), "[c,open)");
    int pairs = 0;
    for (int is_last = 0; is_last < 2; is_last++) {
      change = next(feed);
      CHECK(stepwell_change_kind(change) ==
            (is_last ? stepwell_change_kind_last_load_part : stepwell_change_kind_load_part));
      CHECK_TEXT(stepwell_change_position(change), is_last ? last.text : before_load.text);
      leveldb_writebatch_iterate(stepwell_change_writes(change), &pairs, count_put, refuse_delete);
      stepwell_change_destroy(change);
    }
    CHECK(pairs == LOADED_PAIRS && !stepwell_feed_next_timeout(feed, 1, &error) && !error);
    stepwell_feed_destroy(feed);
  }
  CHECK(figure(db, "stepwell.kept-change-bytes") > 0);
  leveldb_close(handles[1]);
  leveldb_close(db);

  /* An open that does not name the option keeps the history. */
  db = open_with(creating(), "kinds");
  put(db, "d", "4");
  stepwell_feed_t* feed = feed_from(db, last.text);
  stepwell_change_t* change = next(feed);
  stepwell_feed_destroy(feed);
  leveldb_close(db);
  CHECK_TEXT(shown(change), "d=4;");
  stepwell_feed_destroy(NULL);
  stepwell_change_destroy(NULL);
}

static void a_standby_takes_changes_as_bytes_and_in_order(void) {
  leveldb_t* db = open_with(keeping(1 << 20), "primary");
  leveldb_t* standby = open_with(creating(), "standby");
  put(db, "a", "1");
  put(db, "b", "2");
  stepwell_delete_range(db, NULL, 0, "b", 1, &error);
  stepwell_feed_t* feed = feed_from(db, position_of(standby).text);
  for (int lag = 3; lag > 0; lag--) {
    CHECK(between(position_of(standby), position_of(db)) == lag);
    size_t len;
    stepwell_change_t* change = next(feed);
    char* bytes = stepwell_change_to_bytes(change, &len, &error);
    stepwell_change_destroy(change);
    CHECK(!stepwell_change_from_bytes(bytes, len - 1, &error) && failed_with("Corruption: "));
    change = stepwell_change_from_bytes(bytes, len, &error);
    leveldb_free(bytes);
    stepwell_apply_change(standby, writes, change, &error);
    CHECK(!error);
    stepwell_apply_change(standby, writes, change, &error);
    CHECK(failed_with("Out of order: "));
    stepwell_change_destroy(change);
  }
  CHECK_TEXT(scan(standby), "b=2");
  CHECK_TEXT(position_of(standby).text, position_of(db).text);
  CHECK(!stepwell_change_from_bytes("garbage", 7, &error) && failed_with("Invalid argument: "));
  CHECK(!stepwell_change_from_bytes(NULL, 0, &error) && failed_with("Corruption: "));
  stepwell_feed_destroy(feed);
  leveldb_close(standby);
  leveldb_close(db);
}

static void each_reason_for_a_gap_has_its_own_class(void) {
  leveldb_t *db = open_with(keeping(1), "gaps"), *other = open_with(keeping(1 << 20), "unrelated");
  put(db, "a", "1");
  put(other, "a", "1");
  CHECK(between(position_of(other), position_of(db)) == -1 && !error);
  CHECK(!stepwell_changes_since(db, position_of(other).text, &error));
  CHECK(failed_with("Other history: "));
  CHECK(!stepwell_changes_since(db, "", &error) && failed_with("Invalid argument: "));
  CHECK(!stepwell_changes_since(db, "\xff", &error) && failed_with("Invalid argument: "));
  leveldb_close(other);
  leveldb_close(db);
  db = open_with(creating(), "gaps");
  CHECK(!stepwell_changes_since(db, "start", &error) && failed_with("Changes gone: "));
  leveldb_close(db);

  db = open_with(keeping(0), "unrelated");
  CHECK(!stepwell_changes_since(db, "start", &error) && failed_with("Unrecorded: "));
  leveldb_close(db);
  db = open_with(creating(), "plain");
  put(db, "a", "1");
  CHECK(!stepwell_position(db, reads, &error) && failed_with("Unrecorded: "));
  leveldb_close(db);
}

static int replace_with_nothing(void* state, const char* value, size_t value_len, char** new_value,
                                size_t* new_value_len) {
  (void)state, (void)value, (void)value_len, (void)new_value, (void)new_value_len;
  return stepwell_replace;
}

static uint8_t put_one(void* state, stepwell_transaction_t* transaction) {
  (void)state;
  stepwell_transaction_put(transaction, "t", 1, "", 0, &error);
  return 1;
}

/* A feed yields only what is durable, so with a long delay it shows who has synced. */
static void each_new_write_syncs_if_and_only_if_it_is_asked_to(void) {
  leveldb_options_t* options = keeping(1 << 20);
  stepwell_options_set_change_sync_delay(options, HOUR + 1);
  CHECK(!leveldb_open(options, "syncs", &error) && failed_with("Invalid argument: "));
  stepwell_options_set_change_sync_delay(options, HOUR);
  leveldb_t* standby = leveldb_open(options, "synced standby", &error);
  leveldb_t* db = open_with(options, "syncs");
  stepwell_keyspace_t* plain = stepwell_keyspace_create(db, "s/", 2);
  stepwell_keyspace_t* space = stepwell_keyspace_create_expiring(plain, HOUR);
  stepwell_feed_t *feed = feed_from(db, "start"), *applied = feed_from(standby, "start");

  for (int kind = 0; kind < 9; kind++) {
    for (uint8_t sync = 0; sync < 2; sync++) {
      char key[2] = {(char)kind, (char)sync};
      leveldb_writeoptions_set_sync(writes, sync);
      switch (kind) {
        case 0: stepwell_update(db, writes, key, 2, NULL, replace_with_nothing, &error); break;
        case 1: stepwell_compare_and_swap(db, writes, key, 2, NULL, 0, "", 0, &error); break;
        case 2: stepwell_transact(db, writes, NULL, put_one, &error); break;
        case 3: stepwell_transact_with_timeout(db, writes, HOUR, NULL, put_one, &error); break;
        case 4: stepwell_keyspace_put(space, writes, key, 2, "", 0, &error); break;
        case 5: stepwell_keyspace_put_for(space, writes, key, 2, "", 0, HOUR, &error); break;
        case 6: stepwell_keyspace_delete(space, writes, key, 2, &error); break;
        case 7:
          stepwell_keyspace_update(space, writes, key, 2, NULL, replace_with_nothing, &error);
          break;
        case 8:
          stepwell_keyspace_compare_and_swap(space, writes, key, 2, NULL, 0, "", 0, &error);
          break;
      }
      if (!sync) CHECK(!stepwell_feed_next_timeout(feed, 0, &error) && !error);
    }
    for (uint8_t sync = 0; sync < 2; sync++) {
      stepwell_change_t* change = stepwell_feed_next_timeout(feed, 0, &error);
      CHECK(change);
      leveldb_writeoptions_set_sync(writes, sync);
      stepwell_apply_change(standby, writes, change, &error);
      stepwell_change_destroy(change);
      int durable = 0;
      for (; (change = stepwell_feed_next_timeout(applied, 0, &error)); durable++) {
        stepwell_change_destroy(change);
      }
      CHECK(durable == 2 * sync && !error);
    }
  }
  leveldb_writeoptions_set_sync(writes, 0);
  stepwell_feed_destroy(feed);
  stepwell_feed_destroy(applied);
  stepwell_keyspace_destroy(space);
  stepwell_keyspace_destroy(plain);
  leveldb_close(standby);
  leveldb_close(db);
}

static atomic_int has_had_a_change;

static void* follow_until_the_close(void* feed) {
  CHECK_TEXT(shown(next(feed)), "a=1;");
  has_had_a_change = 1;
  for (int n = 0; n < 2; n++) {
    CHECK(!stepwell_feed_next_timeout(feed, UINT64_MAX, &error) && failed_with("IO error: "));
  }
  stepwell_feed_destroy(feed);
  return NULL;
}

static void a_close_ends_another_threads_wait(void) {
  for (int is_read_only = 0; is_read_only < 2; is_read_only++) {
    leveldb_t* db = open_with(keeping(1 << 20), "waits");
    leveldb_t* followed = is_read_only ? open_read_only("waits") : db;
    pthread_t follower;
    has_had_a_change = 0;
    stepwell_feed_t* feed = feed_from(followed, position_of(db).text);
    pthread_create(&follower, NULL, follow_until_the_close, feed);
    put(db, "a", "1");
    while (!has_had_a_change) sched_yield();
    /* Gives the follower time to fall asleep, which the outcome does not depend on. */
    stepwell_feed_t* idle = feed_from(db, position_of(db).text);
    CHECK(!stepwell_feed_next_timeout(idle, 50, &error) && !error);
    stepwell_feed_destroy(idle);
    leveldb_close(followed);
    pthread_join(follower, NULL);
    if (is_read_only) leveldb_close(db);
  }
}

static _Thread_local int comparisons;
static int is_order_destroyed;

static void on_destroy(void* state) { (void)state, is_order_destroyed = 1; }

static const char* on_name(void* state) { return (void)state, "test.Counted"; }

static int on_compare(void* state, const char* a, size_t a_len, const char* b, size_t b_len) {
  (void)state, comparisons++;
  int order = memcmp(a, b, a_len < b_len ? a_len : b_len);
  return order ? order : (int)a_len - (int)b_len;
}

/* A feed may run beside the close, and a tracked handle after it. */
static void what_outlives_the_database_calls_no_comparator(void) {
  leveldb_comparator_t* comparator =
      leveldb_comparator_create(NULL, on_destroy, on_compare, on_name);
  leveldb_options_t* options = keeping(16 << 20);
  leveldb_options_set_comparator(options, comparator);
  leveldb_t* db = open_with(options, "compared");
  leveldb_comparator_destroy(comparator);
  put(db, "b", "1");
  stepwell_delete_range(db, "a", 1, "c", 1, &error);
  stepwell_bulk_load(db, NULL, load_large_pairs, &error);
  leveldb_t* mine = stepwell_create_tracked(db);
  stepwell_feed_t* feed = feed_from(db, "start");
  CHECK(comparisons > 0);
  comparisons = 0;
  for (int n = 0; n < 4; n++) stepwell_change_destroy(next(feed));
  CHECK(!stepwell_feed_next_timeout(feed, 0, &error) && comparisons == 0);

  leveldb_close(db);
  CHECK(is_order_destroyed);
  comparisons = 0;
  leveldb_put(mine, writes, "a", 1, "", 0, &error);
  CHECK(failed_with("IO error: "));
  get(mine, "A");
  CHECK(failed_with("IO error: "));
  scan(mine);
  CHECK(failed_with("IO error: "));
  stepwell_delete_range(mine, "a", 1, "c", 1, &error);
  CHECK(failed_with("IO error: "));
  stepwell_transact(mine, writes, NULL, put_one, &error);
  CHECK(failed_with("IO error: "));
  CHECK(!stepwell_last_write(mine, &error) && failed_with("IO error: "));
  CHECK(!stepwell_changes_since(mine, "start", &error) && failed_with("IO error: "));
  leveldb_compact_range(mine, "a", 1, "c", 1);
  leveldb_close(stepwell_create_tracked(mine));
  leveldb_close(mine);
  stepwell_feed_destroy(feed);
  CHECK(comparisons == 0);
}

int main(void) {
  set_up();
  a_database_a_snapshot_and_a_write_have_positions();
  a_feed_yields_each_kind_of_change_in_order();
  a_standby_takes_changes_as_bytes_and_in_order();
  each_reason_for_a_gap_has_its_own_class();
  each_new_write_syncs_if_and_only_if_it_is_asked_to();
  a_close_ends_another_threads_wait();
  what_outlives_the_database_calls_no_comparator();
  tear_down();
  return 0;
}
