// DumpFile, on each file in the directories that PARITY_DIRECTORIES lists with colons.
#include <leveldb/dumpfile.h>

#include <algorithm>
#include <cstdlib>
#include <iostream>
#include <sstream>

#include "parity.h"

using namespace leveldb;

namespace {

struct Printer : WritableFile {
  // Each call has one item, so the output shows where it ends.
  Status Append(const Slice& text) override {
    std::cout << text.ToString() << '|';
    return Status::OK();
  }
  Status Close() override { return Status::IOError("only the program closes it"); }
  Status Flush() override { return Status::IOError("only the program flushes it"); }
  Status Sync() override { return Status::IOError("only the program syncs it"); }
};

}  // namespace

int main() {
  EnvWrapper wrapper(Env::Default());
  Printer printer;
  std::istringstream dirs(std::getenv("PARITY_DIRECTORIES"));
  Env* env = Env::Default();
  for (std::string dir; std::getline(dirs, dir, ':'); env = &wrapper) {
    std::vector<std::string> names;
    Must(env->GetChildren(dir, &names));
    std::sort(names.begin(), names.end());
    for (const std::string& name : names) {
      if (name[0] == '.') continue;
      const Status status = DumpFile(env, dir + "/" + name, &printer);
      std::cout << status.ToString() << '\n';
    }
  }
  for (const char* name : {"000009.log", "MANIFEST-000009", "000009.ldb", "notes.txt", "x.log"}) {
    std::cout << ClassOf(DumpFile(env, name, &printer)) << '\n';
  }
}
