/*
 * The FTP and TFTP helpers. Each announces the data connection that a control connection asks for,
 * so that it is `related` and gets the matching translation. A host can ask only for connections
 * from its peer to itself.
 */
#include <arpa/inet.h>
#include <stdio.h>
#include <strings.h>

#include "dataplane/flow/tcp.h"
#include "dataplane/nat/edit.h"

enum {
	TFTP_READ = 1,
	TFTP_WRITE = 2,
	/* Public ports that are tried for a data connection. */
	PORT_TRIES = 64,
	/* Longer lines name no endpoint. */
	LONGEST_LINE = 160,
	LONGEST_ENDPOINT = INET6_ADDRSTRLEN + sizeof "|2||65535|",
};

static struct weir_key6 own_tuple(const struct tracker *tracker, unsigned packet)
{
	return flow_key_tuple(&tracker->keys[packet], tracker->sides[packet]);
}

static struct weir_key6 leaving_tuple(const struct tracker *tracker, unsigned packet)
{
	return tracker->translated & PACKET(packet) ? tracker->targets[packet]
						    : own_tuple(tracker, packet);
}

/* The sender waits at `port`, and its peer is told `public_port`. */
static bool announce(struct tracker *tracker, unsigned packet, uint16_t port, uint16_t public_port)
{
	struct weir_key6 own = own_tuple(tracker, packet), leaving = leaving_tuple(tracker, packet);

	own.src_port = port;
	leaving.src_port = public_port;
	own = tuple_reversed(&own);
	leaving = tuple_reversed(&leaving);
	return track_expect(tracker, packet, &leaving, &own);
}

bool help_tftp(struct tracker *tracker, struct burst *burst, unsigned packet)
{
	const uint8_t *payload = burst_transport(burst, packet) + UDP_BYTES;

	if (transport_bytes(burst, packet) < UDP_BYTES + 2 ||
	    (read16(payload) != TFTP_READ && read16(payload) != TFTP_WRITE))
		return true;
	return announce(tracker, packet, own_tuple(tracker, packet).src_port,
			leaving_tuple(tracker, packet).src_port);
}

/* The part of an FTP line that names where the sender waits. */
struct endpoint {
	/* h,h,h,h,p,p from RFC 959, and |family|address|port| and |||port| from RFC 2428. */
	enum {
		FORM_COMMAS,
		FORM_EXTENDED,
		FORM_PORT_ONLY
	} form;
	unsigned start, end;
	struct weir_address6 address;
	uint16_t port;
};

/* Reads digits and then `separator`, unless that is 0. */
static bool read_number(const char **text, unsigned most, char separator, unsigned *number)
{
	const char *start = *text;

	for (*number = 0; **text >= '0' && **text <= '9' && *number <= most; ++*text)
		*number = *number * 10 + (**text - '0');
	return *text != start && *number <= most && (!separator || *(*text)++ == separator);
}

static bool read_commas(const char **text, struct endpoint *endpoint)
{
	uint64_t bits = 0;

	for (unsigned i = 0, number; i < 6; i++) {
		if (!read_number(text, UINT8_MAX, i < 5 ? ',' : 0, &number))
			return false;
		bits = bits << 8 | number;
	}
	endpoint->address = (struct weir_address6){.lower = bits >> 16};
	endpoint->port = bits;
	return true;
}

static bool read_extended(const char **text, enum family family, struct endpoint *endpoint)
{
	const char *at = *text, *end;
	char delimiter = at[0], written[INET6_ADDRSTRLEN] = "";
	uint8_t bytes[16];
	unsigned port;

	if (delimiter < '!' || delimiter > '~' || (delimiter >= '0' && delimiter <= '9'))
		return false;
	if (endpoint->form == FORM_PORT_ONLY) {
		if (at[1] != delimiter || at[2] != delimiter)
			return false;
		end = at + 2;
	} else {
		if (at[1] != (family == FAMILY_IPV6 ? '2' : '1') || at[2] != delimiter ||
		    !(end = strchr(at + 3, delimiter)) || end - (at + 3) >= INET6_ADDRSTRLEN)
			return false;
		memcpy(written, at + 3, end - (at + 3));
		if (inet_pton(family == FAMILY_IPV6 ? AF_INET6 : AF_INET, written, bytes) != 1)
			return false;
		endpoint->address =
			family == FAMILY_IPV6
				? (struct weir_address6){read64(bytes), read64(bytes + 8)}
				: (struct weir_address6){.lower = read32(bytes)};
	}
	*text = end + 1;
	if (!read_number(text, UINT16_MAX, delimiter, &port))
		return false;
	endpoint->port = port;
	return true;
}

/* `endpoint` comes with the sender's address. */
static bool find_endpoint(const char *line, bool reply, enum family family,
			  struct endpoint *endpoint)
{
	const char *text;

	if (strncasecmp(line, reply ? "227 " : "PORT ", reply ? 4 : 5) == 0) {
		endpoint->form = FORM_COMMAS;
		text = reply ? strpbrk(line + 4, "0123456789") : line + 5;
	} else if (reply && strncmp(line, "229 ", 4) == 0 && (text = strchr(line, '('))) {
		endpoint->form = FORM_PORT_ONLY;
		text++;
	} else if (!reply && strncasecmp(line, "EPRT ", 5) == 0) {
		endpoint->form = FORM_EXTENDED;
		text = line + 5;
	} else {
		return false;
	}
	if (!text)
		return false;
	endpoint->start = text - line;
	if (endpoint->form == FORM_COMMAS ? family == FAMILY_IPV6 || !read_commas(&text, endpoint)
					  : !read_extended(&text, family, endpoint))
		return false;
	endpoint->end = text - line;
	return endpoint->port != 0;
}

