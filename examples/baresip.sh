#!/bin/bash
# Makes baresip the phone of a Digest suite:
#   sigladder run --suite ipv6ready-dip --listen 127.0.0.1:5060 --on-prompt examples/baresip.sh
# PCSCF is where sigladder listens, and CONSOLE a free UDP port. The word `stop` ends the phone.
pcscf=${PCSCF:-127.0.0.1:5060} console=${CONSOLE:-5599}
home=${XDG_STATE_HOME:-$HOME/.local/state}/sigladder/baresip-$console
far_party=sip:UEa2_public_1@under.test.com

say() { echo "$1" >"/dev/udp/127.0.0.1/$console"; }

# baresip holds the lock while it runs, and has two seconds to deregister.
stop() {
  flock -n "$home/lock" true && return
  say /quit
  flock -w 2 "$home/lock" true || kill -KILL "$(cat "$home/pid")"
}

start() {
  cat >"$home/config" <<END
sip_listen 127.0.0.1:0
net_interface 127.0.0.1
cons_listen 127.0.0.1:$console
module_path /usr/lib/baresip/modules
module amr.so
module g711.so
module cons.so
module_tmp uuid.so
module_app account.so
module_app menu.so
END
  echo "<sip:UEa1_public_1@under.test.com>;auth_user=UEa1_private@under.test.com;auth_pass=secret;outbound=\"sip:$pcscf\";regint=600000" >"$home/accounts"
  flock --no-fork "$home/lock" stdbuf -oL baresip -s -f "$home" >"$home/log" 2>&1 &
  echo $! >"$home/pid"
}

mkdir -p "$home"
case $1 in
  register | restart) stop; start ;;
  deregister | stop) stop ;;
  call) say "/dial $far_party" ;;
  options) say "/options $far_party" ;;
  answer) say /accept ;;
  cancel | hangup | busy) say /hangup ;;
  *) echo "baresip cannot $1" >&2; exit 1 ;;
esac
