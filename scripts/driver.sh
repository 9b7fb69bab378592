# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
# On the host, for `make check` and `make shell`: builds a copy of the driver in $DRIVER_M.
# The kernel's build takes no space in a path, and writes into the folder that it builds.

# folder_of VARIABLE: the absolute path. A relative one is taken from where make was started.
folder_of() {
	local name=DRIVER_$1
	local path=${!name/#\~\//$HOME/}
	(cd "${DRIVER_BASE:-.}" && CDPATH='' cd -- "$path" && pwd -P) 2>/dev/null ||
		die "$1=${!name} is not a folder"
}

# copy_sources FROM TO: leaves out what an earlier build made, and our own builds and kernels.
copy_sources() {
	local made=(.git '*.o' '*.ko' '.*.cmd' '*.mod' '*.mod.c' modules.order) own=(--anchored --no-wildcards) path
	for path in "$TOP/build" "$CACHE"; do
		own+=("--exclude=./$(realpath -m --relative-to="$1" "$path")")
	done
	mkdir -p "$2"
	tar -C "$1" -c --dereference --ignore-failed-read "${made[@]/#/--exclude=}" "${own[@]}" . |
		tar -C "$2" -x --no-same-owner
	chmod -R u+w "$2"
}

# claim WORK: empties that folder of the checkout, and keeps it for this process.
claim() {
	mkdir -p "$TOP/${1%/*}"
	exec {claimed}>"$TOP/$1.lock"
	flock -n "$claimed" || die "another make is using $1"
	rm -rf "${TOP:?}/$1"
	mkdir "$TOP/$1"
}

# build_driver FLAVOUR WORK: sets $inside to the driver's own folder within the copy, WORK/source.
build_driver() {
	local folder tree
	[[ -n ${DRIVER_M:-} ]] || die "name the driver's folder, as in: make check M=../my_driver RUN=./test.sh"
	folder=$(folder_of M)
	tree=$folder
	[[ -z ${DRIVER_TREE:-} ]] || tree=$(folder_of TREE)
	[[ $folder/ == "$tree"/* ]] || die "M does not lie within TREE"
	[[ -e $folder/Kbuild || -e $folder/Makefile ]] || die "$folder has neither a Kbuild nor a Makefile"
	inside=.${folder#"$tree"}
	[[ $inside != *[[:space:]:]* ]] || die "the kernel's build takes no space or colon in the path from TREE to M"
	copy_sources "$tree" "$TOP/$2/source"
	"$TOP/scripts/in-root" scripts/build-driver "$1" "$2" "$inside" "${DRIVER_KBUILD:-}"
}
