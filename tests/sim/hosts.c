#include "hosts.h"

#include <inttypes.h>
#include <string.h>

#include "audit.h"
#include "client.h"
#include "faults.h"
#include "pool/hosts/takeover.h"
#include "pool/hosts/timing.h"
#include "world.h"

#define WITNESS_PAUSE_NS (50 * MILLISECOND_NS)
#define MOST_STALLED (4 * RIG_MAX_DRIVES)
#define MOST_REFUSALS 6 /* each takes a second, and an owner may write until its lease is over */

static const struct machine machines[] = { { "aaaa", "ash" }, { "bbbb", "birch" } };

static const struct machine *other_than(const struct machine *machine)
{
	return &machines[machine == machines];
}

void hosts_design(struct step *step)
{
	enum {
		UNKNOWN,
		BEATING,
		SILENT,
		LOCKING
	};
	static const char *const kinds[] = { "unknown", "beating", "silent", "locking" };
	const uint32_t rare = pick_between(SILENT, LOCKING);
	const uint32_t picked = !pick_one_in(3) ? UNKNOWN : pick_one_in(4) ? rare : BEATING;
	const uint32_t kind = CHOOSE_WORD(step, "hosts", kinds, picked);

	rig.settings.host = kind == UNKNOWN ? NULL : machines;
	rig.settings.heartbeat = kind == SILENT ? HEARTBEAT_OFF : HEARTBEAT_AUTO;
	rig.starts_local = kind == LOCKING;
	rig.settings.ignores_silent_host = true;
}

bool hosts_are_known(void)
{
	return rig.settings.host != NULL;
}

void hosts_switch(void)
{
	if (hosts_are_known())
		rig.settings.host = other_than(rig.settings.host);
}

/* Checks too that it does wherever another host could reach a member. */
static bool owner_beats(void)
{
	const struct store *const store = &rig.pool->store;
	const bool beats = rig.pool->heartbeat.running;

	for (uint32_t slot = 0; slot < store_slots(store) && hosts_are_known(); slot++) {
		const struct member *const member = store_member(store, slot);

		EXPECT(beats || !member_working(member) || member_device(member)->local ||
			       rig.settings.heartbeat == HEARTBEAT_OFF || store_is_read_only(store),
		       "hosts: %s is shared, and gets no beats", member_name(member));
	}
	return beats;
}

/* A rival's way to a drive. It suffers no faults, and its changes are counted and refused. */
struct path {
	struct device device;
	const struct drive *drive;
	uint32_t *changes;
};

static void submit_by_path(struct device *device, struct device_io *io)
{
	const struct path *const path = CONTAINER_OF(device, struct path, device);
	const bool reads = io->operation == DEVICE_READ || io->operation == DEVICE_REPORT;
	const bool changes = !reads && io->operation != DEVICE_FLUSH;

	*path->changes += changes;
	device_complete(io, reads ? drive_peek(path->drive, io) : changes ? -EROFS : 0);
}

/* While all is well, any one member must be enough to show that the owner lives. */
static uint32_t open_paths(struct step *step, struct path *paths, struct device **devices,
			   uint32_t *changes)
{
	static const struct device_backend backend = { .submit = submit_by_path };
	const bool alone = choose(step, "alone", pick_one_in(2)) && !faults_injected() &&
			   !faults_ever_harmed() && !rig.reshaped;
	const uint64_t chosen =
		choose(step, "drive", pick_below(rig.drive_count)) % rig.drive_count;
	uint32_t count = 0;

	for (uint32_t i = 0; i < rig.drive_count; i++) {
		const struct drive *const drive = &rig.drives[i];

		if (rig.absent[i] || (alone && i != chosen))
			continue;
		paths[count] = (struct path){
			{ .backend = &backend,
			  .path = drive->name,
			  .geometry = drive->media.geometry },
			drive,
			changes,
		};
		devices[count] = &paths[count].device;
		count++;
	}
	return count;
}

void hosts_try_rival(struct step *step)
{
	enum {
		START,
		READ,
		OVERWRITE
	};
	static const char *const wishes[] = { "start", "read", "overwrite" };
	const uint32_t wish = CHOOSE_ANY(step, "to", wishes);
	const struct machine *const owner = rig.pool->settings.host;
	const uint64_t injected = faults_injected();
	const bool was_reshaped = rig.reshaped;
	struct path paths[RIG_MAX_DRIVES];
	struct device *devices[RIG_MAX_DRIVES];
	struct assembly assembly = { 0 };
	struct error error = { 0 };
	uint32_t changes = 0;

	if (!owner || (!owner_beats() && wish == OVERWRITE))
		return;

	const struct pool_settings settings = { .read_only = wish == READ,
						.host = other_than(owner) };
	const uint32_t count = open_paths(step, paths, devices, &changes);
	const int result =
		wish == OVERWRITE ? pool_check_unused(devices, count, &settings, &error)
				  : takeover_assemble(&assembly, devices, count, &settings, &error);

	assemble_free(&assembly);
	TRACE("the rival %s%s", result ? "is refused: " : "is let in", result ? error.text : "");
	if (!rig_is_up() || client_exposed() || faults_injected() != injected ||
	    rig.reshaped != was_reshaped)
		return;
	EXPECT(result == -EBUSY && !changes, "hosts: a rival gets past an owner that lives");
	EXPECT(strstr(error.text, owner->id), "hosts: a rival is not told the owner: %s",
	       error.text);
}

