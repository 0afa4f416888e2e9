/* A dump can be larger than memory, so both of its forms are printed as they come. */
#include <inttypes.h>

#include "cli/command/terminal.h"
#include "cli/offline/members.h"
#include "cli/offline/offline.h"
#include "pool/offline.h"
#include "util/text.h"

#define MAX_DEPTH 64

struct printer {
	struct dump_sink sink;
	bool json, verbose;
	int depth;
	uint64_t arrays;  /* a bit for each open level */
	bool first;	  /* nothing has been printed at this level */
	bool inline_next; /* the next name follows a list's dash */
};

static void print_quoted(const char *text)
{
	json_object *const string = json_object_new_string(text);

	fputs(document_print(string, false), stdout);
	json_object_put(string);
}

static void print_name(struct printer *printer, const char *name)
{
	if (printer->depth == 0)
		return;
	if (printer->json) {
		printf("%s\n%*s", printer->first ? "" : ",", 2 * printer->depth, "");
		if (name) {
			print_quoted(name);
			fputs(": ", stdout);
		}
	} else {
		printf("%*s%s%s", printer->inline_next ? 1 : 2 * (printer->depth - 1), "",
		       name ? name : "-", name ? ":" : "");
	}
	printer->first = false;
	printer->inline_next = false;
}

static void begin(struct dump_sink *sink, const char *name, bool array)
{
	struct printer *const printer = CONTAINER_OF(sink, struct printer, sink);

	ASSERT(printer->depth < MAX_DEPTH);
	print_name(printer, name);
	if (printer->json)
		putchar(array ? '[' : '{');
	else if (name)
		putchar('\n');
	printer->inline_next = !printer->json && !name && printer->depth > 0;
	printer->arrays = printer->arrays << 1 | array;
	printer->depth++;
	printer->first = true;
}

static void end(struct dump_sink *sink)
{
	struct printer *const printer = CONTAINER_OF(sink, struct printer, sink);

	printer->depth--;
	if (printer->json && !printer->first)
		printf("\n%*s", 2 * printer->depth, "");
	if (printer->json)
		putchar(printer->arrays & 1 ? ']' : '}');
	if (printer->inline_next || (printer->json && printer->depth == 0))
		putchar('\n');
	printer->arrays >>= 1;
	printer->first = false;
	printer->inline_next = false;
}

static void print_number(struct dump_sink *sink, const char *name, uint64_t value)
{
	struct printer *const printer = CONTAINER_OF(sink, struct printer, sink);

	print_name(printer, name);
	printf(printer->json ? "%" PRIu64 : " %" PRIu64 "\n", value);
}

static void print_text(struct dump_sink *sink, const char *name, const char *value)
{
	struct printer *const printer = CONTAINER_OF(sink, struct printer, sink);

	print_name(printer, name);
	if (printer->json) {
		print_quoted(value);
		return;
	}
	putchar(' ');
	text_print_plain(stdout, value);
	putchar('\n');
}

/* Within what has been printed so far, so that the output is one document. */
static void print_failure(struct printer *printer)
{
	const struct error error = terminal_take_failure();
	json_object *const report = document_describe_error(&error);

	print_name(printer, "error");
	fputs(document_print(report, false), stdout);
	json_object_put(report);
}

static enum exit_status dump(const struct members *members, void *context)
{
	struct printer *const printer = context;
	struct error error;
	const int result = pool_dump(members->devices, members->count, printer->verbose,
				     &printer->sink, &error);

	while (printer->depth > 1)
		end(&printer->sink);
	if (result)
		terminal_fail(&error);
	if (result && printer->json && printer->depth)
		print_failure(printer);
	if (printer->depth)
		end(&printer->sink);
	return result ? EXIT_FAILED : EXIT_DONE;
}

enum exit_status offline_dump(struct invocation *invocation)
{
	struct printer printer = { .sink = { begin, end, print_number, print_text },
				   .json = invocation->style.json,
				   .verbose = document_flag(invocation->local, "verbose") };

	return members_run(invocation, false, dump, &printer);
}
