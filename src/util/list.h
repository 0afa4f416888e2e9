/* Intrusive circular lists. A link that is in no list is all zeroes. */
#pragma once

#include "util/base.h"

struct list {
	struct list *next, *previous;
};

#define list_for_each(link, head)                                                                  \
	for (struct list *link = (head)->next; link != (head); link = link->next)

/* The body may remove the current link, and no other. */
#define list_for_each_safe(link, head)                                                             \
	for (struct list *link = (head)->next, *link##_after = link->next; link != (head);         \
	     link = link##_after, link##_after = link->next)

static inline void list_init(struct list *head)
{
	head->next = head;
	head->previous = head;
}

static inline bool list_empty(const struct list *head)
{
	return head->next == head;
}

static inline bool list_linked(const struct list *link)
{
	return link->next != NULL;
}

/* Puts a link last; given a member in place of the head, just before that member. */
static inline void list_append(struct list *head, struct list *link)
{
	link->next = head;
	link->previous = head->previous;
	head->previous->next = link;
	head->previous = link;
}

/* Does nothing to a link that is in no list. */
static inline void list_remove(struct list *link)
{
	if (!list_linked(link))
		return;
	link->previous->next = link->next;
	link->next->previous = link->previous;
	link->next = NULL;
	link->previous = NULL;
}

/* Removes and returns the first link, or NULL. */
static inline struct list *list_pop(struct list *head)
{
	struct list *const first = head->next;

	if (first == head)
		return NULL;
	head->next = first->next;
	first->next->previous = head;
	first->next = NULL;
	first->previous = NULL;
	return first;
}
