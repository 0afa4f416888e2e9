#include "checker.h"

#include <err.h>
#include <inttypes.h>
#include <libnbd.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define DEPTH 32
#define SECTOR_BYTES 512
#define SECTOR_WORDS (SECTOR_BYTES / sizeof(uint64_t))
#define PATIENCE_MILLISECONDS 120000
#define RETRY_MILLISECONDS 20

struct slot {
	struct checker *checker;
	bool busy, answered;
	int error;
	uint32_t stamp; /* of a write; 0 for a read */
	uint64_t first_sector, sector_count;
	uint64_t words[CHECKER_MAX_BYTES / sizeof(uint64_t)];
};

struct checker {
	const char *uri;
	struct nbd_handle *nbd;
	uint64_t size_bytes;
	uint32_t *stamps; /* for each sector, the write that it holds; 0 for none */
	bool *touched;	  /* for each CHECKER_MAX_BYTES */
	struct checker_totals totals;
	struct slot slots[DEPTH];
};

/* A sector's first words say where it belongs and which write it is from; the rest follow from
 * them. */
static void fill_sector(uint64_t *words, uint64_t sector, uint32_t stamp)
{
	const uint64_t step = (sector << 32 ^ stamp) * UINT64_C(0x9e3779b97f4a7c15) | 1;

	for (size_t i = 0; i < SECTOR_WORDS; i++)
		words[i] = stamp ? step * i : 0;
	words[0] = stamp ? sector : 0;
	words[1] = stamp;
}

/* Each sector must be as recorded, or else from the write `other`, which is then recorded. */
static void judge(const struct slot *slot, uint32_t other)
{
	for (uint64_t i = 0; i < slot->sector_count; i++) {
		const uint64_t sector = slot->first_sector + i;
		const uint64_t *const found = slot->words + i * SECTOR_WORDS;
		uint32_t *const stamp = &slot->checker->stamps[sector];
		uint64_t expected[SECTOR_WORDS];

		if (other && found[1] == other)
			*stamp = other;
		fill_sector(expected, sector, *stamp);
		if (memcmp(found, expected, SECTOR_BYTES) != 0)
			errx(1,
			     "sector %" PRIu64 " should hold write %" PRIu32
			     ", but starts as sector %" PRIu64 " of write %" PRIu64,
			     sector, *stamp, found[0], found[1]);
	}
}

static void connect_patiently(struct checker *checker)
{
	for (int waited = 0;; waited += RETRY_MILLISECONDS) {
		nbd_close(checker->nbd);
		checker->nbd = nbd_create();
		if (checker->nbd && nbd_connect_uri(checker->nbd, checker->uri) == 0)
			return;
		if (waited > PATIENCE_MILLISECONDS)
			errx(1, "%s", nbd_get_error());
		usleep(RETRY_MILLISECONDS * 1000);
	}
}

static void retire(struct slot *slot)
{
	slot->busy = false;
	if (!slot->stamp)
		judge(slot, 0);
	for (uint64_t i = 0; slot->stamp && i < slot->sector_count; i++)
		slot->checker->stamps[slot->first_sector + i] = slot->stamp;
}

static void retire_answered(struct checker *checker)
{
	for (struct slot *slot = checker->slots; slot < checker->slots + DEPTH; slot++) {
		/* This is the error that libnbd makes up for what a lost connection leaves. */
		if (!slot->busy || !slot->answered || slot->error == ENOTCONN)
			continue;
		if (slot->error)
			errx(1, "%s sector %" PRIu64 ": %s", slot->stamp ? "writing" : "reading",
			     slot->first_sector, strerror(slot->error));
		retire(slot);
	}
}

static void recover(struct checker *checker)
{
	retire_answered(checker);
	connect_patiently(checker);
	checker->totals.reconnections++;
	for (struct slot *slot = checker->slots; slot < checker->slots + DEPTH; slot++) {
		if (!slot->busy)
			continue;
		if (nbd_pread(checker->nbd, slot->words, slot->sector_count * SECTOR_BYTES,
			      slot->first_sector * SECTOR_BYTES, 0))
			errx(1, "%s", nbd_get_error());
		judge(slot, slot->stamp);
		slot->busy = false;
	}
}

static void await_answers(struct checker *checker)
{
	const int result = nbd_poll(checker->nbd, PATIENCE_MILLISECONDS);

	if (!result)
		errx(1, "no answer in %d s", PATIENCE_MILLISECONDS / 1000);
	if (result < 0 || nbd_aio_is_closed(checker->nbd) || nbd_aio_is_dead(checker->nbd))
		recover(checker);
	else
		retire_answered(checker);
}

