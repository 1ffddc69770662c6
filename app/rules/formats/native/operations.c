/* Reads operations, as their rows in the table of actions say. */
#include <stdlib.h>
#include <strings.h>

#include "rules/formats/native/native.h"
#include "rules/formats/values.h"

enum {
	LEAST_BURST = 5,
	/* Of a full Ethernet payload. */
	PACKET_BITS = 1500 * 8,
};

const struct name selector_names[] = {NAME("src", FIELD_SRC), NAME("dst", FIELD_DST), {0}};

static bool read_field_name(struct reader *reader, struct word word, uint32_t *field)
{
	const struct name *name = name_find(selector_names, word);

	for (*field = name ? name->low : 0; !name && *field < FIELD_COUNT; ++*field)
		if (field_rows[*field].keyword && word_is(word, field_rows[*field].keyword))
			break;
	return *field < FIELD_COUNT ||
	       reader_fail(reader, word.text,
			   "give src, dst, sport, dport, or a match such as mark",
			   "'%.*s' is not a field", WORD(word));
}

/* "src", "src/24/56" or "src,dport". */
bool native_read_selector(struct reader *reader, struct word word, struct selector *selector)
{
	for (*selector = (struct selector){0};; selector->count++) {
		struct word name, length;
		bool more = word_split(&word, '/', &name);
		uint32_t field;

		if (selector->count == MAX_SELECTED)
			return reader_fail(reader, name.text, NULL,
					   "a key is over the limit of %d fields", MAX_SELECTED);
		if (!read_field_name(reader, name, &field))
			return false;
		selector->fields[selector->count] = field;
		for (enum family family = 0; more && field <= FIELD_DST && family < FAMILY_COUNT;
		     family++) {
			uint64_t bits = family == FAMILY_IPV4 ? 32 : 128, kept;

			more = word_split(&word, '/', &length);
			if (!read_number(reader, length, "prefix length", bits, &kept))
				return false;
			selector->host_bits[selector->count][family] = bits - kept;
		}
		if (more)
			return reader_fail(reader, word.text,
					   "src/24/56 gives the IPv4 and IPv6 lengths",
					   "only an address takes prefix lengths, and at most two");
		if (!native_accept(reader, ","))
			return ++selector->count;
		if (!native_expect(reader, &word, "a field"))
			return false;
	}
}

static bool read_burst(struct reader *reader, struct rate *rate)
{
	/* Packets come in bursts, so a high rate is only reached with a tenth of a second's worth.
	 */
	uint64_t least = rate->bits ? LEAST_BURST * PACKET_BITS : LEAST_BURST;
	struct word word;
	bool bits = false;

	rate->burst = rate->amount / rate->seconds / 10;
	rate->burst = rate->burst < least ? least : rate->burst;
	if (!native_accept(reader, "burst"))
		return true;
	if (!native_expect(reader, &word,
			   rate->bits ? "a number of bits" : "a number of packets") ||
	    !read_amount(reader, word, "burst", &rate->burst, &bits))
		return false;
	if (bits != rate->bits)
		return reader_fail(reader, word.text,
				   "write 10mbit/s burst 1mbit, or 100/s burst 20",
				   "the rate and its burst have different units");
	return rate->burst ||
	       reader_fail(reader, word.text, "give at least 1", "a burst of 0 admits nothing");
}

static bool read_port_range(struct reader *reader, struct word word, struct pool_range *pool)
{
	struct word low = word, high = word;

	if (digit_value(*word.text) < 10 && !word_split(&high, '-', &low))
		high = low;
	pool->has_ports = true;
	return read_port(reader, low, &pool->low_port) &&
	       read_port(reader, high, &pool->high_port) &&
	       (pool->low_port <= pool->high_port ||
		reader_fail(reader, word.text, "put the lower number first",
			    "the range ends before it starts"));
}

/* ADDRESSES, ADDRESSES:PORTS or :PORTS. IPv6 addresses stand in brackets before ports. */
static bool read_pool(struct reader *reader, struct word word, struct pool_range *pool)
{
	struct word addresses = word, ports = word;
	const char *colon = memchr(word.text, ':', word.length);
	bool has_ports = false;
	struct range range;

	*pool = (struct pool_range){0};
	if (*word.text == '[') {
		ports = (struct word){word.text + 1, word.length - 1, false};
		if (!word_split(&ports, ']', &addresses) || (ports.length && *ports.text != ':'))
			return reader_fail(reader, word.text, "write [2001:db8::1]:443",
					   "expected ']' and then ':PORT'");
		has_ports = word_split(&ports, ':', &(struct word){0});
	} else if (colon && colon == memrchr(word.text, ':', word.length)) {
		has_ports = word_split(&ports, ':', &addresses);
	}
	if (addresses.length || !has_ports) {
		if (!read_addresses(reader, addresses, &range))
			return false;
		*pool = (struct pool_range){range.low, range.high, .family = range.kind,
					    .has_addresses = true};
	}
	return !has_ports || read_port_range(reader, ports, pool);
}

