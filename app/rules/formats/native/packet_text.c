#include "rules/formats/native/packet_text.h"

#include <netinet/in.h>
#include <string.h>

#include "packet/names.h"
#include "rules/formats/values.h"

#define PACKET_HINT "a packet looks like 'tcp 192.0.2.1:4000 > 198.51.100.7:443 in wan'"

enum {
	TCP_SYN = 0x02,
	ICMP_ECHO_REQUEST = 8 << 8,
	ICMP6_ECHO_REQUEST = 128 << 8,
};

static bool is_icmp(const struct header *header)
{
	return header->key[FIELD_PROTO] == IPPROTO_ICMP ||
	       header->key[FIELD_PROTO] == IPPROTO_ICMPV6;
}

static enum family icmp_family(const struct header *header)
{
	return header->key[FIELD_PROTO] == IPPROTO_ICMP ? FAMILY_IPV4 : FAMILY_IPV6;
}

/* ADDRESS, ADDRESS:PORT or [ADDRESS]:PORT. Says in `has_port` which. */
static bool read_endpoint(struct reader *reader, struct header *header, enum field side,
			  bool *has_port)
{
	const char *start = skip_blanks(reader->cursor.at);
	struct word word = {start, strcspn(start, " \t>"), false}, address = word;
	const char *colon = memchr(start, ':', word.length);
	struct range range;
	uint16_t port = 0;

	reader->cursor.at = skip_blanks(start + word.length);
	if (!word.length)
		return reader_fail(reader, start, PACKET_HINT, "expected an address");
	*has_port = false;
	if (*start == '[') {
		word = (struct word){start + 1, word.length - 1, false};
		if (!word_split(&word, ']', &address) || (word.length && *word.text != ':'))
			return reader_fail(reader, start, "write [2001:db8::1]:443",
					   "expected ']' and then ':PORT'");
		*has_port = word_split(&word, ':', &(struct word){0});
	} else if (colon && colon == memrchr(start, ':', word.length)) {
		*has_port = word_split(&word, ':', &address);
	}
	if (!read_address(reader, address, &range) ||
	    (*has_port && !read_port(reader, word, &port)))
		return false;
	if (side == FIELD_DST && (enum family)range.kind != header->family)
		return reader_fail(reader, start, "both addresses must be of one family",
				   "the packet mixes IPv4 and IPv6");
	if (*has_port && !protocol_has_ports(header->key[FIELD_PROTO]))
		return reader_fail(reader, word.text, "leave the port out",
				   "this protocol has no ports");
	header->family = (enum family)range.kind;
	header->key[side] = range.low;
	header->key[FIELD_SRC_PORT + side] = port;
	return true;
}

static bool read_port_name(struct reader *reader, struct word word, char name[64])
{
	uint32_t string;

	if (word.length >= 64)
		return reader_fail(reader, word.text, NULL, "the port's name is too long");
	if (!reader_string(reader, word, &string))
		return false;
	snprintf(name, 64, "%s", policy_string(reader->policy, string));
	return true;
}

static bool read_context(struct reader *reader, struct named_header *packet, struct word keyword)
{
	static const char *const known[] = {"in",   "out", "vlan",     "state", "flags",
					    "type", "mac", "fragment", NULL};
	struct header_context *context = &packet->header.context;
	const char *const *name = known;
	struct range range = {0};
	uint64_t vlan = 0;
	struct word word;

	while (*name && !word_is(keyword, *name))
		name++;
	if (!*name)
		return reader_fail_unknown(
			reader, keyword, "keyword",
			"expected in, out, vlan, state, flags, type, mac or fragment", known,
			sizeof *known);
	if (word_is(keyword, "fragment")) {
		context->fragment = 1;
		return true;
	}
	if (!reader_expect_word(reader, &word, "a value"))
		return false;
	if (word_is(keyword, "in") || word_is(keyword, "out"))
		return read_port_name(reader, word,
				      word_is(keyword, "in") ? packet->in : packet->out);
	if (word_is(keyword, "state"))
		return read_state(reader, word, &context->state);
	if (word_is(keyword, "flags"))
		return read_tcp_flags(reader, word, &context->tcp_flags);
	if (word_is(keyword, "mac"))
		return read_mac(reader, word, &context->src_mac);
	if (word_is(keyword, "type")) {
		bool ok = read_icmp(reader, word, icmp_family(&packet->header), &range);

		context->icmp = range.low;
		return ok;
	}
	bool ok = read_number(reader, word, "VLAN", field_max(FIELD_VLAN, 0), &vlan);

	context->vlan = vlan;
	return ok;
}

