# In place of contents.bash, for the pool that uses what version 0.1 cannot read.
# shellcheck shell=bash

golden_history() {
	cat <<-'END'
		by-file write -P 0x41 0 24k
		by-passphrase write -P 0x51 1023G 4k
		by-file write -z -u 8k 4k
		lz4 write -P 0x61 4k 96k
		lz4 write -P 0x62 16k 4k
		both write -P 0x71 0 64k
		both write -z -u 8k 8k
		restart
		lz4 write -P 0x63 1000k 8k
		both write -P 0x72 40k 512
		by-file write -P 0x42 4608 1536
		by-passphrase write -P 0x52 512 512
	END
}

golden_volumes() {
	cat <<-'END'
		by-file 1M --encrypt --key-file by-file.key
		by-passphrase 1T --encrypt --key-file by-passphrase.key
		lz4 1M --compress lz4
		both 1M --compress zstd --encrypt --key-file both.key
	END
}

# Writes VOLUME.key for each volume that is encrypted.
golden_keys() {
	printf '\0%031d' 7 >by-file.key
	printf '\0%031d' 8 >both.key
	echo 'golden passphrase' >by-passphrase.key
}
