#include "rules/model/text.h"

#include <errno.h>
#include <fcntl.h>
#include <iconv.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

#define MAX_FILE_BYTES ((size_t)4 << 30)

enum {
	READ_BYTES = 8 * MAX_LINE_BYTES,
	WRITER_PATIENCE_MILLISECONDS = 1000,
};

static bool read_all(int file, size_t expected, char **bytes, size_t *size)
{
	VECTOR(char) buffer = {0};
	size_t unbroken = 0;
	ssize_t got = -1;

	errno = expected < MAX_FILE_BYTES ? ENOMEM : EFBIG;
	bool room = expected < MAX_FILE_BYTES && vector_reserve(&buffer, expected + 4096);

	/* An endless line stops the reading early, and text_decode() then refuses it. */
	while (room && got && unbroken < READ_BYTES) {
		char *at = buffer.items + buffer.count;
		size_t space = buffer.capacity - buffer.count - 1;

		got = read(file, at, space < READ_BYTES ? space : READ_BYTES);
		if (got < 0)
			break;
		unbroken = memchr(at, '\n', got) || memchr(at, '\r', got) || memchr(at, ',', got)
				   ? 0
				   : unbroken + got;
		buffer.count += got;
		errno = buffer.count < MAX_FILE_BYTES ? ENOMEM : EFBIG;
		room = buffer.count < MAX_FILE_BYTES && vector_reserve(&buffer, 2048);
	}
	*bytes = buffer.items;
	*size = buffer.count;
	return room && got >= 0;
}

static bool changed(const struct stat *before, const struct stat *after)
{
	return S_ISREG(before->st_mode) && (before->st_size != after->st_size ||
					    before->st_mtim.tv_sec != after->st_mtim.tv_sec ||
					    before->st_mtim.tv_nsec != after->st_mtim.tv_nsec);
}

/* Linux refuses a read lease on a file that is open for writing. Other refusals tell nothing. */
static bool has_writer(int file)
{
	/* A writer that comes during the lease raises a signal, by default a fatal one. */
	if (fcntl(file, F_SETSIG, SIGURG))
		return false;
	if (fcntl(file, F_SETLEASE, F_RDLCK))
		return errno == EAGAIN;
	fcntl(file, F_SETLEASE, F_UNLCK);
	return false;
}

/*
 * Half a file is often valid, and forwards what the rest would drop. So this waits a while for a
 * writer to close the file. If none does, `status` is from before the wait, and changed() tells a
 * writer that is at work from one that merely keeps the file open.
 */
static bool settle(int file, struct stat *status)
{
	struct stat first;

	if (fstat(file, &first))
		return false;
	*status = first;
	for (unsigned waited = 0; waited < WRITER_PATIENCE_MILLISECONDS; waited++) {
		if (!has_writer(file) || labs(time(NULL) - status->st_mtime) > 2)
			return true;
		usleep(1000);
		if (fstat(file, status))
			return false;
	}
	*status = first;
	return true;
}

bool text_read_file(const char *path, char **bytes, size_t *size, struct error *error)
{
	int file = open(path, O_RDONLY | O_CLOEXEC);
	struct stat before, after;
	bool ok = true;

	*bytes = NULL;
	if (file < 0 || !settle(file, &before) || !read_all(file, before.st_size, bytes, size) ||
	    fstat(file, &after))
		ok = fail(error, "%s: cannot read it: %s", path,
			  errno == EFBIG ? "it is over the limit of 4 GiB" : strerror(errno));
	else if (changed(&before, &after))
		ok = fail(error, "%s: the file changed while it was being read", path);
	if (file >= 0)
		close(file);
	if (!ok)
		free(*bytes);
	return ok;
}

static bool starts_with(const struct text *text, const char *magic, size_t length)
{
	return text->size >= length && memcmp(text->lines, magic, length) == 0;
}

static const char *binary_kind(const struct text *text)
{
	if (starts_with(text, "\x1f\x8b", 2) || starts_with(text, "\xfd\x37zXZ", 5) ||
	    starts_with(text, "\x28\xb5\x2f\xfd", 4) || starts_with(text, "PK\3\4", 4) ||
	    starts_with(text, "BZh9", 4))
		return "compressed; unpack it first";
	if (starts_with(text, "\xd4\xc3\xb2\xa1", 4) || starts_with(text, "\n\r\r\n\x1c\0", 6))
		return "a packet capture, not text";
	return NULL;
}

/* Without a byte-order mark, the zero halves of the first two characters give UTF-16 away. */
static const char *wide_encoding(const struct text *text)
{
	const char *bytes = text->lines;

	if (starts_with(text, "\xff\xfe\0\0", 4) || starts_with(text, "\0\0\xfe\xff", 4))
		return "UTF-32";
	if (starts_with(text, "\xff\xfe", 2) || starts_with(text, "\xfe\xff", 2))
		return "UTF-16";
	if (text->size >= 4 && bytes[0] && !bytes[1] && bytes[2] && !bytes[3])
		return "UTF-16LE";
	if (text->size >= 4 && !bytes[0] && bytes[1] && !bytes[2] && bytes[3])
		return "UTF-16BE";
	return NULL;
}

static void replace_lines(struct text *text, char *lines, size_t size)
{
	free(text->lines);
	text->lines = lines;
	text->size = size;
}

static bool narrow(struct text *text, const char *name, const char *encoding, struct error *error)
{
	iconv_t converter = iconv_open("UTF-8", encoding);

	if (converter == (iconv_t)-1)
		return fail(error, "%s: cannot decode %s: %s", name, encoding, strerror(errno));
	size_t unread = text->size, room = 2 * text->size;
	char *in = text->lines, *lines = malloc(room + 1), *out = lines;
	bool ok = lines && iconv(converter, &in, &unread, &out, &room) != (size_t)-1;

	iconv_close(converter);
	if (!lines)
		return fail_no_memory(error);
	size_t offset = text->size - unread;

	replace_lines(text, lines, out - lines);
	return ok || fail(error, "%s: byte %zu is not valid %s", name, offset, encoding);
}

