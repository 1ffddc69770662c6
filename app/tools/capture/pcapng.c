#include "tools/capture/pcapng.h"

#include <string.h>

enum {
	SECTION_BLOCK = 0x0a0d0d0a,
	INTERFACE_BLOCK = 1,
	PACKET_BLOCK = 6,
	BYTE_ORDER_MAGIC = 0x1a2b3c4d,
	LINK_ETHERNET = 1,
	OPTION_COMMENT = 1,
	OPTION_INTERFACE_NAME = 2,
};

struct part {
	const void *bytes;
	size_t length;
};

static size_t padded(size_t length)
{
	return (length + 3) & ~(size_t)3;
}

/* A block has fixed fields, data, and at most one option. Numbers are in the host's order. */
static void write_block(FILE *out, uint32_t type, struct part fields, struct part data,
			uint16_t option, const char *text)
{
	uint16_t head[] = {option, text ? strnlen(text, UINT16_MAX) : 0};
	uint32_t total = 3 * sizeof total, end = 0;
	const struct part parts[] = {fields,
				     data,
				     {head, text ? sizeof head : 0},
				     {text, head[1]},
				     {&end, text ? sizeof end : 0}};

	for (size_t i = 0; i < sizeof parts / sizeof *parts; i++)
		total += padded(parts[i].length);
	fwrite((uint32_t[]){type, total}, sizeof total, 2, out);
	for (size_t i = 0; i < sizeof parts / sizeof *parts; i++) {
		if (parts[i].length)
			fwrite(parts[i].bytes, 1, parts[i].length, out);
		fwrite(&end, 1, padded(parts[i].length) - parts[i].length, out);
	}
	fwrite(&total, sizeof total, 1, out);
}

void pcapng_begin(struct pcapng *file)
{
	const struct {
		uint32_t magic;
		uint16_t major, minor;
		int64_t length;
	} section = {BYTE_ORDER_MAGIC, 1, 0, -1};

	write_block(file->out, SECTION_BLOCK, (struct part){&section, sizeof section},
		    (struct part){0}, 0, NULL);
}

bool pcapng_add(struct pcapng *file, const struct pcapng_packet *packet)
{
	const struct {
		uint16_t link, reserved;
		uint32_t snap_length;
	} link = {LINK_ETHERNET, 0, 0};
	uint32_t known = file->interfaces.count;
	uint32_t interface =
		intern_add(&file->interfaces, packet->interface, strlen(packet->interface));
	uint32_t fields[] = {interface, packet->microseconds >> 32, packet->microseconds,
			     packet->captured, packet->length};

	if (interface == INTERN_NONE)
		return false;
	if (interface == known)
		write_block(file->out, INTERFACE_BLOCK, (struct part){&link, sizeof link},
			    (struct part){0}, OPTION_INTERFACE_NAME, packet->interface);
	write_block(file->out, PACKET_BLOCK, (struct part){fields, sizeof fields},
		    (struct part){packet->bytes, packet->captured}, OPTION_COMMENT,
		    packet->comment);
	return true;
}
