/* shale-csi: its options. */
#include <getopt.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>

#include "csi/grpc/server.h"
#include "csi/services/services.h"
#include "csi/volumes/driver.h"
#include "util/paths.h"
#include "util/text.h"

#define EXIT_USAGE 2
#define MOST_NODE_ID_BYTES 256

static const char help[] =
	"Usage: shale-csi --endpoint unix://PATH --node-id NAME --pool POOL [OPTION]...\n\n"
	"Serves this node's volumes to Kubernetes, through the Container Storage Interface.\n\n"
	"  --endpoint unix://PATH  the socket to listen on; $CSI_ENDPOINT by default\n"
	"  --node-id NAME          this node's name in the cluster\n"
	"  --pool POOL             where volumes go, unless their class names a pool\n"
	"  --via ROUTE             how to attach them: ublk, nbd or loop\n"
	"  --distributed           leave growth to the node's calls, in a cluster of many nodes\n"
	"  -h, --help\n"
	"  -V, --version\n";

static _Noreturn void refuse(const char *reason)
{
	if (reason)
		fprintf(stderr, "shale-csi: %s\n", reason);
	fputs("See 'shale-csi --help'.\n", stderr);
	exit(EXIT_USAGE);
}

static void read_option(int option, const char **endpoint)
{
	switch (option) {
	case 'e':
		*endpoint = optarg;
		break;
	case 'n':
		driver_settings.node_id = optarg;
		break;
	case 'p':
		driver_settings.pool = optarg;
		break;
	case 'r':
		driver_settings.via = optarg;
		break;
	case 'd':
		driver_settings.is_distributed = true;
		break;
	case 'h':
	case 'V':
		fputs(option == 'h' ? help : "shale-csi " PACKAGE_VERSION "\n", stdout);
		exit(EXIT_SUCCESS);
	default:
		refuse(NULL);
	}
}

static bool is_name(const char *text)
{
	return text && *text && strlen(text) <= MOST_NODE_ID_BYTES && text_is_plain(text);
}

/* Returns the socket's path. */
static const char *read_options(int argc, char **argv)
{
	static const struct option options[] = {
		{ "endpoint", required_argument, NULL, 'e' },
		{ "node-id", required_argument, NULL, 'n' },
		{ "pool", required_argument, NULL, 'p' },
		{ "via", required_argument, NULL, 'r' },
		{ "distributed", no_argument, NULL, 'd' },
		{ "help", no_argument, NULL, 'h' },
		{ "version", no_argument, NULL, 'V' },
		{ 0 },
	};
	const char *endpoint = getenv("CSI_ENDPOINT") ?: "";

	for (int option; (option = getopt_long(argc, argv, "hV", options, NULL)) != -1;)
		read_option(option, &endpoint);
	if (optind < argc)
		refuse("it takes only options");
	if (!text_starts_with(endpoint, "unix://") || !endpoint[strlen("unix://")])
		refuse("give --endpoint as unix://PATH; it listens on nothing else");
	if (!is_name(driver_settings.node_id))
		refuse("give --node-id, as plain text of up to 256 bytes");
	if (!is_name(driver_settings.pool))
		refuse("give --pool");
	if (driver_settings.via && !text_has_word("ublk nbd loop", driver_settings.via))
		refuse("--via takes ublk, nbd or loop");
	return endpoint + strlen("unix://");
}

int main(int argc, char **argv)
{
	static struct paths paths;
	const char *const socket_path = read_options(argc, argv);
	struct error error;

	signal(SIGPIPE, SIG_IGN);
	driver_settings.dev_folder = paths.dev_folder;
	if (!paths_init(&paths, NULL, &error) && !grpc_serve(socket_path, services_methods, &error))
		return EXIT_SUCCESS;
	fprintf(stderr, "shale-csi: %s\n", error.text);
	return EXIT_FAILURE;
}
