maker: [NZR, EMH]
medium: electricity
source: wmbusmeters' drivers; real telegrams
models:
  - version: 00
    later_versions:
      - {quantity: voltage, storage: [2, 4, 6], count: 3}
      - {quantity: current, storage: [2, 4, 6], count: 3}
      - {quantity: [power, voltage, current], count: 10}
    rules:
      - when: {quantity: [power, voltage, current], storage: [2, 4, 6]}
        then: {phase: [l1, l2, l3]}
  # The DIZ sends its present power in storage 1.
  - maker: EMH
    version: 00
    source: Tasmota's recipe; a real telegram
    rules:
      - when: {header: C4 00 2A}
        then: {storage: 0}
  # The DHZ 5/63
  - maker: NZR
    version: 01
    rules:
      - when: {header: 04 83 7F}
        then: {partial: true}