/* Takes one UTF-8 character. A byte that starts none is Latin-1. */
static uint32_t take_character(const uint8_t **at, const uint8_t *end)
{
	uint8_t first = *(*at)++;
	unsigned more = first > 0xf4 ? 0 : first >= 0xf0 ? 3 : first >= 0xe0 ? 2 : first >= 0xc2;
	uint32_t character = first & (0x3f >> more);

	if (!more || (size_t)(end - *at) < more)
		return first;
	for (unsigned i = 0; i < more; i++) {
		if (((*at)[i] & 0xc0) != 0x80)
			return first;
		character = character << 6 | ((*at)[i] & 0x3f);
	}
	if ((more > 1 && character < (more == 2 ? 0x800U : 0x10000U)) || character > 0x10ffff ||
	    (character >= 0xd800 && character < 0xe000))
		return first;
	*at += more;
	return character;
}

static char *put_character(char *out, uint32_t character)
{
	unsigned more = (character >= 0x80) + (character >= 0x800) + (character >= 0x10000);

	*out++ = (char)((more ? 0xff80 >> more : 0) | character >> 6 * more);
	while (more--)
		*out++ = (char)(0x80 | (character >> 6 * more & 0x3f));
	return out;
}

static bool is_plain_ascii(const struct text *text)
{
	uint64_t bits = 0, word;
	size_t at = 0;

	for (; at + sizeof word <= text->size; at += sizeof word) {
		memcpy(&word, text->lines + at, sizeof word);
		bits |= word;
	}
	for (; at < text->size; at++)
		bits |= (uint8_t)text->lines[at];
	return !(bits & 0x8080808080808080) && !memchr(text->lines, '\r', text->size) &&
	       !memchr(text->lines, '\f', text->size);
}

/* Makes UTF-8 in which every line ends in LF and every kind of space is the plain one. */
static bool normalise(struct text *text, struct error *error)
{
	const uint8_t *at = (const uint8_t *)text->lines, *end = at + text->size;
	char *lines = malloc(2 * text->size + 1), *out = lines;

	if (!lines)
		return fail_no_memory(error);
	while (at < end) {
		uint32_t c = take_character(&at, end);

		if (c == '\r') {
			/* A file that was converted twice has CR CR LF. */
			at += end - at >= 2 && at[0] == '\r' && at[1] == '\n';
			at += at < end && *at == '\n';
			c = '\n';
		}
		if (c == '\f' || c == 0xa0 || (c >= 0x2000 && c <= 0x200a) || c == 0x202f ||
		    c == 0x3000)
			c = ' ';
		if (c != 0xfeff && c != 0x200b)
			out = put_character(out, c);
	}
	replace_lines(text, lines, out - lines);
	return true;
}

/* Programs write all the elements of an nftables set on one line. `before` ends the line above. */
static bool is_long_list(const char *line, size_t length, char before)
{
	const size_t part = 1024;

	return memchr(line + length - part, ',', part) &&
	       (before == '{' || memmem(line, part, "element", 7) ||
		memmem(line, part, "define ", 7));
}

static bool split_lines(struct text *text, const char *name, struct error *error)
{
	char *at = text->lines, *end = at + text->size, *out = at;
	const char *nul = memchr(at, 0, text->size);

	for (size_t line = 1; at < end; line++) {
		char *stop = memchr(at, '\n', end - at);
		size_t length = (stop ? stop : end) - at, kept = length;

		if (nul && nul < at + length)
			return fail(error, "%s:%zu:%zu: a NUL byte; this is not a text file", name,
				    line, (size_t)(nul - at) + 1);
		if (length > MAX_LINE_BYTES &&
		    !is_long_list(at, length, out > text->lines + 1 ? out[-2] : 0))
			return fail(error, "%s:%zu:1: the line is over the limit of 1 MiB", name,
				    line);
		/* DOS ends a file with Ctrl-Z. */
		while (kept &&
		       (at[kept - 1] == ' ' || at[kept - 1] == '\t' || at[kept - 1] == 0x1a))
			kept--;
		if (out != at)
			memmove(out, at, kept);
		out[kept] = 0;
		out += kept + 1;
		at += length + 1;
	}
	text->size = out - text->lines;
	return true;
}

static bool decode(struct text *text, const char *name, struct error *error)
{
	const char *binary = binary_kind(text), *encoding = wide_encoding(text);

	if (binary)
		return fail(error, "%s: the file is %s", name, binary);
	return (!encoding || narrow(text, name, encoding, error)) &&
	       (is_plain_ascii(text) || normalise(text, error)) && split_lines(text, name, error);
}

struct text *text_decode(const char *name, char *bytes, size_t size, struct error *error)
{
	struct text *text = malloc(sizeof *text);

	if (!text) {
		free(bytes);
		fail_no_memory(error);
		return NULL;
	}
	*text = (struct text){.owners = 1, .lines = bytes, .size = size};
	if (decode(text, name, error))
		return text;
	text_release(text);
	return NULL;
}

void text_share(struct text *text)
{
	/* The caller owns it already, so there is nothing to pair with. */
	atomic_fetch_add_explicit(&text->owners, 1, memory_order_relaxed);
}

void text_release(struct text *text)
{
	/* Pairs with the other owners' decrements, so that the last one frees after their reads. */
	if (atomic_fetch_sub_explicit(&text->owners, 1, memory_order_acq_rel) > 1)
		return;
	free(text->lines);
	free(text);
}
