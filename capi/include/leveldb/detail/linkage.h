// The C++ API is one body of code with two uses.
//
// A program that includes these headers gets it inline, over the C API. And Stepwell's drop-in for
// LevelDB's shared library is the same code, compiled once with STEPWELL_DROP_IN. So a public class has
// the members and the virtual functions of LevelDB 1.23, in its order. The drop-in has its own status.h,
// write_batch.h and detail/cleanups.h, for the three layouts that differ.
#ifndef STEPWELL_LEVELDB_DETAIL_LINKAGE_H
#define STEPWELL_LEVELDB_DETAIL_LINKAGE_H

// STEPWELL_INLINE marks what LevelDB defines in its library.
// STEPWELL_INLINE_ONLY holds a virtual function that LevelDB's class does not have.
#ifdef STEPWELL_DROP_IN
#define STEPWELL_INLINE
#define STEPWELL_INLINE_ONLY(...)
#else
#define STEPWELL_INLINE inline
#define STEPWELL_INLINE_ONLY(...) __VA_ARGS__
#endif

// A program may have a part that was compiled with earlier headers, in which Env and Cache have no
// virtual functions. The linker keeps one copy of each inline function for all parts. So those that
// depend on these classes carry a tag in their symbols, and each part keeps its own. That does not reach
// templates such as std::shared_ptr<Cache>. A tag on the classes would, but programs declare them ahead.
#if defined(__GNUC__) && !defined(STEPWELL_DROP_IN)
#define STEPWELL_TAGGED __attribute__((abi_tag("stepwell2")))
#else
#define STEPWELL_TAGGED
#endif

#endif
