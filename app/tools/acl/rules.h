/* Boxes as rte_acl's fields and rules. */
#pragma once

#include <rte_acl.h>
#include <rte_byteorder.h>

#include "tools/gen/boxes.h"

/*
 * What rte_acl reads: big-endian fields in words of four bytes, after a first field of one byte.
 * The word of tag and context is a field only if a box narrows one of them.
 */
struct acl_tail {
	rte_be16_t src_port, dst_port;
	uint8_t proto, tag;
	rte_be16_t context;
};

struct acl_input {
	rte_be32_t src, dst;
	struct acl_tail tail;
};

struct acl_input6 {
	rte_be64_t src[2], dst[2];
	struct acl_tail tail;
};

/* Chooses the fields, and returns the number of rules. An IPv6 range may need several. */
size_t acl_describe(const struct box_list *list, struct rte_acl_config *config);
/* Box i gives the result i + 1. Returns 0 or a negative errno. */
int acl_add_rules(struct rte_acl_ctx *context, const struct box_list *list,
		  const struct rte_acl_config *config);
