#!/usr/bin/env bash
# On a machine with an NVIDIA GPU, such as a rented one or a notebook's: install, check, and time it.
# Run it from a checkout. It leaves gpu-report.tar.gz there, whether or not everything works.
set -uo pipefail
cd "$(dirname "$0")/.."
command -v nvidia-smi >/dev/null || { echo "There is no NVIDIA driver here." >&2; exit 2; }
cuda=$(nvidia-smi | sed -n 's/.*CUDA[A-Z ]* Version: *\([0-9]*\).*/\1/p' | head -n 1)
# CUDA 13 has dropped the GPUs before sm_75, though their drivers may offer it.
capability=$(nvidia-smi --query-gpu=compute_cap --format=csv,noheader | head -n 1 | tr -cd 0-9)
extra=$([ "${cuda:-13}" -ge 13 ] && [ "${capability:-75}" -ge 75 ] && echo cuda13 || echo cuda12)

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
mkdir "$work/gpu-report"
status=0
step() {
    "${@:2}" 2>&1 | tee "$work/gpu-report/$1.txt" || status=2
}

step device nvidia-smi --query-gpu=name,driver_version,memory.total --format=csv
# Notebooks often lack the venv module's pip, and are thrown away anyway.
python=python3
python3 -m venv "$work/venv" 2>/dev/null && python=$work/venv/bin/python
step install "$python" -m pip install -q ".[$extra]" pytest pytest-xdist
step tests "$python" -P -m pytest -q -m device tests/backends/test_device.py
for picture in "0.4 4:2:0" "12 4:2:0" "12 4:4:4"; do
    read -r megapixels subsampling <<<"$picture"
    name=bench-$megapixels-${subsampling//:/}
    step "$name" "$python" -P -c "from gpucompat.cli.main import main; main()" \
        bench --megapixels "$megapixels" --subsampling "$subsampling" --report "$work/gpu-report/$name.json"
done
tar -czf gpu-report.tar.gz -C "$work" gpu-report
echo "Wrote gpu-report.tar.gz."
exit $status
