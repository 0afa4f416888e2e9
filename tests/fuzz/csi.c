/* What shale-csi parses: a connection's bytes, and each call's message. */
#include <endian.h>
#include <string.h>

#include "csi/grpc/http2.h"
#include "csi/services/services.h"
#include "csi_mock.h"
#include "targets.h"

#define PIECE_BYTES 61

/* Like a socket that is often full. */
static ssize_t take_some(void *context, const uint8_t *bytes, size_t count)
{
	uint32_t *const turn = context;

	(void)bytes;
	return ++*turn % 4 ? (ssize_t)min_u64(count, 3 * PIECE_BYTES) : 0;
}

void fuzz_grpc(const uint8_t *bytes, size_t count)
{
	const struct http2_host host = { services_methods, rpc_run, -1, take_some };
	uint32_t turn = 0;
	struct http2 *const connection = http2_open(&host, &turn);

	csi_mock_reset(0, 0);
	for (size_t at = 0; at < count; at += PIECE_BYTES)
		if (!http2_receive(connection, bytes + at, min_u64(PIECE_BYTES, count - at)) ||
		    !http2_send(connection))
			break;
	http2_close(connection);
	ASSERT(!rpc_running_count());
}

static const struct rpc_method *choose_method(uint8_t choice)
{
	size_t count = 1;

	while (services_methods[count].path)
		count++;
	return &services_methods[choice % count];
}

/* The first three bytes choose the call, the state of the node, and a step that fails. */
void fuzz_csi(const uint8_t *bytes, size_t count)
{
	if (count < 3)
		return;

	const uint32_t length = htobe32((uint32_t)count - 3);
	struct rpc *const rpc = rpc_open(-1);
	uint8_t prefix[5] = { 0 };

	csi_mock_reset(bytes[1], bytes[2]);
	memcpy(prefix + 1, &length, sizeof(length));
	rpc_receive(rpc, prefix, sizeof(prefix));
	rpc_receive(rpc, bytes + 3, count - 3);
	if (rpc_start(rpc, choose_method(bytes[0])))
		rpc_run(rpc);

	const struct rpc_progress progress = rpc_progress(rpc);

	ASSERT(progress.has_ended);
	ASSERT(progress.code ? *rpc_explanation(rpc) != '\0' : progress.has_output);
	ASSERT(!strchr(rpc_explanation(rpc), '\n'));
	rpc_close(rpc);
}
