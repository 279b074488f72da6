// LevelDB's source tree has the header here, and Debian has it one level up.
#include "leveldb/helpers/memenv.h"
