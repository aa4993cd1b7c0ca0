maker: EMU
source: Real telegrams, from which the codes are inferred
medium: [electricity, breaker]
models:
  # An old model gives the wrong medium.
  - medium: breaker
    needs: {quantity: energy}
    read_as: electricity
  - rules:
      - when: {quantity: [energy, power, voltage, current], codes: [01, 02, 03]}
        then: {phase: [l1, l2, l3]}
  - version: [05, 10]
    later_versions:
      - {quantity: energy, subunit: 2}
      - {quantity: power, subunit: 2, codes: [01, 02, 03], count: 3}
      - {codes: [52, E1 FF 01, E1 FF 02, E1 FF 03], count: 4}
    rules:
      - when: {subunit: 2, quantity: [energy, power]}
        then: {quantity: [reactive_energy, reactive_power]}
      - when: {quantity: manufacturer_specific, codes: 52}
        then: {quantity: frequency, factor: 0.1}
      - when: {quantity: manufacturer_specific, codes: [E1 FF 01, E1 FF 02, E1 FF 03]}
        then: {quantity: power_factor, factor: 0.01, phase: [l1, l2, l3]}
      # A readout by EMU's M-Bus Center: export repeats the header of import, and counts
      # downward from 0. Without a tariff, the second energy is a resettable one.
      - when: {quantity: energy, subunit: 0, tariff: 1, storage: 0, direction: none, count: 2, order: [1, 2]}
        then: {tariff: 1, direction: [import, export], factor: [1, -1], inferred: [false, true]}
      - when: {quantity: energy, subunit: 0, tariff: 2, storage: 0, direction: none, count: 2, order: [1, 2]}
        then: {tariff: 2, direction: [import, export], factor: [1, -1], inferred: [false, true]}
      - when: {quantity: energy, subunit: 2, tariff: 1, storage: 0, direction: none, count: 2, order: [1, 2]}
        then: {tariff: 1, direction: [import, export], factor: [1, -1], inferred: [false, true]}
      - when: {quantity: energy, subunit: 2, tariff: 2, storage: 0, direction: none, count: 2, order: [1, 2]}
        then: {tariff: 2, direction: [import, export], factor: [1, -1], inferred: [false, true]}
