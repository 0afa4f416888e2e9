/* What one thread asks of another's strand. */
#include "runtime/loop_state.h"

struct main_call {
	struct loop_message message;
	task_fn *function;
	void *argument;
	struct countdown answer;
	bool made;
};

void loop_post(struct strand *strand, struct loop_message *message)
{
	struct bundle bundle = { 0 };

	bundle_add(&bundle, &message->letter);
	mailbox_post(&loop_of(strand)->mailbox, &bundle);
}

static void make_call(void *argument)
{
	struct main_call *const call = argument;

	call->function(call->argument);
	call->made = true;
	countdown_done(&call->answer);
}

static void receive_call(struct loop_message *message)
{
	struct main_call *const call = CONTAINER_OF(message, struct main_call, message);

	if (task_spawn(make_call, call))
		countdown_done(&call->answer);
}

void loop_call_main(task_fn *function, void *argument)
{
	struct main_call call = { .message.receive = receive_call,
				  .function = function,
				  .argument = argument };

	if (strand_on_main_thread()) {
		strand_enter(&strand_main);
		function(argument);
		strand_leave();
		return;
	}
	for (;; wait_for_memory()) {
		countdown_add(&call.answer);
		loop_post(&strand_main, &call.message);
		countdown_wait(&call.answer);
		if (call.made)
			return;
	}
}
