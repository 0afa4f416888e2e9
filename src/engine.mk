libengine_a_SOURCES += \
	src/format/block.c src/format/block.h \
	src/format/bytes.h \
	src/format/catalog.c src/format/catalog.h \
	src/format/catalog_page.c src/format/catalog_page.h \
	src/format/codec.c src/format/codec.h \
	src/format/entry.c src/format/entry.h \
	src/format/extension.c src/format/extension.h \
	src/format/feature.c src/format/feature.h \
	src/format/frame.c src/format/frame.h \
	src/format/hint.c src/format/hint.h \
	src/format/key.c src/format/key.h \
	src/format/known_features.c \
	src/format/label.c src/format/label.h \
	src/format/limits.h \
	src/format/location.h \
	src/format/logbook.c src/format/logbook.h \
	src/format/manifest.c src/format/manifest.h \
	src/format/order.c src/format/order.h \
	src/format/page.c src/format/page.h \
	src/format/qos.c src/format/qos.h \
	src/format/record.c src/format/record.h \
	src/format/resume_token.c src/format/resume_token.h \
	src/format/root.c src/format/root.h \
	src/format/send_stream.c src/format/send_stream.h \
	src/format/shape.c src/format/shape.h

libengine_a_SOURCES += \
	src/store/fence.c src/store/fence.h \
	src/store/finisher.c src/store/finisher.h \
	src/store/flush.c src/store/flush.h \
	src/store/health.c src/store/health.h \
	src/store/mark.c src/store/mark.h \
	src/store/member.c src/store/member.h \
	src/store/store.c src/store/store.h

libengine_a_SOURCES += \
	src/space/admission.c src/space/admission.h \
	src/space/capacity.c src/space/capacity.h \
	src/space/charge.c src/space/charge.h \
	src/space/floors.c src/space/floors.h \
	src/space/pressure.c src/space/pressure.h \
	src/space/private.h \
	src/space/space.c src/space/space.h

libengine_a_SOURCES += \
	src/segment/allocate.c src/segment/allocate.h \
	src/segment/class.c src/segment/class.h \
	src/segment/erasure.c src/segment/erasure.h \
	src/segment/release.c src/segment/release.h \
	src/segment/segment.c src/segment/segment.h \
	src/segment/set.h \
	src/segment/setup.c src/segment/setup.h \
	src/segment/suspect.c src/segment/suspect.h \
	src/segment/table.c src/segment/table.h \
	src/segment/read/degraded.c src/segment/read/degraded.h \
	src/segment/read/fetch.c src/segment/read/fetch.h \
	src/segment/read/heat.c src/segment/read/heat.h \
	src/segment/read/index.c src/segment/read/index.h \
	src/segment/read/quick.c src/segment/read/quick.h \
	src/segment/read/read_cache.c src/segment/read/read_cache.h \
	src/segment/read/reader.c src/segment/read/reader.h \
	src/segment/read/reconstruct.c src/segment/read/reconstruct.h \
	src/segment/read/rows.c src/segment/read/rows.h \
	src/segment/read/sweep.c src/segment/read/sweep.h \
	src/segment/read/tail.c src/segment/read/tail.h \
	src/segment/read/walk.c src/segment/read/walk.h \
	src/segment/read/window.c src/segment/read/window.h \
	src/segment/write/append.c src/segment/write/append.h \
	src/segment/write/budget.c src/segment/write/budget.h \
	src/segment/write/layout.c src/segment/write/layout.h \
	src/segment/write/linger.c src/segment/write/linger.h \
	src/segment/write/resume.c src/segment/write/resume.h \
	src/segment/write/stream.c src/segment/write/stream.h \
	src/segment/write/stripe.c src/segment/write/stripe.h \
	src/segment/write/write_buffer.c src/segment/write/write_buffer.h

libengine_a_SOURCES += \
	src/map/leaf.c src/map/leaf.h \
	src/map/map.c src/map/map.h \
	src/map/node.c src/map/node.h \
	src/map/patch.c src/map/patch.h \
	src/map/persist.c \
	src/map/reshape.c src/map/reshape.h

