#include "daemon/ports/packet_sockets.h"

#include <linux/filter.h>
#include <linux/if_ether.h>
#include <linux/if_packet.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <unistd.h>

#include <rte_ethdev.h>
#include <rte_malloc.h>

enum {
	RING_BYTES = 4 << 20,
	/* Frames are then evenly spaced across blocks, for any size that is a multiple of 64. */
	BLOCK_FRAMES = 64,
	LEAST_BLOCKS = 8,
	SEND_BATCH = 64,
	SEND_BUFFER_BYTES = 4 << 20,
	ADDRESS_BYTES = 2 * ETH_ALEN,
};

struct packet_queue {
	/* The sender is bound to nothing, so a link that went down leaves no error in it. */
	_Alignas(64) int receiver;
	int sender;
	struct sockaddr_ll address;
	uint8_t *ring;
	unsigned frame_bytes, frame_count, next;
	struct rte_mempool *pool;
	const struct rte_eth_rxtx_callback *on_receive, *on_send;
};

struct packet_sockets {
	uint16_t device;
	unsigned count;
	uint64_t missed;
	struct packet_queue queues[];
};

/* The kernel has moved the outer tag from the frame into the header. */
static void copy_frame(const struct tpacket2_hdr *header, struct rte_mbuf *packet)
{
	const uint8_t *from = (const uint8_t *)header + header->tp_mac;
	uint8_t *to = rte_pktmbuf_mtod(packet, uint8_t *);
	unsigned length = RTE_MIN(header->tp_snaplen, rte_pktmbuf_tailroom(packet));

	memcpy(to, from, length);
	packet->pkt_len = packet->data_len = length;
	if (!(header->tp_status & TP_STATUS_VLAN_VALID) || length < ADDRESS_BYTES)
		return;
	const uint16_t tag[] = {rte_cpu_to_be_16(header->tp_vlan_tpid),
				rte_cpu_to_be_16(header->tp_vlan_tci)};

	to = (uint8_t *)rte_pktmbuf_prepend(packet, sizeof tag);
	memcpy(to, from, ADDRESS_BYTES);
	memcpy(to + ADDRESS_BYTES, tag, sizeof tag);
}

static uint16_t receive_frames(uint16_t device, uint16_t index, struct rte_mbuf **packets,
			       uint16_t count, uint16_t most, void *user)
{
	struct packet_queue *queue = user;

	(void)index;
	for (; count < most; count++) {
		struct tpacket2_hdr *header =
			(void *)(queue->ring + (size_t)queue->next * queue->frame_bytes);

		/* The status hands the frame from the kernel to the worker, and back. */
		if (!(__atomic_load_n(&header->tp_status, __ATOMIC_ACQUIRE) & TP_STATUS_USER))
			break;
		packets[count] = rte_pktmbuf_alloc(queue->pool);
		if (!packets[count])
			break;
		copy_frame(header, packets[count]);
		packets[count]->port = device;
		__atomic_store_n(&header->tp_status, TP_STATUS_KERNEL, __ATOMIC_RELEASE);
		queue->next = queue->next + 1 == queue->frame_count ? 0 : queue->next + 1;
	}
	return count;
}

/* The null device frees the packets that were taken. The port is marked single_segment. */
static uint16_t send_frames(uint16_t device, uint16_t index, struct rte_mbuf **packets,
			    uint16_t count, void *user)
{
	struct packet_queue *queue = user;
	struct mmsghdr messages[SEND_BATCH];
	struct iovec frames[SEND_BATCH];
	uint16_t taken = 0;

	(void)device, (void)index;
	count = RTE_MIN(count, SEND_BATCH);
	for (unsigned i = 0; i < count; i++) {
		frames[i] =
			(struct iovec){rte_pktmbuf_mtod(packets[i], void *), packets[i]->data_len};
		messages[i].msg_hdr = (struct msghdr){.msg_name = &queue->address,
						      .msg_namelen = sizeof queue->address,
						      .msg_iov = &frames[i],
						      .msg_iovlen = 1};
	}
	while (taken < count) {
		int sent = sendmmsg(queue->sender, messages + taken, count - taken, MSG_DONTWAIT);

		/* A frame that the kernel will never take must not hold up those behind it. */
		if (sent < 0 && errno != EMSGSIZE && errno != EINVAL)
			break;
		taken += RTE_MAX(sent, 1);
	}
	return taken;
}

static bool set_number(int socket, int level, int option, int value)
{
	return setsockopt(socket, level, option, &value, sizeof value) == 0;
}

/* What the host itself sends on the interface is never received. */
static bool set_filter(int socket, uint32_t bytes_to_receive)
{
	struct sock_filter code[] = {
		BPF_STMT(BPF_LD | BPF_W | BPF_ABS, SKF_AD_OFF + SKF_AD_PKTTYPE),
		BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, PACKET_OUTGOING, 0, 1),
		BPF_STMT(BPF_RET | BPF_K, 0),
		BPF_STMT(BPF_RET | BPF_K, bytes_to_receive),
	};
	struct sock_fprog program = {RTE_DIM(code), code};

	return setsockopt(socket, SOL_SOCKET, SO_ATTACH_FILTER, &program, sizeof program) == 0;
}