static unsigned write_endpoint(const struct endpoint *endpoint, enum family family,
			       char text[LONGEST_ENDPOINT])
{
	uint64_t wire[2] = {htobe64(endpoint->address.upper), htobe64(endpoint->address.lower)};
	const uint32_t ipv4 = endpoint->address.lower;
	char address[INET6_ADDRSTRLEN];

	if (endpoint->form == FORM_COMMAS)
		return snprintf(text, LONGEST_ENDPOINT, "%u,%u,%u,%u,%u,%u", ipv4 >> 24,
				ipv4 >> 16 & 255, ipv4 >> 8 & 255, ipv4 & 255, endpoint->port >> 8,
				endpoint->port & 255);
	if (endpoint->form == FORM_PORT_ONLY)
		return snprintf(text, LONGEST_ENDPOINT, "|||%u|", endpoint->port);
	if (family == FAMILY_IPV6)
		inet_ntop(AF_INET6, wire, address, sizeof address);
	else
		inet_ntop(AF_INET, &(uint32_t){htobe32(ipv4)}, address, sizeof address);
	return snprintf(text, LONGEST_ENDPOINT, "|%c|%s|%u|", family == FAMILY_IPV6 ? '2' : '1',
			address, endpoint->port);
}

/* Puts `text` in place of the endpoint. The packet must be whole, and have room to grow. */
static bool replace_endpoint(struct burst *burst, unsigned packet, const struct endpoint *endpoint,
			     const char *text, int size)
{
	struct transport *transport = &burst->transports[packet];
	struct frame *frame = &burst->frames[packet];
	uint8_t *ip = writable_network(burst, packet), *tcp = writable_transport(burst, packet);
	uint8_t *payload = tcp + tcp_header_bytes(tcp), *tail = payload + endpoint->end;
	int growth = size - (int)(endpoint->end - endpoint->start);
	uint32_t length = transport->length + growth;
	bool ipv6 = burst_family(burst, packet) == FAMILY_IPV6;
	uint8_t *stated = ip + (ipv6 ? 4 : 2);

	if (frame->readable != frame->length || burst->fragmented & PACKET(packet) ||
	    frame->length + LONGEST_ENDPOINT > HEADER_WINDOW)
		return false;
	uint64_t before = checksum_add(htobe16(transport->length), tcp, transport->length);

	memmove(tail + growth, tail, tcp + transport->length - tail);
	memcpy(payload + endpoint->start, text, size);
	checksum_adjust(tcp + TCP_CHECKSUM, before, checksum_add(htobe16(length), tcp, length));
	before = checksum_add(0, stated, 2);
	write16(stated, read16(stated) + growth);
	if (!ipv6)
		checksum_adjust(ip + 10, before, checksum_add(0, stated, 2));
	transport->length = length;
	frame->readable = frame->length = transport->offset + length;
	return true;
}

static bool translate_endpoint(struct tracker *tracker, struct burst *burst, unsigned packet,
			       struct endpoint *endpoint, struct flow_shift *shift)
{
	const struct endpoint old = *endpoint;
	uint32_t seq = read32(burst_transport(burst, packet) + 4);
	char text[LONGEST_ENDPOINT];

	endpoint->address = leaving_tuple(tracker, packet).src;
	for (unsigned tries = 1; !announce(tracker, packet, old.port, endpoint->port); tries++) {
		if (tries == PORT_TRIES || !(tracker->translated & PACKET(packet)))
			return false;
		endpoint->port = endpoint->port == UINT16_MAX ? 1024 : endpoint->port + 1;
	}
	if (endpoint->port == old.port &&
	    (endpoint->form == FORM_PORT_ONLY || same_address(endpoint->address, old.address)))
		return true;
	int size = write_endpoint(endpoint, burst_family(burst, packet), text);

	if (!replace_endpoint(burst, packet, endpoint, text, size))
		return false;
	tracker->resized |= PACKET(packet);
	/* A retransmission has been allowed for already. */
	if (seq != shift->from)
		*shift = (struct flow_shift){seq, shift->after,
					     shift->after + size - (old.end - old.start)};
	return true;
}

/*
 * Only a segment that starts a line is read, so that text which a peer has echoed into the middle
 * of one announces nothing.
 */
bool help_ftp(struct tracker *tracker, struct burst *burst, unsigned packet)
{
	const uint8_t *tcp = burst_transport(burst, packet);
	uint32_t header = tcp_header_bytes(tcp), present = transport_bytes(burst, packet);
	struct flow_extras *extras = &tracker->extras[packet];
	struct endpoint endpoint = {.address = own_tuple(tracker, packet).src};
	bool reply = track_is_reply(tracker, packet), passes = true;
	char line[LONGEST_LINE + 1] = "";

	if (present <= header || !(track_status(tracker, packet) & FLOW_REPLIED))
		return true;
	uint32_t size = present - header, seq = read32(tcp + 4);
	const uint8_t *newline = memchr(tcp + header, '\n', MIN(size, LONGEST_LINE));
	bool ends_line = present == burst->transports[packet].length && tcp[present - 1] == '\n';

	track_load_extras(tracker, packet);
	uint32_t *line_start = &extras->line_starts[reply];

	if (newline && (seq == *line_start || seq == extras->shifts[reply].from))
		memcpy(line, tcp + header, newline - (tcp + header));
	if (find_endpoint(line, reply, burst_family(burst, packet), &endpoint) &&
	    same_address(endpoint.address, own_tuple(tracker, packet).src))
		passes = translate_endpoint(tracker, burst, packet, &endpoint,
					    &extras->shifts[reply]);
	if (passes && ends_line && (!*line_start || seq_after(seq + size, *line_start)))
		*line_start = seq + size;
	track_save_extras(tracker, packet);
	return passes;
}
