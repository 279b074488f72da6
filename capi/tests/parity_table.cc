// Table and TableBuilder. Uncompressed tables must be the same bytes.
#include <leveldb/cache.h>
#include <leveldb/comparator.h>
#include <leveldb/env.h>
#include <leveldb/filter_policy.h>
#include <leveldb/table.h>
#include <leveldb/table_builder.h>

#include <iostream>
#include <random>
#include <set>

#include "parity.h"

using namespace leveldb;
using std::cout;
using std::string;
using std::unique_ptr;

namespace {

struct File : WritableFile, RandomAccessFile {
  Status Append(const Slice& more) override {
    if (bytes.size() + more.size() > capacity) return Status::NotSupported("no room");
    bytes.append(more.data(), more.size());
    return Status::OK();
  }
  Status Close() override { return Status::IOError("only the program closes it"); }
  Status Flush() override { return Status::OK(); }
  Status Sync() override { return Status::IOError("only the program syncs it"); }
  Status Read(uint64_t offset, size_t count, Slice* result, char*) const override {
    if (offset + count > bytes.size()) return Status::InvalidArgument("past the end");
    *result = Slice(bytes.data() + offset, count);
    return Status::OK();
  }

  string bytes;
  size_t capacity = SIZE_MAX;
};

struct Backward : Comparator {
  int Compare(const Slice& a, const Slice& b) const override { return b.compare(a); }
  const char* Name() const override { return "test.Backward"; }
  void FindShortestSeparator(string*, const Slice&) const override {}
  void FindShortSuccessor(string*) const override {}
};

uint32_t Digest(const string& bytes) {
  uint32_t digest = 2166136261u;
  for (const char byte : bytes) digest = (digest ^ static_cast<uint8_t>(byte)) * 16777619u;
  return digest;
}

string Key(std::mt19937& random) {
  string key(random() % 7, '\0');
  for (char& byte : key) byte = "\x00\x01" "acd\xfe\xff"[random() % 7];
  return key;
}

unique_ptr<Table> Open(const Options& options, File* file) {
  Table* table = nullptr;
  Must(Table::Open(options, file, file->bytes.size(), &table));
  return unique_ptr<Table>(table);
}

// Builds a table of random pairs, and then walks it at random.
void RoundTrip(Options options, size_t count) {
  std::mt19937 random(static_cast<uint32_t>(count + options.block_size));
  const auto is_before = [&](const string& a, const string& b) {
    return options.comparator->Compare(a, b) < 0;
  };
  std::set<string, decltype(is_before)> keys(is_before);
  while (keys.size() < count) keys.insert(Key(random));

  File file;
  TableBuilder builder(options, &file);
  string seen;
  for (const string& key : keys) {
    builder.Add(key, string(random() % 50 == 0 ? 5000 : random() % 30, 'v'));
    if (random() % 100 == 0) builder.Flush();
    if (builder.NumEntries() == 200) {
      options.block_size *= 2;
      options.block_restart_interval += 5;
      Must(builder.ChangeOptions(options));
    }
    if (builder.FileSize() != file.bytes.size()) seen += "the size is behind";
  }
  Must(builder.Finish());
  cout << builder.NumEntries() << seen << (builder.FileSize() == file.bytes.size()) << ' ';

  const unique_ptr<Table> table = Open(options, &file);
  const unique_ptr<Iterator> pairs(table->NewIterator(ReadOptions()));
  string offsets;
  for (int n = 0; n < 600; ++n) {
    const string key = Key(random);
    switch (random() % (pairs->Valid() ? 20 : 3)) {
      case 0: pairs->SeekToFirst(); break;
      case 1: pairs->SeekToLast(); break;
      case 2: pairs->Seek(key); break;
      default: n / 40 % 2 ? pairs->Next() : pairs->Prev();
    }
    seen += pairs->Valid() ? Hex(pairs->key()) + std::to_string(pairs->value().size()) : "none";
    offsets += std::to_string(table->ApproximateOffsetOf(key));
  }
  cout << Digest(seen) << pairs->status().ToString();
  if (options.compression == kNoCompression) {
    cout << ' ' << file.bytes.size() << ' ' << Digest(file.bytes) << ' ' << Digest(offsets);
  } else {
    cout << (file.bytes.size() < 100 + 60 * count);
  }
  cout << '\n';
}

void Caching() {
  const unique_ptr<Cache> cache(NewLRUCache(1 << 20));
  Options options;
  options.block_cache = cache.get();
  File file;
  TableBuilder builder(options, &file);
  builder.Add("key", string(2000, 'v'));
  Must(builder.Finish());
  const unique_ptr<Table> table = Open(options, &file);
  ReadOptions reads;
  for (const bool fills : {false, true}) {
    reads.fill_cache = fills;
    unique_ptr<Iterator>(table->NewIterator(reads))->SeekToFirst();
    cout << (cache->TotalCharge() > 2000);
  }
  cout << '\n';
}

void Failures() {
  const Backward backward;
  Options options, other;
  options.compression = kNoCompression;
  other.comparator = &backward;
  File file;
  file.capacity = 10000;
  TableBuilder full(options, &file);
  cout << ClassOf(full.ChangeOptions(other)) << ' ';
  for (int n = 1000; n < 2000; ++n) full.Add(std::to_string(n), string(100, 'v'));
  cout << full.status().ToString() << ", " << full.Finish().ToString() << '\n';

  Table* table = reinterpret_cast<Table*>(&file);
  cout << ClassOf(Table::Open(options, &file, file.bytes.size(), &table)) << !table << ' '
       << ClassOf(Table::Open(options, &file, 10, &table)) << ' '
       << ClassOf(Table::Open(options, &file, 99999, &table)) << '\n';

  file.bytes.clear();
  TableBuilder abandoned(options, &file);
  abandoned.Add("key", "value");
  abandoned.Abandon();
  cout << file.bytes.size() << abandoned.NumEntries() << ' ';

  TableBuilder damaged(options, &file);
  damaged.Add("key", "value");
  Must(damaged.Finish());
  file.bytes[7] ^= 1;
  const unique_ptr<Table> opened = Open(options, &file);
  ReadOptions checking;
  checking.verify_checksums = true;
  const unique_ptr<Iterator> pairs(opened->NewIterator(checking));
  pairs->SeekToFirst();
  cout << pairs->Valid() << ClassOf(pairs->status()) << '\n';
}

}  // namespace

int main() {
  const Backward backward;
  const unique_ptr<const FilterPolicy> bloom(NewBloomFilterPolicy(10));
  for (const size_t count : {0, 1, 500}) {
    for (int variant = 0; variant < 5; ++variant) {
      Options options;
      options.compression = variant == 0 ? kSnappyCompression : kNoCompression;
      if (variant == 2) options.filter_policy = bloom.get();
      if (variant == 3) options.comparator = &backward;
      if (variant == 1) options.block_restart_interval = 3;
      if (variant >= 2) options.block_size = variant == 4 ? 1 : 200;
      RoundTrip(options, count);
    }
  }
  Caching();
  Failures();
}
