#include "cli/command/remote.h"
#include "cli/nouns/nouns.h"

#define DEFAULT_TIMEOUT_NS (60 * SECOND_NS)

static enum exit_status run_wait(struct invocation *invocation)
{
	return remote_wait(invocation, document_get(invocation->local, "timeout")
					       ? document_number(invocation->local, "timeout")
					       : DEFAULT_TIMEOUT_NS);
}

static const struct flag wait_flags[] = {
	{ "timeout", VALUE_TIME, "TIME", "give up after this long; 60s by default", FLAG_LOCAL, 0 },
	{ 0 },
};

static const struct command commands[] = {
	{ "wait", "", "Wait until shaled has started its pools", run_wait, wait_flags, NULL },
	{ 0 },
};

const struct noun daemon_noun = { "daemon", "Wait for the daemon", commands };
