// Telling our own comparator, filter policy, env and cache from a program's. The library implements
// ours itself, and calls the others back.
#ifndef STEPWELL_LEVELDB_DETAIL_BUILT_IN_H
#define STEPWELL_LEVELDB_DETAIL_BUILT_IN_H

#include <cstring>

#include "leveldb/detail/linkage.h"

namespace leveldb {
namespace stepwell_detail {

struct BuiltIn {
  // `object` as our class `Own`, or null if it is of another. Neither a name nor dynamic_cast can
  // tell: a program's class may borrow the name, and may be compiled without type information.
  template <typename Own, typename Interface>
  static const Own* As(const Interface* object) {
    if (object == nullptr) return nullptr;
#ifdef STEPWELL_DROP_IN
    // An object begins with the address of its class's virtual table.
    const Own sample;
    const bool is_own = std::memcmp(static_cast<const void*>(object),
                                    static_cast<const void*>(&sample), sizeof(void*)) == 0;
#else
    // Each shared object of a program may have its own copy of that table.
    const bool is_own = object->StepwellIsBuiltIn();
#endif
    return is_own ? static_cast<const Own*>(object) : nullptr;
  }
};

}  // namespace stepwell_detail
}  // namespace leveldb

#endif
