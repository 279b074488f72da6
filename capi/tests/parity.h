// What the C++ parity programs share. Each prints what it sees, and that must be the same with
// Stepwell as with LevelDB.
#ifndef STEPWELL_TESTS_PARITY_H
#define STEPWELL_TESTS_PARITY_H

#include <leveldb/db.h>

#include <memory>
#include <stdexcept>
#include <string>

inline void Must(const leveldb::Status& status) {
  if (!status.ok()) throw std::runtime_error(status.ToString());
}

inline std::unique_ptr<leveldb::DB> Create(leveldb::Options options, const std::string& name) {
  options.create_if_missing = true;
  leveldb::DB* db = nullptr;
  Must(leveldb::DB::Open(options, name, &db));
  return std::unique_ptr<leveldb::DB>(db);
}

inline std::string Hex(const leveldb::Slice& bytes) {
  std::string text;
  for (size_t n = 0; n < bytes.size(); ++n) {
    for (int shift : {4, 0}) text += "0123456789abcdef"[(bytes[n] >> shift) & 15];
  }
  return text;
}

inline std::string ClassOf(const leveldb::Status& s) {
  std::string flags;
  for (bool flag : {s.ok(), s.IsNotFound(), s.IsCorruption(), s.IsNotSupportedError(),
                    s.IsInvalidArgument(), s.IsIOError()}) {
    flags += flag ? '1' : '0';
  }
  return flags;
}

#endif
