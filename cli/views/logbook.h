/* The losses and the scrub of a pool, for people. */
#pragma once

#include "cli/output/table.h"

/* The first few of a result's `lost`. */
void logbook_print_lost(const struct table_style *style, json_object *result);

/* The tables of a status: what is lost, and what is in doubt. */
void logbook_print_tables(const struct table_style *style, json_object *pool);

/* Puts a phrase in place of a status's `scrub`. */
void logbook_phrase_scrub(json_object *pool);
