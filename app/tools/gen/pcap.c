#include "tools/gen/pcap.h"

#include <netinet/icmp6.h>
#include <netinet/ip_icmp.h>
#include <netinet/tcp.h>
#include <pcap/pcap.h>

#include "packet/frame.h"

#define SOURCE_MAC 0x020000000001

enum {
	/* For a member of a set that also lies in the rule's own address range. */
	MEMBER_TRIES = 8
};

struct capture {
	const struct program *program;
	struct draw draw;
	struct trace traces[FAMILY_COUNT];
};

static void draw_member(const struct program *program, struct draw *draw, const struct test *test,
			size_t step, struct header *header)
{
	const struct address_set *set = &program->sets[test->subject];
	enum field field = test->field;
	struct interval box[KEY_FIELDS];

	step_box(&program->lists[HOOK_FORWARD][header->family], step, box);
	for (int try = 0; try < MEMBER_TRIES && set->count[header->family]; try++) {
		struct interval member = address_set_at(
			set, header->family, draw_below(draw, set->count[header->family]));
		field_value address = draw_between(draw, member.low, member.high);

		if (intervals_hold(&box[field], 1, address)) {
			header->key[field] = address;
			return;
		}
	}
}

/* The ingress port and the connection state are not the frame's to choose. */
static void meet_condition(const struct program *program, struct draw *draw, size_t step,
			   struct header *header)
{
	size_t test_count, count;
	const struct test *tests = program_tests(
		program, program->lists[HOOK_FORWARD][header->family].steps[step].condition,
		&test_count);

	for (const struct test *test = tests; test < tests + test_count; test++) {
		const struct interval *values = program_values(program, test->values, &count);
		const struct interval *chosen = &values[draw_below(draw, count)];

		if (tests_set(test) && chosen->low)
			draw_member(program, draw, test, step, header);
		else if (!tests_set(test) &&
			 !intervals_hold(values, count, header_get(header, test->field)))
			header_set(header, test->field,
				   draw_between(draw, chosen->low, chosen->high));
	}
}

struct header packet_header(const struct program *program, bool ipv6, const struct weir_key6 *key,
			    uint32_t step, struct draw *draw)
{
	struct header header = header_usual(ipv6 ? FAMILY_IPV6 : FAMILY_IPV4);

	header.context[FIELD_SRC_MAC] = SOURCE_MAC;
	header.context[FIELD_TCP_FLAGS] = TH_SYN;
	header.context[FIELD_ICMP] = (ipv6 ? ICMP6_ECHO_REQUEST : ICMP_ECHO) << 8;
	key_unpack6(key, header.key);
	if (step != WEIR_NO_MATCH)
		meet_condition(program, draw, step, &header);
	return header;
}

/* Takes the last header of one of the traces. */
static struct header next_header(struct capture *capture)
{
	struct trace *traces = capture->traces;
	bool ipv6 = draw_below(&capture->draw, traces[0].count + traces[1].count) >=
		    traces[FAMILY_IPV4].count;
	struct trace *trace = &traces[ipv6 ? FAMILY_IPV6 : FAMILY_IPV4];
	struct weir_key6 key = trace_get(trace, --trace->count);

	return packet_header(capture->program, ipv6, &key, trace->answers[trace->count],
			     &capture->draw);
}

static bool write_frames(struct capture *capture, unsigned count, unsigned frame_size, FILE *out,
			 struct error *error)
{
	static const struct weighted imix[] = {{7, 64}, {4, 594}, {1, 1518}, {0}};
	pcap_t *link = pcap_open_dead(DLT_EN10MB, UINT16_MAX);
	uint8_t frame[MAX_FRAME_BYTES];

	if (!link)
		return fail_no_memory(error);
	/* A dumper is only the stream, which stays the caller's to close. */
	pcap_dumper_t *dumper = pcap_dump_fopen(link, out);

	if (!dumper)
		fail(error, "cannot write the capture: %s", pcap_geterr(link));
	for (unsigned i = 0; dumper && i < count && !ferror(out); i++) {
		struct header header = next_header(capture);
		size_t length = frame_write(&header,
					    frame_size == FRAME_SIZE_IMIX
						    ? draw_choice(&capture->draw, imix)
						    : frame_size,
					    frame);
		struct pcap_pkthdr record = {{i / 1000000, i % 1000000}, length, length};

		pcap_dump((u_char *)dumper, &record, frame);
	}
	pcap_close(link);
	return dumper;
}

static bool draw_family(const struct workload *workload, struct headers_request request, bool ipv6,
			struct trace *trace, struct error *error)
{
	struct box_list list = workload_steps(workload, ipv6);

	request.for_packets = true;
	if (!headers_generate(&list, &request, trace, error))
		return false;
	/* A flood meets no rule's condition on purpose. */
	if (request.traffic == TRAFFIC_MISS)
		memset(trace->answers, 0xff, trace->count * sizeof *trace->answers);
	return true;
}

bool pcap_generate(const struct workload *workload, const struct headers_request *request,
		   unsigned frame_size, FILE *out, struct error *error)
{
	struct capture capture = {.program = &workload->program,
				  .draw = {.seed = ~(uint64_t)request->seed}};
	size_t steps = workload_steps(workload, false).count,
	       steps6 = workload_steps(workload, true).count;
	struct headers_request ipv4 = *request, ipv6 = *request;

	ipv6.count = steps6 ? request->count * steps6 / (steps + steps6) : 0;
	ipv4.count -= ipv6.count;
	bool ok = draw_family(workload, ipv4, false, &capture.traces[FAMILY_IPV4], error) &&
		  draw_family(workload, ipv6, true, &capture.traces[FAMILY_IPV6], error) &&
		  write_frames(&capture, request->count, frame_size, out, error);

	for (int family = 0; family < FAMILY_COUNT; family++)
		trace_free(&capture.traces[family]);
	return ok;
}