/* The owner that is being displaced. Some of its I/O is done, and answered only much later. */
static struct {
	struct pool *pool;
	enum device_operation stalled_operation;
	bool stalling;
	bool superseded; /* the new host has begun to read the pool */
	struct stalled {
		struct device_io *io;
		void (*done)(struct device_io *io);
	} stalled[MOST_STALLED];
	uint32_t stalled_count;

	struct volume *witness; /* it writes rising numbers there, until that fails */
	uint64_t answered;
	struct countdown writer;
} former;

static void keep_answer(struct device_io *io)
{
	(void)io;
}

static void watch_submission(struct drive *drive, const struct device_io *io)
{
	if (!drive_is_shared_as(drive, io->device)) {
		former.superseded |= io->operation == DEVICE_READ && io->zone >= LABEL_ZONES;
		return;
	}
	EXPECT(!former.superseded || io->operation == DEVICE_READ || io->operation == DEVICE_REPORT,
	       "hosts: a displaced host changes or flushes %s", drive->name);
	/* A look ends with zone 1, so all of what it saw goes stale. */
	if (!former.stalling || io->operation != former.stalled_operation ||
	    io->zone >= LABEL_ZONES || (io->operation == DEVICE_READ && !io->zone))
		return;
	ASSERT(former.stalled_count < MOST_STALLED);
	former.stalled[former.stalled_count++] =
		(struct stalled){ (struct device_io *)io, io->done };
	((struct device_io *)io)->done = keep_answer;
}

static void end_stall(void)
{
	former.stalling = false;
	wait_ns(SECOND_NS);
	for (uint32_t i = 0; i < former.stalled_count; i++)
		former.stalled[i].done(former.stalled[i].io);
}

struct witness_request {
	struct request request;
	struct countdown countdown;
};

static void note_answer(struct request *request)
{
	countdown_done(&CONTAINER_OF(request, struct witness_request, request)->countdown);
}

static int use_witness(struct volume *volume, enum request_kind kind, uint64_t *number)
{
	_Alignas(BLOCK_BYTES) uint64_t block[BLOCK_BYTES / sizeof(uint64_t)] = { *number };
	struct witness_request use = { .request = { .kind = kind,
						    .flags = one_in(2) ? REQUEST_FUA : 0,
						    .length_bytes =
							    kind == REQUEST_FLUSH ? 0 : BLOCK_BYTES,
						    .buffer = (uint8_t *)block,
						    .done = note_answer } };

	countdown_add(&use.countdown);
	volume_submit(volume, &use.request);
	countdown_wait(&use.countdown);
	*number = block[0];
	return use.request.result;
}

static void write_until_refused(void *unused)
{
	(void)unused;
	for (uint64_t number = 1; !use_witness(former.witness, REQUEST_WRITE, &number); number++) {
		former.answered = number;
		wait_ns(WITNESS_PAUSE_NS);
	}
	countdown_done(&former.writer);
}

static void flush_witness(void *unused)
{
	(void)unused;
	use_witness(former.witness, REQUEST_FLUSH, &(uint64_t){ 0 });
	countdown_done(&former.writer);
}

/* The ledger and its rules follow one engine, and have no say from here on. */
static void leave_ledger(const struct drive_observer *observer, mark_observer_fn *of_marks)
{
	drive_observer = observer;
	mark_observer = of_marks;
	for (uint32_t i = 0; i < rig.drive_count; i++)
		rig.drives[i].takes_bid = true;
}

static void begin_stall(enum device_operation operation)
{
	static const struct drive_observer observer = { .submitted = watch_submission };
	const struct volume_design design = { .name = "witness",
					      .size_bytes = MIB,
					      .parity = rig.design.parity };

	former = (typeof(former)){ .pool = rig.pool, .stalled_operation = operation };
	for (uint32_t i = 0; i < rig.drive_count; i++)
		drive_share(&rig.drives[i]);
	leave_ledger(&observer, NULL);
	rig.pool = NULL;
	if (!pool_create_volume(former.pool, &design, NULL)) {
		former.witness = pool_find_volume(former.pool, design.name);
		countdown_add(&former.writer);
		wait_spawn(write_until_refused, NULL);
	}
	wait_ns(draw_below(HEARTBEAT_INTERVAL_NS));
	former.stalling = true;
	wait_ns(draw_below(HEARTBEAT_LEASE_NS));
}

/* The owner may still show life at first. */
static void take_over(void)
{
	struct device *devices[RIG_MAX_DRIVES];
	const uint32_t count = rig_open_drives(devices, true);
	struct error error;
	int result = -EBUSY;

	rig.settings.host = other_than(former.pool->settings.host);
	for (uint32_t i = 0; i < MOST_REFUSALS && result == -EBUSY; i++)
		result = pool_open(devices, count, &rig.settings, &rig.pool, &error);
	EXPECT(!result, "hosts: the pool cannot be taken over: %s", error.text);
}

