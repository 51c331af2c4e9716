#!/bin/sh
# Submit job.py to Dataflow with no image of your own: Beam's workers install a wheel as they start.
#
#     launch.sh WHEEL --project P --region R --temp_location gs://BUCKET/tmp [options of job.py]
#
# Workers run Linux and the Python version that submits the job, and the wheel must fit them.
set -eu

python=${PYTHON:-python}
wheel=${1:-}
tag=$("$python" -c 'import sys; print("cp%d%d" % sys.version_info[:2])')
case $wheel in
*-"$tag"-*linux*.whl) shift ;;
*)
    echo "Give a Linux wheel of fleet-beam for $tag first, such as one that" \
        "'pip wheel --no-deps --wheel-dir dist .' builds on Linux." >&2
    exit 2
    ;;
esac

exec "$python" "$(dirname "$0")/job.py" --extra_package "$wheel" "$@"
