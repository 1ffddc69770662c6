/*
 * Keeps DPDK's AF_PACKET driver from changing packets.
 *
 * The driver asks the kernel to reassemble IPv4 fragments, whose result is too large to send on,
 * and to move packets to another socket when one is busy, which reorders flows. It has no option
 * for either, so the program defines setsockopt() and leaves those two flags out. The kernel then
 * hashes fragments by address, and one worker still sees all of a datagram.
 */
#include <linux/if_packet.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <unistd.h>

int setsockopt(int fd, int level, int optname, const void *optval, socklen_t optlen)
{
	unsigned fanout;

	if (level == SOL_PACKET && optname == PACKET_FANOUT && optlen == sizeof fanout) {
		memcpy(&fanout, optval, sizeof fanout);
		fanout &= ~((unsigned)(PACKET_FANOUT_FLAG_DEFRAG | PACKET_FANOUT_FLAG_ROLLOVER)
			    << 16);
		optval = &fanout;
	}
	return (int)syscall(SYS_setsockopt, fd, level, optname, optval, optlen);
}
