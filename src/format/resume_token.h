/* Resume tokens: what a receiver has of a stream, as a word that its sender can be given. */
#pragma once

#include "format/send_stream.h"

#define RESUME_TOKEN_TEXT_BYTES 128

struct resume_token {
	struct uuid identity, base; /* as in the stream's header */
	struct send_point point;
};

void resume_token_format(struct resume_token token, char text[RESUME_TOKEN_TEXT_BYTES]);
int resume_token_parse(const char *text, struct resume_token *token, struct error *error);
