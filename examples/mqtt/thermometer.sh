#!/bin/sh
# A noisy thermometer with a spike and a dropout now and then. Usage: thermometer.sh mqtt://HOST:PORT
count=0
while :; do
  count=$((count + 1))
  reading=$(awk -v k="$count" 'BEGIN {
    srand(k * 7919)
    if (k % 41 == 0) print "unavailable"
    else printf "%.2f", 21 + sin(k / 60) + 0.2 * (rand() - rand()) + 30 * (k % 29 == 0)
  }')
  mosquitto_pub --url "$1/sensors/kitchen" --qos 1 --message "$reading"
  sleep 1
done
