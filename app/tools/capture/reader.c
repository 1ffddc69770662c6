#include "tools/capture/reader.h"

#include <pcap/pcap.h>
#include <stdlib.h>
#include <sys/param.h>

#include "packet/ip.h"
#include "packet/parse.h"
#include "packet/wire.h"

#define ABSENT (-1)

/* Where a link header keeps what an Ethernet header would say. */
struct link {
	int id;
	unsigned header_bytes;
	/* Without a type field, the IP version tells. */
	int type, address_length, address;
};

static const struct link links[] = {
	{DLT_EN10MB, 0, ABSENT, ABSENT, ABSENT}, {DLT_LINUX_SLL, 16, 14, 5, 6},
	{DLT_LINUX_SLL2, 20, 0, 11, 12},	 {DLT_RAW, 0, ABSENT, ABSENT, ABSENT},
	{DLT_IPV4, 0, ABSENT, ABSENT, ABSENT},	 {DLT_IPV6, 0, ABSENT, ABSENT, ABSENT},
};

struct capture {
	const char *path;
	pcap_t *pcap;
	const struct link *link;
	size_t packets;
	uint8_t rebuilt[HEADER_WINDOW];
};

static bool open_file(struct capture *capture, struct error *error)
{
	FILE *file = strcmp(capture->path, "-") == 0 ? stdin : fopen(capture->path, "rbe");
	char message[PCAP_ERRBUF_SIZE];

	if (!file)
		return fail(error, "%s: %m", capture->path);
	int first = getc(file);
	bool gzipped = first == 0x1f;

	ungetc(first, file);
	capture->pcap =
		pcap_fopen_offline_with_tstamp_precision(file, PCAP_TSTAMP_PRECISION_NANO, message);
	if (capture->pcap)
		return true;
	if (file != stdin)
		fclose(file);
	return fail(error, "%s: not a pcap or pcapng capture: %s%s", capture->path, message,
		    gzipped ? "\nIt looks compressed. Pipe it through zcat, and name the file '-'."
			    : "");
}

static bool find_link(struct capture *capture, struct error *error)
{
	int id = pcap_datalink(capture->pcap);

	for (size_t i = 0; i < sizeof links / sizeof *links; i++)
		if (links[i].id == id) {
			capture->link = &links[i];
			return true;
		}
	return fail(error, "%s: the link type is %s, and not Ethernet, Linux cooked or raw IP",
		    capture->path, pcap_datalink_val_to_description_or_dlt(id));
}

struct capture *capture_open(const char *path, struct error *error)
{
	struct capture *capture = calloc(1, sizeof *capture);

	if (!capture) {
		fail_no_memory(error);
		return NULL;
	}
	capture->path = path;
	if (open_file(capture, error) && find_link(capture, error))
		return capture;
	capture_close(capture);
	return NULL;
}

void capture_close(struct capture *capture)
{
	if (capture && capture->pcap)
		pcap_close(capture->pcap);
	free(capture);
}

/* A frame that ends inside its link header comes out empty, and so as malformed. */
static struct frame as_ethernet(struct capture *capture, struct frame raw)
{
	const struct link *link = capture->link;
	uint8_t *frame = capture->rebuilt;

	if (raw.readable <= link->header_bytes)
		return (struct frame){.bytes = frame};
	const uint8_t *payload = raw.bytes + link->header_bytes;
	uint32_t copied = MIN(raw.readable - link->header_bytes, HEADER_WINDOW - ETHER_BYTES);
	uint16_t type = *payload >> 4 == 6 ? TYPE_IPV6 : TYPE_IPV4;

	memset(frame, 0, ETHER_BYTES);
	if (link->type != ABSENT)
		type = read16(raw.bytes + link->type);
	if (link->address != ABSENT && raw.bytes[link->address_length] == 6)
		memcpy(frame + 6, raw.bytes + link->address, 6);
	frame[12] = type >> 8;
	frame[13] = type;
	memcpy(frame + ETHER_BYTES, payload, copied);
	return (struct frame){frame, ETHER_BYTES + copied,
			      ETHER_BYTES + raw.length - link->header_bytes};
}

/*
 * A segment that a device was to cut up can have an IP length of 0, which tcpdump takes for the
 * frame's. The frame is a copy in any case, so that stages may write to it.
 */
static struct frame with_length(struct capture *capture, struct frame frame)
{
	uint32_t offset;
	uint16_t type;

	frame.readable = MIN(frame.readable, HEADER_WINDOW);
	frame.bytes = memmove(capture->rebuilt, frame.bytes, frame.readable);
	if (!parse_link(&frame, &type, &offset) || offset + IPV4_BYTES > frame.readable ||
	    frame.length - offset > UINT16_MAX)
		return frame;
	uint8_t *ip = capture->rebuilt + offset;
	uint16_t length = frame.length - offset;

	if (type == TYPE_IPV4 && !read16(ip + 2))
		memcpy(ip + 2, &(uint16_t){htobe16(length)}, 2);
	else if (type == TYPE_IPV6 && !read16(ip + 4) && length > IPV6_BYTES &&
		 protocols[ip[6]].has_ports)
		memcpy(ip + 4, &(uint16_t){htobe16(length - IPV6_BYTES)}, 2);
	return frame;
}

enum capture_status capture_read(struct capture *capture, struct captured *packet,
				 struct error *error)
{
	struct pcap_pkthdr *header;
	const uint8_t *bytes;
	int status = pcap_next_ex(capture->pcap, &header, &bytes);

	if (status == PCAP_ERROR_BREAK)
		return CAPTURE_END;
	capture->packets++;
	if (status != 1) {
		fail(error, "%s: packet %zu: %s", capture->path, capture->packets,
		     pcap_geterr(capture->pcap));
		return CAPTURE_ERROR;
	}
	/* The parser does signed arithmetic on lengths. */
	uint32_t length = MIN(MAX(header->len, header->caplen), INT32_MAX / 2);

	packet->frame = (struct frame){bytes, header->caplen, length};
	if (capture->link->id != DLT_EN10MB)
		packet->frame = as_ethernet(capture, packet->frame);
	packet->frame = with_length(capture, packet->frame);
	/* At this precision, tv_usec holds nanoseconds. */
	packet->time = (uint32_t)header->ts.tv_sec * SECOND + (uint32_t)header->ts.tv_usec;
	return CAPTURE_PACKET;
}
