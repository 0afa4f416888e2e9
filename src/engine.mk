libengine_a_SOURCES += \
	src/format/block.c src/format/block.h \
	src/format/bytes.h \
	src/format/catalog.c src/format/catalog.h \
	src/format/codec.c src/format/codec.h \
	src/format/entry.c src/format/entry.h \
	src/format/label.c src/format/label.h \
	src/format/limits.h \
	src/format/location.h \
	src/format/manifest.c src/format/manifest.h \
	src/format/order.c src/format/order.h \
	src/format/page.c src/format/page.h \
	src/format/record.c src/format/record.h \
	src/format/root.c src/format/root.h \
	src/format/shape.c src/format/shape.h

libengine_a_SOURCES += \
	src/segment/allocate.c src/segment/allocate.h \
	src/segment/append.c src/segment/append.h \
	src/segment/erasure.c src/segment/erasure.h \
	src/segment/family.c \
	src/segment/fetch.c src/segment/fetch.h \
	src/segment/flush.c src/segment/flush.h \
	src/segment/health.c src/segment/health.h \
	src/segment/heat.c src/segment/heat.h \
	src/segment/index.c src/segment/index.h \
	src/segment/layout.c src/segment/layout.h \
	src/segment/lookahead.c src/segment/lookahead.h \
	src/segment/member.c src/segment/member.h \
	src/segment/mend.c src/segment/mend.h \
	src/segment/read_cache.c src/segment/read_cache.h \
	src/segment/reader.c src/segment/reader.h \
	src/segment/resident.c src/segment/resident.h \
	src/segment/restore.c src/segment/restore.h \
	src/segment/rows.c src/segment/rows.h \
	src/segment/segment.c src/segment/segment.h \
	src/segment/store.c src/segment/store.h \
	src/segment/stream.c src/segment/stream.h \
	src/segment/stripe.c src/segment/stripe.h \
	src/segment/tail.c src/segment/tail.h \
	src/segment/walk.c src/segment/walk.h

libengine_a_SOURCES += \
	src/map/leaf.c src/map/leaf.h \
	src/map/map.c src/map/map.h \
	src/map/node.c src/map/node.h \
	src/map/persist.c \
	src/map/reshape.c src/map/reshape.h

libengine_a_SOURCES += \
	src/volume/berth.c src/volume/berth.h \
	src/volume/dispatch.c src/volume/dispatch.h \
	src/volume/lane.c src/volume/lane.h \
	src/volume/layer.c src/volume/layer.h \
	src/volume/lifetime.c src/volume/lifetime.h \
	src/volume/note.c src/volume/note.h \
	src/volume/objects.c src/volume/objects.h \
	src/volume/read.c src/volume/read.h \
	src/volume/request.h \
	src/volume/runs.c src/volume/runs.h \
	src/volume/space.c src/volume/space.h \
	src/volume/space_limits.c \
	src/volume/steer.c src/volume/steer.h \
	src/volume/view.c src/volume/view.h \
	src/volume/volume.c src/volume/volume.h \
	src/volume/warmth.c src/volume/warmth.h \
	src/volume/write.c src/volume/write.h

libengine_a_SOURCES += \
	src/jobs/audit.c src/jobs/audit.h \
	src/jobs/balance.c \
	src/jobs/clean.c \
	src/jobs/convert.c \
	src/jobs/destage.c \
	src/jobs/home.c \
	src/jobs/jobs.c src/jobs/jobs.h \
	src/jobs/merge.c src/jobs/merge.h \
	src/jobs/mover.c src/jobs/mover.h \
	src/jobs/policy.c src/jobs/policy.h \
	src/jobs/policy/cost_benefit.c \
	src/jobs/policy/fifo.c \
	src/jobs/policy/greedy.c \
	src/jobs/policy/min_assoc.c \
	src/jobs/protect.c \
	src/jobs/rebuild.c src/jobs/rebuild.h \
	src/jobs/repair.c \
	src/jobs/round.c src/jobs/round.h \
	src/jobs/scrub.c src/jobs/scrub.h \
	src/jobs/survey.c src/jobs/survey.h \
	src/jobs/survey_ranges.c \
	src/jobs/tier.c

libengine_a_SOURCES += \
	src/pool/assemble.c src/pool/assemble.h \
	src/pool/check.c \
	src/pool/checkpoint.c src/pool/checkpoint.h \
	src/pool/compact.c src/pool/compact.h \
	src/pool/create.c src/pool/create.h \
	src/pool/depart.c \
	src/pool/dump.c \
	src/pool/freeze.c src/pool/freeze.h \
	src/pool/gather.c src/pool/gather.h \
	src/pool/handling.c src/pool/handling.h \
	src/pool/hints.c \
	src/pool/internal.h \
	src/pool/join.c \
	src/pool/load.c src/pool/load.h \
	src/pool/members.h \
	src/pool/name.c \
	src/pool/offline.h \
	src/pool/pool.c src/pool/pool.h \
	src/pool/reorder.c src/pool/reorder.h \
	src/pool/replay.c src/pool/replay.h \
	src/pool/revive.c src/pool/revive.h \
	src/pool/roots.c src/pool/roots.h \
	src/pool/salvage.c \
	src/pool/shelter.c src/pool/shelter.h \
	src/pool/snapshots.c \
	src/pool/start.c src/pool/start.h \
	src/pool/status.c \
	src/pool/volumes.c src/pool/volumes.h \
	src/pool/work.c \
	src/pool/zones.c src/pool/zones.h