libengine_a_SOURCES += \
	src/volume/account.c src/volume/account.h \
	src/volume/batch.h \
	src/volume/census.c src/volume/census.h \
	src/volume/claim.c src/volume/claim.h \
	src/volume/diff.c src/volume/diff.h \
	src/volume/dispatch.c src/volume/dispatch.h \
	src/volume/growth.c src/volume/growth.h \
	src/volume/layer.c src/volume/layer.h \
	src/volume/merge.c src/volume/merge.h \
	src/volume/note.c src/volume/note.h \
	src/volume/prefetch.c src/volume/prefetch.h \
	src/volume/read.c src/volume/read.h \
	src/volume/read_batch.c \
	src/volume/request.c src/volume/request.h \
	src/volume/status.c src/volume/status.h \
	src/volume/usage.c src/volume/usage.h \
	src/volume/transform/cipher.c src/volume/transform/cipher.h \
	src/volume/transform/compression.c src/volume/transform/compression.h \
	src/volume/transform/compressor.c src/volume/transform/compressor.h \
	src/volume/transform/expansion.c src/volume/transform/expansion.h \
	src/volume/transform/encryption.c src/volume/transform/encryption.h \
	src/volume/view.c src/volume/view.h \
	src/volume/volume.c src/volume/volume.h \
	src/volume/write.c src/volume/write.h \
	src/volume/write_batch.c \
	src/volume/write_queue.c src/volume/write_queue.h \
	src/volume/loss/losses.c src/volume/loss/losses.h \
	src/volume/loss/probe.c src/volume/loss/probe.h \
	src/volume/loss/report.c src/volume/loss/report.h \
	src/volume/catalog/directory.c src/volume/catalog/directory.h \
	src/volume/catalog/pages.c src/volume/catalog/pages.h \
	src/volume/catalog/records.c src/volume/catalog/records.h \
	src/volume/qos/arbiter.c src/volume/qos/arbiter.h \
	src/volume/qos/gate.c src/volume/qos/gate.h \
	src/volume/qos/throttle.c src/volume/qos/throttle.h \
	src/volume/transfer/frames.c src/volume/transfer/frames.h \
	src/volume/transfer/plan.c src/volume/transfer/plan.h \
	src/volume/transfer/read_ahead.c src/volume/transfer/read_ahead.h \
	src/volume/transfer/receiver.c src/volume/transfer/receiver.h \
	src/volume/transfer/sender.c src/volume/transfer/sender.h \
	src/volume/transfer/stage.c src/volume/transfer/stage.h \
	src/volume/placement/appetite.c src/volume/placement/appetite.h \
	src/volume/placement/hinted.c src/volume/placement/hinted.h \
	src/volume/placement/lease.c src/volume/placement/lease.h \
	src/volume/placement/lifetime.c src/volume/placement/lifetime.h \
	src/volume/placement/objects.c src/volume/placement/objects.h \
	src/volume/placement/placement.c src/volume/placement/placement.h \
	src/volume/placement/promotion.c src/volume/placement/promotion.h \
	src/volume/placement/runs.c src/volume/placement/runs.h

libengine_a_SOURCES += \
	src/jobs/duties.c src/jobs/duties.h \
	src/jobs/gate.c src/jobs/gate.h \
	src/jobs/housekeeping.c src/jobs/housekeeping.h \
	src/jobs/job.h \
	src/jobs/jobs.c src/jobs/jobs.h \
	src/jobs/runner.c src/jobs/runner.h \
	src/jobs/scheduler.c src/jobs/scheduler.h \
	src/jobs/totals.h \
	src/jobs/migrate/convert.c src/jobs/migrate/convert.h \
	src/jobs/migrate/tier.c src/jobs/migrate/tier.h \
	src/jobs/move/cargo.c src/jobs/move/cargo.h \
	src/jobs/move/home_range.c src/jobs/move/home_range.h \
	src/jobs/move/loader.c src/jobs/move/loader.h \
	src/jobs/move/steering.c src/jobs/move/steering.h \
	src/jobs/move/move.h \
	src/jobs/move/mover.c src/jobs/move/mover.h \
	src/jobs/move/sources.c src/jobs/move/sources.h \
	src/jobs/move/survey.c src/jobs/move/survey.h \
	src/jobs/move/survey_ranges.c \
	src/jobs/policy/cost_benefit.c \
	src/jobs/policy/fifo.c \
	src/jobs/policy/greedy.c \
	src/jobs/policy/min_assoc.c \
	src/jobs/policy/policy.c src/jobs/policy/policy.h \
	src/jobs/reclaim/absorb.c src/jobs/reclaim/absorb.h \
	src/jobs/reclaim/balance.c src/jobs/reclaim/balance.h \
	src/jobs/reclaim/clean.c src/jobs/reclaim/clean.h \
	src/jobs/reclaim/destage.c src/jobs/reclaim/destage.h \
	src/jobs/reclaim/gather.c src/jobs/reclaim/gather.h \
	src/jobs/reclaim/objects.c src/jobs/reclaim/objects.h \
	src/jobs/reclaim/home.c src/jobs/reclaim/home.h \
	src/jobs/reclaim/layers.c src/jobs/reclaim/layers.h \
	src/jobs/repair/audit.c src/jobs/repair/audit.h \
	src/jobs/repair/rebuild.c src/jobs/repair/rebuild.h \
	src/jobs/repair/repair.c src/jobs/repair/repair.h \
	src/jobs/repair/scrub.c src/jobs/repair/scrub.h \
	src/jobs/repair/tail_relocation.c src/jobs/repair/tail_relocation.h

