// Env and Logger. A program cannot supply an Env of its own, so EnvWrapper and the file
// classes are not declared.
#ifndef STEPWELL_LEVELDB_ENV_H
#define STEPWELL_LEVELDB_ENV_H

#include <cstdarg>
#include <cstdint>
#include <string>
#include <vector>

#include "leveldb/detail/environment.h"
#include "leveldb/export.h"
#include "leveldb/status.h"

namespace leveldb {

// Sends a printf-style message to `logger`, unless that is null.
__attribute__((format(printf, 2, 3))) inline void Log(Logger* logger, const char* format, ...) {
  if (logger == nullptr) return;
  std::va_list arguments;
  va_start(arguments, format);
  logger->Logv(format, arguments);
  va_end(arguments);
}

}  // namespace leveldb

#endif
