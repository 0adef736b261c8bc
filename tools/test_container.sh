#!/usr/bin/env bash
# Builds the Dockerfile with buildah on a base made by debootstrap, so that no registry or engine is needed. Then runs
# the demo in it as Apptainer would: an unknown uid, no network, no home, and a read-only root. Needs root on Debian.
set -euo pipefail
cd "$(dirname "$0")/.."

if ! { command -v buildah && command -v debootstrap; } > /dev/null; then
    apt-get update -qq
    DEBIAN_FRONTEND=noninteractive apt-get install -y -qq buildah debootstrap > /dev/null
fi
scratch=$(mktemp -d)
chmod 755 "$scratch"
trap 'rm -rf --one-file-system "$scratch"' EXIT
export BUILDAH_ISOLATION=chroot
build() { buildah --root "$scratch/storage" --runroot "$scratch/run" --storage-driver vfs "$@"; }

# The base takes its packages from wherever this machine does.
read -r mirror suite < <(apt-get indextargets --format '$(REPO_URI) $(RELEASE)' 'Created-By: Packages' | grep -v -- '-[a-z]*$' | head -1)
eval "$(apt-config shell http_proxy Acquire::http::Proxy)"
http_proxy=${http_proxy:-} debootstrap --variant=minbase --include=python3,python3-venv,ca-certificates "$suite" "$scratch/base" "$mirror" > "$scratch/debootstrap.log"
rm -rf "$scratch"/base/var/cache/apt/archives/*.deb "$scratch"/base/var/lib/apt/lists/*
base=$(build from scratch)
build add --quiet "$base" "$scratch/base" /
build config --env PATH=/usr/local/bin:/usr/bin:/bin "$base"
build commit --quiet --rm "$base" vieeg-base

# So does pip, through a file that is mounted during the build and is not in the image.
.venv/bin/python - > "$scratch/pip.conf" <<'PYTHON'
import ast, subprocess, sys
listed = subprocess.run([sys.executable, "-m", "pip", "config", "list"], capture_output=True, text=True).stdout
options = {key.partition(".")[2]: ast.literal_eval(value) for key, _, value in (l.partition("=") for l in listed.splitlines())}
print("[global]", *(f"{key} = {' '.join(value.split())}" for key, value in options.items()), sep="\n")
PYTHON
volumes=(--volume "$scratch/pip.conf:/etc/pip.conf:ro")
for path in $(grep -oE '(file://| )/[^ ]+' "$scratch/pip.conf" | sed -E 's,^(file://| ),,; s,/simple/?$,,' | sort -u); do
    if [ -e "$path" ]; then volumes+=(--volume "$path:$path:ro"); fi
done
build bud --quiet --pull-never "${volumes[@]}" --build-arg BASE_IMAGE=vieeg-base --tag vieeg . > "$scratch/build.log" 2>&1 \
    || { tail -20 "$scratch/build.log"; exit 1; }
build images

container=$(build from --pull-never vieeg)
root=$(build mount "$container")
mkdir "$root/out"
mkdir -m 1777 "$scratch/out" "$scratch/tmp"
mapfile -t environment < <(build inspect --format '{{range .OCIv1.Config.Env}}{{println .}}{{end}}' vieeg | grep .)
# Both runs must use the same BLAS kernel, or their rounding differs.
for name in "${!OPENBLAS_@}"; do environment+=("$name=${!name}"); done
read -ra entry < <(build inspect --format '{{range .OCIv1.Config.Entrypoint}}{{.}} {{end}}{{println}}' vieeg)
confined() {
    unshare --mount --net bash -ec '
        root=$1 scratch=$2; shift 2
        mount --bind "$root" "$root"; mount -o remount,ro,bind "$root"
        mount --bind "$scratch/out" "$root/out"; mount --bind "$scratch/tmp" "$root/tmp"
        mount --rbind /dev "$root/dev"; mount --rbind /proc "$root/proc"
        for input in "$root"/out/{bids,atlas}; do
            if [ -d "$input" ]; then mount --bind "$input" "$input"; mount -o remount,ro,bind "$input"; fi
        done
        exec chroot --userspec=54321:54321 "$root" /usr/bin/env -i HOME=/nowhere "$@"
    ' - "$root" "$scratch" "${environment[@]}" "$@"
}

read -ra size <<< "${DEMO_OPTIONS:-}"
confined vieeg-demo /out "${size[@]}"
# Without a home, every job compiles anew. The second of two runs that share a cache shows what that costs.
one_job() {
    local start=$EPOCHREALTIME
    confined "${@:2}" "${entry[@]}" /out/bids "/out/$1" participant --atlas /out/atlas --participant-label 01 --duration 12 --nprocs 1
    awk -v name="$1" -v start="$start" -v stop="$EPOCHREALTIME" 'BEGIN { printf "%s job: %.1f s\n", name, stop - start }'
}
mkdir -m 1777 "$scratch/out/cache"
one_job homeless
one_job first NUMBA_CACHE_DIR=/out/cache MPLCONFIGDIR=/out/cache
one_job later NUMBA_CACHE_DIR=/out/cache MPLCONFIGDIR=/out/cache
.venv/bin/vieeg-demo "$scratch/bare" "${size[@]}"
.venv/bin/python tools/compare_tables.py "$scratch/out/derivatives" "$scratch/bare/derivatives"
