#!/usr/bin/env bash
# Debian's minetestserver keeps a world on the drop-in, and finds it again on it and on LevelDB.
# usage: minetest.sh PREFIX, in a scratch directory
set -euo pipefail
drop_in=$1/lib/stepwell-drop-in
export HOME=$PWD

# It is only unpacked, since installing it would start a server for the whole network.
apt-get download -qq -o APT::Sandbox::User="$(id -un)" minetest-server
dpkg-deb --extract minetest-server_*.deb package

port=$(python3 -c 'import socket; s = socket.socket(type=socket.SOCK_DGRAM); s.bind(("127.0.0.1", 0)); print(s.getsockname()[1])')
printf '%s\n' 'bind_address = 127.0.0.1' "port = $port" 'ipv6_server = false' \
    'server_announce = false' 'mg_name = flat' > server.conf
mkdir -p world/worldmods/visits
printf '%s\n' 'gameid = minetest' 'backend = leveldb' 'player_backend = leveldb' \
    'auth_backend = leveldb' > world/world.mt

# Each run counts the bricks of a tower, adds one, and ends.
cat > world/worldmods/visits/init.lua <<'END'
local function visit()
  local at = {x = 0, y = 20, z = 0}
  while minetest.get_node(at).name == "default:brick" do at.y = at.y + 1 end
  minetest.set_node(at, {name = "default:brick"})
  local accounts = minetest.get_auth_handler()
  local is_known = accounts.get_auth("builder") ~= nil
  if not is_known then accounts.create_auth("builder", "") end
  minetest.log("action", "found " .. at.y - 20 .. " bricks, and the account: " .. tostring(is_known))
  minetest.request_shutdown()
end
minetest.after(0, minetest.emerge_area, {x = 0, y = 16, z = 0}, {x = 15, y = 31, z = 15},
  function(_, _, remaining) if remaining == 0 then minetest.after(0, visit) end end)
END

# usage: serve LD_LIBRARY_PATH EXPECTED
serve() {
    LD_LIBRARY_PATH=$1 timeout 120 package/usr/lib/minetest/minetestserver --world world \
        --config server.conf --logfile '' > server.log 2>&1 &&
        grep -F "$2" server.log || { cat server.log && return 1; }
}

opens_by_stepwell() { grep -c 'Stepwell .* has opened' world/map.db/LOG || true; }

serve "$drop_in" 'found 0 bricks, and the account: false'
serve "$drop_in" 'found 1 bricks, and the account: true'
[[ $(opens_by_stepwell) == 2 ]]
serve "" 'found 2 bricks, and the account: true'
[[ $(opens_by_stepwell) == 0 ]]
serve "$drop_in" 'found 3 bricks, and the account: true'
