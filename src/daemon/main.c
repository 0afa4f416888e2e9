/* shaled: start-up, signals and shutdown. */
#include <fcntl.h>
#include <getopt.h>
#include <poll.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/resource.h>
#include <sys/signalfd.h>
#include <systemd/sd-daemon.h>
#include <unistd.h>

#include "daemon/control.h"
#include "daemon/core/daemon.h"
#include "daemon/keys/keyring.h"
#include "daemon/keys/unlock.h"
#include "daemon/pools/attachments.h"
#include "daemon/pools/autostart.h"
#include "daemon/pools/events.h"
#include "daemon/pools/lifecycle.h"
#include "daemon/pools/replications.h"
#include "daemon/pools/retention.h"
#include "runtime/platform.h"
#include "runtime/spin.h"
#include "runtime/workers.h"
#include "util/files.h"
#include "util/text.h"

#define EXIT_USAGE 2
#define EXIT_NO_IO_URING 69 /* EX_UNAVAILABLE; shaled.service does not restart on it */

/* A daemon that was just killed holds its lock for a moment more. */
#define LOCK_ATTEMPTS 100
#define LOCK_PAUSE_US 20000

struct reload {
	struct config config, before;
	struct error error;
	char (*pools)[NAME_BYTES];
};

static int signal_fd = -1;
static int exit_status = EXIT_SUCCESS;
static bool to_journal;

static void fail(const struct error *error)
{
	log_error("%s", error->text);
	exit_status = EXIT_FAILURE;
}

static void print_log_line(enum log_level level, const char *line)
{
	static const char *const prefixes[][2] = {
		[LOG_LEVEL_ERROR] = { "shaled: error: ", SD_ERR },
		[LOG_LEVEL_WARNING] = { "shaled: warning: ", SD_WARNING },
		[LOG_LEVEL_INFO] = { "shaled: ", SD_INFO },
		[LOG_LEVEL_DEBUG] = { "shaled: debug: ", SD_DEBUG },
	};

	flockfile(stderr);
	fputs(prefixes[level][to_journal], stderr);
	text_print_plain(stderr, line);
	fputc('\n', stderr);
	funlockfile(stderr);
}

static void follow_thread_settings(void)
{
	struct error error;

	spin_allow(daemon_config()->busy_poll);
	workers_govern(!daemon_config()->always_use_workers);
	if (workers_set_threads(config_threads(daemon_config()), &error))
		log_warning("%s", error.text);
}

static int load_config(void *argument)
{
	struct reload *const reload = argument;

	return config_load(daemon_paths()->config_file, false, &reload->config, &reload->error);
}

static int replace_config(struct reload *reload)
{
	daemon_take_config_turn();

	const int result = loop_offload(load_config, reload);

	if (!result) {
		reload->before = *daemon_config();
		*daemon_config() = reload->config;
		log_set_level(reload->config.log_level);
		config_warn(&reload->config);
		lifecycle_divide_memory();
		if (daemon_check_running(NULL) == 0)
			follow_thread_settings();
	}
	daemon_release_config_turn();
	return result;
}

static void attach_newly_persistent(void *context, uint32_t index)
{
	const struct reload *const reload = context;
	struct named_turn turn;

	if (daemon_take_turn(&turn, reload->pools[index], NULL, NULL))
		return;

	const struct known_pool *const known = registry_lookup(reload->pools[index]);

	if (known && known->pool) {
		unlock_newly_configured(known, &reload->before);
		attachments_restore(known, &reload->before, NULL);
	}
	daemon_release_turn(&turn);
}

static void reload_config(void *unused)
{
	struct reload reload = { 0 };
	size_t capacity = 0;
	uint32_t count = 0;

	(void)unused;
	if (replace_config(&reload)) {
		log_error("%s; keeping the old settings", reload.error.text);
		return;
	}
	for (const struct known_pool *known;
	     (known = registry_after(count ? reload.pools[count - 1] : ""));) {
		char name[NAME_BYTES];

		memcpy(name, known->name, NAME_BYTES);
		reload.pools = wait_grow(reload.pools, &capacity, count + 1, NAME_BYTES);
		memcpy(reload.pools[count++], name, NAME_BYTES);
	}
	wait_each(attach_newly_persistent, &reload, count);
	platform_free(reload.pools);
	config_free(&reload.before);
	log_info("reloaded %s", daemon_paths()->config_file);
}

static void serve_until_told_to_stop(void)
{
	struct signalfd_siginfo signal;

	for (;;) {
		if (read(signal_fd, &signal, sizeof(signal)) != sizeof(signal))
			loop_wait_fd(signal_fd, POLLIN, UINT64_MAX);
		else if (signal.ssi_signo != SIGHUP)
			return;
		else if (daemon_spawn(reload_config, NULL))
			log_error("out of memory; keeping the old settings");
	}
}

static void stop_pools(void)
{
	struct error error;

	for (struct known_pool *known = registry_next(NULL); known; known = registry_next(known))
		if (known->pool && lifecycle_close(known, false, &error))
			fail(&error);
}

