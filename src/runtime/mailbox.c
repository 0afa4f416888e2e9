#include "runtime/mailbox.h"

#include <sched.h>
#include <stdatomic.h>
#include <unistd.h>

void bundle_add(struct bundle *bundle, struct letter *letter)
{
	letter->next = bundle->newest;
	bundle->newest = letter;
	bundle->oldest = bundle->oldest ?: letter;
}

static struct letter *reverse(struct letter *letter)
{
	struct letter *reversed = NULL;

	for (struct letter *next; letter; letter = next) {
		next = letter->next;
		letter->next = reversed;
		reversed = letter;
	}
	return reversed;
}

void bundle_deliver(struct bundle *bundle, void (*receive)(struct letter *letter))
{
	struct letter *letter = reverse(bundle->newest);

	*bundle = (struct bundle){ 0 };
	for (struct letter *next; letter; letter = next) {
		next = letter->next;
		receive(letter);
	}
}

bool mailbox_deliver(struct mailbox *mailbox)
{
	if (!atomic_load(&mailbox->newest))
		return false;

	struct bundle all = { .newest = atomic_exchange(&mailbox->newest, NULL) };

	bundle_deliver(&all, mailbox->receive);
	return true;
}

void mailbox_attend(struct mailbox *mailbox)
{
	mailbox->looking = true;
}

/* A sender writes `newest` and then reads `looking`, so one of the two sees the other. */
bool mailbox_leave(struct mailbox *mailbox)
{
	mailbox->looking = false;
	return !mailbox->newest;
}

bool mailbox_is_attended(const struct mailbox *mailbox)
{
	return mailbox->looking || mailbox->newest;
}

/* The bell is read before the box is emptied, so a letter that comes later rings it again. */
static void answer_bell(struct loop_op *op, int32_t result, uint32_t flags)
{
	struct mailbox *const mailbox = CONTAINER_OF(op, struct mailbox, bell);

	(void)result;
	(void)flags;
	mailbox_watch(mailbox);
	mailbox_deliver(mailbox);
}

int mailbox_open(struct mailbox *mailbox, void (*receive)(struct letter *letter))
{
	*mailbox = (struct mailbox){ .bell_fd = eventfd(0, EFD_CLOEXEC),
				     .bell.completed = answer_bell,
				     .receive = receive };
	return mailbox->bell_fd < 0 ? -errno : 0;
}

void mailbox_watch(struct mailbox *mailbox)
{
	io_uring_prep_read(loop_prepare(&mailbox->bell), mailbox->bell_fd, &mailbox->rings,
			   sizeof(mailbox->rings), 0);
}

void mailbox_ring(struct mailbox *mailbox)
{
	eventfd_write(mailbox->bell_fd, 1);
}

void mailbox_post(struct mailbox *mailbox, struct bundle *bundle)
{
	struct letter *earlier = NULL;

	if (!bundle->newest)
		return;
	mailbox->posting++;
	do
		bundle->oldest->next = earlier;
	while (!atomic_compare_exchange_weak(&mailbox->newest, &earlier, bundle->newest));
	*bundle = (struct bundle){ 0 };
	if (!earlier && !mailbox->looking)
		mailbox_ring(mailbox);
	mailbox->posting--;
}

/* The last letter may have been taken before its sender has rung. */
void mailbox_close(struct mailbox *mailbox)
{
	while (mailbox->posting)
		sched_yield();
	close(mailbox->bell_fd);
}
