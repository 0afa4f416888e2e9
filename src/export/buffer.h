/*
 * The memory through which every route's data passes. Each pool's strand has its own, on which the
 * calls here act. It is mapped at the full size, and keeps to an equal part of that.
 *
 * It is split so that a client that stops reading or writing cannot starve the rest. Clients of the
 * NBD socket and attachments draw on separate shares, no account gets more than a third of its
 * share, and the rare large request takes one of two buffers that are kept for the purpose.
 *
 * Each volume is entitled to an equal part of a share. What others hold cannot be taken from them,
 * so a volume that finds its part gone is served at once from a reserve. That is twice the total,
 * and is resident only while it is in use.
 */
#pragma once

#include "util/list.h"

/* The least total that has room for the large buffers. */
#define BUFFER_MINIMUM_BYTES (96 * MIB)

enum buffer_share {
	BUFFER_SHARE_SOCKET,
	BUFFER_SHARE_ATTACHED,
	BUFFER_SHARES,
};

/* What all the accounts of one volume hold. Starts zeroed. */
struct buffer_owner {
	size_t small_bytes[BUFFER_SHARES];
	size_t large_bytes[BUFFER_SHARES];
};

/* One consumer. It starts zeroed, with its owner, share and callbacks set. */
struct buffer_account {
	struct buffer_owner *owner;
	/* A refused buffer_take() is worth repeating. Must only arrange that for later. */
	void (*retry)(struct buffer_account *account);
	/* Optional. Runs each second in which others wait for memory of a kind that this holds. */
	void (*pressed)(struct buffer_account *account);
	enum buffer_share share;

	bool over_quota;
	size_t held_bytes;
	struct list holder_link, waiter_link;
};

int buffer_init(uint64_t total_bytes);

/* Waits, if the memory is being pinned. */
void buffer_exit(void);

/* Keeps to one of so many parts of the total. What is taken beyond that goes as it comes back. */
void buffer_divide(uint32_t parts);

/* What to ask clients to keep to. A larger request is served, in memory beyond the total. */
uint32_t buffer_largest_request_bytes(void);

/* Waits. Makes the attachments' share resident, so that writing back pages needs no new ones. */
void buffer_pin(void);

/* Whole blocks, aligned, up to the largest request's. NULL means to wait for `retry`. */
uint8_t *buffer_take(struct buffer_account *account, size_t bytes);
void buffer_give(struct buffer_account *account, const uint8_t *buffer, size_t bytes);

/* An account that was refused and will not ask again must say so: others queue behind it. */
void buffer_stop_waiting(struct buffer_account *account);
