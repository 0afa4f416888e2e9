#include "load.h"

#include <err.h>
#include <inttypes.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <time.h>

#include "pattern.h"

#define MAX_LATENCY_MICROSECONDS 2000000
#define PATIENCE_SECONDS 30

static struct {
	struct load_shape shape;
	struct pattern pattern;
	uint64_t count, start_ns, duration_ns, rate, issued;
	uint64_t second, answers_in_second, fewest_answers;
	uint32_t free_count, free_cookies[LOAD_MAX_DEPTH];
	uint64_t issued_ns[LOAD_MAX_DEPTH];
	uint32_t latencies[MAX_LATENCY_MICROSECONDS + 1];
} load;

uint64_t load_now_ns(void)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC, &now);
	return (uint64_t)now.tv_sec * SECOND_NS + (uint64_t)now.tv_nsec;
}

int load_connect(const char *path)
{
	struct sockaddr_un address = { .sun_family = AF_UNIX };
	const int fd = socket(AF_UNIX, SOCK_STREAM, 0), room_bytes = 4 * MIB;

	strncpy(address.sun_path, path, sizeof(address.sun_path) - 1);
	if (fd < 0 || setsockopt(fd, SOL_SOCKET, SO_SNDBUF, &room_bytes, sizeof(room_bytes)) ||
	    connect(fd, (struct sockaddr *)&address, sizeof(address)))
		err(1, "%s", path);
	return fd;
}

void load_fill_randomly(uint8_t *bytes, size_t count)
{
	uint64_t word = (uint64_t)lrand48();

	for (size_t at = 0; at < count; at += sizeof(word)) {
		word = hash_u64(word + at);
		memcpy(bytes + at, &word, min_u64(sizeof(word), count - at));
	}
}

static uint64_t next_due_ns(uint64_t time_ns)
{
	return load.rate ? load.start_ns + load.issued * SECOND_NS / load.rate : time_ns;
}

static bool wants_more(uint64_t time_ns)
{
	return load.duration_ns ? next_due_ns(time_ns) - load.start_ns < load.duration_ns
				: load.issued < load.count;
}

void load_answered(uint64_t cookie, uint64_t time_ns)
{
	if (cookie >= load.shape.depth || load.free_count == load.shape.depth)
		errx(1, "an answer came to no request");
	for (; time_ns - load.start_ns >= (load.second + 1) * SECOND_NS; load.second++) {
		load.fewest_answers = min_u64(load.fewest_answers, load.answers_in_second);
		load.answers_in_second = 0;
	}
	load.answers_in_second++;
	load.free_cookies[load.free_count++] = (uint32_t)cookie;
	load.latencies[min_u64((time_ns - load.issued_ns[cookie]) / MICROSECOND_NS,
			       MAX_LATENCY_MICROSECONDS)]++;
}

void load_wait(int fd, short events)
{
	struct pollfd wait = { fd, events, 0 };

	if (load.rate && load.free_count && wants_more(0)) {
		const uint64_t due_ns = next_due_ns(0);
		const uint64_t left_ns = due_ns - min_u64(due_ns, load_now_ns());

		ppoll(&wait, 1,
		      &(struct timespec){ (time_t)(left_ns / SECOND_NS),
					  (long)(left_ns % SECOND_NS) },
		      NULL);
	} else if (poll(&wait, 1, PATIENCE_SECONDS * 1000) == 0) {
		errx(1, "no reply in %d s", PATIENCE_SECONDS);
	}
}

static uint32_t latency_at(double fraction)
{
	uint32_t microseconds = 0;

	for (uint64_t seen = load.latencies[0]; (double)seen < fraction * (double)load.issued;)
		seen += load.latencies[++microseconds];
	return microseconds;
}

static void print_figures(uint64_t spent_ns)
{
	printf("%.0f %u %u %u %" PRIu64, (double)load.issued * 1e9 / (double)spent_ns,
	       latency_at(0.5), latency_at(0.99), latency_at(0.999), load.issued);
	if (load.rate)
		printf(" %" PRIu64,
		       load.second ? load.fewest_answers : load.issued * SECOND_NS / spent_ns);
	putchar('\n');
}

static void run(const struct load_transport *transport)
{
	uint64_t time_ns = load.start_ns = load_now_ns();

	load.fewest_answers = UINT64_MAX;
	for (;; time_ns = load_now_ns()) {
		while (load.free_count && wants_more(time_ns) && next_due_ns(time_ns) <= time_ns) {
			const uint32_t cookie = load.free_cookies[--load.free_count];

			load.issued_ns[cookie] = next_due_ns(time_ns);
			load.issued++;
			transport->issue(cookie,
					 pattern_next(&load.pattern) * load.shape.block_bytes);
		}
		if (load.free_count == load.shape.depth && !wants_more(time_ns))
			break;
		transport->exchange();
	}
	print_figures(max_u64(time_ns - load.start_ns, 1));
}

/* From the pattern on. */
static void read_arguments(char *const *words)
{
	const uint64_t block_bytes = strtoull(words[1], NULL, 10);
	const uint64_t depth = strtoull(words[2], NULL, 10);
	const uint64_t blocks = block_bytes ? strtoull(words[3], NULL, 10) / block_bytes : 0;

	load.duration_ns = (uint64_t)(strtod(words[4], NULL) * 1e9);
	load.count = words[5] ? strtoull(words[5], NULL, 10) : blocks;
	if (!blocks || !load.count || !depth || depth > LOAD_MAX_DEPTH)
		errx(2, "the span must hold a block, and the depth be from 1 to %d",
		     LOAD_MAX_DEPTH);
	if (!pattern_init(&load.pattern, words[0], blocks))
		errx(2, "the numbers of pattern %s are out of range", words[0]);
	load.shape = (struct load_shape){ .writing = strstr(words[0], "write"),
					  .durable = strstr(words[0], "sync"),
					  .block_bytes = block_bytes,
					  .depth = (uint32_t)depth };
}

int load_main(const struct load_transport *transport, int argc, char **argv)
{
	if (argc > 2 && strcmp(argv[1], "-r") == 0) {
		load.rate = strtoull(argv[2], NULL, 10);
		prctl(PR_SET_TIMERSLACK, 1);
		argc -= 2;
		argv += 2;
	}

	const int words = argc - 1 - transport->address_words;

	if (words != 5 && words != 6)
		errx(2, "usage: %s PATTERN BLOCK DEPTH SPAN SECONDS [COUNT]", transport->usage);
	read_arguments(argv + 1 + transport->address_words);
	/* Each run must pick new blocks, or reads would find just what the last run wrote. */
	srand48((long)load_now_ns());
	for (; load.free_count < load.shape.depth; load.free_count++)
		load.free_cookies[load.free_count] = load.free_count;
	transport->open(argv + 1, &load.shape);
	run(transport);
	return 0;
}
