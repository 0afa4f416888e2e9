/* Each target feeds arbitrary bytes to one parser, and asserts what its callers rely on. */
#pragma once

#include "util/base.h"

typedef void fuzz_fn(const uint8_t *bytes, size_t count);

fuzz_fn fuzz_frame, fuzz_label, fuzz_root, fuzz_header, fuzz_table, fuzz_summary, fuzz_footer,
	fuzz_page, fuzz_note, fuzz_catalog, fuzz_manifest, fuzz_control, fuzz_config;
fuzz_fn fuzz_nbd, fuzz_vhost, fuzz_stream, fuzz_token, fuzz_compressed;
fuzz_fn fuzz_grpc, fuzz_csi;

/* libFuzzer's entry point, which runs the target that $SHALE_FUZZ_TARGET names. */
int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t count);

/* NULL past the last. */
const char *fuzz_target_name(size_t index);
