/* shale volume diff. There may be millions of ranges, so they are fetched and printed in pages. */
#include "cli/backup/backup.h"
#include "cli/command/remote.h"

#define PAGE_RANGES 16384

const struct column backup_diff_columns[] = {
	{ "offset", COLUMN_NUMBER, COLUMN_USUAL },
	{ "length", COLUMN_NUMBER, COLUMN_USUAL },
	{ "zero", COLUMN_TEXT, COLUMN_USUAL },
	{ 0 },
};

static void print_page(struct table_style *style, json_object *page, bool first)
{
	if (!style->json) {
		table_print(style, backup_diff_columns, page);
		style->no_headings = true;
		return;
	}
	document_for_each(range, page) {
		putchar(first && !range_index ? '[' : ',');
		table_print_line(style, backup_diff_columns, range);
	}
}

enum exit_status backup_diff(struct invocation *invocation)
{
	struct table_style style = invocation->style;

	document_add_number(invocation->arguments, "limit", PAGE_RANGES);
	for (bool first = true, more = true; more; first = false) {
		json_object *const page = remote_call_own(invocation);
		json_object *const last = document_at(page, PAGE_RANGES - 1);

		if (!page)
			return EXIT_FAILED;
		more = last;
		if (first && !more && style.json)
			return remote_finish(invocation, page);
		print_page(&style, page, first);
		document_add_number(invocation->arguments, "offset",
				    document_number(last, "offset") +
					    document_number(last, "length"));
		json_object_put(page);
	}
	if (style.json)
		puts("]");
	return EXIT_DONE;
}
