#!/bin/sh
# Sends a round of generated requests, rests, and goes on. It needs only what the image has.
set -u

# trace SEED REQUESTS KEYS SHARE_OF_WRITES RUN: low keys are the popular ones, and requests come in
# runs of neighbours.
trace() {
  awk -v seed="$1" -v requests="$2" -v keys="$3" -v writes="$4" -v run="$5" 'BEGIN {
    srand(seed)
    print "op,key,size"
    for (i = 0; i < requests; i++) {
      key = i % run ? key + 1 : int(keys * rand() ^ 3)
      print (rand() < writes ? "write" : "read") ",row:" key ",2000"
    }
  }'
}

round=0
while true; do
  round=$((round + 1))
  trace "$round" 4000 200 0.8 1 | weir replay - --store default --in-flight 4
  trace "$round" 4000 800 0.01 8 | weir replay - --store catalog --in-flight 1
  # A replay flushes its own keys. This one waits for max_dirty_age, and shows as the store's lag.
  weir incr rounds
  sleep 3
done
