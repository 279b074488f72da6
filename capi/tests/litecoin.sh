#!/usr/bin/env bash
# Debian's litecoind mines on the drop-in, is killed, and verifies its chain on it and on LevelDB.
# It has no peers, and its RPC port is on loopback.
# usage: litecoin.sh PREFIX, in a scratch directory
set -euo pipefail
drop_in=$1/lib/stepwell-drop-in
# Debian's wrapper keeps a file there.
export HOME=$PWD

port=$(python3 -c 'import socket; s = socket.socket(); s.bind(("127.0.0.1", 0)); print(s.getsockname()[1])')
mkdir node
printf '%s\n' regtest=1 listen=0 dnsseed=0 disablewallet=1 txindex=1 debug=leveldb rpcuser=test \
    rpcpassword=test '[regtest]' connect=0 rpcbind=127.0.0.1 rpcallowip=127.0.0.1 "rpcport=$port" \
    > node/litecoin.conf

node=
trap '[[ -z $node ]] || kill -9 $node' EXIT
call() { timeout 120 litecoin-cli -datadir=node -rpcwait "$@"; }

# usage: start LD_LIBRARY_PATH
start() {
    rm -f node/regtest/debug.log
    LD_LIBRARY_PATH=$1 litecoind -datadir=node > /dev/null &
    node=$!
    call getblockcount > /dev/null
}

stop() {
    call stop > /dev/null
    wait $node
    node=
}

mine() { call generatetodescriptor "$1" 'raw(51)#8lvh9jxk' > /dev/null; }

# It also writes the chain state out.
summary() { call gettxoutsetinfo | grep -E '"(height|bestblock|txouts|hash_serialized_2)"'; }

has_logged_stepwell() { grep 'leveldb: Stepwell .* has opened' node/regtest/debug.log > /dev/null; }

# usage: check_chain SUMMARY
check_chain() {
    [[ $(summary) == "$1" && $(call verifychain 4 0) == true ]]
}

echo "it mines on Stepwell"
start "$drop_in"
grep -F "$drop_in/libleveldb.so.1d" /proc/$node/maps > /dev/null
has_logged_stepwell
mine 150
mined=$(summary)
[[ $mined == *'"height": 150,'* ]]
stop

echo "it restarts, verifies the chain, mines on and is killed"
start "$drop_in"
check_chain "$mined"
mine 30
mined=$(summary)
kill -9 $node
wait $node 2> /dev/null || true
start "$drop_in"
check_chain "$mined"
stop

echo "it has the same chain on LevelDB"
start ""
if has_logged_stepwell; then exit 1; fi
check_chain "$mined"
stop
