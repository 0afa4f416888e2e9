#include "cli/nouns/volume_keys.h"

#include <fcntl.h>
#include <openssl/crypto.h>
#include <signal.h>
#include <string.h>
#include <termios.h>
#include <unistd.h>

#include "cli/command/remote.h"
#include "cli/command/terminal.h"
#include "daemon/protocol/secrets.h"
#include "util/text.h"

static struct termios usual_terminal;

/* The handler is reset by now, so the signal then does what it would have done. */
static void restore_and_die(int signal)
{
	tcsetattr(STDIN_FILENO, TCSAFLUSH, &usual_terminal);
	raise(signal);
}

static void handle_signals(void (*handler)(int))
{
	static const int signals[] = { SIGINT, SIGQUIT, SIGTERM, SIGHUP };
	const struct sigaction action = { .sa_handler = handler, .sa_flags = SA_RESETHAND };

	for (size_t i = 0; i < ARRAY_COUNT(signals); i++)
		sigaction(signals[i], &action, NULL);
}

static int ask_unseen(const char *what, const char *volume, struct secret *secret,
		      struct error *error)
{
	if (tcgetattr(STDIN_FILENO, &usual_terminal))
		return error_set(error, -errno, "cannot use the terminal: %m");

	struct termios hidden = usual_terminal;

	hidden.c_lflag &= ~(tcflag_t)ECHO;
	handle_signals(restore_and_die);
	tcsetattr(STDIN_FILENO, TCSANOW, &hidden);
	fprintf(stderr, "%s for ", what);
	text_print_plain(stderr, volume);
	fputs(": ", stderr);
	fflush(stderr);

	const int result = secret_read(secret, STDIN_FILENO, true, "the passphrase", error);

	tcsetattr(STDIN_FILENO, TCSANOW, &usual_terminal);
	handle_signals(SIG_DFL);
	fputc('\n', stderr);
	return result;
}

static int ask_twice(const char *volume, struct secret *secret, struct error *error)
{
	struct secret again = { 0 };
	int result = ask_unseen("New passphrase", volume, secret, error)
			     ?: ask_unseen("The same again", volume, &again, error);

	if (!result && (again.length != secret->length ||
			CRYPTO_memcmp(again.bytes, secret->bytes, secret->length) != 0))
		result = error_set(error, -EINVAL, "the passphrases differ; nothing was changed");
	secret_free(&again);
	return result;
}

static int read_line(struct secret *secret, const char *option, struct error *error)
{
	const int result = secret_read(secret, STDIN_FILENO, true, "the passphrase", error);

	if (result == -EINVAL)
		return error_set(
			error, result,
			"there is no terminal to ask on, and no passphrase on standard input; give %s",
			option);
	return result;
}

static int read_file(const char *path, struct secret *secret, struct error *error)
{
	if (strcmp(path, "-") == 0)
		return secret_read(secret, STDIN_FILENO, false, "the key on standard input", error);

	const int fd = open(path, O_RDONLY | O_NOCTTY | O_CLOEXEC);

	if (fd < 0)
		return error_set(error, -errno, "cannot open the key file %s: %m", path);

	const int result = secret_read(secret, fd, false, path, error);

	close(fd);
	return result;
}

/* One of a command's secrets. */
struct wanted {
	const char *argument, *file, *option;
	bool is_new; /* so a slip of the finger would lock its owner out */
};

static const struct wanted present = { "key", "key_file", "--key-file", false };
static const struct wanted first = { "key", "key_file", "--key-file", true };
static const struct wanted next = { "new_key", "new_key_file", "--new-key-file", true };

static bool has_file(const struct invocation *invocation, const struct wanted *wanted)
{
	return document_get(invocation->local, wanted->file);
}

static int obtain(struct invocation *invocation, const struct wanted *wanted, struct error *error)
{
	const char *const volume = document_text(invocation->arguments, "volume");
	struct secret secret = { 0 };
	int result;

	secret_protect_process();
	if (has_file(invocation, wanted))
		result = read_file(document_text(invocation->local, wanted->file), &secret, error);
	else if (!isatty(STDIN_FILENO))
		result = read_line(&secret, wanted->option, error);
	else if (wanted->is_new)
		result = ask_twice(volume, &secret, error);
	else
		result = ask_unseen("Passphrase", volume, &secret, error);
	result = result
			 ?: protocol_add_secret(invocation->arguments, wanted->argument, &secret,
						error);
	secret_free(&secret);
	return result;
}

enum exit_status volume_keys_prepare_create(struct invocation *invocation)
{
	struct error error;

	if (!document_flag(invocation->arguments, "encrypt"))
		return has_file(invocation, &first) ? terminal_refuse("--key-file needs --encrypt")
						    : EXIT_DONE;
	return obtain(invocation, &first, &error) ? terminal_fail(&error) : EXIT_DONE;
}

/* Returns false, having said why, if there is no such volume. */
static bool look_up(const struct invocation *invocation, bool *encrypted, bool *locked)
{
	json_object *const volume = remote_look_up(invocation, "volume.show", "volume");
	const bool found = volume != NULL;

	/* No secret is asked for where none can help. The daemon then says why. */
	*encrypted = document_flag(volume, "encrypted") && !document_flag(volume, "key_lost");
	*locked = *encrypted && document_flag(volume, "locked");
	json_object_put(volume);
	return found;
}

enum exit_status volume_keys_run_unlock(struct invocation *invocation)
{
	bool encrypted, locked;
	struct error error;

	if (document_flag(invocation->arguments, "as_plain"))
		return has_file(invocation, &present)
			       ? terminal_refuse("--as-plain takes no --key-file")
			       : remote_run(invocation);
	if (!look_up(invocation, &encrypted, &locked))
		return EXIT_FAILED;
	if ((locked || has_file(invocation, &present)) && obtain(invocation, &present, &error))
		return terminal_fail(&error);
	return remote_run(invocation);
}

/*
 * An unlocked volume needs only the new passphrase. But a script that gives two lines means the old
 * and then the new, and must not be left with the old.
 */
static int obtain_one_or_two_lines(struct invocation *invocation, struct error *error)
{
	json_object *const arguments = invocation->arguments;
	int result = obtain(invocation, &next, error);

	if (result)
		return result;

	json_object *const line = json_object_get(document_get(arguments, next.argument));

	result = obtain(invocation, &next, error);
	if (!result)
		document_add(arguments, present.argument, json_object_get(line));
	json_object_put(line);
	return result == -EINVAL ? 0 : result;
}

static int obtain_both(struct invocation *invocation, bool locked, struct error *error)
{
	if (locked || has_file(invocation, &present))
		return obtain(invocation, &present, error) ?: obtain(invocation, &next, error);
	if (has_file(invocation, &next) || isatty(STDIN_FILENO))
		return obtain(invocation, &next, error);
	return obtain_one_or_two_lines(invocation, error);
}

enum exit_status volume_keys_run_rekey(struct invocation *invocation)
{
	bool encrypted, locked;
	struct error error;

	if (!look_up(invocation, &encrypted, &locked))
		return EXIT_FAILED;
	if (encrypted && obtain_both(invocation, locked, &error))
		return terminal_fail(&error);
	return remote_run(invocation);
}
