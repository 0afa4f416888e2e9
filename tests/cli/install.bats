#!/usr/bin/env bats
# What make install gives, and the quick start.
# bats file_tags=plain-only

load cli

setup_file() {
	export STAGE=$BATS_FILE_TMPDIR/stage
	make -s -C "$SHALE_BUILD" install DESTDIR="$STAGE" >/dev/null 2>&1
}

build_example() {
	local prefix=$STAGE/usr/local flags
	read -ra flags < <(PKG_CONFIG_PATH=$prefix/lib/pkgconfig pkg-config --define-prefix --cflags --libs shale)
	gcc -std=gnu99 -Wall -Wextra -Werror "$1" "${flags[@]}" -Wl,-rpath,"$prefix/lib" -o "$BATS_TEST_TMPDIR/example"
}

@test "the installed library builds and runs the manual's example" {
	prefix=$STAGE/usr/local
	PATH=$prefix/bin:$prefix/sbin:$PATH
	[[ $(command -v shale shaled | xargs) == "$prefix/bin/shale $prefix/sbin/shaled" ]]
	sed -n '/^\.Bd/,/^\.Ed/{/^\./!p}' "$prefix/share/man/man3/libshale.3" >example.c
	build_example example.c
	start_daemon
	make_pool
	[[ $("$BATS_TEST_TMPDIR/example") == "$(shale volume uri tank/db)" ]]
	run -1 "$BATS_TEST_TMPDIR/example"
	[[ $output == *already* ]]
}

@test "contrib's example makes a volume, takes a snapshot and hints a file" {
	need_loop
	build_example "$STAGE/usr/local/share/doc/shale/examples/example.c"
	start_daemon
	small_pool tank
	mount_volume tank/db
	"$BATS_TEST_TMPDIR/example" tank/new mnt/table
	holds 'map([.name, .hints > 0]) | sort == [["tank/db", true], ["tank/new", false], ["tank/new@empty", false]]' volume list
	refused 1 "already" "$BATS_TEST_TMPDIR/example" tank/new mnt/other
}

@test "the library's other calls work" {
	build_example "$BATS_TEST_DIRNAME/library.c"
	start_daemon
	small_pool tank
	"$BATS_TEST_TMPDIR/example"
}

@test "the library exports the header's calls, with a version, and nothing else" {
	diff <(nm -D --defined-only "$STAGE/usr/local/lib/libshale.so" | awk '$2 != "A" { print $3 }' | sort) \
		<(grep -v '^typedef\|^ \*' "$STAGE/usr/local/include/shale.h" | grep -o 'shale_[a-z_]*(' |
			sed '/_with_stream/s/($/@@SHALE_0.2/; s/($/@@SHALE_0.1/' | sort)
}

@test "systemd accepts the installed units" {
	units=$STAGE/usr/local/lib/systemd/system
	[[ -s $STAGE/usr/local/lib/udev/rules.d/59-shale.rules ]]
	sed "s|/usr/local/sbin/shaled|$STAGE&|" "$units/shaled.service" >shaled.service
	sed "s|/usr/local/bin/shale|$STAGE&|" "$units/shale-scrub@.service" >shale-scrub@tank.service
	sed "s|/usr/local/libexec|$STAGE&|" "$units/shale-release.service" >shale-release.service
	sed "s|/usr/local/bin/shale|$STAGE&|" "$units/shale-replicate@.service" >shale-replicate@db.service
	cp "$units/shale-replicate@.timer" shale-replicate@db.timer
	cp "$units/shale.target" .
	cp "$units/shale-scrub@.timer" shale-scrub@tank.timer
	cp "$units/shale-device@.target" shale-device@ublkb0.target
	run -0 systemd-analyze verify --man=no ./shaled.service ./shale-device@ublkb0.target ./shale-scrub@tank.timer \
		./shale-replicate@db.timer ./shale-release.service ./shale.target multi-user.target
	[[ $output != *shale* && $output != *cycle* ]]
}

@test "the quick start mounts a volume, kills the daemon and loses nothing" {
	need_loop
	TMPDIR=$SHALE_ROOT run -0 "$SHALE_SOURCE/contrib/quickstart"
	[[ $output == *'$ mount '*'files are the same'*healthy* && ! $(ls) ]]
	# The README shows some of its lines.
	sed -n '/^\$ contrib.quickstart/,/^```/{//!p}' "$SHALE_SOURCE/README.md" | sed 's/All [0-9]*/All [0-9]*/' >shown
	[[ $(grep -xf shown <<<"$output" | uniq | wc -l) == "$(wc -l <shown)" ]]
}

@test "so it does over NBD, without root" {
	as_user=()
	mkdir source
	cp -r "$SHALE_SOURCE"/{cli,contrib,docs,man,src,tests} "$SHALE_BUILD"/shale{,d} source
	if ((EUID == 0)); then
		chown -R 65534 .
		as_user=(setpriv --reuid=65534 --regid=65534 --clear-groups)
	fi
	TMPDIR=$SHALE_ROOT SHALE_BUILD=$SHALE_ROOT/source PATH=/usr/bin:/bin \
		run -0 "${as_user[@]}" source/contrib/quickstart
	[[ $output == *'$ nbdcopy '*'files are the same'*healthy* && $(ls) == source ]]
}