libengine_a_SOURCES += \
	src/pool/call.c \
	src/pool/extensions.c src/pool/extensions.h \
	src/pool/find.c \
	src/pool/internal.h \
	src/pool/keys.h \
	src/pool/logbook.h \
	src/pool/name.c \
	src/pool/offline.h \
	src/pool/defects.c \
	src/pool/pool.c src/pool/pool.h \
	src/pool/zones.c src/pool/zones.h \
	src/pool/transfer.h \
	src/pool/transfer/fit.c src/pool/transfer/fit.h \
	src/pool/transfer/identity.c src/pool/transfer/identity.h \
	src/pool/transfer/receive.c \
	src/pool/transfer/send.c \
	src/pool/admin/await.c \
	src/pool/admin/clones.c src/pool/admin/clones.h \
	src/pool/admin/compression.c src/pool/admin/compression.h \
	src/pool/admin/create.c src/pool/admin/create.h \
	src/pool/admin/defaults.c src/pool/admin/defaults.h \
	src/pool/admin/evacuate.c \
	src/pool/admin/extend.c src/pool/admin/extend.h \
	src/pool/admin/features.c src/pool/admin/features.h \
	src/pool/admin/grow.c \
	src/pool/admin/handling.c src/pool/admin/handling.h \
	src/pool/admin/hints.c \
	src/pool/admin/holds.c \
	src/pool/admin/join.c \
	src/pool/admin/keys.c \
	src/pool/admin/limits.c src/pool/admin/limits.h \
	src/pool/admin/qos.c src/pool/admin/qos.h \
	src/pool/admin/recompress.c \
	src/pool/admin/removal.c \
	src/pool/admin/retention.c src/pool/admin/retention.h \
	src/pool/admin/settings.c \
	src/pool/admin/snapshots.c \
	src/pool/admin/tags.c src/pool/admin/tags.h \
	src/pool/admin/volumes.c src/pool/admin/volumes.h \
	src/pool/admin/work.c \
	src/pool/checkpoint/checkpoint.c src/pool/checkpoint/checkpoint.h \
	src/pool/checkpoint/compact.c src/pool/checkpoint/compact.h \
	src/pool/checkpoint/dismiss.c src/pool/checkpoint/dismiss.h \
	src/pool/checkpoint/figures.c src/pool/checkpoint/figures.h \
	src/pool/checkpoint/findings.c src/pool/checkpoint/findings.h \
	src/pool/checkpoint/freeze.c src/pool/checkpoint/freeze.h \
	src/pool/checkpoint/patching.c src/pool/checkpoint/patching.h \
	src/pool/checkpoint/roots.c src/pool/checkpoint/roots.h \
	src/pool/hosts/heartbeat.c src/pool/hosts/heartbeat.h \
	src/pool/hosts/takeover.c src/pool/hosts/takeover.h \
	src/pool/hosts/timing.h \
	src/pool/inspect/check.c \
	src/pool/inspect/dump.c \
	src/pool/inspect/invariants.c \
	src/pool/inspect/status.c \
	src/pool/inspect/usage.c \
	src/pool/logbook/history.c src/pool/logbook/history.h \
	src/pool/logbook/keeper.c src/pool/logbook/keeper.h \
	src/pool/logbook/pages.c src/pool/logbook/pages.h \
	src/pool/logbook/scrubber.c src/pool/logbook/scrubber.h \
	src/pool/logbook/state.h \
	src/pool/recovery/assemble.c src/pool/recovery/assemble.h \
	src/pool/recovery/catalog_pages.c src/pool/recovery/catalog_pages.h \
	src/pool/recovery/load.c src/pool/recovery/load.h \
	src/pool/recovery/relocate.c src/pool/recovery/relocate.h \
	src/pool/recovery/replay.c src/pool/recovery/replay.h \
	src/pool/recovery/start.c src/pool/recovery/start.h \
	src/pool/salvage/catalog.c src/pool/salvage/catalog.h \
	src/pool/salvage/ciphertext.c src/pool/salvage/ciphertext.h \
	src/pool/salvage/gather.c src/pool/salvage/gather.h \
	src/pool/salvage/reorder.c src/pool/salvage/reorder.h \
	src/pool/salvage/salvage.c
