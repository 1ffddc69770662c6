/*
 * The file of flows and sets: a head, and then a mirror's batches. Numbers are big-endian.
 *
 *   head   "weirflow", the version, 1 if no packet has passed since the file was written, checksum
 *   batch  its length, the time of day in milliseconds, its bytes, checksum
 *
 * Each field has 8 bytes. A checksum is XXH3 of the head, or of the bytes with that of the two
 * fields before them as its seed. A file gets its name
 * once it has a whole listing. Changes are appended after that.
 */
#pragma once

#include "daemon/sync/mirror.h"

/* These two return false, or -1, with errno set. */
int saved_file_create(const char *path, bool final);
bool saved_file_append(int file, const struct batch *batch);

/*
 * Applies the file, as far as it is sound. `alone` says that no other box
 * can have carried the flows meanwhile.
 */
bool saved_file_restore(int file, struct mirror *mirror, struct batch *batch, bool alone,
			struct error *error);
