/* Changes to TCP headers: shifted numbers, and the MSS. */
#include "dataplane/flow/tcp.h"
#include "dataplane/nat/edit.h"

/* Options may lie at odd offsets, so the header is summed before and after. */
struct header_edit {
	uint8_t *tcp;
	uint32_t size;
	uint64_t before;
};

static struct header_edit begin_edit(struct burst *burst, unsigned packet)
{
	uint8_t *tcp = writable_transport(burst, packet);
	uint32_t size = MIN(tcp_header_bytes(tcp), transport_bytes(burst, packet));

	return (struct header_edit){tcp, size, checksum_add(0, tcp, size)};
}

static void end_edit(const struct header_edit *edit)
{
	checksum_adjust(edit->tcp + TCP_CHECKSUM, edit->before,
			checksum_add(0, edit->tcp, edit->size));
}

static void shift_option(const struct flow_extras *extras, bool reply, uint8_t *option)
{
	if (option[0] == TCP_OPTION_SACK)
		for (unsigned at = 2; at + 4 <= option[1]; at += 4)
			write32(option + at,
				ack_unshifted(&extras->shifts[!reply], read32(option + at)));
	if (option[0] != TCP_OPTION_TIMESTAMPS || option[1] != 10)
		return;
	if (reply)
		write32(option + 2, read32(option + 2) + extras->timestamp_shift);
	else
		write32(option + 6, read32(option + 6) - extras->timestamp_shift);
}

void shift_segment(const struct flow_extras *extras, bool reply, struct burst *burst,
		   unsigned packet)
{
	struct header_edit edit = begin_edit(burst, packet);
	uint8_t *tcp = edit.tcp;

	write32(tcp + 4, seq_shifted(&extras->shifts[reply], read32(tcp + 4)));
	if (tcp[13] & FLAG_ACK)
		write32(tcp + 8, ack_unshifted(&extras->shifts[!reply], read32(tcp + 8)));
	if (!(tcp[13] & FLAG_SYN))
		write16(tcp + 14, window_shifted(extras->window_shifts[reply], read16(tcp + 14)));
	for (unsigned at = TCP_BYTES; tcp_next_option(tcp, edit.size, &at); at += tcp[at + 1])
		shift_option(extras, reply, tcp + at);
	end_edit(&edit);
}

void clamp_mss(struct burst *burst, unsigned packet, uint16_t mss)
{
	struct header_edit edit = begin_edit(burst, packet);
	uint8_t *tcp = edit.tcp;

	for (unsigned at = TCP_BYTES; tcp_next_option(tcp, edit.size, &at); at += tcp[at + 1])
		if (tcp[at] == TCP_OPTION_MSS && tcp[at + 1] == 4 && read16(tcp + at + 2) > mss)
			write16(tcp + at + 2, mss);
	end_edit(&edit);
}