static bool open_queue(struct packet_queue *queue, unsigned interface_index, unsigned frame_bytes)
{
	unsigned block_bytes = BLOCK_FRAMES * frame_bytes;
	unsigned blocks = RTE_MAX(RING_BYTES / block_bytes, (unsigned)LEAST_BLOCKS);
	struct tpacket_req ring = {block_bytes, blocks, frame_bytes, blocks * BLOCK_FRAMES};

	*queue = (struct packet_queue){
		.receiver = socket(AF_PACKET, SOCK_RAW | SOCK_CLOEXEC, 0),
		.sender = socket(AF_PACKET, SOCK_RAW | SOCK_CLOEXEC, 0),
		.address = {.sll_family = AF_PACKET, .sll_ifindex = (int)interface_index},
		.frame_bytes = frame_bytes,
		.frame_count = ring.tp_frame_nr,
	};
	struct sockaddr_ll all = queue->address;

	all.sll_protocol = rte_cpu_to_be_16(ETH_P_ALL);
	if (queue->receiver < 0 || queue->sender < 0 || !set_filter(queue->receiver, 0) ||
	    !set_number(queue->sender, SOL_PACKET, PACKET_QDISC_BYPASS, 1) ||
	    !set_number(queue->receiver, SOL_PACKET, PACKET_VERSION, TPACKET_V2) ||
	    setsockopt(queue->receiver, SOL_PACKET, PACKET_RX_RING, &ring, sizeof ring))
		return false;
	if (!set_number(queue->sender, SOL_SOCKET, SO_SNDBUFFORCE, SEND_BUFFER_BYTES))
		set_number(queue->sender, SOL_SOCKET, SO_SNDBUF, SEND_BUFFER_BYTES);
	void *start = mmap(NULL, (size_t)blocks * block_bytes, PROT_READ | PROT_WRITE, MAP_SHARED,
			   queue->receiver, 0);

	queue->ring = start == MAP_FAILED ? NULL : start;
	return queue->ring && bind(queue->receiver, (struct sockaddr *)&all, sizeof all) == 0;
}

/* The kernel hashes fragments by address, so one worker sees all of a datagram. */
static bool spread(struct packet_sockets *sockets)
{
	int first = sockets->queues->receiver, group;

	if (!set_number(first, SOL_PACKET, PACKET_FANOUT,
			(PACKET_FANOUT_HASH | PACKET_FANOUT_FLAG_UNIQUEID) << 16) ||
	    getsockopt(first, SOL_PACKET, PACKET_FANOUT, &group, &(socklen_t){sizeof group}))
		return false;
	for (unsigned i = 1; i < sockets->count; i++)
		if (!set_number(sockets->queues[i].receiver, SOL_PACKET, PACKET_FANOUT,
				(group & UINT16_MAX) | PACKET_FANOUT_HASH << 16))
			return false;
	return true;
}

struct packet_sockets *packet_sockets_open(unsigned interface_index, unsigned queues,
					   unsigned frame_bytes, struct error *error)
{
	struct packet_sockets *sockets =
		rte_zmalloc(NULL, sizeof *sockets + queues * sizeof *sockets->queues, 0);
	bool opened = sockets;

	while (opened && sockets->count < queues)
		opened = open_queue(&sockets->queues[sockets->count++], interface_index,
				    frame_bytes);
	opened = opened && (queues == 1 || spread(sockets));
	/* Until all were in one group, each would have received every frame. */
	for (unsigned i = 0; opened && i < queues; i++)
		opened = set_filter(sockets->queues[i].receiver, UINT32_MAX);
	if (opened)
		return sockets;
	if (sockets)
		fail(error, "cannot open an AF_PACKET socket: %m");
	else
		fail_no_memory(error);
	packet_sockets_close(sockets);
	return NULL;
}

bool packet_sockets_join(struct packet_sockets *sockets, uint16_t device,
			 struct rte_mempool *const *pools, struct error *error)
{
	sockets->device = device;
	for (unsigned i = 0; i < sockets->count; i++) {
		struct packet_queue *queue = &sockets->queues[i];

		queue->pool = pools[i];
		queue->on_receive = rte_eth_add_rx_callback(device, i, receive_frames, queue);
		queue->on_send = rte_eth_add_tx_callback(device, i, send_frames, queue);
		if (!queue->on_receive || !queue->on_send)
			return fail(error, "cannot add a callback: %s", rte_strerror(rte_errno));
	}
	return true;
}

void packet_sockets_close(struct packet_sockets *sockets)
{
	for (unsigned i = 0; sockets && i < sockets->count; i++) {
		struct packet_queue *queue = &sockets->queues[i];

		if (queue->on_receive)
			rte_eth_remove_rx_callback(sockets->device, i, queue->on_receive);
		if (queue->on_send)
			rte_eth_remove_tx_callback(sockets->device, i, queue->on_send);
		rte_free((void *)queue->on_receive);
		rte_free((void *)queue->on_send);
		if (queue->ring)
			munmap(queue->ring, (size_t)queue->frame_count * queue->frame_bytes);
		if (queue->receiver >= 0)
			close(queue->receiver);
		if (queue->sender >= 0)
			close(queue->sender);
	}
	rte_free(sockets);
}

/* Each reading resets the kernel's count. */
uint64_t packet_sockets_missed(struct packet_sockets *sockets)
{
	for (unsigned i = 0; i < sockets->count; i++) {
		struct tpacket_stats stats;

		if (getsockopt(sockets->queues[i].receiver, SOL_PACKET, PACKET_STATISTICS, &stats,
			       &(socklen_t){sizeof stats}) == 0)
			sockets->missed += stats.tp_drops;
	}
	return sockets->missed;
}
