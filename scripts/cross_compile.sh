#!/bin/sh
# Compile the C code for other systems with zig cc, from `pip install ziglang`. Nothing is linked or run.
# The bindings use only Python's stable interface, so this machine's Python.h stands in for the target's
# wherever the two agree on the size of a long. On Windows they do not, and it gets a corrected copy.
set -e
python=${PYTHON:-python}
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$(dirname "$0")/.."
cp -r "$("$python" -c 'import sysconfig; print(sysconfig.get_path("include"))')" "$scratch/python"

for target in x86_64-windows-gnu aarch64-macos x86_64-macos aarch64-linux-gnu; do
    long=8
    case $target in *windows*) long=4 ;; esac
    cat >"$scratch/python/pyconfig.h" <<END
#define SIZEOF_INT 4
#define SIZEOF_LONG $long
#define SIZEOF_LONG_LONG 8
#define SIZEOF_SIZE_T 8
#define SIZEOF_VOID_P 8
#define SIZEOF_WCHAR_T 4
#define HAVE_SSIZE_T 1
#define HAVE_SYS_TYPES_H 1
#define HAVE_WCHAR_H 1
#include <sys/types.h>
END
    find deblur/csrc -name '*.c' | xargs -P "$(getconf _NPROCESSORS_ONLN)" -I{} sh -c \
        '"$0" -m ziglang cc -target "$1" -std=c11 -O1 -ffp-contract=off -Wall -Werror -Wno-psabi -Wno-unused-function \
            -DCOMPACT -Ideblur/csrc -I"$2/python" -c "$3" -o "$2/$$.o"' "$python" "$target" "$scratch" {}
    echo "compiled for $target"
done
