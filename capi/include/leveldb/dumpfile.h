#ifndef STEPWELL_LEVELDB_DUMPFILE_H
#define STEPWELL_LEVELDB_DUMPFILE_H

#include <string>

#include "leveldb/detail/env_adapter.h"
#include "leveldb/env.h"
#include "leveldb/export.h"
#include "leveldb/status.h"

namespace leveldb {

// Appends to `output` the records of a log, a MANIFEST or a table, as text, with one Append for
// each item. The file's name must say which kind it is. Damage that is found after the file has
// been opened is described in the text. The caller flushes and closes `output`.
STEPWELL_INLINE Status DumpFile(Env* env, const std::string& path, WritableFile* output) {
  using stepwell_detail::BorrowedOutput;
  BorrowedOutput::Outcome written;
  stepwell_detail::FileAdapter* const adapter =
      new BorrowedOutput(output, BorrowedOutput::kNeverFlush, &written);
  stepwell_detail::ErrorSlot error;
  stepwell_dump_file(stepwell_detail::EnvHandle(env).get(), path.c_str(), adapter,
                     adapter->Functions(), error.out());
  return written.failure.ok() ? error.status() : written.failure;
}

}  // namespace leveldb

#endif
