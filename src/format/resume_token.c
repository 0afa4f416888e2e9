#include "format/resume_token.h"

#include <stdio.h>
#include <string.h>

#define PREFIX "1-"
#define PREFIX_BYTES (sizeof(PREFIX) - 1)
#define TOKEN_BYTES ((size_t)60)

static const char digits[] = "0123456789abcdef";

static int code(struct codec codec, struct resume_token *token)
{
	codec_uuid(&codec, &token->identity);
	codec_uuid(&codec, &token->base);
	send_point_code(&codec, &token->point);

	const uint32_t checksum = send_checksum(0, codec.at, codec.used);

	codec_require(&codec, codec_number(&codec, checksum, 4) == checksum);
	return codec_result(&codec);
}

void resume_token_format(struct resume_token token, char text[RESUME_TOKEN_TEXT_BYTES])
{
	uint8_t bytes[TOKEN_BYTES];

	code(codec_writer(bytes, sizeof(bytes)), &token);
	text = stpcpy(text, PREFIX);
	for (size_t i = 0; i < sizeof(bytes); i++) {
		*text++ = digits[bytes[i] >> 4];
		*text++ = digits[bytes[i] & 15];
	}
	*text = '\0';
}

int resume_token_parse(const char *text, struct resume_token *token, struct error *error)
{
	uint8_t bytes[TOKEN_BYTES] = { 0 };
	const bool shaped = strlen(text) == PREFIX_BYTES + 2 * TOKEN_BYTES &&
			    strncmp(text, PREFIX, PREFIX_BYTES) == 0 &&
			    strspn(text + PREFIX_BYTES, digits) == 2 * TOKEN_BYTES;

	for (size_t i = 0; shaped && i < 2 * TOKEN_BYTES; i++)
		bytes[i / 2] = (uint8_t)(bytes[i / 2] << 4 |
					 (strchr(digits, text[PREFIX_BYTES + i]) - digits));
	*token = (struct resume_token){ 0 };
	if (shaped && !code(codec_reader(bytes, sizeof(bytes)), token))
		return 0;
	return error_set(
		error, -EINVAL,
		"that is not a resume token; give the resume_token that 'shale volume show' prints for the receiving volume");
}
