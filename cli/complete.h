/* Candidates for the shells' completion scripts. */
#pragma once

/* The last of the words is the one to complete. */
void complete_print(int count, char **words);
