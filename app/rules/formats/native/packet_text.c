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

/* In a packet, the egress is "out". */
static const char *detail_keyword(enum field field)
{
	return field == FIELD_OUT ? "out" : field_rows[field].keyword;
}

static bool read_context(struct reader *reader, struct named_header *packet, struct word keyword)
{
	const char *known[FIELD_COUNT + 1] = {0}, **next = known;
	enum field field = FIELD_COUNT;
	struct range range = {0};
	struct word word;
	uint8_t bits = 0;

	for (enum field each = KEY_FIELDS; each < FIELD_COUNT; each++)
		if (detail_keyword(each) && word_is(keyword, *next++ = detail_keyword(each)))
			field = each;
	if (field == FIELD_COUNT)
		return reader_fail_unknown(
			reader, keyword, "keyword",
			"expected in, out, vlan, state, flags, type, mac or fragment", known,
			sizeof *known);
	enum text_form form = field_rows[field].form;

	packet->given |= FIELD_BIT(field);
	if (form == FORM_SWITCH)
		return (packet->header.context[field] = 1);
	if (!reader_expect_word(reader, &word, "a value"))
		return false;
	if (form == FORM_INTERFACE)
		return read_port_name(reader, word, field == FIELD_IN ? packet->in : packet->out);
	bool ok = form == FORM_BITS ? read_bits(reader, field, word, &bits)
		  : form == FORM_ICMP
			  ? read_icmp(reader, word, icmp_family(&packet->header), &range)
			  : read_field_value(reader, field, word, &range);

	packet->header.context[field] = range.low | bits;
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
	header->context[FIELD_TCP_FLAGS] = proto == IPPROTO_TCP ? TCP_SYN : 0;
	if (is_icmp(header))
		header->context[FIELD_ICMP] =
			proto == IPPROTO_ICMP ? ICMP_ECHO_REQUEST : ICMP6_ECHO_REQUEST;
	while (reader_next_word(reader, &word))
		if (!read_context(reader, packet, word))
			return false;
	header->context[FIELD_PORTLESS] =
		header->context[FIELD_FRAGMENT] || !protocol_has_ports(proto);
	if (header->context[FIELD_PORTLESS])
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

	*packet = (struct named_header){.header = header_usual(FAMILY_IPV4)};
	packet->header.context[FIELD_STATE] = STATE_NEW;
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
	bool has_port =
		protocol_has_ports(header->key[FIELD_PROTO]) && !header->context[FIELD_FRAGMENT];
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

static void print_detail(FILE *out, enum field field, uint64_t value, const struct intern *ports)
{
	const struct field_row *row = &field_rows[field];

	if (row->form == FORM_INTERFACE) {
		print_port_name(out, detail_keyword(field), intern_get(ports, value));
		return;
	}
	if (!row->keyword || row->form == FORM_SWITCH)
		return;
	fprintf(out, " %s ", row->keyword);
	if (row->form == FORM_BITS)
		print_bits(out, field, value);
	else if (row->form == FORM_MAC)
		print_mac(out, value);
	else if (row->form == FORM_ICMP)
		fprintf(out, "%u/%u", (unsigned)value >> 8, (unsigned)value & 0xff);
	else if (row->form == FORM_NAME)
		fputs(name_of(row->names, value, value), out);
	else
		fprintf(out, row->form == FORM_MARK ? "%#jx" : "%ju", (uintmax_t)value);
}

void print_header(FILE *out, const struct header *header, const struct intern *ports,
		  field_set fields)
{
	static const enum field first[] = {FIELD_IN,	FIELD_OUT,	 FIELD_VLAN,
					   FIELD_STATE, FIELD_TCP_FLAGS, FIELD_ICMP};
	const uint64_t *context = header->context;
	unsigned proto = header->key[FIELD_PROTO];
	const char *name = name_of(protocol_names, proto, proto);

	if (name)
		fprintf(out, "%s ", name);
	else
		fprintf(out, "%u ", proto);
	print_endpoint(out, header, FIELD_SRC);
	fputs(" > ", out);
	print_endpoint(out, header, FIELD_DST);
	if (context[FIELD_FRAGMENT])
		fputs(" fragment", out);
	if (proto != IPPROTO_TCP || context[FIELD_FRAGMENT])
		fields &= ~FIELD_BIT(FIELD_TCP_FLAGS);
	if (!is_icmp(header) || context[FIELD_FRAGMENT])
		fields &= ~FIELD_BIT(FIELD_ICMP);
	for (size_t i = 0; i < sizeof first / sizeof *first; i++) {
		if (fields & FIELD_BIT(first[i]))
			print_detail(out, first[i], context[first[i]], ports);
		fields &= ~FIELD_BIT(first[i]);
	}
	for (enum field field = KEY_FIELDS; field < FIELD_COUNT; field++)
		if (fields & FIELD_BIT(field))
			print_detail(out, field, context[field], ports);
}
