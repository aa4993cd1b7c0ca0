maker: [DME, HYD]
models:
  - medium: heat_and_cooling
    source: wmbusmeters' driver for the Sharky 774; a real telegram
    rules:
      - when: {quantity: energy, subunit: 0, tariff: 1}
        then: {quantity: cooling_energy}
      - when: {quantity: volume, subunit: 0, tariff: 2}
        then: {quantity: cooling_volume}
  - maker: [DME, EWT, HYD, SAP, SPL]
    source: Other decoders of PRIOS
    # The records that a PRIOS payload is converted to.
    needs: [{header: 82 01 6C}, {header: 02 FD 74}, {header: 03 FD 17}]
    # A working meter's real telegram has this bit.
    notices: flow_low
    rules:
      - when: {header: 03 FD 17}
        then:
          faults:
            13: blocked
            15: leak
            17: tampering
            19: tampering
            21: flow_high
            22: flow_low
            23: reverse_flow
