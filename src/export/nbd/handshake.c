#include "export/nbd/handshake.h"

#include "export/buffer.h"
#include "export/nbd/protocol.h"
#include "format/limits.h"

#define EXPORT_NAME_PADDING_BYTES 124

/* An option's data. Reading past its end gives zeroes and sets `overrun`. */
struct reader {
	const uint8_t *at;
	size_t left;
	bool overrun;
};

static const uint8_t *read_bytes(struct reader *reader, size_t bytes)
{
	const uint8_t *const start = reader->at;

	if (bytes > reader->left) {
		reader->overrun = true;
		return NULL;
	}
	reader->at += bytes;
	reader->left -= bytes;
	return start;
}

static uint32_t read_number(struct reader *reader, size_t bytes)
{
	const uint8_t *const field = read_bytes(reader, bytes);

	return field ? (uint32_t)nbd_get(field, bytes) : 0;
}

/* A string that none of our names could be reads as the empty one. */
static void read_string(struct reader *reader, size_t bytes, char text[EXPORT_NAME_BYTES])
{
	const uint8_t *const field = read_bytes(reader, bytes);

	if (!field || bytes >= EXPORT_NAME_BYTES || memchr(field, 0, bytes))
		bytes = 0;
	else
		memcpy(text, field, bytes);
	text[bytes] = '\0';
}

static bool read_whole(const struct reader *reader)
{
	return !reader->overrun && !reader->left;
}

static void emit(struct nbd_handshake *handshake, uint64_t value, size_t bytes)
{
	ASSERT(handshake->output_bytes + bytes <= sizeof(handshake->output));
	nbd_put(handshake->output + handshake->output_bytes, value, bytes);
	handshake->output_bytes += bytes;
}

/* Starts an answer whose data is `number` in `number_bytes`, then `text`, then `more_bytes`. */
static void answer(struct nbd_handshake *handshake, uint32_t type, uint32_t number,
		   size_t number_bytes, const char *text, size_t more_bytes)
{
	emit(handshake, NBD_MAGIC_OPTION_REPLY, 8);
	emit(handshake, handshake->option, 4);
	emit(handshake, type, 4);
	emit(handshake, number_bytes + strlen(text) + more_bytes, 4);
	if (number_bytes)
		emit(handshake, number, number_bytes);
	for (; *text; text++)
		emit(handshake, (uint8_t)*text, 1);
}

static void conclude(struct nbd_handshake *handshake, uint32_t type, const char *message)
{
	answer(handshake, type, 0, 0, message, 0);
}

uint16_t nbd_export_flags(bool writable, bool structured)
{
	const uint16_t changes =
		NBD_EXPORT_FUA | NBD_EXPORT_TRIM | NBD_EXPORT_WRITE_ZEROES | NBD_EXPORT_FAST_ZERO;

	return NBD_EXPORT_HAS_FLAGS | NBD_EXPORT_FLUSH | NBD_EXPORT_MULTI_CONN |
	       (writable ? changes : NBD_EXPORT_READ_ONLY) |
	       (structured ? NBD_EXPORT_DONT_FRAGMENT : 0);
}

static struct published *find_volume(const struct nbd_handshake *handshake, const char *name)
{
	struct published *const published = handshake->own ? handshake->own : published_find(name);

	return published && !published->hidden ? published : NULL;
}

static bool is_crowded(const struct nbd_handshake *handshake, const struct published *published)
{
	return !handshake->own && published->clients >= PUBLISHED_MAX_CLIENTS;
}

static bool may_write(const struct nbd_handshake *handshake, const struct published *published)
{
	return handshake->own ? !volume_read_only(published->volume)
			      : published_writable(published);
}

static void emit_size_and_flags(struct nbd_handshake *handshake, const struct published *published)
{
	/* The loop route sets its own limit, which lets its device grow. */
	emit(handshake,
	     handshake->own ? MAX_VOLUME_BLOCKS * BLOCK_BYTES
			    : volume_size_bytes(published->volume),
	     8);
	emit(handshake,
	     nbd_export_flags(may_write(handshake, published), handshake->terms.structured), 2);
}

static void agree(struct nbd_handshake *handshake, struct published *published)
{
	handshake->terms.published = published;
	handshake->terms.writable = may_write(handshake, published);
	if (strcmp(handshake->context_name, published->name) != 0)
		handshake->terms.contexts.count = 0;
	if (!handshake->own)
		published_join(published);
	handshake->state = NBD_HANDSHAKE_AGREED;
}

/* Answers with an error, and returns NULL, if the option was malformed or names no volume. */
static struct published *accept_option(struct nbd_handshake *handshake, const struct reader *reader,
				       const char *name)
{
	struct published *const published = find_volume(handshake, name);
	struct error error;

	if (!read_whole(reader)) {
		conclude(handshake, NBD_ANSWER_INVALID, "the option's lengths do not add up");
		return NULL;
	}
	if (published && published_check_unlocked(published, &error)) {
		conclude(handshake, NBD_ANSWER_POLICY, error.text);
		return NULL;
	}
	if (!published)
		conclude(handshake, NBD_ANSWER_UNKNOWN,
			 "no such volume: exports are named POOL/VOL, as in 'shale volume list'");
	return published;
}