/* A free slot, or NULL if there is none or a request in flight overlaps the range. */
static struct slot *find_slot(struct checker *checker, uint64_t first_sector, uint64_t sector_count)
{
	struct slot *vacant = NULL;

	for (struct slot *slot = checker->slots; slot < checker->slots + DEPTH; slot++) {
		if (!slot->busy)
			vacant = slot;
		else if (slot->first_sector < first_sector + sector_count &&
			 first_sector < slot->first_sector + slot->sector_count)
			return NULL;
	}
	return vacant;
}

static int note_answer(void *context, int *error)
{
	struct slot *const slot = context;

	slot->answered = true;
	slot->error = *error;
	return 1;
}

static void start(struct checker *checker, uint64_t offset_bytes, size_t length_bytes,
		  uint32_t stamp)
{
	const uint64_t first_sector = offset_bytes / SECTOR_BYTES,
		       count = length_bytes / SECTOR_BYTES;
	nbd_completion_callback done = { .callback = note_answer };
	struct slot *slot;

	while (!(slot = find_slot(checker, first_sector, count)))
		await_answers(checker);
	done.user_data = slot;
	slot->checker = checker;
	slot->busy = true;
	slot->answered = false;
	slot->stamp = stamp;
	slot->first_sector = first_sector;
	slot->sector_count = count;
	for (uint64_t i = 0; stamp && i < count; i++)
		fill_sector(slot->words + i * SECTOR_WORDS, first_sector + i, stamp);
	if ((stamp ? nbd_aio_pwrite(checker->nbd, slot->words, length_bytes, offset_bytes, done, 0)
		   : nbd_aio_pread(checker->nbd, slot->words, length_bytes, offset_bytes, done,
				   0)) > 0)
		return;
	if (!nbd_aio_is_closed(checker->nbd) && !nbd_aio_is_dead(checker->nbd))
		errx(1, "%s", nbd_get_error());
	recover(checker);
}

void checker_write(struct checker *checker, uint64_t offset_bytes, size_t length_bytes)
{
	checker->totals.written_bytes += length_bytes;
	start(checker, offset_bytes, length_bytes, (uint32_t)++checker->totals.writes);
	checker->touched[offset_bytes / CHECKER_MAX_BYTES] = true;
	checker->touched[(offset_bytes + length_bytes - 1) / CHECKER_MAX_BYTES] = true;
}

void checker_read(struct checker *checker, uint64_t offset_bytes, size_t length_bytes)
{
	checker->totals.reads++;
	checker->totals.read_bytes += length_bytes;
	start(checker, offset_bytes, length_bytes, 0);
}

static void await_all(struct checker *checker)
{
	while (!find_slot(checker, 0, checker->size_bytes / SECTOR_BYTES))
		await_answers(checker);
}

void checker_read_all(struct checker *checker)
{
	for (uint64_t at = 0; at < checker->size_bytes; at += CHECKER_MAX_BYTES)
		if (checker->touched[at / CHECKER_MAX_BYTES])
			checker_read(checker, at,
				     min_u64(CHECKER_MAX_BYTES, checker->size_bytes - at));
	await_all(checker);
}

uint64_t checker_size_bytes(const struct checker *checker)
{
	return checker->size_bytes;
}

uint32_t checker_reconnections(const struct checker *checker)
{
	return checker->totals.reconnections;
}

struct checker *checker_open(const char *uri)
{
	struct checker *const checker = calloc(1, sizeof(*checker));

	if (!checker)
		err(1, "calloc");
	checker->uri = uri;
	checker->nbd = nbd_create();
	if (!checker->nbd || nbd_connect_uri(checker->nbd, uri))
		errx(1, "%s", nbd_get_error());
	checker->size_bytes = (uint64_t)nbd_get_size(checker->nbd);
	checker->stamps = calloc(checker->size_bytes / SECTOR_BYTES, sizeof(uint32_t));
	checker->touched = calloc(divide_up(checker->size_bytes, CHECKER_MAX_BYTES), sizeof(bool));
	if (!checker->stamps || !checker->touched)
		err(1, "calloc");
	return checker;
}

struct checker_totals checker_close(struct checker *checker)
{
	struct checker_totals totals;

	await_all(checker);
	totals = checker->totals;
	nbd_shutdown(checker->nbd, 0);
	nbd_close(checker->nbd);
	free(checker->stamps);
	free(checker->touched);
	free(checker);
	return totals;
}
