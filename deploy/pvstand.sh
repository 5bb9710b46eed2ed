#!/bin/sh
# The installed command, as operators run it: with the service's secrets, and leaving files that the service can write.
root=${0%/usr/local/bin/*}
[ "$root" != "$0" ] || root=
umask 002
if [ -r "$root/etc/pvstand/secrets.env" ]; then
    # The file is read and never run: an address may hold & or $.
    return=$(printf '\r')
    while read -r line || [ -n "$line" ]; do
        line=${line%"$return"}
        name=${line%%=*} value=${line#*=}
        case $name in "" | "$line" | [0-9]* | *[!A-Za-z0-9_]*) continue ;; esac
        case $value in \"*\" | \'*\') value=${value#?} && value=${value%?} ;; esac
        printenv "$name" >/dev/null || export "$name=$value"
    done <"$root/etc/pvstand/secrets.env"
fi
exec "$root/opt/pvstand/current/bin/pvstand" "$@"
