maker: IME
medium: electricity
source: wmbusmeters' drivers; real telegrams
models:
  - version: 1D
    model: Nemo
    later_versions:
      - {quantity: energy, subunit: [1, 2], tariff: [1, 2], count: 4}
      - {quantity: power, subunit: [1, 2], tariff: [1, 2], count: 4}
    rules:
      - when: {quantity: [energy, power], subunit: 1}
        then: {channel: 0}
      - when: {subunit: 2, quantity: [energy, power]}
        then: {quantity: [reactive_energy, reactive_power]}
      - when: {quantity: energy, tariff: [1, 2]}
        then: {partial: [false, true]}
      - when: {quantity: power, tariff: [1, 2]}
        then: {direction: [import, export]}
      - when: {header: [05 FD 3A, 05 FD BA FF 01, 05 FD BA FF 02, 05 FD BA FF 03]}
        then: {quantity: power_factor}
      - when: {quantity: [power, voltage, current, dimensionless], codes: [01, 02, 03]}
        then: {phase: [l1, l2, l3]}
      - when: {quantity: voltage, codes: [04, 05, 06]}
        then: {phase: [l1_l2, l2_l3, l3_l1], inferred: true}
      - when: {quantity: current, codes: 04}
        then: {phase: neutral, inferred: true}
      - when: {quantity: manufacturer_specific, codes: 5A}
        then: {quantity: frequency, factor: 0.1}
      - when: {header: 02 FD 3A}
        then: {unexplained: true}
  # The code after the quantity is its scale. Others than these stay unexplained.
  - version: 66
    model: Conto
    later_versions: {codes: [80 84 3B, 80 84 3C, 81 84 3B, 81 84 3C], tariff: 5, count: 4}
    rules:
      - when: {codes: [80 84 3B, 80 84 3C, 81 84 3B, 81 84 3C]}
        then:
          quantity: [energy, energy, reactive_energy, reactive_energy]
          direction: [import, export, import, export]
          factor: 0.01
      - when: {codes: [84 2B, 85 2B, 86 2B, 87 48, 88 48, 89 59, 8A 48, 8B 28]}
        then:
          quantity: [power, reactive_power, apparent_power, voltage, voltage, current, frequency, power_factor]
          factor: [1, 1, 1, 0.1, 0.1, 0.001, 0.1, 0.001]
      - when: {tariff: [5, 7]}
        then: {tariff: 0}
      - when: {tariff: 6}
        then: {partial: true}
      - when: {tariff: [8, 9, 10]}
        then: {phase: [l1, l2, l3]}
      - when: {codes: 88 48, tariff: [8, 9, 10]}
        then: {phase: [l1_l2, l2_l3, l3_l1]}
