/* Damaged frames, each placed right before a page that cannot be read. */
#include "packet/parse.h"

#include <stdlib.h>
#include <sys/mman.h>

#include "dataplane/flow/flow_key.h"
#include "dataplane/flow/tcp.h"
#include "packet/frame.h"
#include "unit.h"

enum {
	PAGE = 4096,
	ROUNDS = 300000,
};

static struct burst plain, tagged;

static uint8_t *guarded_end(void)
{
	uint8_t *pages =
		mmap(NULL, 2 * PAGE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

	assert_true(pages != MAP_FAILED);
	assert_int_equal(mprotect(pages + PAGE, PAGE, PROT_NONE), 0);
	return pages + PAGE;
}

static size_t damaged_frame(uint8_t frame[MAX_FRAME_BYTES], long ipv6_thirds)
{
	static const uint8_t common[] = {6, 6, 17, 17, 1, 58, 132, 47};
	static const uint8_t telling[] = {0,  1,  3,  6,  8,	17,   20,   43,
					  44, 51, 58, 60, 0x45, 0x46, 0x60, 0xf0};
	const struct header header = {
		.family = random() % 3 < ipv6_thirds,
		.key = {random(), random(), random() % 65536, random() % 65536,
			common[random() % 8]},
		.context = {[FIELD_TCP_FLAGS] = random() % 256, [FIELD_ICMP] = random() % 4 << 8}};
	size_t length = frame_write(&header, MIN_FRAME_BYTES + random() % 100, frame);
	size_t network = header.family == FAMILY_IPV6 ? IPV6_BYTES : IPV4_BYTES;

	/* Makes an ICMP packet quote itself. */
	if (header.key[FIELD_PROTO] == IPPROTO_ICMP || header.key[FIELD_PROTO] == IPPROTO_ICMPV6)
		memmove(frame + ETHER_BYTES + network + ICMP_BYTES, frame + ETHER_BYTES, length);
	for (long changes = random() % 4; changes > 0; changes--)
		frame[ETHER_BYTES + random() % 60] =
			random() % 2 ? random() : telling[random() % 16];
	return random() % 8 ? length : ETHER_BYTES + random() % (length - ETHER_BYTES);
}

static void parse_at(struct burst *burst, uint8_t *end, const uint8_t *frame, size_t readable,
		     size_t length)
{
	struct flow_key key;
	uint8_t side;

	burst->count = 1;
	burst->frames[0] =
		(struct frame){memcpy(end - readable, frame, readable), readable, length};
	parse_burst(burst, &(struct non_ip_policy){0});
	if (burst->ipv4 | burst->ipv6)
		burst_get_header(burst, 0, &(struct header){0});
	if (flow_key_of(burst, 0, &key, &side) == ROLE_MEMBER &&
	    burst_wide_key(burst, 0).proto == IPPROTO_TCP)
		tcp_segment(burst, 0);
}

static void assert_read_alike(void)
{
	assert_int_equal(plain.ipv4, tagged.ipv4);
	assert_int_equal(plain.ipv6, tagged.ipv6);
	assert_int_equal(plain.fragmented, tagged.fragmented);
	if (!plain.ipv4 && !plain.ipv6)
		return;
	assert_int_equal(plain.transports[0].length, tagged.transports[0].length);
	assert_int_equal(plain.transports[0].offset + VLAN_BYTES, tagged.transports[0].offset);
	for (enum field field = 0; field <= FIELD_FRAGMENT; field++)
		assert_true(burst_field(&plain, 0, field) == burst_field(&tagged, 0, field));
}

/* An 802.1ad tag for VLAN 0 changes nothing but sends the frame down the general path. */
TEST(the_fast_case_agrees_with_the_general_one_and_both_stay_inside)
{
	uint8_t *end = guarded_end(), *other_end = guarded_end(),
		frame[MAX_FRAME_BYTES + VLAN_BYTES];
	unsigned valid = 0;

	srandom(1);
	for (unsigned round = 0; round < ROUNDS; round++) {
		size_t readable = damaged_frame(frame, 1),
		       length = readable + random() % 8 / 7 * 200;

		parse_at(&plain, end, frame, readable, length);
		memmove(frame + 12 + VLAN_BYTES, frame + 12, readable - 12);
		memcpy(frame + 12, (uint8_t[]){0x88, 0xa8, 0, 0}, VLAN_BYTES);
		parse_at(&tagged, other_end, frame, readable + VLAN_BYTES, length + VLAN_BYTES);
		assert_read_alike();
		valid += plain.ipv4 | plain.ipv6;
	}
	assert_in_range(valid, ROUNDS / 2, ROUNDS * 9 / 10);
}

/* Returns how many packets of the burst are valid. */
static unsigned assert_like_ip_parse(const struct burst *burst)
{
	unsigned valid = 0;

	for (unsigned i = 0; i < burst->count; i++) {
		struct frame frame = burst->frames[i];
		struct ip_packet ip;
		uint32_t offset;
		uint16_t type;
		bool is_ip = parse_link(&frame, &type, &offset) &&
			     (type == TYPE_IPV4 || type == TYPE_IPV6) &&
			     ip_parse((struct frame){frame.bytes + offset, frame.readable - offset,
						     frame.length - offset},
				      type == TYPE_IPV6, &ip) != IP_MALFORMED;

		assert_int_equal(burst->ipv4 >> i & 1, is_ip && type == TYPE_IPV4);
		assert_int_equal(burst->ipv6 >> i & 1, is_ip && type == TYPE_IPV6);
		if (!is_ip)
			continue;
		struct weir_key6 key = burst_wide_key(burst, i);

		assert_memory_equal(&key, &ip.key, sizeof key);
		assert_true(type == TYPE_IPV6 || (!burst->keys[i].tag && !burst->keys[i].context));
		assert_int_equal(burst->fragmented >> i & 1, ip.fragmented);
		assert_int_equal(burst->networks[i], offset);
		assert_int_equal(burst->transports[i].offset, offset + ip.transport.offset);
		assert_int_equal(burst->transports[i].length, ip.transport.length);
		valid++;
	}
	return valid;
}

static void assert_columns_like_single_fields(struct burst *burst)
{
	static struct header headers[BURST];

	FOR_EACH_PACKET(packet, burst->ipv4 | burst->ipv6)
		burst_get_header(burst, packet, &headers[packet]);
	burst_fill(burst, (field_set)random() << 31 & ALL_FIELDS);
	burst_fill(burst, random() & ALL_FIELDS);
	burst_fill(burst, ALL_FIELDS);
	FOR_EACH_PACKET(packet, burst->ipv4 | burst->ipv6)
		for (enum field field = KEY_FIELDS; field < FIELD_COUNT; field++)
			assert_int_equal(burst->context[field][packet],
					 headers[packet].context[field]);
}

TEST(bursts_of_any_size_and_mix_are_read_as_single_packets_are)
{
	uint8_t *ends[BURST], frame[MAX_FRAME_BYTES + VLAN_BYTES];
	unsigned valid = 0, total = 0;

	srandom(2);
	for (unsigned i = 0; i < BURST; i++)
		ends[i] = guarded_end();
	for (; total < ROUNDS; total += plain.count) {
		plain.count = 1 + random() % BURST;
		for (unsigned i = 0; i < plain.count; i++) {
			size_t readable = damaged_frame(frame, total % 4);

			if (random() % 4 == 0)
				frame[frame[12] == 8 ? 23 : 20] = random();
			if (random() % 2) {
				memmove(frame + 12 + VLAN_BYTES, frame + 12, readable - 12);
				memcpy(frame + 12, (uint8_t[]){0x81, 0, 0, 7}, VLAN_BYTES);
				readable += VLAN_BYTES;
			}
			plain.frames[i] =
				(struct frame){memcpy(ends[i] - readable, frame, readable),
					       readable, readable + random() % 8 / 7 * 200};
		}
		parse_burst(&plain, &(struct non_ip_policy){0});
		assert_int_equal((plain.ipv4 | plain.ipv6) & ~first_packets(plain.count), 0);
		valid += assert_like_ip_parse(&plain);
		assert_columns_like_single_fields(&plain);
	}
	assert_in_range(valid, total / 2, total * 9 / 10);
}

TEST(the_parser_and_the_rules_agree_on_which_protocols_have_ports)
{
	for (unsigned proto = 0; proto < 256; proto++)
		assert_int_equal(protocols[proto].has_ports, protocol_has_ports(proto));
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(the_fast_case_agrees_with_the_general_one_and_both_stay_inside),
		cmocka_unit_test(bursts_of_any_size_and_mix_are_read_as_single_packets_are),
		cmocka_unit_test(the_parser_and_the_rules_agree_on_which_protocols_have_ports),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