static bool read_packet(struct reader *reader, struct named_header *packet)
{
	struct header *header = &packet->header;
	bool has_src_port = false, has_dst_port = false;
	struct word word;
	uint8_t proto;

	if (!reader_expect_word(reader, &word, "a protocol") ||
	    !read_protocol(reader, word, &proto))
		return false;
	header->key[FIELD_PROTO] = proto;
	if (!read_endpoint(reader, header, FIELD_SRC, &has_src_port))
		return false;
	reader->cursor.at += strncmp(reader->cursor.at, "->", 2) == 0;
	if (*reader->cursor.at != '>')
		return reader_fail(reader, reader->cursor.at, PACKET_HINT, "expected '>'");
	reader->cursor.at++;
	if (!read_endpoint(reader, header, FIELD_DST, &has_dst_port))
		return false;
	header->context.tcp_flags = proto == IPPROTO_TCP ? TCP_SYN : 0;
	if (is_icmp(header))
		header->context.icmp =
			proto == IPPROTO_ICMP ? ICMP_ECHO_REQUEST : ICMP6_ECHO_REQUEST;
	while (reader_next_word(reader, &word))
		if (!read_context(reader, packet, word))
			return false;
	header->context.portless = header->context.fragment || !protocol_has_ports(proto);
	if (header->context.portless)
		header->key[FIELD_SRC_PORT] = header->key[FIELD_DST_PORT] = 0;
	else if (!has_src_port || !has_dst_port)
		return reader_fail(reader, NULL, "write 192.0.2.1:4000, or [2001:db8::1]:4000",
				   "both addresses need a port");
	return true;
}

static bool open_text(struct reader *reader, const char *text, struct error *error)
{
	*reader = (struct reader){
		.policy = policy_new(), .cursor = {.place.text = text, .at = text}, .error = error};
	return reader->policy || fail_no_memory(error);
}

bool parse_header(const char *text, struct named_header *packet, struct error *error)
{
	struct reader reader;

	*packet = (struct named_header){0};
	bool ok = open_text(&reader, text, error) && read_packet(&reader, packet);

	policy_free(reader.policy);
	return ok;
}

bool parse_addresses(const char *text, struct range *range, struct error *error)
{
	struct reader reader;
	bool ok = open_text(&reader, text, error) &&
		  read_addresses(&reader, (struct word){text, strlen(text), false}, range);

	policy_free(reader.policy);
	return ok;
}

static void print_endpoint(FILE *out, const struct header *header, enum field side)
{
	bool has_port = protocol_has_ports(header->key[FIELD_PROTO]) && !header->context.fragment;
	bool brackets = has_port && header->family == FAMILY_IPV6;

	fputs(brackets ? "[" : "", out);
	print_address(out, header->family, header->key[side]);
	if (has_port)
		fprintf(out, "%s:%u", brackets ? "]" : "",
			(unsigned)header->key[FIELD_SRC_PORT + side]);
}

static void print_port_name(FILE *out, const char *keyword, const char *name)
{
	if (*name) {
		fprintf(out, " %s ", keyword);
		print_escaped(out, name);
	}
}

void print_header(FILE *out, const struct header *header, const struct intern *ports,
		  unsigned fields)
{
	const struct header_context *context = &header->context;
	unsigned proto = header->key[FIELD_PROTO];
	const char *name = name_of(protocol_names, proto, proto);

	if (name)
		fprintf(out, "%s ", name);
	else
		fprintf(out, "%u ", proto);
	print_endpoint(out, header, FIELD_SRC);
	fputs(" > ", out);
	print_endpoint(out, header, FIELD_DST);
	if (context->fragment)
		fputs(" fragment", out);
	if (fields & FIELD_BIT(FIELD_IN))
		print_port_name(out, "in", intern_get(ports, context->in));
	if (fields & FIELD_BIT(FIELD_OUT))
		print_port_name(out, "out", intern_get(ports, context->out));
	if (fields & FIELD_BIT(FIELD_VLAN))
		fprintf(out, " vlan %u", context->vlan);
	if (fields & FIELD_BIT(FIELD_STATE))
		fprintf(out, " state %s", name_of(state_names, context->state, context->state));
	if (fields & FIELD_BIT(FIELD_TCP_FLAGS) && proto == IPPROTO_TCP && !context->fragment) {
		fputs(" flags ", out);
		print_tcp_flags(out, context->tcp_flags);
	}
	if (fields & FIELD_BIT(FIELD_ICMP) && is_icmp(header) && !context->fragment)
		fprintf(out, " type %u/%u", context->icmp >> 8, context->icmp & 0xff);
	if (fields & FIELD_BIT(FIELD_SRC_MAC)) {
		fputs(" mac ", out);
		print_mac(out, context->src_mac);
	}
}
