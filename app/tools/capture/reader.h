/* Reads pcap and pcapng files, and presents each packet as an Ethernet frame. */
#pragma once

#include "base/error.h"
#include "packet/burst.h"

struct capture;

struct captured {
	/* Valid until the next read. */
	struct frame frame;
	/* Nanoseconds since 1970. */
	uint64_t time;
};

enum capture_status {
	CAPTURE_PACKET,
	CAPTURE_END,
	CAPTURE_ERROR,
};

/* "-" is standard input. `path` must outlive the capture. */
struct capture *capture_open(const char *path, struct error *error);
enum capture_status capture_read(struct capture *capture, struct captured *packet,
				 struct error *error);
void capture_close(struct capture *capture);