/* VALUE or VALUE/MASK. The mask is left alone if there is none. */
static bool read_masked(struct reader *reader, struct word *word, uint32_t *mask)
{
	struct word rest = *word;
	uint64_t number;

	if (!word_split(&rest, '/', word))
		return true;
	bool ok = read_number(reader, rest, "mask", UINT32_MAX, &number);

	*mask = number;
	return ok;
}

/* "FIELD VALUE[/MASK] [xor FIELD[/MASK]]". */
static bool read_assignment(struct reader *reader, struct word word, struct operation *operation)
{
	struct range range;

	if (!read_field_name(reader, word, &operation->assign.field))
		return false;
	if (!field_rows[operation->assign.field].settable)
		return reader_fail(reader, word.text, NULL, "a rule cannot set '%.*s'", WORD(word));
	operation->assign.clear = UINT32_MAX;
	if (!native_expect(reader, &word, "a value") ||
	    !read_masked(reader, &word, &operation->assign.clear) ||
	    !read_field_value(reader, operation->assign.field, word, &range))
		return false;
	operation->assign.value = range.low;
	if (!native_accept(reader, "xor"))
		return true;
	operation->assign.source_mask = UINT32_MAX;
	return native_expect(reader, &word, "a field") &&
	       read_masked(reader, &word, &operation->assign.source_mask) &&
	       read_field_name(reader, word, &operation->assign.source) &&
	       (operation->assign.source > FIELD_DST ||
		reader_fail(reader, word.text, NULL, "an address cannot be copied"));
}

static bool read_argument(struct reader *reader, const struct argument *argument,
			  struct operation *operation)
{
	void *member = (char *)operation + argument->offset;
	const struct name *name;
	uint64_t number = 0;
	struct word word;

	if (argument->form == ARGUMENT_SWITCH)
		return *(bool *)member = true;
	if (argument->form == ARGUMENT_SET && *skip_blanks(reader->cursor.at) == '@')
		reader->cursor.at = skip_blanks(reader->cursor.at) + 1;
	if (!native_expect(reader, &word, argument->form == ARGUMENT_RATE ? "a rate" : "a value"))
		return false;
	switch (argument->form) {
	case ARGUMENT_TIME:
		return read_time(reader, word, member);
	case ARGUMENT_STRING:
		return reader_string(reader, word, member);
	case ARGUMENT_SET:
		return reader_set(reader, word, member);
	case ARGUMENT_ASSIGNMENT:
		return read_assignment(reader, word, operation);
	case ARGUMENT_BYTES:
		return read_number(reader, word, "number of bytes", UINT64_MAX, member);
	case ARGUMENT_RATE:
		return read_rate(reader, word, member) && read_burst(reader, member);
	case ARGUMENT_SELECTOR:
		return native_read_selector(reader, word, member);
	case ARGUMENT_POOL:
		return read_pool(reader, word, member);
	default:
		name = argument->names ? name_find(argument->names, word) : NULL;
	}
	if (!name && argument->form == ARGUMENT_NAME)
		return reader_fail_unknown(reader, word, "word", "docs/rules.md lists the choices",
					   &argument->names->text, sizeof *argument->names);
	bool ok = name || read_number(reader, word, "number", argument->max, &number);

	*(uint32_t *)member = name ? name->low : number;
	return ok;
}

bool native_operation_option(struct reader *reader, struct operation *operation, bool *failed)
{
	const struct argument *arguments = action_rows[operation->kind].arguments;

	for (size_t i = 0; i < MAX_ARGUMENTS && arguments[i].offset; i++) {
		if (arguments[i].keyword && native_accept(reader, arguments[i].keyword)) {
			*failed = !read_argument(reader, &arguments[i], operation);
			return !*failed;
		}
	}
	return false;
}

/* A keyword that ends in '-' has its first argument joined on, and one with a space is two words.
 */
bool native_find_operation(struct reader *reader, struct word word, unsigned trait,
			   enum operation_kind *kind)
{
	for (*kind = 0; *kind < OPERATION_KINDS && !word.quoted; ++*kind) {
		const char *keyword = action_rows[*kind].keyword;
		size_t length = strcspn(keyword, " ");
		bool joined = keyword[length - 1] == '-';

		if (!(action_rows[*kind].traits & trait) ||
		    (joined ? word.length <= length : word.length != length) ||
		    strncasecmp(word.text, keyword, length) != 0 ||
		    (keyword[length] && !native_accept(reader, keyword + length + 1)))
			continue;
		if (joined)
			reader->cursor.at = word.text + length;
		return true;
	}
	return false;
}

bool native_read_operation(struct reader *reader, struct operation *operation)
{
	const struct argument *arguments = action_rows[operation->kind].arguments;
	bool failed = false;

	for (size_t i = 0; i < MAX_ARGUMENTS && arguments[i].offset && !arguments[i].keyword; i++)
		if (!read_argument(reader, &arguments[i], operation))
			return false;
	while (native_operation_option(reader, operation, &failed))
		continue;
	return !failed;
}