static void handle_export_name(struct nbd_handshake *handshake, struct reader *reader)
{
	char name[EXPORT_NAME_BYTES];
	struct published *published;

	read_string(reader, reader->left, name);
	published = find_volume(handshake, name);
	if (!published || volume_locked(published->volume) || is_crowded(handshake, published)) {
		handshake->state = NBD_HANDSHAKE_FAILED;
		return;
	}
	emit_size_and_flags(handshake, published);
	for (int i = 0; i < EXPORT_NAME_PADDING_BYTES && !handshake->no_zeroes; i++)
		emit(handshake, 0, 1);
	agree(handshake, published);
}

static void handle_info(struct nbd_handshake *handshake, struct reader *reader)
{
	char name[EXPORT_NAME_BYTES];
	struct published *published;
	bool wants_name = false;

	read_string(reader, read_number(reader, 4), name);
	for (uint32_t left = read_number(reader, 2); left && !reader->overrun; left--)
		wants_name |= read_number(reader, 2) == NBD_INFO_NAME;
	published = accept_option(handshake, reader, name);
	if (!published)
		return;
	if (handshake->option == NBD_OPTION_GO && is_crowded(handshake, published)) {
		conclude(handshake, NBD_ANSWER_POLICY, "the volume has too many clients");
		return;
	}
	answer(handshake, NBD_ANSWER_INFO, NBD_INFO_EXPORT, 2, "", 10);
	emit_size_and_flags(handshake, published);
	answer(handshake, NBD_ANSWER_INFO, NBD_INFO_BLOCK_SIZE, 2, "", 12);
	emit(handshake, volume_sector_bytes(published->volume), 4);
	emit(handshake, BLOCK_BYTES, 4);
	emit(handshake, buffer_largest_request_bytes(), 4);
	if (wants_name)
		answer(handshake, NBD_ANSWER_INFO, NBD_INFO_NAME, 2, published->name, 0);
	conclude(handshake, NBD_ANSWER_ACK, "");
	if (handshake->option == NBD_OPTION_GO)
		agree(handshake, published);
}

/* One a step, so that the output stays small however many snapshots there are. */
static void list_next_bitmap(struct nbd_handshake *handshake)
{
	const struct published *const published = find_volume(handshake, handshake->listed_name);
	struct earlier_snapshot snapshot = { .id = handshake->listed };
	char name[NBD_CONTEXT_NAME_BYTES];

	if (!published || !volume_next_earlier(published->volume, &snapshot)) {
		handshake->state = NBD_HANDSHAKE_OPTIONS;
		conclude(handshake, NBD_ANSWER_ACK, "");
		return;
	}
	handshake->state = NBD_HANDSHAKE_LISTING_BITMAPS;
	handshake->listed = snapshot.id;
	nbd_context_name_bitmap(snapshot.name, name);
	answer(handshake, NBD_ANSWER_META_CONTEXT, 0, 4, name, 0);
}

static void match_queries(struct nbd_context_matches *matches, struct reader *reader,
			  const struct published *published, bool listing)
{
	char query[EXPORT_NAME_BYTES];
	uint32_t queries = read_number(reader, 4);

	if (published && !queries)
		nbd_context_match(matches, published->volume, "", listing);
	for (; queries && !reader->overrun; queries--) {
		read_string(reader, read_number(reader, 4), query);
		if (published && *query)
			nbd_context_match(matches, published->volume, query, listing);
	}
}

static void handle_meta_context(struct nbd_handshake *handshake, struct reader *reader)
{
	const bool setting = handshake->option == NBD_OPTION_SET_META_CONTEXT;
	struct nbd_context_matches matches = { 0 };
	char *const name = handshake->listed_name;
	const struct published *published;

	if (setting)
		handshake->context_name[0] = '\0';
	if (setting && !handshake->terms.structured) {
		conclude(handshake, NBD_ANSWER_INVALID, "ask for structured replies first");
		return;
	}
	read_string(reader, read_number(reader, 4), name);
	match_queries(&matches, reader, find_volume(handshake, name), !setting);
	published = accept_option(handshake, reader, name);
	if (!published)
		return;
	for (uint32_t i = 0; i < matches.contexts.count; i++)
		if (!matches.all_bitmaps || !matches.contexts.since[i])
			answer(handshake, NBD_ANSWER_META_CONTEXT,
			       setting ? nbd_context_id(matches.contexts.since[i]) : 0, 4,
			       matches.names[i], 0);
	if (setting) {
		handshake->terms.contexts = matches.contexts;
		memcpy(handshake->context_name, published->name, EXPORT_NAME_BYTES);
	}
	handshake->listed = 0;
	if (matches.all_bitmaps)
		list_next_bitmap(handshake);
	else
		conclude(handshake, NBD_ANSWER_ACK, "");
}

