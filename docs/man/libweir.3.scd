libweir(3)

# NAME

libweir - first-match packet classification

# SYNOPSIS

*#include <weir.h>*

Build with the flags from *pkg-config --cflags --libs libweir*.

# DESCRIPTION

A rule is a box: an inclusive range on each field of a key, in host byte order.
Its position in the array is its priority.

*weir_build*(_boxes_, _count_, _options_, _error_), *weir_build6*(...)
	Compile IPv4 or IPv6 boxes into an immutable table. _options_ may be NULL.
	On failure they return NULL, and _error_ holds a message.

*weir_lookup*(_table_, _keys_, _matches_, _count_), *weir_lookup6*(...)
	Set each match to the index of the first box that holds its key, or to
	WEIR_NO_MATCH. They take no lock and allocate nothing, and any number of
	threads may share a table. They are fastest from WEIR_BURST keys up.

*weir_table_copy*(_table_, _numa_node_, _error_)
	An independent copy whose memory prefers that node.

*weir_table_engine*(_table_), *weir_table_bytes*(_table_)
	The engine that built it, and the size of all that a lookup can read.

*weir_table_free*(_table_)
	No lookup may still run on it.

*weir_cache_new*(_directory_, _error_), *weir_cache_free*(_cache_)
	A cache, given in _options_, lets a build reuse parts of earlier ones.

*weir_table_build_bytes*(_table_), *weir_table_lines*(_table_, _key_), *weir_table_lines6*(...)
	The most memory that the build held, and the cache lines that one lookup
	reads.

*weir_table_custom*(_custom_, _error_)
	A table that runs the caller's own classifier.

*weir_engine_name*(_index_), *weir_best_isa*(), *weir_available_memory*()
	The engines, instructions and memory on offer.

*weir_map_size*(), *weir_map_init*(), *weir_map_lookup*(), *weir_map_lines*()
	An immutable map from disjoint address ranges to 32-bit values, in the
	caller's memory.

*weir_map6_size*(), *weir_map6_init*(), *weir_map6_lookup*(), *weir_map6_lines*()
	The same for IPv6.

*weir_pages_allocate*(_pages_, _bytes_, _numa_node_), *weir_pages_release*(_pages_)
	Zeroed memory, on huge pages where they can be had.

# SEE ALSO

*weir*(1), weir.h, and library.md in /usr/share/doc/weir
