#include "jobs/gate.h"

void gate_init(struct gate *gate)
{
	turn_init(&gate->turn);
	condition_init(&gate->changed);
}

void gate_enter(struct gate *gate)
{
	while (gate->closed)
		condition_wait(&gate->changed);
	gate->inside++;
}

void gate_leave(struct gate *gate)
{
	if (--gate->inside == 0 && gate->closed)
		condition_broadcast(&gate->changed);
}

void gate_step_aside(struct gate *gate)
{
	if (!gate->closed || gate->to_all)
		return;
	gate->aside++;
	gate_leave(gate);
	while (gate->closed && !gate->to_all)
		condition_wait(&gate->changed);
	gate->aside--;
	gate->inside++;
}

void gate_close(struct gate *gate, bool to_all)
{
	turn_take(&gate->turn);
	gate->closed = true;
	gate->to_all = to_all;
	condition_broadcast(&gate->changed);
	while (gate->inside || (to_all && gate->aside))
		condition_wait(&gate->changed);
}

void gate_open(struct gate *gate)
{
	gate->closed = false;
	condition_broadcast(&gate->changed);
	turn_release(&gate->turn);
}
