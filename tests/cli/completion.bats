#!/usr/bin/env bats
# Completion, in the tool and in real shells.

load cli

setup() {
	shale_setup
	start_daemon
	small_pool tank
	shale volume create tank/logs --size 1G
	shale volume snapshot tank/db@monday
}

# offers EXPECTED WORD...
offers() {
	local offered
	offered=$(shale --complete "${@:2}" | cut -f 1 | xargs)
	echo "${*:2} -> $offered"
	[[ $offered == "$1" ]]
}

@test "commands, options, values, pools, volumes, groups and devices are offered where they fit" {
	offers 'device daemon' d
	offers 'status stats start' --json pool sta
	offers '--parity' pool create tank a --par
	offers 'ublk' volume attach tank/db --via u
	offers '--via=nbd' volume attach --via=n
	offers 'name,used' volume list -o name,us
	offers 'tank' pool top --interval 2s ''
	offers 'tank/db tank/logs tank/db@monday' volume show ''
	offers 'tank/db@monday' volume clone ''
	offers 'tank/' volume clone tank/db@monday ''
	offers 'tank/logs@' volume snapshot tank/l
	offers 'tank/zns' group remove ''
	offers 'zns' volume set tank/db --group ''
	offers "$PWD/tank0.img $PWD/tank1.img $PWD/tank2.img" device replace tank ''
	offers ':files' device replace tank tank0.img ''
	offers '' nonsense ''
	stop_daemon
	offers '' pool top ''
}

# completes TYPED RESULT: TYPED has a tab wherever the key is pressed.
completes() {
	type_keys C-u
	type_keys -l "$1"
	eventually screen_shows "$2\$" || { terminal capture-pane -p && false; }
}

completes_lines() {
	eventually screen_shows '^ready'
	completes $'shale vo\tat\ttank/l\t--vi\tvh\t.' 'shale volume attach tank/logs --via vhost-user \.'
	completes $'shale volume rollback tank/db@m\t.' 'rollback tank/db@monday \.'
	completes $'shale volume create t\tnew' 'create tank/new'
	completes $'shale volume attach --via=u\t.' '--via=ublk \.'
	completes $'shale pool check tank1\t.' 'check tank1.img \.'
}

@test "bash completes" {
	printf '%s\n' "source '$SHALE_SOURCE/contrib/completion/shale'" 'PS1="ready "' >rc
	open_terminal 120 24 bash --rcfile rc
	completes_lines
}

@test "zsh completes" {
	printf '%s\n' "fpath=('$SHALE_SOURCE/contrib/completion' \$fpath)" 'autoload compinit' 'compinit -u -D' \
		'bindkey -e' 'PS1="ready "' >.zshrc
	open_terminal 120 24 zsh -d
	completes_lines
}
