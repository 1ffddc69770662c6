#include "dataplane/reply/cookie.h"

#include <stdlib.h>

#include "packet/checksum.h"
#include "unit.h"

#define START (1000 * SECOND)
#define PERIOD (COOKIE_PERIOD_SECONDS * SECOND)

struct made {
	uint8_t bytes[REPLY_BYTES];
	struct original original;
};

static struct cookie_jar jar;

static void make(enum family family, uint16_t port, struct bare_segment segment, struct made *made)
{
	unsigned transport = ETHER_BYTES + (family == FAMILY_IPV6 ? IPV6_BYTES : IPV4_BYTES);
	uint8_t model[128];

	memset(model, 0x20, sizeof model);
	write16(model + 12, family == FAMILY_IPV6 ? TYPE_IPV6 : TYPE_IPV4);
	write16(model + transport, port);
	uint32_t length = frame_segment(&(struct original){.frame.bytes = model,
							   .network = ETHER_BYTES,
							   .transport = transport,
							   .family = family},
					TO_RECEIVER, &segment, made->bytes);

	assert_true(
		original_of_frame((struct frame){made->bytes, length, length}, &made->original));
	assert_true(original_is_intact(&made->original));
}

/* The ACK with which a client answers the cookie for its SYN. */
static struct bare_segment shake(enum family family, uint32_t seq, struct tcp_options offer)
{
	struct made syn;

	make(family, 1, (struct bare_segment){.seq = seq, .flags = FLAG_SYN, .options = offer},
	     &syn);
	tcp_read_options(syn.bytes + syn.original.transport, &offer);
	struct cookie cookie = cookie_make(&jar, &syn.original, &offer, START);

	return (struct bare_segment){
		.seq = seq + 1,
		.ack = cookie.seq + 1,
		.flags = FLAG_ACK,
		.options = {.timestamps = offer.timestamps, .echo = cookie.stamp}};
}

static bool check(enum family family, uint16_t port, struct bare_segment ack, uint64_t now,
		  struct bare_segment *syn)
{
	struct cookie cookie;
	struct made made;

	make(family, port, ack, &made);
	return cookie_check(&jar, &made.original, now, syn, &cookie);
}

TEST(a_cookie_gives_back_the_syn)
{
	srandom(1);
	for (unsigned round = 0; round < 2000; round++) {
		enum family family = random() % 2;
		struct tcp_options offer = {.mss = 1220 + random() % 400,
					    .scaling = random() % 4,
					    .sack = random() % 2,
					    .timestamps = random() % 2};
		uint32_t seq = 2 * random();
		struct bare_segment syn;

		offer.scale = offer.scaling ? random() % 15 : 0;
		cookie_jar_init(&jar);
		struct bare_segment ack = shake(family, seq, offer);

		/* Every other one is a probe of the closed window. */
		ack.seq -= round % 2;
		assert_true(check(family, 1, ack, START, &syn));
		assert_int_equal(syn.seq, seq);
		assert_int_equal(syn.options.scaling, offer.scaling);
		assert_int_equal(syn.options.scale, offer.scale);
		assert_int_equal(syn.options.sack, offer.sack);
		assert_int_equal(syn.options.timestamps, offer.timestamps);
		assert_in_range(syn.options.mss, offer.timestamps ? offer.mss : 536, offer.mss);
	}
}

TEST(a_cookie_is_good_for_one_connection_one_key_and_a_short_time)
{
	struct bare_segment syn;

	for (unsigned round = 0; round < 4; round++) {
		enum family family = round % 2;

		cookie_jar_init(&jar);
		struct bare_segment ack = shake(
			family, 7, (struct tcp_options){.mss = 1460, .timestamps = round / 2});
		struct bare_segment later = ack, other = ack;

		later.seq++;
		other.options =
			(struct tcp_options){.timestamps = true, .echo = ack.options.echo ^ 2};
		assert_true(check(family, 1, ack, START + PERIOD, &syn));
		assert_false(check(family, 1, ack, START + 2 * PERIOD, &syn));
		assert_false(check(family, 2, ack, START, &syn));
		assert_false(check(family, 1, later, START, &syn));
		assert_false(check(family, 1, other, START, &syn));
		jar.key[0]++;
		assert_false(check(family, 1, ack, START, &syn));
	}
}

TEST(only_combinations_that_were_given_out_are_accepted)
{
	struct bare_segment syn;
	unsigned accepted = 0;

	cookie_jar_init(&jar);
	struct bare_segment ack = shake(FAMILY_IPV4, 7, (struct tcp_options){.mss = 1460});

	ack.ack -= COOKIE_COMBINATIONS;
	for (unsigned i = 0; i < 2 * COOKIE_COMBINATIONS; i++, ack.ack++)
		accepted += check(FAMILY_IPV4, 1, ack, START, &syn);
	assert_int_equal(accepted, 1);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(a_cookie_gives_back_the_syn),
		cmocka_unit_test(a_cookie_is_good_for_one_connection_one_key_and_a_short_time),
		cmocka_unit_test(only_combinations_that_were_given_out_are_accepted),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