static int start_exports(struct error *error)
{
	const struct export_settings settings = { .run_folder = daemon_paths()->run_folder,
						  .dev_folder = daemon_paths()->dev_folder,
						  .buffer_bytes = lifecycle_export_bytes() };

	return export_start(&settings, error);
}

static void stop_exports(void)
{
	keyring_hand_over();
	export_stop();
}

/* Undone in reverse. Pools start before the first call is taken, and stop after the last export. */
static const struct {
	int (*start)(struct error *error);
	void (*stop)(void);
} steps[] = {
	{ registry_load, stop_pools },
	{ start_exports, stop_exports },
	{ autostart_start, autostart_stop },
	{ retention_start, NULL }, /* its task ends with the daemon */
	{ control_start, control_stop },
};

static void run(void *unused)
{
	struct error error;
	size_t started = 0;

	(void)unused;
	follow_thread_settings();
	while (started < ARRAY_COUNT(steps) && steps[started].start(&error) == 0)
		started++;
	if (started == ARRAY_COUNT(steps))
		serve_until_told_to_stop();
	else
		fail(&error);
	sd_notify(0, "STOPPING=1");
	daemon_begin_stopping();
	while (started--)
		if (steps[started].stop)
			steps[started].stop();
	daemon_wait_for_tasks();
	registry_exit();
	events_exit();
}

/* The lock lasts as long as the process. */
static int lock_root(const struct paths *paths, struct error *error)
{
	char path[PATH_MAX];
	const int result = files_make_folders(paths->run_folder);

	snprintf(path, sizeof(path), "%s/shaled.lock", paths->run_folder);

	const int fd = result ? -1 : open(path, O_RDWR | O_CREAT | O_CLOEXEC, 0600);

	if (fd < 0)
		return error_set(
			error, -EACCES,
			"cannot create %s: %s; run as root, or set SHALE_ROOT to a folder of your own",
			path, strerror(result ? -result : errno));
	for (int attempt = 0; attempt < LOCK_ATTEMPTS; attempt++) {
		if (flock(fd, LOCK_EX | LOCK_NB) == 0)
			return 0;
		usleep(LOCK_PAUSE_US);
	}
	close(fd);
	return error_set(error, -EBUSY,
			 "another shaled is running in %s; stop it, or set another SHALE_ROOT",
			 paths->run_folder);
}

static int prepare_process(struct error *error)
{
	struct rlimit files;
	sigset_t handled;

	export_prepare_process();
	if (getrlimit(RLIMIT_NOFILE, &files) == 0) {
		files.rlim_cur = files.rlim_max;
		setrlimit(RLIMIT_NOFILE, &files);
	}
	signal(SIGPIPE, SIG_IGN);
	sigemptyset(&handled);
	sigaddset(&handled, SIGHUP);
	sigaddset(&handled, SIGINT);
	sigaddset(&handled, SIGTERM);
	sigprocmask(SIG_BLOCK, &handled, NULL);
	signal_fd = signalfd(-1, &handled, SFD_NONBLOCK | SFD_CLOEXEC);
	return signal_fd < 0 ? error_set(error, -errno, "cannot watch for signals: %m") : 0;
}

static void read_options(int argc, char **argv)
{
	static const struct option options[] = {
		{ "help", no_argument, NULL, 'h' },
		{ "version", no_argument, NULL, 'V' },
		{ 0 },
	};
	const int option = getopt_long(argc, argv, "hV", options, NULL);

	if (option == -1 && optind == argc)
		return;
	if (option == 'V') {
		puts("shaled " PACKAGE_VERSION);
		exit(EXIT_SUCCESS);
	}
	fputs("Usage: shaled [--help | --version]\n\n"
	      "Serves Shale's pools and volumes, in the foreground. SIGHUP reloads\n"
	      "/etc/shale/shale.conf, and SIGTERM stops it cleanly. With SHALE_ROOT=DIR it keeps\n"
	      "all its files under DIR, and looks at no drive that it was not given.\n",
	      option == 'h' ? stdout : stderr);
	exit(option == 'h' ? EXIT_SUCCESS : EXIT_USAGE);
}

int main(int argc, char **argv)
{
	struct config config = { 0 };
	struct paths paths;
	struct error error;

	read_options(argc, argv);
	setvbuf(stderr, NULL, _IOLBF, 0);
	to_journal = getenv("JOURNAL_STREAM") && getenv("NOTIFY_SOCKET");
	log_set_sink(print_log_line);
	if (prepare_process(&error) || paths_init(&paths, NULL, &error) ||
	    lock_root(&paths, &error) || config_load(paths.config_file, false, &config, &error) ||
	    loop_init(&error)) {
		fail(&error);
		config_free(&config);
		return error.code == -ENOSYS ? EXIT_NO_IO_URING : exit_status;
	}
	log_set_level(config.log_level);
	config_warn(&config);
	daemon_init(&paths, &config);
	replications_load();
	if (loop_run(run, NULL)) {
		log_error("out of memory");
		exit_status = EXIT_FAILURE;
	}
	loop_exit();
	replications_exit();
	daemon_exit();
	return exit_status;
}
