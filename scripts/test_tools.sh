# shellcheck shell=bash
# What the tests need beside the build, with or without a sanitizer.
source scripts/common.sh
need python3-pytest python3-pytest-xdist python3-scapy iproute2 iputils-ping iperf3 ethtool \
	iptables nftables ipset conntrack procps xz-utils dpdk dpdk-dev systemd keepalived bird2 dnsmasq-base