/* One volume a step, so that the output stays small however many there are. */
static void list_next(struct nbd_handshake *handshake)
{
	const struct published *const published = published_at(handshake->listed++);

	handshake->state = published ? NBD_HANDSHAKE_LISTING : NBD_HANDSHAKE_OPTIONS;
	if (published)
		answer(handshake, NBD_ANSWER_SERVER, (uint32_t)strlen(published->name), 4,
		       published->name, 0);
	else
		conclude(handshake, NBD_ANSWER_ACK, "");
}

static void handle_bare_option(struct nbd_handshake *handshake, const struct reader *reader)
{
	if (reader->left) {
		conclude(handshake, NBD_ANSWER_INVALID, "this option takes no data");
	} else if (handshake->option == NBD_OPTION_LIST) {
		handshake->listed = 0;
		list_next(handshake);
	} else {
		handshake->terms.structured = true;
		conclude(handshake, NBD_ANSWER_ACK, "");
	}
}

static void handle_option(struct nbd_handshake *handshake, struct reader *reader)
{
	switch (handshake->option) {
	case NBD_OPTION_EXPORT_NAME:
		handle_export_name(handshake, reader);
		break;
	case NBD_OPTION_ABORT:
		conclude(handshake, NBD_ANSWER_ACK, "");
		handshake->state = NBD_HANDSHAKE_FAILED;
		break;
	case NBD_OPTION_LIST:
	case NBD_OPTION_STRUCTURED_REPLY:
		handle_bare_option(handshake, reader);
		break;
	case NBD_OPTION_INFO:
	case NBD_OPTION_GO:
		handle_info(handshake, reader);
		break;
	case NBD_OPTION_LIST_META_CONTEXT:
	case NBD_OPTION_SET_META_CONTEXT:
		handle_meta_context(handshake, reader);
		break;
	default:
		conclude(handshake, NBD_ANSWER_UNSUPPORTED, "");
	}
}

static size_t take_option(struct nbd_handshake *handshake, const uint8_t *input, size_t bytes)
{
	struct reader reader = { .at = input + NBD_OPTION_HEADER_BYTES,
				 .left = nbd_get(input + 12, 4) };
	const size_t total_bytes = NBD_OPTION_HEADER_BYTES + reader.left;

	handshake->option = (uint32_t)nbd_get(input + 8, 4);
	if (nbd_get(input, 8) != NBD_MAGIC_OPTION) {
		handshake->state = NBD_HANDSHAKE_FAILED;
		return 0;
	}
	if (reader.left > NBD_OPTION_MAX_BYTES) {
		if (handshake->option != NBD_OPTION_EXPORT_NAME)
			conclude(handshake, NBD_ANSWER_TOO_BIG,
				 "an option may hold 16 KiB at most");
		handshake->state = NBD_HANDSHAKE_FAILED;
		return 0;
	}
	if (bytes < total_bytes)
		return 0;
	handle_option(handshake, &reader);
	return total_bytes;
}

static size_t take_client_flags(struct nbd_handshake *handshake, const uint8_t *input)
{
	const uint64_t flags = nbd_get(input, 4);
	const bool known = !(flags & ~(uint64_t)(NBD_FIXED_NEWSTYLE | NBD_NO_ZEROES));

	handshake->no_zeroes = flags & NBD_NO_ZEROES;
	handshake->state = known ? NBD_HANDSHAKE_OPTIONS : NBD_HANDSHAKE_FAILED;
	return 4;
}

size_t nbd_handshake_step(struct nbd_handshake *handshake, const uint8_t *input, size_t bytes)
{
	if (handshake->state == NBD_HANDSHAKE_GREETED && bytes >= 4)
		return take_client_flags(handshake, input);
	if (handshake->state == NBD_HANDSHAKE_OPTIONS && bytes >= NBD_OPTION_HEADER_BYTES)
		return take_option(handshake, input, bytes);
	if (handshake->state == NBD_HANDSHAKE_LISTING)
		list_next(handshake);
	if (handshake->state == NBD_HANDSHAKE_LISTING_BITMAPS)
		list_next_bitmap(handshake);
	return 0;
}

void nbd_handshake_init(struct nbd_handshake *handshake, struct published *own)
{
	*handshake = (struct nbd_handshake){ .state = NBD_HANDSHAKE_GREETED, .own = own };
	emit(handshake, NBD_MAGIC_GREETING, 8);
	emit(handshake, NBD_MAGIC_OPTION, 8);
	emit(handshake, NBD_FIXED_NEWSTYLE | NBD_NO_ZEROES, 2);
}
