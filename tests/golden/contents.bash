# What the golden pool's volumes hold. `make-image` writes it, and golden.bats expects it.
# shellcheck shell=bash

# Each line: a volume, then a qemu-io command. The daemon is killed after the last, so that the
# lines after `restart` are in no checkpoint and must be replayed.
golden_history() {
	cat <<-'END'
		striped write -P 0x11 0 3M
		mirrored write -P 0x21 512 7680
		mirrored write -P 0x22 64k 256k
		sparse write -P 0x31 0 4k
		sparse write -P 0x32 1023G 1M
		striped write -P 0x12 100k 8k
		striped write -z -u 1M 512k
		restart
		striped write -P 0x13 2M 768k
		striped write -P 0x14 4608 1536
		mirrored write -z -u 128k 64k
		sparse write -P 0x33 500G 12k
	END
}

# Each line: a volume, its size, and more options.
golden_volumes() {
	cat <<-'END'
		striped 8M
		mirrored 1M --parity 1+1 --affinity shared
		sparse 1T --sector-size 4096 --affinity label
	END
}

golden_keys() { :; }
golden_devices() { :; }
golden_facts() { :; }

# Unlocks each volume that golden_keys has a file for.
golden_unlock() {
	local key
	for key in *.key; do
		[[ ! -f $key ]] || shale volume unlock "golden/${key%.key}" --key-file "$key"
	done
}
