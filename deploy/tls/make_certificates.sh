#!/usr/bin/env bash
# Makes a certificate authority for one cluster, and a certificate that all its processes share.
# Usage: make_certificates.sh FOLDER. Whoever can read FOLDER/key.pem can run code on the cluster.
set -euo pipefail
umask 077
mkdir "${1:?usage: make_certificates.sh FOLDER}"
cd "$1"

new_key=(-newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes)
openssl req -x509 "${new_key[@]}" -days 365 -subj /CN=fpdask-authority \
    -addext keyUsage=critical,keyCertSign -keyout ca-key.pem -out ca.pem
openssl req "${new_key[@]}" -subj /CN=fpdask -keyout key.pem |
    openssl x509 -req -CA ca.pem -CAkey ca-key.pem -set_serial 1 -days 365 -out cert.pem \
        -extfile <(printf '%s\n' authorityKeyIdentifier=keyid extendedKeyUsage=serverAuth,clientAuth)
rm ca-key.pem # nobody can sign a further certificate
