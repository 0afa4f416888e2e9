/*
 * Messages between threads, with no lock. Any thread may post; one thread receives, through its
 * ring, each sender's letters in order. A bundle costs one atomic exchange, and one system call if
 * the mailbox was empty and its receiver is not looking.
 */
#pragma once

#include <sys/eventfd.h>

#include "runtime/loop.h"

/* Letters gathered by one thread. Starts zeroed. */
struct bundle {
	struct letter *newest, *oldest;
};

struct mailbox {
	_Alignas(CACHE_LINE_BYTES) struct letter *_Atomic newest;
	_Atomic uint32_t posting; /* threads that may be about to ring */
	_Atomic bool looking;	  /* the receiver will come by without the bell */
	int bell_fd;

	/* The receiver's. */
	struct loop_op bell;
	eventfd_t rings;
	void (*receive)(struct letter *letter);
};

void bundle_add(struct bundle *bundle, struct letter *letter);

/* Empties the bundle into `receive`, oldest first, on the calling thread. */
void bundle_deliver(struct bundle *bundle, void (*receive)(struct letter *letter));

/* Returns 0 or a negative errno. */
int mailbox_open(struct mailbox *mailbox, void (*receive)(struct letter *letter));

/* Makes the calling thread the receiver. The mailbox must stay in memory as long as its ring does.
 */
void mailbox_watch(struct mailbox *mailbox);

/* Empties the bundle. The letters, and all that they point to, pass to the receiver. */
void mailbox_post(struct mailbox *mailbox, struct bundle *bundle);

/* Wakes the receiver, with no letter. */
void mailbox_ring(struct mailbox *mailbox);

/* Whether a post would now need no system call. Only a hint. */
bool mailbox_is_attended(const struct mailbox *mailbox);

/* For the receiver: takes what has come, without waiting for the bell. Returns whether any had. */
bool mailbox_deliver(struct mailbox *mailbox);

/* For the receiver: promises to call mailbox_deliver() again and again, so nobody need ring. */
void mailbox_attend(struct mailbox *mailbox);

/* Takes that back. Returns false if it must not sleep, since something has come with no bell. */
bool mailbox_leave(struct mailbox *mailbox);

/* Once no more letters can come, and its receiver will turn its ring no more. */
void mailbox_close(struct mailbox *mailbox);
