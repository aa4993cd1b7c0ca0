maker: IMT
medium: any_water
version: [01, 10]
model: Aquastream
source: wmbusmeters' driver; a real telegram
notices: no_consumption
rules:
  - when: {quantity: volume, tariff: 1}
    then: {direction: backward, tariff: 0}
  - when: {header: 02 FD 17}
    then:
      faults:
        0: tampering
        2: burst
        3: leak
        7: no_consumption
        8: battery_low
        9: reverse_flow
        10: flow_high
