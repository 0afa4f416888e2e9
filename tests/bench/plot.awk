# Draws each server's rate as a ratio to the release's, in SVG.
# A line of input is a workload, its target, and the rates of Shale, nbdkit, qcow2 and the release.

function text(x, y, anchor, words, more) {
	printf "<text x=\"%.0f\" y=\"%.0f\" text-anchor=\"%s\"%s>%s</text>\n", x, y, anchor, more, words
}

function box(x, y, wide, high, colour) {
	printf "<rect x=\"%.0f\" y=\"%.0f\" width=\"%.0f\" height=\"%.0f\" fill=\"%s\"/>\n", x, y, wide, high, colour
}

function x_of(value) {
	return left + value / most * (width - left - 60)
}

function draw_legend(    x, server) {
	x = left
	for (server = 1; server <= 3; server++) {
		box(x, 44, 12, 12, colours[server])
		text(x + 18, 55, "start", names[server])
		x += 40 + 6.5 * length(names[server])
	}
	box(x + 6, 42, 2, 16, target_colour)
	text(x + 16, 55, "start", "target")
}

function draw_axis(    tick) {
	for (tick = 0; tick <= most; tick += most > 5 ? int(most / 5) : 0.5) {
		box(x_of(tick), top - 6, 1, bottom - top + 6, "#e2e2e2")
		text(x_of(tick), bottom + 18, "middle", tick "×")
	}
}

function draw_workload(row,    y, server, end) {
	y = top + (row - 1) * pitch
	text(left - 12, y + 28, "end", titles[workloads[row]])
	for (server = 1; server <= 3; server++) {
		box(left, y + (server - 1) * 16, x_of(ratios[row, server]) - left, 14, colours[server])
		end = x_of(ratios[row, server])
		# The label steps past a target that is in its way.
		if (server == 1 && x_of(targets[row]) > end && x_of(targets[row]) < end + 45)
			end = x_of(targets[row])
		text(end + 7, y + server * 16 - 4, "start", sprintf("%.2f", ratios[row, server]),
		     server == 1 ? " font-weight=\"bold\"" : "")
	}
	box(x_of(targets[row]) - 1, y - 4, 2, 20, target_colour)
}

BEGIN {
	width = 760; left = 200; top = 80; pitch = 64; most = 1
	target_colour = "#d1495b"
	split("#1f6fb2 #8d99a6 #cfd6dd", colours, " ")
	split("Shale, 3+1 with checksums;nbdkit, raw file;qcow2", names, ";")
	titles["randwrite"] = "4 KiB random write, depth 32"
	titles["randread"] = "4 KiB random read, depth 32"
	titles["syncwrite"] = "4 KiB FUA write, depth 1"
	titles["write"] = "1 MiB write, depth 8"
	titles["read"] = "1 MiB read, depth 8"
}

{
	workloads[NR] = $1
	targets[NR] = $2
	most = $2 > most ? $2 : most
	for (server = 1; server <= 3; server++) {
		ratios[NR, server] = $(server + 2) / $6
		most = ratios[NR, server] > most ? ratios[NR, server] : most
	}
}

END {
	bottom = top + NR * pitch - 10
	printf "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"%d\" height=\"%d\"", width, bottom + 34
	print " font-family=\"sans-serif\" font-size=\"12\" fill=\"#222\">"
	box(0, 0, width, bottom + 34, "white")
	text(left, 26, "start", "Requests a second on tmpfs, as a ratio to the last release", " font-size=\"15\" font-weight=\"bold\"")
	draw_legend()
	draw_axis()
	for (row = 1; row <= NR; row++)
		draw_workload(row)
	print "</svg>"
}