static void check_gives_way(void)
{
	struct pool_status status;

	wait_ns(2 * HEARTBEAT_INTERVAL_NS);
	pool_get_status(former.pool, &status);
	EXPECT(status.displaced && machine_is_same(&status.host, rig.settings.host) &&
		       status.state >= POOL_READ_ONLY,
	       "hosts: a displaced host says that its pool is %s", pool_state_name(status.state));
	countdown_wait(&former.writer);
}

static void check_witness(void)
{
	struct volume *const volume = pool_find_volume(rig.pool, "witness");
	uint64_t number = 0;

	EXPECT(!former.witness || (volume && !use_witness(volume, REQUEST_READ, &number) &&
				   number >= former.answered),
	       "hosts: a displaced host answered write %" PRIu64 ", and the pool has %" PRIu64,
	       former.answered, number);
}

static bool can_do_without_a_drive(void)
{
	return rig.design.parity.redundancy && !rig.reshaped;
}

static void end_run(void)
{
	struct error error;

	audit_contents(true);
	drive_observer = NULL;
	rig_stop(&error);
	rig.over = true;
}

void hosts_displace(struct step *step)
{
	static const char *const stalls[] = { "reads", "beats" };
	const bool stalls_beats = CHOOSE_ANY(step, "stall", stalls);
	const bool partly = choose(step, "partly", pick_one_in(2)) && can_do_without_a_drive();
	const bool destroys = choose(step, "destroys", pick_one_in(4));
	const uint32_t last = rig.drive_count - 1;
	struct error error;

	faults_calm();
	if (!owner_beats() || faults_ever_harmed())
		return;
	begin_stall(stalls_beats ? DEVICE_WRITE : DEVICE_READ);
	if (partly) {
		rig.absent[last] = true;
		faults_harm(last, false);
	}
	take_over();
	if (former.witness) {
		countdown_add(&former.writer);
		wait_spawn(flush_witness, NULL);
	}
	end_stall();
	check_gives_way();
	EXPECT((destroys ? pool_destroy : pool_stop)(former.pool, &error),
	       "hosts: a displaced host lets go as if all were well");
	if (!client_exposed())
		check_witness();
	end_run();
}

struct racer {
	struct device *devices[RIG_MAX_DRIVES];
	uint32_t count;
	struct pool_settings settings;
	uint64_t delay_ns;
	struct pool *pool;
};

static struct {
	uint64_t patience_ns;
	uint32_t arrivals;
	struct condition second_came;
} meeting;

/* The first that is about to claim the pool waits a while for the second. */
static void meet_before_claim(enum mark mark, const struct entry *entry, uint32_t segment)
{
	(void)entry;
	(void)segment;
	if (mark != MARK_TAILS_SCANNED)
		return;
	if (meeting.arrivals++)
		condition_broadcast(&meeting.second_came);
	else
		condition_wait_for(&meeting.second_came, meeting.patience_ns);
}

static void race_to_start(void *racers, uint32_t index)
{
	struct racer *const racer = (struct racer *)racers + index;
	struct error error;

	wait_ns(racer->delay_ns);
	if (pool_open(racer->devices, racer->count, &racer->settings, &racer->pool, &error))
		rig_close_drives(racer->devices, racer->count);
	TRACE("%s %s", racer->settings.host->name, racer->pool ? "runs the pool" : error.text);
}

void hosts_race(struct step *step)
{
	const uint32_t lead_us =
		(uint32_t)choose(step, "lead-us", pick_one_in(2) ? 0 : pick_scale(2000000));
	const uint64_t slow_ms = choose(step, "slow-ms", pick_one_in(2) ? 0 : pick_scale(4000));
	struct racer racers[2];
	struct error error;

	faults_calm();
	if (!hosts_are_known() || rig.starts_local || faults_ever_harmed())
		return;
	rig.settings.host = rig.pool->settings.host;
	audit_stop();
	leave_ledger(NULL, meet_before_claim);
	meeting = (typeof(meeting)){ .patience_ns = slow_ms * MILLISECOND_NS };
	condition_init(&meeting.second_came);
	for (uint32_t i = 0; i < 2; i++) {
		racers[i] = (struct racer){ .settings = rig.settings,
					    .delay_ns = draw_scale(2000) * MICROSECOND_NS };
		racers[i].settings.ignores_silent_host = false;
		racers[i].count = rig_open_drives(racers[i].devices, true);
		for (uint32_t drive = 0; drive < rig.drive_count && !i; drive++)
			drive_share(&rig.drives[drive]);
		hosts_switch();
	}
	racers[draw_below(2)].delay_ns += lead_us * MICROSECOND_NS;
	wait_each(race_to_start, racers, 2);
	EXPECT(!racers[0].pool || !racers[1].pool, "hosts: both start the pool");
	for (uint32_t i = 0; i < 2; i++)
		if (racers[i].pool)
			pool_stop(racers[i].pool, &error);
	EXPECT(!rig_start(&error), "hosts: the pool does not start after a race: %s", error.text);
	end_run();
}
