/*
 * An input is a capture. Its frames go through parsing, fragments, tracking and rules twice: one
 * by one as they are, and in bursts behind a tag of VLAN 0, which avoids the parser's short cut.
 * Each frame must get exactly one verdict, and the same both times.
 */
#include <stdlib.h>
#include <string.h>
#include <sys/param.h>

#include "dataplane/inspect.h"
#include "fuzz.h"
#include "headers.h"
#include "packet/parse.h"
#include "packet/wire.h"
#include "tools/capture/reader.h"

enum {
	/* With more, the random seeds of the tables would decide which entries are evicted. */
	MOST_FRAMES = 160,
	FLOWS = 1024,
	TYPE_OFFSET = ETHER_BYTES - 2,
};

/* Between two frames, longer than any timeout. Between two inputs, than any fragment's. */
#define LONGEST_PAUSE (1000000 * SECOND)
#define INPUT_PAUSE (60 * SECOND)
#define LATEST_START (INT32_MAX * SECOND)

/* The rule that decides tells the packet's state. */
static const char rules[] = "drop fragment to 192.0.2.66\n"
			    "drop to any port 23\n"
			    "continue proto icmp log\n"
			    "forward vlan 20 mac 02:00:00:00:00:01 state new\n"
			    "forward state new flags syn/syn,ack\n"
			    "forward state new proto icmpv6 type 128 limit 2/s\n"
			    "forward state new proto not icmpv6\n"
			    "forward state established\n"
			    "forward state related\n"
			    "forward state untracked\n"
			    "drop state invalid\n";

struct pass {
	struct inspector inspector;
	struct burst burst;
	size_t count;
	struct slot {
		struct captured packet;
		struct verdict verdict;
		unsigned verdicts;
	} slots[MOST_FRAMES];
};

static const struct ruleset *ruleset(void)
{
	static struct ruleset *loaded;
	struct error error = {0};

	if (!loaded) {
		write_file("rules", text_bytes(rules));
		loaded = ruleset_load("rules", &small_build, &error);
		REQUIRE(loaded, "%s", error_text(&error));
	}
	return loaded;
}

/* Each frame has a block of its own, so that a sanitizer sees a read past its end. */
static void add_frame(struct pass *pass, struct captured packet, bool tagged)
{
	static const uint8_t tag[VLAN_BYTES] = {TYPE_VLAN >> 8};
	struct frame frame = packet.frame;
	uint32_t kept = MIN(frame.readable, HEADER_WINDOW - VLAN_BYTES);
	uint32_t head = MIN(kept, TYPE_OFFSET);
	uint32_t added =
		tagged && kept >= ETHER_BYTES && !is_vlan_type(read16(frame.bytes + TYPE_OFFSET))
			? VLAN_BYTES
			: 0;
	uint8_t *bytes = malloc(MAX(kept + added, 1));

	REQUIRE(bytes, "%m");
	memcpy(mempcpy(mempcpy(bytes, frame.bytes, head), tag, added), frame.bytes + head,
	       kept - head);
	packet.frame = (struct frame){bytes, kept + added, frame.length + added};
	pass->slots[pass->count++] = (struct slot){.packet = packet};
}

static void read_frames(struct pass *single, struct pass *together)
{
	struct error error = {0};
	struct capture *capture = capture_open("capture", &error);
	enum capture_status status = capture ? CAPTURE_PACKET : CAPTURE_ERROR;
	struct captured packet;
	uint64_t now = (single->burst.now + INPUT_PAUSE) / SECOND * SECOND, stamp = 0;

	single->count = together->count = 0;
	while (capture && single->count < MOST_FRAMES &&
	       (status = capture_read(capture, &packet, &error)) == CAPTURE_PACKET) {
		if (single->count && packet.time > stamp)
			now += MIN(packet.time - stamp, LONGEST_PAUSE);
		stamp = packet.time;
		packet.time = now;
		add_frame(single, packet, false);
		add_frame(together, packet, true);
	}
	if (status == CAPTURE_ERROR)
		require_cause(&error);
	capture_close(capture);
}

static void settle(void *user, void *handle, uint16_t in, struct verdict verdict)
{
	struct slot *slot = handle;

	(void)user;
	(void)in;
	slot->verdict = verdict;
	slot->verdicts++;
}

