maker: SEC
medium: electricity
model: iEM3000
source: The maker's manual; real telegrams
sends_model: true
takes_ratios: false
repeats_as_floats: true # Telegram 3, which loses digits
rules:
  - when: {subunit: 1, quantity: [energy, power]}
    then: {quantity: [reactive_energy, reactive_power]}
  - when: {subunit: 2, quantity: power}
    then: {quantity: apparent_power}
  - when: {quantity: [energy, power, voltage, current], codes: [00, 01, 02, 03, 04, 05, 06, 07, 08]}
    then: {phase: [average, l1, l2, l3, average, l1_l2, l2_l3, l3_l1, line_to_line_average]}
  - when: {quantity: energy, direction: none}
    then: {direction: import}
  - when: {quantity: energy, codes: 09}
    then: {direction: export}
  - when: {quantity: energy, codes: 0D}
    then: {partial: true}
  # These add up to the partial counter, so they may be reset with it.
  - when: {quantity: energy, codes: [01, 02, 03]}
    then: {kind: partial}
  - when: {quantity: energy, tariff: [1, 2, 3, 4]}
    then: {kind: partial}
  - when: {quantity: date, codes: 0C}
    then: {quantity: energy_reset}
  - when: {quantity: manufacturer_specific, codes: 0A}
    then: {quantity: power_factor, format: quadrants}
  - when: {quantity: manufacturer_specific, codes: [0B, 10, 26, 27, 29, 2A]}
    then:
      quantity: [frequency, active_tariff, primary_voltage, secondary_voltage, primary_current, secondary_current]
  - when: {header: 03 FD 17}
    then:
      faults:
        0: memory_error
        1: not_calibrated
        2: frequency_setting
        3: wiring_setting
        4: phase_sequence
        5: negative_energy
        6: none # A power failure has reset the clock. The meter measures well.
        7: pulse_overspeed
        8: clock_error
        9: internal_communication
