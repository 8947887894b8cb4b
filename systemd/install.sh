#!/bin/sh
# Installs or upgrades edgetune as a service. It starts nothing, and leaves an existing config and state alone.
#   install.sh          from this checkout, with its dependencies from the package index
#   install.sh WHEELS   from a directory of wheels, with no network
# EXTRAS=mqtt,report adds extras. DESTDIR stages the files under another root.
set -eu
here=$(cd "$(dirname "$0")" && pwd)
root=${DESTDIR:-}
prefix=$root/opt/edgetune
config=$root/etc/edgetune/edge.toml
extras=${EXTRAS:+[$EXTRAS]}

if [ -z "$root" ] && [ "$(id -u)" != 0 ]; then
    echo "install.sh: run it as root" >&2
    exit 2
fi
if [ $# -gt 0 ] && ! ls "$1"/edgetune-*.whl >/dev/null 2>&1; then
    echo "install.sh: $1 holds no edgetune wheel; docs/deployment.md says how to make that directory" >&2
    exit 2
fi

umask 022
"${PYTHON:-python3}" -m venv "$prefix"
pip_install() { "$prefix/bin/python" -m pip install --quiet --disable-pip-version-check "$@"; }
if [ $# -gt 0 ]; then
    pip_install --no-index --find-links "$1" --force-reinstall "edgetune$extras"
else
    pip_install --constraint "$here/../constraints.txt" "$here/..$extras"
fi

install -D -m 644 "$here/edgetune.service" "$root/etc/systemd/system/edgetune.service"
mkdir -p "$root/etc/edgetune" "$root/usr/local/bin"
ln -sf /opt/edgetune/bin/edgetune "$root/usr/local/bin/edgetune"
if [ ! -e "$config" ]; then
    "$prefix/bin/edgetune" init "$config" >/dev/null
    sed -i 's|^state_dir = .*|state_dir = "/var/lib/edgetune"|' "$config"
fi
if [ -z "$root" ]; then
    id edgetune >/dev/null 2>&1 || useradd --system --user-group --no-create-home --shell /usr/sbin/nologin edgetune
    systemctl daemon-reload
fi
echo "Installed. Edit $config, try it with 'edgetune check', then: systemctl enable --now edgetune"
