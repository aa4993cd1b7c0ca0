maker: GAV
medium: electricity
source: The maker's M-Bus protocol for the EM330 and EM340; real telegrams
rules:
  - when: {quantity: dimensionless, subunit: 0, scale: 0.001}
    then: {quantity: power_factor}
  # An overflow
  - when: {quantity: [energy, reactive_energy, power, reactive_power, apparent_power, voltage, current, frequency, dimensionless]}
    then: {missing_data: [7F FF, 80 00]}
models:
  # Also the EM330 and Garo's GNM3D
  - version: C7
    model: EM340
    later_versions:
      - {quantity: energy, count: 1}
      - {quantity: voltage, subunit: [0, 4], count: 2}
      - {quantity: current, subunit: [1, 2, 3], count: 3}
    rules:
      - when: {quantity: [energy, reactive_energy], direction: none}
        then: {direction: import}
      - when: {quantity: [energy, power, reactive_power, apparent_power, voltage, current], subunit: [1, 2, 3]}
        then: {phase: [l1, l2, l3]}
      - when: {quantity: dimensionless, scale: 0.001, subunit: [1, 2, 3]}
        then: {quantity: power_factor, phase: [l1, l2, l3]}
      - when: {quantity: [energy, reactive_energy], subunit: 4}
        then: {partial: true}
      - when: {quantity: [energy, reactive_energy], subunit: 5}
        then: {direction: export}
      - when: {quantity: energy, subunit: [6, 7, 8, 9]}
        then: {tariff: [1, 2, 3, 4]}
        source: Tariffs 3 and 4 are from wmbusmeters.
      - when: {quantity: power, subunit: [4, 5]}
        then: {detail: demand, function: [instantaneous, maximum]}
      - when: {quantity: voltage, subunit: [0, 4, 5, 6, 7]}
        then: {phase: [average, line_to_line_average, l1_l2, l2_l3, l3_l1]}
  - version: DD
    model: EM530
    source: A real readout. Partial, export and demand are told by their place.
    rules:
      - when: {quantity: apparent_power, subunit: [4, 5]}
        then: {detail: demand, function: [instantaneous, maximum]}
      - when: {quantity: current, subunit: 4}
        then: {phase: neutral, inferred: true}
  - version: 5A
    source: In a real telegram, these three add up to the total. Its FF codes are not confirmed.
    rules:
      - when: {quantity: energy, subunit: [1, 2, 3]}
        then: {phase: [l1, l2, l3]}
