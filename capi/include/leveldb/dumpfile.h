#ifndef STEPWELL_LEVELDB_DUMPFILE_H
#define STEPWELL_LEVELDB_DUMPFILE_H

#include <string>

#include "leveldb/detail/lent_env.h"
#include "leveldb/env.h"
#include "leveldb/export.h"
#include "leveldb/status.h"

namespace leveldb {

// Appends to `output` the records of a log, a MANIFEST or a table, as text. The file's name must say
// which it is. Damage after the file has been opened is told in the text.
STEPWELL_INLINE Status DumpFile(Env* env, const std::string& path, WritableFile* output) {
  stepwell_detail::Written written;
  stepwell_detail::LentFile* const lent = new stepwell_detail::BorrowedOutput(output, &written);
  stepwell_detail::ErrorSlot error;
  stepwell_dump_file(stepwell_detail::EnvHandle(env).get(), path.c_str(), lent, lent->Functions(),
                     error.out());
  return written.failure.ok() ? error.status() : written.failure;
}

}  // namespace leveldb

#endif
