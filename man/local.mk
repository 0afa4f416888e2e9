dist_man_MANS = man/shale.8 man/shale-config.8 man/shale-daemon.8 man/shale-device.8 \
	man/shale-group.8 man/shale-rebuild.8 man/shale-image.8 man/shale-metrics.8 \
	man/shale-pool.8 man/shale-volume.8 \
	man/shaled.8 man/shale-csi.8 man/shale.conf.5 man/libshale.3 man/libshale-hints.8