static void check_log(void *user, unsigned packet, uint32_t rule,
		      const struct verdict *verdict __attribute__((unused)))
{
	const struct burst *burst = user;

	REQUIRE(packet < burst->count && rule == 2, "packet %u is logged by rule %u", packet, rule);
}

static void inspect_burst(struct pass *pass)
{
	static const struct non_ip_policy non_ip = {.allowed = {ETHER_TYPE_LLC, 0x88cc},
						    .allowed_count = 2};
	struct inspector *inspector = &pass->inspector;
	struct burst *burst = &pass->burst;

	fragments_expire(inspector->fragments, burst->now);
	parse_burst(burst, &non_ip);
	inspect_start(inspector, burst);
	for (packet_set decided; (decided = inspect_next(inspector, burst));)
		FOR_EACH_PACKET(packet, decided)
			settle(NULL, burst->handles[packet], burst->in, burst->verdicts[packet]);
}

/* A burst holds frames of one time. */
static void inspect_frames(struct pass *pass, unsigned largest_burst)
{
	struct burst *burst = &pass->burst;

	for (struct slot *slot = pass->slots, *end = slot + pass->count; slot < end;) {
		if (slot->packet.time / SECOND != burst->now / SECOND)
			track_age(&pass->inspector.tracker, slot->packet.time);
		burst->now = slot->packet.time;
		for (burst->count = 0;
		     burst->count < largest_burst && slot < end && slot->packet.time == burst->now;
		     burst->count++, slot++) {
			burst->handles[burst->count] = slot;
			burst->frames[burst->count] = slot->packet.frame;
		}
		inspect_burst(pass);
	}
	fragments_expire(pass->inspector.fragments, UINT64_MAX);
}

static void run_pass(struct pass *pass, unsigned largest_burst)
{
	const struct policy *policy = ruleset()->policy;
	struct inspector *inspector = &pass->inspector;
	struct error error = {0};
	struct stores *stores = stores_new();
	struct operations *operations =
		operations_new(policy->rules.count,
			       &(struct opening){.worker_count = 1, .stores = stores}, &error);

	*inspector = (struct inspector){
		.matcher = ruleset()->matcher,
		.operations = operations,
		.fragments = inspector->fragments,
		.tracker.table = flow_table_new(
			&(struct flow_settings){.flows = FLOWS, .workers = 1}, &error),
		.log = check_log,
		.user = &pass->burst,
	};
	REQUIRE(stores && operations && operations_open_all(operations, ruleset(), &error) &&
			inspector->fragments && inspector->tracker.table,
		"out of memory");
	inspect_frames(pass, largest_burst);
	flow_table_free(inspector->tracker.table);
	operations_free(operations);
	stores_free(stores);
}

/* A fragment table takes long to clear, so it lasts until the clock has to start again. */
static void wind_clock(struct pass *pass)
{
	if (pass->inspector.fragments && pass->burst.now < LATEST_START)
		return;
	fragment_table_free(pass->inspector.fragments);
	pass->inspector.fragments = fragment_table_new(settle, NULL);
	pass->burst.now = 0;
}

void fuzz_packets(struct bytes input)
{
	static struct pass single, together;

	wind_clock(&single);
	wind_clock(&together);
	write_file("capture", input);
	read_frames(&single, &together);
	if (!single.count)
		return;
	run_pass(&single, 1);
	run_pass(&together, BURST);
	for (size_t i = 0; i < single.count; i++) {
		const struct slot *a = &single.slots[i], *b = &together.slots[i];

		REQUIRE(a->verdicts == 1 && b->verdicts == 1, "frame %zu got %u and %u verdicts",
			i + 1, a->verdicts, b->verdicts);
		REQUIRE(memcmp(&a->verdict, &b->verdict, sizeof a->verdict) == 0,
			"frame %zu: rule %d, target %d alone; rule %d, target %d in a burst", i + 1,
			(int)a->verdict.rule, a->verdict.target, (int)b->verdict.rule,
			b->verdict.target);
		free((void *)a->packet.frame.bytes);
		free((void *)b->packet.frame.bytes);
	}
}
