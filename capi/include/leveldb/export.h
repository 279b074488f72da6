/* LEVELDB_EXPORT marks the API in LevelDB's headers. Stepwell's need no mark,
 * and it is defined for the programs that use it themselves. */
#ifndef STEPWELL_LEVELDB_EXPORT_H
#define STEPWELL_LEVELDB_EXPORT_H

#ifndef LEVELDB_EXPORT
#define LEVELDB_EXPORT
#endif

/* Defined wherever these headers stand in for LevelDB's. */
#define LEVELDB_IS_STEPWELL 1

#endif
