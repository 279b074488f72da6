// A program's logger, or the LOG that its env keeps, as the library calls them back.
#ifndef STEPWELL_LEVELDB_DETAIL_LOGGER_ADAPTER_H
#define STEPWELL_LEVELDB_DETAIL_LOGGER_ADAPTER_H

#include <cstdarg>
#include <memory>
#include <mutex>
#include <string>

#include "leveldb/detail/environment.h"
#include "leveldb/stepwell_bridge.h"

namespace leveldb {
namespace stepwell_detail {

class LoggerAdapter {
 public:
  static leveldb_logger_t* NewHandle(Logger* logger) {
    return stepwell_logger_create(logger, nullptr, &LogLine);
  }

  // The file is made at the first message, so that an open that is refused changes nothing.
  static leveldb_logger_t* NewHandle(Env* env, const std::string& dir) {
    return stepwell_logger_create(new LoggerAdapter(env, dir + "/LOG"), &Delete, &LogToFile);
  }

 private:
  LoggerAdapter(Env* env, const std::string& path) : env_(env), path_(path) {}

  static void LogLine(void* logger, const char* line) noexcept {
    Print(static_cast<Logger*>(logger), "%s", line);
  }

  static void Print(Logger* logger, const char* format, ...) {
    std::va_list arguments;
    va_start(arguments, format);
    logger->Logv(format, arguments);
    va_end(arguments);
  }

  static void LogToFile(void* self, const char* line) noexcept {
    if (Logger* const logger = static_cast<LoggerAdapter*>(self)->File()) LogLine(logger, line);
  }

  static void Delete(void* self) noexcept { delete static_cast<LoggerAdapter*>(self); }

  // Null if the env makes none. As in LevelDB, that is no error.
  Logger* File() {
    const std::lock_guard<std::mutex> lock(mutex_);
    if (!has_tried_) {
      has_tried_ = true;
      env_->RenameFile(path_, path_ + ".old");
      Logger* logger = nullptr;
      if (env_->NewLogger(path_, &logger).ok()) file_.reset(logger);
    }
    return file_.get();
  }

  Env* const env_;
  const std::string path_;
  std::mutex mutex_;
  bool has_tried_ = false;
  std::unique_ptr<Logger> file_;
};

}  // namespace stepwell_detail
}  // namespace leveldb

#endif
