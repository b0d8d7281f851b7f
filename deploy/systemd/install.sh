#!/bin/sh
# Installs this machine's bundles and units. Run it as root, then: systemctl start gridparley.target
set -eu
cd "$(dirname "$0")"

command -v gridparley >/dev/null || {
    echo "gridparley is not installed here; install its package first" >&2
    exit 1
}
if [ -e /etc/gridparley ]; then
    systemctl stop gridparley.target || true
    earlier=$(mktemp -d /etc/gridparley.earlier-XXXXXX)
    mv /etc/gridparley "$earlier"
    echo "The earlier bundles are kept in $earlier" >&2
fi
(umask 077 && cp -R bundles /etc/gridparley)
find /etc/gridparley ! -name secret.keys -exec chmod u=rwX,go=rX {} +

systemctl cat gridparley@.service >/dev/null 2>&1 || cp -R gridparley@* /etc/systemd/system/
cp gridparley.target /etc/systemd/system/
systemd-sysusers "$PWD/sysusers.conf"
systemctl daemon-reload
